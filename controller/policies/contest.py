"""The end of a search: measures close rivals until the leader is likely to be within 1 dB of the best."""

import numpy as np
from numpy.typing import NDArray

from controller.policies.tally import Tally

Floats = NDArray[np.float64]

MISS_DB = 1.0
_RISK_A_PROBE = 0.0045
"""The accepted chance of a miss grows by this much with each probe of the closest pair, so that ties end."""
_EXPECTED_WITHIN_DB = 4.5
_MOST_ENTRANTS = 16
_UNKNOWN_DB2 = 1e4


def is_expected(level_db: float, expect_db: float | None) -> bool:
    """Whether a level is so near the expected one that it is the line of sight, and no reflection."""
    return expect_db is not None and level_db > expect_db - _EXPECTED_WITHIN_DB


class Contest:
    """A Gaussian belief about the levels of a few serving beams, which their readings sharpen."""

    def __init__(self, tally: Tally, serving: int, effort: float) -> None:
        self._risk_a_probe = _RISK_A_PROBE / effort
        self._tally = tally
        self._serving = serving
        self._beams: list[int] = []
        self._expected_db: Floats = np.zeros(0)
        self._covariance: Floats = np.zeros((0, 0))
        self._leader: int | None = None
        self.predicted_db: Floats | None = None
        """What a model says of every beam. One that it did not enter must read well above this to enter."""

    def leader(self) -> int:
        """Return the best beam as of the last `ask`; before that, the strongest that was measured."""
        return self._tally.strongest(self._serving) if self._leader is None else self._leader

    def enter(self, beams: list[int], expected_db: Floats, covariance: Floats) -> None:
        """Add beams with what a model expects of them. A beam that has entered keeps its first entry."""
        known = len(self._beams)
        if not known:
            self._beams, self._expected_db, self._covariance = beams, expected_db, covariance
            return
        new = [index for index, beam in enumerate(beams) if beam not in self._beams]
        self._beams += [beams[index] for index in new]
        self._expected_db = np.concatenate([self._expected_db, expected_db[new]])
        joined = np.zeros((len(self._beams), len(self._beams)))
        joined[:known, :known] = self._covariance
        joined[known:, known:] = covariance[new][:, new]
        self._covariance = joined

    def ask(self, batch: int) -> list[int]:
        """Return the beams to measure next, or none when the leader is clear."""
        self._enter_strong_beams()
        if not self._beams:
            return []
        counts = [self._tally.counts.get(beam, 0) for beam in self._beams]
        if len(counts) == 1 and counts[0] and self._covariance[0, 0] < _UNKNOWN_DB2:
            self._leader = self._beams[0]
            return []
        level_db, covariance = self._belief(counts)
        first = int(level_db.argmax())
        leader = self._leader = self._beams[first]
        # A beam that no model expected may owe its lead to a spike, so it is measured twice.
        unconfirmed = counts[first] < (2 if self._covariance[first, first] >= _UNKNOWN_DB2 else 1)
        gaps = covariance - covariance[first]
        gap_variance = gaps.diagonal() - gaps[:, first]
        gap_variance = np.maximum(gap_variance, 1e-9)
        z = np.minimum((level_db[first] + MISS_DB - level_db) / np.sqrt(gap_variance), 8)
        # A logistic curve with a cubic term follows the normal tail closely.
        risks = 1 / (1 + np.exp(z * (1.6 + 0.07 * z * z)))
        if risks.sum() < self._risk_a_probe * (1 + counts[first] + counts[int(risks.argmax())]):
            return [leader] if unconfirmed else []
        worth = (risks / gap_variance) @ gaps**2 / (covariance.diagonal() + self._tally.sigma_db**2)
        if batch == 1:
            return [leader if unconfirmed else self._beams[int(worth.argmax())]]
        useful = [self._beams[index] for index in np.argsort(-worth) if worth[index] > worth.max() / 20]
        return (list(dict.fromkeys([leader, *useful])) * 4)[:batch]

    def _enter_strong_beams(self) -> None:
        tally = self._tally
        levels_db = {beam: level_db for beam, level_db in tally.means_db.items() if beam < self._serving}
        least_db = max(levels_db.values(), default=0.0) - 3 * tally.sigma_db
        new = [
            beam for beam, level_db in levels_db.items() if level_db >= least_db and beam not in self._beams
        ]
        if self.predicted_db is not None:
            new = [beam for beam in new if levels_db[beam] > self.predicted_db[beam] + 2.5 * tally.sigma_db]
        if new:
            new = sorted(new, key=levels_db.__getitem__)[-_MOST_ENTRANTS:]
            self.enter(new, np.array([levels_db[beam] for beam in new]), _UNKNOWN_DB2 * np.eye(len(new)))

    def _belief(self, counts: list[int]) -> tuple[Floats, Floats]:
        """Return the mean and covariance of the levels, given the readings."""
        tally = self._tally
        silent_db = min(tally.lowest_db, self._expected_db.min())
        surprise_db = (
            np.array([tally.means_db.get(beam, silent_db) for beam in self._beams]) - self._expected_db
        )
        noise = np.array([tally.sigma_db**2 / count if count else 1e12 for count in counts])
        # A reading that the model cannot explain stands for itself, and does not move the other beams.
        prior = self._covariance + np.diag(
            np.maximum(0, surprise_db**2 / 6 - noise - self._covariance.diagonal())
        )
        gain = np.linalg.solve(prior + np.diag(noise), prior)
        return self._expected_db + surprise_db @ gain, prior - prior @ gain
