"""The `gp` search: probe the cell that is likeliest to beat the best so far, until none is likely to.

The chances come from a mixture of models of the map (`model.py`). Their sum is the chance of a miss, so one
number says when to stop and how sure the answer is.
"""

from __future__ import annotations

import math
from itertools import islice

import numpy as np

from controller.measurement.statistics import HIT_DB
from controller.policies.expectation import SCALLOP_DB, odds_factor
from controller.policies.gp.mixture import MapModel
from controller.policies.gp.model import GeneralModel
from controller.policies.gp.order import OPENING_PROBES, opening, scan
from controller.policies.gp.readings import CellReadings
from controller.policies.gp.risk import accepted_risk, confidence_at
from controller.policies.gp.table import UNRELATED_DB, Floats, Table
from controller.policies.problem import CONFIRMATIONS, FAINT_SIGMAS, Problem

_SWEEP_PARTS = 16  # a sweep for a faint path stops after any of its parts that finds one
_SETTLED_DB = 2.0  # even a repeat settles something
_OWN_WEIGHT = 0.25  # a posterior blunts a sharp peak, so the best cell is ranked by its own readings too
_BARELY_HEARD_DB = 15.0  # a path this near the sensitivity has no sidelobes that can be heard
_DIP_ERRORS = 4.5  # a reading so many standard errors below its prediction may be a downward spike


