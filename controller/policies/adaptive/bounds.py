"""How much a gap between probed beams could hide: the bounds that replace HBA's fixed rho1 * gamma^h.

The constants were tuned on simulated arrays at several ranges, and on the first half of each measured
set. docs/algorithms.md explains the terms.
"""

from __future__ import annotations

import math
from typing import Final

from controller.measurement.statistics import NEPERS_PER_DB, BeamReadings
from controller.policies.adaptive.probed import ProbedBeams

_POINTS_SURVEYED_A_PROBE: Final = 28

# The sidelobe bound.
_FLOOR_BELOW_WEAKEST_DB: Final = 4.7  # less sigma, by which the weakest of many readings is already low
_FLOOR_BELOW_SENSITIVITY_DB: Final = 6.0
_SKIRT_OVER_LEAST: Final = 1.9
_MOST_SURPRISE: Final = 2.3
_BESIDE_LEADER: Final = 4.0
_WORTH_AT_256_BEAMS: Final = 0.052
_SECOND_PATH: Final = 0.1  # the least amplitude, relative to the leader's, that counts as another path
_WORTH_WITH_SECOND_PATH: Final = 1.38
_FLOOR_OUT_OF_SIGHT_DB: Final = 45.0
_WORTH_ONCE_FOUND: Final = 0.3  # in beams: how far from the leader the path must seem to lie

# The roughness bound.
_REACH_DB: Final = 3.3
_REACH_PER_ROUGHNESS: Final = 0.9
_REACH_PER_HEIGHT: Final = 1.05
_REACH_PER_SHARPNESS: Final = 0.4
_LEADER_SLOPE_SHARE: Final = 0.3
_LEAN: Final = 0.14
_EDGE_WIDENING: Final = 3.0
_WORTH_DB: Final = 3.5


