"""What one cell of text holds: a number as people write it, a mark for a missing one, or a time."""

import math
import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

TIME = re.compile(r"\d{1,4}[-/.]\w{1,3}[-/.]\d{2,4}|\d{1,2}:\d\d|\d{8}[T_-]\d{4}")
_MISSING = re.compile(r"|-{1,3}|[?.]|-nan\(ind\)|#?n[/.]?[av]\.?|<na>|null|none|nil|missing")
_DRESSED = re.compile(r"'?([-+]?[\d.]{1,40}(?:e[-+]?\d+)?) ?(?:db[mi]?|deg|°)?'?")
# The minus signs, spaces and invisible marks of typesetting.
_TYPOGRAPHY = {"-": "\u2212\u2013\u2014\u2010\u2011\uff0d", " ": "\xa0\u202f\u2009", "": "\u200b\u200e\u200f"}
_TYPOGRAPHY["."] = "\uff0e"


def plain_signs(text: str) -> str:
    for plain, typeset in _TYPOGRAPHY.items():
        for one in typeset:
            text = text.replace(one, plain)
    return text


def parse_number(cell: str) -> float | None:
    """Return a cell's value, `nan` if it marks a missing one, or None if it is text."""
    try:
        return None if "_" in cell else float(cell.replace(",", "."))  # Python would read 1_2 as twelve
    except ValueError:
        text = (cell if cell.isascii() else plain_signs(cell)).strip().lower().replace(",", ".")
    if re.fullmatch(r"0x[0-9a-f]{1,8}", text):
        return float(int(text, 16))
    if (found := _DRESSED.fullmatch(text)) and found[1] != cell:
        return parse_number(found[1])
    return math.nan if _MISSING.fullmatch(text) else None


def parse_numbers(cells: Sequence[str]) -> Floats | None:
    """Return the values of many cells, or None if one is text."""
    try:
        return np.fromiter(map(float, cells), float, len(cells))
    except ValueError:
        values = [*map(parse_number, cells)]
        return None if None in values else np.array(values, float)


def steps_evenly(values: Floats) -> bool:
    return len(steps := np.diff(values)) > 1 and bool(np.ptp(steps) < 0.02 * abs(steps[0]))
