"""What a site says of today's map before any reading: it is one of the stored sweeps, give or take.

It may differ from its sweep in level, and in each beam by about as much as the most similar sweeps do.
Nothing here knows where a beam points, so the beams may be in any order.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from controller.measurement.statistics import ASSUMED_SIGMA_DB, HIT_DB, NEPERS_PER_DB
from controller.policies.site.fitted import Fitted
from controller.policies.site.samples import SAMPLES
from controller.policies.site.sweeps import Floats, Indices, distances_db2, farthest_first, filled

_MOST_SWEEPS = 512  # that a search weighs; a decision's time grows with them
_MOST_COMPARED = 4_096  # further sweeps among which those find their neighbours
_NEIGHBOURS = 7
_ANY_LEVEL_DB = 20.0  # as wide as the general model's prior, so that their evidence compares
_OPENING_CELLS = 128  # tried before a blind scan, while nothing is heard
_LEAST_SILENCE = 0.01  # what a hundred sweeps could not rule out


class SitePrior(NamedTuple):
    """A varied few of the sweeps. The kinds are the first three of `Kinds`."""

    maps_db: Floats
    """Sweeps x cells, with no gaps and less noise."""
    by_cell_db: Floats
    """The same as cells x sweeps."""
    own_db2: Floats
    """Cells x kinds x sweeps: the variance that a cell shares with no other."""
    level_db2: Floats
    """Kinds x sweeps: the variance of the whole map's level."""
    log_weights: Floats
    """Kinds x sweeps: the log of a sweep's chance over the spread of its level."""
    log_heard: Floats
    """Cells x sweeps: the log of the chance that a cell is heard."""
    own_db: Floats
    """The roots of `own_db2`, as a row for each kind of each sweep."""
    deviates: Floats
    """Samples x cells: normal draws, made once so that a search is repeatable and quick."""
    opening: list[int]
    """Cells in which some sweep is strong, the likeliest first."""
    novelty: float
    """The chance that a new map of this site has its peak where no stored sweep has, or one lost it."""
    peak_db: float
    """The mean level of the sweeps' peaks."""
    fitted: Fitted


