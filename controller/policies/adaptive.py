"""`hba-adaptive`: optimistic splitting of the beam space, with bounds taken from the readings."""

import math

from controller.policies.problem import Policy, Problem


class Adaptive:
    def __init__(self, problem: Problem) -> None:
        self._n = len(problem.codebook)
        self._cyclic = problem.codebook.layout == "dft"
        self._sigma = 2.0 if problem.sigma_db is None else problem.sigma_db
        self._expect = problem.expect_db
        self._seen: dict[int, list[float]] = {}
        self._mean: dict[int, float] = {}
        self._probes = 0

    def ask(self, batch: int) -> list[int]:
        n, mean = self._n, self._mean
        if not mean:
            return sorted({round(i * (n - 1) / (8 if self._cyclic else 7)) for i in range(8)})
        if self._probes >= n + 16:
            return []
        best, order = self.best(), sorted(mean)
        margin = 20.0 if self._cyclic else 0.8 * (mean[best] - max(min(mean.values()), -100)) - 9
        limit, choice = mean[best] - margin, -1
        if self._expect is not None:
            limit = math.inf if mean[best] > self._expect - 6 else -math.inf
        for a, b in zip(order, order[1:] + [order[0] + n] * self._cyclic, strict=False):
            if b - a > 1:
                x, y = 10 ** (mean[a] / 20), 10 ** (mean[b % n] / 20)
                score = 20 * math.log10((b - a) / (1 / x + 1 / y))
                if best in (a, b % n):
                    score = max(score, min(limit, 1e9) + 1)
                if score > min(limit, 1e9):
                    limit, choice = score, min(max(a + round((b - a) * y / (x + y)), a + 1), b - 1) % n
        if choice >= 0:
            return [choice]
        for beam in order:
            k, m = len(self._seen[beam]), len(self._seen[best])
            if beam != best and mean[best] - mean[beam] + 1 < 2 * self._sigma * math.sqrt(1 / k + 1 / m):
                return [beam if k < m else best]
        return []

    def tell(self, beam: int, rss_db: float) -> None:
        self._probes += 1
        readings = self._seen.setdefault(beam, [])
        readings.append(-120.0 if math.isnan(rss_db) else rss_db)
        self._mean[beam] = sum(readings) / len(readings)

    def best(self) -> int:
        return max(self._mean, key=self._mean.__getitem__, default=0)


def create(problem: Problem) -> Policy:
    problem.settings.allow()
    return Adaptive(problem)
