"""`hba-adaptive`: a path shows in its sidelobes, so probe only the gaps where those leave room for one.

Each turn it splits the gap that could hide the most, while any could hide a better beam. Then it repeats the
best beam and its close candidates. That is quick to decide, and right for a few paths. When
its readings show a rich channel or a faint link, it hands them all to `gp`, which goes on.
"""

from __future__ import annotations

import math
from typing import Any, Final

from controller.measurement.statistics import HIT_DB, BeamReadings, miss_chance
from controller.policies.adaptive.bounds import SidelobeBound
from controller.policies.adaptive.probed import ProbedBeams
from controller.policies.expectation import odds_factor
from controller.policies.problem import (
    CONFIRMATIONS,
    FAINT_SIGMAS,
    STEEP_RANGE_DB,
    TRIES,
    PolicyFactory,
    Problem,
    effort_of,
)

# The accepted chance of a miss beside one candidate. Beams that stay close after many repeats are near
# equals, so it grows with each reading of the two. `benchmarks.figures --policy hba-adaptive:effort=E`,
# which divides it by E, shows the trade.
_ACCEPTED_RISK: Final = 0.0055
_RISK_GROWTH: Final = 1.115
_CLEAR_SIGMAS: Final = 5.1  # a lead of 3.6 standard errors after one reading each: a risk of 0.00015
# A channel is rich if so many beams read near the best and far above the weakest. A path lifts two or three.
# `benchmarks.figures` shows how often each kind of channel is handed over.
_RICH_BEAMS: Final = 7
_RICH_SHARE: Final = 0.35  # of the probed beams; on a large array a few paths lift many, but not so many
_NEAR_BEST_DB: Final = 12.0
_ABOVE_WEAKEST_DB: Final = 12.0
_DIP_DB: Final = 3.0  # a reading this much and 1.5 sigma below both neighbours may be a downward spike
_DIP_SIGMAS: Final = 1.5
_READINGS_AGAINST_EXPECT: Final = 4  # they halve the error
# For batches, from `benchmarks.latency`.
_ENOUGH_ROUND_TRIPS: Final = 6
_LARGE_BATCH: Final = 16
_REPEATS_IN_A_BATCH: Final = 6
_MOST_DOUBT: Final = 10.0  # on the confidence, from an `expect_db` that was not reached: it may be wrong
_DONE: Final = -1
_HAND_OVER: Final = -2


