"""What every meter does: from the number that it gives to an RSS in dB."""

import math
from collections import deque
from collections.abc import Callable, Hashable
from typing import Annotated, Literal

from msgspec import Meta, Struct

from drivers.errors import BeamctlError, DeviceError
from drivers.rig.section import Section
from drivers.rig.worker import Instrument
from drivers.units import CONVERSIONS
from drivers.validation import HIGHEST_DB, ReadingValidator

Unit = Literal["dBm", "dB", "dBFS", "dBW", "dBuV", "W", "mW", "uW", "nW", "linear", "amplitude"]

# SCPI writes infinity as 9.9E37 and not-a-number as 9.91E37. The bounds allow for single precision.
_SCPI_INFINITY = 9.89e37
_SCPI_NAN = (9.905e37, 9.915e37)
_WIDEST_SPAN_DB = 90.0  # more than any meter spans between its noise and a beam's peak
_REMEMBERED = 64


class ReadingKeys(Struct):
    offset_db: float = 0.0
    floor_db: float | None = None
    min_db: float = -math.inf
    max_db: float = math.inf
    stuck_after: Annotated[int, Meta(ge=2)] | None = None


class Meter(Instrument):
    """A driver supplies `read`, which returns a reading in `unit` that was begun after the call."""

    read: Callable[[], float]
    unit = "dBm"
    """A key of `CONVERSIONS`."""

    def __init__(self, section: Section) -> None:
        self.name, self.station = section.name, section.station
        self.scale = scale = section.keys(ReadingKeys)
        if scale.min_db >= scale.max_db:
            raise section.error("`min_db` must be below `max_db`")
        self.floor_db = scale.floor_db
        self.validator = ReadingValidator(
            f"the {self.name}", 1, scale.min_db, scale.max_db, scale.stuck_after
        )
        self._levels_db: deque[float] = deque(maxlen=_REMEMBERED)

    @property
    def db_unit(self) -> str:
        return CONVERSIONS[self.unit].db_unit

    def rss_db(self, probe: Hashable) -> float:
        """Return the RSS, or nan where nothing was heard. `probe` tells one beam from another."""
        rss_db = self.validator.confirmed(self._level_db)
        self._check_span(self._latest_db)
        return self.validator.clean(probe, rss_db)

    def _level_db(self) -> float:
        value = self.read()
        db_per_decade, offset_db, _ = CONVERSIONS[self.unit]
        if _SCPI_NAN[0] < abs(value) < _SCPI_NAN[1] or value <= -_SCPI_INFINITY:
            value = math.nan
        elif value >= _SCPI_INFINITY:
            # As nan, the strongest beam would be the one beam that is never chosen.
            raise DeviceError("the meter is overloaded; add attenuation, or choose a higher range")
        elif db_per_decade is not None:
            # A zeroed sensor that sees only noise reads negative watts half of the time.
            value = db_per_decade * math.log10(value) if value > 0 else math.nan
        self._latest_db = value + offset_db + self.scale.offset_db
        return self._latest_db

    def _check_span(self, level_db: float) -> None:
        """A data rate or a count passes for decibels one reading at a time, but not in its spread."""
        if not max(self.scale.min_db, 0.0) <= level_db <= self.scale.max_db:
            return
        self._levels_db.append(level_db)
        # The lowest and the highest are left out, since either may be a glitch.
        levels_db = sorted(self._levels_db)[1:-1]
        if levels_db and levels_db[-1] > max(HIGHEST_DB, levels_db[0] + _WIDEST_SPAN_DB):
            raise BeamctlError(
                f"the {self.name} reads from {levels_db[0]:g} to {levels_db[-1]:g}, which cannot be dB; "
                "check its `unit`: counts of power are `linear`, and a data rate is no measure of power"
            )
