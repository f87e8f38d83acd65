"""UCB1 (Auer et al. 2002): the paper's baseline that knows neither the correlation of beams nor sigma."""

from __future__ import annotations

import math

from controller.policies.problem import Problem
from controller.policies.tally import Tally


class Ucb:
    """Probes every beam once, then the one with the highest upper confidence bound.

    It has no stopping rule, so it runs to its budget: two sweeps' worth unless set.
    Settings: `eta`, `budget`, `rss_min` and `rss_max`.
    """

    def __init__(self, problem: Problem) -> None:
        problem.settings.allow("eta", "budget", "rss_min", "rss_max")
        self._beams = len(problem.codebook)
        self._eta: float = problem.settings.number("eta", 0.2, 0)
        self._tally = Tally(problem, 2 * self._beams)

    def ask(self, batch: int) -> list[int]:
        tally = self._tally
        if tally.probes >= tally.budget:
            return []
        if tally.probes < self._beams:
            return list(range(tally.probes, min(self._beams, tally.budget)))
        margin = self._eta * math.sqrt(2.0 * math.log(float(tally.probes)))
        beam, highest = 0, -1.0
        for arm in tally.arms:
            bound = arm.mean_reward + margin / math.sqrt(arm.probes)
            if bound > highest:
                beam, highest = arm.beam, bound
        return [beam]

    def tell(self, beam: int, rss_db: float) -> None:
        self._tally.add(beam, rss_db)

    def best(self) -> int:
        return self._tally.strongest()
