"""The posterior over one path's direction and scene, given the readings and the paths found before it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.policies.bayes.cells import Singles
from controller.policies.bayes.gains import CLUTTER_RANGE_DB, LEVELS_DB, Gains
from controller.policies.bayes.power_hypotheses import PowerHypotheses
from controller.policies.tally import Readings

Indices = NDArray[np.intp]

DB = 10 / math.log(10)
RIPPLE_DB = 0.5
"""Beams differ by this much in ways that no pattern tells, which a quiet radio shows and noise hides."""
# A beam is lost when it falls short of the best by a share of the contrast, within these bounds.
_LOST_SHARE, _LEAST_LOST_DB, _LOST_DB = 0.3, 1.0, 3.5
_LOST_PROBES = 0.15
_FARTHEST_DB = 100.0
_SCENE_RANGE_DB = 30.0  # unknown paths are taken to be as weak as if the path were this near the reference
_CLUTTER_STEPS = CLUTTER_RANGE_DB[1] - CLUTTER_RANGE_DB[0] + 1
_CLUTTER_READ_DB = (CLUTTER_RANGE_DB[0] + _SCENE_RANGE_DB + 1, CLUTTER_RANGE_DB[1] - _SCENE_RANGE_DB - 1)
# numpy takes a constant in half the time if it is an array already.
_DB, _SEVEN, _LEAST_MASS = (np.array(value, np.float32) for value in (DB, 7, 1e-20))
_WILD_DENSITY = np.array(1e-4, np.float32)  # per dB, of a reading that nothing explains
_SCENE_RANGE = [np.array(10 ** (sign * _SCENE_RANGE_DB / 10), np.float32) for sign in (-1, 1)]
_LOST_RANGE = [np.array(10 ** (level_db / 10), np.float32) for level_db in (_LEAST_LOST_DB, _LOST_DB)]
_AT_ONCE = 4  # so many likelihoods can be multiplied without an underflow
_PRUNE_ABOVE = 20_000
_UNLIKELY = 1e-4
_LEVEL_POWERS = 10 ** (LEVELS_DB[:, None] / 10)


class Background(NamedTuple):
    """What the paths found so far put into each beam."""

    table: Singles
    """A column a beam: the power with the floor, its error in dB times that power, and its interference."""
    strongest: float


class Posterior:
    """`mass` (cells x scenes) is proportional to the posterior, and `total` is its sum."""

    def __init__(
        self,
        gains: Gains,
        tally: Readings,
        reference_db: float,
        hypotheses: PowerHypotheses,
        background: Background | None = None,
    ) -> None:
        self.reference_db = reference_db
        self._gains = gains
        self._tally = tally
        self._background = background
        self.strongest_known = 0.0 if background is None else background.strongest
        self._likelihoods: dict[int, Singles] = {}
        self._set_hypotheses(hypotheses)
        self.mass: Singles = gains.prior_mass(hypotheses.prior)
        self._log_scale = 0.0
        self.by_cell: Singles = gains.prior
        self.total = 1.0
        self.update(list(tally.counts))

    def _set_hypotheses(self, hypotheses: PowerHypotheses) -> None:
        gains, background = self._gains, self._background
        self.hypotheses = hypotheses
        self._ones = gains.scene_ones[: len(hypotheses.path)]
        self._lost: Singles | None = None
        self._signal = gains.class_power.dot(hypotheses.path[None])
        self._error = gains.class_error.dot(hypotheses.path[None])
        if background is None:
            power = self._signal + hypotheses.floor
            self._mean_db = _DB * np.log(power)
            self._variance = np.square((self._error + hypotheses.floor * hypotheses.floor_error_db) / power)
        strongest = np.maximum(hypotheses.path, max(self.strongest_known, _SCENE_RANGE[0].item()))
        self._strongest_db = _DB * np.log(np.minimum(strongest, _SCENE_RANGE[1]))

    def update(self, beams: list[int]) -> None:
        """Take in the newest readings of these beams.

        A beam's pattern has the same error every time, so its mean reading replaces the earlier one.
        """
        gains, mass = self._gains, self.mass
        tables = self._likelihood(beams)
        classes = gains.classes.take(beams, 0).astype(np.intp)
        for index, beam in enumerate(beams):
            table = tables[index]
            earlier = self._likelihoods.get(beam)
            self._likelihoods[beam] = table
            if earlier is not None:
                table = table / earlier
            if index % _AT_ONCE == 0:
                table = table / self.total
                self._log_scale += math.log(self.total)
            mass *= table.take(classes[index], 0)
            if (index + 1) % _AT_ONCE == 0 or index + 1 == len(beams):
                # No direction is ever ruled out, so the search can back up; and denormal numbers are slow.
                mass += _LEAST_MASS
                self.by_cell = mass.dot(self._ones)
                self.total = self.sum(self.by_cell)
        if self._background is None and mass.size > _PRUNE_ABOVE:
            self._drop_unlikely_scenes()

    def sum(self, by_cell: Singles) -> float:
        return float(by_cell.dot(self._gains.ones))

    def _drop_unlikely_scenes(self) -> None:
        kept = (self._gains.ones.dot(self.mass) / self.total + self.odds_of_no_fit() > _UNLIKELY).nonzero()[0]
        if len(kept) < 0.6 * len(self._ones):
            self._set_hypotheses(self.hypotheses.only(kept))
            self.mass = self.mass.take(kept, axis=1)
            self._likelihoods = {beam: table.take(kept, axis=1) for beam, table in self._likelihoods.items()}
            self.by_cell = self.mass.dot(self._ones)

    def _likelihood(self, beams: list[int]) -> Singles:
        """Return the density of each beam's mean reading (beams x classes x scenes).

        A reading is the larger of two levels: the predicted one, with heavy-tailed errors, and that of
        paths that are not known yet.
        """
        tally = self._tally
        means_db, noise = tally.means_db, tally.sigma_db**2
        ripple = max(0.0, RIPPLE_DB**2 - noise)
        silent_db = tally.lowest_db if means_db else self.reference_db
        low_db, high_db = _CLUTTER_READ_DB
        numbers: list[float] = []
        for beam in beams:
            level_db = near_db = means_db.get(beam, silent_db) - self.reference_db
            if not low_db < level_db < high_db:
                level_db = min(max(level_db, -_FARTHEST_DB), _FARTHEST_DB)
                near_db = min(max(level_db, low_db), high_db)
            place = beam * _CLUTTER_STEPS + near_db - CLUTTER_RANGE_DB[0] + 0.5
            numbers += (level_db, noise / tally.counts[beam] + ripple, place)
        columns = np.array(numbers, np.float32).reshape(-1, 3, 1, 1)
        clutter = self._gains.clutter.take((columns[:, 2] - self._strongest_db).astype(np.intp), 1)
        mean_db, variance = self._prediction(beams)
        excess_db = columns[:, 0] - mean_db
        variance = variance + columns[:, 1]
        # Student's t with 7 degrees of freedom, whose density needs only squaring.
        tables: Singles = excess_db * excess_db
        tables /= variance
        tables += _SEVEN
        tables *= tables
        tables *= tables
        tables *= np.sqrt(variance, variance)
        np.divide(clutter[0], tables, tables)
        # The smaller of the two is the density above the prediction, and negative below it.
        np.maximum(tables, np.minimum(clutter[1], excess_db, out=variance), out=tables)
        tables += _WILD_DENSITY
        if len(means_db) < len(tally.counts):
            for row, beam in enumerate(beams):
                if beam not in means_db:
                    # Not heard: weaker than anything that was heard, or now and then simply lost.
                    lost = _LOST_PROBES ** min(tally.counts[beam], 2)
                    tables[row] = lost + 1 / (1 + np.exp(np.minimum(-0.6 * (excess_db[row] + 1), 30)))
        return tables

    def _prediction(self, beams: list[int]) -> tuple[Singles, Singles]:
        if self._background is None:
            return self._mean_db, self._variance
        known = self._background.table.take(beams, 1)[:, :, None, None]
        power = self._signal + known[0]
        variance = self._error + known[1]
        variance *= variance
        variance += self._signal * known[2]
        variance /= power * power
        np.log(power, power)
        power *= _DB
        return power, variance

    def odds_of_no_fit(self) -> Singles:
        """Return, scene by scene, the odds that the patterns have nothing to do with the beams."""
        unfit = self._gains.class_shares @ np.array(list(self._likelihoods.values()))
        log_odds = np.add.reduce(np.log(unfit)) - (self._log_scale + math.log(self.total))
        odds: Singles = np.exp(np.minimum(log_odds, 50)) * self.hypotheses.prior
        return odds

    def leader(self, by_cell: Singles) -> int:
        """Return the serving beam that is most likely to be the best for this path."""
        return int(np.bincount(self._gains.best_beam, by_cell).argmax())

    def lost_on(self, beam: int) -> Singles:
        """Return a mask of the cells and scenes in which this beam is far from the best."""
        if self._lost is None:
            path, floor = self.hypotheses.path, self.hypotheses.floor
            peak = path + floor
            tolerated = np.minimum(np.maximum((peak / floor) ** _LOST_SHARE, _LOST_RANGE[0]), _LOST_RANGE[1])
            self._lost = (_LEVEL_POWERS < (peak / tolerated - floor) / path).astype(np.float32)  # noqa: SIM300
        mask: Singles = self._lost.take(self._gains.shortfall[beam], axis=0)
        return mask

    def where(self, mask: Singles) -> tuple[Singles, Singles]:
        """Return the mass under a mask, and its sum for each cell."""
        mass = mask * self.mass
        return mass, mass.dot(self._ones)

    def nothing_new(self) -> float:
        """Return the factor by which the readings favour the first scene: no further path that matters."""
        return self.sum(self.mass[:, 0]) / self.hypotheses.prior.item(0) / self.total

    def draw(self, lots: slice, part: tuple[Singles, Singles] | None = None) -> tuple[Indices, Indices]:
        """Return cells and scenes. With a `part` that `where` gave, the first half is drawn from that."""
        if part is None:
            cells = self._draw_cells(self.by_cell, 0, lots)
            chances = self.mass.take(cells, 0)
        else:
            half = slice(lots.start, (lots.start + lots.stop) // 2)
            first, second = self._draw_cells(part[1], 0, half), self._draw_cells(self.by_cell, 1, half)
            cells = np.concatenate((first, second))
            chances = np.concatenate((part[0].take(first, 0), self.mass.take(second, 0)))
        # The largest product with an inverse exponential is an exact draw.
        chances *= self._gains.lots[lots, : len(self._ones)]
        return cells, chances.argmax(1)

    def _draw_cells(self, by_cell: Singles, stream: int, lots: slice) -> Indices:
        running = np.add.accumulate(by_cell)
        return running.searchsorted(self._gains.quantiles[stream, lots] * running[-1, ...])

    def predict(self, cells: Indices, hypotheses: Indices) -> Singles:
        """Return the power in every beam (draws x beams)."""
        power = self._gains.power.take(cells, 0)
        drawn = self.hypotheses.table.take(hypotheses, 1)[:, :, None]
        power *= drawn[0]
        power += drawn[1] if self._background is None else self._background.table[0]
        return power
