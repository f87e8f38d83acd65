"""Unimodal Beam Alignment (Hashemi et al., arXiv:1712.00702): climb from beam to stronger neighbour.

It takes the RSS to have one peak, so a sidelobe can hold it. The HBA paper only sketches this baseline;
docs/algorithms.md gives the reading that we take.
"""

import math

from controller.measurement.cells import Axis
from controller.policies.paper.arms import Arms
from controller.policies.problem import Problem
from controller.policies.randomness import Randomness

_BISECTIONS = 12  # 2^-12 of the range of rewards, which is 0.015 dB
_EDGE = 1e-9  # keeps the logarithms finite


def kl_upper_bound(mean: float, allowance: float) -> float:
    """Return the largest q for which the Bernoulli divergence KL(mean, q) is within `allowance`."""
    p = min(max(mean, _EDGE), 1.0 - _EDGE)
    least = p * math.log(p) + (1.0 - p) * math.log(1.0 - p) - allowance
    low, high = p, min(p + math.sqrt(allowance / 2.0), 1.0 - _EDGE)  # Pinsker's inequality
    for _ in range(_BISECTIONS):
        q = (low + high) / 2.0
        if p * math.log(q) + (1.0 - p) * math.log(1.0 - q) >= least:
            low = q
        else:
            high = q
    return low


class Uba:
    """Climbs from a random beam, probing only the best beam so far and its neighbours.

    It stops at a peak whose power is `peak` times the average of the other beams probed (`peak=0`: never).
    Settings: `peak`, `budget`, `rss_min` and `rss_max`.
    """

    def __init__(self, problem: Problem) -> None:
        problem.settings.allow("peak", "budget", "rss_min", "rss_max")
        self._beams = len(problem.codebook)
        (rows, columns), cyclic = problem.codebook.shape, problem.codebook.layout == "dft"
        self._axes = Axis(rows, False, columns, self._beams), Axis(columns, cyclic, 1, self._beams)
        self._peak: float = problem.settings.number("peak", 4.0, 0)
        self._arms = Arms(problem, 2 * self._beams)
        self._start = Randomness(problem.seed).below(self._beams)
        self._rounds_best: dict[int, int] = {}

    def ask(self, batch: int) -> list[int]:
        arms = self._arms
        if not arms.probes:
            return [self._start]
        if arms.probes >= arms.budget:
            return []
        best = arms.strongest()
        beside = dict.fromkeys(axis.shifted(best, side) for axis in self._axes for side in (-1, 1))
        neighbours = [beam for beam in beside if beam != best]
        rounds = self._rounds_best[best] = self._rounds_best.get(best, 0) + 1
        if (rounds - 1) % (len(neighbours) + 1) == 0:
            return [] if rounds > 1 and self._stands_out(best) else [best]
        beam, highest = best, -1.0
        for candidate in [best, *neighbours]:
            arm = arms.probed.get(candidate)
            if arm is None:
                return [candidate]
            bound = kl_upper_bound(arm.mean_reward, math.log(rounds) / arm.probes)
            if bound > highest:
                beam, highest = candidate, bound
        return [beam]

    def tell(self, beam: int, rss_db: float) -> None:
        self._arms.add(beam, rss_db)

    def best(self) -> int:
        return self._arms.strongest()

    def _stands_out(self, best: int) -> bool:
        """Compare the best beam's power with the average of the other beams probed."""
        arms, top = self._arms.probed.values(), self._arms.probed[best]
        if not self._peak or not top.heard:
            return False
        others = sum(10.0 ** ((arm.mean_db - top.mean_db) / 10.0) for arm in arms if arm is not top)
        return self._peak * others <= len(arms) - 1
