"""Where a table's data starts: which of its first rows are titles, settings, units or a header."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from itertools import compress, pairwise

from drivers.files.cells import parse_number

Cells = list[str]

UNIT = re.compile(r"[(\[]?(db[miw]?|dbfs|db[uµμ]v|[munµμ]?w|[kmg]?hz|deg|°|rad|m?s|-?)[)\]]?", re.IGNORECASE)
_DAMAGED_NUMBER = re.compile(r"#[A-Z/0]{3,5}[!?]|(\S{1,20} )?-\d{1,4}[.,]\d\S{0,20}")
WEAK_DB = -20
"""Received levels in dBm lie well below this, and times, counts and ids well above it."""


def extent(cells: Cells) -> int:
    """Count the cells up to the last one that is filled."""
    return next((index for index in range(len(cells), 0, -1) if cells[index - 1].strip()), 0)


def usual_width(rows: list[Cells]) -> int:
    widths = Counter(map(len, rows))
    return max(widths, key=lambda width: (widths[width], width))


def first_data_row(sample: list[Cells]) -> int:
    """Return how many titles and headers stand above the data: rows with text where the data has numbers."""
    lower = sample[len(sample) // 2 :][-8:]
    texts = [{i: parse_number(cell) is None for i, cell in enumerate(row[:256]) if cell} for row in lower]
    # In a very short table, the header is still among these rows.
    if len(sample) < 8 and texts[-1] and sum(texts[-1].values()) < len(texts[-1]) / 2:
        kept = [sum(text.values()) < len(text) / 2 for text in texts]
        lower, texts = list(compress(lower, kept)), list(compress(texts, kept))
    kinds = Counter(kind for text in texts for kind in text.items())
    numeric = {index for index, _ in kinds if kinds[index, False] >= kinds[index, True]}
    if not numeric:
        return 1
    width = usual_width(lower)
    for position, cells in enumerate(sample):
        is_units = position and width > 1 and any(cells) and all(map(UNIT.fullmatch, cells))
        below = sample[position + 1 : position + 4]
        # In one column, a spreadsheet saves the blank row under a title as an empty cell.
        is_gap = cells == [""] and bool(below) and not _is_data(below[0], numeric, width)
        is_first = position == 1 and _is_under_names(sample[0], cells, width)
        if is_first or (not (is_units or is_gap) and _is_data(cells, numeric, width)):
            return position + _numbers_the_columns(cells, below)
    return len(sample)


def _is_under_names(above: Cells, cells: Cells, width: int) -> bool:
    """Whether a row starts with an id under a full row of names: data, even if its 1A has a 20 below it."""
    return (
        len(above) == len(cells) == width > 1
        and cells[0].isdecimal()
        and all(name[:1].isalpha() for name in above)
    )


def _is_data(cells: Cells, numeric: set[int], width: int) -> bool:
    """Whether a row is data. A damaged one is, so that it is reported and not dropped as a title."""
    if len(cells) == 1 == width and _DAMAGED_NUMBER.fullmatch(cells[0]):
        return True
    values = [parse_number(cell) for index, cell in enumerate(cells[:256]) if cell and index in numeric]
    if not values:
        return all(parse_number(cell) is not None for cell in cells[:256])
    words = values.count(None)
    if len(cells) != width and (words or (parse_number(cells[0]) is None and extent(cells) <= width / 2)):
        return False
    # A setting above the table, such as `frequency,60.48`, is half words too.
    is_setting = 2 * words == len(values) and 0 in numeric and parse_number(cells[0]) is None
    return 2 * words <= len(values) and not is_setting


def _numbers_the_columns(cells: Cells, below: list[Cells]) -> bool:
    """Whether a row of numbers is a header: beam ids or angles, perhaps between other columns' names."""
    if cells[: extent(cells)] == ["", "0"]:
        return bool(below) and bool(below[0][0])
    numbered = [index for index, cell in enumerate(cells) if cell and parse_number(cell) is not None]
    if not numbered:
        return False
    start, end = numbered[0], numbered[-1] + 1
    # Files that were joined repeat their header.
    below = [row for row in below if not start or row != cells]
    others = [[parse_number(cell) for cell in row[start:end]] for row in below]
    labels = [parse_number(cell) for cell in cells[start:end]]
    if not below or any(map(are_labels, others)):
        return False
    # The phases of an array's elements step evenly too, but start alike in every row.
    if step_evenly(labels) and not any(step_evenly(row) or row[:1] == labels[:1] for row in others):
        return True
    # Few or uneven angles stand beside a word that names the numbers below it.
    has_corner = start == 1 and cells[0][:1].isalpha() and parse_number(below[0][0]) is not None
    if has_corner and _rise_by_wholes(labels):
        return True
    if not are_labels(labels):
        return _are_ids_over_levels(labels, others)
    if len(labels) >= 4:
        return True
    if start:
        # The corner of such a header is empty, or a word above numbers or times.
        corner = re.sub(r"^Unnamed: \d+", "", cells[0])
        return not re.search(r"\d", corner) and bool(re.search(r"\d", below[0][0]))
    return labels[:2] == [0, 1] and any((row[0] or 0) < 0 for row in others if row)


def _rise_by_wholes(values: list[float | None]) -> bool:
    wholes = [value for value in values if value is not None and value.is_integer()]
    return len(wholes) == len(values) > 2 and sorted(set(wholes)) == wholes and wholes[0] < 0 < wholes[-1]


def step_evenly(values: Sequence[float | None], fewest: int = 8) -> bool:
    """Whether numbers keep one step for longer than readings do, as from 0 to 180 or from 60 down to -30."""
    numbers = [value for value in values if value is not None and math.isfinite(value)]
    if len(numbers) < max(fewest, len(values)) or max(numbers) < 0:
        return False
    steps = [after - before for before, after in pairwise(numbers)]
    return max(steps) - min(steps) < 0.01 * abs(steps[0])


def are_labels(values: Sequence[float | None]) -> bool:
    """Whether numbers rise as beam ids or angles do, and readings do not."""
    numbers = [value for value in values if value is not None and math.isfinite(value)]
    steps = [after - before for before, after in pairwise(numbers)]
    if len(numbers) < max(2, len(values)) or min(steps) <= 0:
        return False
    if numbers[0] >= 0:
        return all(number.is_integer() for number in numbers) and steps.count(1) > len(steps) / 2
    # Angles rise through broadside, and are about as wide on one side as on the other.
    return len(numbers) >= 5 and abs(numbers[0] + numbers[-1]) <= 1.5 * max(steps) <= 0.5 * sum(steps)


def _are_ids_over_levels(values: list[float | None], below: list[list[float | None]]) -> bool:
    """Whether distinct whole numbers, in any order, stand above readings that are all well below 0 dB."""
    ids = {value for value in values if value is not None and value >= 0 and value.is_integer()}
    levels = [value for row in below for value in row if value is not None and math.isfinite(value)]
    return len(ids) == len(values) >= 4 and max(levels, default=0) < WEAK_DB
