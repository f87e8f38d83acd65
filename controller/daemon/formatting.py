"""How the daemon's values read in its log and in the tables of its commands."""

import math
import time
from operator import methodcaller

NOTHING = "-"
plain_number = methodcaller("tolist")
"""For an encoder: a radio of another package may hand out numpy's numbers."""


def printable(text: str) -> str:
    """Return text on one line, with escapes for whatever a terminal or the journal would act on."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in " ".join(text.splitlines()))


def format_beam(beam: int | None, rx_beam: int | None) -> str:
    """A pair reads `transmitter/receiver`."""
    if beam is None:
        return NOTHING
    return str(beam) if rx_beam is None else f"{beam}/{rx_beam}"


def format_level(rss_db: float | None, unit: str = "") -> str:
    return NOTHING if rss_db is None or math.isnan(rss_db) else f"{rss_db:.1f} {unit}".rstrip()


def format_time(moment: float) -> str:
    return time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(moment))


def format_age(seconds: float) -> str:
    for unit, length_s in (("d", 86_400), ("h", 3_600), ("min", 60)):
        if seconds >= 2 * length_s:
            return f"{seconds // length_s:.0f} {unit}"
    return f"{seconds:.0f} s"
