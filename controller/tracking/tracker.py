"""`Tracker`: aligns a link, then keeps it aligned with a few probes a round."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from controller.alignment import align
from controller.policies.problem import PolicyFactory
from controller.tracking.report import Audit, Round
from controller.tracking.states import TRANSITIONS, Cause, Event, State
from drivers.errors import InputError
from drivers.radio import Radio


class Tracker:
    """Keeps one link aligned. Call `step` once a round, from one thread.

    `policy`, `floor_db`, `max_probes` and `deadline_s` apply to each full search, as in `align`.
    `audit_every` is the number of rounds between audits; None is never. A `DeviceError` passes through
    any method and leaves the tracker usable. Attributes to read: `state`, `beam`, `rx_beam`, and
    `sigma_db` and `expect_db` as given or learned.
    """

    def __init__(
        self,
        radio: Radio,
        sigma_db: float | None = None,
        seed: int | None = 0,
        *,
        policy: str | PolicyFactory = "auto",
        expect_db: float | None = None,
        floor_db: float | None = None,
        max_probes: int | None = None,
        deadline_s: float | None = None,
        audit_every: int | None = None,
    ) -> None:
        self._radio = radio
        self._policy = policy
        self._seed = seed or 0
        self._limits: dict[str, Any] = {
            "floor_db": floor_db,
            "max_probes": max_probes,
            "deadline_s": deadline_s,
        }
        self._audit_every = audit_every
        self._rounds = 0
        self.state = State.STARTING
        self.beam: int | None = None
        self.rx_beam: int | None = None
        self.sigma_db = sigma_db
        self.expect_db = expect_db

    def step(self) -> Round:
        """Run one round, and leave the radio on the serving beam."""
        self._rounds += 1
        if self.beam is None:
            return self._search(Cause.START, self._policy)
        if self._audit_every and self._rounds % self._audit_every == 0 and self.state is State.TRACKING:
            return self.audit()
        (rss_db,) = self._radio.measure([self.beam])
        if self.state is not State.PINNED and not rss_db > (self.expect_db or -math.inf) - 10:
            return self._search(Cause.DROP, self._policy)
        self.reselect()
        self.state = TRANSITIONS[self.state][Event.GOOD]
        return Round(self.state, self.beam, None, rss_db, not math.isnan(rss_db), 1, 1, "aligned")

    def realign(self, policy: str | PolicyFactory | None = None) -> Round:
        """Run a full search now, with another policy if one is given. A pinned link raises `InputError`."""
        if self.state is State.PINNED:
            raise InputError(f"the link is pinned to beam {self.beam}; unpin it first")
        return self._search(Cause.FORCED, policy or self._policy)

    def audit(self) -> Round:
        """Run a round that judges the serving beam against a full sweep. A miss corrects it, unless pinned."""
        if self.beam is None:
            return self.step()
        judged, found = self.beam, align(self._radio, "sweep")
        loss_db = max(0.0, found.rss_db - found.readings_db[found.probed_beams.index(judged)])
        if loss_db > 1 and self.state is not State.PINNED:
            self.beam = found.beam
        self.reselect()
        audit = Audit(loss_db <= 1, loss_db, judged, found.beam, found.probes)
        return Round(
            self.state,
            self.beam,
            None,
            found.rss_db,
            found.link_up,
            found.probes,
            found.round_trips,
            "audited",
            audit=audit,
        )

    def pin(self, beam: int | None = None, rx_beam: int | None = None) -> None:
        """Select this beam, or the serving one, and stay on it until `unpin`. A bad id raises `InputError`."""
        beam = self.beam if beam is None else beam
        if beam is None:
            raise InputError("there is no serving beam to pin yet; name one")
        self.beam = self._radio.codebook.beam(beam).id
        self.state = TRANSITIONS[self.state][Event.PIN]
        self.reselect()

    def unpin(self) -> None:
        self.state = TRANSITIONS[self.state][Event.UNPIN]

    def reselect(self) -> None:
        """Put the radio back on the serving beam, if there is one, after something else has used it."""
        if self.beam is not None:
            self._radio.select(self.beam)

    def snapshot(self) -> dict[str, Any]:
        """Return the serving beam, the pin and what was learned, as plain JSON values."""
        return {
            "version": 1,
            "beam": self.beam,
            "pinned": self.state is State.PINNED,
            "expect_db": self.expect_db,
        }

    def restore(self, snapshot: Mapping[str, Any]) -> bool:
        """Take up a snapshot before the first round, which then checks its beam. Does not touch the radio.

        Return False, and change nothing, if the snapshot is damaged or does not fit the codebook.
        """
        if snapshot.get("version") != 1 or snapshot.get("beam") not in self._radio.codebook.ids:
            return False
        self.beam, self.expect_db = snapshot["beam"], snapshot["expect_db"]
        if snapshot["pinned"]:
            self.state = TRANSITIONS[self.state][Event.PIN]
        return True

    def _search(self, cause: Cause, policy: str | PolicyFactory) -> Round:
        found = align(self._radio, policy, self.sigma_db, None, self._seed + self._rounds, **self._limits)
        self.beam, self.rx_beam = found.beam, found.rx_beam
        self.expect_db = found.rss_db if found.link_up else None
        self.state = TRANSITIONS[self.state][Event.GOOD if found.link_up else Event.SILENT]
        reason = "aligned" if found.link_up else "nothing heard"
        return Round(
            self.state,
            found.beam,
            found.rx_beam,
            found.rss_db,
            found.link_up,
            found.probes,
            found.round_trips,
            reason,
            found,
            cause,
        )
