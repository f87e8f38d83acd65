"""The readings of one search, beam by beam, and what they say of the noise."""

import math
from statistics import median_low

_TYPICAL_SIGMA_DB = 1.5
_TYPICAL_REPEATS = 0.3
_LEAST_SIGMA_DB, _MOST_SIGMA_DB = 0.1, 30.0
_SPIKE_SIGMAS = 6.0
_SPIKE_DB = 2.0


class Readings:
    """`counts` holds how often each beam was probed, and `means_db` the level of those that were heard."""

    def __init__(self, sigma_db: float | None) -> None:
        self.readings: list[tuple[int, float]] = []
        self.counts: dict[int, int] = {}
        self.means_db: dict[int, float] = {}
        self.lowest_db = math.inf
        self.sigma_db = (
            _TYPICAL_SIGMA_DB if sigma_db is None else min(max(sigma_db, _LEAST_SIGMA_DB), _MOST_SIGMA_DB)
        )
        """As given, or as the repeats so far show it."""
        self.disputed: set[int] = set()
        """Beams whose two readings lie so far apart that a third must say which is the spike."""
        self.any_spike = False
        self.recovered = 0
        """Further tries at a silent beam that were heard, less those that were not."""
        self._estimating = sigma_db is None
        self._heard_db: dict[int, list[float]] = {}
        # A typical value counts as part of a repeat, lest a few readings that happen to agree mislead.
        self._squares = _TYPICAL_REPEATS * _TYPICAL_SIGMA_DB**2
        self._repeats = _TYPICAL_REPEATS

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
        heard_db = self._heard_db.get(beam)
        if heard_db is None:
            self._heard_db[beam], self.means_db[beam] = [rss_db], rss_db
            return
        heard_db.append(rss_db)
        reach_db = _SPIKE_SIGMAS * self.sigma_db + _SPIKE_DB
        if self._estimating:
            step_db = min(abs(rss_db - self.means_db[beam]), reach_db)
            self._squares += step_db**2 * (1 - 1 / len(heard_db))
            self._repeats += 1
            self.sigma_db = min(math.sqrt(self._squares / self._repeats), _MOST_SIGMA_DB)
        middle_db = median_low(heard_db)
        usual_db = [level_db for level_db in heard_db if abs(level_db - middle_db) < reach_db]
        self.means_db[beam] = sum(usual_db) / len(usual_db)
        if len(usual_db) < len(heard_db):
            self.any_spike = True
            if len(heard_db) == 2:
                self.disputed.add(beam)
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
