"""UCB1 (Auer et al. 2002): treat each beam on its own, and probe the one that may be best, given its noise.

It is the paper's baseline that knows neither sigma nor that near beams have like RSS.
"""

import math

import numpy as np

from controller.policies.paper.arms import Arms
from controller.policies.problem import Problem


class Ucb:
    """Probes every beam once, then the one with the highest upper confidence bound.

    It has no stopping rule, so it runs to its budget: two sweeps' worth unless set.
    Settings: `eta`, `budget`, `rss_min` and `rss_max`.
    """

    def __init__(self, problem: Problem) -> None:
        problem.settings.allow("eta", "budget", "rss_min", "rss_max")
        self._beams = len(problem.codebook)
        self._eta: float = problem.settings.number("eta", 0.2, 0)
        self._arms = Arms(problem, 2 * self._beams)
        self._rewards, self._root_probes = np.zeros(self._beams), np.ones(self._beams)

    def ask(self, batch: int) -> list[int]:
        arms = self._arms
        if arms.probes >= arms.budget:
            return []
        if arms.probes < self._beams:
            return list(range(arms.probes, min(self._beams, arms.budget)))
        margin = self._eta * math.sqrt(2.0 * math.log(arms.probes))
        return [int((self._rewards + margin / self._root_probes).argmax())]

    def tell(self, beam: int, rss_db: float) -> None:
        self._arms.add(beam, rss_db)
        arm = self._arms.probed[beam]
        self._rewards[beam], self._root_probes[beam] = arm.mean_reward, math.sqrt(arm.probes)

    def best(self) -> int:
        return self._arms.strongest()
