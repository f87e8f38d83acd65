"""From the number that a meter gives to an RSS in dB."""

import math
from dataclasses import dataclass
from typing import Literal

from drivers.errors import DeviceError
from drivers.units import CONVERSIONS

Unit = Literal["dBm", "dB", "dBFS", "dBW", "dBuV", "W", "mW", "uW", "nW", "linear", "amplitude"]

# SCPI writes infinity as 9.9E37 and not-a-number as 9.91E37. The bounds allow for single precision.
_SCPI_INFINITY = 9.89e37
_SCPI_NAN = (9.905e37, 9.915e37)


@dataclass(frozen=True)
class Scale:
    unit: Unit
    offset_db: float = 0.0

    @property
    def db_unit(self) -> str:
        return CONVERSIONS[self.unit].db_unit

    def to_db(self, value: float) -> float:
        """Return the RSS, or nan where nothing was heard."""
        if _SCPI_NAN[0] < abs(value) < _SCPI_NAN[1] or value <= -_SCPI_INFINITY:
            return math.nan
        if value >= _SCPI_INFINITY:
            # As nan, the strongest beam would be the one beam that is never chosen.
            raise DeviceError("the meter is overloaded; add attenuation, or choose a higher range")
        db_per_decade, offset_db, _ = CONVERSIONS[self.unit]
        if db_per_decade is not None:
            # A zeroed sensor that sees only noise reads negative watts half of the time.
            value = db_per_decade * math.log10(value) if value > 0 else math.nan
        return value + offset_db + self.offset_db
