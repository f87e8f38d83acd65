"""A table as rows of text: where its data starts, what stands above it, and its columns as numbers."""

import csv
import math
import re
from array import array
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import islice, product, zip_longest
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.files.names import (
    NOTE,
    TIME,
    Floats,
    axis_in,
    find_series,
    parse_number,
    parse_numbers,
    role_of,
    steps_evenly,
)
from drivers.files.text import FilePath, check_limit, file_error, quoted
from drivers.limits import MAX_FILE_NUMBERS, MAX_LABELS, MAX_TABLE_CELLS, MAX_TABLE_COLUMNS

Cells = list[str]
Row = tuple[int, Cells]
"""A line's number and its cells. A blank line or a comment has none."""
Rows = Callable[[], Iterator[Row]]
Lines = Callable[[], Iterator[str]]

_COMMENT = re.compile(r'^\s{0,99}"?(?:#(?!N/?[AV]\b|[A-Z/0]{3,5}[!?])|%|//|!)+(.*)|\s#\s\D[^"]{0,500}$')
_DECIMAL_COMMAS = re.compile(r"-\d+(,\d+)?|(?:[-+]?\d+(?:,\d+)?(?:e[-+]?\d+)? +)+[-+]?\d+(?:,\d+)?", re.I)
# Spaces inside a date, or before a unit, part no cells.
_ONE_CELL = re.compile(
    r"(?<!\S)(?:(?:(?:[^\W\d]{2,9}|\d\d?|(?:19|20)\d\d)[.,]? +){3,4}|[A-Z][a-z]{2} +\d\d? +)\d\d?:\d\d[\d:.]*"
    r"(?: [A-Z]{2,4}| [-+]\d{4})?(?: (?:19|20)\d\d(?!\S))?| [AP]M\b| +[(\[][^\W\d]| dBm?\b"
)
_UNIT = re.compile(r"[(\[]?(db[miw]?|dbfs|[mun]?w|[kmg]?hz|deg|°|rad|m?s|-?)[)\]]?", re.IGNORECASE)
_RULE = re.compile(r"(?=.*[-=_*]{4})[-=_*+ ]*")
_SUMMARY = re.compile(r"((grand )?totals?|sum|mean|average|avg|median|min|max|std(dev)?)\b", re.IGNORECASE)
_SAMPLE_ROWS, _SAMPLE_CELLS, _TYPICAL_ROWS, _CELLS_AT_ONCE = 200, 2_000, 12, 50_000
_NUMBERS_A_LABEL = 6  # sorting readings by a label takes that much more memory
_WORD, _FIGURES, _NUMBER, _EMPTY = "wfne"  # the kinds of cell; a time or a code such as 1A is figures


class Body(NamedTuple):
    numbers: Floats
    texts: dict[int, tuple[Cells, NDArray[np.intc]]]
    """A column's different cells in the order that they appear, and each row's place among them."""
    lines: Sequence[int]
    dividers: dict[int, str]
    """The label, if any, of each blank line, comment or label between the rows, by the row that follows."""


