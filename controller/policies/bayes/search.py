"""The search: locate a path, check that the patterns explain the readings, and look for a stronger path."""

from __future__ import annotations

import math

import numpy as np

from controller.policies.bayes import scenes
from controller.policies.bayes import gains as G
from controller.policies.bayes.gains import MOST_SAMPLES, Gains, Singles, error_db
from controller.policies.bayes.posterior import DB, Background, Posterior
from controller.policies.contest import MISS_DB, Contest
from controller.policies.problem import Problem
from controller.policies.randomness import Randomness
from controller.policies.tally import Tally

SAMPLES = 24
CLEAR_CHI2 = 12.0
LOST_RISK = 0.03
RIVAL_RISK = 0.02
RIVAL_MARGIN_DB = 4.0
DOUBT = 0.05
FINAL_DOUBT = 0.05
REFUTED = 1e5
MOST_CHECKS = 4
MOST_PATHS = 4
OWN_ERROR_DB = 0.7
INFLATE = 1.5
RESCALE_DB = 12.0
EXPECTED_WITHIN_DB = 4.5
UNEXPLAINED = 0.003


class NoFit(Exception):
    """The patterns cannot settle the search. If they are `refuted`, the readings contradict them."""

    def __init__(self, refuted: bool) -> None:
        self.refuted = refuted


