"""Unimodal Beam Alignment (Hashemi et al., arXiv:1712.00702): the paper's hill-climbing baseline.

The paper only sketches it; docs/algorithms.md gives the reading that we take.
"""

from __future__ import annotations

import math
from typing import Final

from controller.policies.paper.arms import Arms
from controller.policies.problem import Problem
from controller.policies.randomness import Randomness

_BISECTIONS: Final = 12
_EDGE: Final = 1e-9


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
    """Climbs from a random beam, probing only the leader and its neighbours.

    It stops at a summit whose power is `peak` times the average of the other beams probed (`peak=0`: never).
    Settings: `peak`, `budget`, `rss_min` and `rss_max`.
    """

    def __init__(self, problem: Problem) -> None:
        problem.settings.allow("peak", "budget", "rss_min", "rss_max")
        self._beams = len(problem.codebook)
        self._columns: int = problem.codebook.shape[1]
        self._cyclic: bool = problem.codebook.layout == "dft"
        self._peak: float = problem.settings.number("peak", 4.0, 0)
        self._arms = Arms(problem, 2 * self._beams)
        self._start = Randomness(problem.seed).below(self._beams)
        self._rounds_led: dict[int, int] = {}

    def ask(self, batch: int) -> list[int]:
        arms = self._arms
        if not arms.probes:
            return [self._start]
        if arms.probes >= arms.budget:
            return []
        leader = arms.strongest()
        neighbours = self._neighbours(leader)
        led = self._rounds_led[leader] = self._rounds_led.get(leader, 0) + 1
        if (led - 1) % (len(neighbours) + 1) == 0:
            return [] if led > 1 and self._stands_out(leader) else [leader]
        beam, highest = leader, -1.0
        for candidate in [leader, *neighbours]:
            arm = arms.find(candidate)
            if arm is None:
                return [candidate]
            bound = kl_upper_bound(arm.mean_reward, math.log(float(led)) / arm.probes)
            if bound > highest:
                beam, highest = candidate, bound
        return [beam]

    def tell(self, beam: int, rss_db: float) -> None:
        self._arms.add(beam, rss_db)

    def best(self) -> int:
        return self._arms.strongest()

    def _neighbours(self, beam: int) -> list[int]:
        beams, columns = self._beams, self._columns
        if self._cyclic and beams > 2:
            return [(beam - 1) % beams, (beam + 1) % beams]
        found = [other for other in (beam - columns, beam + columns) if 0 <= other < beams]
        if beam % columns > 0:
            found.append(beam - 1)
        if beam % columns < columns - 1:
            found.append(beam + 1)
        return found

    def _stands_out(self, leader: int) -> bool:
        """Compare the leader's power with the average of the other beams probed."""
        summit = self._arms.find(leader)
        if not self._peak or summit is None or not summit.heard:
            return False
        others = 0.0
        for arm in self._arms.probed:
            if arm is not summit:
                others += math.pow(10.0, (arm.mean_db - summit.mean_db) / 10.0)
        return self._peak * others <= len(self._arms.probed) - 1
