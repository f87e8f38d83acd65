"""Tables of text, as spreadsheets, scripts and people save them."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import compress, islice, pairwise
from typing import NamedTuple

from drivers.errors import InputError
from drivers.files.cells import may_be_thousands, parse_number, plain_name, split_unit
from drivers.files.dialect import SPACES, comment_text, find_delimiter, split_lines
from drivers.files.text import FilePath, TextFile, file_error, quoted
from drivers.limits import MAX_TABLE_CELLS, MAX_TABLE_COLUMNS

_SAMPLE_ROWS = 200
_SAMPLE_CHARACTERS = 20_000
_MOST_COMMENTS = 100
_UNIT = re.compile(r"[(\[]?(dbm?|dbfs|dbi|m?w|deg|°|rad|m?s|-?)[)\]]?", re.IGNORECASE)
_DAMAGED_NUMBER = re.compile(r"#[A-Z/0]{3,5}[!?]|(\S{1,20} )?-\d{1,4}[.,]\d\S{0,20}")


class Row(NamedTuple):
    line: int
    cells: list[str]


class Table:
    """A table whose delimiter, title rows and header were found from its first lines.

    `header` holds the column names, or None; `width` counts the columns; `comments` holds the comment lines
    above the first row. `rows` keeps every row in memory, and `scan` streams them.
    """

    def __init__(self, path: FilePath) -> None:
        self.path = path
        self._file = TextFile(path)
        self.line_count = self._file.line_count
        lines, self.comments = _first_lines(self._file)
        self._delimiter = find_delimiter(path, lines)
        sample = self._sample(len(lines))
        if not sample:
            raise self.error(None, "is empty; it must hold a table")
        start = _first_data_row(sample)
        body = sample[start:]
        self.width = _usual_width(body or sample)
        self._first_line = body[0].line if body else sample[-1].line + 1
        self.header, self.header_line = self._find_header(sample[:start], body)
        if self.header is not None or len(lines) == self.line_count:
            self._trim_empty_columns(body)
        self._decimal_point = any(
            re.fullmatch(r"\D?\d+\.\d+", cell) for row in body[:5] for cell in row.cells[:64]
        )

    def _sample(self, count: int) -> list[Row]:
        rows = islice(split_lines(self.path, self._file, self._delimiter), _SAMPLE_ROWS)
        sample = []
        for line, cells in rows:
            if len(cells) > MAX_TABLE_COLUMNS:
                raise self.error(line, f"over the limit of {MAX_TABLE_COLUMNS:,} columns")
            sample.append(Row(line, [cell.strip() for cell in cells]))
            if line > count:
                break
        return sample

    def _find_header(self, above: list[Row], body: list[Row]) -> tuple[list[str] | None, int | None]:
        """Return the names and line of the lowest row above the data that could be a header."""
        wide = [row for row in above if _could_name(row.cells, self.width)]
        if not wide:
            return self._commented_header(), None
        line, names = wide[-1]
        if len(above) > 1 and all(map(_UNIT.fullmatch, above[-1].cells)):
            units = [unit.strip("([-])") for unit in above[-1].cells] + [""] * len(above[-2].cells)
            line = above[-2].line
            names = [f"{n} ({unit})" if unit else n for n, unit in zip(above[-2].cells, units, strict=False)]
        if self._delimiter == SPACES and len(names) > self.width:
            names = _join_units(names)
            if len(names) > self.width:
                return None, None
        # R and pandas may give an index no name at all, and spaces split a time from its date.
        unnamed = max((_extent(row.cells) for row in body[:5]), default=0) - len(names)
        if unnamed > 0 and (self._delimiter == SPACES or re.search(r"\d", names[0])):
            names = [""] * unnamed + names
        self.width = max(self.width, len(names))
        return names + [""] * (self.width - len(names)), line

    def _commented_header(self) -> list[str] | None:
        """numpy.savetxt writes its header as a comment."""
        last = [comment.replace('"', "") for comment in self.comments[-1:]]
        for _, cells in split_lines(self.path, last, self._delimiter):
            names = _join_units(cells) if self._delimiter == SPACES else [cell.strip() for cell in cells]
            if len(names) == self.width and all(re.fullmatch(r"[\w.-]*( ?[(\[].*)?", n) for n in names):
                return names
        return None

    def _trim_empty_columns(self, body: list[Row]) -> None:
        used = max(map(_extent, [self.header or [], *(row.cells for row in body)]))
        self.width = max(1, min(self.width, used))
        if self.header is not None:
            self.header = self.header[: self.width]

    def scan(self) -> Iterator[tuple[int, list[str]]]:
        """Yield each row's line and unstripped cells. A short row stays short; a long one is refused."""
        width = self.width
        for line, cells in split_lines(self.path, self._file, self._delimiter):
            if line < self._first_line:
                continue
            if len(cells) > width:
                if "".join(cells[width:]).strip():
                    raise self.error(line, f"{_extent(cells)} cells, but the table has {width} columns")
                del cells[width:]
            # Files that were joined repeat their header.
            if self.header is None or cells[-1] != self.header[-1] or cells != self.header:
                yield line, cells

    @cached_property
    def rows(self) -> list[Row]:
        """Every row below the header, each with `width` stripped cells."""
        if self.line_count * self.width > MAX_TABLE_CELLS:
            raise self.error(None, f"over the limit of {MAX_TABLE_CELLS:,} cells for this kind of table")
        return [
            Row(line, [cell.strip() for cell in cells] + [""] * (self.width - len(cells)))
            for line, cells in self.scan()
        ]

    def blank_lines(self, first: int, last: int) -> list[int]:
        """Return the numbers of the blank lines between two lines."""
        return [
            number for number, line in enumerate(self._file, 1) if first < number < last and not line.strip()
        ]

    def column(self, *names: str) -> int | None:
        """Return the column of the first of `names` in the header; case, punctuation and unit aside."""
        header = self.header or []
        for spellings in ([plain_name(name) for name in header], [split_unit(name)[0] for name in header]):
            for name in names:
                found = [index for index, other in enumerate(spellings) if other == plain_name(name)]
                if len(found) > 1:
                    twins = " and ".join(quoted(header[index]) for index in found[:2])
                    raise self.error(self.header_line, f"the columns {twins} mean the same; rename one")
                if found:
                    return found[0]
        return None

    def number(self, row: Row, column: int) -> float:
        """Return a cell as a number, `nan` if it is empty or marked as missing."""
        cell = row.cells[column]
        value = parse_number(cell)
        if value is None:
            raise self._cell_error(row, column, "is not a number; correct it, or write nan if it is missing")
        if self._decimal_point and "," in cell and may_be_thousands(cell):
            raise self._cell_error(row, column, "has a comma among decimal points; write it without one")
        return value

    def numbers(self, row: Row, columns: Sequence[int]) -> list[float]:
        """Return several cells as `number` would, but much faster where they are plain."""
        cells = row.cells
        try:
            if self._decimal_point:
                return [float(cells[column] or "nan") for column in columns]
            return [float(cells[column].replace(",", ".") or "nan") for column in columns]
        except ValueError:
            return [self.number(row, column) for column in columns]

    def integer(self, row: Row, column: int) -> int:
        """Return a cell as a whole number."""
        value = parse_number(row.cells[column])
        if value is None or not value.is_integer():
            raise self._cell_error(row, column, "is not a whole number")
        return int(value)

    def _cell_error(self, row: Row, column: int, problem: str) -> InputError:
        name = quoted(self.header[column]) if self.header and self.header[column] else column + 1
        return self.error(row.line, f"{quoted(row.cells[column].strip())} in column {name} {problem}")

    def error(self, line: int | None, message: str) -> InputError:
        """Return an error that names this file and a line of it."""
        return file_error(self.path, line, message)


