"""The `bayes` policy: a search by patterns, the contest that ends it, and a way out where they fail."""

from __future__ import annotations

from controller.policies.adaptive import factory as adaptive
from controller.policies.bayes.gains import Gains
from controller.policies.bayes.search import NoFitError, PathSearch
from controller.policies.best_beam_test import BestBeamTest
from controller.policies.problem import CONFIRMATIONS, Policy, Problem
from controller.policies.sweep import Sweep
from controller.policies.tally import Readings
from drivers.errors import InputError

_NOISE_REPEATS = 2
_HOPELESS_SIGMA_DB = 12.0  # no pattern shows through this in fewer probes than a sweep


class Bayes:
    """Setting: `effort`, which buys hits with probes (default 1)."""

    def __init__(self, problem: Problem) -> None:
        problem.settings.allow("effort")
        effort = problem.settings.number("effort", 1.0, 0.05, 20)
        codebook = problem.codebook
        self._serving = len(codebook)
        probe_only = len(codebook.probe_ids) - self._serving
        if codebook.radiation is None and (codebook.layout != "dft" or probe_only):
            raise InputError(
                "policy bayes needs the beams' phases or patterns: "
                "add codebook=FILE to the device (see `beamctl codebook --help`), or use auto"
            )
        self._problem = problem
        self._effort = effort
        self._ordered = codebook.layout != "unordered"
        self._most_probes = len(codebook.probe_ids) + CONFIRMATIONS
        self._tally = Readings(problem.sigma_db)
        self._best_beam_test = BestBeamTest(self._tally, self._serving, effort)
        self._search: PathSearch | None = PathSearch(problem, self._tally, self._best_beam_test, effort)
        self._fallback: Policy | None = None
        self._knows_noise = problem.sigma_db is not None

    def ask(self, batch: int) -> list[int]:
        room = self._most_probes - len(self._tally.readings)
        return self._next(batch)[:room] if room > 0 else []

    def tell(self, beam: int, rss_db: float) -> None:
        self._tally.add(beam, rss_db)
        if self._search is not None:
            self._search.tell(beam)
        elif self._fallback is not None:
            self._fallback.tell(beam, rss_db)

    def best(self) -> int:
        return self._best_beam_test.leader() if self._fallback is None else self._fallback.best()

    def _next(self, batch: int) -> list[int]:
        tally = self._tally
        if not tally.readings and (batch >= self._serving or tally.sigma_db > _HOPELESS_SIGMA_DB):
            self._search, self._fallback = None, Sweep(Problem(self._problem.codebook))
        if tally.disputed and self._fallback is None:
            return sorted(tally.disputed)
        if self._search is not None:
            if not self._knows_noise and tally.means_db:
                self._knows_noise = True
                return [max(tally.means_db, key=tally.means_db.__getitem__)] * _NOISE_REPEATS
            share = min(batch, max(4, self._serving // 8))
            try:
                beams = self._search.ask(share, self._must_hurry(share))
            except NoFitError as failure:
                self._search = None
                beams = self._fall_back(failure.refuted)
            if beams:
                return beams
            self._search = None
        return self._best_beam_test.ask(batch) if self._fallback is None else self._fallback.ask(batch)

    def _must_hurry(self, batch: int) -> bool:
        """Whether the search has taken so long that patterns are unlikely to help."""
        tally = self._tally
        probes = len(tally.readings)
        usual = max(20, self._serving // 4) + 4 * tally.sigma_db**2 + 4 * (batch - 1)
        return probes >= min(usual * max(1, self._effort), self._most_probes * 3 / 4)

    def _fall_back(self, refuted: bool) -> list[int]:
        """Go on without patterns, keeping the readings. Return the beams to sweep, if that is the way."""
        self._best_beam_test = BestBeamTest(self._tally, self._serving, self._effort)
        codebook = self._problem.codebook
        # If patterns that agree with the angle order are wrong, then so may the order be.
        if not self._ordered or (
            refuted and codebook.layout == "ordered" and codebook.derived(Gains).agree_with_order
        ):
            return [beam for beam in range(self._serving) if beam not in self._tally.counts]
        self._fallback = adaptive.create(self._problem)
        for beam, rss_db in self._tally.readings:
            if beam < self._serving:
                self._fallback.tell(beam, rss_db)
        return []
