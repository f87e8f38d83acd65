"""A recording's table, column by column: which hold numbers, what they are called, and their values."""

import re
from array import array
from collections.abc import Sequence
from functools import cached_property
from itertools import islice
from pathlib import Path

import numpy as np

from drivers.errors import suggest
from drivers.files.cells import is_time, parse_number
from drivers.files.headers import WEAK_DB
from drivers.files.notices import notice
from drivers.files.table import Row, Table
from drivers.files.text import SAVE_AS_UTF8, quoted
from drivers.limits import MAX_FILE_NUMBERS
from drivers.recording import names
from drivers.recording.labels import bare_id, holds_reading
from drivers.recording.levels import known_unit
from drivers.recording.model import Floats, is_usual_count

_SAMPLE_CELLS = 1_000


def _is_cut_short(values: Floats, last_cell: str) -> bool:
    """Whether a capture stopped after the -7 of -71.5, which would be the strongest reading by far."""
    before = values[-_SAMPLE_CELLS:-1, -1]
    before = before[np.isfinite(before)]
    is_stump = re.fullmatch(r"-1?\d", last_cell.strip()) is not None
    return bool(is_stump and before.size and before.max() < values[-1, -1] + WEAK_DB)


class Columns:
    """`sample` holds the first rows, by which the columns are judged."""

    def __init__(self, path: Path, table: Table) -> None:
        self._path = path
        self._table = table
        self._header = table.header or []
        self.sample = [cells for _, cells in islice(table.scan(), min(20, _SAMPLE_CELLS // table.width + 3))]
        if not self.sample:
            raise table.error(None, "holds no rows of numbers")

    @cached_property
    def numeric(self) -> list[int]:
        """The columns that hold numbers, and not dates or labels."""
        columns = range(self._table.width)
        if self._header:
            return [column for column in columns if not self._is_text(column)]
        # Text amid unnamed numbers is a damaged reading: dropping its column would renumber the later beams.
        start = max((column + 1 for column in columns[:3] if self._is_text(column)), default=0)
        end = next((column + 1 for column in reversed(columns) if not self._is_text(column)), 0)
        return [*columns[start:end]]

    def _is_text(self, column: int) -> bool:
        cells = (row[column] for row in self.sample if column < len(row) and row[column].strip())
        first = next(cells, "")
        if parse_number(first) is not None:
            return False
        # One word alone may be a damaged reading, which must be reported.
        others = [parse_number(cell) is None for cell in cells]
        return all(others) and (bool(others or self._header) or is_time(first))

    def read(self, columns: Sequence[int], label: int | None) -> Floats:
        """Return these columns of every row. In the `label` column, `beam_3` counts as 3."""
        table = self._table
        if not columns:
            example = quoted(self.sample[0][-1].strip())
            raise table.error(None, f"no column holds readings, only times, counts or text such as {example}")
        if table.line_count * len(columns) > MAX_FILE_NUMBERS:
            raise table.error(None, f"too large: over the limit of {MAX_FILE_NUMBERS:,} numbers; split it")
        # A delimiter at the end of a line, on some lines only, is no sign of a line cut short.
        least = table.width - all(not "".join(cells[table.width - 1 :]).strip() for cells in self.sample)
        values = array("d")
        # Under a pivot table's header, pandas gives the name of the index a row of its own.
        name, *rest = (cell.strip() for cell in self.sample[0])
        names_index = bool(self._header and name and rest) and not any(rest) and names.names_bookkeeping(name)
        for line, cells in islice(table.scan(), names_index, None):
            if cells[0][:1].isalpha() and names.names_summary(cells[0]):
                continue
            if len(cells) < table.width:
                if len(cells) < least:
                    problem = f"ends after {len(cells)} of the table's {table.width} columns"
                    raise table.error(line, f"{problem}; complete the row with nan, or delete it")
                cells.append("")
            if label is not None:
                cells[label] = bare_id(cells[label])
            values.extend(table.numbers(Row(line, cells), columns))
        if not values:
            raise table.error(None, "holds no rows of numbers")
        matrix = np.frombuffer(values).reshape(-1, len(columns))
        if (
            table.file.ends_in_mid_line
            and columns[-1] == table.width - 1
            and _is_cut_short(matrix, cells[-1])
        ):
            problem = f"the file ends in {quoted(cells[-1])}, which looks like a reading cut short"
            raise table.error(
                line, f"{problem}; delete the line or, if it is whole, end it with a line break"
            )
        return matrix

    def name(self, column: int) -> str:
        return self._header[column] if self._header else ""

    def unit(self, column: int) -> str | None:
        return known_unit(names.declared_unit(self._header[column])) if self._header else None

    def between_margins(self, columns: Sequence[int], label: int | None) -> Sequence[int]:
        """Check what stands beside unnamed readings: a column too few or too many renumbers the beams."""
        for margin in (columns[0] - 1, columns[-1] + 1):
            cell = "".join(self.sample[-1][margin : margin + 1])
            if parse_number(cell) is None and holds_reading(cell):
                remedy = f", or add skip={columns[0]} if it is no reading" * (margin < columns[0])
                problem = f"{quoted(cell.strip())} in column {margin + 1} has text stuck to a number"
                raise self._table.error(None, f"{problem}; remove the text{remedy}")
        is_blank = not any("".join(cells[columns[0] : columns[0] + 1]).strip() for cells in self.sample)
        one_too_many = is_usual_count(len(columns) - 1) and "".join(self.sample[0][columns[-1] :]).strip()
        if is_blank and one_too_many and np.isnan(self.read(columns[:1], label)).all():
            notice(self._path, f"an empty first column is not taken for a beam; skip={columns[0]} keeps it")
            return columns[1:]
        return columns

    def find(self, option: str, name: str) -> int:
        """Return the column with this name, or with this number counting from 1."""
        table = self._table
        found = self._header.index(name) if name in self._header else table.column(name)
        if found is not None:
            return found
        if name.isdecimal() and len(name) < 9 and 1 <= int(name) <= table.width:
            return int(name) - 1
        known = [other.lower() for other in self._header[:40] if other.isprintable()]
        remedy = suggest(name, known) if known else f"give its number, from 1 to {table.width}"
        if not name.isascii() and table.file.is_guessed("".join(self._header)):
            remedy = f"the header is in an unknown code page, so give its number, or {SAVE_AS_UTF8}"
        raise table.error(None, f"{option}={name} names no column; {remedy}")