def prior_of(sweeps_db: Floats, fitted: Fitted) -> SitePrior:
    sweeps_db = sweeps_db.reshape(len(sweeps_db), -1)
    maps_db = filled(sweeps_db)
    peaks_db, levels_db, novelty = maps_db.max(axis=1), maps_db.mean(axis=1), _novelty(maps_db)
    maps_db -= levels_db[:, None]
    chosen = farthest_first(maps_db, _MOST_SWEEPS)
    weights, near, apart_db2 = _neighbours(maps_db, chosen)
    shares = 1 / apart_db2 / (1 / apart_db2).sum(axis=1, keepdims=True)

    def among_neighbours(values: Floats) -> Floats:
        mean = np.zeros((len(chosen), values.shape[1]), np.float32)
        for share, rank in zip(shares.T, near.T, strict=True):  # all ranks at once would take too much memory
            mean += share[:, None] * values[rank]
        return mean

    # What even the closest sweeps differ by is the noise of their readings, which an average takes out.
    noise_db2 = min(float(np.quantile(apart_db2.min(axis=1), 0.2)) / 2, ASSUMED_SIGMA_DB**2)
    averaged = np.minimum(2 * noise_db2 / (shares * apart_db2).sum(axis=1, keepdims=True), 1)
    averaged *= near.shape[1] / (near.shape[1] + 1)
    means_db, around_db = maps_db[chosen], among_neighbours(maps_db)
    means_db += averaged * (around_db - means_db)
    local_db2 = np.abs(among_neighbours(maps_db**2) + means_db * (means_db - 2 * around_db)) * (1 - averaged)
    nearest_db = maps_db[near[range(len(near)), shares.argmax(axis=1)]]
    shared_db2 = ((nearest_db - means_db) ** 2).mean(axis=0)
    own_db2 = fitted.own_local * local_db2 + fitted.own_shared * np.maximum(shared_db2 - noise_db2, 0)
    own_db2 += fitted.own_noise * noise_db2 + (HIT_DB / 10) ** 2
    loose_db2 = fitted.loose * own_db2 + fitted.loose_spread * (means_db**2).mean(axis=1, keepdims=True)
    noise_share = fitted.own_noise * noise_db2 / float(own_db2.mean())  # no two beams share their noise
    near_peak = noise_share + (1 - noise_share) * fitted.near_peak
    own_db2 = np.stack([own_db2, own_db2, loose_db2])

    strays_db = np.array([[fitted.level_db], [_ANY_LEVEL_DB], [fitted.loose_level_db]], np.float32)
    level_db2 = (shares * (levels_db[near] - levels_db[chosen, None]) ** 2).sum(axis=1) + strays_db**2
    means_db += levels_db[chosen, None]
    gaps = np.isnan(sweeps_db)
    silences = ((gaps[chosen] + among_neighbours(gaps)) / 2).clip(_LEAST_SILENCE, 1 - _LEAST_SILENCE)
    return SitePrior(
        maps_db=means_db,
        by_cell_db=means_db.T.copy(),
        own_db2=own_db2.transpose(2, 0, 1).copy(),
        level_db2=level_db2,
        log_weights=np.log(weights / np.sqrt(level_db2)),
        log_heard=np.log1p(-silences).T.copy(),
        own_db=np.sqrt(own_db2, out=own_db2).reshape(3 * len(chosen), -1),
        deviates=near_peak**0.5
        * np.random.default_rng(0).standard_normal((SAMPLES, gaps.shape[1]), np.float32),
        opening=_opening(means_db, weights),
        novelty=novelty + float(weights @ gaps[chosen, nearest_db.argmax(axis=1)]),
        peak_db=float(peaks_db.mean()),
        fitted=fitted,
    )


def _neighbours(maps_db: Floats, chosen: Indices) -> tuple[Floats, Indices, Floats]:
    """Return each chosen map's chance, the other maps that are most like it, and how far off they are."""
    others = np.union1d(chosen, np.arange(0, len(maps_db), math.ceil(len(maps_db) / _MOST_COMPARED)))
    apart_db2 = distances_db2(maps_db[chosen], maps_db[others])
    # The root of a count, because a place where a user once stood still is not that much likelier.
    weights = np.sqrt(np.bincount(apart_db2.argmin(axis=0), minlength=len(chosen)).clip(1), dtype=np.float32)
    apart_db2[range(len(chosen)), others.searchsorted(chosen)] = apart_db2.max() + 1
    count = max(min(_NEIGHBOURS, len(others) - 1), 1)  # a lone sweep is its own neighbour
    near = np.argpartition(apart_db2, count - 1, axis=1)[:, :count]
    return weights / weights.sum(), others[near], np.take_along_axis(apart_db2, near, axis=1) + 1e-3


def _novelty(maps_db: Floats) -> float:
    """Return the share of the sweeps in which no other's best cell is a hit: Good and Turing's estimate."""
    peaks = maps_db.argmax(axis=1)
    counts = np.bincount(peaks, minlength=maps_db.shape[1]).astype(np.float32)
    hits = maps_db >= maps_db.max(axis=1, keepdims=True) - HIT_DB
    return float(np.count_nonzero(hits @ counts < 2)) / (len(maps_db) + 1)


def _opening(means_db: Floats, weights: Floats) -> list[int]:
    """Choose again and again the cell that is strongest in those sweeps that no earlier cell covers."""
    amplitudes = np.exp(NEPERS_PER_DB * (means_db - means_db.max(axis=1, keepdims=True)))
    cells = []
    for _ in range(min(_OPENING_CELLS, means_db.shape[1])):
        cells.append(int((weights @ amplitudes).argmax()))
        weights = weights * (1 - amplitudes[:, cells[-1]])
        amplitudes[:, cells[-1]] = 0
    return list(dict.fromkeys(cells))
