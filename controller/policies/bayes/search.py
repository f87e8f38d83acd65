"""The search: locate a path, check that the patterns explain the readings, and look for a stronger path."""

from __future__ import annotations

import math

import numpy as np

from controller.measurement.statistics import HIT_DB
from controller.policies.bayes import power_hypotheses
from controller.policies.bayes.cells import Singles
from controller.policies.bayes.choice import information_gain, most_telling
from controller.policies.bayes.found import FoundPath
from controller.policies.bayes.gains import MOST_DRAWS, Gains
from controller.policies.bayes.initial_probes import InitialProbes, path_at_least_db
from controller.policies.bayes.posterior import RIPPLE_DB, Posterior
from controller.policies.bayes.wide_beam_check import WideBeamCheck
from controller.policies.best_beam_test import BestBeamTest
from controller.policies.problem import Problem
from controller.policies.randomness import Randomness
from controller.policies.tally import Readings

_DRAWS = 16
_FINE_DRAWS = 64  # where decisions are quick, better ones save probes
_LOST_RISK = 0.05  # the accepted chance that the leading beam is far off the path
# Flat readings settle slowly and have little to lose, so past so many beams that chance grows.
_PATIENCE, _RISK_A_BEAM, _MOST_LOST_RISK = 10, 0.01, 0.15
# The accepted chance that another path could beat it. Over an unknown floor that chance is less sure.
_RIVAL_RISK, _RIVAL_RISK_WITHOUT_FLOOR = 0.03, 0.015
_HURRIED_RISK = 0.3
_RIVAL_MARGIN_DB = 4.0  # a path that seems this much weaker is still measured
_UNEXPLAINED = 0.003  # readings that favour no further path by less than this show one
_MOST_PATHS = 4
# Odds that the patterns are wrong: those that are accepted, and those at which it gives up.
_DOUBT, _DOUBT_IF_IN_ORDER, _REFUTED = 0.03, 0.15, 1e5
_READ_TO_REFUTE = 14  # fewer beams seldom give such odds, which take time to work out
_MOST_CHECKS = 4
_RESCALE_DB = 8.0
_SILENCE_DB = 3.0  # how far below the weakest reading a silent beam is taken to be


class NoFitError(Exception):
    """The patterns cannot settle the search. If they are `refuted`, the readings contradict them."""

    def __init__(self, refuted: bool) -> None:
        self.refuted = refuted


