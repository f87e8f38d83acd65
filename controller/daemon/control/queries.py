"""The requests about what is stored. The daemon answers while it runs, and its database while it does not."""

from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec

from controller.daemon.config import LEARN, Settings, choose_link, link_of, load_config, may_exist
from controller.daemon.control.client import Client, NotRunningError
from controller.daemon.explanation import explain
from controller.daemon.state import database
from controller.daemon.state.flight import AROUND_S, read_sweep
from controller.daemon.state.saved import EventKind, SavedSite, site_key, site_status
from controller.daemon.state.store import Store
from drivers.errors import BeamctlError, InputError

HISTORY_PAGE = 2_000
"""The most events in one reply: under 1 MB, so that a long history never fills the daemon's memory."""

Reply = dict[str, Any]
EventId = Annotated[int, msgspec.Meta(ge=1, lt=2**62)]


class Query(msgspec.Struct, forbid_unknown_fields=True):
    """`command` names the method that answers it, from the fields that this needs."""

    command: str
    link: str | None = None
    kind: EventKind | None = None
    since: float | None = None
    before_id: EventId | None = None
    limit: Annotated[int, msgspec.Meta(ge=1, le=HISTORY_PAGE)] = HISTORY_PAGE
    at: float | None = None
    event: EventId | None = None
    around_s: float = AROUND_S
    with_sweep: bool = False
    action: Literal["show", "export", "forget"] = "show"

    def ask(self, client: Client) -> Reply:
        """Return the reply, in plain JSON values either way."""
        try:
            return client.request(**msgspec.to_builtins(self))
        except NotRunningError:
            config = load_config(client.config_path, with_devices=False)
            if not may_exist(path := config.state_dir / database.FILE_NAME):
                raise
        reply = getattr(self, self.command)(path, config.settings, None) | {"problem": None}
        return msgspec.json.decode(msgspec.json.encode(reply), type=Reply)

    def history(self, path: Path, settings: Settings, _store: Store | None) -> Reply:
        """Return a page of events, the newest first."""
        names = None if self.link is None else self._names(path, settings)
        tests = {"kind": self.kind, "since": self.since, "before": self.before_id}
        return {"events": database.read_events(path, names, self.limit, **tests)}

    def explain(self, path: Path, settings: Settings, _store: Store | None) -> Reply:
        names = self._names(path, settings)
        if self.event is None:
            configured = [name for name in names if link_of(name, settings.links)]
            link, at = choose_link(None, _shown(configured or names, settings)), self.at
        else:
            events = database.read_events(path, None, limit=1, before=self.event + 1)
            if not events or events[0]["id"] != self.event:
                raise InputError(f"there is no event {self.event}; `beamctl history` lists them")
            link, at = events[0]["link"], events[0]["time"]
            if link not in names:
                raise InputError(f"event {self.event} is of link {link}; leave out --link")
        reply = explain(path, link, at, self.around_s)
        return reply | {"sweep": read_sweep(path, link, reply["until"]) if self.with_sweep else None}

    def site(self, path: Path, settings: Settings, store: Store | None) -> Reply:
        """Show, export or forget. It needs no link's thread, so it works while the radio is down."""
        saved = store.saved.copy() if store else database.check_and_read(path)
        stored = sorted(name for (name, _), value in saved.items() if isinstance(value, SavedSite))
        sites = {}
        for name in _shown([*settings.links, *stored], settings):
            source = (link := link_of(name, settings.links)) and settings.links[link].site
            sites[name] = {"link": name, **site_status(source, saved.get(site_key(name, source)))}
        with_site = [name for name, site in sites.items() if site["source"] or site["updated"]]
        if self.action == "show" and self.link is None:
            return {"sites": [sites[name] for name in with_site]}
        name = choose_link(self.link, with_site if self.link is None and with_site else sites)
        source, learned = sites[name]["source"], saved.get(site_key(name, LEARN))
        if self.action == "export" and not (learned and learned.sweep_count):
            remedy = "wait for its first audit" if source == LEARN else "set `site: learn` for it"
            raise InputError(f"link {name} has learned no sweeps; {remedy}")
        if self.action == "forget":
            writing = store or Store(path.parent, settings.history)
            writing.save(site_key(name, source), None)
            writing.commit()
            if store is None and (problem := writing.close()):
                raise BeamctlError(problem)
        return {"sites": [sites[name]], "learned": learned if self.action == "export" else None}

    def _names(self, path: Path, settings: Settings) -> list[str]:
        """Return the names under which the link has a past: its own, and its stations'."""
        stored = database.link_names(path)
        names = [name for name in stored if self.link in (None, name, link_of(name, settings.links))]
        return names or [choose_link(self.link, [*settings.links, *stored])]


def _shown(names: list[str], settings: Settings) -> list[str]:
    """Leave out each link whose stations are among the names: they stand in its place."""
    parents = {link_of(name, settings.links) for name in names if name not in settings.links}
    return [name for name in names if name not in parents]
