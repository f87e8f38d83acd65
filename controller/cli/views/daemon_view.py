"""What the daemon's commands share: their options, how its status reads, and how that changes."""

import time
from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import click

from controller.cli.options import Number, config_option, json_option
from controller.daemon.control.client import Client
from controller.daemon.formatting import NOTHING, format_age, format_beam, format_level, printable
from drivers.errors import BeamctlError

HEADING = ("LINK", "STATE", "FOR", "BEAM", "RSS", "SEARCHES", "AUDITS", "ERRORS", "REASON")
_PROBLEMS = {"config": "reload refused", "health": "unhealthy", "may_be_on": "WARNING"}
MOST_CHANGES = 10_000
"""Keeps a `watch --json` that runs for days to a few megabytes."""
_COMPARED = ("state", "up", "beam", "rx_beam")
_KEPT = (*_COMPARED, "rss_db", "reason")

Status = dict[str, Any]
Feed = Iterator[Status | BeamctlError]

seconds_option = partial(click.option, type=Number(min=0), metavar="SECONDS")
ONE_LINK, ANY_LINK = "The link; needed where the daemon has several.", "Only this link."


def control_command(link_help: str = "", group: Any = click) -> Callable[[Any], click.Command]:
    """Make a command with --config and --json, and with --link if that has a help text."""
    link: Any = click.option("--link", metavar="NAME", help=link_help) if link_help else lambda same: same
    return lambda function: json_option(group.command()(config_option(link(function))))


def headline(status: Status) -> str:
    up = f"{sum(link['up'] for link in status['links'])} of {len(status['links'])} links up"
    daemon = f"beamctl {status['version']}, running for {format_age(status['time'] - status['started'])}"
    return f"{up}; {daemon}" + (f"; http://{status['metrics']}/" if status["metrics"] else "")


def problem_lines(status: dict[str, Any]) -> list[str]:
    """Return the daemon's problems, then those of links that their state does not show."""
    lines = [f"{_PROBLEMS.get(key, key)}: {text}" for key, text in status["problems"].items()]
    for link in status["links"]:
        if fault := link["fault"]:
            lines.append(f"link {link['name']}: {fault}")
        if (site := link["site"]) and site["set_aside"]:
            lines.append(f"link {link['name']}: its site is set aside: {site['reason']}")
    return list(map(printable, lines))


def link_row(link: dict[str, Any], now: float) -> tuple[str, ...]:
    """Return the cells under `HEADING`."""
    audits = link["audit_hits"] + link["audit_misses"]
    return (
        printable(link["name"]),
        link["state"],
        format_age(max(0.0, now - link["since"])),
        format_beam(link["beam"], link["rx_beam"]),
        _level(link),
        str(link["alignments"]),
        f"{link['audit_hits']}/{audits} hit" if audits else NOTHING,
        str(link["device_errors"]),
        printable(link["reason"]),
    )


def link_line(link: dict[str, Any]) -> str:
    """Return a link's state as one sentence."""
    start = f"{printable(link['name'])}: {link['state']}"
    if not link["up"] and link["state"] != "pinned":
        return f"{start} ({printable(link['reason'])})"
    level = _level(link) if link["up"] else "no link"
    return f"{start} on beam {format_beam(link['beam'], link['rx_beam'])}, {level}"


def _level(link: dict[str, Any]) -> str:
    gain = "" if link["gain_db"] is None else f" ({link['gain_db']:+.1f} dB refined)"
    return format_level(link["rss_db"], printable(link["unit"])) + gain


def status_feed(client: Client, link: str | None, interval_s: float, duration_s: float) -> Feed:
    """Yield the status, or why there is none, for so long. Only the first request raises."""
    deadline = time.monotonic() + duration_s
    yield client.request("status", link=link)
    while (left_s := deadline - time.monotonic()) > 0:
        time.sleep(min(interval_s, left_s))
        try:
            yield client.request("status", link=link)
        except BeamctlError as error:
            yield error


class Changes:
    """Keeps what differs in each status from the one before."""

    def __init__(self) -> None:
        self.status: Status = {}
        """The last one that the daemon gave."""
        self.error: BeamctlError | None = None
        """Why the last look gave none."""
        self.seen: deque[dict[str, Any]] = deque(maxlen=MOST_CHANGES)
        self._known: set[tuple[object, ...]] = set()

    def take(self, status: Status | BeamctlError) -> list[str]:
        """Return a line for each change."""
        if isinstance(status, BeamctlError):
            self.error, now, links = status, time.time(), [{"name": None, "reason": str(status)}]
        else:
            self.status, self.error, now, links = status, None, status["time"], status["links"]
        looks = {(link["name"] or link["reason"], *map(link.get, _COMPARED)): link for link in links}
        changed, self._known = [link for look, link in looks.items() if look not in self._known], set(looks)
        for link in changed:
            self.seen.append({"time": now, "link": link["name"], **{key: link.get(key) for key in _KEPT}})
        lines = [link_line(link) if link["name"] else printable(str(status)) for link in changed]
        return [f"{time.strftime('%H:%M:%S')} {line}" for line in lines]
