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
# A beam is lost when it falls short of the best by a share of the contrast, within these bounds.
_LOST_SHARE, _LEAST_LOST_DB, _LOST_DB = 0.3, 1.0, 3.5
_INTERFERENCE = 4.0  # in dB squared: two paths need not add in power
_WILD_DENSITY = 1e-4  # per dB, of a reading that nothing explains
_FARTHEST_DB = 100.0
_STUDENT_7 = 0.385 * 7**4
_LEAST_MASS = 1e-20
_AT_ONCE = 4  # so many likelihoods can be multiplied without an underflow
_PRUNE_ABOVE = 20_000
_UNLIKELY = 1e-4
_LEVEL_POWERS = 10 ** (LEVELS_DB[:, None] / 10)


def outer(column: Singles, row: Singles) -> Singles:
    """`numpy.outer` as a matrix product, which is several times faster when the rows are short."""
    product: Singles = np.dot(column.reshape(-1, 1), row.reshape(1, -1))
    return product


class Background(NamedTuple):
    """What the paths found so far put into each beam."""

    power: Singles
    error_db: Singles
    strongest: float


class Posterior:
    """`mass` (cells x scenes) is proportional to the posterior, and `total` is its sum."""

    def __init__(
        self,
        gains: Gains,
        tally: Tally,
        reference_db: float,
        scenes: Scenes,
        background: Background | None = None,
    ) -> None:
        self.reference_db = reference_db
        self._gains = gains
        self._tally = tally
        self._background = background
        self.strongest_known = 0.0 if background is None else background.strongest
        self._likelihoods: dict[int, Singles] = {}
        self._set_scenes(scenes)
        self.mass: Singles = outer(gains.prior, scenes.prior)
        # The log of each scene's mass, on the same scale, if the patterns have nothing to do with the beams.
        self._log_unfit = np.log(scenes.prior)
        self.by_cell: Singles = gains.prior
        self.total = 1.0
        self.update(list(tally.counts))

    def _set_scenes(self, scenes: Scenes) -> None:
        gains, background = self._gains, self._background
        self.scenes = scenes
        self._ones = np.ones(len(scenes.path), np.float32)
        self._lost: Singles | None = None
        self._signal = outer(gains.class_power, scenes.path)
        self._power = self._signal + scenes.floor
        self._error = self._signal * gains.class_error_db
        self._error += scenes.floor * scenes.floor_error_db
        strongest = scenes.path
        if background is None:
            self._mean_db = DB * np.log(self._power)
            self._variance = np.square(self._error / self._power)
        else:
            strongest = np.maximum(strongest, self.strongest_known)
            self._known = np.array(background[:2])[:, :, None, None]
            self._under_further_path = background.power + scenes.floor[0]
        self._clutter_origin_db = DB * np.log(strongest) + (CLUTTER_RANGE_DB[0] - 0.5)

    def update(self, beams: list[int]) -> None:
        """Take in the newest readings of these beams.

        A beam's pattern has the same error every time, so its mean reading replaces the earlier one.
        """
        gains = self._gains
        tables = self._likelihood(beams)
        if self._background is None:
            self._log_unfit += np.log(gains.class_shares @ tables).sum(axis=0)
        for count, (beam, table) in enumerate(zip(beams, tables, strict=True), 1):
            earlier = self._likelihoods.get(beam)
            self._likelihoods[beam] = table
            if earlier is not None:
                table = table / earlier
                self._log_unfit -= np.log(gains.class_shares @ earlier)
            if count % _AT_ONCE == 1:
                table = table / self.total
                self._log_unfit -= math.log(self.total)
            self.mass *= table.take(gains.classes[beam], axis=0)
            if count % _AT_ONCE == 0 or count == len(beams):
                # No direction is ever ruled out, so the search can back up; and denormal numbers are slow.
                np.maximum(self.mass, _LEAST_MASS, out=self.mass)
                self.by_cell = self.mass @ self._ones
                self.total = float(self.by_cell.sum())
        if self._background is None and self.mass.size > _PRUNE_ABOVE:
            self._drop_unlikely_scenes()

    def _drop_unlikely_scenes(self) -> None:
        kept = (self._gains.ones @ self.mass / self.total + self.odds_of_no_fit() > _UNLIKELY).nonzero()[0]
        if len(kept) < 0.6 * len(self._ones):
            self._set_scenes(self.scenes.only(kept))
            self.mass, self._log_unfit = self.mass.take(kept, axis=1), self._log_unfit[kept]
            self._likelihoods = {beam: table.take(kept, axis=1) for beam, table in self._likelihoods.items()}
            self.by_cell = self.mass @ self._ones

    def _likelihood(self, beams: list[int]) -> Singles:
        """Return the density of each beam's mean reading (beams x classes x scenes).

        A reading is the larger of two levels: the predicted one, with heavy-tailed errors, and that of
        paths that are not known yet.
        """
        tally = self._tally
        silent_db = tally.lowest_db if tally.means_db else self.reference_db
        levels_db = [tally.means_db.get(beam, silent_db) - self.reference_db for beam in beams]
        read_db, noise = np.array(
            [
                [min(max(level_db, -_FARTHEST_DB), _FARTHEST_DB) for level_db in levels_db],
                [tally.sigma_db**2 / tally.counts[beam] for beam in beams],
            ],
            np.float32,
        )[:, :, None, None]
        last = CLUTTER_RANGE_DB[1] - CLUTTER_RANGE_DB[0]
        places = np.minimum(np.maximum(read_db - self._clutter_origin_db, 0.0), float(last)).astype(np.intp)
        places += np.array([beam * (last + 1) for beam in beams])[:, None, None]
        all_below, density = self._gains.clutter.take(places, axis=1)
        mean_db, variance = self._prediction(beams)
        excess_db = read_db - mean_db
        variance = variance + noise
        # Student's t with 7 degrees of freedom, whose density needs only squaring.
        tables: Singles = excess_db * excess_db
        tables /= variance
        tables += 7
        tables *= tables
        tables *= tables
        tables *= np.sqrt(variance, out=variance)
        np.divide(_STUDENT_7 * all_below, tables, out=tables)
        np.maximum(tables, np.copysign(density, excess_db, out=variance), out=tables)
        tables += _WILD_DENSITY
        for row, beam in enumerate(beams):
            if beam not in tally.means_db:
                # Not heard: weaker than anything that was heard, or now and then simply lost.
                tables[row] = 0.01 + 1 / (1 + np.exp(np.minimum(-0.6 * (excess_db[row] + 1), 30)))
        return tables

    def _prediction(self, beams: list[int]) -> tuple[Singles, Singles]:
        if self._background is None:
            return self._mean_db, self._variance
        known, known_error_db = self._known.take(beams, axis=1)
        power = self._power + known
        variance = (self._error + known * known_error_db) ** 2
        variance += self._signal * (_INTERFERENCE * known)
        return DB * np.log(power), variance / (power * power)

    def odds_of_no_fit(self) -> Singles:
        """Return, scene by scene, the odds that the patterns have nothing to do with the beams."""
        return np.exp(np.minimum(self._log_unfit - math.log(self.total), 50))

    def leader(self, by_cell: Singles) -> int:
        """Return the serving beam that is most likely to be the best for this path."""
        return int(np.bincount(self._gains.best_beam, by_cell).argmax())

    def lost_on(self, beam: int) -> Singles:
        """Return a mask of the cells and scenes in which this beam is far from the best."""
        if self._lost is None:
            path, floor = self.scenes.path, self.scenes.floor
            tolerated = ((path + floor) / floor) ** _LOST_SHARE
            tolerated = np.minimum(np.maximum(tolerated, 10 ** (_LEAST_LOST_DB / 10)), 10 ** (_LOST_DB / 10))
            self._lost = (_LEVEL_POWERS * path < (path + floor) / tolerated - floor).astype(np.float32)
        mask: Singles = self._lost.take(self._gains.shortfall[beam], axis=0)
        return mask

    def where(self, mask: Singles) -> tuple[Singles, Singles]:
        """Return the mass under a mask, and its sum for each cell."""
        mass = mask * self.mass
        return mass, mass @ self._ones

    def nothing_new(self) -> float:
        """Return the factor by which the readings favour the first scene: no further path that matters."""
        return float(self.mass[:, 0].sum() / self.scenes.prior[0]) / self.total

    def draw(self, lots: slice, *parts: tuple[Singles, Singles]) -> tuple[Indices, Indices]:
        """Return cells and scenes: as many from each part that `where` gave as, last, from the whole."""
        count = (lots.stop - lots.start) // (len(parts) + 1)
        cells, rows = [], []
        for stream, (mass, by_cell) in enumerate([*parts, (self.mass, self.by_cell)]):
            running = np.add.accumulate(by_cell)
            quantiles = self._gains.quantiles[stream, lots.start : lots.start + count]
            cells.append(running.searchsorted(quantiles * running[-1]))
            rows.append(mass.take(cells[-1], axis=0))
        # The largest product with an inverse exponential is an exact draw.
        chances = np.concatenate(rows)
        chances *= self._gains.lots[lots, : len(self._ones)]
        return np.concatenate(cells), chances.argmax(axis=1)

    def predict(self, cells: Indices, scenes: Indices) -> Singles:
        """Return the power in every beam (draws x beams)."""
        power = self._gains.power.take(cells, axis=0)
        power *= self.scenes.path[scenes, None]
        power += self.scenes.floor[scenes, None] if self._background is None else self._under_further_path
        return power
