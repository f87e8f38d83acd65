"""The requests that the control socket takes. Those for a link run on that link's thread."""

from functools import partial
from typing import Annotated, Any

import msgspec
from msgspec import Meta

from controller.campaigns.sweeps import describe, sweep_once
from controller.daemon.control.protocol import HISTORY_PAGE
from controller.daemon.link_thread import LinkThread
from controller.daemon.sites.status import SiteAction
from controller.daemon.state.saved import EventKind
from controller.policies.registry import check_policy
from controller.tracking.states import State
from drivers.errors import InputError


class ControlRequest(msgspec.Struct, tag_field="command", forbid_unknown_fields=True):
    link: str | None = None


class StatusRequest(ControlRequest, tag="status"):
    """The daemon and its links, or one of them."""


class ReloadRequest(ControlRequest, tag="reload"):
    """Read the configuration again, and say whether it was taken."""


class SiteRequest(ControlRequest, tag="site"):
    action: SiteAction = "show"


class HistoryRequest(ControlRequest, tag="history"):
    """A page of events, the newest first."""

    kind: EventKind | None = None
    since: float | None = None
    before_id: Annotated[int, Meta(ge=1, lt=2**62)] | None = None
    limit: Annotated[int, Meta(ge=1, le=HISTORY_PAGE)] = HISTORY_PAGE


class AlignRequest(ControlRequest, tag="align"):
    policy: str | None = None

    def run(self, link: LinkThread) -> dict[str, Any]:
        if self.policy is not None:
            check_policy(self.policy)
        _, tracker = link.connected()
        found = link.run_round(partial(tracker.realign, self.policy)).alignment
        assert found is not None
        return found.summary() | {"unit": link.recorder.unit}


class SweepRequest(ControlRequest, tag="sweep"):
    def run(self, link: LinkThread) -> dict[str, Any]:
        radio, tracker = link.connected()
        sweep_db = sweep_once(radio)
        tracker.reselect()
        link.recorder.series.probes += sweep_db.size
        return {"ids": radio.codebook.probe_ids, "sweep_db": sweep_db.tolist(), **describe(radio)}


class PinRequest(ControlRequest, tag="pin"):
    beam: int | None = None
    rx_beam: int | None = None

    def run(self, link: LinkThread) -> dict[str, Any]:
        _, tracker = link.connected()
        tracker.pin(self.beam, self.rx_beam)
        link.recorder.set_pin((tracker.beam, tracker.rx_beam))
        link.run_round(tracker.step)
        return link.recorder.status()


class UnpinRequest(ControlRequest, tag="unpin"):
    def run(self, link: LinkThread) -> dict[str, Any]:
        """It needs no radio, so that a link that is down can be freed too."""
        tracker = link.tracker
        if tracker is not None and tracker.state is State.PINNED:
            tracker.unpin()
            link.recorder.set_pin(None)
            link.run_round(tracker.step)
        else:
            link.recorder.set_pin(None)
        return link.recorder.status()


LinkRequest = AlignRequest | SweepRequest | PinRequest | UnpinRequest
Request = StatusRequest | ReloadRequest | SiteRequest | HistoryRequest | LinkRequest
_DECODER: msgspec.json.Decoder[Request] = msgspec.json.Decoder(Request)


def decode_request(line: bytes) -> Request:
    try:
        return _DECODER.decode(line)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise InputError(
            f"the daemon does not understand the request ({str(error)[:200]}); after an upgrade, restart it"
        ) from None
