"""What one cell of text means: a number as people write it, a missing value, a time, or a column's name."""

import math
import re

_MISSING = frozenset(
    {"", "-", "--", "---", "?", ".", "nan", "-nan", "+nan", "-nan(ind)", "na", "n/a", "n.a.", "n.a", "#n/a"}
    | {"#na", "#nv", "<na>", "null", "none", "nil", "missing", "\\n"}
)
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("\N{MINUS SIGN}\N{EN DASH}\N{EM DASH}\N{HYPHEN}\N{NON-BREAKING HYPHEN}\N{FIGURE DASH}", "-")
    | dict.fromkeys("\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}", " ")
    | dict.fromkeys("\N{ZERO WIDTH SPACE}\N{LEFT-TO-RIGHT MARK}\N{RIGHT-TO-LEFT MARK}", "")
    | {"\N{FULLWIDTH HYPHEN-MINUS}": "-", "\N{FULLWIDTH FULL STOP}": ".", "\N{INFINITY}": "inf"}
)
_LONGEST_NUMBER = 400
_NUMBER = re.compile(
    r"'?([-+]?(?:(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[-+]?\d+)?|inf(?:inity)?)) ?(?:dbm?|dbi|deg|°)?'?"
)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}(?:\1\d{3})*(?!\1)[.,]\d+")
_TIME = re.compile(r"\d{1,4}[-/.]\w{1,3}[-/.]\d{2,4}|\d{1,2}:\d\d|\d{8}[T_-]\d{4}")
_UNIT_IN_NAME = re.compile(r"[(\[]\s*(\S+?)\s*[)\]]$|[ _/](dbm?|dbfs|m?w|lin|linear|deg|rad|m?s)$")


def parse_number(cell: str) -> float | None:
    """Return a cell's value, `nan` if it marks a missing one, or None if it is text.

    A comma is a decimal comma; `may_be_thousands` tells where that is in doubt.
    """
    if len(cell) > _LONGEST_NUMBER:
        return None
    text = (cell if cell.isascii() else cell.translate(_TYPOGRAPHY)).strip().lower()
    if text in _MISSING:
        return math.nan
    if plain := _NUMBER.fullmatch(text):
        return float(plain[1].replace(",", "."))
    if grouped := _GROUPED.fullmatch(text):
        return float(text.replace(grouped[1], "").replace(",", "."))
    return None


def may_be_thousands(cell: str) -> bool:
    """Whether a cell reads like 1,234, which is one number in Berlin and another in Boston."""
    return re.fullmatch(r"\D?[1-9]\d{0,2},\d{3}", cell.strip()) is not None


def is_time(cell: str) -> bool:
    """Whether a cell holds a date or a time of day."""
    return len(cell) <= 40 and _TIME.search(cell) is not None


def plain_name(name: str) -> str:
    """Return a name without case, spaces or punctuation, so that `RX Beam` matches `rx_beam`."""
    return re.sub(r"[\W_]", "", name.casefold())


def split_unit(name: str) -> tuple[str, str | None]:
    """Return a column's plain name and its unit in lower case: `RSS (dBm)` gives `rss` and `dbm`."""
    name = name.strip().lower()
    unit = _UNIT_IN_NAME.search(name, max(0, len(name) - 20))
    if unit is None or (unit[1] or "").isdigit():
        return plain_name(name), None
    return plain_name(name[: unit.start()]), unit[1] or unit[2]
