"""The requests about what is stored. The daemon answers while it runs, and its database while it does not."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import msgspec
from msgspec import Meta

from controller.daemon.config import Settings, choose_link, link_of, read_config
from controller.daemon.control.client import Client, NotRunningError
from controller.daemon.explanation import explain
from controller.daemon.runtime_paths import may_exist
from controller.daemon.sites.status import SiteAction, SiteList
from controller.daemon.state import database
from controller.daemon.state.flight import AROUND_S, read_sweep
from controller.daemon.state.saved import EventKind
from controller.daemon.state.store import Store
from drivers.errors import BeamctlError, InputError

HISTORY_PAGE = 2_000
"""The most events in one reply: under 1 MB, so that a long history never fills the daemon's memory."""
_CLOSE_STORE_S = 10.0
"""The wait for the one write of `forget`: ample for a slow disk, and bounded for one that hangs."""

Reply = dict[str, Any]
EventId = Annotated[int, Meta(ge=1, lt=2**62)]


class ControlRequest(msgspec.Struct, tag_field="command", forbid_unknown_fields=True):
    link: str | None = None


class Query(ControlRequest):
    def answer(self, path: Path, settings: Settings, store: Store | None) -> Reply:
        raise NotImplementedError

    def ask(self, client: Client) -> Reply:
        """Return the reply, in plain JSON values either way."""
        try:
            return client.request(**msgspec.to_builtins(self))
        except NotRunningError:
            path = client.state_dir / database.FILE_NAME
            if not may_exist(path):
                raise
        settings = read_config(client.config_path).settings if client.config_path else Settings({})
        reply = msgspec.json.encode(self.answer(path, settings, None) | {"problem": None})
        return msgspec.json.decode(reply, type=Reply)

    def ask_running(self, store: Store, settings: Settings) -> Reply:
        store.commit()
        try:
            return self.answer(store.path, settings, store) | {"problem": store.problem}
        except BeamctlError as error:
            if not isinstance(error, InputError):
                store.check_soon()
            raise

    def names(self, path: Path, settings: Settings) -> list[str]:
        """Return the names under which the link has a past: its own, and its stations'."""
        stored = database.link_names(path)
        names = [name for name in stored if self.link in (None, name, link_of(name, settings.links))]
        return names or [choose_link(self.link, [*settings.links, *stored])]


class HistoryRequest(Query, tag="history"):
    """A page of events, the newest first."""

    kind: EventKind | None = None
    since: float | None = None
    before_id: EventId | None = None
    limit: Annotated[int, Meta(ge=1, le=HISTORY_PAGE)] = HISTORY_PAGE

    def answer(self, path: Path, settings: Settings, store: Store | None) -> Reply:
        names = None if self.link is None else self.names(path, settings)
        return {
            "events": database.read_events(path, names, self.kind, self.since, self.before_id, self.limit)
        }


class ExplainRequest(Query, tag="explain"):
    at: float | None = None
    event: EventId | None = None
    around_s: float = AROUND_S
    with_sweep: bool = False

    def answer(self, path: Path, settings: Settings, store: Store | None) -> Reply:
        if self.event is not None:
            events = database.read_events(path, None, before_id=self.event + 1, limit=1)
            if not events or events[0]["id"] != self.event:
                raise InputError(f"there is no event {self.event}; `beamctl history` lists them")
            link, at = events[0]["link"], events[0]["time"]
            if link not in self.names(path, settings):
                raise InputError(f"event {self.event} is of link {link}; leave out --link")
        else:
            names = self.names(path, settings)
            current = [name for name in names if link_of(name, settings.links)] or names
            # A link with stations has a past of its own only from before its radio first opened.
            stations = [name for name in current if name not in settings.links]
            parents = {link_of(name, settings.links) for name in stations}
            link, at = choose_link(None, [name for name in current if name not in parents]), self.at
        reply = explain(path, link, at, self.around_s)
        return reply | ({"sweep": read_sweep(path, link, reply["until"])} if self.with_sweep else {})


class SiteRequest(Query, tag="site"):
    """It needs no link's thread, so a site can be managed while its radio is down."""

    action: SiteAction = "show"

    def answer(self, path: Path, settings: Settings, store: Store | None) -> Reply:
        sites = SiteList(settings, store.sites() if store else database.read_sites(path))
        if self.action != "forget":
            return sites.show(self.link) if self.action == "show" else sites.export(self.link)
        key, reply = sites.to_forget(self.link)
        writing = store or Store(path.parent, settings.history)
        writing.forget_site(key)
        writing.commit()
        if store is None:
            writing.close(_CLOSE_STORE_S)
            if writing.problem:
                raise BeamctlError(writing.problem)
        return reply


def fetch_events(
    client: Client,
    link: str | None,
    kind: EventKind | None,
    since: float | None,
    limit: int | None,
    warn: Callable[[str], None],
) -> list[dict[str, Any]]:
    """Return the last `limit` events that match, or all of them, the oldest first."""
    events: list[dict[str, Any]] = []
    while True:
        size = HISTORY_PAGE if limit is None else min(HISTORY_PAGE, limit - len(events))
        reply = HistoryRequest(link, kind, since, events[-1]["id"] if events else None, size).ask(client)
        if reply["problem"] and not events:
            warn(f"recent events are missing: {reply['problem']}")
        events += reply["events"]
        if len(reply["events"]) < size or len(events) == limit:
            return events[::-1]
