"""Audits: a real radio has no ground truth, so a full sweep with its best beams re-measured stands in."""

import math
from collections.abc import Sequence
from heapq import nlargest

from controller.measurement.statistics import miss_chance
from controller.tracking.beam_space import UNHEARD, BeamSpace
from controller.tracking.level_tests import typical_db

FEWEST_CANDIDATES, MOST_CANDIDATES = 3, 8  # are measured again; `benchmarks.tracking` checks the verdicts
TRANSMIT_CANDIDATES = 3  # beams, besides the serving one, for which an omni receiver's end is swept
MOST_READINGS = 64  # of a beam: a loss to 0.35 dB at a sigma of 2 dB; closer calls err to both sides alike
ACCEPTED_RISK = 0.00135  # of a wrong verdict beside one candidate: three standard errors

Verdict = tuple[int, float, float]  # the best point, its level, and the serving point's level


def sweep(link: BeamSpace, serving: int, *, complete: bool) -> dict[int, float]:
    """Probe every point; with a quasi-omni receiver, unless `complete`, the best transmit beams' pairs."""
    points: Sequence[int] = link.views
    if link.has_omni:
        if not complete:
            heard = nlargest(TRANSMIT_CANDIDATES, zip(link.measure(points), points, strict=True))
            points = sorted({link.widened(serving), *(point for _, point in heard)})
        points = [point for beam in points for point in link.narrowed(beam)]
    return dict(zip(points, link.measure(points), strict=True))


def judge(link: BeamSpace, swept_db: dict[int, float], serving: int, sigma_db: float) -> Verdict:
    ranked = nlargest(MOST_CANDIDATES, swept_db, key=swept_db.__getitem__)
    error_db = sigma_db * math.sqrt(2)
    close = [p for p in ranked if miss_chance(swept_db[ranked[0]] - swept_db[p], error_db, 0) > ACCEPTED_RISK]
    # The sweep's own readings are left out: a beam tops it partly through luck.
    readings: dict[int, list[float]] = {p: [] for p in (serving, *ranked[:FEWEST_CANDIDATES], *close)}
    count = 0
    while True:
        asked = list(readings) * max(count, 2)
        count += max(count, 2)
        for point, rss_db in zip(asked, link.measure(asked), strict=True):
            readings[point].append(rss_db)
        levels_db = {point: typical_db(values, sigma_db) for point, values in readings.items()}
        best = max(levels_db, key=levels_db.__getitem__)
        best_db, serving_db = levels_db[best], levels_db[serving]
        error_db = sigma_db * math.sqrt(2 / count)
        # A candidate stays in while it may yet turn out to be clearly better than the best so far.
        candidates = [
            p for p in readings if p != best and miss_chance(best_db - levels_db[p], error_db) > ACCEPTED_RISK
        ]
        sure_miss = miss_chance(serving_db - best_db, error_db) > 1 - ACCEPTED_RISK
        sure_hit = all(
            p == serving or miss_chance(serving_db - levels_db[p], error_db) < ACCEPTED_RISK for p in readings
        )
        if best_db == UNHEARD or count >= MOST_READINGS or sure_hit or (sure_miss and not candidates):
            return best, best_db, serving_db
        readings = {point: readings[point] for point in (serving, best, *candidates)}