class Bound:
    """Ranks the gaps. After `rank_gaps`, `beam` splits the most promising one, or is -1 if none is left."""

    def __init__(self, beams: int) -> None:
        self.beams = beams
        self.beam = -1
        self.worth_probing = False
        self._guess_db = 0.0  # a level for that beam to stand on until it is measured
        self._peer_score = math.inf  # gaps that score more are about as promising

    def first_beams(self, at_least: int) -> list[int]:
        """Return evenly spread beams to start from."""
        raise NotImplementedError

    def rank_gaps(self, probed: ProbedBeams, found: bool, exhaustive: bool) -> None:
        """`found`: the leader is on the strongest path. `exhaustive`: every gap is worth a probe."""
        raise NotImplementedError

    def needs_support(self, probed: ProbedBeams) -> bool:
        """Return whether a single reading of the leader could be a spike, for all that its neighbours say."""
        return True

    def reserve(self, probed: ProbedBeams, most: int) -> list[int]:
        """Return `beam`, and give it a point so that the next survey looks elsewhere.

        A survey visits every point. Where they are many it also claims the middles of some gaps that are
        about as promising, which keeps the time a probe flat however large the codebook.
        """
        beams, guesses_db = [self.beam], [self._guess_db]
        wanted = min(len(probed.points) // _POINTS_SURVEYED_A_PROBE, most)
        if wanted > 1:
            left = probed.points[0]
            for right in probed.points:
                width = right.beam - left.beam
                if (
                    width > 1
                    and right.gap_score > self._peer_score
                    and not left.beam < self.beam < right.beam
                ):
                    beams.append(left.beam + width // 2)
                    guesses_db.append((left.level_db + right.level_db) / 2)
                    if len(beams) == wanted:
                        break
                left = right
        for index, beam in enumerate(beams):
            probed.point(beam).set_level(guesses_db[index])
        return beams

    def _split(self, left: BeamReadings, right: BeamReadings, width: int, fraction: float) -> None:
        offset = min(max(int(width * fraction + 0.5), 1), width - 1)
        self.beam = (left.beam + offset) % self.beams
        self._guess_db = left.level_db + (right.level_db - left.level_db) * offset / width


class SidelobeBound(Bound):
    """For a DFT codebook, where a path's amplitude falls as 1 / distance around the circle of beams.

    A gap of w beams with end amplitudes a and b scores sqrt(w) / (1/a + 1/b), weighted by the *surprise*
    at both ends: how far each reads above what the leader's own sidelobes and the noise floor explain.
    Gaps on the leader's skirt thus go unprobed, and a faint bump gets a look.
    """

    def __init__(self, beams: int, effort: float) -> None:
        super().__init__(beams)
        # In a smaller codebook certainty costs fewer probes, so more of it is bought.
        self._worth = _WORTH_AT_256_BEAMS * math.pow(beams / 256, 0.05) / math.sqrt(effort)
        self._widest_under_skirt = int(1.4 * math.sqrt(beams / effort))

    def first_beams(self, at_least: int) -> list[int]:
        count = min(max(at_least, 3, int(0.25 * math.sqrt(self.beams) + 0.5)), self.beams)
        return [(index + 1) * self.beams // count - 1 for index in range(count)]

    def rank_gaps(self, probed: ProbedBeams, found: bool, exhaustive: bool) -> None:
        leader = probed.leader
        skirt = self._skirt(probed)
        floor_db = min(probed.weakest_db + probed.sigma_db - _FLOOR_BELOW_WEAKEST_DB, leader.level_db)
        if probed.recovered < 0:
            floor_db -= _FLOOR_BELOW_SENSITIVITY_DB
        floor = math.exp(floor_db * NEPERS_PER_DB)
        # Far above the floor the leader's own sidelobes mask faint ones, and low readings prove less.
        masked = not exhaustive and leader.level_db - probed.weakest_db > _FLOOR_OUT_OF_SIGHT_DB
        widest = self._widest_under_skirt if masked else self.beams
        second_path = False
        left = probed.points[-1]
        left_surprise = _surprise(left, leader, skirt, floor)
        top_score, top_width, top_left, top_right, top_ratio = -1.0, 0, left, left, 1.0
        for right in probed.points:
            right_surprise = _surprise(right, leader, skirt, floor)
            if right_surprise == _MOST_SURPRISE and right.amplitude > _SECOND_PATH * leader.amplitude:
                second_path = True
            width = right.beam - left.beam
            if width <= 0:
                width += self.beams
            if width > 1:
                # Scores are squared, and relative to the leader only once the top one is known.
                mean = left.amplitude * right.amplitude / (left.amplitude + right.amplitude)
                score = mean * mean * width
                beside_leader = left is leader or right is leader
                if found:
                    score *= width if beside_leader else 0.5 * width
                else:
                    score *= left_surprise * right_surprise * (_BESIDE_LEADER if beside_leader else 1.0)
                    if width > widest:
                        score = max(score, _SECOND_PATH * _SECOND_PATH * leader.amplitude * leader.amplitude)
                    if exhaustive:
                        score *= math.sqrt(width)  # a path that shows nowhere yet is likelier in a wide gap
                right.gap_score = score
                if score > top_score:
                    top_score, top_width, top_left, top_right = score, width, left, right
                    top_ratio = left_surprise / right_surprise
            left, left_surprise = right, right_surprise

        self.beam = -1
        self.worth_probing = False
        if top_width:
            lean = top_left.amplitude / top_right.amplitude
            if top_left is not leader and top_right is not leader:
                lean *= top_ratio
            self._split(top_left, top_right, top_width, 1.0 / (1.0 + lean))
            # A leader that has beaten another path is likelier to be the line of sight than a lone one.
            worth = self._worth * _WORTH_WITH_SECOND_PATH if second_path else self._worth
            needed = (_WORTH_ONCE_FOUND if found else worth) * leader.amplitude
            least_score = 0.0 if exhaustive else needed * needed
            self.worth_probing = top_score > least_score
            self._peer_score = max(least_score, 0.4 * top_score)

    def _skirt(self, probed: ProbedBeams) -> float:
        """Return c such that the leader's path gives an amplitude of about c / distance at other beams."""
        leader = probed.leader
        step = math.pi / self.beams
        least = leader.amplitude
        for point in probed.points:
            if point is not leader:
                if point.origin != leader.beam:
                    point.origin = leader.beam
                    point.distance = abs(math.sin(step * (point.beam - leader.beam))) / step
                least = min(least, point.amplitude * point.distance)
        # The least of several noisy values is biased low; a path midway between two beams gives the most.
        return min(_SKIRT_OVER_LEAST * least, 0.5 * leader.amplitude)


def _surprise(point: BeamReadings, leader: BeamReadings, skirt: float, floor: float) -> float:
    if point is leader or not point.count:
        return 1.0
    sidelobe = skirt / point.distance
    return min(point.amplitude / math.sqrt(sidelobe * sidelobe + floor * floor), _MOST_SURPRISE)


class RoughnessBound(Bound):
    """For beams in angle order whose width and range are unknown, on a line that does not wrap.

    A gap of w beams can rise above the mean of its ends by (1 - 1/w) times a *reach* that is learned from
    the readings: their roughness, the leader's height above their mean, and the leader's sharpness.
    """

    def __init__(self, beams: int, effort: float) -> None:
        super().__init__(beams)
        self._reach_scale = math.pow(effort, 0.25)

    def first_beams(self, at_least: int) -> list[int]:
        count = min(max(at_least, int(1.4 * math.sqrt(self.beams) + 0.5)), self.beams)
        return [(2 * index + 1) * self.beams // (2 * count) for index in range(count)]

    def rank_gaps(self, probed: ProbedBeams, found: bool, exhaustive: bool) -> None:
        leader, points = probed.leader, probed.points
        reach_db = self._reach_db(probed)
        top_db, top_width, top_left, top_right = -math.inf, 0, leader, leader
        left = points[0]
        for right in points:
            width = right.beam - left.beam
            beside_leader = left is leader or right is leader
            right.gap_score = -math.inf
            if width > 1 and (beside_leader or not found):
                bound_db = (left.level_db + right.level_db) / 2 + reach_db * (1.0 - 1.0 / width)
                if beside_leader:
                    bound_db += _LEADER_SLOPE_SHARE * abs(left.level_db - right.level_db)
                right.gap_score = bound_db
                if bound_db > top_db:
                    top_db, top_width, top_left, top_right = bound_db, width, left, right
            left = right
        self.beam = -1
        if top_width:
            lean = (top_right.level_db - top_left.level_db) / max(leader.level_db - probed.weakest_db, 1.0)
            self._split(top_left, top_right, top_width, 0.5 + _LEAN * max(-1.0, min(lean, 1.0)))

        # Beyond the outermost points nothing holds the far end down, so those stretches count as wider.
        for end, edge in ((points[0], 0), (points[-1], self.beams - 1)):
            outside = abs(end.beam - edge)
            if outside and (end is leader or not found):
                bound_db = end.level_db + reach_db * (1.0 - 1.0 / (1.0 + _EDGE_WIDENING * outside))
                if bound_db > top_db:
                    top_db, self._guess_db = bound_db, end.level_db
                    self.beam = outside // 3 if edge == 0 else edge - outside // 3
        least_db = -math.inf if exhaustive else leader.level_db + _WORTH_DB * _coarseness(probed)
        self.worth_probing = top_db > least_db
        self._peer_score = max(least_db, top_db - 2.0)

    def needs_support(self, probed: ProbedBeams) -> bool:
        before_db, after_db = _drops_db(probed)
        return min(before_db, after_db) > 3.0

    def _reach_db(self, probed: ProbedBeams) -> float:
        total_db, steps_db, previous_db = 0.0, 0.0, probed.points[0].level_db
        for point in probed.points:
            total_db += point.level_db
            steps_db += abs(point.level_db - previous_db)
            previous_db = point.level_db
        count = len(probed.points)
        before_db, after_db = _drops_db(probed)
        roughness_db = steps_db / max(count - 1, 1)
        height_db = probed.leader.level_db - total_db / count
        sharpness_db = (before_db + after_db) / 2
        return self._reach_scale * (
            _REACH_DB * _coarseness(probed)
            + _REACH_PER_ROUGHNESS * roughness_db
            + _REACH_PER_HEIGHT * height_db
            + _REACH_PER_SHARPNESS * sharpness_db
        )


def _coarseness(probed: ProbedBeams) -> float:
    """Return the factor on the fixed margins, which shrink where readings are quiet enough to show detail."""
    return min(0.1 + 1.8 * probed.sigma_db, 1.0)


def _drops_db(probed: ProbedBeams) -> tuple[float, float]:
    """Return how far below the leader the points on either side of it are; at an end, the same one twice."""
    points, leader = probed.points, probed.leader
    if not leader.count or len(points) < 2:
        return 0.0, 0.0
    index = points.index(leader)
    before, after = probed.before(index, False), probed.after(index, False)
    return leader.level_db - before.level_db, leader.level_db - after.level_db
