"""The one alignment loop: it carries a policy's questions to a radio and the readings back."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, Final

from controller.measurement.batching import BatchTiming
from controller.measurement.reader import Reader, as_list
from controller.policies.problem import Policy
from drivers.errors import InputError

_ROUND_TRIPS_TO_LEARN_TIMING: Final = 2  # calls of two sizes tell the round trip from the dwell
# An array of 4,096 elements has 36 dB of gain, so two lift a pair at most this far above the usual.
_ABSURD_RISE_DB: Final = 72.0
_ABSURD_REPEATS: Final = 3  # a meter that errs once in 25 readings errs three more times once in 15,000
_ABOVE_PROVEN_DB: Final = 20.0  # a high level that proved real vouches for its main lobe, 13 dB up, and noise


class ProbeLoop:
    """Runs one search and keeps its record. `timing` is None for a radio that takes one beam a call.

    A reading absurdly far above the others is measured again before any policy sees it. Unless it comes again
    and again, it is recorded as not heard.
    """

    def __init__(self, measure: Callable[[list[int]], Any], ids: Any, timing: BatchTiming | None) -> None:
        self.reader = Reader(measure, 1 if timing is None else timing.max_batch)
        self._ids = ids
        self._timing = timing
        self.beams: list[int] = []
        self.readings_db: list[float] = []
        self._heard = 0
        self._total_db = 0.0
        self._proven_db = -math.inf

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
            first = len(self.readings_db)
            self._read(wanted, max_probes, deadline)
            readings_db = self.readings_db[first:]
            if not self._heard:
                heard_db = sorted([rss_db for rss_db in readings_db if not math.isnan(rss_db)])
                if heard_db:
                    self._heard, self._total_db = 1, heard_db[(len(heard_db) - 1) // 2]
            for index, rss_db in enumerate(readings_db):
                if self._is_absurd(rss_db):
                    rss_db = self._read_again(wanted[index], first + index, max_probes, deadline)
                if not math.isnan(rss_db):
                    self._heard += 1
                    self._total_db += rss_db
                tell(asked[index], rss_db)
            if len(readings_db) < len(wanted):
                return "max_probes" if reader.probes >= max_probes else "deadline"

    def _read(self, wanted: list[int], max_probes: int, deadline: float) -> None:
        """Add these beams' readings to the record, as far as the limits allow."""
        reader, done = self.reader, 0
        while done < len(wanted) and reader.probes < max_probes and reader.now < deadline:
            size = min(min(reader.max_batch, len(wanted) - done), max_probes - reader.probes)
            beams = wanted if size == len(wanted) else wanted[done : done + size]
            self.beams += beams
            self.readings_db += reader.read(beams)
            done += size
            if self._timing is not None:
                self._timing.observe(size, reader.latest_s)

    def _is_absurd(self, rss_db: float) -> bool:
        return rss_db > self._proven_db and (rss_db - _ABSURD_RISE_DB) * self._heard > self._total_db

    def _read_again(self, beam: int, suspect: int, max_probes: int, deadline: float) -> float:
        """Return a beam's first reading that is not absurd, or the lowest if it reads so high every time."""
        suspects, rss_db = [suspect], math.nan
        while len(suspects) <= _ABSURD_REPEATS:
            count = len(self.readings_db)
            self._read([beam], max_probes, deadline)
            if len(self.readings_db) == count or not self._is_absurd(self.readings_db[count]):
                rss_db = self.readings_db[count] if len(self.readings_db) > count else math.nan
                for index in suspects:
                    self.readings_db[index] = math.nan
                return rss_db
            suspects.append(count)
        rss_db = min([self.readings_db[index] for index in suspects])
        self._proven_db = rss_db + _ABOVE_PROVEN_DB
        return rss_db


def checked_position(named: Any, beams: int) -> int:
    """Return the position that a policy named. Python would take -1 for the last beam, without a word."""
    try:
        position = int(named)
        if 0 <= position < beams and (isinstance(named, int) or position == named):
            return position
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"the policy named position {named!r}; it may name the whole numbers 0 to {beams - 1}")
