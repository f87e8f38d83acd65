"""What the readings say of the chosen beam: its level, whether it is a link, whether it stands out."""

from __future__ import annotations

import math
from typing import Final

from controller.measurement.statistics import (
    ASSUMED_SIGMA_DB,
    HIT_DB,
    NOTHING_DB,
    BeamReadings,
    measured_sigma_db,
    outlier_tolerance_db,
)

# A wider spread among different beams is taken for signal: this is half as much again as the paper's sigma.
_MOST_SIGMA_FROM_SPREAD_DB: Final = 3.0
_QUARTILE_SIGMAS: Final = 0.6745  # of a normal distribution
# The best of m readings of pure noise lies under sqrt(2 ln m) standard errors up. With this much more, the
# union bound on noise standing out is under 0.5% for any m from 16.
_SPARE_ERRORS: Final = 1.2


class LinkTest:
    """`sigma_db` is as given, or else pooled from repeated readings; None if there were none."""

    def __init__(
        self,
        beams: list[int],
        readings_db: list[float],
        chosen: int,
        sigma_db: float | None,
        floor_db: float | None,
    ) -> None:
        self.sigma_db = measured_sigma_db(_by_beam(beams, readings_db)) if sigma_db is None else sigma_db
        tolerance_db = outlier_tolerance_db(ASSUMED_SIGMA_DB if self.sigma_db is None else self.sigma_db)
        best = BeamReadings(chosen)
        others_db: list[float] = []
        for index, rss_db in enumerate(readings_db):
            if beams[index] == chosen:
                best.add(rss_db, tolerance_db)
            else:
                others_db.append(NOTHING_DB if math.isnan(rss_db) else rss_db)
        self.rss_db = best.level_db if best.count else math.nan
        self.link_up = best.count > 0
        self.stands_out = False
        if not self.link_up:
            return
        if floor_db is not None and best.level_db <= floor_db:
            self.link_up = False
        if not others_db:
            return

        # The other beams show where the background is. Most probes go near the peak, hence a low quartile.
        others_db.sort()
        quartile_db, median_db = others_db[len(others_db) // 4], others_db[len(others_db) // 2]
        noise_db = self.sigma_db or 0.0
        if sigma_db is None:
            spread_db = (others_db[3 * len(others_db) // 4] - quartile_db) / (2 * _QUARTILE_SIGMAS)
            spread_db *= 1.0 + 1.0 / math.sqrt(len(others_db))  # up by about its own standard error
            noise_db = max(noise_db, min(spread_db, _MOST_SIGMA_FROM_SPREAD_DB))
        background_db = min(median_db, quartile_db + _QUARTILE_SIGMAS * noise_db)
        luck_db = (
            (math.sqrt(2.0 * math.log(len(readings_db))) + _SPARE_ERRORS) * noise_db / math.sqrt(best.count)
        )
        self.stands_out = best.level_db - background_db > max(luck_db, HIT_DB)
        if floor_db is not None and best.level_db - luck_db <= floor_db:
            # So near the floor, it is a link only if it is too far above the rest to be their noise.
            self.link_up = self.link_up and self.stands_out and background_db > NOTHING_DB / 2


def _by_beam(beams: list[int], readings_db: list[float]) -> list[list[float]]:
    by_beam: dict[int, list[float]] = {}
    for index, beam in enumerate(beams):
        by_beam.setdefault(beam, []).append(readings_db[index])
    return list(by_beam.values())
