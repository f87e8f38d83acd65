"""The `bayes` policy: the search by patterns, the contest that ends it, and the way out where patterns fail."""

from __future__ import annotations

from dataclasses import replace

from controller.policies import adaptive
from controller.policies.bayes.search import NoFit, PathSearch
from controller.policies.contest import Contest
from controller.policies.problem import Policy, Problem
from controller.policies.tally import Tally
from drivers.errors import InputError

CONFIRMATIONS = 16
_NOISE_READINGS = 3


class Bayes:
    def __init__(self, problem: Problem) -> None:
        problem.settings.allow()
        codebook = problem.codebook
        if codebook.radiation is None and (
            codebook.layout != "dft" or len(codebook.probe_ids) > len(codebook)
        ):
            raise InputError(
                "policy bayes needs the beams' phases or patterns; "
                "add codebook=FILE to the device (see `beamctl codebook --help`), or use auto"
            )
        self._problem = problem
        self._serving = len(codebook)
        self._tally = Tally(problem.sigma_db)
        self._contest = Contest(self._tally, self._serving)
        self._search: PathSearch | None = PathSearch(problem, self._tally, self._contest)
        self._fallback: Policy | None = None
        self._measuring_noise = problem.sigma_db is None
        self.log = self._search.log
        self.why = ""

    def ask(self, batch: int) -> list[int]:
        room = self._serving + CONFIRMATIONS - len(self._tally.readings)
        if self._fallback is not None:
            return self._fallback.ask(batch)
        tally = self._tally
        if self._search is not None:
            if self._measuring_noise and tally.means_db:
                self._measuring_noise = False
                return [next(iter(tally.means_db))] * (_NOISE_READINGS - 1)
            budget = max(20, self._serving // 4) + 4 * tally.sigma_db**2
            try:
                if beams := self._search.ask(batch, len(tally.readings) >= budget):
                    return beams
            except NoFit as failure:
                self._search = None
                self.why = "refuted" if failure.refuted else "weak"
                return self._fall_back(failure.refuted) or self.ask(batch)
            self._search = None
        if room <= 0:
            return []
        a = self._contest.ask(batch)
        self.log.extend("d" * len(a))
        return a

    def tell(self, beam: int, rss_db: float) -> None:
        self._tally.add(beam, rss_db)
        if self._search is not None:
            self._search.tell(beam, rss_db)
        elif self._fallback is not None:
            self._fallback.tell(beam, rss_db)

    def best(self) -> int:
        if self._fallback is not None:
            return self._fallback.best()
        return self._tally.strongest(self._serving) if self._contest.leader is None else self._contest.leader

    def _fall_back(self, refuted: bool) -> list[int]:
        layout = self._problem.codebook.layout
        if layout in ("unordered", "grid") or (refuted and layout != "dft"):
            self._contest = Contest(self._tally, self._serving)
            return [beam for beam in range(self._serving) if beam not in self._tally.counts]
        self._fallback = adaptive.create(self._problem)
        for beam, rss_db in self._tally.readings:
            if beam < self._serving:
                self._fallback.tell(beam, rss_db)
        return []