def read_table(path: FilePath) -> Table:
    return Table(path)


def _first_lines(file: TextFile) -> tuple[list[str], list[str]]:
    """Return enough lines to judge the table by, and the text of the comments above its numbers."""
    lines: list[str] = []
    comments: list[str] = []
    rows = characters = 0
    above = True
    for line in file:
        comment = comment_text(line)
        lines.append(line if comment is None else "")
        if comment is not None:
            if above and len(comments) < _MOST_COMMENTS:
                comments.append(comment)
        elif line:
            above = above and not re.match(r"\W*\d", line)
            rows += 1
            characters += len(line)
            if rows >= _SAMPLE_ROWS or (rows >= 4 and characters > _SAMPLE_CHARACTERS):
                break
    return lines, comments


def _extent(cells: list[str]) -> int:
    """Count the cells up to the last one that is filled."""
    return next((index for index in range(len(cells), 0, -1) if cells[index - 1].strip()), 0)


def _usual_width(rows: list[Row]) -> int:
    widths = Counter(len(row.cells) for row in rows)
    return max(widths, key=lambda width: (widths[width], width))


def _could_name(cells: list[str], width: int) -> bool:
    filled = sum(map(bool, cells))
    return filled > width / 2 or (len(cells) == width and not cells[0] and bool(cells[-1]))


