"""What `beamctl watch` follows: the daemon's status at intervals, and what changes from one to the next."""

import time
from collections import deque
from collections.abc import Iterator
from itertools import chain
from typing import Any

from controller.cli.views.daemon_view import link_line
from controller.daemon.control.client import Client
from controller.daemon.formatting import printable
from drivers.errors import BeamctlError

MOST_CHANGES = 10_000
"""Keeps a `watch --json` that runs for days to a few megabytes."""

_COMPARED = ("state", "up", "beam", "rx_beam")
_KEPT = (*_COMPARED, "rss_db", "reason")

Status = dict[str, Any]
Feed = Iterator[Status | BeamctlError]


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
