"""The readings of one search, beam by beam, and what they say of the noise."""

import math

from controller.measurement.statistics import BeamReadings, PooledSigma, outlier_tolerance_db

# These searches repeat a beam just twice to learn sigma, so the prior must not outweigh two repeats.
_PRIOR_WEIGHT = 0.2
_LEAST_SIGMA_DB, _MOST_SIGMA_DB = 0.1, 30.0  # they keep the models' variances within what float32 holds


class Readings:
    """`counts` holds how often each beam was probed, and `means_db` the level of those that were heard."""

    def __init__(self, sigma_db: float | None) -> None:
        self.readings: list[tuple[int, float]] = []
        self.counts: dict[int, int] = {}
        self.means_db: dict[int, float] = {}
        self.lowest_db = math.inf
        self._pooled = PooledSigma(_PRIOR_WEIGHT)
        self.sigma_db = _bounded(self._pooled.sigma_db() if sigma_db is None else sigma_db)
        """As given, or as the repeats so far show it."""
        self.disputed: set[int] = set()
        """Beams whose two readings lie so far apart that a third must say which is the spike."""
        self.any_spike = False
        self.recovered = 0
        """Further tries at a silent beam that were heard, less those that were not."""
        self._estimating = sigma_db is None
        self._heard: dict[int, BeamReadings] = {}

    def add(self, beam: int, rss_db: float) -> None:
        self.readings.append((beam, rss_db))
        self.disputed.discard(beam)
        if beam in self.counts and beam not in self.means_db:
            self.recovered += -1 if math.isnan(rss_db) else 1
        self.counts[beam] = self.counts.get(beam, 0) + 1
        if math.isnan(rss_db):
            return
        if rss_db < self.lowest_db:
            self.lowest_db = rss_db
        heard = self._heard.get(beam) or self._heard.setdefault(beam, BeamReadings(beam))
        self._pooled.add(heard, rss_db, outlier_tolerance_db(self.sigma_db))
        self.means_db[beam] = heard.level_db
        if self._estimating:
            self.sigma_db = _bounded(self._pooled.sigma_db())
        if heard.disputed:
            self.disputed.add(beam)
        if heard.count < len(heard.readings_db):
            self.any_spike = True
            self.lowest_db = min(self.means_db.values())

    def may_be_lost(self, beam: int, expected_db: float) -> bool:
        """Whether a beam's only probe brought nothing, although it should be well above what was heard."""
        return (
            beam not in self.means_db
            and self.counts.get(beam) == 1
            and expected_db > self.lowest_db + 2 * self.sigma_db
        )

    def strongest(self, serving: int) -> int:
        """Return the strongest of the first `serving` beams."""
        heard = (beam for beam in self.means_db if beam < serving)
        return max(heard, key=self.means_db.__getitem__, default=0)


def _bounded(sigma_db: float) -> float:
    return min(max(sigma_db, _LEAST_SIGMA_DB), _MOST_SIGMA_DB)
