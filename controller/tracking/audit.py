"""Audits: a real radio has no ground truth, so a full sweep with its leaders re-measured stands in for it."""

import math
from heapq import nlargest

from controller.measurement.statistics import miss_chance
from controller.tracking.beam_space import UNHEARD, BeamSpace
from controller.tracking.level_tests import typical_db

MOST_LEADERS = 8
TRANSMIT_LEADERS = 3
MOST_READINGS = 64
"""Of one beam. At a sigma of 2 dB they fix a loss to 0.35 dB; closer calls err to both sides alike."""
ACCEPTED_RISK = 0.00135
"""Of a wrong verdict beside one candidate: three standard errors."""


def audit_sweep(link: BeamSpace, serving: int, sigma_db: float) -> tuple[int, float, float]:
    """Return the best point, its level, and the serving point's level."""
    swept_db = _sweep(link, serving)
    leaders = nlargest(MOST_LEADERS, swept_db, key=swept_db.__getitem__)
    # The sweep's own readings are left out: a leader is one partly through luck.
    readings: dict[int, list[float]] = {serving: []}
    readings |= {
        point: []
        for point in leaders
        if point in leaders[:3]
        or miss_chance(swept_db[leaders[0]] - swept_db[point], sigma_db * math.sqrt(2), 0.0) > ACCEPTED_RISK
    }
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
        # A rival stays in while it may yet turn out to be clearly better than the best so far.
        rivals = [
            p for p in readings if p != best and miss_chance(best_db - levels_db[p], error_db) > ACCEPTED_RISK
        ]
        sure_miss = miss_chance(serving_db - best_db, error_db) > 1 - ACCEPTED_RISK
        sure_hit = all(
            p == serving or miss_chance(serving_db - levels_db[p], error_db) < ACCEPTED_RISK for p in readings
        )
        if best_db == UNHEARD or count >= MOST_READINGS or sure_hit or (sure_miss and not rivals):
            return best, best_db, serving_db
        readings = {point: readings[point] for point in (serving, best, *rivals)}


def _sweep(link: BeamSpace, serving: int) -> dict[int, float]:
    """Probe every point; with a quasi-omni receiver, every pair of the leading transmit beams only."""
    points = [link.view(index) for index in range(link.view_size)]
    swept_db = dict(zip(points, link.measure(points), strict=True))
    if not link.has_omni:
        return swept_db
    leaders = {link.widened(serving), *nlargest(TRANSMIT_LEADERS, swept_db, key=swept_db.__getitem__)}
    points = [point for leader in sorted(leaders) for point in link.narrowed(leader)]
    return dict(zip(points, link.measure(points), strict=True))
