"""The requests that the control socket takes. Those for a link run on that link's thread."""

from functools import partial
from typing import Annotated, Any

import msgspec
from msgspec import Meta

from controller.daemon.database import EventKind
from controller.daemon.link import Link
from controller.daemon.protocol import HISTORY_PAGE
from controller.policies.registry import check_policy
from controller.survey import describe, sweep_once
from controller.tracking.states import State
from drivers.errors import InputError


class Request(msgspec.Struct, tag_field="command", tag=str.lower, forbid_unknown_fields=True):
    link: str | None = None


class Status(Request):
    """The daemon and its links, or one of them."""


class History(Request):
    """A page of events, the newest first."""

    kind: EventKind | None = None
    since: float | None = None
    before_id: Annotated[int, Meta(ge=1, lt=2**62)] | None = None
    limit: Annotated[int, Meta(ge=1, le=HISTORY_PAGE)] = HISTORY_PAGE


class Align(Request):
    policy: str | None = None

    def run(self, link: Link) -> dict[str, Any]:
        if self.policy is not None:
            check_policy(self.policy)
        _, tracker = link.connected()
        found = link.run_round(partial(tracker.realign, self.policy)).alignment
        assert found is not None
        return found.summary() | {"unit": link.journal.unit}


class Sweep(Request):
    def run(self, link: Link) -> dict[str, Any]:
        radio, tracker = link.connected()
        sweep_db = sweep_once(radio)
        tracker.reselect()
        link.journal.series.probes += len(sweep_db)
        return {"ids": radio.codebook.probe_ids, "sweep_db": sweep_db.tolist(), **describe(radio)}


class Pin(Request):
    beam: int | None = None
    rx_beam: int | None = None

    def run(self, link: Link) -> dict[str, Any]:
        _, tracker = link.connected()
        tracker.pin(self.beam, self.rx_beam)
        link.journal.set_pin((tracker.beam, tracker.rx_beam), tracker)
        link.run_round(tracker.step)
        return link.journal.status()


class Unpin(Request):
    def run(self, link: Link) -> dict[str, Any]:
        """It needs no radio, so that a link that is down can be freed too."""
        tracker = link.tracker
        if tracker is not None and tracker.state is State.PINNED:
            tracker.unpin()
            link.journal.set_pin(None, tracker)
            link.run_round(tracker.step)
        else:
            link.journal.set_pin(None, tracker)
        return link.journal.status()


LinkRequest = Align | Sweep | Pin | Unpin
_DECODER: msgspec.json.Decoder[Status | History | LinkRequest] = msgspec.json.Decoder(
    Status | History | LinkRequest
)


def decode_request(line: bytes) -> Status | History | LinkRequest:
    try:
        return _DECODER.decode(line)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise InputError(
            f"the daemon does not understand the request ({str(error)[:200]}); after an upgrade, restart it"
        ) from None
