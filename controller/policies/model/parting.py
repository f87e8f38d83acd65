"""Choosing the probe that best tells apart some maps, drawn from what patterns or a site make likely."""

import numpy as np

from controller.policies.model.table import Floats

_PARTING_SIGMAS = 2.0  # one reading halves the overlap of two maps about this far apart


def draw(weights: Floats, count: int) -> Floats:
    """Return so many indices, each about as often as its weight says."""
    ends = weights.cumsum()
    return ends.searchsorted((np.arange(count) + 0.5) * (ends[-1] / count))


def parted(apart_db: Floats, error_db2: Floats | float) -> Floats:
    """Return how well a reading tells apart two maps that differ so much there. It overwrites `apart_db`."""
    apart_db *= apart_db
    apart_db /= apart_db + _PARTING_SIGMAS**2 * error_db2
    return apart_db


def discount_doubts(worth: Floats, parting: Floats, cell: int) -> None:
    """Drop the doubts that a probe of this cell settles. `parting` is the worth of each cell for each."""
    settled = parting[:, cell] / (parting.max(axis=1) + 1e-30)
    worth -= settled.dot(parting)
    parting *= 1 - settled[:, None]
