"""Guards against firmware that reports absurd values, or the same stale reading for ever."""

import math

_STUCK_READINGS = 100


class ReadingValidator:
    """Turns readings outside `min_db` to `max_db` into nan, and warns once of each kind of fault.

    A stuck reading is passed on: a receiver that clamps at its floor and hears nothing gives the same.
    """

    def __init__(self, address: str, beams: int, min_db: float, max_db: float) -> None:
        self._address = address
        self._beams = beams
        self._min_db = min_db
        self._max_db = max_db
        self._last_db = math.nan
        self._repeats = 0
        self._repeated_beams: set[int] = set()
        self._warned_stuck = False
        self.absurd = 0

    def clean(self, beam: int, rss_db: float) -> float:
        if not self._min_db <= rss_db <= self._max_db:
            return self._reject(rss_db)
        if rss_db == self._last_db:
            self._note_repeat(beam)
        else:
            self._last_db = rss_db
            self._repeats = 0
        return rss_db

    def _reject(self, rss_db: float) -> float:
        # The logarithm of no power, -inf, is a fair way to say that nothing was heard.
        if rss_db > -math.inf:
            self.absurd += 1
            if self.absurd == 1:
                self._warn(
                    f"reads {rss_db:g}, which counts as not heard; "
                    f"if that is real, widen min_db={self._min_db:g},max_db={self._max_db:g}"
                )
        return math.nan

    def _note_repeat(self, beam: int) -> None:
        if not self._repeats:
            self._repeated_beams.clear()
        self._repeats += 1
        self._repeated_beams.add(beam)
        everywhere = len(self._repeated_beams) >= max(2, self._beams - 1)
        if everywhere and self._repeats >= _STUCK_READINGS and not self._warned_stuck:
            self._warned_stuck = True
            self._warn(f"reads {self._last_db:g} on every beam; it may be stuck, so run `beamctl doctor`")

    def _warn(self, message: str) -> None:
        import logging

        logging.getLogger(__name__).warning("%s %s", self._address, message)
