"""Text beside the readings: labels that name a row's or a block's beam, and words stuck to a reading."""

import re
from bisect import bisect
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from drivers.files.cells import is_time, plain_signs
from drivers.recording import names
from drivers.recording.model import BEAM, Axis

_WORD_AND_NUMBER = (
    r"(\+?[^\W\d_][^\d=:#+-]{0,30}?)[ _=:#]*(?:(?<=[a-z])-(?=\d+:?$))?([-+]?\d{1,9}(?:[.,]\d+)?)"
)
LABEL = re.compile(rf"{_WORD_AND_NUMBER} ?(?:deg|°)?:?", re.IGNORECASE)
_COUNT = re.compile(r"(\d{1,9}):")
_LAST_NUMBER = re.compile(
    r"(?:^|[\s:=>\[(])(?:-\d+(?:\.\d*)?|\d+\.\d*)(?:e[-+]?\d+)?[\])]*$|^\[+\d+$|^\d+\]+$"
)


def label_columns(rows: list[list[str]], header: list[str], one_reading: bool) -> dict[int, Axis]:
    """Return the columns that name each row's beam, as `beam_3`, `TX 3` or, before one reading, `3:`."""
    found: dict[int, Axis] = {}
    for column in range(min(4, *map(len, rows))):
        named = names.axis_of(header[column]) if header else None
        axes = {_axis_of_label(row, column, named, one_reading) for row in rows}
        if len(axes) == 1 and (axis := axes.pop()) is not None:
            found[column] = axis
    return found


def _axis_of_label(row: list[str], column: int, named: Axis | None, one_reading: bool) -> Axis | None:
    cell = plain_signs(row[column]).strip()
    if label := LABEL.fullmatch(cell):
        return names.axis_of(label[1]) or named
    word = names.axis_of(row[column - 1]) if column and not re.search(r"\d", row[column - 1]) else None
    if word is not None and word.quantity == "beam" and word.sure and cell.removesuffix(":").isdecimal():
        return word
    return BEAM if one_reading and _COUNT.fullmatch(cell) else None


def tagged_counts(cells: list[str]) -> tuple[str, list[float]] | None:
    """Return the word that leads a whole number in every cell, as in `+RSS: 3`, and the numbers."""
    found = [label for cell in cells if (label := LABEL.fullmatch(cell.strip())) and label[2].isdecimal()]
    if len(found) < len(cells) or len({label[1] for label in found}) != 1:
        return None
    return found[0][1], [float(label[2]) for label in found]


def bare_number(label: str) -> str:
    """Return the id or angle in a label of such a column, or else the label."""
    text = plain_signs(label).strip()
    if found := LABEL.fullmatch(text):
        is_signed = f"-{found[2]}" in text and (names.axis_of(found[1]) or BEAM).quantity != "beam"
        return "-" * is_signed + found[2]
    return text.removesuffix(":")


class BlockAxis(NamedTuple):
    """An axis that label lines name: from each of `lines` on, the rows have that one of `values`."""

    name: str
    axis: Axis
    lines: list[int]
    values: list[str]

    def at(self, line: int) -> str:
        index = bisect(self.lines, line)
        return self.values[index - 1] if index else ""


def block_axes(labels: Mapping[int, str]) -> list[BlockAxis]:
    """Return the axes that label lines such as `TX beam 3` or `elevation = -10` step through."""
    found: dict[Axis, dict[int, str]] = defaultdict(dict)
    for line, text in sorted(labels.items()):
        for words, number in re.findall(r"([^\d+-]+)([-+]?\d{1,9}(?:\.\d+)?)", plain_signs(text)):
            if (axis := names.axis_ending(words)) is not None:
                found[axis][line] = number
    return [
        BlockAxis(f"the label lines' {axis}", axis, list(values), list(values.values()))
        for axis, values in found.items()
        if len(set(values.values())) > 1
    ]


def holds_reading(text: str) -> bool:
    """Whether a cell of text ends in a reading, as `RSS: -61.5`, `[-61.5` and `-61.5]` do."""
    text = text.strip()
    return _LAST_NUMBER.search(text) is not None and not is_time(text.rpartition(" ")[2])
