"""The requests that only a running daemon answers. Those that use a radio run on its link's thread."""

from dataclasses import replace
from functools import partial
from itertools import product

import msgspec

from controller.campaigns.sweeps import description_of, sweep_once
from controller.daemon.config import Settings, link_of, some_names
from controller.daemon.control.queries import Query, Reply
from controller.daemon.control.server import Caller
from controller.daemon.links import Links
from controller.daemon.served_link import ServedLink
from controller.daemon.state.saved import HistoryEvent
from controller.daemon.state.store import Store
from controller.policies.registry import check_policy
from drivers.errors import BeamctlError, InputError
from drivers.radio import unit_of

_NOT_UNDERSTOOD = "the daemon does not understand the request ({:.200}); after an upgrade, restart it"


class Request(Query):
    policy: str | None = None
    beam: int | None = None
    rx_beam: int | None = None

    @classmethod
    def decode(cls, line: bytes) -> "Request":
        try:
            return msgspec.json.decode(line, type=cls)
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
            raise InputError(_NOT_UNDERSTOOD.format(str(error))) from None

    def answer(self, links: Links, store: Store, settings: Settings, caller: Caller) -> object:
        if self.command in ("align", "sweep", "pin", "unpin"):
            return links.find(self.link).run(getattr(self, self.command), caller.gone)
        if self.command == "follow":
            return self.follow(links, store, settings, caller)
        if self.command not in ("history", "explain", "site"):
            raise InputError(_NOT_UNDERSTOOD.format(self.command))
        store.commit()
        try:
            return getattr(self, self.command)(store.path, settings, store) | {"problem": store.problem}
        except BeamctlError as error:
            if not isinstance(error, InputError):
                store.check_soon()
            raise

    def follow(self, links: Links, store: Store, settings: Settings, caller: Caller) -> Reply:
        """Send an empty reply once no event can be missed, then one for each event."""

        def push(event: HistoryEvent) -> None:
            names = (None, event.link, link_of(event.link, settings.links))
            if self.kind in (None, event.kind) and self.link in names:
                caller.push(event.as_row())

        links.recorders(self.link)  # refuses a mistyped name
        store.followers.add(push)
        caller.push({})
        caller.gone.wait()
        store.followers.remove(push)
        return {}

    def align(self, link: ServedLink) -> Reply:
        if self.policy is not None:
            check_policy(self.policy)
        station, unit = self._station(link), {"unit": unit_of(link.radio)}
        reports = link.run_round(partial(link.connected().realign, self.policy, station))
        found = {name: report.alignment.summary() for name, report in reports.items() if report.alignment}
        if station is not None:
            return found[station] | unit
        return {"probes": next(iter(found.values()))["probes"], "stations": found} | unit

    def sweep(self, link: ServedLink) -> Reply:
        tracker = link.connected()
        beams, sweep_db = description_of(link.radio), sweep_once(link.radio)
        tracker.reselect()
        ids, rx_ids = beams.codebook.probe_ids, beams.rx_codebook.probe_ids if beams.rx_codebook else ()
        probed = tuple(zip(*product(ids, rx_ids), strict=True)) if rx_ids else (ids, ())
        by_station = dict(zip(link.recorders, sweep_db.reshape(-1, len(link.recorders)).T, strict=True))
        for name, recorder in link.recorders.items():
            recorder.tally.counts["probes"] += len(probed[0])
            recorder.recent.record_readings(probed[0], probed[1], by_station[name].tolist())
        if station := self._station(link):
            beams, sweep_db = replace(beams, stations=()), by_station[station]
        return {"ids": ids, "sweep_db": sweep_db.tolist(), **beams.comments()}

    def pin(self, link: ServedLink) -> Reply:
        if (station := self._station(link)) is None:
            names = some_names([recorder.name for recorder in link.recorders.values()])
            raise InputError(f"link {link.name} has several stations; give --link, one of {names}")
        link.set_pin(station, None if self.command == "unpin" else (self.beam, self.rx_beam))
        return link.recorders[station].status()

    unpin = pin

    def _station(self, link: ServedLink) -> str | None:
        """Return None for all of a link's several. Ask on its thread: the radio may just have named them."""
        stations = list(link.named(self.link))
        return stations[0] if len(stations) == 1 else None
