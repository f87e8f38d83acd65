"""A path that the posterior has settled on, summed up from draws."""

from __future__ import annotations

import math

import numpy as np

from controller.policies.bayes.gains import PATTERN_ERROR_DB, Gains, error_db
from controller.policies.bayes.posterior import DB, Background, Indices, Posterior
from controller.policies.tally import Readings

_CONTENDS_WITHIN_DB = 4.0
_MOST_CONTENDERS = 16
_OWN_ERROR_DB = 0.8  # of a main lobe, apart from what it shares with the other beams
_NEIGHBOUR_ERROR_DB = 0.25  # beams side by side share more
_SHAPE_ERROR_DB = 1.3
_SHAPE_BEAMS = 3.5
_INTERFERENCE = 4.0  # in dB squared: two paths need not add in power
_REUSE = 1.5  # the contest weighs again the readings behind these draws, so their spread is widened


class FoundPath:
    """`mean_db` and `variance` predict every beam, from this path and those before it.

    `strongest` is the power of the strongest of them. Powers and levels are relative to `reference_db`.
    """

    def __init__(self, gains: Gains, posterior: Posterior, cells: Indices, hypotheses: Indices) -> None:
        self._gains = gains
        self._cells = cells
        self.reference_db = posterior.reference_db
        self._shares = shares = np.empty(len(cells), np.float32)
        shares.fill(1 / len(cells))
        levels_db = np.log(posterior.predict(cells, hypotheses))
        levels_db *= DB
        self.mean_db = shares.dot(levels_db)
        levels_db -= self.mean_db
        self._deviations_db = levels_db
        self.variance = shares.dot(levels_db * levels_db)
        means: list[float] = posterior.hypotheses.table.take(hypotheses, axis=1).dot(shares).tolist()
        power, self.floor, self.floor_error_db, _ = means
        self.strongest = max(power, posterior.strongest_known)

    def predicted_db(self, beam: int) -> float:
        return float(self.mean_db.item(beam) + self.reference_db)

    def level_db(self, beam: int, tally: Readings) -> float:
        """Return a measured beam's level, between its prediction and its readings."""
        predicted_db = self.predicted_db(beam)
        trust = 1 / (1 + (tally.sigma_db / PATTERN_ERROR_DB) ** 2 / tally.counts[beam])
        surprise_db = tally.means_db.get(beam, -math.inf) - predicted_db
        return predicted_db + trust * min(max(surprise_db, -10), 10)

    def contenders(self, leader: int, serving: int) -> tuple[list[int], list[float], list[list[float]]]:
        """Return the serving beams that may be this path's best, with their levels' mean and covariance."""
        gains, leader_db = self._gains, self.mean_db.item(leader)
        spread_db = np.sqrt(self.variance)
        hopes_db = (self.mean_db + spread_db + spread_db)[:serving]
        chosen = (hopes_db > leader_db - _CONTENDS_WITHIN_DB).nonzero()[0]
        if len(chosen) > _MOST_CONTENDERS:
            chosen = chosen[np.argsort(-self.mean_db[chosen])[:_MOST_CONTENDERS]]
        beams: list[int] = chosen.tolist()
        expected_db = [self.predicted_db(beam) for beam in beams]
        if len(beams) == 1:
            return beams, expected_db, [[_REUSE * self.variance.item(beams[0]) + PATTERN_ERROR_DB**2]]
        deviations_db = self._deviations_db.take(chosen, axis=1)
        classes = gains.classes.take(chosen, axis=0).take(self._cells, axis=1)
        within_cell = gains.class_spread_db2.take(classes).dot(self._shares).tolist()
        # Near the floor, an error in the pattern changes a reading less.
        signal_share = max(0.2, 1 - self.floor / 10 ** (leader_db / 10))
        own = ((_NEIGHBOUR_ERROR_DB if gains.agree_with_order else _OWN_ERROR_DB) * signal_share) ** 2
        # A lobe may be wider, narrower or a little aside of its pattern, which neighbours share.
        shape = (_SHAPE_ERROR_DB * signal_share) ** 2 * gains.agree_with_order
        scale = _REUSE / len(self._cells)
        covariance = [
            [
                scale * product + shape * math.exp(-(((beam - other) / _SHAPE_BEAMS) ** 2))
                for other, product in zip(beams, products, strict=True)
            ]
            for beam, products in zip(beams, deviations_db.T.dot(deviations_db).tolist(), strict=True)
        ]
        for index, spread in enumerate(within_cell):
            covariance[index][index] += own + spread
        return beams, expected_db, covariance

    def background(self) -> Background:
        """Return what this path and those before it put into each beam."""
        total = np.exp(self.mean_db * (1 / DB))
        power = np.maximum(total - self.floor, 1e-9)
        down_db = self.mean_db - self.mean_db.item(self.mean_db.argmax())
        error = np.square(error_db(down_db))
        error += self.variance
        np.sqrt(error, error)
        error *= power
        error += self.floor * self.floor_error_db
        return Background(np.array([total, error, power * _INTERFERENCE]), self.strongest)
