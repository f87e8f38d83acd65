"""The one alignment loop: it carries a policy's questions to a radio and the readings back."""

from __future__ import annotations

import math
from collections.abc import Callable
from time import perf_counter
from typing import Any, Final

from controller.policies.problem import Policy
from drivers.errors import DeviceError

ABSURD_DB: Final = 1_000.0


class Loop:
    """Runs one search and keeps its record."""

    def __init__(self, measure: Callable[[list[int]], Any], ids: tuple[int, ...], max_batch: int) -> None:
        self._measure = measure
        self._ids = ids
        self._max_batch = max_batch
        self.beams: list[int] = []
        self.readings_db: list[float] = []
        self.round_trips = 0
        self.radio_s = 0.0

    def run(self, policy: Policy, max_probes: int, deadline: float) -> str | None:
        """Probe until the policy is done. Return the limit that cut it short, if one did."""
        ask: Any = policy.ask
        tell: Any = policy.tell
        now: float = perf_counter()
        while True:
            asked = list(ask(1))
            if not asked:
                return None
            done = 0
            while done < len(asked):
                room = max_probes - len(self.beams)
                if room <= 0:
                    return "max_probes"
                if now >= deadline and self.beams:
                    return "deadline"
                positions = asked[done : done + min(self._max_batch, room)]
                beams = [self._ids[int(position)] for position in positions]
                started: float = perf_counter()
                readings = list(self._measure(beams))
                now = perf_counter()
                self.radio_s += now - started
                self.round_trips += 1
                if len(readings) != len(positions):
                    raise DeviceError(f"the radio gave {len(readings)} readings for {len(positions)} beams")
                for index, position in enumerate(positions):
                    rss_db = float(readings[index])
                    if not -ABSURD_DB < rss_db < ABSURD_DB:
                        rss_db = math.nan
                    self.beams.append(beams[index])
                    self.readings_db.append(rss_db)
                    tell(position, rss_db)
                done += len(positions)
