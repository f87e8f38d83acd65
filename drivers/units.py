"""The units that a meter or a file may give its readings in, and what each is in dB."""

from typing import NamedTuple


class Conversion(NamedTuple):
    """A number x is `db_per_decade * log10(x) + offset_db`, or `x + offset_db` if it is in dB already."""

    db_per_decade: float | None
    offset_db: float
    db_unit: str


CONVERSIONS = {
    "dBm": Conversion(None, 0, "dBm"),
    "dB": Conversion(None, 0, "dB"),
    "dBFS": Conversion(None, 0, "dBFS"),
    "dBW": Conversion(None, 30, "dBm"),
    "dBuV": Conversion(None, -106.99, "dBm"),  # 1 uV across 50 ohms is 2e-11 mW
    "W": Conversion(10, 30, "dBm"),
    "mW": Conversion(10, 0, "dBm"),
    "uW": Conversion(10, -30, "dBm"),
    "nW": Conversion(10, -60, "dBm"),
    "linear": Conversion(10, 0, "dB"),
    "amplitude": Conversion(20, 0, "dB"),
}
