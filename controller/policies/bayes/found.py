"""A path that the posterior has settled on, summed up from draws."""

from __future__ import annotations

import numpy as np

from controller.policies.bayes.gains import PATTERN_ERROR_DB, Gains, error_db
from controller.policies.bayes.posterior import DB, Background, Indices, Posterior
from controller.policies.contest import Floats
from controller.policies.tally import Tally

_CONTENDS_WITHIN_DB = 4.0
_MOST_CONTENDERS = 16
_OWN_ERROR_DB = 0.8  # of a main lobe, apart from what it shares with the other beams
_NEIGHBOUR_ERROR_DB = 0.25  # beams side by side share more
_SHAPE_ERROR_DB = 1.3
_SHAPE_BEAMS = 3.5
_REUSE = 1.5  # the contest weighs again the readings behind these draws, so their spread is widened


class FoundPath:
    """`mean_db` and `variance` predict every beam, from this path and those before it.

    `strongest` is the power of the strongest of them. Powers and levels are relative to `reference_db`.
    """

    def __init__(self, gains: Gains, posterior: Posterior, cells: Indices, scenes: Indices) -> None:
        self._gains = gains
        self._cells = cells
        self.reference_db = posterior.reference_db
        shares = np.full(len(cells), 1 / len(cells), np.float32)
        levels_db = DB * np.log(posterior.predict(cells, scenes))
        self.mean_db = shares @ levels_db
        self._deviations_db = levels_db - self.mean_db
        self.variance = shares @ np.square(self._deviations_db)
        means: list[float] = (np.array(posterior.scenes[:3]).take(scenes, axis=1) @ shares).tolist()
        power, self.floor, self.floor_error_db = means
        self.strongest = max(power, posterior.strongest_known)

    def level_db(self, beam: int, tally: Tally) -> float:
        """Return a measured beam's level, between its prediction and its readings."""
        predicted_db = float(self.mean_db[beam]) + self.reference_db
        trust = 1 / (1 + (tally.sigma_db / PATTERN_ERROR_DB) ** 2 / tally.counts[beam])
        surprise_db = tally.means_db.get(beam, -np.inf) - predicted_db
        return predicted_db + trust * min(max(surprise_db, -10), 10)

    def contenders(self, leader: int, serving: int) -> tuple[list[int], Floats, Floats]:
        """Return the serving beams that may be this path's best, with their levels' mean and covariance."""
        leader_db = float(self.mean_db[leader])
        hopes_db = (self.mean_db + 2 * np.sqrt(self.variance))[:serving]
        beams = (hopes_db > leader_db - _CONTENDS_WITHIN_DB).nonzero()[0]
        if len(beams) > _MOST_CONTENDERS:
            beams = beams[np.argsort(-self.mean_db[beams])[:_MOST_CONTENDERS]]
        expected_db = self.mean_db[beams] + np.float64(self.reference_db)
        if len(beams) == 1:
            return (
                beams.tolist(),
                expected_db,
                np.array([[_REUSE * self.variance.item(beams[0]) + PATTERN_ERROR_DB**2]]),
            )
        deviations_db = self._deviations_db.take(beams, axis=1)
        covariance = (deviations_db.T @ deviations_db) * np.float64(_REUSE / len(self._cells))
        within_cell = self._gains.class_spread_db.take(self._gains.classes[beams[:, None], self._cells]) ** 2
        # Near the floor, an error in the pattern changes a reading less.
        signal_share = max(0.2, 1 - self.floor / 10 ** (leader_db / 10))
        own_db = _NEIGHBOUR_ERROR_DB if self._gains.agree_with_order else _OWN_ERROR_DB
        covariance.flat[:: len(beams) + 1] += (own_db * signal_share) ** 2 + within_cell.sum(axis=1) / len(
            self._cells
        )
        if self._gains.agree_with_order:
            # A lobe may be wider, narrower or a little aside of its pattern, which neighbours share.
            covariance += (_SHAPE_ERROR_DB * signal_share) ** 2 * np.exp(
                -(((beams - beams[:, None]) / _SHAPE_BEAMS) ** 2)
            )
        return beams.tolist(), expected_db, covariance

    def background(self) -> Background:
        """Return what this path and those before it put into each beam."""
        power = np.maximum(np.exp(self.mean_db / DB) - self.floor, 1e-9)
        variance = self.variance + error_db(DB * np.log(power / power.max())) ** 2
        return Background(power, np.sqrt(variance), self.strongest)
