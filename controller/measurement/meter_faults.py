"""Faults of a meter that no single reading shows: it is stuck on one value, or it lags behind the beam."""

import math
from collections.abc import Hashable, Sequence
from itertools import pairwise

from controller.measurement.reader import Reader
from controller.measurement.statistics import outlier_tolerance_db

_STUCK_READINGS = 8  # in whole decibels, at a sigma of 0.5 dB, even equal beams agree so often once in 20
_FEWEST_BEAMS = 3
SCREENING_PROBES = 2
_LEGS, _LEG_READINGS = 5, 4  # four steps, each of which shows a lag of up to three readings
LAG_TEST_PROBES = _LEGS * _LEG_READINGS
_LEAST_STEP_DB = outlier_tolerance_db(0.0)
_SILENCE_DB = 10.0  # how far under the weakest reading a silence is put; any clear step would do


def is_stuck(probes: Sequence[Hashable], readings_db: list[float], beams: int) -> bool:
    """Return whether different beams, of `beams` in all, gave one and the same reading throughout."""
    first_db = readings_db[0]
    if first_db != readings_db[-1] or math.isnan(first_db) or readings_db.count(first_db) < len(readings_db):
        return False
    different = len(set(probes))
    return (different > 1 and len(probes) >= _STUCK_READINGS) or different >= max(beams, _FEWEST_BEAMS)


class LagTest:
    """Tells from a search's record, and a few more probes, whether each reading belongs to an earlier probe.

    It keeps the further probes, which count as the search's own.
    """

    def __init__(self, reader: Reader, probes: Sequence[Hashable], readings_db: list[float]) -> None:
        self._reader = reader
        self.probes: list[Hashable] = []
        self.readings_db: list[float] = []
        heard_db = [rss_db for rss_db in readings_db if not math.isnan(rss_db)]
        # Where most beams are heard, a silence is a lost reading and no sign of a weak beam.
        mostly_silent = 2 * len(heard_db) < len(readings_db)
        self._silence_db = min(heard_db, default=0.0) - _SILENCE_DB
        levels_db = {
            index: self._level_db(rss_db)
            for index, rss_db in enumerate(readings_db)
            if index and (mostly_silent or not math.isnan(rss_db))
        } or {0: 0.0}
        high, low = max(levels_db, key=levels_db.__getitem__), min(levels_db, key=levels_db.__getitem__)
        self._high_db, self._low_db = levels_db[high], levels_db[low]
        self._before_high, self._before_low, self._low = probes[high - 1], probes[low - 1], probes[low]

    def is_suspect(self) -> bool:
        """Probe the beam that came before the highest reading, then the beam with the lowest reading.

        A sound meter reads low again. A late one now gives that highest reading.
        """
        if self._high_db - self._low_db < _LEAST_STEP_DB:
            return False
        return self._read([self._before_high, self._low])[1] > (self._high_db + self._low_db) / 2

    def late_readings(self) -> int:
        """Step between a strong and a weak beam; return how many readings always showed the old one."""
        beams = (self._before_low, self._before_high)
        legs_db = [self._read([beams[leg % 2]] * _LEG_READINGS) for leg in range(_LEGS)]
        late = _LEG_READINGS
        for (*_, old_db), leg_db in pairwise(legs_db):
            new_db = leg_db[-1]
            if abs(new_db - old_db) < max(_LEAST_STEP_DB, (self._high_db - self._low_db) / 4):
                return 0
            fresh = [abs(rss_db - new_db) < abs(rss_db - old_db) for rss_db in leg_db]
            late = min(late, fresh.index(True))
        return late

    def _read(self, probes: list[Hashable]) -> list[float]:
        readings_db = self._reader.read(probes)
        self.probes += probes
        self.readings_db += readings_db
        return [self._level_db(rss_db) for rss_db in readings_db]

    def _level_db(self, rss_db: float) -> float:
        return self._silence_db if math.isnan(rss_db) else rss_db
