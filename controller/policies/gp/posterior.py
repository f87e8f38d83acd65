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
_NO_WEIGHT = 1e-5


class Posterior:
    """Levels are in dB above the first reading. `blend` brings the public fields up to date."""

    def __init__(self, table: Table) -> None:
        self._table = table
        kernels, cells = table.kernels, table.cells
        most = int(_MOST_FACTOR_BYTES / (4 * kernels * cells))
        self.capacity = min(2 * cells + 8, _MOST_EXACT_READINGS, most)
        """So many readings inform all cells. A later one informs only its own."""
        self.simplified = False
        """Whether kernels were dropped or the capacity was passed."""
        self.exact_readings = 0
        self._kept: slice | np.ndarray = slice(None)
        # The extra last column treats the reading as one more cell. The same update then gives its
        # standardised error in `_factors`, and minus the sum of those errors' squares in `_variances`.
        self._factors = np.empty((kernels, self.capacity, cells + 1), np.float32)
        self._means = np.zeros((kernels, cells + 1), np.float32)
        self._variances = np.zeros((kernels, cells + 1), np.float32)
        self._variances[:, :-1] = table.variances_db2
        self._log_spreads = np.zeros((kernels, 1), np.float32)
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
        earlier = self._factors[:, :count]
        shared = covariances[self._kept] - (earlier[:, None, :, cell] @ earlier)[:, 0]
        shared[:, -1] += level_db
        # Rounding can leave a variance just below zero.
        spread = np.sqrt(np.abs(shared[:, cell, None]) + noise_db2)
        factor = np.divide(shared, spread, out=self._factors[:, count])
        self._means += factor * factor[:, -1:]
        self._variances -= factor * factor
        self._log_spreads += np.log(spread)
        self.exact_readings += 1

    def blend(self) -> None:
        # On so few numbers, plain Python is quicker than numpy.
        fits, spreads = self._variances[:, -1].tolist(), self._log_spreads.tolist()
        evidence = [fit / 2 - spread for fit, (spread,) in zip(fits, spreads, strict=True)]
        most = max(evidence)
        shares = [math.exp(value - most) for value in evidence]
        total = sum(shares)
        self.log_evidence = most + math.log(total / self._table.kernels)
        self.weights = weights = np.array([share / total for share in shares], np.float32)
        self.levels_db = weights.dot(self._means)[:-1]
        self.variances_db2 = np.abs(weights.dot(self._variances)[:-1])

    def log_traits(self) -> list[float]:
        """Return the logarithms of the map's likely contrast, lobe width and roughness."""
        traits: list[float] = self.weights.dot(self._log_traits).tolist()
        return traits

    def drop_idle_kernels(self) -> None:
        count = self.exact_readings
        if count < max(self._readings, 2 * _DROP_EVERY) + _DROP_EVERY or self._table.cells < _DROP_FROM_CELLS:
            return
        self._readings = count
        keep = np.flatnonzero(self.weights > _NO_WEIGHT)
        if len(keep) == len(self.weights):
            return
        for new, old in enumerate(keep):  # in place, since a copy would double the memory
            self._factors[new, :count] = self._factors[old, :count]
        self._factors = self._factors[: len(keep)]
        self._kept = np.arange(self._table.kernels)[self._kept][keep]
        self._means, self._variances, self.weights = (
            self._means[keep],
            self._variances[keep],
            self.weights[keep],
        )
        self._log_spreads, self._log_traits = self._log_spreads[keep], self._log_traits[keep]
        self.simplified = True

    def fork(self) -> Posterior:
        """Return a copy for imagined readings, which is valid until this one takes a reading."""
        fork = copy.copy(self)
        fork._means, fork._variances = self._means.copy(), self._variances.copy()
        fork._log_spreads = self._log_spreads.copy()
        fork._readings = self.capacity  # it shares the factors, so it must not drop any
        return fork
