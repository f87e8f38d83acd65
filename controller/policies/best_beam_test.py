"""The end of a search: measures close rivals until the leader is likely to be within 1 dB of the best.

Most contests are between two or three beams, where plain lists are several times faster than numpy.
"""

import math
from collections.abc import Callable

from controller.measurement.statistics import miss_chance
from controller.policies.tally import Readings

_RISK_A_PROBE = 0.003
"""The accepted chance of a miss grows by this much with each probe of the closest pair, so that ties end."""
_MOST_ENTRANTS = 16
_UNKNOWN_DB2 = 1e4
_RIVALS_WEIGHED = 3

_Rival = tuple[float, float, int]
"""The chance that it wins, the variance of its gap to the leader, and its place among the entrants."""


class LevelPosterior:
    """The entrants' levels given their readings: a Kalman filter that keeps its updates as factors."""

    def __init__(self, expected_db: list[float], covariance: list[list[float]]) -> None:
        self.levels_db = expected_db
        self.variances = [row[index] for index, row in enumerate(covariance)]
        self._expected_db = expected_db
        self._prior = list(covariance)
        self._factors: list[list[float]] = []
        self.counts = [0] * len(expected_db)
        self._sums_db = [0.0] * len(expected_db)

    def covariances(self, index: int) -> list[float]:
        row = self._prior[index]
        for factor in self._factors:
            share = factor[index]
            row = [value - share * part for value, part in zip(row, factor, strict=True)]
        return row

    def observe(self, index: int, mean_db: float, count: int, sigma_db: float) -> None:
        """Take in the readings that have brought an entrant's mean and count to these."""
        known = self.counts[index]
        level_db = (count * mean_db - self._sums_db[index]) / (count - known)
        noise = sigma_db**2 / (count - known)
        self.counts[index], self._sums_db[index] = count, count * mean_db
        # A reading that the model cannot explain stands for itself, and does not move the other beams.
        unexplained = (level_db - self._expected_db[index]) ** 2 / 6 - noise - self._prior[index][index]
        if unexplained > 0 and not known:
            self._prior[index] = self._prior[index].copy()
            self._prior[index][index] += unexplained
            self.variances[index] += unexplained
        row = self.covariances(index)
        spread_db = math.sqrt(max(row[index], 0.0) + noise)
        factor = [value / spread_db for value in row]
        step = (level_db - self.levels_db[index]) / spread_db
        self.levels_db = [old + step * part for old, part in zip(self.levels_db, factor, strict=True)]
        self.variances = [old - part * part for old, part in zip(self.variances, factor, strict=True)]
        self._factors.append(factor)


