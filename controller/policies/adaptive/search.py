"""`hba-adaptive`: HBA's optimistic splitting of the beam space, with bounds taken from the readings.

Each turn it splits the gap that could hide the most, while any could hide a better beam. Then it asks
again for beams that read suspiciously low or not at all, and repeats the leader and its close rivals.
"""

from __future__ import annotations

import math
from typing import Final

from controller.measurement.statistics import HIT_DB, BeamReadings, miss_chance
from controller.policies.adaptive.bounds import Bound, RoughnessBound, SidelobeBound
from controller.policies.adaptive.doubts import Doubts
from controller.policies.adaptive.probed import ProbedBeams
from controller.policies.problem import CONFIRMATIONS, Problem

# The accepted chance of a miss beside one candidate. Beams that stay close after many repeats are near
# equals, so it grows with each reading of the two. `benchmarks.figures --policy hba-adaptive:effort=E`,
# which divides it by E, shows the trade.
_ACCEPTED_RISK: Final = 0.0055
_RISK_GROWTH: Final = 1.115
_RISK_SHARE_WITH_EXPECT: Final = 0.65
_CLEAR_SIGMAS: Final = 5.1  # a lead of 3.6 standard errors after one reading each: a risk of 0.00015
_REFLECTION_DB: Final = 6.5  # a beam this far below the expected level is not on the line of sight
_OVERSAMPLED_DB: Final = 2.0  # outside a DFT codebook some beam points within this of any path
_BARELY_HEARD_DB: Final = 15.0  # a path this near the sensitivity has no sidelobes that can be heard
_STEEP_RANGE_DB: Final = 55.0  # readings this far down may fall faster than a DFT's sidelobes do
_EXPECT_Z: Final = 1.7
_ENOUGH_ROUND_TRIPS: Final = 6
_LARGE_BATCH: Final = 16
_REPEATS_IN_A_BATCH: Final = 6
_TRIES: Final = 4


