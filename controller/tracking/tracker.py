"""`Tracker`: aligns a link, then keeps it aligned with a few probes a round."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import msgspec

from controller.alignment.api import align
from controller.alignment.result import Alignment
from controller.measurement.statistics import HIT_DB
from controller.policies.problem import PolicyFactory
from controller.policies.registry import AUTO, check_policy
from controller.tracking.audit import judge, sweep
from controller.tracking.beam_space import UNHEARD, BeamSpace
from controller.tracking.level_tests import LevelTests
from controller.tracking.maintenance import BeamMaintenance
from controller.tracking.report import Audit, Round
from controller.tracking.snapshot import KnownPath, Snapshot
from controller.tracking.states import TRANSITIONS, Cause, Event, State
from drivers.errors import InputError
from drivers.radio import Radio

if TYPE_CHECKING:
    from controller.policies.site.memory import Site

UNHEARD_LOSS_DB = 60.0  # what an audit reports for a serving beam that it cannot hear at all


class Tracker:
    """Keeps one link aligned. Call `step` once a round, from one thread.

    `policy`, `floor_db`, `max_probes` and `deadline_s` apply to each full search, as in `align`, and
    `expect_db` to those that start afresh. `audit_every` is the number of rounds between audits; None is
    never. `site` goes to each search too, and the attribute of that name may be changed between rounds.
    A `DeviceError` passes through any method and leaves the tracker usable.
    """

    def __init__(
        self,
        radio: Radio,
        sigma_db: float | None = None,
        seed: int | None = 0,
        *,
        policy: str | PolicyFactory = AUTO,
        expect_db: float | None = None,
        floor_db: float | None = None,
        max_probes: int | None = None,
        deadline_s: float | None = None,
        audit_every: int | None = None,
        site: "Site | None" = None,
    ) -> None:
        if isinstance(policy, str):
            check_policy(policy)
        if sigma_db is not None and not 0 <= sigma_db < math.inf:
            raise InputError(f"sigma_db must be a number of at least 0, or None to learn it, not {sigma_db}")
        if audit_every is not None and audit_every < 1:
            raise InputError(f"audit_every must be at least 1 round, or None for none, not {audit_every}")
        if site is not None:
            site.check(radio.codebook, getattr(radio, "rx_codebook", None))
        self.state, self.site = State.STARTING, site
        self.last_alignment: Alignment | None = None
        self._cause: Cause | None = None
        self._policy, self._seed, self._given_expect_db = policy, seed, expect_db
        self._max_probes, self._deadline_s, self._audit_every = max_probes, deadline_s, audit_every
        self._has_beam = False
        self._rounds_since_audit = 0
        self._link = BeamSpace(radio)
        floor_db = getattr(radio, "floor_db", None) if floor_db is None else floor_db
        self._tests = LevelTests(self._link, None if sigma_db is None else float(sigma_db), floor_db)
        self._maintenance = BeamMaintenance(self._link, self._tests, self._search)

    @property
    def beam(self) -> int | None:
        """The serving beam's id; the transmitter's, where both ends steer. None before there is one."""
        return self._link.beams(self._maintenance.path.point)[0] if self._has_beam else None

    @property
    def rx_beam(self) -> int | None:
        return self._link.beams(self._maintenance.path.point)[1] if self._has_beam else None

    @property
    def sigma_db(self) -> float | None:
        """As given, or as learned so far."""
        return self._tests.sigma_db

    @property
    def expect_db(self) -> float | None:
        """The level that the link had while it was last good; as given until then."""
        return self._given_expect_db if (db := self._maintenance.expect_db) == UNHEARD else db

    @property
    def backups(self) -> list[KnownPath]:
        """The other paths that the link can fall back on, strongest first."""
        ranked = self._maintenance.scanner.backups_db().items()
        return [KnownPath(*self._link.beams(point), rss_db) for point, rss_db in ranked]

    def step(self) -> Round:
        """Run one round, and leave the radio on the serving beam."""
        self._begin()
        maintenance = self._maintenance
        if self.state is State.PINNED:
            maintenance.watch_pinned()
        elif self.state is not State.STARTING:
            maintenance.keep()
        elif not (self._has_beam and maintenance.resume()):
            maintenance.start(Cause.START, self._given_expect_db)
        self._rounds_since_audit += 1
        due = self._audit_every is not None and self._rounds_since_audit >= self._audit_every
        return self._finish(self._audit() if due and maintenance.event is not Event.SILENT else None)

    def realign(self, policy: str | PolicyFactory | None = None) -> Round:
        """Run a full search now, with another policy if one is given. A pinned link raises `InputError`."""
        if self.state is State.PINNED:
            raise InputError(f"the link is pinned to beam {self.beam}; unpin it first")
        self._begin(policy)
        self._maintenance.start(Cause.FORCED, self._given_expect_db)
        return self._finish(None)

    def audit(self, *, complete: bool = False) -> Round:
        """Run a round that judges the serving beam against a full sweep. A miss corrects it, unless pinned.

        A link that is starting or down has no choice to judge, and gets an ordinary round. `complete` sweeps
        every pair even where an omni receive beam would spare most of them.
        """
        if self.state in (State.STARTING, State.NO_LINK):
            return self.step()
        self._begin()
        if self.state is State.PINNED:
            self._maintenance.watch_pinned()
        return self._finish(self._audit(complete))

    def pin(self, beam: int | None = None, rx_beam: int | None = None) -> None:
        """Select this beam, or the serving one, and stay on it until `unpin`. A bad id is refused."""
        beam = self.beam if beam is None else beam
        if beam is None:
            raise InputError("there is no serving beam to pin yet; name one")
        self._maintenance.path.jump(self._link.point(beam, self.rx_beam if rx_beam is None else rx_beam))
        self._has_beam = True
        self.state = TRANSITIONS[self.state][Event.PIN]
        self.reselect()

    def unpin(self) -> None:
        self.state = TRANSITIONS[self.state][Event.UNPIN]

    def reselect(self) -> None:
        """Put the radio back on the serving beam, if there is one, after something else has used it."""
        if self._has_beam:
            self._link.select(self._maintenance.path.point)

    def snapshot(self) -> dict[str, Any]:
        """Return the serving beam, the pin and what was learned, as plain JSON values."""
        maintenance, scanner, beams = self._maintenance, self._maintenance.scanner, self._link.beams
        expect_db = maintenance.level_db if self.state is State.DEGRADED else maintenance.expect_db
        saved = Snapshot(
            version=1,
            codebook=self._link.fingerprint,
            beam=self.beam,
            rx_beam=self.rx_beam,
            pinned=self.state is State.PINNED,
            sigma_db=self.sigma_db,
            expect_db=None if expect_db == UNHEARD else expect_db,
            lost=None if scanner.lost is None else KnownPath(*beams(scanner.lost), scanner.lost_db),
            backups=self.backups,
        )
        plain: dict[str, Any] = msgspec.to_builtins(saved, enc_hook=lambda number: number.item())  # numpy's
        return plain

    def restore(self, snapshot: Mapping[str, Any]) -> bool:
        """Take up a snapshot before the first round, which then checks its beam. Does not touch the radio.

        Return False, and change nothing, if the snapshot is damaged or does not fit the codebook.
        """
        maintenance, scanner, find = self._maintenance, self._maintenance.scanner, self._link.point
        try:
            saved = msgspec.convert(snapshot, Snapshot)
            if saved.beam is None or saved.codebook != self._link.fingerprint:
                return False
            point = find(saved.beam, saved.rx_beam)
            backups = {find(path.beam, path.rx_beam): (path.rss_db, 0) for path in saved.backups}
            if saved.lost is not None:
                scanner.lost, scanner.lost_db = find(saved.lost.beam, saved.lost.rx_beam), saved.lost.rss_db
        except (msgspec.ValidationError, InputError):
            return False
        maintenance.path.jump(point)
        maintenance.expect_db = UNHEARD if saved.expect_db is None else saved.expect_db
        scanner.candidates = backups
        self._tests.assume_sigma(saved.sigma_db)
        self._has_beam = True
        if saved.pinned:
            self.state = TRANSITIONS[self.state][Event.PIN]
        return True

    def _search(self, cause: Cause, expect_db: float | None, most_probes: int | None) -> Alignment:
        link = self._link
        limits = (self._max_probes, most_probes if self._next_policy == AUTO else None)
        found = align(
            link.radio,
            self._next_policy,
            self.sigma_db,
            None if expect_db == UNHEARD else expect_db,
            self._seed,
            floor_db=self._tests.floor_db,
            max_probes=min((limit for limit in limits if limit is not None), default=None),
            deadline_s=self._deadline_s,
            site=self.site,
        )
        if self._seed is not None:
            self._seed += 1  # or a search that went wrong would go wrong in the same way again
        link.record_search(found)
        self.last_alignment, self._cause, self._has_beam = found, cause, True
        return found

    def _audit(self, complete: bool = False) -> Audit | None:
        link, maintenance = self._link, self._maintenance
        judged, probes = maintenance.path.point, len(link.readings_db)
        swept_db = sweep(link, judged, complete=complete)
        best, best_db, judged_db = judge(link, swept_db, judged, self._tests.noise_db)
        self._rounds_since_audit, maintenance.rss_db = 0, judged_db
        if best_db <= self._tests.lowest_link_db(already_up=True):
            return None
        loss_db = UNHEARD_LOSS_DB if judged_db == UNHEARD else best_db - judged_db
        if loss_db > HIT_DB and self.state is not State.PINNED:
            maintenance.move(best, best_db, "corrected by an audit")
        (beam, rx_beam), (best_beam, best_rx_beam) = link.beams(judged), link.beams(best)
        verdict = loss_db <= HIT_DB, loss_db, beam, best_beam, len(link.readings_db) - probes
        return Audit(*verdict, rx_beam, best_rx_beam, link.as_sweep(swept_db), complete or not link.has_omni)

    def _begin(self, policy: str | PolicyFactory | None = None) -> None:
        self._link.start_round()
        self._tests.readings.clear()
        self._next_policy = policy or self._policy
        self._cause = None

    def _finish(self, audit: Audit | None) -> Round:
        link, maintenance = self._link, self._maintenance
        self.state = TRANSITIONS[self.state][maintenance.event]
        link.select(maintenance.path.point)
        return Round(
            self.state,
            *link.beams(maintenance.path.point),
            math.nan if maintenance.rss_db == UNHEARD else maintenance.rss_db,
            maintenance.event is not Event.SILENT,
            len(link.readings_db),
            link.round_trips,
            maintenance.reason,
            None if self._cause is None else self.last_alignment,
            self._cause,
            audit,
            link.probed_beams,
            link.probed_rx_beams,
            link.readings_db,
        )
