"""A codebook's patterns as the tables that the search reads. They are built once for each codebook."""

from __future__ import annotations

from itertools import product

import numpy as np
from numpy.typing import NDArray

from drivers.codebook import Codebook
from drivers.codebook.design import Design
from drivers.codebook.radiation import Geometry, Patterns, Weights

Singles = NDArray[np.float32]

LEVELS_DB = (-5.0 * np.expm1(np.arange(36) / 14.5)).astype(np.float32)
"""Gains are rounded to these steps below the peak, which are finest at the top."""
CLUTTER_RANGE_DB = (-70, 16)
MOST_SAMPLES = 256
MOST_SCENES = 192
PATTERN_ERROR_DB = 1.1

ERROR_A_DB_DOWN = 0.02
OTHER_PATHS = 1.5
OTHER_LOSS_DB = 9.0
OTHER_SPREAD_DB = 4.0
_SPREADS_DB = np.array([0.0, 1.5, 3.0, 6.0])
_SPREAD_EDGES_DB = (0.9, 2.2, 4.3)
_DEEPEST_DB = -60.0
_WITHIN_A_CELL = (-0.3, 0.03, 0.36)
_MEASURED_DIRECTIONS = 200


class Gains:
    """Directions are cut into cells. A beam's gain in a cell is one of a few classes: a level and its error.

    Likelihoods are then worked out once a class, and only looked up for each cell.
    """

    def __init__(self, codebook: Codebook) -> None:
        gain_db, spread_db = _cells(codebook)
        serving = len(codebook)
        gain_db -= gain_db[:serving].max()
        best_db = gain_db[:serving].max(axis=0)
        self.peak_db: list[float] = gain_db.max(axis=1).tolist()
        self.power: Singles = np.ascontiguousarray(10 ** (gain_db.T / 10))
        """Cells x beams, relative to the highest gain of a serving beam."""
        self.best_beam = gain_db[:serving].argmax(axis=0)
        self.best_power: Singles = 10 ** (best_db / 10)
        self.shortfall = _nearest_level(gain_db[:serving] - best_db)
        """Serving beams x cells: the index in `LEVELS_DB` of how far a beam is below the cell's best."""
        # A link is less likely to lie where no serving beam points.
        prior = np.minimum(1, 4 * self.best_power)
        self.prior: Singles = prior / prior.sum()

        codes = _nearest_level(gain_db) * np.uint8(len(_SPREADS_DB))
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
        self.class_error_db: Singles = np.hypot(error_db(level_db), _SPREADS_DB[spread, None]).astype(
            np.float32
        )
        self.class_shares: Singles = shares.mean(axis=0).astype(np.float32)
        self.clutter = _clutter(shares, level_db)

        # Drawing these for each decision would take longer than the decision.
        steps = np.arange(2 * MOST_SAMPLES)
        self.quantiles: Singles = (np.outer([5**0.5 / 2 - 0.5, 2**0.5], steps + 0.5) % 1).astype(np.float32)
        self.lots: Singles = 1 / (
            1e-6 + np.random.default_rng(0).standard_exponential((len(steps), MOST_SCENES), np.float32)
        )


def error_db(level_db: Singles) -> Singles:
    """Return how far a known pattern may be from the truth at these levels: sidelobes are less sure."""
    return PATTERN_ERROR_DB - ERROR_A_DB_DOWN * level_db


def _nearest_level(gain_db: Singles) -> NDArray[np.uint8]:
    edges_db = -(LEVELS_DB[1:] + LEVELS_DB[:-1]) / 2
    return np.array([edges_db.searchsorted(-row).astype(np.uint8) for row in gain_db])


def _clutter(shares: NDArray[np.float64], level_db: Singles) -> Singles:
    """Return the distribution and density (2 x beams x dB) of what weaker, unknown paths put into each beam."""
    below_path_db = np.arange(CLUTTER_RANGE_DB[0], CLUTTER_RANGE_DB[1] + 1)
    kernel = np.exp(-0.5 * ((below_path_db - level_db + OTHER_LOSS_DB) / OTHER_SPREAD_DB) ** 2)
    one_is_below = np.cumsum(shares @ (kernel / kernel.sum(axis=1, keepdims=True)), axis=1)
    all_are_below = np.exp(OTHER_PATHS * (one_is_below - 1))
    return np.stack([all_are_below, np.gradient(all_are_below, axis=1)]).astype(np.float32)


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
    oversampling = 2 if geometry.elements > 1024 else 3 if planar else max(4, 128 // geometry.elements)
    # Cells are laid so that one holds the tie between two DFT beams.
    centre = oversampling % 2 / 2
    shifts = list(
        product(*(_WITHIN_A_CELL if count > 1 else (0.0,) for count in (geometry.columns, geometry.rows)))
    )
    total = squares = np.zeros(1, np.float32)
    for across, up in shifts:
        gain_db = weights.patterns(oversampling, (centre + across, centre + up)).gain_db.astype(np.float32)
        np.maximum(gain_db, _DEEPEST_DB, out=gain_db)
        total, squares = total + gain_db / len(shifts), squares + gain_db**2 / len(shifts)
    return total, np.sqrt(np.maximum(squares - total**2, 0))
