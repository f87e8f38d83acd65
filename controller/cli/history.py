"""The commands on a daemon's past: `history` lists its events, and `explain` looks closely at one."""

import re
import time
from contextlib import suppress
from datetime import UTC, datetime
from datetime import time as time_of_day
from itertools import chain
from pathlib import Path
from typing import Any, get_args

import click
import msgspec

from controller.cli.options import Number, config_option, json_option
from controller.cli.outputs import OutputFile
from controller.cli.views.daemon_view import link_filter_option, link_option
from controller.cli.views.output import echo, print_json, print_table, warn
from controller.daemon.control.client import Client
from controller.daemon.control.queries import ExplainRequest, fetch_events
from controller.daemon.explanation import detail
from controller.daemon.formatting import format_beam, format_level, format_time, printable
from controller.daemon.state.flight import AROUND_S
from controller.daemon.state.saved import EVENT_COLUMNS, EventKind
from drivers.errors import BeamctlError
from drivers.files.writing import csv_text

TABLE_EVENTS = 30
"""About one screen."""
_UNITS_S = {"s": 1, "m": 60, "min": 60, "h": 3_600, "d": 86_400, "w": 604_800}
_WHEN = "An age (30m, 2h, 7d), a local or ISO 8601 time (14:05, 2026-01-31T14:05), or Unix seconds."


def _parse_time(_ctx: click.Context, _param: click.Parameter, text: str | None) -> float | None:
    if text is None:
        return None
    text = text.strip()
    if age := re.fullmatch(rf"(\d{{1,9}}(?:\.\d+)?) ?({'|'.join(_UNITS_S)})", text):
        return max(0.0, time.time() - float(age[1]) * _UNITS_S[age[2]])
    if re.fullmatch(r"\d{9,11}(\.\d*)?", text):
        return float(text)
    with suppress(ValueError, OverflowError):
        if re.match(r"\d\d?:", text):  # the last time that the clock read so
            clock = time_of_day.fromisoformat(text if text[2] == ":" else f"0{text}")
            today = datetime.combine(datetime.now(), clock).timestamp()
            return today if today <= time.time() else today - _UNITS_S["d"]
        return datetime.fromisoformat(text).timestamp()
    raise click.BadParameter(f"{text!r} is no time. {_WHEN}")


@click.command()
@config_option
@link_filter_option
@click.option("--kind", type=click.Choice(get_args(EventKind)), help="Only events of this kind.")
@click.option("--since", metavar="WHEN", callback=_parse_time, help=_WHEN)
@click.option(
    "--limit",
    type=click.IntRange(min=1),
    metavar="N",
    help=f"Only the last N events. The default is all, but {TABLE_EVENTS} for a table with no --since.",
)
@click.option("--follow", is_flag=True, help="Print a line for each event as it happens, until Ctrl-C.")
@click.option("--csv", "as_csv", is_flag=True, help="Print CSV.")
@json_option
def history(config: Path | None, follow: bool, as_csv: bool, as_json: bool, **which: Any) -> None:
    """List past searches, moves, state changes, audits and pins.

    It also works while the daemon is stopped. --follow starts with past events only if --since or --limit
    asks for them, and ends with exit code 3 when the daemon does.

    \b
    Examples:
      beamctl history
      beamctl history --link roof --kind state --since 2h
      beamctl history --follow --kind move --json
      beamctl history --config beamctl.yaml --csv > history.csv
    """
    if as_csv and (as_json or follow):
        raise click.UsageError("--csv goes with neither --json nor --follow.")
    if follow:
        with suppress(KeyboardInterrupt):
            _follow(Client(config), which, as_json)
        return
    if shortened := not (as_csv or as_json or which["limit"] or which["since"]):
        which["limit"] = TABLE_EVENTS
    events = fetch_events(Client(config), **which, warn=warn)
    if as_json:
        print_json({"events": events})
    elif as_csv:
        _print_csv(("id", *EVENT_COLUMNS), events)
    elif events:
        print_table([("ID", "TIME", "LINK", "EVENT", "STATE", "BEAM", "RSS", "DETAIL"), *map(_row, events)])
        if shortened and len(events) == TABLE_EVENTS:
            echo(
                f"beamctl: these are the last {TABLE_EVENTS} events; --limit or --since shows more", err=True
            )
    else:
        echo("beamctl: no events", err=True)


