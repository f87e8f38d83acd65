"""What a search has measured so far: the probed beams in order, each with a level that resists spikes."""

from __future__ import annotations

import math
from typing import Final

NEPERS_PER_DB: Final = 0.11512925464970229  # amplitude = exp(dB * this)
NOTHING_DB: Final = -2_000.0  # below any reading that the loop lets through
ASSUMED_SIGMA_DB: Final = 2.0  # the paper's; it stands in until repeats have shown the real one
_SILENCES_THAT_UNDO_A_READING: Final = 4


def spike_tolerance_db(sigma_db: float) -> float:
    """Return how far apart two readings of one beam can be by noise alone: four standard deviations."""
    return max(4.0 * math.sqrt(2.0) * sigma_db, 3.0)


class Point:
    """One probed beam."""

    def __init__(self, beam: int) -> None:
        self.beam = beam
        self.readings_db: list[float] = []
        self.silences = 0
        self.count = 0  # how many readings agree on the level
        self.squares = 0.0  # their squared deviations from it
        self.level_db = NOTHING_DB  # their mean; a stand-in while `count` is 0
        self.amplitude = 0.0
        self.gap_score = -math.inf  # of the gap before this point, at the last survey
        # Kept for the sidelobe bound, which would otherwise take a sine for every point at every probe.
        self.origin = -1
        self.distance = 0.0

    def set_level(self, level_db: float) -> None:
        self.level_db = level_db
        self.amplitude = math.exp(level_db * NEPERS_PER_DB)

    def add(self, rss_db: float, tolerance_db: float) -> None:
        """Take a reading. The level is the mean of those within `tolerance_db` of the median."""
        if math.isnan(rss_db):
            self.silences += 1
            if len(self.readings_db) == 1 and self.silences >= _SILENCES_THAT_UNDO_A_READING:
                self.count = 0
            return
        self.readings_db.append(rss_db)
        if len(self.readings_db) == 1:
            self.count = 1
            self.set_level(rss_db)
            return
        self.readings_db.sort()
        median_db = self.readings_db[len(self.readings_db) // 2]
        count, total, squares = 0, 0.0, 0.0
        for reading_db in self.readings_db:
            deviation = reading_db - median_db
            if abs(deviation) <= tolerance_db:
                count += 1
                total += deviation
                squares += deviation * deviation
        self.count = count
        self.squares = max(squares - total * total / count, 0.0)
        self.set_level(median_db + total / count)


class Probed:
    """The points in beam order, the leader among them, and sigma.

    A beam that was not heard stands `silence_db` below the weakest one that was.
    """

    def __init__(self, sigma_db: float | None, silence_db: float) -> None:
        self._silence_db = silence_db
        self.points: list[Point] = []
        self.leader = Point(0)
        self.weakest_db = 0.0
        self.weakest_index = 0
        self.probes = 0
        self.sigma_known = sigma_db is not None
        self.sigma_db = ASSUMED_SIGMA_DB if sigma_db is None else sigma_db
        self.any_dip = False  # whether a second reading of some beam lay far above its first
        self.any_loss = False  # whether a silent beam was heard on a later try
        self.any_silence = False
        self.silent_points = 0
        self.recovered = 0  # second tries at a silent beam that were heard, less those that were not

    def point(self, beam: int) -> Point:
        """Return the point of a beam, which is added if it is new."""
        low, high = 0, len(self.points)
        while low < high:
            middle = (low + high) >> 1
            point = self.points[middle]
            if point.beam == beam:
                return point
            if point.beam < beam:
                low = middle + 1
            else:
                high = middle
        point = Point(beam)
        self.points.insert(low, point)
        return point

    def before(self, index: int, cyclic: bool) -> Point:
        """Return the point before this one. At the end of a line, the one on the other side stands in."""
        return self.points[index - 1 if index or cyclic else min(1, len(self.points) - 1)]

    def after(self, index: int, cyclic: bool) -> Point:
        return self.points[index + 1 if index + 1 < len(self.points) else 0 if cyclic else index - 1]

    def add(self, beam: int, rss_db: float) -> None:
        self.probes += 1
        point = self.point(beam)
        if point.silences and not point.readings_db:
            heard = not math.isnan(rss_db)
            self.recovered += 1 if heard else -1
            self.any_loss = self.any_loss or heard
        tolerance_db = spike_tolerance_db(self.sigma_db)
        if len(point.readings_db) == 1 and rss_db > point.level_db + tolerance_db:
            self.any_dip = True
        point.add(rss_db, tolerance_db)
        if point.silences:
            self.any_silence = True

    def refresh(self) -> None:
        """Bring the leader, the weakest level, sigma and the silent points' stand-ins up to date."""
        leader_db, weakest_db = NOTHING_DB, -NOTHING_DB
        squares, repeats = ASSUMED_SIGMA_DB * ASSUMED_SIGMA_DB, 1
        for index, point in enumerate(self.points):
            if point.count:
                if point.level_db > leader_db:
                    self.leader, leader_db = point, point.level_db
                if point.level_db < weakest_db:
                    self.weakest_index, weakest_db = index, point.level_db
                if point.count > 1:
                    squares += point.squares
                    repeats += point.count - 1
        if not self.sigma_known:
            self.sigma_db = math.sqrt(squares / repeats)
        if leader_db == NOTHING_DB and self.points:
            self.leader, weakest_db = self.points[0], 0.0
        self.weakest_db = weakest_db
        if self.any_silence:
            self.silent_points = 0
            for point in self.points:
                if not point.count:
                    self.silent_points += 1
                    point.set_level(self.weakest_db - self._silence_db)
