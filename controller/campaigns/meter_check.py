"""Stops a run whose meter is stuck, clipping or late.

The guard judges, from a few repeats. They cost probes, so it is asked only about a sweep that looks suspect.
"""

from collections.abc import Sequence
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from controller.campaigns.log import ReadingLog
from controller.campaigns.sweeps import LinkSweeps, RadioSweeps
from controller.measurement.guard import Fault, Guard
from controller.measurement.lag import MOST_LAG
from drivers.errors import BeamctlError

_TELLING_DB = 6.0  # between two beams, for one probe to tell them apart
_EQUAL_READINGS = 8  # in a row, they suggest a stuck meter
_SIGMA_DB = 0.5  # told to the guard, which then heeds steps of a few dB; repeats show it any more noise
_LEAST_SPREAD = 1.3  # in sigmas: a sweep that varies less is noise


class MeterCheck:
    """Watches the readings of one station."""

    def __init__(self, source: RadioSweeps | LinkSweeps, station: int = 0) -> None:
        self._source, self._station, self._stations = source, station, len(source.beams.stations) or 1
        self._previous_db = np.empty(0)
        self._lowest_db, self._highest_db = np.inf, -np.inf
        self._unclipped_db = -np.inf  # the highest reading that the guard has passed

    def after_sweep(self, log: ReadingLog) -> None:
        """Check the sweep that the log ends with. A fault is noted in the log, and raised."""
        if not self._source.has_meter:
            return
        size = self._source.beams.size
        sweep_db = np.array(log.readings_db[self._station - size :: self._stations])
        if np.isnan(sweep_db).all():
            return
        unseen_db = sweep_db if len(self._previous_db) else log.readings_db[self._station :: self._stations]
        self._lowest_db = min(self._lowest_db, np.nanmin(unseen_db))
        self._highest_db = max(self._highest_db, np.nanmax(unseen_db))
        latest_db = log.readings_db[-_EQUAL_READINGS * self._stations :][self._station :: self._stations]
        ends_flat = len(latest_db) > 2 and all(rss_db == latest_db[0] for rss_db in latest_db)
        if fault := self._fault(sweep_db, ends_flat, is_first=len(log.readings_db) == size):
            names = self._source.beams.stations
            log.fault = f"station {names[self._station]}: {fault.message}" if names else fault.message
            log.write(f"# The meter was {fault.kind}, so the last sweep is wrong.\n")
            raise BeamctlError(f"{log.fault}\nThe last sweep is wrong; start again without --resume.")
        self._previous_db = sweep_db

    def _may_clip(self, sweep_db: NDArray[np.float64]) -> bool:
        """Whether the highest reading so far came twice, other than in a sweep that repeats without noise."""
        times = np.count_nonzero(sweep_db == self._highest_db)
        if times and not np.array_equal(sweep_db, self._previous_db, equal_nan=True):
            times += self._highest_db in self._previous_db
        return bool(times > 1 and self._highest_db > self._unclipped_db)

    def _fault(self, sweep_db: NDArray[np.float64], ends_flat: bool, is_first: bool) -> Fault | None:
        # A stuck or late meter answers the next probe with the last one's level, so the most unlike shows it.
        levels_db = np.nan_to_num(sweep_db, nan=self._lowest_db - _TELLING_DB)
        apart_db = abs(levels_db - levels_db[-1])
        unlike, last = int(apart_db.argmax()), len(sweep_db) - 1
        may_lag = is_first and self._source.may_lag and apart_db[unlike] >= _TELLING_DB
        # Once the meter has worked, equal readings at its lowest are only a link that is down.
        may_stick = ends_flat and (is_first or sweep_db[-1] > self._lowest_db + _TELLING_DB)
        if not ((may_clip := self._may_clip(sweep_db)) or may_stick or may_lag):
            return None
        again_db = self._read([last] * MOST_LAG * (self._station > 0) + [unlike])[-1]  # undo another's check
        if not may_clip and abs(again_db - levels_db[unlike]) < min(apart_db[unlike], _TELLING_DB) / 2:
            return None
        guard, self._unclipped_db = Guard(_SIGMA_DB), self._highest_db
        for place, rss_db in [*enumerate(sweep_db.tolist()), (unlike, again_db)]:
            guard.add(place, rss_db)
        while not guard.lag and (places := guard.checks(int(levels_db.argmax()))):
            for place, rss_db in zip(places, self._read(places), strict=True):
                guard.add(place, rss_db)
        if guard.lag and np.nanstd(sweep_db) < _LEAST_SPREAD * guard.readings.sigma_db:
            return None  # noise alone may pass for a late meter
        # A channel that changes is no fault here: sweeps are often made to record one.
        return None if (fault := guard.fault()) and fault.kind == "changing" and not guard.lag else fault

    def _read(self, places: Sequence[int]) -> list[float]:
        readings_db = [*chain.from_iterable(self._source.read(places))][self._station :: self._stations]
        return [np.nan if rss_db is None else rss_db for rss_db in readings_db]