def _join_units(words: list[str]) -> list[str]:
    """Mend a header that splitting at spaces broke between a name and its bracketed unit."""
    names: list[str] = []
    for word in words:
        if names and word.startswith(("(", "[")):
            names[-1] += f" {word}"
        else:
            names.append(word)
    return names


def _first_data_row(sample: list[Row]) -> int:
    """Return how many titles and headers stand above the data: rows with text where the data has numbers."""
    lower = sample[len(sample) // 2 :][-8:]
    texts = [
        {i: parse_number(cell) is None for i, cell in enumerate(row.cells[:256]) if cell} for row in lower
    ]
    # In a very short table, the header is still among these rows.
    if len(sample) < 8 and texts[-1] and sum(texts[-1].values()) < len(texts[-1]) / 2:
        kept = [sum(text.values()) < len(text) / 2 for text in texts]
        lower, texts = list(compress(lower, kept)), list(compress(texts, kept))
    kinds = Counter(kind for text in texts for kind in text.items())
    numeric = {index for index, _ in kinds if kinds[index, False] >= kinds[index, True]}
    if not numeric:
        return 1
    width = _usual_width(lower)
    for position, (_, cells) in enumerate(sample):
        is_units = position and width > 1 and any(cells) and all(map(_UNIT.fullmatch, cells))
        if not is_units and _is_data(cells, numeric, width):
            return position + _numbers_the_columns(cells, sample[position + 1 : position + 4])
    return len(sample)


def _is_data(cells: list[str], numeric: set[int], width: int) -> bool:
    """Whether a row is data. A damaged one is, so that it is reported and not dropped as a title."""
    if len(cells) == 1 == width and _DAMAGED_NUMBER.fullmatch(cells[0]):
        return True
    values = [parse_number(cell) for index, cell in enumerate(cells[:256]) if cell and index in numeric]
    if not values:
        return all(parse_number(cell) is not None for cell in cells[:256])
    words = values.count(None)
    if len(cells) != width and (words or (parse_number(cells[0]) is None and _extent(cells) <= width / 2)):
        return False
    # A setting above the table, such as `frequency,60.48`, is half words too.
    is_setting = 2 * words == len(values) and 0 in numeric and parse_number(cells[0]) is None
    return 2 * words <= len(values) and not is_setting


def _numbers_the_columns(cells: list[str], below: list[Row]) -> bool:
    """Whether a row of numbers is a header: beam ids or angles, as pandas writes with or without an index."""
    cells = cells[: _extent(cells)]
    start = next((i for i, cell in enumerate(cells) if cell and parse_number(cell) is not None), len(cells))
    others = [[parse_number(cell) for cell in row.cells[start : len(cells)]] for row in below]
    labels = [parse_number(cell) for cell in cells[start:]]
    if cells == ["", "0"]:
        return bool(below) and bool(below[0].cells[0])
    if not below or not _are_labels(labels) or any(map(_are_labels, others)):
        return False
    if start:
        # The corner of such a header is empty, or a word above numbers or times.
        corner_below = below[0].cells[0]
        return not re.search(r"\d", re.sub(r"^Unnamed: \d+", "", cells[0])) and bool(
            re.search(r"\d", corner_below)
        )
    return len(labels) >= 4 or (labels[:2] == [0, 1] and any((row[0] or 0) < 0 for row in others if row))


def _are_labels(values: list[float | None]) -> bool:
    numbers = [value for value in values if value is not None and math.isfinite(value)]
    steps = [after - before for before, after in pairwise(numbers)]
    if len(numbers) < max(2, len(values)) or min(steps) <= 0:
        return False
    if numbers[0] >= 0:
        return all(number.is_integer() for number in numbers) and steps.count(1) > len(steps) / 2
    # Angles rise through broadside, and are about as wide on one side as on the other.
    return len(numbers) >= 5 and abs(numbers[0] + numbers[-1]) <= 1.5 * max(steps) <= 0.5 * sum(steps)
