"""A radio as a link's thread uses it: other threads can see that it hangs, and can cut a search short."""

import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

from drivers.errors import DeviceError
from drivers.radio import Radio, max_batch

LONGEST_BATCH_S = 0.5
"""A batch cannot be interrupted, so it has to be short enough for the daemon to stop in time."""
FIRST_BATCH = 8
"""The most beams at once until a radio has shown its dwell. Up to 60 ms a probe, that is short enough."""
_LEAST_DWELL_S = 1e-6
"""A round trip that was quicker than usual gives a dwell of zero or less."""

Result = TypeVar("Result")


class InterruptError(DeviceError):
    """Raised in place of the next probe once `Heartbeat.interrupted` is set."""

    def __init__(self) -> None:
        super().__init__("the measurement was interrupted")


class Heartbeat:
    """What a link's thread shows of its progress. It reads no clock, since it beats at every probe."""

    __slots__ = ("beats", "in_radio", "interrupted", "resting")

    def __init__(self) -> None:
        self.beats = 0
        self.in_radio = False
        self.resting = False
        self.interrupted = False

    def call(self, method: Callable[..., Result], *arguments: Any) -> Result:
        """Call the radio."""
        self.beats += 1
        self.in_radio = True
        try:
            return method(*arguments)
        finally:
            self.beats += 1
            self.in_radio = False

    def unsupervised(self, work: Callable[..., None], *arguments: Any) -> None:
        """Do work whose time grows with the user's data, such as reading a site. It is no sign of a hang."""
        self.resting = True
        try:
            work(*arguments)
        finally:
            self.beats += 1
            self.resting = False


class SupervisedRadio:
    """Passes everything on to the radio, its optional members included."""

    def __init__(
        self, radio: Radio, heartbeat: Heartbeat, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._radio: Any = radio
        self._measure = radio.measure
        self._heartbeat = heartbeat
        self._clock = clock
        self._round_trip_s: float | None = getattr(radio, "round_trip_s", None)
        self._learns_dwell = self._round_trip_s is not None and getattr(radio, "dwell_s", None) is None
        self._part = FIRST_BATCH
        self.codebook = radio.codebook

    def __getattr__(self, name: str) -> Any:
        return getattr(self._radio, name)

    @property
    def max_batch(self) -> int:
        most, dwell_s = max_batch(self._radio), getattr(self._radio, "dwell_s", None)
        return max(1, min(most, int(LONGEST_BATCH_S / dwell_s))) if dwell_s else most

    @property
    def stale_readings(self) -> int:
        """Spelled out because a search that finds the meter late sets it, which must reach the radio."""
        return int(self._radio.stale_readings)

    @stale_readings.setter
    def stale_readings(self, count: int) -> None:
        self._radio.stale_readings = count

    def measure(self, beams: Sequence[int]) -> Iterable[float]:
        if self._learns_dwell and len(beams) > 1:
            return self._measure_in_parts(beams)
        # `Heartbeat.call` written out: this is all that the daemon adds to the time of a probe.
        heartbeat = self._heartbeat
        if heartbeat.interrupted:
            raise InterruptError
        heartbeat.beats += 1
        heartbeat.in_radio = True
        try:
            return self._measure(beams)
        finally:
            heartbeat.beats += 1
            heartbeat.in_radio = False

    def measure_pairs(self, pairs: Sequence[tuple[int, int]]) -> Iterable[float]:
        return self._unless_interrupted(self._radio.measure_pairs, pairs)

    def select(self, beam: int) -> None:
        self._heartbeat.call(self._radio.select, beam)

    def select_pair(self, tx_beam: int, rx_beam: int) -> None:
        self._heartbeat.call(self._radio.select_pair, tx_beam, rx_beam)

    def close(self) -> None:
        self._radio.close()

    def _measure_in_parts(self, beams: Sequence[int]) -> list[float]:
        """Size each part by the time of the one before. It takes two beams to go on learning."""
        readings: list[float] = []
        while beams:
            part, beams, started = beams[: self._part], beams[self._part :], self._clock()
            readings.extend(self._unless_interrupted(self._measure, part))
            dwell_s = (self._clock() - started - (self._round_trip_s or 0.0)) / len(part)
            self._part = max(2, int(LONGEST_BATCH_S / max(dwell_s, _LEAST_DWELL_S)))
        return readings

    def _unless_interrupted(self, measure: Callable[[Any], Iterable[float]], batch: Any) -> Iterable[float]:
        if self._heartbeat.interrupted:
            raise InterruptError
        return self._heartbeat.call(measure, batch)
