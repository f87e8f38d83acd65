"""What one cell of text means: a number as people write it, a missing value, a time, or a column's name."""

import math
import re
from unicodedata import normalize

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
# MATLAB turns `RSS (dBm)` into `RSS_dBm_`, and R into `RSS..dBm.`.
_UNIT_IN_NAME = re.compile(
    r"[(\[]\s*(?:in )?(\S+?)\s*[)\]]$"
    r"|(?:[ _]in)?[ _/.]"
    r"(db[miw]?|dbfs|db[uμ]v|[munμ]?w|watts?|lin|linear|deg(?:rees?)?|rad(?:ians?)?|m?s)[_.]?$"
)
_ATTACHED_UNIT = re.compile(r"(?<=[^\W_])(?=(?i:db[miw]?|dbuv|deg|degrees)$|Rad(?:ians)?$)")
_SHORT_UNITS = {"degree": "deg", "degrees": "deg", "°": "deg", "radian": "rad", "radians": "rad"}
_SHORT_UNITS |= {"watt": "w", "watts": "w", "μw": "uw", "dbμv": "dbuv", "deg.": "deg"}


def plain_signs(text: str) -> str:
    """Return text with the minus signs and spaces of typesetting as those of ASCII."""
    return text if text.isascii() else text.translate(_TYPOGRAPHY)


def parse_number(cell: str) -> float | None:
    """Return a cell's value, `nan` if it marks a missing one, or None if it is text.

    A comma is a decimal comma; `may_be_thousands` tells where that is in doubt.
    """
    if len(cell) > _LONGEST_NUMBER:
        return None
    text = plain_signs(cell).strip().lower()
    if text in _MISSING:
        return math.nan
    if plain := _NUMBER.fullmatch(text):
        return float(plain[1].replace(",", "."))
    if grouped := _GROUPED.fullmatch(text):
        return float(text.replace(grouped[1], "").replace(",", "."))
    return None


def is_finite(cell: str) -> bool:
    return (value := parse_number(cell)) is not None and math.isfinite(value)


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
    # Chinese and Japanese keyboards type full-width brackets.
    name = _ATTACHED_UNIT.sub("_", normalize("NFKC", name).strip()).lower()
    unit = _UNIT_IN_NAME.search(name, max(0, len(name) - 20))
    if unit is None or (unit[1] or "").isdigit():
        return plain_name(name), None
    spelling = unit[1] or unit[2]
    return plain_name(name[: unit.start()]), _SHORT_UNITS.get(spelling, spelling)


def angle_scale(name: str) -> float:
    """Return the factor that turns the angles under this name into degrees."""
    return math.degrees(1) if split_unit(name)[1] == "rad" else 1.0
