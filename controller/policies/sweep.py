"""The exhaustive sweep of IEEE 802.11ad."""

import math

from controller.policies.problem import Problem


class Sweep:
    """Probes every serving beam once and takes the strongest reading."""

    def __init__(self, problem: Problem) -> None:
        problem.settings.allow()
        self._unasked = list(range(len(problem.codebook)))
        self._best = 0
        self._best_db = -math.inf

    def ask(self, batch: int) -> list[int]:
        beams, self._unasked = self._unasked, []
        return beams

    def tell(self, beam: int, rss_db: float) -> None:
        if rss_db > self._best_db:
            self._best, self._best_db = beam, rss_db

    def best(self) -> int:
        return self._best
