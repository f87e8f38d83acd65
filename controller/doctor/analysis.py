"""What the doctor's readings show. No I/O."""

import math
from dataclasses import dataclass

import numpy as np

from controller.doctor.prober import CYCLES, SETTLED_READINGS, Array, Steps
from controller.measurement.statistics import HIT_DB, measured_sigma_db

# In standard errors: high, since a sound set-up must hardly ever be called faulty, nor a dead one sound.
_SIGNIFICANT = 4.5
_MEDIAN_ERROR = 1.25
"""The standard error of a median over that of a mean."""
_LEAST_CONTRAST_DB = HIT_DB / 2  # with less, every beam is a hit
_LEAST_LAG_ERROR_DB = HIT_DB  # a smaller error cannot turn a hit into a miss
_SILENCE_DB = 10.0  # how far under the weakest reading a silence is put; any clear step would do
_LOBE_DB = 8.0  # below its top, a lobe is well above its sidelobes and most reflections


@dataclass(frozen=True)
class StepResponse:
    strong_db: float
    weak_db: float
    follows: bool
    """Whether the strong beam reads higher than the weak one, beyond noise and after every switch."""
    stale_readings: int
    """How many readings after a switch still lean toward the previous beam."""
    stale_s: float
    """When the first sound reading began."""


NO_RESPONSE = StepResponse(math.nan, math.nan, False, 0, 0.0)


def heard(readings_db: Array) -> Array:
    return readings_db[~np.isnan(readings_db)]


def spread_db(readings_db: Array) -> float:
    """Return the standard deviation of the readings that were heard, without outliers."""
    return measured_sigma_db([readings_db.ravel().tolist()]) or 0.0


def strong_and_weak(sweep_db: Array) -> tuple[int, int]:
    """Return the positions of the strongest beam and of a weak one: one that was heard, if there is any."""
    order = [int(position) for position in np.argsort(-sweep_db)]
    count = len(heard(sweep_db))
    return order[0], order[count - 1 if count > len(order) // 2 + 1 else -1]


def step_response(steps: Steps) -> StepResponse:
    up, down = steps.to_strong_db, steps.to_weak_db
    if not len(heard(up[:, -SETTLED_READINGS:])):
        return NO_RESPONSE
    if np.isnan(down[:, -SETTLED_READINGS:]).mean() > 0.5:
        # Silence is the weak beam's level. Otherwise a missing reading says nothing.
        silence_db = float(heard(np.concatenate([up, down])).min()) - _SILENCE_DB
        lost = np.isnan(up[:, -SETTLED_READINGS:]).mean()
        if lost >= 0.5:
            return NO_RESPONSE
        down = np.nan_to_num(down, nan=silence_db)
        up = up if lost else np.nan_to_num(up, nan=silence_db)
    strong, weak = up[:, -SETTLED_READINGS:], down[:, -SETTLED_READINGS:]
    strong_db, weak_db = _level_db(strong), _level_db(weak)
    error_db = _MEDIAN_ERROR * math.hypot(spread_db(strong), spread_db(weak)) / math.sqrt(strong.size)
    follows = strong_db - weak_db > max(_LEAST_CONTRAST_DB, _SIGNIFICANT * error_db)
    sigma_db = max(measured_sigma_db(legs_db.tolist()) or 0.0 for legs_db in (strong, weak))
    astray_db = max(
        (strong_db - weak_db) / 2, _SIGNIFICANT * _MEDIAN_ERROR * sigma_db / math.sqrt(SETTLED_READINGS)
    )
    follows &= not any(_level_db(leg_db) > astray_db for leg_db in (*(strong_db - strong), *(weak - weak_db)))
    stale = max(_stale(strong_db - up, sigma_db), _stale(down - weak_db, sigma_db)) if follows else 0
    return StepResponse(strong_db, weak_db, follows, stale, float(steps.started_s[stale]) if stale else 0.0)


def _level_db(readings_db: Array) -> float:
    values = heard(readings_db)
    return float(np.median(values)) if len(values) else math.nan


def _stale(shortfall_db: Array, sigma_db: float) -> int:
    """Count the leading readings that fall short of their final level."""
    allowed_db = max(_LEAST_LAG_ERROR_DB, _SIGNIFICANT * _MEDIAN_ERROR * sigma_db / math.sqrt(CYCLES))
    early = shortfall_db.T[:-SETTLED_READINGS]
    for index, cycles_db in enumerate(early):
        if len(heard(cycles_db)) <= CYCLES // 2 or _level_db(cycles_db) <= allowed_db:
            return index
    return len(early)


def neighbour_correlation(sweep_db: Array, columns: int) -> float:
    """Return how RSS correlates between adjacent beams, in rows of `columns` beams; nan if it is constant."""
    rows = np.nan_to_num(sweep_db, nan=float(heard(sweep_db).min())).reshape(-1, columns)
    left, right = rows[:, :-1].ravel(), rows[:, 1:].ravel()
    if len(left) < 2 or not (np.ptp(left) and np.ptp(right)):
        return math.nan
    return float(np.corrcoef(left, right)[0, 1])


def lone_peaks(sweep_db: Array, columns: int) -> int:
    """Count the strong beams that have no strong neighbour. A lobe whose ids are shuffled gives many."""
    least_db = np.nanmax(sweep_db) - min(_LOBE_DB, np.ptp(heard(sweep_db)) / 2)
    strong = np.pad((sweep_db >= least_db).reshape(-1, columns), 1)
    beside = [np.roll(strong, step, axis) for step in (-1, 1) for axis in (0, 1)]
    return int((strong & ~np.any(beside, axis=0)).sum())
