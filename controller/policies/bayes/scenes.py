"""What, beside its direction, is unknown about a path: its power, and the floor under the readings."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from controller.policies.bayes.gains import Singles

RANGE_DB = 30.0
STEP_SIGMAS = 0.75
CONTRASTS_DB = (1.5, 2.5, 4.0, 6.0, 9.0, 13.0, 18.0, 25.0, 40.0)
FLOOR_ERROR = 0.2
WEAKER_DB = (-40.0, -14.0, -9.0, -5.5)
RIVALS_DB = (-2.5, 0.5, 3.5, 7.0, 10.5, 14.0)
RIVAL_PRIOR = 0.4


class Scenes(NamedTuple):
    """A list of possibilities. Powers are relative to the search's reference level."""

    path: Singles
    """What a perfectly pointed beam receives from the path."""
    floor: Singles
    floor_error_db: Singles
    prior: Singles


def over_known_floor(floor_db: float, sigma_db: float) -> Scenes:
    """The path is about as strong as the reference, or up to `RANGE_DB` stronger."""
    path_db = np.arange(-2 * sigma_db - 1, RANGE_DB, max(1.0, STEP_SIGMAS * sigma_db), dtype=np.float32)
    ones = np.ones_like(path_db)
    return Scenes(
        10 ** (path_db / 10), ones * 10 ** (min(max(floor_db, -90), 30) / 10), 0.2 * ones, ones / len(ones)
    )


@lru_cache(maxsize=64)
def over_unknown_floor(sigma_db: float) -> Scenes:
    """The reference lies between the floor and the peak. A deep floor is uneven: it is mostly sidelobes."""
    scenes = []
    for contrast_db in CONTRASTS_DB:
        step_db = max(STEP_SIGMAS * sigma_db, min(0.12 * contrast_db, 1.5), 0.3)
        lowest_db = -2 * sigma_db - min(1, contrast_db / 10)
        for peak_db in np.arange(lowest_db, min(contrast_db + 2 * sigma_db, RANGE_DB), step_db).tolist():
            floor = 10 ** ((peak_db - contrast_db) / 10)
            scenes.append((10 ** (peak_db / 10) - floor, floor, FLOOR_ERROR * contrast_db, step_db))
    path, floor_powers, floor_error_db, steps_db = np.array(scenes, np.float32).T.copy()
    return Scenes(path, floor_powers, floor_error_db, steps_db / steps_db.sum())


def beside(path: float, floor: float, floor_error_db: float) -> Scenes:
    """One more path, beside one of this power. In the first scene it is too weak to matter."""
    relative_db = np.array(WEAKER_DB + RIVALS_DB, np.float32)
    prior = [(1 - RIVAL_PRIOR) / len(WEAKER_DB)] * len(WEAKER_DB) + [RIVAL_PRIOR / len(RIVALS_DB)] * len(
        RIVALS_DB
    )
    ones = np.ones_like(relative_db)
    return Scenes(
        path * 10 ** (relative_db / 10), floor * ones, floor_error_db * ones, np.array(prior, np.float32)
    )
