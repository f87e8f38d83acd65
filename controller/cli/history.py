"""`beamctl history`."""

import re
import time
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import click

from controller.cli.options import config_option, json_option
from controller.cli.views.daemon_view import link_filter_option
from controller.cli.views.output import print_json, print_table
from controller.daemon.formatting import format_beam, format_level, printable
from controller.measurement.units import format_seconds

TABLE_EVENTS = 30
"""About one screen."""
_UNITS_S = {"s": 1, "m": 60, "min": 60, "h": 3_600, "d": 86_400, "w": 604_800}


def _parse_since(_ctx: click.Context, _param: click.Parameter, text: str | None) -> float | None:
    if text is None:
        return None
    if age := re.fullmatch(rf"(\d{{1,9}}(?:\.\d+)?) ?({'|'.join(_UNITS_S)})", text.strip()):
        return time.time() - float(age[1]) * _UNITS_S[age[2]]
    try:
        return datetime.fromisoformat(text.strip()).timestamp()
    except (ValueError, OverflowError):
        raise click.BadParameter(
            f"{text!r} is no age like 30m, 2h or 7d, and no time like 2026-01-31T14:00."
        ) from None


@click.command()
@config_option
@link_filter_option
@click.option("--kind", type=click.Choice(["alignment", "state", "audit"]), help="Only events of this kind.")
@click.option(
    "--since",
    metavar="WHEN",
    callback=_parse_since,
    help="An age (30m, 2h, 7d), or a local or ISO 8601 time.",
)
@click.option(
    "--limit",
    type=click.IntRange(min=1),
    metavar="N",
    help=f"Only the last N events. The default is all, but {TABLE_EVENTS} for a table with no --since.",
)
@click.option("--csv", "as_csv", is_flag=True, help="Print CSV.")
@json_option
def command(
    config: Path | None,
    link: str | None,
    kind: str | None,
    since: float | None,
    limit: int | None,
    as_csv: bool,
    as_json: bool,
) -> None:
    """List past alignments, state changes and audits.

    It also works while the daemon is stopped.

    \b
    Examples:
      beamctl history
      beamctl history --link roof --kind state --since 2h
      beamctl history --config beamctl.yaml --csv > history.csv
    """
    from controller.daemon.control.client import Client
    from controller.daemon.control.history import fetch_events
    from controller.daemon.state.saved import HistoryEvent
    from drivers.files.writing import csv_text

    if as_csv and as_json:
        raise click.UsageError("Give --csv or --json, not both.")
    shortened = not (as_csv or as_json or limit or since)
    events = fetch_events(Client(config), link, kind, since, TABLE_EVENTS if shortened else limit, _note)
    if as_json:
        print_json({"events": events})
    elif as_csv:
        for event in events:
            event["time"] = datetime.fromtimestamp(event["time"], UTC).isoformat(timespec="milliseconds")
        columns = ("id", *HistoryEvent._fields)
        click.echo(csv_text([columns, *([event[name] for name in columns] for event in events)]), nl=False)
    elif events:
        print_table([("TIME", "LINK", "EVENT", "STATE", "BEAM", "RSS", "DETAIL"), *map(_row, events)])
        if shortened and len(events) == TABLE_EVENTS:
            _note(f"these are the last {TABLE_EVENTS} events; --limit or --since shows more")
    else:
        _note("no events")


def _note(text: str) -> None:
    click.echo(f"beamctl: {printable(text)}", err=True)


def _row(event: dict[str, Any]) -> tuple[str, ...]:
    detail = event["reason"]
    if event["kind"] == "alignment":
        detail += f": {event['policy']}, {event['probes']} probes in {format_seconds(event['seconds'])}"
    elif event["kind"] == "audit":
        detail += f": {format_level(event['loss_db'], 'dB')} below the best beam"
    return (
        time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(event["time"])),
        printable(event["link"]),
        event["kind"],
        event["state"],
        format_beam(event["beam"], event["rx_beam"]),
        format_level(event["rss_db"]),
        printable(detail),
    )
