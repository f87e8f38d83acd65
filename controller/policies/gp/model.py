"""From readings to the chance that each cell is the best one, and better than the best so far by over 1 dB.

A map of RSS in dB is not Gaussian: a path can be a needle between two low readings, and a flat floor hides
less than its variance suggests. So the chance is not read off the Gaussian posterior. Its log odds are a
piecewise linear function of the posterior and of the sidelobe bound, fitted on searches whose truth is known.
"""

from __future__ import annotations

import copy
import math

import numpy as np

from controller.measurement.statistics import HIT_DB, NEPERS_PER_DB, miss_chance
from controller.policies.gp.posterior import Posterior
from controller.policies.gp.table import UNRELATED_DB, Floats, Table

CELL_FEATURES = (
    "gap",  # the expected level, less that which beats the best so far
    "log_error",  # of that gap
    "z",  # the gap over its error, compressed
    "bound",  # the most that a lone path here could give without its sidelobes passing some reading
    "lower_bound",  # the same from the row alone and the column alone (on a line, from each side): the lower
    "higher_bound",
    "fall",  # of the sidelobes between here and the best so far
    "wrapped_fall",
    "probed",
    "edge",
    "row_room",  # the power that the row's omni cell shows, less that of its probed cells
    "column_room",
)
MAP_FEATURES = (
    *("contrast", "mean_gap", "log_beams", "log_readings", "log_sigma", "log_size", "log_width"),
    *("log_roughness", "log_power", "log_best_variance", "room", "one"),
)
_SILENT_BOUND_DB = 25.0  # a bound this far above the best so far is as good as none
_MOST_LOG_ODDS = 20.0  # keeps the sum of the odds finite in float32
_NOISE_MARGIN = 3.0  # for a sigma that is a fifth larger than was said, at the chances that end a search
_LOGISTIC_SLOPE = 1.7  # at which a logistic curve is within 0.01 of the normal distribution
_NO_ODDS = 1e-6
_MOST_EXPONENT = 60.0
_MOST_ROOM_DB = 15.0
_LEAST_ROOM_SHARE = 0.1  # of an omni reading's power: its noise, at a sigma of 0.5 dB


