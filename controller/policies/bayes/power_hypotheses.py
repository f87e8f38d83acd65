"""What, beside its direction, is unknown about a path: its power, and the floor under the readings."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from controller.policies.bayes.cells import Singles
from controller.policies.bayes.gains import FURTHER

_RANGE_DB = 30.0
_FLAT_DB = 6.5  # contrasts below this get a larger prior
_NEAR_DB = 5.0  # how far a path may be above a wide beam's estimate of it, noise apart
_STEP_SIGMAS = 0.75
_MOST_SIGMA_DB = 6.0
_CONTRASTS_DB = (1.28, 2.4, 3.5, 4.8, 6.5, 9.0, 13.0, 18.0, 25.0, 40.0)  # peak over floor
_FLOOR_ERROR = 0.25  # in dB for each dB of contrast; less where that is low
_STATED_FLOOR_ERROR_DB = 0.2
_FURTHER_PRIOR = np.array([0.7 / 3] * 3 + [0.3 / 5] * 5, np.float32)
_BESIDE = np.array([FURTHER, FURTHER**0, FURTHER**0, _FURTHER_PRIOR], np.float32)
_STEPS = np.array([0, 1, 2, 3, 4, 5, 6, 7, 8, 9.5, 11, 13, 15.5, 18.5, 22, 26], np.float32)
_NEAR_STEPS = np.array([0, 1.3, 2.5, 3.7, 5, 6.5, 8.5, 11], np.float32)
_WIDTHS, _NEAR_WIDTHS = (np.gradient(steps) / np.gradient(steps).sum() for steps in (_STEPS, _NEAR_STEPS))


class PowerHypotheses:
    """A list of possibilities, one a column of `table`. Powers are relative to the search's reference."""

    def __init__(self, table: Singles) -> None:
        self.table = table
        self.path: Singles = table[0]
        """What a perfectly pointed beam receives from the path."""
        self.floor: Singles = table[1]
        self.floor_error_db: Singles = table[2]
        self.prior: Singles = table[3]

    def only(self, kept: NDArray[np.intp]) -> PowerHypotheses:
        return PowerHypotheses(self.table.take(kept, axis=1))


def over_known_floor(floor_db: float, sigma_db: float, near: bool) -> PowerHypotheses:
    """The path is about as strong as the reference or, in growing steps, stronger; if `near`, not by much."""
    table = _all_powers(round(min(sigma_db, _MOST_SIGMA_DB), 1), near).copy()
    table[1] = 10 ** (min(max(floor_db, -90), 30) / 10)
    return PowerHypotheses(table)


@lru_cache(maxsize=128)
def _all_powers(sigma_db: float, near: bool) -> Singles:
    steps, prior = (_NEAR_STEPS, _NEAR_WIDTHS) if near else (_STEPS, _WIDTHS)
    path_db = -2 * sigma_db - 1 + max(1.0, _STEP_SIGMAS * sigma_db) * steps
    ones = np.ones_like(path_db)
    return np.array([10 ** (path_db / 10), ones, _STATED_FLOOR_ERROR_DB * ones, prior])


def over_unknown_floor(lowest_db: float, sigma_db: float, near: bool) -> PowerHypotheses:
    """The floor is not much above the lowest reading; if `near`, nor is the path above the reference."""
    hypotheses = _all_contrasts(round(min(sigma_db, _MOST_SIGMA_DB), 1))
    kept = (
        10 * np.log10(hypotheses.floor) - hypotheses.floor_error_db / 2
        < max(lowest_db, -35) + 2 * sigma_db + 2
    )
    if near:
        kept &= hypotheses.path < 10 ** ((2 * min(sigma_db, _MOST_SIGMA_DB) + _NEAR_DB) / 10)
    return hypotheses.only(kept.nonzero()[0])


@lru_cache(maxsize=64)
def _all_contrasts(sigma_db: float) -> PowerHypotheses:
    """The reference lies between the floor and the peak. A deep floor is uneven: it is mostly sidelobes."""
    hypotheses = []
    for contrast_db in _CONTRASTS_DB:
        step_db = max(_STEP_SIGMAS * sigma_db, min(0.12 * contrast_db, 1.5), 0.3)
        floor_error_db = _FLOOR_ERROR * (contrast_db - 0.5) * min(1, 0.4 + contrast_db / 30)
        lowest_db = -2 * sigma_db - min(1, contrast_db / 10)
        for peak_db in np.arange(lowest_db, min(contrast_db + 2 * sigma_db, _RANGE_DB), step_db).tolist():
            floor = 10 ** ((peak_db - contrast_db) / 10)
            # A low contrast has few scenes, which should not make it so much less likely.
            prior = step_db / min(contrast_db, _FLAT_DB) ** 0.5
            hypotheses.append((10 ** (peak_db / 10) - floor, floor, floor_error_db, prior))
    table = np.array(hypotheses, np.float32).T.copy()
    table[3] /= table[3].sum()
    return PowerHypotheses(table)


def beside(path: float, floor: float, floor_error_db: float) -> PowerHypotheses:
    """One more path, beside one of this power. In the first scene it is too weak to matter."""
    return PowerHypotheses(_BESIDE * np.array([[path], [floor], [floor_error_db], [1]], np.float32))
