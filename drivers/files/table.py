"""Tables of text, as spreadsheets, scripts and people save them."""

import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import islice
from typing import NamedTuple

from drivers.errors import InputError
from drivers.files.cells import may_be_thousands, parse_number, plain_name, split_unit
from drivers.files.dialect import SPACES, comment_text, find_delimiter, split_lines
from drivers.files.headers import UNIT, extent, first_data_row, usual_width
from drivers.files.terminal import as_sent, is_terminal_log
from drivers.files.text import SAVE_AS_UTF8, FilePath, TextFile, file_error, quoted
from drivers.limits import MAX_TABLE_CELLS, MAX_TABLE_COLUMNS

_SAMPLE_ROWS = 200
_SAMPLE_CHARACTERS = 20_000
_MOST_COMMENTS = 100


class Row(NamedTuple):
    line: int
    cells: list[str]


class Table:
    """A table whose delimiter, title rows and header were found from its first lines.

    `header` holds the column names, or None; `width` counts the columns, without the `empty_columns` that
    were found after them; `comments` holds the comment lines above the first row. `rows` keeps every row in
    memory, and `scan` streams them.
    """

    def __init__(self, path: FilePath) -> None:
        self.path = path
        self.file = TextFile(path)
        self.line_count = self.file.line_count
        lines, self.comments = _first_lines(self.file)
        self._from_terminal = is_terminal_log(lines)
        if self._from_terminal:
            lines, self.comments = _first_lines(self._lines())
        self._delimiter = find_delimiter(path, lines)
        sample = self._sample(len(lines))
        if not sample:
            raise self.error(None, "is empty; it must hold a table")
        start = first_data_row([row.cells for row in sample])
        body = sample[start:]
        self.width = usual_width([row.cells for row in body or sample])
        self._first_line = body[0].line if body else sample[-1].line + 1
        self.header, self.header_line = self._find_header(sample[:start], body)
        self.empty_columns = 0
        if self.header is not None or len(lines) == self.line_count:
            self._trim_empty_columns(body)
        self._decimal_point = any(
            re.fullmatch(r"\D?\d+\.\d+", cell) for row in body[:5] for cell in row.cells[:64]
        )

    def _lines(self) -> Iterable[str]:
        return as_sent(self.file) if self._from_terminal else self.file

    def _sample(self, count: int) -> list[Row]:
        rows = islice(split_lines(self.path, self._lines(), self._delimiter), _SAMPLE_ROWS)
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
        if len(above) > 1 and all(map(UNIT.fullmatch, above[-1].cells)):
            units = [unit.strip("([-])") for unit in above[-1].cells] + [""] * len(above[-2].cells)
            line = above[-2].line
            names = [f"{n} ({unit})" if unit else n for n, unit in zip(above[-2].cells, units, strict=False)]
        if self._delimiter == SPACES and len(names) > self.width:
            names = _join_units(names)
            if len(names) > self.width:
                return None, None
        # R and pandas may give an index no name at all, and spaces split a time from its date.
        unnamed = max((extent(row.cells) for row in body[:5]), default=0) - len(names)
        if unnamed > 0 and (self._delimiter == SPACES or re.search(r"\d", names[0])):
            names = [""] * unnamed + names
        self.width = max(self.width, len(names))
        return names + [""] * (self.width - len(names)), line

    def _commented_header(self) -> list[str] | None:
        """numpy.savetxt writes its header as a comment."""
        last = [comment.replace('"', "") for comment in self.comments[-1:]]
        # Its header is free text, often typed with another delimiter than the numbers got.
        for delimiter in (self._delimiter, ",", SPACES):
            for _, cells in split_lines(self.path, last, delimiter):
                names = _join_units(cells) if delimiter == SPACES else [cell.strip() for cell in cells]
                if len(names) == self.width and all(re.fullmatch(r"[\w.-]*( ?[(\[].*)?", n) for n in names):
                    return names
        return None

    def _trim_empty_columns(self, body: list[Row]) -> None:
        used = max(map(extent, [self.header or [], *(row.cells for row in body)]))
        self.empty_columns = max(0, self.width - max(1, used))
        self.width -= self.empty_columns
        if self.header is not None:
            self.header = self.header[: self.width]

    def scan(self) -> Iterator[tuple[int, list[str]]]:
        """Yield each row's line and unstripped cells. A short row stays short; a long one is refused."""
        width = self.width
        for line, cells in split_lines(self.path, self._lines(), self._delimiter):
            if line < self._first_line:
                continue
            if len(cells) > width:
                if "".join(cells[width:]).strip():
                    raise self.error(line, f"{extent(cells)} cells, but the table has {width} columns")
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
            number
            for number, line in enumerate(self._lines(), 1)
            if first < number < last and not line.strip()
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
        if self.file.is_guessed(message):
            message += f"\nif that text is garbled, {SAVE_AS_UTF8}"
        return file_error(self.path, line, message)


def read_table(path: FilePath) -> Table:
    return Table(path)


def _first_lines(file: Iterable[str]) -> tuple[list[str], list[str]]:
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