class PathSearch:
    """Finds the paths that matter, one after the other, and enters their beams in the contest."""

    def __init__(self, problem: Problem, tally: Tally, contest: Contest) -> None:
        self._problem = problem
        self._tally = tally
        self._contest = contest
        self._gains = problem.codebook.derived(Gains)
        self._serving = len(problem.codebook)
        self._randomness = Randomness(problem.seed)
        self._posterior: Posterior | None = None
        self._at_least_db = -math.inf
        self._worth = np.full(len(self._gains.peak_db), self._worth_after(0), np.float32)
        self._paths: list[float] = []
        self._best_db = -math.inf
        self._threats: Singles | None = None
        self._checks = 0
        self._doubt = 1.0
        self.log = []

    def tell(self, beam: int, rss_db: float) -> None:
        """Take in a reading that the tally already has."""
        tally, floor_db = self._tally, self._problem.floor_db
        self._worth[beam] = self._worth_after(tally.counts[beam])
        if not math.isnan(rss_db):
            is_signal = rss_db > (tally.lowest_db if floor_db is None else floor_db) + 3 * tally.sigma_db + 1
            first = self._at_least_db == -math.inf
            self._at_least_db = max(self._at_least_db, rss_db - is_signal * self._gains.peak_db[beam])
            if (
                self._posterior
                and not self._paths
                and (first or self._at_least_db > self._posterior.reference_db + RESCALE_DB)
            ):
                self._posterior = None
        if self._posterior:
            self._posterior.update(beam)

    def ask(self, batch: int, hurry: bool) -> list[int]:
        """Return the beams to probe, or none when every path that matters is in the contest.

        In a `hurry` it asks for no more exploring: it ends, or raises `NoFit`.
        """
        while True:
            posterior = self._posterior = self._posterior or self._first_posterior()
            if self._threats is not None:
                mass, by_cell = posterior.where(self._threats)
                risk = float(by_cell.sum()) / posterior.total
                if risk < (0.3 if hurry else RIVAL_RISK):
                    if self._nothing_new(posterior) > UNEXPLAINED or not self._add_path(posterior, None):
                        return self._finish()
                    continue
                if risk < 0.5 and self._tally.counts.get(posterior.leader(by_cell), 0) < 2:
                    self.log.append("r")
                    return self._tell_apart(posterior, mass, by_cell, batch)
            elif posterior.unfit.sum() > REFUTED * posterior.total:
                raise NoFit(refuted=True)
            leader = posterior.leader(posterior.by_cell)
            mass, by_cell = posterior.where(posterior.lost_on(leader))
            if by_cell.sum() > (0.3 if hurry else LOST_RISK) * posterior.total:
                if hurry:
                    raise NoFit(refuted=False)
                self.log.append("l")
                return self._tell_apart(posterior, mass, by_cell, batch)
            if leader not in self._tally.counts:
                self.log.append("c")
                return [leader]
            if not self._paths:
                self._doubt = self._chance_of_misfit(posterior)
                if self._doubt > DOUBT and self._checks < MOST_CHECKS and not hurry:
                    self._checks += 1
                    self.log.append("n")
                    return self._check_fit(posterior, batch)
            if not self._add_path(posterior, leader):
                return self._finish()

    def _first_posterior(self) -> Posterior:
        sigma_db, floor_db = self._tally.sigma_db, self._problem.floor_db
        if not self._tally.means_db:
            return Posterior(self._gains, self._tally, 0.0, scenes.over_known_floor(-10.0, sigma_db))
        if floor_db is None:
            possible = scenes.over_unknown_floor(round(sigma_db, 1))
        else:
            possible = scenes.over_known_floor(floor_db - self._at_least_db, sigma_db)
        return Posterior(self._gains, self._tally, self._at_least_db, possible)

    def _finish(self) -> list[int]:
        if self._doubt > FINAL_DOUBT:
            raise NoFit(refuted=False)
        return []

    def _chance_of_misfit(self, posterior: Posterior) -> float:
        """Return the odds that the patterns are wrong and hide a better beam than any that was measured."""
        level_db = self._tally.means_db.get(self._tally.strongest(self._serving), -math.inf)
        hidden = posterior.peak_db > level_db - posterior.reference_db + MISS_DB
        return float(posterior.unfit[hidden].sum()) / posterior.total

    def _nothing_new(self, posterior: Posterior) -> float:
        """Return the factor by which the readings favour there being no further path."""
        return float(posterior.mass[:, 0].sum() / posterior.scenes.prior[0]) / posterior.total

    def _add_path(self, posterior: Posterior, leader: int | None) -> bool:
        """Take the path that the posterior has settled on as known; return whether to look for another."""
        cells, drawn = posterior.draw(posterior.mass, posterior.by_cell, 0, self._part(SAMPLES))
        levels_db = DB * np.log(posterior.predict(cells, drawn))
        mean_db = levels_db.sum(axis=0) / SAMPLES
        levels_db -= mean_db
        variance = (levels_db * levels_db).sum(axis=0) / SAMPLES
        path, floor, floor_error_db = (
            np.array(posterior.scenes[:3])[:, drawn].sum(axis=1) / SAMPLES
        ).tolist()
        if leader is not None:
            leader_db = float(mean_db[leader])
            near = np.flatnonzero((mean_db + 2 * np.sqrt(variance))[: self._serving] > leader_db - 4)
            near = near[np.argsort(-mean_db[near])[:16]]
            own_db = OWN_ERROR_DB * max(0.2, 1 - floor / 10 ** (leader_db / 10))
            deviations_db = levels_db[:, near]
            covariance = INFLATE / SAMPLES * deviations_db.T @ deviations_db + own_db**2 * np.eye(len(near))
            self._contest.enter(near.tolist(), mean_db[near] + np.float64(posterior.reference_db), covariance)
            read_db = self._tally.means_db.get(leader, -math.inf) - posterior.reference_db
            trust = 1 / (1 + (self._tally.sigma_db / G.PATTERN_ERROR_DB) ** 2 / self._tally.counts[leader])
            self._best_db = max(self._best_db, leader_db + trust * max(read_db - leader_db, -10))
        if self._paths:
            self._doubt *= min(1.0, self._nothing_new(posterior))
        self._paths.append(path)
        expect_db = self._problem.expect_db
        if len(self._paths) > MOST_PATHS or (
            expect_db is not None and self._best_db + posterior.reference_db > expect_db - EXPECTED_WITHIN_DB
        ):
            return False
        known = np.maximum(np.exp(mean_db / DB) - floor, 1e-9)
        background = Background(
            known, np.sqrt(variance + error_db(DB * np.log(known / known.max())) ** 2), max(self._paths)
        )
        best, best_power = 10 ** (self._best_db / 10), self._gains.best_power
        possible = scenes.beside(
            max(best - floor, best / 20) / float(best_power @ self._gains.prior), floor, floor_error_db
        )
        self._posterior = Posterior(self._gains, self._tally, posterior.reference_db, possible, background)
        reach = np.outer(best_power, possible.path * 10 ** (RIVAL_MARGIN_DB / 10))
        self._threats = (reach > best * 10 ** (MISS_DB / 10) - floor).astype(np.float32)
        return True

    def _tell_apart(self, posterior: Posterior, mass: Singles, by_cell: Singles, batch: int) -> list[int]:
        """Return the beams that best tell draws from `mass`, where the leader loses, from the posterior's."""
        count = min(SAMPLES * batch, MOST_SAMPLES)
        ratios = posterior.predict(*posterior.draw(mass, by_cell, 0, self._part(count)))
        ratios /= posterior.predict(*posterior.draw(posterior.mass, posterior.by_cell, 1, self._part(count)))
        return self._most_telling(ratios, batch)

    def _check_fit(self, posterior: Posterior, batch: int) -> list[int]:
        """Return the beams whose predicted readings are least likely to come about by chance."""
        power = posterior.predict(*posterior.draw(posterior.mass, posterior.by_cell, 0, self._part(SAMPLES)))
        others = (self._gains.quantiles[1, self._part(SAMPLES)] * power.shape[1]).astype(np.intp)
        return self._most_telling(power / power[np.arange(SAMPLES), others, None], batch)

    def _most_telling(self, ratios: Singles, batch: int) -> list[int]:
        """Pick beams so that few pairs stay alike, given the ratio (pairs x beams) of each pair's predictions."""
        alike = np.log(ratios, out=ratios)
        alike *= alike
        alike *= self._worth
        alike += 1
        np.reciprocal(alike, out=alike)
        left = np.ones(len(alike), np.float32)
        beams = [int((left @ alike).argmin())]
        while len(beams) < batch:
            left *= alike[:, beams[-1]]
            left /= left.max()
            left += 1e-3
            alike[:, beams[-1]] = 2
            beams.append(int((left @ alike).argmin()))
        return beams

    def _worth_after(self, count: int) -> float:
        """Return the precision that one more reading adds. Repeats average the noise, not a pattern's error."""
        noise, error = self._tally.sigma_db**2, G.PATTERN_ERROR_DB**2
        added = (count + 1) / (noise + (count + 1) * error) - count / (noise + count * error)
        return added * DB**2 / CLEAR_CHI2

    def _part(self, count: int) -> slice:
        start = self._randomness.below(MOST_SAMPLES)
        return slice(start, start + count)
