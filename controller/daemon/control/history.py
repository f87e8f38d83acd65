"""Fetches the history: from the daemon while it runs, and from its database while it does not."""

from collections.abc import Callable
from typing import Any

from controller.daemon.control.client import Client, NotRunningError
from controller.daemon.control.protocol import HISTORY_PAGE
from controller.daemon.runtime_paths import may_exist
from controller.daemon.state import database
from drivers.errors import InputError, suggest


def fetch_events(
    client: Client,
    link: str | None,
    kind: str | None,
    since: float | None,
    limit: int | None,
    warn: Callable[[str], None],
) -> list[dict[str, Any]]:
    """Return the last `limit` events that match, or all of them, the oldest first."""
    events: list[dict[str, Any]] = []
    while True:
        size = HISTORY_PAGE if limit is None else min(HISTORY_PAGE, limit - len(events))
        before_id = events[-1]["id"] if events else None
        query: dict[str, Any] = {
            "link": link,
            "kind": kind,
            "since": since,
            "before_id": before_id,
            "limit": size,
        }
        try:
            reply = client.request("history", **query)
            page = reply["events"]
            if reply["problem"] and not events:
                warn(f"recent events are missing: {reply['problem']}")
        except NotRunningError:
            path = client.state_dir / database.FILE_NAME
            if not may_exist(path):
                raise
            page = database.read_events(path, **query)
            if link is not None and not (events or page) and link not in (names := database.link_names(path)):
                hint = f"; {suggest(link, names)}" if names else ""
                raise InputError(f"no link {link!r} in {path}{hint}") from None
        events += page
        if len(page) < size or len(events) == limit:
            return events[::-1]
