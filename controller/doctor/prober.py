"""The doctor's measurements. They use only what every radio has."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import median

import numpy as np
from numpy.typing import NDArray

from controller.measurement.reader import Reader
from drivers.radio import Radio, max_batch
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
    now: Callable[[], float]
    sleep: Callable[[float], None]


REAL_TIME = Clock(time.perf_counter, time.sleep)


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
    """Probes a radio and keeps count. `on_probe` is called after each round trip."""

    def __init__(self, radio: Radio, clock: Clock, on_probe: Callable[[], None]) -> None:
        self.radio = radio
        self.max_db = math.inf
        self._reader = Reader(radio.measure, max_batch(radio), clock.now)
        self._clock = clock
        self._on_probe = on_probe
        self.readings_db: list[float] = []
        self._single_s: list[float] = []
        self._first_db: dict[int, float] = {}
        self.any_change = False
        """Whether some beam has given two different readings."""

    @property
    def probe_s(self) -> float:
        """The usual time to measure one beam."""
        return max(median(self._single_s), 1e-9)

    def probe(self, beam: int) -> float:
        (rss_db,), took_s = self._measure([beam])
        self._single_s.append(took_s)
        self.any_change |= not math.isnan(rss_db) and self._first_db.setdefault(beam, rss_db) != rss_db
        return rss_db

    def held(self, beam: int, settling: Settling) -> float:
        """Return a reading taken after holding a beam."""
        until = self._clock.now() + settling.seconds
        for _ in range(max(settling.readings, settling.seconds > 0)):
            self.probe(beam)
        self._wait(until)
        return self.probe(beam)

    def sweep(self, settling: Settling) -> Array:
        return np.array([self.held(beam, settling) for beam in self.radio.codebook.ids])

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
        self.radio.select(new)
        self._clock.sleep(settling.seconds)
        return self.probe(new)

    def dwell_s(self) -> float | None:
        """Return what each further beam of a batch costs; None if the radio takes no batches."""
        ids = self.radio.codebook.ids[: min(max_batch(self.radio), 32)]
        if len(ids) < 2:
            return None
        batch_s = median(self._measure(ids)[1] for _ in range(3))
        return max(0.0, (batch_s - self.probe_s) / (len(ids) - 1))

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
        readings_db = self._reader.read(list(beams))
        self.readings_db += readings_db
        self._on_probe()
        return [
            rss_db if rss_db <= self.max_db else math.nan for rss_db in readings_db
        ], self._reader.latest_s
