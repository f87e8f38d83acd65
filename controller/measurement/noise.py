"""What repeated readings say of a meter's noise, and of whether the channel holds still."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

_LEAST_SIGMA_DB, _MOST_SIGMA_DB = 0.1, 30.0
# What sigma may be, and how likely each is before any repeat: as factors on a stated one, or else in dB.
_STATED = {1.0: 0.9, 1.5: 0.02, 2.2: 0.025, 3.3: 0.025, 5.0: 0.015, 8.0: 0.01, 14.0: 0.005}
_UNKNOWN = {
    0.1: 2,
    0.2: 3,
    0.33: 4,
    0.5: 6,
    0.75: 4,
    1.1: 4,
    1.5: 4,
    2.0: 6,
    3.0: 2,
    4.5: 1,
    7.0: 1,
    12.0: 0.5,
}
_DRIFTS_DB = {0.0: 0.91, 0.1: 0.03, 0.3: 0.03, 0.9: 0.03}  # the same for a level's change with each probe
SPIKE_DENSITY = 0.02 / 50  # one reading in 50 may be anywhere in 50 dB
_UNDERSTATED = 2.0  # times the stated sigma
_SURE = 0.995


class Noise:
    """A chance for each sigma and each rate of drift, which every repeat updates."""

    def __init__(self, stated_db: float | None) -> None:
        self.stated_db = stated_db
        self.repeats = 0
        self._variances_db2, self._drifts_db2, self._chances, self._traits = _prior(stated_db)
        self._summarise()

    def add(self, change_db: float, earlier: int, age: float, step_db: float) -> None:
        """Take in how a reading differs from the mean of so many earlier ones, which are `age` probes old.

        `step_db` is the meter's resolution.
        """
        variances_db2 = (self._variances_db2 + step_db**2 / 12) * (
            1 + 1 / earlier
        ) + self._drifts_db2 * age**2
        density = np.exp(-0.5 * change_db**2 / variances_db2) / np.sqrt(math.tau * variances_db2)
        chances = self._chances * (density + SPIKE_DENSITY)
        self._chances = chances / chances.sum()
        self.repeats += 1
        self._summarise()

    @property
    def most_sigma_db(self) -> float:
        """A sigma that the real one is very unlikely to pass."""
        return math.sqrt(self._variances_db2[self._chances.cumsum().searchsorted(_SURE)])

    def _summarise(self) -> None:
        log_sigma, log_squared, understated, drifting = self._traits.dot(self._chances).tolist()
        self.sigma_db: float = math.exp(log_sigma)
        self.doubt: float = math.sqrt(max(log_squared - log_sigma**2, 0.0))
        """The standard error of sigma's logarithm."""
        self.understated: float = understated
        """The chance that the real sigma is over twice the stated one."""
        self.drifting: float = drifting
        """The chance that levels change with time."""


@lru_cache(maxsize=64)
def _prior(stated_db: float | None) -> tuple[NDArray[np.float64], ...]:
    unit_db = 1.0 if stated_db is None else min(max(stated_db, _LEAST_SIGMA_DB), _MOST_SIGMA_DB)
    sigmas = _UNKNOWN if stated_db is None else _STATED
    factors, drifts_db = (grid.ravel() for grid in np.meshgrid([*sigmas], [*_DRIFTS_DB], indexing="ij"))
    chances = np.outer([*sigmas.values()], [*_DRIFTS_DB.values()]).ravel()
    logs = np.log(unit_db * factors)
    traits = np.array([logs, logs**2, (factors > _UNDERSTATED) & (stated_db is not None), drifts_db > 0])
    # Drift that is small beside the noise does no harm, and could never be ruled out.
    drifts_db = drifts_db * np.maximum(unit_db * factors, 1.0)
    return (unit_db * factors) ** 2, drifts_db**2, chances / chances.sum(), traits
