"""`hba-adaptive` on an azimuth-by-elevation grid, of whose beams only the order is known.

A planar array's sidelobes run along the row and the column of its main lobe and fall as 1/distance. So the
nearest readings in a beam's row and column bound what it could give, and the best bound is probed next.
"""

from __future__ import annotations

import math

import numpy as np

from controller.measurement.readings import Readings
from controller.policies.adaptive.doubts import dip_depth_db
from controller.policies.best_beam_test import BestBeamTest, is_expected
from controller.policies.problem import CONFIRMATIONS, Policy, Problem
from drivers.codebook.radiation import Floats

_PERIOD = 8
_PERIOD_WITH_SIDELOBES = 10
_SHEAR = 3
_MARGIN_DB = 15.0
_MARGIN_OF_CONTRAST = 0.6
_SHARP_DROP_DB = 12.0  # from the best beam to its neighbours, where beams barely overlap
_NOISE_REPEATS = 2
_TRIES = 3


class GridSearch:
    """Setting: `effort`, which buys hits with probes (default 1)."""

    def __init__(self, problem: Problem) -> None:
        problem.settings.allow("effort")
        effort = problem.settings.number("effort", 1.0, 0.05, 20)
        self._problem = problem
        self._margin_db = _MARGIN_DB + 3 * math.log(effort)
        self._rows, self._columns = problem.codebook.shape
        self._serving = len(problem.codebook)
        self._tally = Readings(problem.sigma_db)
        # With no model of the lobes, close calls are left to repeats alone, which get more room.
        self._best_beam_test = BestBeamTest(self._tally, self._serving, effort)
        self._knows_noise = problem.sigma_db is not None
        self._started = False
        self._exploring = True

    def ask(self, batch: int) -> list[int]:
        room = self._serving + CONFIRMATIONS - len(self._tally.readings)
        return self._next(batch)[:room] if room > 0 else []

    def tell(self, beam: int, rss_db: float) -> None:
        self._tally.add(beam, rss_db)

    def best(self) -> int:
        return self._best_beam_test.leader()

    def _next(self, batch: int) -> list[int]:
        tally = self._tally
        if not self._started:
            self._started = True
            first = range(self._serving) if batch >= self._serving else self._lattice()
            if beams := [beam for beam in first if beam not in tally.counts]:
                return beams
        if batch >= self._serving and len(tally.counts) == self._serving:
            return []
        if not self._knows_noise and tally.means_db:
            self._knows_noise = True
            return [self.best()] * _NOISE_REPEATS
        if tally.disputed:
            self._exploring = True  # the lead may change hands
            return sorted(tally.disputed)
        if self._exploring and (beams := self._lost() or self._explore(batch) or self._doubted()):
            return beams
        self._exploring = False
        return self._best_beam_test.ask(batch)

    def _lost(self) -> list[int]:
        """Return silent beams to try again, until further tries have shown that silences are real."""
        tally = self._tally
        if len(tally.means_db) in (0, len(tally.counts)) or tally.recovered < -1:
            return []
        silent = [
            beam for beam, count in tally.counts.items() if count < _TRIES and beam not in tally.means_db
        ]
        return silent if tally.recovered > 0 else silent[:1]

    def _doubted(self) -> list[int]:
        """Return the beams whose only reading may have been lost, or a downward spike."""
        tally = self._tally
        means_db = tally.means_db
        around = self._around(tally.strongest(self._serving))
        if tally.any_spike:
            beams = around
        else:
            beams = [beam for beam in around if beam not in means_db]
            # A reading far below the rest is the cheapest way to find out whether this radio has spikes.
            ranked = sorted(means_db, key=means_db.__getitem__)
            if ranked and means_db[ranked[len(ranked) // 4]] - tally.lowest_db > dip_depth_db(tally.sigma_db):
                beams.append(ranked[0])
        return [beam for beam in beams if tally.counts.get(beam, 0) < 2]

    def _lattice(self) -> list[int]:
        """Return beams spread evenly over the grid, with some in every row and column."""
        period = _PERIOD if self._problem.codebook.radiation is None else _PERIOD_WITH_SIDELOBES
        period = min(period, self._rows, self._columns)
        shear = _SHEAR if period % _SHEAR else period - 1
        places = enumerate(divmod(beam, self._columns) for beam in range(self._serving))
        return [beam for beam, (row, column) in places if (column + shear * row) % period == 0]

    def _explore(self, batch: int) -> list[int]:
        """Return the beams around the top that are still unmeasured, then those with the best bounds."""
        tally = self._tally
        best = tally.strongest(self._serving)
        best_db = tally.means_db.get(best, -math.inf)
        # On a broad top, noise decides which beam reads highest.
        top = [beam for beam, level_db in tally.means_db.items() if level_db > best_db - tally.sigma_db]
        beams = [other for beam in (best, *top) for other in self._around(beam) if other not in tally.counts]
        if beams and batch == 1:
            return beams[:1]
        silent_db = tally.lowest_db - 3 if tally.means_db else 0.0
        levels_db = np.full(self._serving, np.nan)
        levels_db[list(tally.counts)] = [tally.means_db.get(beam, silent_db) for beam in tally.counts]
        drops_db = [best_db - levels_db[beam] for beam in self._around(best) if beam in tally.counts]
        sharpness = min(max(sum(drops_db) / len(drops_db) / _SHARP_DROP_DB, 0.2), 1.0) if drops_db else 1.0
        grid_db = levels_db.reshape(self._rows, self._columns)
        bounds_db = ((_row_bounds(grid_db, sharpness) + _row_bounds(grid_db.T, sharpness).T) / 2).ravel()
        usual_db = float(np.sort(levels_db)[len(tally.counts) // 4])
        least_db = self._least_bound_db(best_db, usual_db, sharpness)
        # While nothing stands out there is no telling beams apart, and more at once saves decisions.
        count = max(batch, min(self._rows, self._columns) // 2) if least_db == -math.inf else batch
        ranked = np.argsort(-bounds_db)[:count].tolist()
        beams += [beam for beam in ranked if bounds_db[beam] > least_db]
        return list(dict.fromkeys(beams))[:count]

    def _least_bound_db(self, best_db: float, usual_db: float, sharpness: float) -> float:
        """Return the bound above which a beam is worth measuring."""
        sigma_db, floor_db = self._tally.sigma_db, self._problem.floor_db
        if best_db < max(usual_db, -math.inf if floor_db is None else floor_db) + 4 * sigma_db + 1:
            return -math.inf
        if is_expected(best_db, self._problem.expect_db):
            return best_db
        return (
            best_db - sigma_db - min(sharpness * self._margin_db, _MARGIN_OF_CONTRAST * (best_db - usual_db))
        )

    def _around(self, beam: int) -> list[int]:
        row, column = divmod(beam, self._columns)
        places = ((row, column - 1), (row, column + 1), (row - 1, column), (row + 1, column))
        return [r * self._columns + c for r, c in places if 0 <= r < self._rows and 0 <= c < self._columns]


def _row_bounds(grid_db: Floats, sharpness: float) -> Floats:
    """Return what a peak at each unmeasured place would give, by the nearest readings to either side."""
    left, right = _from_the_left(grid_db, sharpness), _from_the_left(grid_db[:, ::-1], sharpness)[:, ::-1]
    return np.where(np.isnan(grid_db), (np.fmin(left, right) + np.fmax(left, right)) / 2, -np.inf)


def _from_the_left(grid_db: Floats, sharpness: float) -> Floats:
    """Return the nearest reading to the left, raised by its distance; `nan` where there is none."""
    places = np.arange(grid_db.shape[1])
    nearest = np.maximum.accumulate(np.where(np.isnan(grid_db), 0, places), axis=1)
    fall_db = 20 * sharpness * np.log10(np.maximum(places - nearest, 1))
    bounds_db: Floats = grid_db[np.arange(len(grid_db))[:, None], nearest] + fall_db
    return bounds_db


def create(problem: Problem) -> Policy:
    return GridSearch(problem)
