"""`Station`: one far end of an array, with its own beam, state, pin and what was learned of its channel."""

import math
from collections.abc import Mapping
from typing import Any

import msgspec

from controller.alignment.result import Alignment
from controller.measurement.guard import Fault
from controller.measurement.statistics import HIT_DB
from controller.policies.site.memory import Site
from controller.tracking.beam_space import UNHEARD, BeamSpace
from controller.tracking.candidate_scanner import Candidate
from controller.tracking.levels import AUDIT, Levels
from controller.tracking.maintenance import Maintenance
from controller.tracking.report import Audit, Round
from controller.tracking.snapshot import KnownPath, Snapshot
from controller.tracking.states import Cause, State
from drivers.errors import InputError

UNHEARD_LOSS_DB = 60.0  # what an audit reports for a serving beam that it cannot hear at all
FEWEST_RIVALS, MOST_RIVALS = 3, 8  # an audit measures so many beams again, and sweeps so many rows of pairs


class Station:
    """The methods from `keep` on are steps of a round, for the `SharedTracker` that made it."""

    def __init__(self, space: BeamSpace, levels: Levels, expect_db: float | None, site: Site | None) -> None:
        self._space, self.levels, self.link = space, levels, Maintenance(space, levels)
        self._given_expect_db, self.site, self._has_beam = expect_db, site, False
        self.last_alignment: Alignment | None = None
        self._fault: Fault | None = None

    @property
    def state(self) -> State:
        return State.PINNED if self.link.pinned else self.link.state

    @property
    def beam(self) -> int | None:
        """The serving beam's id; the transmitter's, where both ends steer. None before there is one."""
        return self._space.cells.beams(self.link.path.cell)[0] if self._has_beam else None

    @property
    def rx_beam(self) -> int | None:
        return self._space.cells.beams(self.link.path.cell)[1] if self._has_beam else None

    @property
    def sigma_db(self) -> float | None:
        return self.levels.sigma_db

    @property
    def expect_db(self) -> float | None:
        """The level that the link had while it was last good; as given until then."""
        return self._given_expect_db if (db := self.link.expect_db) == UNHEARD else db

    @property
    def backups(self) -> list[KnownPath]:
        """The other paths that the link can fall back on, strongest first."""
        backups_db = self.link.scanner.backups_db()
        return [KnownPath(*self._space.cells.beams(cell), rss_db) for cell, rss_db in backups_db.items()]

    def pin(self, beam: int | None = None, rx_beam: int | None = None) -> None:
        """Select this beam, or the serving one, and stay on it until `unpin`. A bad id is refused."""
        if (beam := self.beam if beam is None else beam) is None:
            raise InputError("there is no serving beam to pin yet; name one")
        self.link.path.jump(self._space.cell(beam, self.rx_beam if rx_beam is None else rx_beam))
        self.link.state, self.link.pinned, self._has_beam = State.STARTING, True, True
        self.reselect()

    def unpin(self) -> None:
        if self.link.pinned:
            self.link.state, self.link.pinned = State.STARTING, False

    def reselect(self) -> None:
        """Put the radio back on the serving beam, if there is one, after something else has used it."""
        if self._has_beam:
            self._space.select(self.link.path.cell, self.levels.index)

    def snapshot(self) -> dict[str, Any]:
        """Return the serving beam, the pin and what was learned, as plain JSON values."""
        link, lost = self.link, self.link.scanner.lost
        expect_db = link.level_db if self.state is State.DEGRADED else link.expect_db
        saved = Snapshot(
            version=1,
            codebook=self._space.fingerprint,
            beam=self.beam,
            rx_beam=self.rx_beam,
            pinned=link.pinned,
            sigma_db=self.sigma_db,
            expect_db=None if expect_db == UNHEARD else expect_db,
            lost=None if lost is None else KnownPath(*self._space.cells.beams(lost), link.scanner.lost_db),
            backups=self.backups,
            noise_db=None if link.scanner.noise_db == UNHEARD else link.scanner.noise_db,
        )
        return dict(msgspec.to_builtins(saved, enc_hook=lambda number: number.item()))  # numpy's

    def restore(self, snapshot: Mapping[str, Any]) -> bool:
        """Take up a snapshot before the first round, which then checks its beam. Does not touch the radio.

        Return False if it is damaged or does not fit the codebook; the noise level holds for any codebook.
        """
        link, scanner, find = self.link, self.link.scanner, self._space.cell
        try:
            saved = msgspec.convert(snapshot, Snapshot)
            scanner.noise_db = UNHEARD if saved.noise_db is None else saved.noise_db
            if saved.beam is None or saved.codebook != self._space.fingerprint:
                return False
            cell = find(saved.beam, saved.rx_beam)
            backups = {find(b.beam, b.rx_beam): Candidate(b.rss_db, 0, True) for b in saved.backups}
            if saved.lost is not None:
                scanner.lose(find(saved.lost.beam, saved.lost.rx_beam), saved.lost.rss_db)
        except (msgspec.ValidationError, InputError):
            return False
        link.path.jump(cell)
        link.expect_db, scanner.candidates = UNHEARD if saved.expect_db is None else saved.expect_db, backups
        link.state, link.pinned, self._has_beam = State.STARTING, saved.pinned, True
        self.levels.set_sigma(saved.sigma_db if self.sigma_db is None else self.sigma_db)
        return True

    def keep(self) -> Cause | None:
        """Go on from the round's first readings. Return the cause, if the link needs a search."""
        if self._meter_error() and self._has_beam:
            self.link.settle(UNHEARD, "the meter has failed")
        elif self.link.pinned:
            self.link.watch_pinned()
        else:
            return self.link.keep()
        return None

    def take_search(self, cause: Cause, found: Alignment) -> None:
        self._examine(None)
        self.levels.set_sigma(found.sigma_db if self.sigma_db is None else self.sigma_db)
        self.link.take_search(cause, found)
        self.last_alignment, self._has_beam = found, True

    def audit_beam(self, complete: bool) -> Audit | None:
        """Judge the serving beam by a sweep. Noise, or a meter that cannot be believed, gives no verdict."""
        space, link, levels, judged = self._space, self.link, self.levels, self.link.path.cell
        cells = space.serving.tolist()
        if space.has_omni and not complete:
            rows = {space.cells.omni(judged), *levels.ranked(space.views)[:FEWEST_RIVALS]}
            cells = [cell for row in sorted(rows) for cell in space.cells.row(row)]
        ranked, sweep_db = levels.ranked(cells), space.table(levels.levels_db(cells))
        close = [p for p in ranked[:MOST_RIVALS] if levels.chance(p, ranked[0], 0) > AUDIT.risk]
        levels.read_afresh(cells := [*dict.fromkeys([judged, *ranked[:FEWEST_RIVALS], *close])], 2)
        levels.contest(cells, AUDIT, judged)
        best, link.rss_db = levels.ranked(cells)[0], levels.level_db(judged)
        loss_db = min(levels.level_db(best) - link.rss_db, UNHEARD_LOSS_DB)
        miss = max((levels.chance(p, judged, HIT_DB) for p in cells if p != judged), default=0.0)
        if (lag := self._examine(best)) != space.lags[levels.index]:  # it has begun to lag since the search
            space.lags[levels.index] = lag
            return None
        is_link = levels.guard.readings.is_link(best, levels.floor_db)
        heard_db = levels.take_sweep(link_up=is_link)
        if link.pinned:
            link.watch_pinned()
        elif not is_link:
            link.settle(levels.confirmed_db(judged), "nothing better found")
        if not is_link or (self._fault and not self._fault.corrected):
            return None
        if not (hit := loss_db <= HIT_DB) and not link.pinned:
            link.move(best, levels.level_db(best), "corrected by an audit")
        link.scanner.note_sweep(heard_db, max(link.level_db, link.rss_db))
        (beam, rx_beam), (best_beam, best_rx_beam) = space.cells.beams(judged), space.cells.beams(best)
        sure = 1 - miss if hit else miss
        return Audit(hit, loss_db, beam, best_beam, 0, rx_beam, best_rx_beam, sweep_db, sure)

    def report(self, cause: Cause | None, audit: Audit | None) -> Round:
        """End a round. `cause` is that of its search, if it had one."""
        space, link, guard = self._space, self.link, self.levels.guard
        if (up := link.state is not State.NO_LINK) and self._fault and self._fault.kind == "stuck":
            self._fault = None
        fault = self._meter_error() or (self._fault and self._fault.message)
        reason = link.reason if up or (self._fault and self._fault.corrected) else fault or link.reason
        beams, rss_db = space.cells.beams(link.path.cell), math.nan if link.rss_db == UNHEARD else link.rss_db
        report = Round(self.state, *beams, rss_db, up, space.probes, space.round_trips, reason, fault=fault)
        report.alignment, report.cause, report.audit = self.last_alignment if cause else None, cause, audit
        report.move, link.moved = link.moved, None
        probes = [space.cells.beams(cell) for cell in guard.cells]
        report.probed_beams = [beam for beam, _ in probes]
        report.probed_rx_beams = [rx_beam for _, rx_beam in probes if rx_beam is not None]
        report.readings_db = (guard.rss_db + [math.nan] * guard.lag)[guard.lag :]  # each with its own probe
        return report

    def _meter_error(self) -> str | None:
        return self._space.station_errors.get(self._space.names[self.levels.index])

    def _examine(self, best: int | None) -> int:
        """Put all the round's readings before the guard, with its checks of `best`. Return the lag."""
        (guard := self.levels.guard).set_lag(self._space.lags[self.levels.index])
        while best is not None and (checks := guard.checks(best)):
            self._space.measure(checks)
        fault = guard.fault()
        self._fault = None if fault and fault.kind == "changing" else fault  # that is what a tracker is for
        if fault and fault.kind == "stuck":
            self.link.expect_db = UNHEARD  # it may have been learned from that meter
        return guard.lag