class Table:
    """`header` names the columns, or is empty. `above` holds the rows over it: titles, or more headers."""

    def __init__(
        self, path: FilePath, rows: Rows, header: Cells | bool | None, comments: Sequence[str] = ()
    ) -> None:
        """`rows` may be called many times. `header` is the names, or whether the rows hold them, if known."""
        names, has_header = (header, False) if isinstance(header, list) else ([], header)
        self.path, self.comments, self._rows = path, comments, rows
        lines, top = _top(path, rows())
        self._typical = _typical_kinds(top)
        start = 0 if names else _first_data_row(top, self._typical, has_header)
        self._headings, self.sample, self._first_line = top[:start], top[start:], [*lines, math.inf][start]
        filled = max((_extent(row) for row in self.sample if len(row) == len(self._typical)), default=0)
        self.above, found = _split_headings(self._headings, filled, len(self._typical))
        names = names or ([] if has_header is False else found or _commented_header(comments, filled))
        # LabVIEW names a last column of comments, and writes no cells for it.
        self.width = max(filled, _extent(names) - (names[filled:] == ["Comment"]))
        self.header = names and (names + [""] * self.width)[: self.width]

    def holds_text(self, column: int) -> bool:
        return self._typical[column : column + 1] in (_WORD, _FIGURES)

    def cells(self, column: int) -> Cells:
        """Return a column's first cells that are not empty."""
        return [row[column] for row in self.sample if any(row[column : column + 1])]

    def first(self, column: int) -> str:
        return "".join(self.cells(column)[:1])

    def preview(self) -> str:
        """Return the first rows as they were parsed."""
        rows = [*[self.header] * bool(self.header), *self.sample[:2]]
        shown = ([repr(cell[:24])[1:-1] for cell in row[:7]] + ["..."] * (len(row) > 7) for row in rows)
        return "".join(f"\n  | {' | '.join(cells)} |" for cells in shown)

    def _data(self, dividers: dict[int, str], short_from: float) -> Iterator[Row]:
        usual, probe, count = len(self._typical), max(0, self._typical.find(_NUMBER)), 0
        for line, cells in self._rows():
            if line < self._first_line:
                continue
            is_plain = len(cells) == usual and cells[probe][-1:].isdigit() and not cells[0][:1].isalpha()
            if (not is_plain or cells == self.header) and (text := self._divider(cells)) is not None:
                dividers[count] = text or dividers.get(count, "")
                check_limit(self.path, len(dividers), MAX_LABELS, "lines between the rows")
                continue
            if len(cells) != self.width:
                is_short = len(cells) < self.width and line < short_from
                if is_short or any(map(str.strip, cells[self.width :])):
                    problem = f"has {len(cells):,} cells, but the table has {self.width:,} columns"
                    raise file_error(self.path, line, f"{problem}; correct it, or delete it")
                cells = (cells + [""] * self.width)[: self.width]
            count += 1
            yield line, cells

    def _divider(self, cells: Cells) -> str | None:
        """Return the text of a row that is no data: a label such as `Sweep 2`, a sum, a repeated header."""
        cells = [cell.strip() for cell in cells]
        text, is_full = " ".join(filter(None, cells)), len(cells) == len(self._typical) and _extent(cells) > 1
        is_summary = _SUMMARY.match(text) and self._typical[:1] != _WORD
        if not text or is_summary or _RULE.fullmatch(text) or cells in self._headings:
            return None if cells == [""] and self.width == 1 else text * _is_label(cells)
        kinds = _kinds(cells).replace(_EMPTY, "")
        if kinds[:1] in ("", _NUMBER) or (is_full and self.holds_text(0)):
            return None
        has_few_numbers = self.width == 1 or 2 * kinds.count(_NUMBER) < self._typical.count(_NUMBER)
        return text if _is_label(cells) or (has_few_numbers and not is_full) else None

    def rows(self) -> list[Row]:
        """Return each row of data as it was written. Short rows are filled with empty cells."""
        rows = list(islice(self._data({}, 0), MAX_TABLE_CELLS // max(1, self.width) + 1))
        check_limit(self.path, len(rows) * self.width, MAX_TABLE_CELLS, "cells")
        return rows

    def read(self, numeric: Sequence[int], textual: Sequence[int] = (), short_from: float = math.inf) -> Body:
        """Return some columns as numbers and some as text. Rows may be short from the line `short_from`."""
        dividers: dict[int, str] = {}
        places: dict[int, dict[str, int]] = {column: {} for column in textual}
        # These arrays grow in place, so that nothing is held twice.
        numbers, lines, codes = array("d"), array("i"), {column: array("i") for column in textual}
        rows = self._data(dividers, short_from)
        while block := list(islice(rows, _CELLS_AT_ONCE // max(1, self.width) + 1)):
            lines.extend([line for line, _ in block])
            count = len(lines) * (len(numeric) + _NUMBERS_A_LABEL * len(textual))
            check_limit(self.path, count, MAX_FILE_NUMBERS, "numbers")
            numbers.frombytes(self.numbers(block, numeric).tobytes())
            for column, known in places.items():
                codes[column].extend([known.setdefault(row[column].strip(), len(known)) for _, row in block])
            check_limit(self.path, sum(map(len, places.values())), MAX_LABELS, "different labels")
        if not lines:
            raise file_error(self.path, None, "holds no rows of numbers")
        texts = {column: (list(places[column]), np.asarray(codes[column])) for column in textual}
        return Body(np.asarray(numbers).reshape(len(lines), -1), texts, lines, dividers)

    def numbers(self, rows: Sequence[Row], columns: Sequence[int]) -> Floats:
        """Return these cells as a matrix, with `nan` for the empty ones."""
        flat = [cells[column] for _, cells in rows for column in columns]
        if (values := parse_numbers(flat)) is not None:
            return values.reshape(len(rows), len(columns))
        row, place = divmod([*map(parse_number, flat)].index(None), len(columns))
        problem = f"{quoted(rows[row][1][columns[place]])} in column {columns[place] + 1} is not a number"
        raise file_error(self.path, rows[row][0], f"{problem}; correct it, or write nan if it is missing")


def text_table(path: FilePath, lines: Lines, delimiter: str | None, has_header: bool | None) -> Table:
    first = enumerate(islice(filter(None, map(str.strip, lines())), _SAMPLE_ROWS))
    head = [line for count, line in first if count < 30 or len(line) < 10_000]  # to bound the memory
    delimiter = delimiter or _delimiter([line for line in (_COMMENT.sub("", one) for one in head) if line])
    top = next((index for index, line in enumerate(head) if re.match(r"[-+.\d]", line)), len(head))

    def rows() -> Iterator[Row]:
        plain = (_plain_line(line, delimiter) for line in lines())
        reader = csv.reader(plain, delimiter=delimiter, skipinitialspace=True)
        try:
            yield from ((reader.line_num, cells) for cells in reader)
        except csv.Error as error:
            raise file_error(path, reader.line_num, f"is no table ({error}); check its quotes") from None

    return Table(path, rows, has_header, [found[1] for found in map(_COMMENT.match, head[:top]) if found])


def _plain_line(line: str, delimiter: str) -> str:
    line = line if line[:1] in "-0123456789" and "#" not in line else _COMMENT.sub("", line)
    line = " ".join(line.split()) if delimiter == " " else line
    if delimiter == " " and line.lower() != line.upper():
        line = _ONE_CELL.sub(lambda found: found[0].lstrip().replace(" ", "_"), line)
    return line + "\n"


def _delimiter(lines: list[str]) -> str:
    lines = [re.sub(r'"[^"]*"|[A-Za-z] \d\d?, (19|20)\d\d', "0", line) for line in lines]  # quotes and dates
    data = [line for line in lines if re.search(r"\d", line)][-_TYPICAL_ROWS:] or lines
    offered = [one for one in ",;\t|" if 2 * sum(one in line for line in data) >= len(data)]
    offered = [one for one in offered if all(one in line for line in lines)] or offered
    others = [line for line in lines if not _DECIMAL_COMMAS.fullmatch(line)]
    if not offered or (all(map(_DECIMAL_COMMAS.fullmatch, data[-3:])) and "," not in "".join(others[-1:])):
        return " "
    if len(offered) == 1:
        return offered[0]
    from clevercsv import Detector

    sample = data if len(data[-1]) < 500 else [re.sub(r"[-+.,\w]*$", "0", data[-1][:2000])]
    return str(getattr(Detector().detect("\n".join(sample), offered), "delimiter", "") or offered[-1])


def _top(path: FilePath, rows: Iterator[Row]) -> tuple[list[int], list[Cells]]:
    """Return the lines and cells of the first rows that are not blank."""
    top: dict[int, Cells] = {}
    for line, cells in islice((row for row in rows if any(map(str.strip, row[1]))), _SAMPLE_ROWS):
        check_limit(path, len(cells), MAX_TABLE_COLUMNS, "columns")
        top[line] = [cell.strip() for cell in cells]
        if len(top) > _TYPICAL_ROWS and len(top) * len(cells) > _SAMPLE_CELLS:
            break
    return list(top), list(top.values())


def _kind(cell: str) -> str:
    if (value := parse_number(cell)) is not None:
        return _EMPTY if math.isnan(value) else _NUMBER
    if re.fullmatch(r"\(?[-+.\d][-+.\de]*[ij]\)?", cell):
        return _NUMBER
    return _FIGURES if cell[0].isdigit() or TIME.search(cell[:40]) else _WORD


def _kinds(cells: Cells) -> str:
    return "".join(map(_kind, cells))


def _extent(cells: Cells) -> int:
    """Count the cells up to the last one that is filled."""
    return next((index for index in range(len(cells), 0, -1) if cells[index - 1]), 0)


def _is_label(cells: Cells) -> bool:
    """Whether a row is a line such as `Sweep 2` or `Elevation = 5`."""
    filled = [*filter(None, cells)]
    is_short = len(filled) <= 5 and _kinds(filled).count(_NUMBER) == (len(filled) > 1)
    return is_short and axis_in(" ".join(filled)) is not None


def _typical_kinds(top: list[Cells]) -> str:
    """Return the kind of each cell in a usual row of data. Titles come first, so the last rows tell."""
    unnamed = (cells for cells in reversed(top) if not role_of(cells[0]))  # unlike `angle,-20,0,20`
    with_numbers = (kinds for kinds in map(_kinds, unnamed) if _NUMBER in kinds)
    rows = list(islice(with_numbers, _TYPICAL_ROWS)) or [_kinds(top[-1] if top else [])]
    lengths = Counter(len(kinds) for kinds in rows for _ in range(kinds.count(_NUMBER) + 1))
    columns = zip(*(kinds for kinds in rows if len(kinds) == lengths.most_common(1)[0][0]), strict=True)
    return "".join(max(column, key=lambda kind: (kind != _EMPTY, column.count(kind))) for column in columns)


def _first_data_row(top: list[Cells], typical: str, has_header: bool | None) -> int:
    """Return how many titles and headers stand above the data: rows with words where it has figures."""
    for index, cells in enumerate(top if _NUMBER in typical else []):
        kinds, is_full = _kinds(cells), len(cells) == len(typical)
        words = [c for c, k, usual in zip_longest(cells, kinds, typical) if k == _WORD and usual != _WORD]
        is_under_header = index and _extent(top[index - 1]) >= len(typical.rstrip(_EMPTY)) > 1
        is_named = any(role_of(part) for word in words[:20] for part in re.split(r"[\\/]", word))
        # A damaged row must count as data, so that it is reported and not dropped as a title.
        is_data = not words or (is_full and (kinds[0] == _NUMBER or is_under_header) and not is_named)
        is_unheard = is_full and set(kinds) == {_EMPTY} and not (index and all(map(_UNIT.fullmatch, cells)))
        if is_data and (_NUMBER in kinds or is_unheard):
            is_header = not is_under_header and _numbers_columns(cells, [*top, [""]][index + 1])
            return index + (is_header if has_header is None else has_header)
    return min(1, len(top))


def _numbers_columns(cells: Cells, below: Cells) -> bool:
    """Whether a row is a header as pandas and MATLAB write one: a count, or a corner and even steps."""
    has_corner = cells[0].lower() in ("", "nan")
    if not below[0] or (values := parse_numbers(cells[has_corner : _extent(cells)])) is None:
        return False
    if has_corner or cells[0].endswith("°"):
        return steps_evenly(values) or cells[1:] in (["0"], ["0", "1"])
    return steps_evenly(values) and values[0] in (0, 1) and values[1] - values[0] == 1 and below != cells


def _split_headings(headings: list[Cells], width: int, cells: int) -> tuple[list[Cells], Cells]:
    """Return the rows above the header, and the header with any row of units merged into it."""
    rows = [row for row in headings if not _RULE.fullmatch(" ".join(row))]
    if len(rows) > 1 and all(map(_UNIT.fullmatch, rows[-1])) and _NUMBER not in _kinds(rows[-2]):
        units = [unit.strip("()[]-") for unit in rows.pop()] + [""] * len(rows[-1])
        rows[-1] = [f"{name} ({unit})" if unit else name for name, unit in zip(rows[-1], units, strict=False)]
    if not rows or _is_label(rows[-1]):
        return rows, []
    last = rows[-1]
    is_series = len(find_series(last)[0].places) > max(1, width - 2)
    is_understood = width > 1 and (is_series or sum(map(bool, map(role_of, last))) > 1)
    # R, and pandas when it prints, leave out the name of the row numbers.
    last = ["", *last] if len(last) == width - 1 and is_understood else last
    is_long = _extent(last) >= width - (is_understood and not is_series)
    is_header = is_long and (len(last) in (width, cells) or is_understood)
    return (rows[:-1], last) if is_header else (rows, [])


def _commented_header(comments: Sequence[str], width: int) -> Cells:
    """Return the names in a last comment, as `numpy.savetxt` writes them, or in a FieldFox's DATA line."""
    marked = [comment.strip()[5:] for comment in comments if re.match(" ?DATA Freq", comment)]
    for comment, parting in product(marked or comments[-1:], (r" *[,;\t|] *", r" +(?![ (\[])")):
        names = re.split(parting, comment.strip())
        if len(names) == width and any(role_of(name) not in (None, NOTE) or axis_in(name) for name in names):
            return names
    return []
