"""The requests that only a running daemon answers. Those that use a radio run on its link's thread."""

from concurrent.futures import wait
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import msgspec

from controller.campaigns.sweeps import description_of, sweep_once
from controller.daemon.config import some_names
from controller.daemon.control.queries import ControlRequest, ExplainRequest, HistoryRequest, SiteRequest
from controller.daemon.control.server import Caller
from controller.daemon.links import Links
from controller.daemon.served_link import ServedLink
from controller.daemon.state.saved import EventKind, HistoryEvent
from controller.daemon.state.store import Store
from controller.policies.registry import check_policy
from drivers.errors import DeviceError, InputError
from drivers.radio import unit_of

_POLL_S = 0.25
"""How often a command that waits for a link looks whether that has hung or ended."""


class StatusRequest(ControlRequest, tag="status"):
    """The daemon and its links, or one of them."""


class ReloadRequest(ControlRequest, tag="reload"):
    """Read the configuration again, and say whether it was taken."""


class FollowRequest(ControlRequest, tag="follow"):
    """An empty reply once no event can be missed, then one for each event."""

    kind: EventKind | None = None

    def follow(self, links: Links, store: Store, caller: Caller) -> object:
        def push(event: HistoryEvent) -> None:
            if self.kind in (None, event.kind) and self.link in (None, event.link, links.link_of(event.link)):
                caller.push(event.as_row())

        links.recorders(self.link)  # refuses a mistyped name
        store.followers.add(push)
        caller.push({})
        caller.gone.wait()
        store.followers.remove(push)
        return {}


class LinkRequest(ControlRequest):
    def run(self, link: ServedLink, station: str | None) -> dict[str, Any]:
        """`station` is None for all of a link's several."""
        raise NotImplementedError

    def run_on_link(self, links: Links, caller: Caller) -> object:
        thread = links.find(self.link)
        job = thread.submit(self._run)
        try:
            while not (wait([job], _POLL_S).done or caller.gone.is_set()):
                if thread.stalled:
                    raise thread.link.down_error()
                if thread.join() and not job.done():
                    raise DeviceError(f"link {thread.link.name} has been stopped; see the daemon's log")
            return job.done() and job.result()
        finally:
            thread.abandon(job)

    def _run(self, link: ServedLink) -> dict[str, Any]:
        stations = list(link.named(self.link))  # only now, since the radio may just have named them
        return self.run(link, stations[0] if len(stations) == 1 else None)


class AlignRequest(LinkRequest, tag="align"):
    policy: str | None = None

    def run(self, link: ServedLink, station: str | None) -> dict[str, Any]:
        if self.policy is not None:
            check_policy(self.policy)
        reports = link.run_round(partial(link.connected().realign, self.policy, station))
        unit = {"unit": unit_of(link.radio)}
        found = {name: report.alignment.summary() for name, report in reports.items() if report.alignment}
        if station is not None:
            return found[station] | unit
        return {"probes": next(iter(found.values()))["probes"], "stations": found} | unit


class SweepRequest(LinkRequest, tag="sweep"):
    def run(self, link: ServedLink, station: str | None) -> dict[str, Any]:
        tracker = link.connected()
        beams, sweep_db = description_of(link.radio), sweep_once(link.radio)
        tracker.reselect()
        ids, rx_ids = beams.codebook.probe_ids, beams.rx_codebook.probe_ids if beams.rx_codebook else ()
        probed = tuple(zip(*product(ids, rx_ids), strict=True)) if rx_ids else (ids, ())
        by_station = dict(zip(link.recorders, sweep_db.reshape(-1, len(link.recorders)).T, strict=True))
        for name, recorder in link.recorders.items():
            recorder.series.probes += len(probed[0])
            recorder.recent.record_readings(probed[0], probed[1], by_station[name].tolist())
        if station:
            beams, sweep_db = replace(beams, stations=()), by_station[station]
        return {"ids": ids, "sweep_db": sweep_db.tolist(), **beams.comments()}


class PinRequest(LinkRequest, tag="pin"):
    beam: int | None = None
    rx_beam: int | None = None

    def run(self, link: ServedLink, station: str | None) -> dict[str, Any]:
        link.pin(station := _one(link, station), self.beam, self.rx_beam)
        return link.recorders[station].status()


class UnpinRequest(LinkRequest, tag="unpin"):
    def run(self, link: ServedLink, station: str | None) -> dict[str, Any]:
        link.unpin(station := _one(link, station))
        return link.recorders[station].status()


def _one(link: ServedLink, station: str | None) -> str:
    if station is None:
        names = some_names([recorder.name for recorder in link.recorders.values()])
        raise InputError(f"link {link.name} has several stations; give --link, one of {names}")
    return station


Request = (
    StatusRequest
    | ReloadRequest
    | FollowRequest
    | HistoryRequest
    | ExplainRequest
    | SiteRequest
    | AlignRequest
    | SweepRequest
    | PinRequest
    | UnpinRequest
)
_DECODER: msgspec.json.Decoder[Request] = msgspec.json.Decoder(Request)


def decode_request(line: bytes) -> Request:
    try:
        return _DECODER.decode(line)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise InputError(
            f"the daemon does not understand the request ({str(error)[:200]}); after an upgrade, restart it"
        ) from None
