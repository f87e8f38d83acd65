"""The doctor's measurements. Here a beam is named by its cell."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import median

import numpy as np
from numpy.typing import NDArray

from controller.measurement.guard import Fault, Guard
from controller.measurement.link import Link
from drivers.validation import absurd_above_db

Array = NDArray[np.float64]

# Even legs would let a lag of a whole number of legs pass for none, or for the opposite step.
_LEG_STRETCHES = (1, 1, 2.2, 1, 1, 1, 1, 2.7, 1, 1)
CYCLES = len(_LEG_STRETCHES) // 2
PROMPT_READINGS = 10
"""Taken at once after a step, so a lag of up to so many readings is counted."""
SETTLED_READINGS = 4
"""Taken at the end of a leg: the fewest whose median survives a spike and a lost reading."""
_PAUSE_GROWTH = 1.25  # so a lag is timed to within a quarter, which the advised settle time adds


@dataclass(frozen=True)
class Clock:
    now: Callable[[], float] = time.perf_counter
    sleep: Callable[[float], None] = time.sleep
    tick: Callable[[], None] = lambda: None  # called after each round trip, to show progress


@dataclass(frozen=True)
class Settling:
    """How long to stay on a beam before a reading is believed: so many readings, and so much time."""

    readings: int = 0
    seconds: float = 0.0


@dataclass(frozen=True)
class Steps:
    """Readings after switching between two beams, as cycles x readings, and when each reading began."""

    to_strong_db: Array
    to_weak_db: Array
    started_s: Array


class Prober:
    """Probes some cells of a link with no allowance for a lag, and keeps one station's readings."""

    def __init__(self, link: Link, station: int, clock: Clock, cells: Sequence[int]) -> None:
        self.link, self.cells = link, cells
        self.max_db = math.inf
        self.probed: list[tuple[int, float]] = []
        self.station, self._clock = station, clock
        self._single_s: list[float] = []

    @property
    def probe_s(self) -> float:
        """The usual time to measure one beam."""
        return max(median(self._single_s), 1e-9)

    def probe(self, beam: int) -> float:
        (rss_db,), took_s = self._measure([beam])
        self._single_s.append(took_s)
        return rss_db

    def held(self, beam: int, settling: Settling) -> float:
        """Return a reading taken after holding a beam."""
        until = self._clock.now() + settling.seconds
        for _ in range(max(settling.readings, settling.seconds > 0)):
            self.probe(beam)
        self._wait(until)
        return self.probe(beam)

    def sweep(self, settling: Settling) -> Array:
        return np.array([self.held(beam, settling) for beam in self.cells])

    def first_sweep(self) -> Array:
        """Sweep, and from then on take what is absurdly high for not heard. The scale may be uncalibrated."""
        sweep_db = self.sweep(Settling())
        usual_db = -math.inf if np.isnan(sweep_db).all() else float(np.nanmedian(sweep_db))
        self.max_db = absurd_above_db(usual_db)
        return np.where(sweep_db > self.max_db, np.nan, sweep_db)

    def steps(self, strong: int, weak: int, length_s: float) -> Steps:
        """Switch back and forth, and read at once, then ever more slowly for `length_s`, then at rest."""
        offsets_s = [0.0] * PROMPT_READINGS
        offset_s = max(PROMPT_READINGS * self.probe_s, 1e-3)
        while offset_s < length_s:
            offsets_s.append(offset_s)
            offset_s *= _PAUSE_GROWTH
        self.held(weak, Settling(PROMPT_READINGS, length_s))
        legs = np.array(
            [
                self._leg(beam, offsets_s + [stretch * length_s] * SETTLED_READINGS)
                for beam, stretch in zip((strong, weak) * CYCLES, _LEG_STRETCHES, strict=True)
            ]
        )
        return Steps(legs[0::2, :, 0], legs[1::2, :, 0], np.median(legs[:, :, 1], axis=0))

    def after_pause(self, old: int, new: int, settling: Settling) -> float:
        """Return the first reading of `new` after steering there from `old` and waiting, without reading."""
        self.held(old, settling)
        self.link.select(new, self.station)
        self._clock.sleep(settling.seconds)
        return self.probe(new)

    def dwell_s(self) -> float:
        """Return what each further beam of a batch costs; nan if the radio takes no batches."""
        cells = self.cells[: min(self.link.max_batch, 32)]
        if len(cells) < 2:
            return math.nan
        batch_s = median(self._measure(cells)[1] for _ in range(3))
        return max(0.0, (batch_s - self.probe_s) / (len(cells) - 1))

    def fault(self) -> Fault | None:
        """Return whether the guard finds the meter stuck or clipping. A lag is the doctor's own to time."""
        guard, swept = Guard(), len(self.cells)
        for cell, rss_db in self.probed[swept:] + self.probed[:swept]:  # it judges by the last few beams
            guard.add(cell, rss_db if rss_db <= self.max_db else math.nan)
        return fault if (fault := guard.fault()) and fault.kind in ("stuck", "clipping") else None

    def is_frozen(self) -> bool:
        """Return whether no beam has given two different readings."""
        heard = {(cell, rss_db) for cell, rss_db in self.probed if not math.isnan(rss_db)}
        return len(heard) == len(dict(heard))

    def _leg(self, beam: int, offsets_s: list[float]) -> list[tuple[float, float]]:
        switched = self._clock.now()
        leg = []
        for offset_s in offsets_s:
            self._wait(switched + offset_s)
            started_s = self._clock.now() - switched
            leg.append((self.probe(beam), started_s))
        return leg

    def _wait(self, until: float) -> None:
        if (left_s := until - self._clock.now()) > 0:
            self._clock.sleep(left_s)

    def _measure(self, beams: Sequence[int]) -> tuple[list[float], float]:
        started = self._clock.now()
        readings_db = self.link.measure(beams)[self.station]
        took_s = self._clock.now() - started
        self.probed += zip(beams, readings_db, strict=True)
        self._clock.tick()
        return [rss_db if rss_db <= self.max_db else math.nan for rss_db in readings_db], took_s
