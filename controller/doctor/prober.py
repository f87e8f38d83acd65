"""The doctor's measurements, which know of time, and how readings answer a step from one beam to another."""

import math
import time
from collections.abc import Callable, Sequence
from statistics import median
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.measurement.link import Link
from controller.measurement.readings import Readings
from controller.measurement.statistics import HIT_DB, measured_sigma_db
from drivers.validation import absurd_above_db

Array = NDArray[np.float64]

# Even legs would let a lag of a whole number of legs pass for none, or for the opposite step.
_LEG_STRETCHES = (1, 1, 2.2, 1, 1, 1, 1, 2.7, 1, 1)
PROMPT_READINGS = 10  # are taken at once after a step, so a lag of up to so many readings is counted
_SETTLED_READINGS = 4  # end a leg: the fewest whose median survives a spike and a lost reading
_PAUSE_GROWTH = 1.25  # so a lag is timed to within a quarter, which the advised settle time adds
# 4.5 standard errors of a median: a sound set-up must hardly ever be called faulty, nor a dead one sound.
_SIGNIFICANT = 4.5 * 1.25
_SILENCE_DB = 10.0  # how far under the weakest reading a silence is put; any clear step would do


class Clock(NamedTuple):
    now: Callable[[], float] = time.perf_counter
    sleep: Callable[[float], None] = time.sleep
    tick: Callable[[], None] = lambda: None  # called after each round trip, to show progress


class Response(NamedTuple):
    """What steps between a strong and a weak beam showed."""

    contrast_db: float = math.nan
    follows: bool = False  # whether the strong one reads higher, beyond noise and after every step
    lag_s: float = 0.0  # how long after a step the readings still lean toward the previous beam
    lag_readings: int = 0  # or for how many readings, however long one waits


