"""A codebook's patterns as the tables that the search reads. They are built once for each codebook."""

from __future__ import annotations

from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.codebook import Codebook
from drivers.codebook.design import Design
from drivers.codebook.radiation import Geometry, Patterns, Weights

Singles = NDArray[np.floating[Any]]
"""Kept in single precision, which halves the time of most steps."""

LEVELS_DB = (-5.0 * np.expm1(np.arange(28) / 11.2)).astype(np.float32)
"""Gains are rounded to these steps below the peak, which are finest at the top."""
PATTERN_ERROR_DB = 1.1  # how far a known main lobe is taken to be from the truth
CLUTTER_RANGE_DB = (-70, 16)  # relative to the strongest path, in steps of 1 dB
MOST_DRAWS = 256
_MOST_SCENES = 192

_ERROR_A_DB_DOWN = 0.02
# Paths that are not known yet: how many there are on average, and how far below the strongest.
_OTHER_PATHS, _OTHER_LOSS_DB, _OTHER_SPREAD_DB = 1.5, 9.0, 4.0
# How much a gain varies within a cell is rounded to one of these.
_SPREADS_DB = np.array([0.0, 1.5, 3.0, 6.0], np.float32)
_SPREAD_EDGES_DB = (0.9, 2.2, 4.3)
_FAR_DOWN_DB = -25.0
_DEEPEST_DB = -60.0
_WITHIN_A_CELL = (-0.3, 0.03, 0.36)  # off centre, where a DFT beam's null is exact
_MEASURED_DIRECTIONS = 200
_LARGE_TABLE = 100_000


class Gains:
    """Directions are cut into cells. A beam's gain in a cell is one of a few classes: a level and its error.

    Likelihoods are then worked out once a class, and only looked up for each cell.
    """

    def __init__(self, codebook: Codebook) -> None:
        gain_db, spread_db = _cells(codebook)
        serving = len(codebook)
        gain_db -= gain_db[:serving].max()
        best_db = gain_db[:serving].max(axis=0)
        self.peak_db: Singles = gain_db.max(axis=1)
        self.power: Singles = np.ascontiguousarray(10 ** (gain_db.T / 10))
        """Cells x beams, relative to the highest gain of a serving beam."""
        self.best_beam = gain_db[:serving].argmax(axis=0)
        self.best_power: Singles = 10 ** (best_db / 10)
        self.shortfall = _nearest_level(gain_db[:serving] - best_db)
        """Serving beams x cells: the index in `LEVELS_DB` of how far a beam is below the cell's best."""
        # A link is less likely to lie where no serving beam points.
        prior = np.minimum(1, 4 * self.best_power)
        self.prior: Singles = prior / prior.sum()
        self.usual_best_power = float(self.best_power @ self.prior)
        self.large = gain_db.size > _LARGE_TABLE
        """Whether decisions take long enough for the search to make fewer of them."""
        self.ones = np.ones_like(self.prior)
        self.agree_with_order = _agree_with_order(codebook, gain_db[:serving], self.prior)
        """Whether the patterns bear out the codebook's angle order, and so cannot have been mixed up."""

        codes = _nearest_level(gain_db) * np.uint8(len(_SPREADS_DB))
        # Far down, the pattern's own error outweighs a small spread, and fewer classes are quicker.
        spread_db[(gain_db < _FAR_DOWN_DB) & (spread_db < _SPREAD_EDGES_DB[1])] = 0
        for edge_db in _SPREAD_EDGES_DB:
            codes += spread_db > edge_db
        shares = np.array([np.bincount(row, self.prior, 256) for row in codes])
        used = shares.any(axis=0)
        shares = shares[:, used]
        self.classes: NDArray[np.uint8] = (used.cumsum() - 1).astype(np.uint8)[codes]
        """Beams x cells."""
        level, spread = np.divmod(np.flatnonzero(used), len(_SPREADS_DB))
        level_db = LEVELS_DB[level, None]
        self.class_power: Singles = 10 ** (level_db / 10)
        self.class_error_db: Singles = np.hypot(error_db(level_db), _SPREADS_DB[spread, None])
        self.class_spread_db = _SPREADS_DB[spread]
        self.class_shares: Singles = shares.mean(axis=0).astype(np.float32)
        self.clutter = _clutter(shares, level_db)

        # Drawing these for each decision would take longer than the decision.
        steps = np.arange(2 * MOST_DRAWS)
        self.quantiles: Singles = (np.outer([5**0.5 / 2 - 0.5, 2**0.5], steps + 0.5) % 1).astype(np.float32)
        waits = np.random.default_rng(0).standard_exponential((len(steps), _MOST_SCENES), np.float32)
        self.lots: Singles = 1 / (waits + 1e-6)


