"""A codebook's patterns as the tables that the search reads. They are built once for each codebook."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controller.policies.bayes.cells import SPREADS_DB, Singles, blocks, cell_gains
from drivers.codebook import Codebook

_FIRST_STEPS_DB, _STEPS_TO_WIDEN = 5.0, 11.2
LEVELS_DB = (-_FIRST_STEPS_DB * np.expm1(np.arange(28) / _STEPS_TO_WIDEN)).astype(np.float32)
"""Gains are rounded to these steps below the peak, which are finest at the top."""
PATTERN_ERROR_DB = 1.1  # how far a known main lobe is taken to be from the truth
CLUTTER_RANGE_DB = (-110, 76)  # relative to the strongest path, in steps of 1 dB
FURTHER = 10 ** (np.array([-40, -11, -6.5, -2, 1.5, 5, 9, 13], np.float32) / 10)
"""A further path beside the best so far: none to speak of, two harmless, and five that could beat it."""
MOST_DRAWS = 256
_MOST_SCENES = 192

_ERROR_A_DB_DOWN = 0.02
_STUDENT_7 = 0.385 * 7**4
# Paths that are not known yet: how many there are on average, and how far below the strongest.
_OTHER_PATHS, _OTHER_LOSS_DB, _OTHER_SPREAD_DB = 1.5, 9.0, 4.0
_FAR_DOWN_DB = -25.0
_LARGE_TABLE = 100_000


class Gains:
    """Directions are cut into cells. A beam's gain in a cell is one of a few classes: a level and its error.

    Likelihoods are then worked out once a class, and only looked up for each cell.
    """

    def __init__(self, codebook: Codebook) -> None:
        gain_db, codes = cell_gains(codebook)
        serving = len(codebook)
        gain_db -= gain_db[:, :serving].max()
        self.best_beam, runner_up = _two_best(gain_db[:, :serving])
        best_db = gain_db[np.arange(len(gain_db)), self.best_beam]
        self.peak_db: Singles = gain_db.max(axis=0)
        self.peaks_db: list[float] = self.peak_db.tolist()
        self.best_power: Singles = 10 ** (best_db / 10)
        # A link is less likely to lie where no serving beam points; far less, outside a fan of ordered beams.
        ordered = codebook.layout != "unordered"
        prior = np.minimum(1, (2 * self.best_power) ** 2 if ordered else 4 * self.best_power)
        self.prior: Singles = prior / prior.sum()
        self.usual_best_power = float(self.best_power @ self.prior)
        self.large = gain_db.size > _LARGE_TABLE
        """Whether decisions take long enough for the search to make fewer of them."""
        self.ones = np.ones_like(self.prior)
        self.scene_ones = np.ones(_MOST_SCENES, np.float32)
        self.agree_with_order = _agree_with_order(codebook, np.abs(self.best_beam - runner_up), self.prior)
        """Whether the patterns bear out the codebook's angle order, and so cannot have been mixed up."""

        self.shortfall = np.empty((serving, len(gain_db)), np.uint8)
        """Serving beams x cells: the index in `LEVELS_DB` of how far a beam is below the cell's best."""
        for block in blocks(len(codes)):
            block_db, spreads = gain_db[:, block].T.copy(), codes[block]
            shortfall = self.shortfall[block]
            shortfall[:] = _nearest_level(block_db[: len(shortfall)] - best_db)
            # Far down, the pattern's own error outweighs a small spread, and fewer classes are quicker.
            spreads *= (block_db >= _FAR_DOWN_DB) | (spreads > 1)
            spreads += _nearest_level(block_db) * np.uint8(len(SPREADS_DB))
        gain_db *= math.log(10) / 10
        self.power: Singles = np.exp(gain_db, out=gain_db)
        """Cells x beams, relative to the highest gain of a serving beam."""

        shares = np.array([np.bincount(row, self.prior, 256) for row in codes])
        used = shares.any(axis=0)
        shares = shares[:, used]
        renumbered = (used.cumsum() - 1).astype(np.uint8)
        for row in codes:
            row[:] = renumbered.take(row)
        self.classes = codes
        """Beams x cells."""
        level, spread = np.divmod(np.flatnonzero(used), len(SPREADS_DB))
        level_db = LEVELS_DB[level, None]
        self.class_power: Singles = 10 ** (level_db / 10)
        self.class_error: Singles = self.class_power * np.hypot(error_db(level_db), SPREADS_DB[spread, None])
        """In dB, times the class's power."""
        self.class_spread_db2 = SPREADS_DB[spread] ** 2
        self.class_shares: Singles = shares.mean(axis=0).astype(np.float32)
        self.clutter = _clutter(shares, level_db)

        # Drawing these for each decision would take longer than the decision.
        steps = np.arange(2 * MOST_DRAWS)
        self.quantiles: Singles = (np.outer([5**0.5 / 2 - 0.5, 2**0.5], steps + 0.5) % 1).astype(np.float32)
        waits = np.random.default_rng(0).standard_exponential((len(steps), _MOST_SCENES), np.float32)
        self.lots: Singles = 1 / (waits + 1e-6)
        self._masks: dict[int, Singles] = {}

    def prior_mass(self, scene_prior: Singles) -> Singles:
        """Return the prior of each cell and scene."""
        mass: Singles = self.prior[:, None].dot(scene_prior[None])
        return mass

    def reaching(self, least: float) -> Singles:
        """Return a mask of the cells and the `FURTHER` powers in which the best beam gets more than this."""
        steps = round(20 * math.log10(min(max(least, 1e-3), 1e2)))
        if steps not in self._masks:
            self._masks[steps] = (np.outer(self.best_power, FURTHER) > 10 ** (steps / 20)).astype(np.float32)
        return self._masks[steps]


