"""Text beside the readings: labels that name a row's beam, and words that are stuck to a reading."""

import re

from drivers.files.cells import is_time

_BEAM_WORD = r"(?:[rt]x[ _]?)?(?:beam|sector)[ _=:#]*"
_LABEL = re.compile(rf"{_BEAM_WORD}(\d{{1,9}}):?", re.IGNORECASE)
_COUNT = re.compile(r"(\d{1,9}):")
_LAST_NUMBER = re.compile(
    r"(?:^|[\s:=>\[(])(?:-\d+(?:\.\d*)?|\d+\.\d*)(?:e[-+]?\d+)?[\])]*$|^\[+\d+$|^\d+\]+$"
)


def beam_label_column(rows: list[list[str]], one_reading: bool) -> int | None:
    """Return the column that names each row's beam, as `beam_3`, `Beam 3` or, before one reading, `3:`."""
    for column in range(min(4, *map(len, rows))):
        cells = [row[column].strip() for row in rows]
        follows_word = column > 0 and all(
            re.fullmatch(_BEAM_WORD, row[column - 1].strip(), re.IGNORECASE) for row in rows
        )
        if all(
            _LABEL.fullmatch(cell)
            or (follows_word and cell.removesuffix(":").isdecimal())
            or (one_reading and _COUNT.fullmatch(cell))
            for cell in cells
        ):
            return column
    return None


def bare_id(label: str) -> str:
    """Return the id in a label of such a column, or else the label."""
    found = _LABEL.fullmatch(label.strip()) or _COUNT.fullmatch(label.strip())
    return found[1] if found else label


def holds_reading(text: str) -> bool:
    """Whether a cell of text ends in a reading, as `RSS: -61.5`, `[-61.5` and `-61.5]` do."""
    text = text.strip()
    return _LAST_NUMBER.search(text) is not None and not is_time(text.rpartition(" ")[2])