class Adaptive:
    """Setting: `effort`, which buys hits with probes (default 1)."""

    def __init__(self, problem: Problem) -> None:
        effort = 1.0
        if problem.settings.values:
            problem.settings.allow("effort")
            effort = problem.settings.number("effort", 1.0, 0.05, 20)
        self._beams: int = len(problem.codebook.ids)
        self._dft: bool = problem.codebook.layout == "dft"
        self._roughness = RoughnessBound(self._beams, effort)
        self._bound: Bound = SidelobeBound(self._beams, effort) if self._dft else self._roughness
        self._ranked: Bound = self._bound
        self._probed = ProbedBeams(problem.sigma_db, silence_db=1.0 if self._dft else 6.0)
        self._doubts = Doubts(self._probed, cyclic=self._dft)
        self._expect_db: float | None = problem.expect_db
        self._floor_db: float | None = problem.floor_db
        self._risk = _ACCEPTED_RISK / effort * (1.0 if problem.expect_db is None else _RISK_SHARE_WITH_EXPECT)
        self._asks = 0
        self._swept = False
        self._found = False
        self._exhaustive = False

    def ask(self, batch: int) -> list[int]:
        probed = self._probed
        room = self._beams + CONFIRMATIONS - probed.probes
        if self._swept or room <= 0:
            return []
        self._asks += 1
        if self._asks == 1 or batch >= self._beams:
            # A batch as large as the codebook means that on this link nothing is faster than a sweep.
            self._swept = batch >= self._beams
            known = {point.beam for point in probed.points}
            beams = [beam for beam in self._bound.first_beams(batch) if beam not in known]
            if beams:
                return beams[:room]
        probed.refresh()
        beam = self._next_beam()
        if beam < 0:
            return []
        if batch == 1:
            return self._ranked.reserve(probed, room) if self._ranked.worth_probing else [beam]
        # Round trips are what costs here, so the search takes no more of them than a sweep would.
        room -= CONFIRMATIONS
        well_covered = batch >= _LARGE_BATCH and 2 * probed.probes >= self._beams and not self._exhaustive
        if room <= 0 or (well_covered and self._asks > _ENOUGH_ROUND_TRIPS):
            return []
        return self._fill(beam, min(batch, room))

    def tell(self, beam: int, rss_db: float) -> None:
        self._probed.add(beam, rss_db)

    def best(self) -> int:
        self._probed.refresh()
        return self._probed.leader.beam

    def _next_beam(self) -> int:
        """Return the beam that most needs a probe, or -1 if none does."""
        probed = self._probed
        leader = probed.leader
        self._ranked.worth_probing = False
        if probed.disputed:
            return probed.disputed[0]
        if self._weigh_leader():
            return leader.beam
        if probed.any_silence and probed.recovered >= (-1 if self._dft else 0):
            # While second tries get heard, the radio is losing readings, and a silence says nothing.
            # One false silence can hide a path from the sidelobe bound, so it gives up one try later.
            for point in probed.points:
                if not point.count and point.silences < _TRIES:
                    return point.beam
        doubtful = self._doubts.weakest()
        if doubtful >= 0:
            return doubtful
        bound = self._rank_gaps()
        if bound.worth_probing:
            return bound.beam
        if not leader.count:
            return -1
        if not probed.sigma_known and leader.count < 3:
            return leader.beam
        outliers = len(leader.readings_db) - leader.count
        if leader.count < outliers + 2 and (outliers or self._bound.needs_support(probed)):
            return leader.beam
        doubtful = self._doubts.silence() if probed.any_silence else -1
        if doubtful < 0:
            doubtful = self._doubts.dip()
        if doubtful >= 0:
            return doubtful
        closest, closest_risk = leader, 1.0
        for point in probed.points:
            risk = self._relative_risk(point)
            if risk > closest_risk:
                closest, closest_risk = point, risk
        if closest is leader:
            return -1
        return closest.beam if closest.count < leader.count else leader.beam

    def _rank_gaps(self) -> Bound:
        """Rank the gaps, and return the bound that has the last word."""
        probed, bound = self._probed, self._bound
        bound.rank_gaps(probed, self._found, self._exhaustive)
        range_db = probed.leader.level_db - probed.weakest_db
        if self._dft and not (bound.worth_probing or self._found) and range_db > _STEEP_RANGE_DB:
            bound = self._roughness
            bound.rank_gaps(probed, False, False)
        self._ranked = bound
        return bound

    def _weigh_leader(self) -> bool:
        """Judge the leader against the floor and the expected level; return whether it needs a repeat."""
        probed = self._probed
        leader = probed.leader
        self._found = False
        range_db = leader.level_db - probed.weakest_db
        self._exhaustive = (
            not leader.count
            or range_db < HIT_DB  # flat, or clipped: nothing to climb
            or (range_db < _BARELY_HEARD_DB and 3 * probed.silent_points > len(probed.points))
            or (self._floor_db is not None and leader.level_db < self._floor_db + 4.0 * probed.sigma_db)
        )
        if self._expect_db is None or self._exhaustive:
            return False
        shortfall_db = self._expect_db - leader.level_db
        doubt_db = _EXPECT_Z * probed.sigma_db / math.sqrt(leader.count)
        if shortfall_db > _REFLECTION_DB:
            self._exhaustive = True
        elif shortfall_db + doubt_db < (_REFLECTION_DB if self._dft else _OVERSAMPLED_DB):
            # An expectation that the leader far exceeds is wrong, and says nothing.
            self._found = shortfall_db > -_REFLECTION_DB
        else:
            return self._dft and leader.count < _TRIES
        return False

    def _relative_risk(self, candidate: BeamReadings) -> float:
        """Return the chance that the leader is a miss beside this candidate, over the accepted chance."""
        leader, sigma_db = self._probed.leader, self._probed.sigma_db
        lead_db = leader.level_db - candidate.level_db
        if candidate is leader or not candidate.count or lead_db + HIT_DB > _CLEAR_SIGMAS * sigma_db:
            return 0.0
        error_db = sigma_db * math.sqrt(1.0 / candidate.count + 1.0 / leader.count)
        readings = float(candidate.count + leader.count)
        return miss_chance(lead_db, error_db) * math.pow(_RISK_GROWTH, -readings) / self._risk

    def _fill(self, first: int, size: int) -> list[int]:
        """Return a batch: the gaps that need a probe, then the repeats, then the next most promising gaps."""
        probed = self._probed
        leader = probed.leader
        contenders = [leader.beam] + [
            point.beam for point in probed.points if self._relative_risk(point) > 1.0
        ]
        repeats = contenders * (_REPEATS_IN_A_BATCH if len(contenders) > 1 else 2)
        beams = [] if self._ranked.worth_probing else [first]
        while len(beams) < size:
            bound = self._rank_gaps()
            if repeats and not bound.worth_probing:
                beams += repeats
                repeats = []
            elif bound.beam < 0:
                break
            else:
                beams += bound.reserve(probed, size - len(beams))
        return beams[:size]
