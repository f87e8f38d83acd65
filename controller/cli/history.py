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

from controller.cli.options import COUNT, Number
from controller.cli.outputs import OutputFile
from controller.cli.views.daemon_view import ANY_LINK, ONE_LINK, control_command, seconds_option
from controller.cli.views.output import echo, print_json, print_table, warn
from controller.daemon.control.client import Client
from controller.daemon.control.queries import HISTORY_PAGE, Query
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


@control_command(ANY_LINK)
@click.option("--kind", type=click.Choice(get_args(EventKind)), help="Only events of this kind.")
@click.option("--since", metavar="WHEN", callback=_parse_time, help=_WHEN)
@click.option("--limit", type=COUNT, metavar="N", help="Only the last N events.")
@click.option("--follow", is_flag=True, help="Print a line for each event as it happens, until Ctrl-C.")
@click.option("--csv", "as_csv", is_flag=True, help="Print CSV.")
def history(config: Path | None, follow: bool, as_csv: bool, as_json: bool, **which: Any) -> None:
    """List past searches, moves, state changes, audits and pins.

    It also works while the daemon is stopped. Without --since or --limit, a table has the last 30 events and
    --follow no past ones. --follow ends with exit code 3 when the daemon does.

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
    events = _events(Client(config), **which)
    if as_json:
        print_json({"events": events})
    elif as_csv:
        _print_csv(("id", *EVENT_COLUMNS), events)
    elif events:
        print_table([("ID", "TIME", "LINK", "EVENT", "STATE", "BEAM", "RSS", "DETAIL"), *map(_row, events)])
        if shortened and len(events) == TABLE_EVENTS:
            echo(f"beamctl: only the last {TABLE_EVENTS} events; --limit or --since shows more", err=True)
    else:
        echo("beamctl: no events", err=True)


def _events(client: Client, limit: int | None, **which: Any) -> list[dict[str, Any]]:
    """Return the last `limit` events that match, or all of them, the oldest first."""
    events: list[dict[str, Any]] = []
    while size := HISTORY_PAGE if limit is None else min(HISTORY_PAGE, limit - len(events)):
        before_id = events[-1]["id"] if events else None
        reply = Query("history", **which, before_id=before_id, limit=size).ask(client)
        if reply["problem"] and not events:
            warn(f"recent events are missing: {reply['problem']}")
        events += reply["events"]
        if len(reply["events"]) < size:
            break
    return events[::-1]


def _follow(client: Client, which: dict[str, Any], as_json: bool) -> None:
    replies = client.replies("follow", link=which["link"], kind=which["kind"])
    next(replies)  # from here on no event is missed, so the past can be fetched
    past = _events(client, **which) if which["limit"] or which["since"] is not None else []
    counts = {event["id"]: event["count"] for event in past}
    for event in chain(past, (new for new in replies if new and new["count"] > counts.get(new["id"], 0))):
        click.echo(msgspec.json.encode(event).decode() if as_json else printable("  ".join(_row(event))))


@control_command(ONE_LINK)
@click.option("--at", metavar="WHEN", callback=_parse_time, help=_WHEN)
@click.option("--event", type=click.IntRange(1, 2**61), metavar="ID", help="An event that `history` lists.")
@seconds_option("--around", "around_s", type=Number(0, 3_600), default=AROUND_S, help="Before and after.")
@click.option("--plot", type=OutputFile("plot"), metavar="FILE", help="Draw the levels and the probes.")
@click.option("--out", "-o", type=OutputFile("sweeps"), metavar="FILE", help="Save the last audit's sweep.")
@click.option("--csv", "as_csv", is_flag=True, help="Print the probes as CSV.")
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
    found = Query("explain", **which, with_sweep=out is not None).ask(Client(config))
    sweep, problem = found.pop("sweep"), found.pop("problem")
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
        from controller.daemon.sites import export_sweeps

        if sweep is None:
            raise BeamctlError("no audit is kept from before then, so there is no sweep; try --csv")
        audited = format_time(export_sweeps(sweep, out).time)
        echo(f"the sweep of the audit at {audited} is saved to {out}", err=True)


def _print_csv(columns: tuple[str, ...], rows: list[dict[str, Any]]) -> None:
    for row in rows:
        for key in filter(row.get, ("time", "last_time")):
            row[key] = datetime.fromtimestamp(row[key], UTC).isoformat(timespec="milliseconds")
    click.echo(csv_text([columns, *([row[name] for name in columns] for row in rows)]), nl=False)


def _row(event: dict[str, Any]) -> tuple[str, ...]:
    where = (format_beam(event["beam"], event["rx_beam"]), format_level(event["rss_db"]))
    what = (event["link"], event["kind"], event["state"])
    return str(event["id"] or "-"), format_time(event["time"]), *what, *where, detail(event)
