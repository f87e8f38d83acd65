"""The posterior over one path's direction and scene, given the readings and the paths found before it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.policies.bayes.gains import CLUTTER_RANGE_DB, LEVELS_DB, Gains, Singles
from controller.policies.bayes.scenes import Scenes
from controller.policies.tally import Tally

Indices = NDArray[np.intp]

DB = 10 / math.log(10)
LOST_DB = 5.0
LOST_SHARE = 0.4
INTERFERENCE = 4.0
WILD_DENSITY = 1e-4
_STUDENT_7 = 0.385 * 7**4
_LEAST_MASS = 1e-20
_LEVEL_POWERS = 10 ** (LEVELS_DB[:, None] / 10)


class Background(NamedTuple):
    """What the paths found so far put into each beam."""

    power: Singles
    error_db: Singles
    strongest: float


class Posterior:
    """`mass` (cells x scenes) is proportional to the posterior, and `total` is its sum.

    `unfit` is the mass, on the same scale, of each scene if the patterns have nothing to do with the beams.
    """

    def __init__(
        self,
        gains: Gains,
        tally: Tally,
        reference_db: float,
        scenes: Scenes,
        background: Background | None = None,
    ) -> None:
        self.reference_db = reference_db
        self.scenes = scenes
        self._gains = gains
        self._tally = tally
        self._background = background
        self._signal = gains.class_power * scenes.path
        self._power = self._signal + scenes.floor
        self._error = self._signal * gains.class_error_db + scenes.floor * scenes.floor_error_db
        self._mean_db = DB * np.log(self._power)
        self._variance = (self._error / self._power) ** 2
        strongest = scenes.path if background is None else np.maximum(scenes.path, background.strongest)
        self._clutter_origin_db = DB * np.log(strongest) + (CLUTTER_RANGE_DB[0] - 0.5)
        peak = scenes.path + scenes.floor
        self.peak_db = DB * np.log(peak)
        # Over a high floor a beam is lost at a smaller shortfall, since no shortfall can be large.
        tolerated = np.clip((peak / scenes.floor) ** LOST_SHARE, 10**0.1, 10 ** (LOST_DB / 10))
        self._lost = (peak > tolerated * (_LEVEL_POWERS * scenes.path + scenes.floor)).astype(np.float32)
        self._ones = np.ones_like(peak)
        self._start(list(tally.counts))

    def _start(self, beams: list[int]) -> None:
        gains = self._gains
        log_mass = np.add.outer(np.log(gains.prior), np.log(self.scenes.prior))
        log_unfit = np.log(self.scenes.prior, dtype=np.float64)
        self._likelihoods: dict[int, Singles] = {}
        if beams:
            tables = self._likelihood(beams)
            self._likelihoods.update(zip(beams, tables, strict=True))
            log_unfit += np.log(gains.class_shares @ tables).sum(axis=0)
            for beam, table in zip(beams, np.log(tables), strict=True):
                log_mass += table.take(gains.classes[beam], axis=0)
        top = float(log_mass.max())
        log_mass -= top
        self.mass: Singles = np.exp(np.maximum(log_mass, math.log(_LEAST_MASS), out=log_mass), out=log_mass)
        self.unfit = np.exp(np.minimum(log_unfit - top, 100))
        self._sum()

    def update(self, beam: int) -> None:
        """Take in a beam's newest reading. Its pattern's error repeats, so its mean replaces the earlier one."""
        table = self._likelihood([beam])[0]
        earlier = self._likelihoods.get(beam)
        self._likelihoods[beam] = table
        factors, unfit = table / self.total, self._gains.class_shares @ table
        if earlier is not None:
            factors /= earlier
            unfit /= self._gains.class_shares @ earlier
        self.unfit *= unfit / self.total
        self.mass *= factors.take(self._gains.classes[beam], axis=0)
        # No direction is ever ruled out, so the search can back up; and denormal numbers are slow.
        np.maximum(self.mass, _LEAST_MASS, out=self.mass)
        self._sum()

    def _sum(self) -> None:
        self.by_cell: Singles = self.mass @ self._ones
        self.total = float(self.by_cell.sum())

    def _likelihood(self, beams: list[int]) -> Singles:
        """Return the density of each beam's mean reading (beams x classes x scenes).

        It is the larger of two levels: the predicted one, with heavy-tailed errors, and that of unknown paths.
        """
        tally = self._tally
        silent_db = tally.lowest_db if tally.means_db else self.reference_db
        read_db, noise = np.array(
            [
                [[[tally.means_db.get(beam, silent_db) - self.reference_db]] for beam in beams],
                [[[tally.sigma_db**2 / tally.counts[beam]]] for beam in beams],
            ],
            np.float32,
        )
        mean_db, variance = self._prediction(beams)
        excess_db = read_db - mean_db
        variance = variance + noise
        tables: Singles = excess_db * excess_db
        tables /= variance
        tables += 7
        tables *= tables
        tables *= tables
        tables *= np.sqrt(variance)
        places = (read_db - self._clutter_origin_db).astype(np.intp)
        places.clip(0, CLUTTER_RANGE_DB[1] - CLUTTER_RANGE_DB[0], out=places)
        all_below, density = self._gains.clutter[:, np.array(beams)[:, None, None], places]
        np.divide(_STUDENT_7 * all_below, tables, out=tables)
        tables += (excess_db > 0) * density
        tables += WILD_DENSITY
        for row, beam in enumerate(beams):
            if beam not in tally.means_db:
                # Not heard: weaker than anything that was heard, or now and then simply lost.
                tables[row] = 0.01 + 1 / (1 + np.exp(np.minimum(-0.6 * (excess_db[row] + 1), 30)))
        return tables

    def _prediction(self, beams: list[int]) -> tuple[Singles, Singles]:
        if self._background is None:
            return self._mean_db, self._variance
        known = self._background.power[beams, None, None]
        power = self._power + known
        variance = (self._error + known * self._background.error_db[beams, None, None]) ** 2
        variance += self._signal * (INTERFERENCE * known)
        return DB * np.log(power), variance / (power * power)

    def leader(self, by_cell: Singles) -> int:
        """Return the serving beam that is most likely to be the best for this path."""
        return int(np.bincount(self._gains.best_beam, by_cell).argmax())

    def lost_on(self, beam: int) -> Singles:
        """Return a mask of the cells and scenes in which this beam is far from the best."""
        return self._lost.take(self._gains.shortfall[beam], axis=0)

    def where(self, mask: Singles) -> tuple[Singles, Singles]:
        """Return the mass under a mask, and its sum for each cell."""
        mass = mask * self.mass
        return mass, mass @ self._ones

    def draw(self, mass: Singles, by_cell: Singles, stream: int, part: slice) -> tuple[Indices, Indices]:
        """Return cells and scenes drawn in proportion to `mass`, with this part of a stream of quantiles."""
        running = by_cell.cumsum()
        cells = running.searchsorted(self._gains.quantiles[stream, part] * running[-1])
        rows = mass.take(cells, axis=0)
        # The largest product with an inverse exponential is an exact draw.
        rows *= self._gains.lots[part, : len(self._ones)]
        return cells, rows.argmax(axis=1)

    def predict(self, cells: Indices, scenes: Indices) -> Singles:
        """Return the power in every beam (draws x beams)."""
        power = self._gains.power.take(cells, axis=0)
        power *= self.scenes.path[scenes, None]
        power += self.scenes.floor[scenes, None]
        if self._background is not None:
            power += self._background.power
        return power