class GeneralModel:
    """The `MapModel` that knows only the table's geometry."""

    def __init__(self, table: Table, sigma_db: float) -> None:
        self._table = table
        self.posterior = Posterior(table)
        self.log_evidence = 0.0
        self.features = np.zeros((len(CELL_FEATURES) + 1, table.cells), np.float32)
        self.features[9], self.features[-1] = table.edge, 1
        self._rows = list(self.features)
        self.map_features: list[float] = []
        self.errors_db: Floats = self.features[-1]
        """The standard error of each cell's gap to the best so far, as of the last `chances`."""
        weights = table.fitted.weights
        self._cell_weights = weights[:, : len(self.features)].copy()  # the last column is set at each use
        self._map_weights = weights[:, len(CELL_FEATURES) :].copy()
        self._hinges = np.zeros((len(weights), table.cells), np.float32)
        self._hinges[0] = -np.inf
        self._bounds_db = np.full((3, table.cells), UNRELATED_DB, np.float32)
        self._line_powers = np.zeros(sum(table.shape))  # of the probed cells in each row, then each column
        self._log_sigma = math.log(sigma_db)
        self._best = -1
        self._readings = 0
        self._lowest_db = math.inf
        self._power = 0.0

    def observe(self, cell: int, level_db: float, noise_db2: float) -> None:
        covariances, falls_db = self._table.about(cell)
        self.posterior.observe(cell, covariances, level_db, noise_db2)
        np.minimum(self._bounds_db, falls_db[:3] + (level_db + math.sqrt(noise_db2)), out=self._bounds_db)
        self._readings += 1
        self._lowest_db = min(self._lowest_db, level_db)
        probed = self._rows[8]
        if not probed.item(cell):
            probed[cell] = 1
            self._add_power(cell, _power_of(level_db))

    def _add_power(self, cell: int, power: float) -> None:
        table = self._table
        if table.serves.item(cell):
            self._power += power
            if table.cells > table.beams:
                self._line_powers[table.lines[:, cell]] += power

    def predict(self) -> Floats:
        self.posterior.drop_idle_kernels()
        self.posterior.blend()
        self.log_evidence = self.posterior.log_evidence
        return self.posterior.levels_db

    def chances(self, best: int) -> Floats:
        table = self._table
        self._describe(best)
        self._cell_weights[:, -1] = self._map_weights.dot(np.array(self.map_features, np.float32))
        terms = self._cell_weights.dot(self.features)
        log_odds = table.fitted.signs.dot(np.maximum(terms, self._hinges, out=terms))
        if table.cells > table.beams:
            log_odds += table.barred
        odds: Floats = np.exp(np.minimum(log_odds, _MOST_LOG_ODDS, out=log_odds), out=log_odds)
        if table.unordered:
            self._suspect_unprobed_beams(odds)
        odds[best] = 0
        self._cap_probed_cells(odds)
        odds /= 1 + float(odds.dot(self._rows[-1]))
        return odds

    def fork(self) -> GeneralModel:
        fork = copy.copy(self)
        fork.posterior = self.posterior.fork()
        fork.features, fork._bounds_db = self.features.copy(), self._bounds_db.copy()
        fork._line_powers = self._line_powers.copy()
        fork._rows = list(fork.features)
        return fork

    def _describe(self, best: int) -> None:
        """Fill in the features, in the order of their names."""
        table, posterior = self._table, self.posterior
        gap, log_error, z, bound, lower_bound, higher_bound = self._rows[:6]
        best_db, best_db2 = posterior.levels_db.item(best), posterior.variances_db2.item(best) + 1e-3
        np.subtract(posterior.levels_db, best_db + HIT_DB, gap)
        self.errors_db = error_db = np.sqrt(posterior.variances_db2 + best_db2)
        np.log(error_db, log_error)
        np.arcsinh(gap / error_db, z)
        bounds_db = np.minimum(self._bounds_db - best_db, _SILENT_BOUND_DB)
        bound[:], by_row, by_column = bounds_db[0], bounds_db[1], bounds_db[2]
        np.minimum(by_row, by_column, out=lower_bound)
        np.maximum(by_row, by_column, out=higher_bound)
        if best != self._best:
            self._best = best
            self.features[6:8] = table.about(best)[1][::3]
        self.map_features = [
            best_db - self._lowest_db,
            float(gap.dot(self._rows[-1])) / table.cells,
            math.log(table.beams),
            math.log(self._readings),
            self._log_sigma,
            *posterior.log_traits(),
            math.log(self._power + 1e-30) - 2 * NEPERS_PER_DB * best_db,
            math.log(best_db2),
            self._describe_room(best_db) if table.cells > table.beams else 0.0,
            1.0,
        ]

    def _describe_room(self, best_db: float) -> float:
        """Fill in the rooms, in dB above the best so far, and return the most power that any line holds.

        The beams of an array share out what its one element hears, so an omni cell is the mean of its line.
        """
        table = self._table
        lines_db = self.posterior.levels_db.take(table.omni_cells) + (table.omni_gains_db - best_db)
        lines_db = np.minimum(np.maximum(lines_db, -_MOST_ROOM_DB), 2 * _MOST_ROOM_DB)
        lines = np.exp(2 * NEPERS_PER_DB * lines_db)
        left = np.maximum(lines - self._line_powers / _power_of(best_db), _LEAST_ROOM_SHARE * lines)
        self.features[10:12] = np.minimum(10 * np.log10(left), _MOST_ROOM_DB).take(table.lines)
        return min(float(lines_db[table.omni_gains_db < UNRELATED_DB].max()), _MOST_ROOM_DB)

    def _cap_probed_cells(self, odds: Floats) -> None:
        """A probed cell can win only by noise, which is Gaussian. Cap the highest odds that say otherwise."""
        gap, log_error, probed = self._rows[0], self._rows[1], self._rows[8]
        while probed.item(cell := int(odds.argmax())):
            cap = _NOISE_MARGIN * miss_chance(-gap.item(cell), math.exp(log_error.item(cell)), 0.0)
            if odds.item(cell) <= 1.01 * cap + _NO_ODDS:
                return
            odds[cell] = cap

    def _suspect_unprobed_beams(self, odds: Floats) -> None:
        """Beams in no order say nothing of each other, so each may be the best until it has been probed.

        After that it can win by noise alone. Few such maps were fitted, so those odds are the Gaussian's.
        """
        table = self._table
        by_noise = np.exp(_LOGISTIC_SLOPE * np.clip(self._rows[0] / self.errors_db, -40, 0))
        np.maximum(odds, by_noise * self._rows[8] * table.serves, out=odds)
        probed, grid = self._rows[8].reshape(table.shape), odds.reshape(table.shape)
        for axis, side in (1, table.rows), (0, table.columns):
            if side.layout == "unordered":
                unseen = ~probed.any(axis, keepdims=True) & table.serves.reshape(table.shape)
                grid += unseen / np.float32(table.shape[axis])


def _power_of(level_db: float) -> float:
    return math.exp(min(max(2 * NEPERS_PER_DB * level_db, -_MOST_EXPONENT), _MOST_EXPONENT))
