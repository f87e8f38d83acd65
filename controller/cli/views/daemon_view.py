"""What the daemon's commands share: the --link option, how its status reads, and how that changes."""

import time
from collections import deque
from collections.abc import Iterator
from itertools import chain
from typing import Any

import click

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

link_option = click.option("--link", metavar="NAME", help="The link; needed where the daemon has several.")
link_filter_option = click.option("--link", metavar="NAME", help="Only this link.")


def headline(status: dict[str, Any]) -> str:
    links = status["links"]
    parts = [
        f"{sum(link['up'] for link in links)} of {len(links)} links up",
        f"beamctl {status['version']}, running for {format_age(status['time'] - status['started'])}",
    ]
    if status["metrics"]:
        parts.append(f"http://{status['metrics']}/")
    return "; ".join(parts)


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
    """Yield the status, or why there is none, for so long. Only the first request raises, and at once."""
    deadline = time.monotonic() + duration_s

    def later() -> Feed:
        while (left_s := deadline - time.monotonic()) > 0:
            time.sleep(min(interval_s, left_s))
            try:
                yield client.request("status", link=link)
            except BeamctlError as error:
                yield error

    return chain([client.request("status", link=link)], later())


class Changes:
    """Keeps what differs in each status from the one before."""

    def __init__(self) -> None:
        self.status: Status = {}
        """The last one that the daemon gave."""
        self.error: BeamctlError | None = None
        """Why the last look gave none."""
        self.seen: deque[dict[str, Any]] = deque(maxlen=MOST_CHANGES)
        self._links: dict[str, list[object]] = {}

    def take(self, status: Status | BeamctlError) -> list[str]:
        """Return a line for each change."""
        lines = self._take_error(status) if isinstance(status, BeamctlError) else self._take_status(status)
        return [f"{time.strftime('%H:%M:%S')} {line}" for line in lines]

    def _take_status(self, status: Status) -> list[str]:
        before, self.status, self.error = self._links, status, None
        self._links = {link["name"]: [link[key] for key in _COMPARED] for link in status["links"]}
        changed = [link for link in status["links"] if before.get(link["name"]) != self._links[link["name"]]]
        self.seen.extend(
            {"time": status["time"], "link": link["name"], **{key: link[key] for key in _KEPT}}
            for link in changed
        )
        return [*map(link_line, changed)]

    def _take_error(self, error: BeamctlError) -> list[str]:
        before, self.error, self._links = self.error, error, {}
        if before is not None and str(before) == str(error):
            return []
        self.seen.append({"time": time.time(), "link": None, **dict.fromkeys(_KEPT), "reason": str(error)})
        return [printable(str(error))]
