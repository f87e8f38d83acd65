"""`hba-adaptive`: HBA's halving of the beams, with its bounds taken from a DFT array's sidelobes.

A path's amplitude falls as 1 / distance around the circle of beams. So a gap of w beams whose ends read the
amplitudes a and b could hide a path of about sqrt(w) / (1/a + 1/b), and the gap that could hide most is split
next. An end that the best beam's own sidelobes and the noise floor explain counts for less.
"""

import math
from collections.abc import Iterator

from controller.measurement.readings import Readings
from controller.measurement.statistics import NEPERS_PER_DB

# Tuned on the paper's channel, at several sizes and ranges.
_FLOOR_UNDER_WEAKEST = 0.7
_SIDELOBES_OVER_LEAST = 1.9  # the least of several noisy estimates of them is biased low
_MOST_EXCESS = 2.3
_BESIDE_BEST = 4.0  # the best beam's own path is followed to its peak
_WORTH = 0.15  # the score, against the best amplitude, under which the model chooses better
_PROBES_A_BEAM = 0.2  # on few beams the model is quick enough to choose every probe itself


def halving(beams: int, readings: Readings, batch: int) -> Iterator[list[int]]:
    """Yield the beams to probe while a gap could hide much. `readings` has each of them before the next."""
    count = min(max(batch, 3, round(math.sqrt(beams) / 4)), beams)
    yield [(index + 1) * beams // count - 1 for index in range(count)]
    while len(readings.levels) < beams * _PROBES_A_BEAM:
        levels = sorted(readings.levels.items())
        if not all(level.count for _, level in levels):
            return
        points = [(beam, math.exp(level.db * NEPERS_PER_DB)) for beam, level in levels if beam < beams]
        # Ranking visits every reading, so where they are many, one ranking serves several probes.
        if not (splits := _splits(beams, points)[: 1 + len(points) // 12]):
            return
        yield splits


def _splits(beams: int, points: list[tuple[int, float]]) -> list[int]:
    """Return where to split each gap that is worth it, the most promising first."""
    amplitudes = [amplitude for _, amplitude in points]
    peak, step = max(amplitudes), math.pi / beams
    best = amplitudes.index(peak)
    distances = [abs(math.sin(step * (beam - points[best][0]))) / step or 1.0 for beam, _ in points]
    # The best beam's path gives other beams an amplitude of this over their distance; at most half its own.
    sidelobes = min(_SIDELOBES_OVER_LEAST * min(map(float.__mul__, amplitudes, distances)), peak / 2)
    floor = _FLOOR_UNDER_WEAKEST * min(amplitudes)
    excesses = [
        min(amplitude / math.hypot(sidelobes / distance, floor), _MOST_EXCESS)
        for amplitude, distance in zip(amplitudes, distances, strict=True)
    ]
    excesses[best] = _BESIDE_BEST
    gaps, least = [], (_WORTH * peak) ** 2
    for right, (beam, amplitude) in enumerate(points):
        start, before = points[right - 1]
        width = (beam - start) % beams
        hidden = before * amplitude / (before + amplitude)
        score = hidden**2 * width * excesses[right - 1] * excesses[right]
        if width > 1 and score > least:
            # The gap is split where a path would have to be to give its ends these amplitudes.
            offset = min(max(round(width * amplitude / (before + amplitude)), 1), width - 1)
            gaps.append((score, (start + offset) % beams))
    return [beam for _, beam in sorted(gaps, reverse=True)]
