"""The statistics that all of beamctl shares: what a hit is, the outlier rule, and sigma from plain repeats.

Sigma is the spread of repeated readings of one beam.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence

HIT_DB = 1.0  # by definition, the most that a hit may lose
SCALLOP_DB = 4.0  # what a path midway between two DFT beams loses on either
NEPERS_PER_DB = 0.11512925464970229  # ln(10) / 20, so amplitude = exp(dB * this)
ASSUMED_SIGMA_DB = 2.0  # the HBA paper's; it stands in until repeats have shown the real one
# The difference of two readings has a spread of sqrt(2) sigma, and passes four of those once in 16,000.
_OUTLIER_SIGMAS = 4.0 * math.sqrt(2.0)
_LEAST_OUTLIER_DB = 3.0  # three steps of a meter that reports whole decibels
# A pass at the assumed sigma cuts off the tails of a larger one. After three, 10 dB is right to 1%.
_SIGMA_PASSES = 3


def outlier_tolerance_db(sigma_db: float) -> float:
    """Return how far apart two readings of one beam can be by noise alone."""
    return max(_OUTLIER_SIGMAS * sigma_db, _LEAST_OUTLIER_DB)


def agreeing(readings_db: Sequence[float], tolerance_db: float) -> list[float]:
    """Return the readings within a tolerance of their lower median. So of two that disagree, the lower."""
    if len(readings_db) < 2:
        return list(readings_db)
    ranked_db = sorted(readings_db)
    median_db = ranked_db[(len(ranked_db) - 1) // 2]
    start = bisect_left(ranked_db, median_db - tolerance_db)
    return ranked_db[start : bisect_right(ranked_db, median_db + tolerance_db)]


def measured_sigma_db(beams_db: Sequence[Sequence[float]], keep_outliers: bool = False) -> float | None:
    """Return the sigma that these beams' readings show, with no prior; None if they hold no repeat."""
    heard_db = [[rss_db for rss_db in readings_db if math.isfinite(rss_db)] for readings_db in beams_db]
    sigma_db = math.inf if keep_outliers else ASSUMED_SIGMA_DB
    for _ in range(1 if keep_outliers else _SIGMA_PASSES):
        squares, repeats = 0.0, 0
        for readings_db in heard_db:
            if len(kept_db := agreeing(readings_db, outlier_tolerance_db(sigma_db))) > 1:
                mean_db = sum(kept_db) / len(kept_db)
                squares += sum((rss_db - mean_db) ** 2 for rss_db in kept_db)
                repeats += len(kept_db) - 1
        if not repeats:
            return None
        sigma_db = math.sqrt(squares / repeats)
    return sigma_db


def miss_chance(lead_db: float, error_db: float, margin_db: float = HIT_DB) -> float:
    """Return the chance that a candidate is more than `margin_db` better than the beam that seems to lead it.

    `error_db` is the standard error of that lead.
    """
    if error_db <= 0.0:
        return 1.0 if lead_db + margin_db < 0.0 else 0.0
    return math.erfc((lead_db + margin_db) / (math.sqrt(2.0) * error_db)) / 2.0