class GpSearch:
    """Names cells of its table. `confidence()` is the chance that `best()` is within 1 dB of the best."""

    def __init__(self, problem: Problem, table: Table, effort: float) -> None:
        self._problem, self.table, self._effort = problem, table, effort
        self._most_probes = min(table.cells + CONFIRMATIONS, problem.max_probes or math.inf)
        self.readings = CellReadings(problem.sigma_db)
        self.general: GeneralModel | None = None
        self.model: MapModel
        """The general model, or a mixture of it and a site. Both exist once a reading was heard."""
        self._levels_db: Floats = table.barred
        self._own_db = np.full(table.cells, -np.inf, np.float32)
        """What a serving cell's own readings add to its rank; minus infinity until it is heard."""
        self._silent: list[int] = []
        self._unprobed = np.ones(table.cells, np.float32)
        self._ones = self._unprobed.copy()  # a product with them is quicker than a sum
        self._expected: set[int] = set()  # cells whose only reading was no surprise, and so no spike
        self._again: list[int] = []
        self._best = 0
        self._chances: Floats | None = None
        self._swept = self._dip_tested = False
        self._scan = scan(table)

    def ask(self, batch: int) -> list[int]:
        table, readings = self.table, self.readings
        room = table.cells + CONFIRMATIONS - readings.probes
        if self._swept or room <= 0:
            return []
        if batch >= table.beams:
            self._swept = True  # on this link nothing is faster than a sweep
            return self._unprobed_cells(room)
        if len(readings.cells) < OPENING_PROBES:
            cells = opening(table, max(batch, OPENING_PROBES))
            if cells := [cell for cell in cells if cell not in readings.cells]:
                return cells[:room]
        if not self._update():
            return self._unprobed_cells(min(batch, room))
        return self._ask_model(batch)

    def _ask_model(self, batch: int) -> list[int]:
        readings = self.readings
        room = self.table.cells + CONFIRMATIONS - readings.probes
        cells, self._again = self._again or self._lost_cells(batch), []
        if readings.probes + 1 == self._most_probes and not self._is_heard():
            return [self._best]  # the answer must have been measured
        if not cells:
            cells = self._next(batch)
        if cells and len(cells) < batch:
            cells = self._fill(cells, min(batch, room))
        return cells[:room]

    def tell(self, cell: int, rss_db: float) -> None:
        readings, general = self.readings, self.general
        beam = readings.add(cell, rss_db)
        self._chances = None
        self._unprobed[cell] = 0
        serves = beam.count and self.table.serves[cell]
        self._own_db[cell] = _OWN_WEIGHT * (beam.level_db - readings.reference_db) if serves else -np.inf
        if beam.silences:
            self._silent = [other for other in self._silent if other != cell] + [cell] * (not beam.count)
        if beam.disputed:
            self._again.append(cell)
        elif general is not None and len(beam.readings_db) + beam.silences == 1 and beam.count:
            level_db = rss_db - readings.reference_db
            error_db = level_db - self._levels_db.item(cell)
            if error_db < readings.tolerance_db:
                self._expected.add(cell)
            elif general.posterior.simplified and level_db > self._levels_db.item(self._best):
                readings.fresh = None  # what was dropped may matter again
            if error_db < -readings.tolerance_db and self._is_dip(general, cell, error_db):
                self._again.append(cell)
                self._dip_tested = True

    def best(self) -> int:
        self._update()
        return self._best

    def confidence(self) -> float:
        if not self._update() or not self._is_heard():
            return 0.0
        assert self._chances is not None
        return confidence_at(self._risk(self._chances))

    def accepted_risk(self) -> float:
        return accepted_risk(self.table, self.readings, self._best_db()) / self._effort

    def _update(self) -> bool:
        """Bring the models, the best cell and the chances up to date; return whether anything was heard."""
        readings = self.readings
        if self._chances is not None:
            return True
        if math.isnan(readings.reference_db):
            return False
        if readings.fresh is None:
            self._rebuild()
        else:
            for observation in readings.fresh:
                self.model.observe(*observation)
        readings.fresh = []
        self._levels_db = self.model.predict()
        self._rank()
        self._chances = self._chances_of(self.model)
        return True

    def _rank(self) -> None:
        self._best = int((self._levels_db + self._own_db).argmax())
        if not self._is_heard():
            guesses_db = self._levels_db + self.table.barred
            guesses_db[self._silent] -= UNRELATED_DB
            self._best = int(guesses_db.argmax())
        elif len(self.readings.cells) == self.table.cells and self._is_faint():
            self._best = int(self._own_db.argmax())  # no map shows, so each cell has only its own readings

    def _model_around(self, general: GeneralModel) -> MapModel:
        return general

    def _rebuild(self) -> None:
        table, readings = self.table, self.readings
        if self.general is not None:
            del self.general.posterior  # two at once would double the memory
        self.general = general = GeneralModel(table, readings.sigma_db)
        self.model = self._model_around(general)
        observations, capacity = readings.observations(), general.posterior.capacity
        if len(observations) > capacity:
            general.posterior.capacity //= 2  # the strongest are taken exactly, with room left for more
        for observation in observations:
            self.model.observe(*observation)
        general.posterior.capacity = capacity

    def _next(self, batch: int) -> list[int]:
        """Return what to probe next, or nothing if the search is done."""
        readings, best, chances = self.readings, self._best, self._chances
        assert chances is not None and self.general is not None
        if readings.needs_sigma() and self._is_heard():
            return [best]
        if self._risk(chances) > self.accepted_risk():
            posterior = self.general.posterior
            if posterior.exact_readings >= posterior.capacity and self._is_heard() and self._is_faint():
                return self._unprobed_cells(max(self.table.shape)) or [self._choose(chances)]
            return [self._choose(chances)]
        beam = readings.cells.get(best)
        if beam is None or not beam.count:
            return [best] if beam is None else self._unprobed_cells(batch)
        if beam.count == 1 and (best not in self._expected or readings.spiky or len(beam.readings_db) > 1):
            return [best]
        if self._is_faint():
            return self._unprobed_cells(max(batch, self.table.cells // _SWEEP_PARTS))
        return self._doubted_neighbours() or readings.lone_dip()

    def _risk(self, chances: Floats) -> float:
        """Return the chance of a miss, given also the level that was expected."""
        risk, expect_db = min(float(chances.dot(self._ones)), 1.0), self._problem.expect_db
        if expect_db is None or self.general is None or not self._is_heard():
            return risk
        error_db = math.sqrt(self.general.posterior.variances_db2.item(self._best))
        axes = sum(size > 1 for size in self.table.rows.shape + self.table.columns.shape)
        odds = risk * odds_factor(
            expect_db - self._best_db(), error_db, SCALLOP_DB * axes, self.readings.sigma_db
        )
        return odds / (odds + 1 - risk + 1e-12)

    def _choose(self, chances: Floats, unprobed: Floats | None = None) -> int:
        """Return the cell whose reading would settle most of the chance of a miss."""
        general = self.general
        assert general is not None
        unprobed = self._unprobed if unprobed is None else unprobed
        doubts_db = general.errors_db + _SETTLED_DB  # a probe says more where less is known
        cell = int((chances * doubts_db).argmax())
        if unprobed.item(cell):
            if self.table.shape[0] == 1:  # on a line the reach saves too few probes for its time
                return cell
            return int((self.table.within_reach(chances * unprobed) * doubts_db * unprobed).argmax())
        variances_db2 = general.posterior.variances_db2
        return cell if variances_db2[cell] >= variances_db2[self._best] else self._best

    def _fill(self, cells: list[int], size: int) -> list[int]:
        """Complete a batch: imagine that each cell in it reads as expected, and choose the next."""
        model, unprobed = self.model.fork(), self._unprobed.copy()
        levels_db, imagined = self._levels_db, 0
        if self._best not in cells and len(cells) + 2 < size:
            cells.append(self._best)  # a repeat now may save a round trip to confirm it
        while len(cells) < size:
            for cell in cells[imagined:]:
                unprobed[cell] = 0
                model.observe(cell, levels_db.item(cell), self.readings.sigma_db**2)
            imagined = len(cells)
            model.predict()
            cells.append(self._choose(self._chances_of(model), unprobed))
        return cells

    def _unprobed_cells(self, most: int) -> list[int]:
        return list(islice((cell for cell in self._scan if cell not in self.readings.cells), most))

    def _lost_cells(self, most: int) -> list[int]:
        """Return silent cells that deserve another try."""
        if not self._silent:
            return []
        readings = self.readings
        middle_db = (self._levels_db.item(self._best) + readings.lowest_db - readings.reference_db) / 2
        beside_db = self.table.about(self._best)[1][0]
        return [
            cell
            for cell in self._silent
            if readings.may_be_lost(
                readings.cells[cell], self._levels_db.item(cell) > middle_db or beside_db.item(cell) < HIT_DB
            )
        ][:most]

    def _chances_of(self, model: MapModel) -> Floats:
        chances = model.chances(self._best)
        if self._silent:
            chances[self._silent] = 0  # `_lost_cells` looks after them
        return chances

    def _is_heard(self) -> bool:
        return self._own_db.item(self._best) > -math.inf

    def _best_db(self) -> float:
        return self._levels_db.item(self._best) + self.readings.reference_db

    def _is_dip(self, general: GeneralModel, cell: int, error_db: float) -> bool:
        """Whether a low reading may be a spike. Once one has proved a true null, the rest count as nulls."""
        if self._dip_tested and not self.readings.spiky:
            return False
        spread_db2 = general.posterior.variances_db2.item(cell) + self.readings.sigma_db**2
        return error_db**2 > _DIP_ERRORS**2 * spread_db2

    def _is_faint(self) -> bool:
        """Whether the best so far could be the floor, so that no reading says where a path is not."""
        readings, floor_db = self.readings, self._problem.floor_db
        best_db = readings.cells[self._best].level_db
        if floor_db is not None and best_db < floor_db + FAINT_SIGMAS * readings.sigma_db:
            return True
        if 2 * len(self._silent) > len(readings.cells):
            return best_db - readings.lowest_db < _BARELY_HEARD_DB
        return best_db - readings.lowest_db < max(2 * HIT_DB, FAINT_SIGMAS * readings.sigma_db)

    def _doubted_neighbours(self) -> list[int]:
        """Return the best cell's neighbours whose one reading may have been a downward spike.

        Until the meter has shown a spike, only a reading far below the cells on both its sides is doubted.
        """
        readings, levels_db, best, doubted = self.readings, self._levels_db, self._best, []
        for cell in np.flatnonzero(self.table.about(best)[1][0] < HIT_DB).tolist():
            beam = readings.cells.get(cell)
            if beam is not None and len(beam.readings_db) == 1 and not beam.silences:
                rim_db = levels_db.item(best if readings.spiky else (2 * cell - best) % self.table.cells)
                if beam.level_db - readings.reference_db < rim_db - readings.tolerance_db:
                    doubted.append(cell)
        return doubted