class BestBeamTest:
    """A Gaussian belief about the levels of a few serving beams, which their readings sharpen."""

    def __init__(self, tally: Readings, serving: int, effort: float) -> None:
        self._risk_a_probe = _RISK_A_PROBE / effort
        self._tally = tally
        self._serving = serving
        self._beams: list[int] = []
        self._expected_db: list[float] = []
        self._covariance: list[list[float]] = []
        self._leader: int | None = None
        self._belief: LevelPosterior | None = None
        self.predicted_db: Callable[[int], float] | None = None
        """What a model says of every beam. One that it did not enter must read well above this to enter."""

    def leader(self) -> int:
        """Return the best beam as of the last `ask`; before that, the strongest that was measured."""
        return self._tally.strongest(self._serving) if self._leader is None else self._leader

    def enter(self, beams: list[int], expected_db: list[float], covariance: list[list[float]]) -> None:
        """Add beams with what a model expects of them. A beam that has entered keeps its first entry."""
        known, self._belief = len(self._beams), None
        if not known:
            self._beams, self._expected_db, self._covariance = beams, expected_db, covariance
            return
        new = [index for index, beam in enumerate(beams) if beam not in self._beams]
        self._beams += [beams[index] for index in new]
        self._expected_db += [expected_db[index] for index in new]
        self._covariance = [row + [0.0] * len(new) for row in self._covariance]
        self._covariance += [[0.0] * known + [covariance[row][column] for column in new] for row in new]

    def ask(self, batch: int) -> list[int]:
        """Return the beams to measure next, or none when the leader is clear."""
        self._enter_strong_beams()
        if not self._beams:
            return []
        if (
            len(self._beams) == 1
            and self._beams[0] in self._tally.means_db
            and self._covariance[0][0] < _UNKNOWN_DB2
        ):
            self._leader = self._beams[0]
            return []
        belief = self._updated_belief()
        counts = belief.counts
        first = belief.levels_db.index(max(belief.levels_db))
        leader = self._leader = self._beams[first]
        # A beam that no model expected may owe its lead to a spike, so it is measured twice.
        unconfirmed = counts[first] < (2 if self._covariance[first][first] >= _UNKNOWN_DB2 else 1)
        if unconfirmed and batch == 1:
            return [leader]
        with_leader = belief.covariances(first)
        rivals = _rivals(belief, first, with_leader)
        risk = sum([chance for chance, _, _ in rivals])
        if not rivals or risk < self._risk_a_probe * (1 + counts[first] + counts[rivals[0][2]]):
            return [leader] if unconfirmed else []
        worth = self._worth(belief, with_leader, rivals[: _RIVALS_WEIGHED * batch])
        most = max(worth)
        if batch == 1:
            return [self._beams[worth.index(most)]]
        ranked = sorted(zip(worth, self._beams, strict=True), reverse=True)
        useful = [beam for value, beam in ranked if value > most / 20]
        return (list(dict.fromkeys([leader, *useful])) * 4)[:batch]

    def _worth(self, belief: LevelPosterior, with_leader: list[float], rivals: list[_Rival]) -> list[float]:
        """Return how far a reading of each entrant would settle the gaps between the leader and these."""
        worth = [0.0] * len(with_leader)
        for risk, gap_variance, index in rivals:
            weight, with_rival = risk / gap_variance, belief.covariances(index)
            worth = [
                so_far + weight * (one - other) ** 2
                for so_far, one, other in zip(worth, with_rival, with_leader, strict=True)
            ]
        noise = self._tally.sigma_db**2
        return [value / (variance + noise) for value, variance in zip(worth, belief.variances, strict=True)]

    def _enter_strong_beams(self) -> None:
        tally = self._tally
        levels_db = {beam: level_db for beam, level_db in tally.means_db.items() if beam < self._serving}
        least_db = max(levels_db.values(), default=0.0) - 3 * tally.sigma_db
        new = [
            beam for beam, level_db in levels_db.items() if level_db >= least_db and beam not in self._beams
        ]
        if self.predicted_db is not None:
            new = [beam for beam in new if levels_db[beam] > self.predicted_db(beam) + 2.5 * tally.sigma_db]
        if new:
            new = sorted(new, key=levels_db.__getitem__)[-_MOST_ENTRANTS:]
            unknown = [[_UNKNOWN_DB2 * (beam == other) for other in new] for beam in new]
            self.enter(new, [levels_db[beam] for beam in new], unknown)

    def _updated_belief(self) -> LevelPosterior:
        tally = self._tally
        belief = self._belief = self._belief or LevelPosterior(self._expected_db, self._covariance)
        for index, beam in enumerate(self._beams):
            count = tally.counts.get(beam, 0)
            if count > belief.counts[index]:
                if beam in tally.means_db:
                    belief.observe(index, tally.means_db[beam], count, tally.sigma_db)
                elif not tally.may_be_lost(beam, self._expected_db[index]):
                    belief.observe(index, min(tally.lowest_db, *self._expected_db), count, tally.sigma_db)
        return belief


def _rivals(belief: LevelPosterior, first: int, with_leader: list[float]) -> list[_Rival]:
    """Return the entrants that may beat the leader by enough for a miss, the likeliest first."""
    rivals = []
    for index, level_db in enumerate(belief.levels_db):
        gap_variance = belief.variances[index] + with_leader[first] - 2 * with_leader[index]
        if index != first and gap_variance > 1e-9:
            risk = miss_chance(belief.levels_db[first] - level_db, math.sqrt(gap_variance))
            rivals.append((risk, gap_variance, index))
    rivals.sort(reverse=True)
    return rivals