def error_db(level_db: Singles) -> Singles:
    """Return how far a known pattern may be from the truth at these levels: sidelobes are less sure."""
    return PATTERN_ERROR_DB - _ERROR_A_DB_DOWN * level_db


def _agree_with_order(codebook: Codebook, gain_db: Singles, prior: Singles) -> bool:
    """Whether in most cells the two best beams are neighbours in the codebook."""
    if codebook.layout == "unordered" or len(codebook) < 2:
        return False
    others_db = gain_db.copy()
    best = gain_db.argmax(axis=0)
    others_db[best, np.arange(len(best))] = -np.inf
    apart = np.abs(best - others_db.argmax(axis=0))
    return bool(prior[(apart <= 2) | (apart == codebook.shape[1])].sum() > 0.6)


def _nearest_level(gain_db: Singles) -> NDArray[np.uint8]:
    edges_db = -(LEVELS_DB[1:] + LEVELS_DB[:-1]) / 2
    return np.array([edges_db.searchsorted(-row).astype(np.uint8) for row in gain_db])


def _clutter(shares: NDArray[Any], level_db: Singles) -> Singles:
    """Return the distribution and the density of what unknown paths put into a beam, beam after beam."""
    below_path_db = np.arange(CLUTTER_RANGE_DB[0], CLUTTER_RANGE_DB[1] + 1)
    kernel = np.exp(-0.5 * ((below_path_db - level_db + _OTHER_LOSS_DB) / _OTHER_SPREAD_DB) ** 2)
    one_is_below = np.cumsum(shares @ (kernel / kernel.sum(axis=1, keepdims=True)), axis=1)
    all_are_below = np.exp(_OTHER_PATHS * (one_is_below - 1))
    return np.stack([all_are_below, np.gradient(all_are_below, axis=1)]).reshape(2, -1).astype(np.float32)


def _cells(codebook: Codebook) -> tuple[Singles, Singles]:
    """Return the mean and the spread of each beam's gain in dB within each cell (beams x cells)."""
    radiation = codebook.radiation or Design.dft(Geometry(len(codebook))).weights()
    radiation = radiation.of(codebook.probe_ids)
    if isinstance(radiation, Weights):
        return _computed_cells(radiation)
    return _measured_cells(radiation)


def _measured_cells(patterns: Patterns) -> tuple[Singles, Singles]:
    wanted = max(_MEASURED_DIRECTIONS, 3 * len(patterns.ids))
    stride = 1 if patterns.planar else max(1, len(patterns.azimuth_deg) // wanted)
    gain_db = patterns.gain_db[:, ::stride].astype(np.float32)
    return gain_db, np.zeros_like(gain_db)


def _computed_cells(weights: Weights) -> tuple[Singles, Singles]:
    geometry = weights.geometry
    planar = min(geometry.rows, geometry.columns) > 1
    # With an even number a beam, one cell holds a DFT beam's peak and one its tie with the next.
    oversampling = 2 if geometry.elements > 1024 else 4 if planar else max(4, 64 // geometry.elements * 2)
    shifts = list(
        product(*(_WITHIN_A_CELL if count > 1 else (0.0,) for count in (geometry.columns, geometry.rows)))
    )
    total: Singles = np.zeros(1, np.float32)
    squares = total
    for across, up in shifts:
        gain_db = weights.patterns(oversampling, (across, up)).gain_db.astype(np.float32)
        np.maximum(gain_db, _DEEPEST_DB, out=gain_db)
        total, squares = total + gain_db / len(shifts), squares + gain_db**2 / len(shifts)
    return total, np.sqrt(np.maximum(squares - total**2, 0))
