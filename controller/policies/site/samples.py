"""A sample of the maps that today's may be: which cell is safest in them, and which to probe."""

from __future__ import annotations

import numpy as np

from controller.measurement.statistics import HIT_DB
from controller.policies.site.sweeps import Floats, Indices

SAMPLES = 128  # enough to show a chance of a miss of a percent or two
_ROWS = np.arange(SAMPLES)
_QUANTILES = (_ROWS.astype(np.float32) + 0.5) / SAMPLES
_SHUFFLED = np.random.default_rng(0).permutation(SAMPLES)
_BLUR_DB = 0.8 * HIT_DB  # the width of a hit's edge, so that each sample speaks also for the maps close to it
_NO_MISS_DB = 1e-3  # keeps the draw of rivals defined where no sample misses
_PARTING_SIGMAS = 1.7  # one reading halves the overlap of two maps this far apart: exp(-d^2 / 4) = 1/2


def draw(weights: Floats) -> Indices:
    """Return `SAMPLES` indices, each about as often as its weight says."""
    ends = weights.cumsum()
    drawn: Indices = ends.searchsorted(_QUANTILES * ends[-1])
    return drawn


class Samples:
    """Weighted maps, samples x cells."""

    def __init__(self, weights: Floats, maps_db: Floats) -> None:
        self._weights, self._maps_db = weights / np.add.reduce(weights), maps_db
        self.levels_db: Floats = self._weights.dot(maps_db)
        self._peaks = maps_db.argmax(axis=1)
        # How far each cell is into the edge: 0 for a clear hit, and `_BLUR_DB` for a clear miss.
        misses_db = (maps_db[_ROWS, self._peaks] - (HIT_DB - _BLUR_DB / 2))[:, None] - maps_db
        self._misses_db: Floats = misses_db.clip(0, _BLUR_DB, out=misses_db)
        self._mean_misses_db = self._weights.dot(misses_db)

    def safest(self, barred: Floats) -> int:
        """Return the cell that is likeliest to hit, of those where `barred` is 0 and not minus infinity."""
        return int((barred - self._mean_misses_db).argmax())

    def risk(self, best: int) -> float:
        """Return the chance that this cell misses."""
        return float(self._mean_misses_db.item(best)) / _BLUR_DB

    def most_telling(self, best: int, read: bool, count: int, noise_db2: float, barred: Floats) -> list[int]:
        """Return the cells whose readings best tell apart maps that call for different answers.

        Each sample gets a rival, one in which `best` misses, and a cell is worth the pairs that it parts
        (after EC2: Golovin, Krause and Ray, 2010). That is often a cell on a flank or a sidelobe.
        """
        rivals = draw((self._misses_db[:, best] + _NO_MISS_DB) * self._weights)[_SHUFFLED]
        worth = self._misses_db[_ROWS, self._peaks[rivals]] * self._weights
        parted = self._maps_db.take(rivals, axis=0)
        parted -= self._maps_db
        parted *= parted
        parted /= parted + _PARTING_SIGMAS**2 * noise_db2
        cells: list[int] = []
        while True:
            scores = worth.dot(parted) + barred
            if not read and best not in cells:
                scores[best] *= 2 - self.risk(best)  # if it is the answer, it must be read anyway
            cells.append(int(scores.argmax()))
            if len(cells) == count:
                return cells
            worth *= 1 - parted[:, cells[-1]]
