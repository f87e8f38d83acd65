"""A file that may hold a codebook, as each format looks at it, and what the user has said about it."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path

import numpy as np

from drivers.codebook.radiation import Floats
from drivers.errors import InputError
from drivers.files.arrays import Arrays, read_arrays
from drivers.files.cells import parse_number
from drivers.files.dialect import comment_text
from drivers.files.notices import notice, record
from drivers.files.table import Row, Table
from drivers.files.text import FilePath, TextFile, file_error, over_limit, quoted
from drivers.files.text_table import TextTable
from drivers.files.workbook import is_workbook, read_sheet
from drivers.limits import MAX_FILE_NUMBERS

_HEAD_LINES, _HEAD_CHARACTERS = 40, 2_000


@dataclass(frozen=True)
class Hints:
    """The options of `beamctl codebook import` that settle how a file is read. None leaves it to the file."""

    phase_unit: str | None = None
    elements: tuple[int, int] | None = None
    beams_in: str | None = None
    """`rows` or `columns` of a matrix of weights."""
    side: str | None = None
    """`tx` or `rx`, where a file lists the beams of both."""
    frequency_ghz: float | None = None
    sheet: str | None = None
    array: str | None = None


class Source:
    """Each view of the file is made when a format first asks for it."""

    def __init__(self, path: FilePath, hints: Hints, file: TextFile | None = None) -> None:
        self.path = Path(path)
        self.hints = hints
        self._file = file
        self._numbers = 0

    @cached_property
    def file(self) -> TextFile:
        if self._file is not None:
            return self._file
        if is_workbook(self.path):
            return read_sheet(self.path, self.hints.sheet)
        record(kind="text")
        return TextFile(self.path)

    @cached_property
    def head(self) -> list[str]:
        """The starts of the first lines."""
        return [line[:_HEAD_CHARACTERS] for _, line in islice(self.lines(), _HEAD_LINES)]

    @cached_property
    def table(self) -> TextTable:
        return TextTable(self.file, "\t" if is_workbook(self.path) else None)

    @cached_property
    def arrays(self) -> Arrays:
        return read_arrays(self.path)

    def lines(self) -> Iterator[tuple[int, str]]:
        """Yield the number and stripped text of each line that is neither blank nor a comment."""
        for number, line in enumerate(self.file, 1):
            if (text := line.strip().strip(",;\t")) and (text[0].isdigit() or comment_text(text) is None):
                yield number, text

    def numbers(self, line: int, text: str, count: int) -> list[float]:
        """Return the numbers on a line that must hold so many."""
        values = numbers_in(text)
        if values is None or len(values) != count:
            wanted = "one number" if count == 1 else f"{count} numbers"
            raise self.error(line, f"{quoted(text)} must be {wanted}; correct it, or export the file again")
        self._numbers += count
        if self._numbers > MAX_FILE_NUMBERS:
            raise over_limit(self.path, f"{MAX_FILE_NUMBERS:,} numbers")
        return values

    def frequency(self, offered_ghz: Sequence[float]) -> float:
        """Return the frequency to keep: the one that was asked for, or else the middle one."""
        offered, wanted = sorted(set(offered_ghz)), self.hints.frequency_ghz
        listed = ", ".join(f"{one:g}" for one in offered[:12]) + ", ..." * (len(offered) > 12)
        if wanted is None:
            if len(offered) > 1:
                middle = offered[len(offered) // 2]
                notice(
                    self.path, f"of {listed} GHz, {middle:g} is read; `codebook import --frequency` chooses"
                )
            return offered[len(offered) // 2]
        nearest = min(offered, key=lambda one: abs(one - wanted))
        if not math.isclose(nearest, wanted, rel_tol=1e-3):
            raise self.error(None, f"has no pattern at {wanted:g} GHz; give --frequency one of {listed}")
        return nearest

    def error(self, line: int | None, message: str) -> InputError:
        return file_error(self.path, line, message)


def numbers_of(table: Table, columns: Sequence[int], rows: Sequence[Row] | None = None) -> Floats:
    """Return these columns of a table as a matrix."""
    values = [table.numbers(row, columns) for row in (table.rows if rows is None else rows)]
    return np.array(values, float).reshape(-1, len(columns))


def numbers_in(text: str) -> list[float] | None:
    """Return the finite numbers that spaces, commas or semicolons part, or None if there is anything else."""
    try:
        values: Sequence[float | None] = [*map(float, text.split())]
    except ValueError:
        text = text.replace('","', ";").replace('"', "")
        # Where something else parts the numbers, a comma between digits is a decimal comma.
        has_decimal_commas = "." not in text and (
            re.search(r"[;\t]|\d +[-+\d]", text) or re.fullmatch(r"-?\d+,\d{3,}", text)
        )
        values = [
            parse_number(cell) for cell in re.split(r"[\s;]+" if has_decimal_commas else r"[\s;,]+", text)
        ]
    numbers = [value for value in values if value is not None and math.isfinite(value)]
    return numbers if len(numbers) == len(values) else None
