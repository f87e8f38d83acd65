"""The statistics that all of beamctl shares: one outlier rule, one estimate of sigma, one chance of a miss.

Sigma is the spread of repeated readings of one beam. This module is compiled, so it uses no numpy.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Final

HIT_DB: Final = 1.0  # by definition, the most that a hit may lose
NEPERS_PER_DB: Final = 0.11512925464970229  # ln(10) / 20, so amplitude = exp(dB * this)
NOTHING_DB: Final = -2_000.0  # below any reading that a `Reader` lets through
ASSUMED_SIGMA_DB: Final = 2.0  # the HBA paper's; it stands in until repeats have shown the real one
# The difference of two readings has a spread of sqrt(2) sigma, and passes four of those once in 16,000.
_OUTLIER_SIGMAS: Final = 4.0 * math.sqrt(2.0)
_LEAST_OUTLIER_DB: Final = 3.0  # three steps of a meter that reports whole decibels
# A radio that loses a tenth of its readings loses four of five once in 2,000; so the one was a spike.
_SILENCES_THAT_UNDO_A_READING: Final = 4
# A pass at the assumed sigma cuts off the tails of a larger one. After three, 10 dB is right to 1%.
_SIGMA_PASSES: Final = 3


def outlier_tolerance_db(sigma_db: float) -> float:
    """Return how far apart two readings of one beam can be by noise alone."""
    return max(_OUTLIER_SIGMAS * sigma_db, _LEAST_OUTLIER_DB)


def agreeing(readings_db: Sequence[float], tolerance_db: float) -> list[float]:
    """Return the readings within a tolerance of their lower median. So of two that disagree, the lower."""
    if len(readings_db) < 2:
        return list(readings_db)
    median_db = sorted(readings_db)[(len(readings_db) - 1) // 2]
    return [rss_db for rss_db in readings_db if abs(rss_db - median_db) <= tolerance_db]


class BeamReadings:
    """One beam's readings. Its level is the mean of those within a tolerance of their lower median.

    So of two readings that disagree the lower counts, and the beam is `disputed` until it has a third.
    """

    def __init__(self, beam: int) -> None:
        self.beam = beam
        self.readings_db: list[float] = []
        self.silences = 0
        self.count = 0  # how many readings agree on the level
        self.squares = 0.0  # their squared deviations from it
        self.level_db = NOTHING_DB  # their mean; a stand-in while `count` is 0
        self.amplitude = 0.0
        self.disputed = False
        # Kept here for `hba-adaptive`, which would otherwise work them out for every beam at every probe.
        self.gap_score = -math.inf
        self.origin = -1
        self.distance = 0.0

    def set_level(self, level_db: float) -> None:
        self.level_db = level_db
        self.amplitude = math.exp(level_db * NEPERS_PER_DB)

    def add(self, rss_db: float, tolerance_db: float) -> None:
        """Take a reading, which is finite or `nan`."""
        self.disputed = False
        if math.isnan(rss_db):
            self.silences += 1
            if len(self.readings_db) == 1 and self.silences >= _SILENCES_THAT_UNDO_A_READING:
                self.count = 0
            return
        self.readings_db.append(rss_db)
        if len(self.readings_db) == 1:
            self.count = 1
            self.set_level(rss_db)
        else:
            self.average(tolerance_db)

    def average(self, tolerance_db: float) -> None:
        self.readings_db.sort()
        median_db = self.readings_db[(len(self.readings_db) - 1) // 2]
        count, total, squares = 0, 0.0, 0.0
        for reading_db in self.readings_db:
            deviation = reading_db - median_db
            if abs(deviation) <= tolerance_db:
                count += 1
                total += deviation
                squares += deviation * deviation
        self.count = count
        self.squares = max(squares - total * total / count, 0.0)
        self.disputed = count == 1 and len(self.readings_db) == 2
        self.set_level(median_db + total / count)


def summarise(readings_db: Iterable[float], tolerance_db: float) -> BeamReadings:
    """Apply the outlier rule to all of a beam's readings at once. What is not finite was not heard."""
    beam = BeamReadings(0)
    for rss_db in readings_db:
        if math.isfinite(rss_db):
            beam.readings_db.append(rss_db)
        else:
            beam.silences += 1
    if beam.readings_db:
        beam.average(tolerance_db)
    return beam


class PooledSigma:
    """Sigma from the repeats of all beams together, outliers left out.

    `ASSUMED_SIGMA_DB` counts as `prior_weight` repeats, lest a few readings that happen to agree mislead.
    Beyond `memory` repeats the older ones fade, for a link whose noise may change.
    """

    def __init__(self, prior_weight: float, memory: float = math.inf) -> None:
        self.repeats = prior_weight
        self._squares = prior_weight * ASSUMED_SIGMA_DB * ASSUMED_SIGMA_DB
        self._memory = memory

    def sigma_db(self) -> float:
        return math.sqrt(max(self._squares, 0.0) / self.repeats) if self.repeats > 0 else ASSUMED_SIGMA_DB

    def pool(self, squares: float, repeats: float) -> None:
        """Take in squared deviations from a beam's level, and how many repeats they come from."""
        self._squares += squares
        self.repeats += repeats
        if self.repeats > self._memory:
            self._squares *= self._memory / self.repeats
            self.repeats = self._memory

    def add(self, beam: BeamReadings, rss_db: float, tolerance_db: float) -> None:
        """Give a beam its next reading, and take in what that changes."""
        squares, repeats = beam.squares, max(beam.count - 1, 0)
        beam.add(rss_db, tolerance_db)
        self.pool(beam.squares - squares, float(max(beam.count - 1, 0) - repeats))


def measured_sigma_db(beams_db: Sequence[Sequence[float]], keep_outliers: bool = False) -> float | None:
    """Return the sigma that these beams' readings show, with no prior; None if they hold no repeat."""
    repeated_db = [readings_db for readings_db in beams_db if len(readings_db) > 1]
    sigma_db = math.inf if keep_outliers else ASSUMED_SIGMA_DB
    for _ in range(_SIGMA_PASSES):
        pooled = PooledSigma(0.0)
        for readings_db in repeated_db:
            beam = summarise(readings_db, outlier_tolerance_db(sigma_db))
            pooled.pool(beam.squares, float(max(beam.count - 1, 0)))
        if not pooled.repeats:
            return None
        sigma_db = pooled.sigma_db()
        if keep_outliers:
            break
    return sigma_db


def miss_chance(lead_db: float, error_db: float, margin_db: float = HIT_DB) -> float:
    """Return the chance that a candidate is more than `margin_db` better than the beam that seems to lead it.

    `error_db` is the standard error of that lead.
    """
    if error_db <= 0.0:
        return 1.0 if lead_db + margin_db < 0.0 else 0.0
    return math.erfc((lead_db + margin_db) / (math.sqrt(2.0) * error_db)) / 2.0