class PathSearch:
    """Finds the paths that matter, one after the other, and enters their beams in the contest."""

    def __init__(
        self, problem: Problem, tally: Readings, best_beam_test: BestBeamTest, effort: float
    ) -> None:
        self._problem = problem
        self._tally = tally
        self._best_beam_test = best_beam_test
        self._effort = effort
        self._gains = problem.codebook.derived(Gains)
        self._initial_probes = problem.codebook.derived(InitialProbes)
        self._randomness = Randomness(problem.seed)
        self._worth = np.full(len(self._gains.peak_db), information_gain(tally.sigma_db, 0), np.float32)
        self._unweighed: dict[int, None] = {}
        self._posterior: Posterior | None = None
        self._laid_above_db = self._laid_to_db = -math.inf
        self._paths: list[FoundPath] = []
        self._best_db = -math.inf
        # Once a path is found: the cells and scenes in which a further one could beat it.
        self._threats: Singles | None = None
        self._confirmed: FoundPath | None = None
        self._explored = False
        self._checks = 0
        # Without an angle order the way out is a sweep, which is worth many checks to avoid.
        self._most_checks = math.inf if problem.codebook.layout == "unordered" else _MOST_CHECKS
        self._wide_check = WideBeamCheck(problem, tally)
        self._accepted_doubt = _DOUBT_IF_IN_ORDER if self._gains.agree_with_order else _DOUBT
        self._doubt = 1.0
        self._rival_risk = (_RIVAL_RISK_WITHOUT_FLOOR if problem.floor_db is None else _RIVAL_RISK) / effort

    def tell(self, beam: int) -> None:
        """Note a reading that the tally already has."""
        self._unweighed[beam] = None
        tally = self._tally
        heard = beam in tally.means_db
        self._worth[beam] = information_gain(tally.sigma_db, tally.counts[beam]) if heard else 0.0

    def ask(self, batch: int, hurry: bool) -> list[int]:
        """Return the beams to probe, or none when every path that matters is in the contest.

        In a `hurry` it explores no further: it makes do with what it knows, or raises `NoFitError`.
        """
        beams = None
        if self._posterior is None and not hurry:
            beams = self._initial_probes.next_probes(self._tally, self._problem.floor_db, batch) or None
        while beams is None and not self._explored:
            beams = self._step(self._weigh_readings(), batch, hurry)
        if beams:
            return beams
        self._explored = True
        if self._is_as_expected() and self._gains.agree_with_order:
            return []
        if self._doubt > self._accepted_doubt:
            raise NoFitError(refuted=False)
        if self._confirmed is None:
            return []
        beams = self._wide_check.ask(self._confirmed, batch)
        if beams is None:
            raise NoFitError(refuted=False)
        return beams

    def _step(self, posterior: Posterior, batch: int, hurry: bool) -> list[int] | None:
        """Return the beams to probe; none at the end; or None after moving on to a further path."""
        counts = self._tally.counts
        if self._threats is None:
            if len(counts) >= _READ_TO_REFUTE and posterior.odds_of_no_fit().sum() > _REFUTED:
                raise NoFitError(refuted=True)
        else:
            mass, by_cell = posterior.where(self._threats)
            risk = posterior.sum(by_cell) / posterior.total
            if risk < (_HURRIED_RISK if hurry else self._rival_risk):
                # A harmless path that explains much would hide a stronger one that explains less.
                return [] if posterior.nothing_new() > _UNEXPLAINED else self._move_on(posterior, None)
            repeats = len(self._tally.readings) > len(counts)
            if risk < 0.5 and not (repeats and counts.get(posterior.leader(by_cell), 0) > 1):
                return self._tell_apart(posterior, mass, by_cell, batch)
        leader = posterior.leader(posterior.by_cell)
        # If repeats of the leader have not settled its direction, the cause is a path beside it.
        if counts.get(leader, 0) < (2 if self._paths else 3):
            mass, by_cell = posterior.where(posterior.lost_on(leader))
            risk = posterior.sum(by_cell) / posterior.total
            accepted = min(_LOST_RISK + _RISK_A_BEAM * max(0, len(counts) - _PATIENCE), _MOST_LOST_RISK)
            if risk > (_HURRIED_RISK if hurry else accepted / self._effort):
                if hurry:
                    raise NoFitError(refuted=False)
                return self._tell_apart(posterior, mass, by_cell, batch)
        if leader not in self._tally.means_db and counts.get(leader, 0) < 2:
            return [leader]
        if not self._paths:
            self._doubt = self._odds_of_misfit(posterior)
            if self._doubt > self._accepted_doubt and self._checks < self._most_checks and not hurry:
                self._checks += 1
                return self._check_fit(posterior, batch)
        return self._move_on(posterior, leader)

    def _weigh_readings(self) -> Posterior:
        beams, self._unweighed = list(self._unweighed), {}
        # The first path's scenes lie around the readings, so they are laid again when those move.
        outgrown = (
            self._posterior is not None
            and not self._paths
            and (
                path_at_least_db(self._gains, self._tally, self._problem.floor_db)
                > self._laid_above_db + _RESCALE_DB
                or self._tally.lowest_db < self._laid_to_db - _RESCALE_DB / 2
            )
        )
        if self._posterior is None or outgrown:
            self._posterior = self._first_posterior()
        elif beams:
            self._posterior.update(beams)
        return self._posterior

    def _first_posterior(self) -> Posterior:
        tally = self._tally
        sigma_db, floor_db = max(tally.sigma_db, RIPPLE_DB), self._problem.floor_db
        self._laid_above_db = reference_db = path_at_least_db(
            self._gains, self._tally, self._problem.floor_db
        )
        if not tally.means_db:
            reference_db, floor_db = 0.0, -_SILENCE_DB
        elif floor_db is not None and len(tally.counts) > 2 * len(tally.means_db):
            # Where most beams are not heard, the receiver's sensitivity is the floor that counts.
            self._laid_to_db = floor_db = max(floor_db, tally.lowest_db - _SILENCE_DB)
        # A reference above every reading comes from a wide main lobe, which tells the path's power.
        near = self._gains.large and reference_db > max(tally.means_db.values(), default=0.0) + 3
        if floor_db is None:
            possible = power_hypotheses.over_unknown_floor(tally.lowest_db - reference_db, sigma_db, near)
        else:
            possible = power_hypotheses.over_known_floor(floor_db - reference_db, sigma_db, near)
        return Posterior(self._gains, self._tally, reference_db, possible)

    def _odds_of_misfit(self, posterior: Posterior) -> float:
        """Return the odds that the patterns have nothing to do with the beams."""
        if not self._gains.agree_with_order:
            return float(posterior.odds_of_no_fit().sum())
        # Flat readings prove no pattern. Where the order vouches for them, it is enough that no peak hides.
        level_db = self._tally.means_db.get(self._best_beam_test.leader(), -math.inf) - posterior.reference_db
        hidden = posterior.hypotheses.path + posterior.hypotheses.floor > 10 ** (
            min(level_db + HIT_DB, 100) / 10
        )
        return float(posterior.odds_of_no_fit().dot(hidden))

    def _move_on(self, posterior: Posterior, leader: int | None) -> list[int] | None:
        """Take the posterior's path as known, and start on a further one. Answers as `_step` does."""
        path = FoundPath(self._gains, posterior, *posterior.draw(self._lots(_DRAWS)))
        if leader is not None:
            self._confirmed = path
            self._best_beam_test.predicted_db = path.predicted_db
            self._best_beam_test.enter(*path.contenders(leader, len(self._problem.codebook)))
            self._best_db = max(self._best_db, path.level_db(leader, self._tally))
        if self._paths and self._gains.agree_with_order:
            # Readings that told against the patterns may have come from this path.
            self._doubt *= min(1.0, posterior.nothing_new())
        self._paths.append(path)
        if len(self._paths) > _MOST_PATHS or self._is_as_expected():
            return []
        best = 10 ** ((self._best_db - posterior.reference_db) / 10)
        rival = max(best - path.floor, best / 20) / self._gains.usual_best_power
        possible = power_hypotheses.beside(rival, path.floor, path.floor_error_db)
        background = path.background()
        self._posterior = Posterior(self._gains, self._tally, posterior.reference_db, possible, background)
        least = (best * 10 ** (HIT_DB / 10) - path.floor) / 10 ** (_RIVAL_MARGIN_DB / 10)
        self._threats = self._gains.reaching(least / rival)
        return None

    def _tell_apart(self, posterior: Posterior, mass: Singles, by_cell: Singles, batch: int) -> list[int]:
        """Return the beams that best tell draws from `mass`, where the leader loses, from all the others."""
        count = min((_DRAWS if self._gains.large else _FINE_DRAWS) * batch, MOST_DRAWS // 2)
        power = posterior.predict(*posterior.draw(self._lots(2 * count), (mass, by_cell)))
        return most_telling(power[:count] / power[count:], self._worth, batch, self._gains.large)

    def _check_fit(self, posterior: Posterior, batch: int) -> list[int]:
        """Return the beams whose predicted readings are least like those of other beams."""
        power = posterior.predict(*posterior.draw(self._lots(_DRAWS)))
        others = (self._gains.quantiles[1, self._lots(_DRAWS)] * power.shape[1]).astype(np.intp)
        return most_telling(power / power[np.arange(_DRAWS), others, None], self._worth, batch)

    def _lots(self, count: int) -> slice:
        start = self._randomness.below(MOST_DRAWS)
        return slice(start, start + count)

    def _is_as_expected(self) -> bool:
        """Whether the best level is so near `expect_db`, noise and all, that no beam can be 1 dB better."""
        expect_db = self._problem.expect_db
        return expect_db is not None and self._best_db - self._tally.sigma_db > expect_db - HIT_DB