class Prober:
    """Probes some cells of a link with no allowance for a lag, and keeps one station's readings."""

    def __init__(self, link: Link, station: int, clock: Clock, cells: Sequence[int]) -> None:
        self.link, self.station, self._clock, self.cells = link, station, clock, cells
        self.max_db = math.inf  # what is higher is taken for not heard
        self.probed: list[tuple[int, float]] = []
        self._single_s: list[float] = []

    @property
    def probe_s(self) -> float:
        """The usual time to measure one beam."""
        return max(median(self._single_s), 1e-9)

    def probe(self, cell: int, hold_s: float = 0.0, hold_readings: int = 0) -> float:
        """Return a reading, taken after holding the cell for so long and for so many readings."""
        until = self._clock.now() + hold_s
        for _ in range(max(hold_readings, hold_s > 0)):
            self._single_s.append(self._measure([cell]))
        self._wait(until)
        self._single_s.append(self._measure([cell]))
        return rss_db if (rss_db := self.probed[-1][1]) <= self.max_db else math.nan

    def sweep(self, hold_s: float = 0.0, hold_readings: int = 0, log: Readings | None = None) -> Readings:
        """Add a sweep to this log, or to a new one. The first shows what is absurd on the meter's scale."""
        sweep_db = np.array([self.probe(cell, hold_s, hold_readings) for cell in self.cells])
        if self.max_db == math.inf:
            self.max_db = absurd_above_db(level_db(sweep_db) if len(heard(sweep_db)) else -math.inf)
        log = log or Readings()
        for cell, rss_db in zip(self.cells, sweep_db.tolist(), strict=True):
            log.add(cell, rss_db if rss_db <= self.max_db else math.nan)
        return log

    def step(self, swept: Readings, length_s: float) -> Response:
        """Switch between a sweep's extremes. Read at once, then ever more slowly, and after `length_s`."""
        if len(set((levels_db := swept.heard()).values())) + (len(levels_db) < len(self.cells)) < 2:
            return Response()
        ranked = sorted(self.cells, key=lambda cell: -levels_db.get(cell, -math.inf))
        strong, weak = ranked[0], ranked[len(levels_db) - 1 if len(levels_db) > len(ranked) // 2 + 1 else -1]
        offsets_s, offset_s = [0.0] * PROMPT_READINGS, max(PROMPT_READINGS * self.probe_s, 1e-3)
        while offset_s < length_s:
            offsets_s.append(offset_s)
            offset_s *= _PAUSE_GROWTH
        self.probe(weak, length_s, PROMPT_READINGS)
        legs = np.empty((2, len(_LEG_STRETCHES), len(offsets_s) + _SETTLED_READINGS))  # times and readings
        for leg, stretch in enumerate(_LEG_STRETCHES):
            switched = self._clock.now()
            for index, offset_s in enumerate(offsets_s + [stretch * length_s] * _SETTLED_READINGS):
                self._wait(switched + offset_s)
                legs[:, leg, index] = self._clock.now() - switched, self.probe(weak if leg % 2 else strong)
        if not (response := _response(legs[1, ::2], legs[1, 1::2])).lag_readings:
            return response
        # Tell a lag that passes with time from one that passes only with further readings.
        lag_s, first_db = float(np.median(legs[0, :, response.lag_readings])), []
        for _ in range(3):
            self.probe(weak, 3 * lag_s + 0.01, response.lag_readings)
            self.link.select(strong, self.station)
            self._clock.sleep(3 * lag_s + 0.01)
            first_db.append(self.probe(strong))
        middle_db = level_db(legs[1, ::2, -_SETTLED_READINGS:]) - response.contrast_db / 2
        passes = sum(rss_db > middle_db for rss_db in first_db) >= 2
        return response._replace(lag_s=lag_s, lag_readings=0) if passes else response

    def repeats_db(self, cell: int, seconds: float) -> Array:
        """Read a cell for about so long: 24 to 400 times, which give sigma to 15% and to 3.5%."""
        count = min(max(int(seconds / self.probe_s), 24), 400)
        return heard(np.array([self.probe(cell) for _ in range(count)]))

    def dwell_s(self) -> float:
        """Return what each further beam of a batch costs; nan if the radio takes no batches."""
        if len(cells := self.cells[: min(self.link.max_batch, 32)]) < 2:
            return math.nan
        return max(0.0, (median(self._measure(cells) for _ in range(3)) - self.probe_s) / (len(cells) - 1))

    def is_frozen(self) -> bool:
        """Return whether no beam has given two different readings."""
        readings = {(cell, rss_db) for cell, rss_db in self.probed if not math.isnan(rss_db)}
        return len(readings) == len(dict(readings))

    def _wait(self, until: float) -> None:
        if (left_s := until - self._clock.now()) > 0:
            self._clock.sleep(left_s)

    def _measure(self, cells: Sequence[int]) -> float:
        """Log these cells' readings, and return the time that they took."""
        started = self._clock.now()
        self.probed += zip(cells, self.link.measure(cells)[self.station], strict=True)
        took_s = self._clock.now() - started
        self._clock.tick()
        return took_s


def heard(readings_db: Array) -> Array:
    return readings_db[~np.isnan(readings_db)]


def level_db(readings_db: Array) -> float:
    return float(np.median(values)) if len(values := heard(readings_db)) else math.nan


def _response(up_db: Array, down_db: Array) -> Response:
    """Judge the readings after steps to the strong beam and to the weak one, each as legs x readings."""
    lost, silent = (np.isnan(legs_db[:, -_SETTLED_READINGS:]).mean() for legs_db in (up_db, down_db))
    if lost == 1 or (lost >= 0.5 and silent > 0.5):
        return Response()
    if silent > 0.5:  # then silence is the weak beam's level; otherwise a missing reading says nothing
        silence_db = float(np.nanmin([up_db, down_db])) - _SILENCE_DB
        down_db = np.nan_to_num(down_db, nan=silence_db)
        up_db = up_db if lost else np.nan_to_num(up_db, nan=silence_db)
    strong, weak = up_db[:, -_SETTLED_READINGS:], down_db[:, -_SETTLED_READINGS:]
    contrast_db = level_db(strong) - level_db(weak)
    shortfalls_db = level_db(strong) - up_db, down_db - level_db(weak)
    spread_db = math.hypot(*(measured_sigma_db([db.ravel().tolist()]) or 0.0 for db in (strong, weak)))
    noise_db = _SIGNIFICANT * max(measured_sigma_db(db.tolist()) or 0.0 for db in (strong, weak))
    astray_db = max(contrast_db / 2, noise_db / math.sqrt(_SETTLED_READINGS))
    astray = any(level_db(leg[-_SETTLED_READINGS:]) > astray_db for leg in np.concatenate(shortfalls_db))
    # With less contrast every beam is a hit, and a smaller error cannot turn a hit into a miss.
    if astray or not contrast_db > max(HIT_DB / 2, _SIGNIFICANT * spread_db / math.sqrt(strong.size)):
        return Response(contrast_db)
    allowed_db = max(HIT_DB, noise_db / math.sqrt(len(up_db)))
    is_stale = [
        [2 * len(heard(db)) > len(db) and level_db(db) > allowed_db for db in legs_db.T[:-_SETTLED_READINGS]]
        for legs_db in shortfalls_db
    ]
    return Response(contrast_db, True, 0.0, max([*stale, False].index(False) for stale in is_stale))
