"""What, beside its direction, is unknown about a path: its power, and the floor under the readings."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.policies.bayes.gains import Singles

_RANGE_DB = 30.0
_STEP_SIGMAS = 0.75
_MOST_SIGMA_DB = 6.0
_CONTRASTS_DB = (1.28, 2.4, 3.5, 4.8, 6.5, 9.0, 13.0, 18.0, 25.0, 40.0)  # peak over floor
_FLOOR_ERROR = 0.2  # in dB for each dB of contrast
_STATED_FLOOR_ERROR_DB = 0.2
# A further path relative to the best so far: none to speak of, two harmless, and five that could beat it.
_FURTHER = 10 ** (np.array([-40, -11, -6.5, -2, 1.5, 5, 9, 13], np.float32) / 10)
_FURTHER_PRIOR = np.array([0.7 / 3] * 3 + [0.3 / 5] * 5, np.float32)
_STEPS = np.array([0, 1, 2, 3, 4, 5, 6, 7, 8, 9.5, 11, 13, 15.5, 18.5, 22, 26], np.float32)
_NEAR_STEPS = np.array([0, 1.3, 2.5, 3.7, 5, 6.5, 8.5, 11], np.float32)
_WIDTHS, _NEAR_WIDTHS = (np.gradient(steps) / np.gradient(steps).sum() for steps in (_STEPS, _NEAR_STEPS))


class Scenes(NamedTuple):
    """A list of possibilities. Powers are relative to the search's reference level."""

    path: Singles
    """What a perfectly pointed beam receives from the path."""
    floor: Singles
    floor_error_db: Singles
    prior: Singles

    def only(self, kept: NDArray[np.intp]) -> Scenes:
        return Scenes(*(values[kept] for values in self))


def over_known_floor(floor_db: float, sigma_db: float, near: bool) -> Scenes:
    """The path is about as strong as the reference or, in growing steps, stronger; if `near`, not by much."""
    sigma_db = min(sigma_db, _MOST_SIGMA_DB)
    steps, prior = (_NEAR_STEPS, _NEAR_WIDTHS) if near else (_STEPS, _WIDTHS)
    path_db = -2 * sigma_db - 1 + max(1.0, _STEP_SIGMAS * sigma_db) * steps
    ones = np.ones_like(path_db)
    floor = 10 ** (min(max(floor_db, -90), 30) / 10)
    return Scenes(10 ** (path_db / 10), floor * ones, _STATED_FLOOR_ERROR_DB * ones, prior)


def over_unknown_floor(lowest_db: float, sigma_db: float) -> Scenes:
    """The floor is not much above the lowest reading."""
    scenes = _all_contrasts(round(min(sigma_db, _MOST_SIGMA_DB), 1))
    kept = 10 * np.log10(scenes.floor) - scenes.floor_error_db / 2 < max(lowest_db, -35) + 2 * sigma_db + 2
    return scenes.only(kept.nonzero()[0])


@lru_cache(maxsize=64)
def _all_contrasts(sigma_db: float) -> Scenes:
    """The reference lies between the floor and the peak. A deep floor is uneven: it is mostly sidelobes."""
    scenes = []
    for contrast_db in _CONTRASTS_DB:
        step_db = max(_STEP_SIGMAS * sigma_db, min(0.12 * contrast_db, 1.5), 0.3)
        lowest_db = -2 * sigma_db - min(1, contrast_db / 10)
        for peak_db in np.arange(lowest_db, min(contrast_db + 2 * sigma_db, _RANGE_DB), step_db).tolist():
            floor = 10 ** ((peak_db - contrast_db) / 10)
            scenes.append((10 ** (peak_db / 10) - floor, floor, _FLOOR_ERROR * (contrast_db - 0.5), step_db))
    path, floor_powers, floor_error_db, steps_db = np.array(scenes, np.float32).T.copy()
    return Scenes(path, floor_powers, floor_error_db, steps_db / steps_db.sum())


def beside(path: float, floor: float, floor_error_db: float) -> Scenes:
    """One more path, beside one of this power. In the first scene it is too weak to matter."""
    ones = np.ones_like(_FURTHER)
    return Scenes(path * _FURTHER, floor * ones, floor_error_db * ones, _FURTHER_PRIOR)
