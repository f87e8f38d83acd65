"""The one alignment loop: it carries a policy's questions to a radio and the readings back."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Final

from controller.measurement.batching import BatchTiming
from controller.measurement.reader import Reader, as_list
from controller.policies.problem import Policy
from drivers.errors import InputError

_ROUND_TRIPS_TO_LEARN_TIMING: Final = 2  # calls of two sizes tell the round trip from the dwell


class ProbeLoop:
    """Runs one search and keeps its record. `timing` is None for a radio that takes one beam a call."""

    def __init__(
        self, measure: Callable[[list[int]], Any], ids: tuple[int, ...], timing: BatchTiming | None
    ) -> None:
        self.reader = Reader(measure, 1 if timing is None else timing.max_batch)
        self._ids = ids
        self._timing = timing
        self.beams: list[int] = []
        self.readings_db: list[float] = []

    def run(self, policy: Policy, max_probes: int, deadline: float) -> str | None:
        """Probe until the policy is done. Return the limit that cut it short, if one did."""
        # Looked up once: attribute look-ups would otherwise be a tenth of a probe's cost.
        ask: Any = policy.ask
        tell: Any = policy.tell
        reader, timing, ids = self.reader, self._timing, self._ids
        batch = 1
        while True:
            if timing is not None and reader.round_trips <= _ROUND_TRIPS_TO_LEARN_TIMING:
                batch = timing.batch(len(ids))
            asked = as_list(ask(batch))
            if not asked:
                return None
            wanted = [ids[checked_position(position, len(ids))] for position in asked]
            done = 0
            while done < len(asked):
                size = min(min(reader.max_batch, len(asked) - done), max_probes - reader.probes)
                if size <= 0:
                    return "max_probes"
                if reader.now >= deadline:
                    return "deadline"
                beams = wanted if size == len(wanted) else wanted[done : done + size]
                self.beams += beams
                for rss_db in reader.read(beams):
                    self.readings_db.append(rss_db)
                    tell(asked[done], rss_db)
                    done += 1
                if timing is not None:
                    timing.observe(size, reader.latest_s)


def checked_position(named: Any, beams: int) -> int:
    """Return the position that a policy named. Python would take -1 for the last beam, without a word."""
    try:
        position = int(named)
        if 0 <= position < beams and (isinstance(named, int) or position == named):
            return position
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"the policy named position {named!r}; it may name the whole numbers 0 to {beams - 1}")
