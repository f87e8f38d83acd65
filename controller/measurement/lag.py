"""Whether a meter is late, so that each reading belongs to an earlier probe."""

import math

import numpy as np

from controller.measurement.noise import SPIKE_DENSITY, normal_density

MOST_LAG = 3  # a buffer in the instrument, one in its driver and one in a script between
_HOLD = MOST_LAG + 1  # so many readings of a cell end on its own level, however late the meter
_SIGMAS_DB = np.array([[0.25], [0.5], [1.0], [2.0], [4.0], [8.0]])


def agreement(cells: list[int], rss_db: list[float], lag: int, range_db: float, step_db: float) -> float:
    """Return the log of how much better a meter this late explains a log's repeats than chance does."""
    latest_db: dict[int, float] = {}
    changes_db = []
    for cell, reading_db in zip(cells, rss_db[lag:], strict=False):
        if not math.isnan(reading_db):
            if cell in latest_db:
                changes_db.append(reading_db - latest_db[cell])
            latest_db[cell] = reading_db
    density = normal_density(np.square(changes_db), 2 * _SIGMAS_DB**2 + step_db**2 / 6)
    return float(np.log((density + 2 * SPIKE_DENSITY) * range_db).sum(axis=1).max())


def steps(cells: list[int], rss_db: list[float], lag: int) -> list[int]:
    """Return probes that step from a weak cell to a strong one and back, if the meter is this late."""
    levels_db = {cell: db for cell, db in zip(cells, rss_db[lag:], strict=False) if not math.isnan(db)}
    ranked = sorted(levels_db, key=levels_db.__getitem__) or cells
    weak, strong = ranked[len(ranked) // 4], ranked[-1]
    return [weak] * _HOLD + [strong] * _HOLD + [weak] * _HOLD


def lag_in(steps_db: list[float], least_step_db: float) -> int | None:
    """Return how many readings showed the old cell after both of those steps; None if they do not say."""
    before_db, high_db, after_db = steps_db[_HOLD - 1 :: _HOLD]
    heard_db = [db for db in (before_db, after_db) if not math.isnan(db)]
    low_db = max(heard_db, default=high_db - 2 * least_step_db)
    if not high_db - low_db > least_step_db:
        return None
    high = [db > (high_db + low_db) / 2 for db in steps_db[_HOLD:]]
    lag = high.index(True)
    return lag if high == [False] * lag + [True] * _HOLD + [False] * (_HOLD - lag) else None
