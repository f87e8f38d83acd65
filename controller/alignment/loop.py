"""The one alignment loop: it carries a policy's questions to a radio and the readings back."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import Any, Final

from controller.measurement.batching import BatchTiming
from controller.measurement.reader import ABSURD_DB
from controller.policies.problem import Policy
from drivers.errors import DeviceError

_ROUND_TRIPS_TO_LEARN_TIMING: Final = 2


class ProbeLoop:
    """Runs one search and keeps its record. `timing` is None for a radio that takes one beam a call."""

    def __init__(
        self, measure: Callable[[list[int]], Any], ids: tuple[int, ...], timing: BatchTiming | None
    ) -> None:
        self._measure = measure
        self._ids = ids
        self._timing = timing
        self.beams: list[int] = []
        self.readings_db: list[float] = []
        self.round_trips = 0
        self.radio_s = 0.0

    def run(self, policy: Policy, max_probes: int, deadline: float) -> str | None:
        """Probe until the policy is done. Return the limit that cut it short, if one did."""
        # Looked up once: attribute look-ups would otherwise be a tenth of a probe's cost.
        ask: Any = policy.ask
        tell: Any = policy.tell
        clock: Any = time.perf_counter
        timing = self._timing
        max_batch = 1 if timing is None else timing.max_batch
        batch = 1
        now = -math.inf
        while True:
            if timing is not None and self.round_trips <= _ROUND_TRIPS_TO_LEARN_TIMING:
                batch = timing.batch(len(self._ids))
            asked = _as_list(ask(batch))
            if not asked:
                return None
            done = 0
            while done < len(asked):
                size = min(min(max_batch, len(asked) - done), max_probes - len(self.beams))
                if size <= 0:
                    return "max_probes"
                if now >= deadline:
                    return "deadline"
                beams = [self._ids[int(asked[index])] for index in range(done, done + size)]
                self.beams += beams
                started: float = clock()
                readings = _as_list(self._measure(beams))
                now = clock()
                self.radio_s += now - started
                self.round_trips += 1
                if timing is not None:
                    timing.observe(size, now - started)
                if len(readings) != size:
                    raise DeviceError(f"the radio gave {len(readings)} readings for {size} beams")
                for reading in readings:
                    rss_db = float(reading)
                    if not -ABSURD_DB < rss_db < ABSURD_DB:
                        rss_db = math.nan
                    self.readings_db.append(rss_db)
                    tell(asked[done], rss_db)
                    done += 1


def _as_list(values: Any) -> list[Any]:
    if isinstance(values, list):
        return values
    to_list = getattr(values, "tolist", None)  # several times faster than iterating over a numpy array
    listed: list[Any] = list(values) if to_list is None else to_list()
    return listed
