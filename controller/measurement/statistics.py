"""The statistics of repeated readings."""

from __future__ import annotations

import math
from typing import Final

HIT_DB: Final = 1.0  # the most that a hit may lose, in a search, a benchmark and an audit alike
NEPERS_PER_DB: Final = 0.11512925464970229  # amplitude = exp(dB * this)
NOTHING_DB: Final = -2_000.0  # below any reading that the loop lets through
ASSUMED_SIGMA_DB: Final = 2.0  # the paper's; it stands in until repeats have shown the real one
_SILENCES_THAT_UNDO_A_READING: Final = 4


def spike_tolerance_db(sigma_db: float) -> float:
    """Return how far apart two readings of one beam can be by noise alone: four standard deviations."""
    return max(4.0 * math.sqrt(2.0) * sigma_db, 3.0)


class BeamReadings:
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