def _follow(client: Client, which: dict[str, Any], as_json: bool) -> None:
    replies = client.replies("follow", link=which["link"], kind=which["kind"])
    first = next(replies)  # from here on no event is missed, so the past can be fetched
    past = fetch_events(client, **which, warn=warn) if which["limit"] or which["since"] is not None else []
    counts = {event["id"]: event["count"] for event in past}
    news = (
        event for event in chain([first], replies) if event and event["count"] > counts.get(event["id"], 0)
    )
    for event in chain(past, news):
        click.echo(msgspec.json.encode(event).decode() if as_json else printable("  ".join(_row(event))))


@click.command()
@config_option
@link_option
@click.option("--at", metavar="WHEN", callback=_parse_time, help=_WHEN)
@click.option("--event", type=click.IntRange(1, 2**61), metavar="ID", help="An event that `history` lists.")
@click.option(
    "--around",
    "around_s",
    type=Number(min=0, max=3_600),
    default=AROUND_S,
    show_default=True,
    metavar="SECONDS",
    help="How far to look before and after.",
)
@click.option("--plot", type=OutputFile("plot"), metavar="FILE", help="Draw the levels and the probes.")
@click.option(
    "--out", "-o", type=OutputFile("sweeps"), metavar="FILE", help="Save the last audit's sweep for replay:."
)
@click.option("--csv", "as_csv", is_flag=True, help="Print the probes as CSV.")
@json_option
def explain(
    config: Path | None, plot: Path | None, out: Path | None, as_csv: bool, as_json: bool, **which: Any
) -> None:
    """Tell what a link saw at some time, and why it acted.

    With neither --at nor --event it takes the link's last event. It also works while the daemon is stopped.

    \b
    Examples:
      beamctl explain --link roof
      beamctl explain --link roof --at 2026-01-31T14:05 --plot outage.png
      beamctl explain --event 412 --out audit.csv
    """
    if (as_csv and as_json) or (which["at"] is not None and which["event"]):
        raise click.UsageError("Give --csv or --json, and --at or --event, but not both.")
    found = ExplainRequest(**which, with_sweep=out is not None).ask(Client(config))
    sweep, problem = found.pop("sweep", None), found.pop("problem")
    if problem:
        warn(f"recent events are missing: {problem}")
    if as_json:
        print_json(found)
    elif as_csv:
        probes = [probe | {"probe": number} for number, probe in enumerate(found["probes"], 1)]
        pairs = ["rx_beam"] * any(probe["rx_beam"] is not None for probe in probes)
        _print_csv(("probe", "beam", "rss_db", *pairs, "time"), probes)
    else:
        echo(f"{found['link']}, around {format_time(found['at'])}; levels in {found['unit'] or 'dB'}\n")
        for line in found["story"]:
            day, clock = format_time(line["time"]).split()
            other_day = "" if day in format_time(found["at"]) else f"{day} "
            echo(f"{other_day}{clock}.{int(line['time'] * 10) % 10}  {printable(line['text'])}")
    if plot is not None:
        from controller.plots.figure import save_figure
        from controller.plots.flight import plot_flight

        save_figure(plot_flight(found), plot)
    if out is not None:
        _save_sweep(sweep, out)


def _save_sweep(sweep: dict[str, Any] | None, out: Path) -> None:
    import numpy as np

    from controller.daemon.sites.packing import unpack_codebooks
    from drivers.recording.saved import save_sweeps

    if sweep is None:
        raise BeamctlError("no audit is kept from before then, so there is no sweep; --csv gives the probes")
    codebook, *rx = codebooks = unpack_codebooks(sweep["codebooks"])
    sweeps_db = np.array(sweep["sweep_db"], float).reshape(1, *map(len, codebooks))
    save_sweeps(out, sweeps_db, codebook, rx[0] if rx else None, sweep["unit"])
    echo(f"the sweep of the audit at {format_time(sweep['time'])} is saved to {out}", err=True)


def _print_csv(columns: tuple[str, ...], rows: list[dict[str, Any]]) -> None:
    for row in rows:
        for key in filter(row.get, ("time", "last_time")):
            row[key] = datetime.fromtimestamp(row[key], UTC).isoformat(timespec="milliseconds")
    click.echo(csv_text([columns, *([row[name] for name in columns] for row in rows)]), nl=False)


def _row(event: dict[str, Any]) -> tuple[str, ...]:
    where = (format_beam(event["beam"], event["rx_beam"]), format_level(event["rss_db"]))
    what = (event["link"], event["kind"], event["state"])
    return str(event["id"] or "-"), format_time(event["time"]), *what, *where, detail(event)
