"""A table of cells under column names, whatever kind of file it came from."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

from drivers.errors import InputError
from drivers.files.cells import may_be_thousands, parse_number, plain_name, split_unit
from drivers.files.notices import record_columns
from drivers.files.text import SAVE_AS_UTF8, TextFile, file_error, quoted
from drivers.limits import MAX_TABLE_CELLS, MAX_TABLE_COLUMNS

Rows = Iterator[tuple[int, list[str]]]


class Row(NamedTuple):
    line: int
    cells: list[str]


class Table:
    """`rows` keeps every row in memory, and `scan` streams them.

    `header` holds the column names, or None; `width` counts the columns, without the `empty_columns` that
    were found after them; `comments` holds the comment lines above the first row, and `labels` the lines,
    by number, that head blocks of rows.
    """

    def __init__(self, file: TextFile) -> None:
        self.file = file
        self.path = file.path
        self.line_count = file.line_count
        self.header: list[str] | None = None
        self.header_line: int | None = None
        self.width = self.empty_columns = 0
        self.comments: list[str] = []
        self.labels: dict[int, str] = {}
        self._decimal_point = False

    def scan(self) -> Rows:
        """Yield each row's line and unstripped cells."""
        raise NotImplementedError

    def blank_lines(self, first: int, last: int) -> list[int]:
        """Return the numbers of the blank lines between two lines."""
        return []

    def record_roles(self, roles: Mapping[int, str]) -> None:
        """Note for `inspect` what each column became."""
        names = self.header or [""] * self.width
        record_columns((name, roles.get(column)) for column, name in enumerate(names))

    @cached_property
    def rows(self) -> list[Row]:
        """Every row below the header, each with `width` stripped cells."""
        if self.line_count * self.width > MAX_TABLE_CELLS:
            raise self.error(None, f"over the limit of {MAX_TABLE_CELLS:,} cells for this kind of table")
        return [
            Row(line, [cell.strip() for cell in cells] + [""] * (self.width - len(cells)))
            for line, cells in self.scan()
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
        name = (
            quoted(self.header[column])
            if self.header and "".join(self.header[column : column + 1])
            else column + 1
        )
        return self.error(row.line or None, f"{quoted(row.cells[column].strip())} in column {name} {problem}")

    def error(self, line: int | None, message: str) -> InputError:
        """Return an error that names this file and a line of it."""
        if self.file.is_guessed(message):
            message += f"\nif that text is garbled, {SAVE_AS_UTF8}"
        return file_error(self.path, line, message)


class RecordTable(Table):
    """A table that a reader has put together from records with named fields."""

    def __init__(self, file: TextFile, names: list[str], count: int, scan: Callable[[], Rows]) -> None:
        super().__init__(file)
        if len(names) > MAX_TABLE_COLUMNS:
            raise self.error(None, f"over the limit of {MAX_TABLE_COLUMNS:,} columns")
        self.header, self.width, self.line_count = names, len(names), count
        self._scan = scan

    def scan(self) -> Rows:
        return self._scan()
