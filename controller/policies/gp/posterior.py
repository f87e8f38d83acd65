"""What the readings say of the map of RSS: several Gaussian processes, weighted by how well each predicts.

Each reading is one rank-one update of all of them at once, in float32, so no matrix is ever inverted.
"""

from __future__ import annotations

import copy
import math

import numpy as np

from controller.policies.gp.table import Floats, Table

_MOST_FACTOR_BYTES = 60e6
_MOST_EXACT_READINGS = 512  # an update's time grows with them
_DROP_EVERY = 16  # readings; a kernel is dropped only after three such spells
_DROP_FROM_CELLS = 256  # on a smaller table, numpy's overhead outweighs what dropping saves
_FEWEST_KERNELS = 2  # the best so many are kept when all no longer fit in memory
_NO_WEIGHT = 1e-5
_LEAST_NOISE_DB2 = 0.005  # above what rounding can take from a variance


class Posterior:
    """Levels are in dB above the first reading. `blend` brings the public fields up to date."""

    def __init__(self, table: Table) -> None:
        self._table = table
        kernels, cells = table.kernels, table.cells
        rows = int(_MOST_FACTOR_BYTES / (4 * cells))
        self.capacity = min(2 * cells + 8, _MOST_EXACT_READINGS, rows // _FEWEST_KERNELS)
        """So many readings inform all cells. A later one informs only its own."""
        self.simplified = False
        """Whether kernels were dropped or the capacity was passed."""
        self.exact_readings = 0
        self._kept: slice | np.ndarray = slice(None)
        # The extra last column treats the reading as one more cell. The same update then gives its
        # standardised error in `_factors`, and all but a term of twice the log evidence in `_variances`.
        self._factors = np.empty((kernels, min(self.capacity, rows // kernels), cells + 1), np.float32)
        self._means = np.zeros((kernels, cells + 1), np.float32)
        self._variances = np.zeros((kernels, cells + 1), np.float32)
        self._variances[:, :-1] = table.variances_db2
        self._log_traits = table.log_traits
        self._readings = 0
        self.weights: Floats = np.full(kernels, 1 / kernels, np.float32)
        self.levels_db: Floats = self._means[0, :-1]
        self.variances_db2: Floats = self._variances[0, :-1]
        self.log_evidence = 0.0

    def observe(self, cell: int, covariances: Floats, level_db: float, noise_db2: float) -> None:
        """Take a reading of a cell, whose prior covariances are these."""
        count = self.exact_readings
        if count >= self.capacity:
            self.simplified = True
            gain = self._variances[:, cell] / (self._variances[:, cell] + noise_db2)
            self._means[:, cell] += gain * (level_db - self._means[:, cell])
            self._variances[:, cell] *= 1 - gain
            return
        if count == self._factors.shape[1]:
            self.blend()
            self._keep(np.sort(self.weights.argsort()[-_FEWEST_KERNELS:]), self.capacity)
        factors, variances = self._factors, self._variances
        shared = (factors[:, None, :count, cell] @ factors[:, :count])[:, 0]
        np.subtract(covariances[self._kept], shared, shared)
        errors, fits = shared[:, -1], variances[:, -1]
        errors += level_db
        spreads_db2 = shared[:, cell] + max(noise_db2, _LEAST_NOISE_DB2)
        fits -= np.log(spreads_db2)
        shared /= np.sqrt(spreads_db2)[:, None]
        factors[:, count] = shared
        self._means += shared * errors[:, None]
        shared *= shared
        variances -= shared
        self.exact_readings += 1

    def blend(self) -> None:
        # On so few numbers, plain Python is quicker than numpy.
        fits = self._variances[:, -1].tolist()
        most = max(fits)
        shares = [math.exp((fit - most) / 2) for fit in fits]
        total = sum(shares)
        self.log_evidence = most / 2 + math.log(total / self._table.kernels)
        self.weights = weights = np.array([share / total for share in shares], np.float32)
        self.levels_db = weights.dot(self._means)[:-1]
        self.variances_db2 = np.abs(weights.dot(self._variances)[:-1])

    def log_traits(self) -> list[float]:
        """Return the logarithms of the map's likely contrast, lobe width and roughness."""
        traits: list[float] = self.weights.dot(self._log_traits).tolist()
        return traits

    def drop_idle_kernels(self) -> None:
        count = self.exact_readings
        if self._table.cells < _DROP_FROM_CELLS or count < max(self._readings, 2 * _DROP_EVERY) + _DROP_EVERY:
            return
        self._readings = count
        keep = np.flatnonzero(self.weights > _NO_WEIGHT)
        if len(keep) < len(self.weights):
            self._keep(keep, self._factors.shape[1])

    def _keep(self, keep: np.ndarray, readings: int) -> None:
        """Drop all kernels but these, and leave room for so many readings."""
        old, count = self._factors, self.exact_readings
        if readings > old.shape[1]:
            self._factors = np.empty((len(keep), readings, old.shape[2]), np.float32)
        for place, kernel in enumerate(keep):  # in place if it can be, since a copy doubles the memory
            self._factors[place, :count] = old[kernel, :count]
        self._factors = self._factors[: len(keep)]
        self._kept = np.arange(self._table.kernels)[self._kept][keep]
        self._means, self._variances, self.weights = (
            self._means[keep],
            self._variances[keep],
            self.weights[keep],
        )
        self._log_traits = self._log_traits[keep]
        self.simplified = True

    def fork(self) -> Posterior:
        """Return a copy for imagined readings, which is valid until this one takes a reading."""
        fork = copy.copy(self)
        fork._means, fork._variances = self._means.copy(), self._variances.copy()
        fork._readings = self.capacity  # it shares the factors, so it must not drop any
        return fork
