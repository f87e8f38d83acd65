"""How much a gap between probed DFT beams could hide: the bound that replaces HBA's fixed rho1 * gamma^h.

A path's amplitude falls as 1 / distance around the circle of beams. So a gap of w beams with end amplitudes a
and b scores sqrt(w) / (1/a + 1/b), weighted by how far each end reads above what the best beam's sidelobes
and the noise floor explain. Readings that those explain get no further probes. A higher reading may come
from another path, so the beams around it are probed.
"""

from __future__ import annotations

import math
from typing import Final

from controller.measurement.statistics import NEPERS_PER_DB, BeamReadings
from controller.policies.adaptive.probed import ProbedBeams

# Tuned on the paper's channel at several sizes and ranges; `benchmarks.figures` shows their effect on others.
_FLOOR_BELOW_WEAKEST_DB: Final = 4.7  # less sigma, by which the weakest of many readings is already low
_SIDELOBES_OVER_LEAST: Final = 1.9  # the least of several noisy estimates of them is biased low
_MOST_EXCESS: Final = 2.3
_BESIDE_BEST: Final = 4.0
_WORTH_AT_256_BEAMS: Final = 0.052  # the score, relative to the best amplitude, that is worth a probe
_WORTH_BY_SIZE: Final = 0.05  # in a smaller codebook certainty costs fewer probes, so more of it is bought
_SECOND_PATH: Final = 0.1  # the least amplitude, relative to the best, that counts as another path
_WORTH_WITH_SECOND_PATH: Final = 1.38  # a beam that has beaten another path is likelier the line of sight
_FLOOR_OUT_OF_SIGHT_DB: Final = 45.0  # so far above it the best beam's sidelobes mask faint ones
_WIDEST_MASKED_GAP: Final = 1.4  # times the root of the number of beams
_POINTS_RANKED_A_PROBE: Final = 28  # `benchmarks.decisions`: this keeps a probe's time flat up to 4,096 beams
_PEER_SHARE: Final = 0.4  # of the top score, squared: such gaps are about as promising


class SidelobeBound:
    """Ranks the gaps. After `rank_gaps`, `beam` splits the most promising one, or is -1 if none is left."""

    def __init__(self, beams: int) -> None:
        self._beams = beams
        self._worth = _WORTH_AT_256_BEAMS * math.pow(beams / 256, _WORTH_BY_SIZE)
        self.beam = -1
        self.worth_probing = False
        self.total_score = 0.0  # of all gaps, squared and relative to the best beam
        self._guess_db = 0.0  # a level for that beam to stand on until it is measured
        self._peer_score = math.inf

    def rank_gaps(self, probed: ProbedBeams, effort: float) -> None:
        best, weakest_db = probed.best, probed.weakest.level_db
        sidelobes = self._sidelobes(probed)
        floor_db = min(weakest_db + probed.sigma_db - _FLOOR_BELOW_WEAKEST_DB, best.level_db)
        floor = math.exp(floor_db * NEPERS_PER_DB)
        widest = self._beams
        if best.level_db - weakest_db > _FLOOR_OUT_OF_SIGHT_DB:
            widest = int(_WIDEST_MASKED_GAP * math.sqrt(self._beams / effort))
        second_amplitude, second_path = _SECOND_PATH * best.amplitude, False
        left, total = probed.points[-1], 0.0
        left_excess = _excess(left, best, sidelobes, floor)
        top_score, top_width, top_left, top_right, top_ratio = -1.0, 0, left, left, 1.0
        for right in probed.points:
            right_excess = _excess(right, best, sidelobes, floor)
            if right_excess == _MOST_EXCESS and right.amplitude > second_amplitude:
                second_path = True
            width = right.beam - left.beam
            if width <= 0:
                width += self._beams
            if width > 1:
                # Scores are squared, and relative to the best beam only once the top one is known.
                mean = left.amplitude * right.amplitude / (left.amplitude + right.amplitude)
                score = mean * mean * width * left_excess * right_excess
                if left is best or right is best:
                    # Whatever the effort, the best beam's own path is followed to its peak.
                    score *= _BESIDE_BEST / min(effort, 1.0)
                if width > widest:
                    score = max(score, second_amplitude * second_amplitude)
                right.gap_score = score
                total += score
                if score > top_score:
                    top_score, top_width, top_left, top_right = score, width, left, right
                    top_ratio = left_excess / right_excess
            left, left_excess = right, right_excess

        self.beam, self.worth_probing = -1, False
        self.total_score = total / (best.amplitude * best.amplitude)
        if top_width:
            # The gap is split where a path would have to be to give its ends these amplitudes.
            lean = top_left.amplitude / top_right.amplitude
            if top_left is not best and top_right is not best:
                lean *= top_ratio
            offset = min(max(int(top_width / (1.0 + lean) + 0.5), 1), top_width - 1)
            self.beam = (top_left.beam + offset) % self._beams
            self._guess_db = top_left.level_db + (top_right.level_db - top_left.level_db) * offset / top_width
            needed = self._worth * best.amplitude * (_WORTH_WITH_SECOND_PATH if second_path else 1.0)
            self.worth_probing = top_score > needed * needed / effort
            self._peer_score = max(needed * needed / effort, _PEER_SHARE * top_score)

    def reserve(self, probed: ProbedBeams, most: int) -> list[int]:
        """Return `beam`, and give it a point so that the next ranking looks elsewhere.

        A ranking visits every point. Where they are many, it also reserves the middles of some gaps that are
        about as promising.
        """
        beams, guesses_db = [self.beam], [self._guess_db]
        wanted = min(len(probed.points) // _POINTS_RANKED_A_PROBE, most)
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

    def _sidelobes(self, probed: ProbedBeams) -> float:
        """Return c such that the best beam's path gives an amplitude of about c / distance at other beams."""
        best = probed.best
        step = math.pi / self._beams
        least = best.amplitude
        for point in probed.points:
            if point is not best:
                if point.origin != best.beam:
                    point.origin = best.beam
                    point.distance = abs(math.sin(step * (point.beam - best.beam))) / step
                least = min(least, point.amplitude * point.distance)
        return min(
            _SIDELOBES_OVER_LEAST * least, 0.5 * best.amplitude
        )  # a path midway between beams gives 0.5


def _excess(point: BeamReadings, best: BeamReadings, sidelobes: float, floor: float) -> float:
    if point is best or not point.count:
        return 1.0
    sidelobe = sidelobes / point.distance
    return min(point.amplitude / math.sqrt(sidelobe * sidelobe + floor * floor), _MOST_EXCESS)