class Adaptive:
    """Setting: `effort`, which buys hits with probes (default 1)."""

    def __init__(self, problem: Problem, create_successor: PolicyFactory) -> None:
        self._problem, self._create_successor = problem, create_successor
        self._successor: Any = None
        self._told: list[tuple[int, float]] = []
        self._effort: float = effort_of(problem)
        self._beams: int = len(problem.codebook.ids)
        self._bound = SidelobeBound(self._beams)
        self._probed = ProbedBeams(problem.sigma_db)
        self._expect_db: float | None = problem.expect_db
        self._factor = 1.0  # on the effort, from `expect_db`
        self._asks = 0
        self._swept = False

    def ask(self, batch: int) -> list[int]:
        if self._successor is not None:
            asked: list[int] = self._successor.ask(batch)
            return asked
        probed = self._probed
        room = self._beams + CONFIRMATIONS - len(self._told)
        if self._swept or room <= 0:
            return []
        self._asks += 1
        if self._asks == 1 or batch >= self._beams:
            # A batch as large as the codebook means that on this link nothing is faster than a sweep.
            self._swept = batch >= self._beams
            count = min(max(batch, 3, int(math.sqrt(self._beams) / 4 + 0.5)), self._beams)
            known = {point.beam for point in probed.points}
            spread = [(index + 1) * self._beams // count - 1 for index in range(count)]
            if beams := [beam for beam in spread if beam not in known]:
                return beams[:room]
        probed.refresh()
        if probed.unsettled and not self._is_deaf():
            return [point.beam for point in probed.unsettled][:room]
        beam = _HAND_OVER if probed.unsettled else self._next_beam(batch)
        if beam == _HAND_OVER:
            self._successor = self._create_successor(self._problem)
            for beam, rss_db in self._told:
                self._successor.tell(beam, rss_db)
            return self.ask(batch)
        if beam == _DONE:
            return []
        if batch == 1:
            return self._bound.reserve(probed, room) if self._bound.worth_probing else [beam]
        # Round trips are what costs here, so the search takes no more of them than a sweep would.
        room -= CONFIRMATIONS
        well_covered = batch >= _LARGE_BATCH and 2 * len(self._told) >= self._beams and self._factor <= 1.0
        if room <= 0 or (well_covered and self._asks > _ENOUGH_ROUND_TRIPS):
            return []
        return self._fill(beam, min(batch, room))

    def tell(self, beam: int, rss_db: float) -> None:
        if self._successor is None:
            self._told.append((beam, rss_db))
            self._probed.add(beam, rss_db)
        else:
            self._successor.tell(beam, rss_db)

    def best(self) -> int:
        if self._successor is not None:
            return int(self._successor.best())
        self._probed.refresh()
        return self._probed.best.beam

    def confidence(self) -> Any:
        """The gaps' scores are the odds of a hidden path, as `benchmarks.channels` shows; ties add theirs."""
        if self._successor is not None:
            confidence = getattr(self._successor, "confidence", None)
            return None if confidence is None else confidence()
        probed = self._probed
        if not probed.best.count:
            return 0.0
        if probed.unsettled and not self._swept:
            return None  # cut short while a gap had a silent end, which bounds nothing
        self._bound.rank_gaps(probed, 1.0)
        score = self._bound.total_score  # near 1, the best so far is not even a peak
        odds = score * (1.0 + 3.0 * score) * min(self._factor, _MOST_DOUBT)
        for point in probed.points:
            odds += self._miss_chance(point)
        return 1.0 / (1.0 + odds)

    def _next_beam(self, batch: int) -> int:
        """Return the beam that most needs a probe, `_DONE` or `_HAND_OVER`."""
        probed, bound = self._probed, self._bound
        best = probed.best
        bound.worth_probing = False
        if self._is_dip(probed.weakest):  # the bound takes the floor from it
            return probed.weakest.beam
        if batch < _LARGE_BATCH and self._is_rich():  # large batches soon cover a rich channel anyway
            return _HAND_OVER
        if self._expect_db is not None and (beam := self._weigh_expectation(self._expect_db)) >= 0:
            return beam
        bound.rank_gaps(probed, self._effort * self._factor)
        if bound.worth_probing:
            return bound.beam
        range_db, floor_db = best.level_db - probed.weakest.level_db, self._problem.floor_db
        faint = floor_db is not None and best.level_db < floor_db + FAINT_SIGMAS * probed.sigma_db
        if bound.beam >= 0 and (faint or range_db < HIT_DB or range_db > STEEP_RANGE_DB):
            return _HAND_OVER
        if best.count < (2 if probed.sigma_known else 3):  # one reading could be a spike
            return best.beam
        for point in probed.points if probed.spiky else [probed.beside(best, -1), probed.beside(best, 1)]:
            if self._is_dip(point):
                return point.beam
        closest, closest_risk = best, 1.0
        for point in probed.points:
            risk = self._relative_risk(point)
            if risk > closest_risk:
                closest, closest_risk = point, risk
        if closest is best:
            return _DONE
        return closest.beam if closest.count < best.count else best.beam

    def _is_deaf(self) -> bool:
        """Whether silent beams are below the receiver's sensitivity, and not just lost now and then."""
        unsettled = self._probed.unsettled
        return len(unsettled) > 1 + len(self._probed.points) // 4 or unsettled[0].silences >= TRIES

    def _is_dip(self, point: BeamReadings) -> bool:
        probed = self._probed
        if point.count != 1 or len(probed.points) < 3:
            return False
        before, after = probed.beside(point, -1), probed.beside(point, 1)
        rim_db = min(before.level_db, after.level_db)
        if probed.spiky and (before is probed.best or after is probed.best):
            rim_db = probed.best.level_db
        return rim_db - point.level_db > _DIP_DB + _DIP_SIGMAS * probed.sigma_db

    def _is_rich(self) -> bool:
        probed, strong = self._probed, 0
        least_db = max(probed.best.level_db - _NEAR_BEST_DB, probed.weakest.level_db + _ABOVE_WEAKEST_DB)
        for point in probed.points:
            if point.level_db > least_db:
                strong += 1
        return strong >= _RICH_BEAMS and strong >= _RICH_SHARE * len(probed.points)

    def _weigh_expectation(self, expect_db: float) -> int:
        """Set the factor on the effort, and return the beam whose reading would settle it, or `_DONE`."""
        probed = self._probed
        best, beside, unprobed = probed.best, 0.0, _DONE
        for step in -1, 1:
            point, beam = probed.beside(best, step), (best.beam + step) % self._beams
            beside = max(beside, point.amplitude if point.beam == beam else best.amplitude)
            unprobed = unprobed if point.beam == beam else beam
        # A path d beams off the best gives amplitudes sinc(d) there and sinc(1 - d) beside it.
        angle = math.pi * beside / (beside + best.amplitude) + 1e-9
        scallop_db = 20.0 * math.log10(angle / math.sin(angle))
        shortfall_db, error_db = expect_db - best.level_db, probed.sigma_db / math.sqrt(best.count)
        self._factor = odds_factor(shortfall_db, error_db, scallop_db, probed.sigma_db)
        if not -HIT_DB - 2.0 * error_db < shortfall_db < scallop_db + 2.0 * error_db:
            return _DONE
        if unprobed >= 0:
            return unprobed if self._factor >= 1.0 else _DONE
        return best.beam if self._factor > 1.0 and best.count < _READINGS_AGAINST_EXPECT else _DONE

    def _miss_chance(self, candidate: BeamReadings) -> float:
        """Return the chance that the best beam is a miss beside this candidate."""
        best, sigma_db = self._probed.best, self._probed.sigma_db
        lead_db = best.level_db - candidate.level_db
        if candidate is best or not candidate.count or lead_db + HIT_DB > _CLEAR_SIGMAS * sigma_db:
            return 0.0
        return miss_chance(lead_db, sigma_db * math.sqrt(1.0 / candidate.count + 1.0 / best.count))

    def _relative_risk(self, candidate: BeamReadings) -> float:
        """Return that chance over the accepted one."""
        if not (chance := self._miss_chance(candidate)):
            return 0.0
        readings = float(candidate.count + self._probed.best.count)
        return chance * math.pow(_RISK_GROWTH, -readings) * self._effort / _ACCEPTED_RISK

    def _fill(self, first: int, size: int) -> list[int]:
        """Return a batch: the gaps that need a probe, then the repeats, then the next most promising gaps."""
        probed, bound = self._probed, self._bound
        close = [probed.best.beam] + [
            point.beam for point in probed.points if self._relative_risk(point) > 1.0
        ]
        repeats = close * (_REPEATS_IN_A_BATCH if len(close) > 1 else 2)
        beams = [] if bound.worth_probing else [first]
        while len(beams) < size:
            bound.rank_gaps(probed, self._effort * self._factor)
            if repeats and not bound.worth_probing:
                beams += repeats
                repeats = []
            elif bound.beam < 0:
                break
            else:
                beams += bound.reserve(probed, size - len(beams))
        return beams[:size]
