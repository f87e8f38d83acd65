"""What repeated readings say of a meter's noise, and of whether the channel holds still."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

_LEAST_SIGMA_DB, _MOST_SIGMA_DB = 0.1, 30.0
# What sigma may be, and how likely each is before any repeat: as factors on a stated one, or else in dB.
_STATED = {1.0: 0.9, 1.5: 0.02, 2.2: 0.025, 3.3: 0.025, 5.0: 0.015, 8.0: 0.01, 14.0: 0.005}
_UNKNOWN = {0.1: 2, 0.2: 3, 0.33: 4, 0.5: 6, 0.75: 4, 1.1: 4, 1.5: 4, 2: 6, 3: 2, 4.5: 1, 7: 1, 12: 0.5}
# When a path moves, a cell's level changes by about one of these with each probe: least at a lobe's peak.
_DRIFTS_DB = np.array([[0.0], [0.1], [0.3], [0.8], [2.0]])
# The chance of that before any repeat. With no stated sigma a change passes for noise, so it is more.
_CHANGING, _CHANGING_IF_UNKNOWN = 0.03, 0.14
SPIKE_DENSITY = 0.02 / 50  # one reading in 50 may be anywhere in 50 dB
_UNDERSTATED = 2.0  # times the stated sigma
_SURE = 0.995


class Noise:
    """A chance for each sigma, on a still and on a changing channel, which every repeat updates."""

    def __init__(self, stated_db: float | None) -> None:
        self.stated_db = stated_db
        self.repeats = 0
        self._variances_db2, self._chances, self._traits = _prior(stated_db)
        self._summarise()

    def add(self, off_mean_db: float, earlier: int, off_latest_db: float, age: int, step_db: float) -> None:
        """Take in how a reading differs from the mean of so many earlier ones, and from the latest of them.

        That one is `age` probes old, and says most of a level that changes. `step_db` is the resolution.
        """
        noise_db2 = self._variances_db2 + step_db**2 / 12
        densities = normal_density(off_latest_db**2, 2 * noise_db2 + (_DRIFTS_DB * age) ** 2)
        densities[0] = normal_density(off_mean_db**2, noise_db2 * (1 + 1 / earlier))
        chances = self._chances * (_MIXTURES.dot(densities).ravel() + SPIKE_DENSITY)
        self._chances = chances / np.add.reduce(chances)
        self.repeats += 1
        self._summarise()

    @property
    def most_sigma_db(self) -> float:
        """A sigma that the real one is very unlikely to pass."""
        by_sigma = np.add.accumulate(np.add.reduce(self._chances.reshape(2, -1)))
        return math.sqrt(self._variances_db2.item(by_sigma.searchsorted(_SURE)))

    def _summarise(self) -> None:
        log_sigma, log_squared, understated, changing = self._traits.dot(self._chances).tolist()
        self.sigma_db: float = math.exp(log_sigma)
        self.doubt: float = math.sqrt(max(log_squared - log_sigma**2, 0.0))
        """The standard error of sigma's logarithm."""
        self.understated: float = understated
        """The chance that the real sigma is over twice the stated one."""
        self.changing: float = changing
        """The chance that levels change with time."""


_MIXTURES = np.array([[1, 0, 0, 0, 0], [0.35, 0.2, 0.2, 0.15, 0.1]])  # of the drifts: still, and changing


def normal_density(
    squares: float | NDArray[np.float64], variances: NDArray[np.float64]
) -> NDArray[np.float64]:
    density: NDArray[np.float64] = np.exp(-0.5 * squares / variances) / np.sqrt(math.tau * variances)
    return density


@lru_cache(maxsize=64)
def _prior(stated_db: float | None) -> tuple[NDArray[np.float64], ...]:
    unit_db = 1.0 if stated_db is None else min(max(stated_db, _LEAST_SIGMA_DB), _MOST_SIGMA_DB)
    sigmas = _UNKNOWN if stated_db is None else _STATED
    changing = _CHANGING_IF_UNKNOWN if stated_db is None else _CHANGING
    chances = np.outer([1 - changing, changing], [*sigmas.values()]).ravel()
    factors = np.tile([*sigmas], 2)
    logs, understated = np.log(unit_db * factors), (factors > _UNDERSTATED) & (stated_db is not None)
    traits = np.array([logs, logs**2, understated, np.repeat([0, 1], len(sigmas))])
    return (unit_db * np.array([*sigmas])) ** 2, chances / chances.sum(), traits
