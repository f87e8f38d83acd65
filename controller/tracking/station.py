"""`Station`: one far end of an array, with its own beam, state, pin and what was learned of its channel."""

import math
from collections.abc import Mapping
from typing import Any

import msgspec

from controller.alignment.result import Alignment
from controller.measurement.guard import Fault, Guard
from controller.measurement.statistics import HIT_DB
from controller.policies.site.memory import Site
from controller.tracking.audit import judge, sweep
from controller.tracking.beam_space import UNHEARD, BeamSpace
from controller.tracking.candidate_scanner import Candidate
from controller.tracking.level_tests import LevelTests
from controller.tracking.maintenance import Maintenance, Request
from controller.tracking.report import Audit, Round
from controller.tracking.snapshot import KnownPath, Snapshot
from controller.tracking.states import Cause, State
from drivers.errors import InputError

UNHEARD_LOSS_DB = 60.0  # what an audit reports for a serving beam that it cannot hear at all


class Station:
    """The methods from `opening` on are the steps of a round, for the `SharedTracker` that made it."""

    def __init__(self, space: BeamSpace, index: int, tests: LevelTests, expect_db: float | None) -> None:
        self.site: Site | None = None
        self.last_alignment: Alignment | None = None
        self._space, self._index, self._given_expect_db = space, index, expect_db
        self._tests, self._link = tests, Maintenance(space, tests)
        self._has_beam = self._pinned = False
        self._fault: Fault | None = None

    @property
    def state(self) -> State:
        return State.PINNED if self._pinned else self._link.state

    @property
    def beam(self) -> int | None:
        """The serving beam's id; the transmitter's, where both ends steer. None before there is one."""
        return self._space.cells.beams(self._link.path.cell)[0] if self._has_beam else None

    @property
    def rx_beam(self) -> int | None:
        return self._space.cells.beams(self._link.path.cell)[1] if self._has_beam else None

    @property
    def sigma_db(self) -> float | None:
        """As given, or as learned so far."""
        return self._tests.sigma_db

    @property
    def expect_db(self) -> float | None:
        """The level that the link had while it was last good; as given until then."""
        return self._given_expect_db if (db := self._link.expect_db) == UNHEARD else db

    @property
    def backups(self) -> list[KnownPath]:
        """The other paths that the link can fall back on, strongest first."""
        ranked = self._link.scanner.backups_db().items()
        return [KnownPath(*self._space.cells.beams(cell), rss_db) for cell, rss_db in ranked]

    def pin(self, beam: int | None = None, rx_beam: int | None = None) -> None:
        """Select this beam, or the serving one, and stay on it until `unpin`. A bad id is refused."""
        beam = self.beam if beam is None else beam
        if beam is None:
            raise InputError("there is no serving beam to pin yet; name one")
        self._link.restart(self._space.cell(beam, self.rx_beam if rx_beam is None else rx_beam))
        self._has_beam = self._pinned = True
        self.reselect()

    def unpin(self) -> None:
        if self._pinned:
            self._pinned, self._link.state = False, State.STARTING

    def reselect(self) -> None:
        """Put the radio back on the serving beam, if there is one, after something else has used it."""
        if self._has_beam:
            self._space.select(self._link.path.cell, self._index)

    def snapshot(self) -> dict[str, Any]:
        """Return the serving beam, the pin and what was learned, as plain JSON values."""
        link, lost, beams = self._link, self._link.scanner.lost, self._space.cells.beams
        expect_db = link.level_db if self.state is State.DEGRADED else link.expect_db
        saved = Snapshot(
            version=1,
            codebook=self._space.fingerprint,
            beam=self.beam,
            rx_beam=self.rx_beam,
            pinned=self._pinned,
            sigma_db=self.sigma_db,
            expect_db=None if expect_db == UNHEARD else expect_db,
            lost=None if lost is None else KnownPath(*beams(lost), link.scanner.lost_db),
            backups=self.backups,
        )
        plain: dict[str, Any] = msgspec.to_builtins(saved, enc_hook=lambda number: number.item())  # numpy's
        return plain

    def restore(self, snapshot: Mapping[str, Any]) -> bool:
        """Take up a snapshot before the first round, which then checks its beam. Does not touch the radio.

        Return False, and change nothing, if the snapshot is damaged or does not fit the codebook.
        """
        link, scanner, find = self._link, self._link.scanner, self._space.cell
        try:
            saved = msgspec.convert(snapshot, Snapshot)
            if saved.beam is None or saved.codebook != self._space.fingerprint:
                return False
            cell = find(saved.beam, saved.rx_beam)
            backups = {find(b.beam, b.rx_beam): Candidate(b.rss_db, 0, True) for b in saved.backups}
            if saved.lost is not None:
                scanner.lost, scanner.lost_db = find(saved.lost.beam, saved.lost.rx_beam), saved.lost.rss_db
        except (msgspec.ValidationError, InputError):
            return False
        link.restart(cell)
        link.expect_db, scanner.candidates = UNHEARD if saved.expect_db is None else saved.expect_db, backups
        self._tests.assume_sigma(saved.sigma_db)
        self._has_beam, self._pinned = True, saved.pinned
        return True

    def opening(self) -> list[int]:
        """Return the cells that an ordinary round probes first."""
        if self._pinned:
            return [self._link.path.cell]
        return [] if self._link.state is State.STARTING else self._link.opening()

    def keep(self) -> Request | None:
        """Go on from the opening's readings. Return the search that the link needs, if any."""
        link = self._link
        if self._meter_error() and self._has_beam:
            link.go_down(UNHEARD)
        elif self._pinned:
            link.watch_pinned()
        elif link.state is not State.STARTING:
            return link.keep()
        elif not link.resume():
            return Request(Cause.START, self._given_expect_db)
        return None

    def take_search(self, cause: Cause, found: Alignment, probes: slice) -> None:
        guard = self._examine(probes)
        self._tests.assume_sigma(found.sigma_db)
        self._link.take_search(cause, found, self._heard_db(guard))
        self.last_alignment, self._has_beam = found, True

    def audit_beam(self, first_probe: int, complete: bool) -> Audit | None:
        """Judge the serving beam. Noise, or a meter that cannot be believed, gives no verdict."""
        space, link, tests, judged = self._space, self._link, self._tests, self._link.path.cell
        swept_db = sweep(space, tests, judged, complete=complete)
        best, best_db, judged_db, hit_chance = judge(tests, swept_db, judged)
        link.rss_db = judged_db
        guard = self._examine(slice(first_probe, None))
        while steps := guard.lag_test():  # a meter may have begun to lag since the last search
            for cell, rss_db in zip(steps, space.measure(steps)[self._index], strict=True):
                guard.add(cell, rss_db)
        if guard.lag != space.lags[self._index]:
            space.lags[self._index] = guard.lag
            return None
        is_link = guard.readings.is_link(best, tests.floor_db)
        tests.take_sweep(swept_db, link_up=is_link)
        if self._pinned:
            link.watch_pinned()
        elif not is_link:
            link.recheck()
        if not is_link or (self._fault and not self._fault.corrected):
            return None
        loss_db = UNHEARD_LOSS_DB if judged_db == UNHEARD else best_db - judged_db
        hit = loss_db <= HIT_DB
        if not hit and not self._pinned:
            link.move(best, best_db, "corrected by an audit")
        link.scanner.note_sweep(self._heard_db(guard), max(link.level_db, link.rss_db))
        (beam, rx_beam), (best_beam, best_rx_beam) = space.cells.beams(judged), space.cells.beams(best)
        audit = Audit(hit, loss_db, beam, best_beam, 0, rx_beam, best_rx_beam, space.table(swept_db))
        audit.complete = complete or not space.has_omni
        audit.confidence = hit_chance if hit else 1 - hit_chance
        return audit

    def report(self, cause: Cause | None, audit: Audit | None) -> Round:
        """End a round. `cause` is that of its search, if it had one."""
        space, link, up = self._space, self._link, self._link.state is not State.NO_LINK
        if up and self._fault and self._fault.kind == "stuck":
            self._fault = None
        fault = self._meter_error() or (self._fault and self._fault.message)
        moved, link.moved = link.moved, None
        return Round(
            self.state,
            *space.cells.beams(link.path.cell),
            math.nan if link.rss_db == UNHEARD else link.rss_db,
            up,
            len(space.probed),
            space.round_trips,
            link.reason if up or (self._fault and self._fault.corrected) else fault or link.reason,
            None if cause is None else self.last_alignment,
            cause,
            audit,
            *space.probed_beams(),
            space.readings_of(self._index),
            moved,
            fault,
        )

    def _meter_error(self) -> str | None:
        return self._space.station_errors.get(self._space.names[self._index])

    def _examine(self, probes: slice) -> Guard:
        """Put these of the round's readings before the guard."""
        space = self._space
        guard = Guard(self.sigma_db, space.lags[self._index])
        for cell, rss_db in zip(space.probed[probes], space.raw_db[self._index][probes], strict=True):
            guard.add(cell, rss_db)
        fault = guard.fault()
        self._fault = None if fault and fault.kind == "changing" else fault  # that is what a tracker is for
        if fault and fault.kind == "stuck":
            self._link.expect_db = UNHEARD  # it may have been learned from that meter
        return guard

    def _heard_db(self, guard: Guard) -> dict[int, float]:
        heard_db = guard.readings.heard()
        return {cell: heard_db.get(cell, UNHEARD) for cell in guard.cells if self._space.serves(cell)}
