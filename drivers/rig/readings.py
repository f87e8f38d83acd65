"""From the number that a meter gives to an RSS in dB."""

import math
from dataclasses import dataclass
from typing import Literal

from drivers.errors import DeviceError

Unit = Literal["dBm", "dB", "dBFS", "W", "mW", "linear"]

# For each unit of linear power: what one of it is in dB, and in which dB.
LINEAR_UNITS = {"W": (30.0, "dBm"), "mW": (0.0, "dBm"), "linear": (0.0, "dB")}

# SCPI writes infinity as 9.9E37 and not-a-number as 9.91E37. The bounds allow for single precision.
_SCPI_INFINITY = 9.89e37
_SCPI_NAN = (9.905e37, 9.915e37)


@dataclass(frozen=True)
class Scale:
    """`min_db` and `max_db` bound the readings that are believed, after `offset_db` is added."""

    unit: Unit
    offset_db: float = 0.0
    min_db: float = -math.inf
    max_db: float = math.inf

    @property
    def db_unit(self) -> str:
        return LINEAR_UNITS[self.unit][1] if self.unit in LINEAR_UNITS else self.unit

    def to_db(self, value: float) -> float:
        """Return the RSS, or nan where nothing was heard."""
        if _SCPI_NAN[0] < abs(value) < _SCPI_NAN[1] or value <= -_SCPI_INFINITY:
            return math.nan
        if value >= _SCPI_INFINITY:
            # As nan, the strongest beam would be the one beam that is never chosen.
            raise DeviceError("the meter is overloaded; add attenuation, or choose a higher range")
        if self.unit in LINEAR_UNITS:
            # A zeroed sensor that sees only noise reads negative watts half of the time.
            value = 10 * math.log10(value) + LINEAR_UNITS[self.unit][0] if value > 0 else math.nan
        rss_db = value + self.offset_db
        return rss_db if self.min_db <= rss_db <= self.max_db else math.nan


class StuckCheck:
    """Notices a meter that gives the very same reading for `limit` different beams in a row."""

    def __init__(self, limit: int | None) -> None:
        self._limit = limit
        self._rss_db = math.nan
        self._beams: set[tuple[int, ...]] = set()

    def note(self, beams: tuple[int, ...], rss_db: float) -> None:
        if self._limit is None:
            return
        if rss_db != self._rss_db:
            self._rss_db = rss_db
            self._beams.clear()
        self._beams.add(beams)
        if len(self._beams) >= self._limit:
            raise DeviceError(
                f"the meter is stuck: it read exactly {rss_db:g} for {len(self._beams)} different beams; "
                "restart it, or set min_db above that level if it means that nothing was heard"
            )
