"""Faults of a meter that no single reading shows: it is stuck on one value, or it lags behind the beam."""

import math
from collections.abc import Hashable, Sequence

from controller.measurement.reader import Reader
from controller.measurement.statistics import ASSUMED_SIGMA_DB, outlier_tolerance_db

_STUCK_READINGS = 8  # in whole decibels, at a sigma of 0.5 dB, even equal beams agree so often once in 20
_FEWEST_BEAMS = 3  # two beams may well be equal, on either side of a path
SCREENING_PROBES = 2
_MOST_LATE = 3  # a buffer in the instrument, one in its driver and one in a script between
_STEPS = 4  # a lag counts only if every step shows it, so one spike or lost reading cannot fake it
LAG_TEST_PROBES = (2 * _MOST_LATE + 1 + _STEPS) * (_MOST_LATE + 1)
_LEAST_STEP_DB = outlier_tolerance_db(0.0)
_DISAGREEMENT_DB = outlier_tolerance_db(ASSUMED_SIGMA_DB)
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
        self._searched = probes
        self.probes: list[Hashable] = []
        self.readings_db: list[float] = []
        heard_db = [rss_db for rss_db in readings_db if not math.isnan(rss_db)]
        # Where most beams are heard, a silence is a lost reading and no sign of a weak beam.
        mostly_silent = 2 * len(heard_db) < len(readings_db)
        self._silence_db = min(heard_db, default=0.0) - _SILENCE_DB if mostly_silent else math.nan
        levels_db = {i: db for i, db in enumerate(self._levels_db(readings_db)) if not math.isnan(db)}
        self._high = max(levels_db, key=levels_db.__getitem__, default=0)
        # With the next reading low too, this beam is weak whether or not the meter is a reading late.
        self._low = min(levels_db, key=lambda i: max(levels_db[i], levels_db.get(i + 1, math.inf)), default=0)
        self._high_db, self._low_db = levels_db.get(self._high, 0.0), levels_db.get(self._low, 0.0)
        latest_db: dict[Hashable, float] = {}
        disagreements = 0
        for i, level_db in levels_db.items():
            disagreements += abs(level_db - latest_db.get(probes[i], level_db)) > _DISAGREEMENT_DB
            latest_db[probes[i]] = level_db
        self._repeats_disagree = disagreements > 1  # one may be a spike

    def is_suspect(self) -> bool:
        """Probe a weak beam, then the one with the highest reading. Only a sound meter shows that step.

        A meter that is later still may show it by luck, but then the search's own repeats disagree.
        """
        if self._high_db - self._low_db < _LEAST_STEP_DB:
            return False
        weak_db, strong_db = self._read([self._searched[self._low], self._searched[self._high]])
        middle_db = (self._high_db + self._low_db) / 2
        return weak_db > middle_db or strong_db < middle_db or self._repeats_disagree

    def late_readings(self) -> int:
        """Step between a strong and a weak beam; return how many readings always showed the old one."""
        earlier = [max(i - late, 0) for i in (self._high, self._low) for late in range(1, _MOST_LATE + 1)]
        held_db = {}
        for probe in dict.fromkeys(self._searched[i] for i in earlier):
            held_db[probe] = next((db for db in reversed(self._hold(probe)) if not math.isnan(db)), math.nan)
        ranked = sorted(
            (probe for probe in held_db if not math.isnan(held_db[probe])), key=held_db.__getitem__
        )
        if len(ranked) < 2 or held_db[ranked[-1]] - held_db[ranked[0]] < _LEAST_STEP_DB:
            return 0
        weak, strong = ranked[0], ranked[-1]
        middle_db = (held_db[weak] + held_db[strong]) / 2
        late = _MOST_LATE
        self._hold(weak)
        for step in range(_STEPS):
            rising = step % 2 == 0
            fresh = [
                db > middle_db if rising else db < middle_db for db in self._hold(strong if rising else weak)
            ]
            if not any(fresh) or fresh[0]:
                return 0
            late = min(late, fresh.index(True))
        return late

    def _hold(self, probe: Hashable) -> list[float]:
        return self._read([probe] * (_MOST_LATE + 1))

    def _read(self, probes: list[Hashable]) -> list[float]:
        readings_db = self._reader.read(probes)
        self.probes += probes
        self.readings_db += readings_db
        return self._levels_db(readings_db)

    def _levels_db(self, readings_db: list[float]) -> list[float]:
        return [self._silence_db if math.isnan(rss_db) else rss_db for rss_db in readings_db]
