"""The checks that every reading of real hardware passes, from a wire radio and from a rig alike."""

import math
from collections import deque
from collections.abc import Callable, Hashable

from drivers.errors import DeviceError
from drivers.limits import MAX_READING_DB

# Thermal noise in one hertz is -174 dBm, and 100 dBm is ten megawatts. Firmware glitches read 113 or 255.
LOWEST_DB, HIGHEST_DB = -200.0, 100.0
_WIDEST_RANGE_DB = 70.0  # the peak of 4,096 elements is 72 dB above their farthest sidelobes
_SUDDEN_RISE_DB = 40.0  # more than the gain of 4,096 elements, so hardly what steering alone does
_SMALL_RISE_DB = 3.0  # on a scale that does pass `HIGHEST_DB`, noise alone sets records by this much
_GLITCH_DB = 12.0  # two readings differ by more once in 45,000, at a sigma of 2 dB
_CONFIRMATIONS = 3  # a meter that glitches once in 25 readings does so thrice more once in 15,625
_REMEMBERED_READINGS = 64
_STUCK_READINGS = 100  # more than a search of noise alone repeats a value, even in whole decibels


def absurd_above_db(usual_db: float) -> float:
    """Return the highest reading to believe, where most are near `usual_db` on a scale that may be offset."""
    return max(HIGHEST_DB, usual_db + _WIDEST_RANGE_DB)


class ReadingValidator:
    """Turns readings outside `min_db` to `max_db` into nan, and warns once of each kind of fault.

    A stuck reading is passed on, since a receiver that clamps at its floor and hears nothing gives the same.
    With `stuck_after`, the same reading on so many different beams in a row is an error.
    """

    def __init__(
        self, source: str, beams: int, min_db: float, max_db: float, stuck_after: int | None = None
    ) -> None:
        self._source, self.beams, self._stuck_after = source, beams, stuck_after
        self._min_db, self._max_db = max(min_db, -MAX_READING_DB), min(max_db, MAX_READING_DB)
        self._last_db = math.nan
        self._last_beam: Hashable = None
        self._repeats = 0
        self._repeated_beams: set[Hashable] = set()
        self._warned_stuck = False
        self._believed_db: deque[float] = deque(maxlen=_REMEMBERED_READINGS)
        self.absurd = 0
        self.fault: str | None = None
        """What was wrong with the first absurd reading, and the remedy."""

    def clean(self, beam: Hashable, rss_db: float) -> float:
        if not self._min_db <= rss_db <= self._max_db:
            # A level under a `min_db` that the user raised, or the logarithm of no power, means silence.
            if rss_db > self._max_db or -math.inf < rss_db < LOWEST_DB:
                self._note_absurd(rss_db)
            return math.nan
        if rss_db == self._last_db:
            self._note_repeat(beam)
        else:
            self._last_db, self._last_beam, self._repeats = rss_db, beam, 0
        return rss_db

    def confirmed(self, read: Callable[[], float]) -> float:
        """Take a reading from a meter whose scale is unknown. One that is suddenly high must recur."""
        rss_db = read()
        for _ in range(_CONFIRMATIONS):
            if not self._is_sudden(rss_db):
                break
            earlier_db, rss_db = rss_db, read()
            if not self._is_sudden(rss_db) and earlier_db - rss_db > _GLITCH_DB:
                self._note_absurd(earlier_db)
        if self._believed_db and self._max_db == MAX_READING_DB and self._is_sudden(rss_db):
            usual_db = sorted(self._believed_db)[len(self._believed_db) // 2]
            if rss_db > absurd_above_db(usual_db):
                self._note_absurd(rss_db)
                return math.nan
        if self._min_db <= rss_db <= self._max_db:
            self._believed_db.append(rss_db)
        return rss_db

    def _is_sudden(self, rss_db: float) -> bool:
        if not self._believed_db:
            return HIGHEST_DB < rss_db <= self._max_db
        rise_db = _SMALL_RISE_DB if rss_db > HIGHEST_DB else _SUDDEN_RISE_DB
        return max(self._believed_db) + rise_db < rss_db <= self._max_db

    def _note_absurd(self, rss_db: float) -> None:
        self.absurd += 1
        if self.fault is None:
            remedy = "check the meter, or if that level is real, widen `min_db` and `max_db`"
            if MAX_READING_DB <= rss_db < math.inf:
                remedy = "no level in dB is so high, so check the `unit`: counts of power are `linear`"
            self.fault = f"{self._source} reads {rss_db:g}, which is not believed; {remedy}"
            _warn(self.fault)

    def _note_repeat(self, beam: Hashable) -> None:
        if not self._repeats:
            self._repeated_beams = {self._last_beam}
        self._repeats += 1
        self._repeated_beams.add(beam)
        beams = len(self._repeated_beams)
        if self._stuck_after is not None and beams >= self._stuck_after:
            raise DeviceError(
                f"the meter is stuck: it read exactly {self._last_db:g} for {beams} different beams; "
                "restart it, or set min_db above that level if it means that nothing was heard"
            )
        if beams >= max(2, self.beams - 1) and self._repeats >= _STUCK_READINGS and not self._warned_stuck:
            self._warned_stuck = True
            remedy = "it may be stuck, so run `beamctl doctor`"
            _warn(f"{self._source} reads {self._last_db:g} on every beam; {remedy}")


class Validated:
    """The members by which a radio tells what its validators have thrown away."""

    validators: list[ReadingValidator]

    @property
    def absurd_readings(self) -> int:
        return sum(validator.absurd for validator in self.validators)

    @property
    def reading_fault(self) -> str | None:
        return next((validator.fault for validator in self.validators if validator.fault), None)


def _warn(message: str) -> None:
    import logging

    logging.getLogger(__name__).warning("%s", message)
