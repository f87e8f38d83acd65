"""The one place that calls a radio's `measure`."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import Any, Final

from drivers.errors import DeviceError
from drivers.limits import MAX_READING_DB

_MAX_READING_DB: Final[float] = MAX_READING_DB  # a compiled constant, since every probe is held against it


class Reader:
    """Splits probes into the radio's batches, checks what comes back, and counts the cost.

    `measure` is a radio's `measure` or `measure_pairs`, so a probe is a beam's id or a pair of ids.
    """

    def __init__(
        self, measure: Callable[[Any], Any], max_batch: int, clock: Callable[[], float] | None = None
    ) -> None:
        self._measure = measure
        self._clock: Any = time.perf_counter if clock is None else clock
        self.max_batch = max_batch
        self.probes = 0
        self.round_trips = 0
        self.radio_s = 0.0
        self.now = -math.inf  # when the latest round trip ended
        self.latest_s = 0.0  # how long it took

    def read(self, probes: list[Any]) -> list[float]:
        """Return each probe's RSS, which is finite, or `nan` where nothing was heard."""
        if 0 < len(probes) <= self.max_batch:
            return self._round_trip(probes)
        readings_db: list[float] = []
        for start in range(0, len(probes), self.max_batch):
            readings_db += self._round_trip(probes[start : start + self.max_batch])
        return readings_db

    def _round_trip(self, probes: list[Any]) -> list[float]:
        size = len(probes)
        started: float = self._clock()
        readings = as_list(self._measure(probes))
        self.now = self._clock()
        self.latest_s = self.now - started
        self.radio_s += self.latest_s
        self.probes += size
        self.round_trips += 1
        if len(readings) != size:
            raise DeviceError(f"the radio gave {len(readings)} readings for {size} beams")
        return [_finite_or_nan(float(reading)) for reading in readings]


def _finite_or_nan(rss_db: float) -> float:
    return rss_db if -_MAX_READING_DB < rss_db < _MAX_READING_DB else math.nan


def as_list(values: Any) -> list[Any]:
    if isinstance(values, list):
        return values
    to_list = getattr(values, "tolist", None)  # several times faster than iterating over a numpy array
    listed: list[Any] = list(values) if to_list is None else to_list()
    return listed
