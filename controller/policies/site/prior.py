"""What a site says of today's map before any reading: it is one of the stored sweeps, give or take.

Each of a varied few sweeps becomes a Gaussian. It may differ from its sweep in the ways that the most similar
sweeps do, in the ways that sweeps differ all over the site, in its level, and a little in each beam alone.
Nothing here knows where a beam points, so the beams may be in any order.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from controller.measurement.statistics import ASSUMED_SIGMA_DB, HIT_DB, NEPERS_PER_DB
from controller.policies.site.fitted import Fitted
from controller.policies.site.sweeps import Floats, distances_db2, farthest_first, filled

_MOST_COMPONENTS = 256  # a decision's time grows with them; `benchmarks.fit_site` shows what more would buy
_MOST_VALUES = 256 * 64 * 64  # components x cells, which keeps the factors under 50 MB
_NEIGHBOURS = 5  # sweeps whose differences from a stored sweep are its own ways to vary
_SHARED_FACTORS = 3  # the site's commonest ways to vary
_OPENING_CELLS = 32


class SitePrior(NamedTuple):
    means_db: Floats
    """Components x cells."""
    factors_db: Floats
    """Components x factors x cells: the ways to vary, each times a standard normal. The last is the level."""
    own_db2: Floats
    """Components x cells: the variance that a cell shares with no other."""
    level_db2: Floats
    """The variance of each component's level."""
    log_weights: Floats
    silent_db: float
    """The level that stands for a beam that is not heard."""
    opening: list[int]
    """Cells in which some component is strong, the likeliest first."""
    fitted: Fitted


def prior_of(sweeps_db: Floats, fitted: Fitted) -> SitePrior:
    sweeps_db = sweeps_db.reshape(len(sweeps_db), -1)
    most = min(_MOST_COMPONENTS, _MOST_VALUES // sweeps_db.shape[1])
    maps_db = filled(sweeps_db, most)
    silent_db = float(maps_db.min())
    levels_db = maps_db.mean(axis=1)
    maps_db -= levels_db[:, None]
    chosen = farthest_first(maps_db, most)
    apart_db2 = distances_db2(maps_db[chosen], maps_db)
    # The root of a count, because a place where a user once stood still is not that much likelier.
    weights = np.sqrt(np.bincount(apart_db2.argmin(axis=0), minlength=len(chosen)).clip(1), dtype=np.float32)
    weights /= weights.sum()
    apart_db2[range(len(chosen)), chosen] = apart_db2.max() + 1
    count = max(min(_NEIGHBOURS, len(maps_db) - 1), 1)  # a lone sweep is its own neighbour
    near = np.argpartition(apart_db2, count - 1, axis=1)[:, :count]
    apart_db2 = np.take_along_axis(apart_db2, near, axis=1) + 1e-3
    shares = 1 / apart_db2 / (1 / apart_db2).sum(axis=1, keepdims=True)

    # What even the closest sweeps differ by is the noise of their readings, which an average takes out.
    noise_db2 = min(float(np.quantile(apart_db2.min(axis=1), 0.2)) / 2, ASSUMED_SIGMA_DB**2)
    averaged = np.minimum(2 * noise_db2 / (shares * apart_db2).sum(axis=1), 1)[:, None] * count / (count + 1)
    factors_db = np.ones((len(chosen), count + _SHARED_FACTORS + 1, maps_db.shape[1]), np.float32)
    local_db, means_db = factors_db[:, :count], maps_db[chosen]
    local_db[:] = maps_db[near]
    means_db += averaged * ((shares[:, None] @ local_db)[:, 0] - means_db)
    local_db -= means_db[:, None]
    nearest_db = local_db[range(len(chosen)), shares.argmax(axis=1)] / np.float32(len(chosen) ** 0.5)
    local_db *= np.sqrt(shares * (1 - averaged))[:, :, None]
    own_db2 = fitted.own_local * np.einsum("krn,krn->kn", local_db, local_db)
    own_db2 += fitted.own_shared * np.maximum((nearest_db**2).sum(axis=0) - noise_db2, 0)
    own_db2 += fitted.own_noise * noise_db2 + (HIT_DB / 10) ** 2
    local_db *= fitted.local**0.5
    factors_db[:, count:-1] = fitted.shared**0.5 * _principal(nearest_db)
    level_db2 = (shares * (levels_db[near] - levels_db[chosen, None]) ** 2).sum(axis=1) + fitted.level_db**2
    means_db += levels_db[chosen, None]
    opening = _opening(means_db, weights)
    return SitePrior(means_db, factors_db, own_db2, level_db2, np.log(weights), silent_db, opening, fitted)


def _principal(rows: Floats) -> Floats:
    """Return the rows' strongest principal components, each as long as the rows' spread along it."""
    strongest = np.linalg.eigh(rows @ rows.T)[1][:, -_SHARED_FACTORS:].T @ rows
    return np.pad(strongest, [(0, _SHARED_FACTORS - len(strongest)), (0, 0)])


def _opening(means_db: Floats, weights: Floats) -> list[int]:
    """Choose again and again the cell that is strongest in those components that no earlier cell covers."""
    amplitudes = np.exp(NEPERS_PER_DB * (means_db - means_db.max(axis=1, keepdims=True)))
    cells = []
    for _ in range(_OPENING_CELLS):
        cells.append(int((weights @ amplitudes).argmax()))
        weights = weights * (1 - amplitudes[:, cells[-1]])
        amplitudes[:, cells[-1]] = 0
    return list(dict.fromkeys(cells))