def error_db(level_db: Singles) -> Singles:
    """Return how far a known pattern may be from the truth at these levels: sidelobes are less sure."""
    return PATTERN_ERROR_DB - _ERROR_A_DB_DOWN * level_db


def _two_best(gain_db: Singles) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Return the best beam in each cell, and the second best."""
    best, second = np.empty((2, len(gain_db)), np.intp)
    for block in blocks(len(gain_db)):
        others_db = gain_db[block].copy()
        best[block] = others_db.argmax(axis=1)
        others_db[np.arange(len(others_db)), best[block]] = -np.inf
        second[block] = others_db.argmax(axis=1)
    return best, second


def _agree_with_order(codebook: Codebook, apart: NDArray[np.intp], prior: Singles) -> bool:
    """Whether in most cells the two best beams, which lie so far `apart`, are neighbours in the codebook."""
    if codebook.layout == "unordered" or len(codebook) < 2:
        return False
    return bool(prior[(apart <= 2) | (apart == codebook.shape[1])].sum() > 0.6)


def _nearest_level(gain_db: Singles) -> NDArray[np.uint8]:
    widening = 1 - gain_db.clip(LEVELS_DB[-1], 0) / _FIRST_STEPS_DB
    levels: NDArray[np.uint8] = (_STEPS_TO_WIDEN * np.log(widening) + 0.5).astype(np.uint8)
    return levels


def _clutter(shares: NDArray[Any], level_db: Singles) -> Singles:
    """Return the distribution and the density of what unknown paths put into a beam, beam after beam.

    The distribution comes times the constant factor of the density that it will multiply.
    """
    below_path_db = np.arange(CLUTTER_RANGE_DB[0], CLUTTER_RANGE_DB[1] + 1)
    kernel = np.exp(-0.5 * ((below_path_db - level_db + _OTHER_LOSS_DB) / _OTHER_SPREAD_DB) ** 2)
    one_is_below = np.cumsum(shares @ (kernel / kernel.sum(axis=1, keepdims=True)), axis=1)
    all_are_below = np.exp(_OTHER_PATHS * (one_is_below - 1))
    both = np.stack([_STUDENT_7 * all_are_below, np.gradient(all_are_below, axis=1)])
    return both.reshape(2, -1).astype(np.float32)
