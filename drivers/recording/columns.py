"""A recording's table, column by column: what the names and first rows say of each, and its values."""

import math
import re
from array import array
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import islice
from pathlib import Path

import numpy as np

from drivers.errors import suggest
from drivers.files.cells import angle_scale, is_time, parse_number
from drivers.files.headers import WEAK_DB
from drivers.files.notices import notice
from drivers.files.series import Series, find_series
from drivers.files.table import Row, Rows, Table
from drivers.files.text import SAVE_AS_UTF8, over_limit, quoted
from drivers.limits import MAX_FILE_NUMBERS
from drivers.recording import names
from drivers.recording.evidence import are_ids, cycle_length
from drivers.recording.labels import bare_number, block_axes, label_columns, tagged_counts
from drivers.recording.levels import known_unit
from drivers.recording.model import BEAM, Axis, Floats, Reading

READINGS = "readings"
_SAMPLE_ROWS, _SAMPLE_CELLS = 20, 1_000  # enough to tell text from numbers
_JUDGED_ROWS, _JUDGED_CELLS = 256, 20_000  # enough to see a pass over the beams


def _is_cut_short(values: Floats, last_cell: str) -> bool:
    """Whether a capture stopped after the -7 of -71.5, which would be the strongest reading by far."""
    before = values[-_SAMPLE_CELLS:-1, -1]
    before = before[np.isfinite(before)]
    is_stump = re.fullmatch(r"-1?\d", last_cell.strip()) is not None
    return bool(is_stump and before.size and before.max() < values[-1, -1] + WEAK_DB)


class Columns:
    """The evidence that layouts are judged by, and the reading of the columns that one chooses.

    Label lines such as `elevation 10` count as columns after the table's own. `roles` collects what each
    column became.
    """

    def __init__(self, path: Path, table: Table, reading: Reading) -> None:
        self.path = path
        self.table = table
        self.reading = reading
        self.header = table.header or []
        self.roles: dict[int, str] = {}
        self._blocks = block_axes(table.labels)
        self._judged = list(islice(self._rows(), min(_JUDGED_ROWS, _JUDGED_CELLS // table.width + 3)))
        self.sample = [row for _, row in self._judged[: min(_SAMPLE_ROWS, _SAMPLE_CELLS // table.width + 3)]]
        if not self.sample:
            raise table.error(None, "holds no rows of numbers")
        self.labels = self._find_labels() if reading.skip is None else {}

    def _rows(self) -> Rows:
        """Yield the table's rows, without those that sum up the others."""
        for line, cells in self.table.scan():
            if not (cells[0][:1].isalpha() and names.names_summary(cells[0])):
                yield line, cells

    @cached_property
    def numeric(self) -> list[int]:
        """The columns that hold numbers, and not dates or labels."""
        columns = range(self.table.width)
        if self.header:
            return [column for column in columns if not self._is_text(column)]
        # Text amid unnamed numbers is a damaged reading: dropping its column would renumber the later beams.
        start = max((column + 1 for column in columns[:3] if self._is_text(column)), default=0)
        end = next((column + 1 for column in reversed(columns) if not self._is_text(column)), 0)
        return [*columns[start:end]]

    @cached_property
    def axes(self) -> dict[int, Axis]:
        """The columns that may say which beam a row is of."""
        named = {column: names.axis_of(name) for column, name in enumerate(self.header)}
        axes = {
            column: axis
            for column, axis in named.items()
            if axis and ((axis.sure and axis.quantity != "elevation") or self._could_be(axis, column))
        }
        if not any(axis.quantity == "beam" and axis.sure for axis in axes.values()):
            axes = {column: axis for column, axis in self.labels.items() if column not in axes} | axes
        return axes | {self.table.width + index: block.axis for index, block in enumerate(self._blocks)}

    @cached_property
    def series(self) -> Series | None:
        """The most columns that differ only in a number and may hold readings."""
        return next(iter(find_series(self.header, names.may_hold_readings)), None)

    @cached_property
    def named_rss(self) -> tuple[list[int], list[int]]:
        """The columns whose names best promise an RSS, and those that promise less."""
        return names.best_rss_names(self.header)

    @cached_property
    def unexplained(self) -> list[int]:
        """The columns of numbers whose names leave it open that they hold readings."""
        return [
            column
            for column in self.numeric
            if column not in self.axes
            and not (self.header and names.names_bookkeeping(self.header[column]))
            and not names.names_other_quantity(self.name(column))
        ]

    @property
    def readings(self) -> list[int]:
        """The columns that have become readings."""
        return [column for column, role in self.roles.items() if role == READINGS]

    def _is_text(self, column: int) -> bool:
        cells = (row[column] for row in self.sample if column < len(row) and row[column].strip())
        first = next(cells, "")
        if parse_number(first) is not None:
            return False
        # One word alone may be a damaged reading, which must be reported.
        others = [parse_number(cell) is None for cell in cells]
        return all(others) and (bool(others or self.header) or is_time(first))

    def _could_be(self, axis: Axis, column: int) -> bool:
        values = self.peek([column])
        return are_ids(values) if axis.quantity == "beam" else bool((np.abs(values) <= 360).all())

    def _find_labels(self) -> dict[int, Axis]:
        """Return the columns of labels such as `beam_3`, but not of the other end's beam or the best."""
        one_reading = not self.header and len(self.numeric) == 1 and self.reading.transpose is not False
        found = label_columns(self.sample, self.header, one_reading)
        if not found:
            return self._find_tagged(one_reading)
        kept = {}
        for column, axis in found.items():
            name, distinct = self.name(column), len({cells[column] for cells in self.sample})
            is_fixed = len(self.numeric) >= 8 and distinct < min(len(self.sample), 3 if axis.end else 99)
            if not is_fixed and (names.axis_of(name) or (names.names_bookkeeping(name) and distinct > 1)):
                kept[column] = axis
        # Of two columns of labels, the outer one may not have changed yet.
        return found if kept and len(found) > 1 else kept

    def _find_tagged(self, one_reading: bool) -> dict[int, Axis]:
        """Return the column before the numbers if it holds beam ids behind a word that does not say so."""
        column = self.numeric[0] - 1 if self.numeric and not self.header else -1
        cells = ["".join(row[column : column + 1]) for _, row in self._judged]
        if column < 0 or (tagged := tagged_counts(cells)) is None:
            return {}
        tag, counts = tagged[0], np.array(tagged[1])
        starts_over = 2 < cycle_length(counts) < len(counts) and not names.names_bookkeeping(tag)
        # A reply such as `+RSS: 3,-70` gives what was asked for and then the answer, unless a clock leads it.
        is_reply = (
            (tag.startswith("+") or names.names_rss(tag)) and np.ptp(counts) and np.diff(counts).min() <= 1
        )
        if self.reading.beam_column == str(column + 1) or (one_reading and (starts_over or is_reply)):
            return {column: BEAM}
        if (starts_over or is_reply) and len(self.numeric) < 8 and not self.reading.names_columns:
            remedy = f"if it is the beam, add beam_column={column + 1},column={column + 2}"
            notice(self.path, f"the number in {quoted(cells[0].strip())} is left out; {remedy}")
        return {}

    def _with_blocks(self, rows: Iterable[tuple[int, list[str]]]) -> Rows:
        for line, cells in rows:
            padding = [""] * (self.table.width - len(cells))
            yield line, [*cells, *padding, *(block.at(line) for block in self._blocks)]

    def peek(self, columns: Sequence[int]) -> Floats:
        """Return these columns of the first rows, with `nan` for whatever is no number."""
        cells = (
            bare_number(row[column]) if column in self.labels else row[column]
            for _, row in self._with_blocks(self._judged)
            for column in columns
        )
        values = [math.nan if (value := parse_number(cell)) is None else value for cell in cells]
        return np.array(values).reshape(len(self._judged), len(columns))

    def read(self, columns: Sequence[int]) -> Floats:
        """Return these columns of every row. In a column of labels, `beam_3` counts as 3."""
        table, width = self.table, self.table.width
        if not columns:
            example = quoted(self.sample[0][-1].strip())
            raise table.error(None, f"no column holds readings, only times, counts or text such as {example}")
        if table.line_count * len(columns) > MAX_FILE_NUMBERS:
            raise over_limit(self.path, f"{MAX_FILE_NUMBERS:,} numbers")
        # A delimiter at the end of a line, on some lines only, is no sign of a line cut short.
        least = width - all(not "".join(cells[width - 1 :]).strip() for cells in self.sample)
        values = array("d")
        # Under a pivot table's header, pandas gives the name of the index a row of its own.
        name, *rest = (cell.strip() for cell in self.sample[0])
        names_index = bool(self.header and name and rest) and not any(rest) and names.names_bookkeeping(name)
        for line, cells in islice(self._rows(), names_index, None):
            if len(cells) < width:
                if len(cells) < least:
                    problem = f"ends after {len(cells)} of the table's {width} columns"
                    raise table.error(line, f"{problem}; complete the row with nan, or delete it")
                cells.append("")
            for label in self.labels:
                cells[label] = bare_number(cells[label])
            row = [*cells, *(block.at(line) for block in self._blocks)] if self._blocks else cells
            values.extend(table.numbers(Row(line, row), columns))
        if not values:
            raise table.error(None, "holds no rows of numbers")
        matrix = np.frombuffer(values).reshape(-1, len(columns))
        if table.file.ends_in_mid_line and columns[-1] == width - 1 and _is_cut_short(matrix, cells[-1]):
            problem = f"the file ends in {quoted(cells[-1])}, which looks like a reading cut short"
            raise table.error(
                line, f"{problem}; delete the line or, if it is whole, end it with a line break"
            )
        return matrix

    def name(self, column: int) -> str:
        if column >= self.table.width:
            return self._blocks[column - self.table.width].name
        return self.header[column] if self.header else ""

    def listed(self, columns: Sequence[int]) -> str:
        """Return some columns' names, or their numbers, for a message."""
        shown = [
            quoted(self.name(column)) if self.name(column) else str(column + 1) for column in columns[:8]
        ]
        return ", ".join(shown) + ", ..." * (len(columns) > 8)

    def unit(self, column: int) -> str | None:
        return known_unit(names.declared_unit(self.header[column])) if self.header else None

    def in_degrees(self, column: int, values: Floats) -> Floats:
        return values * angle_scale(self.name(column))

    def find(self, option: str, name: str) -> int:
        """Return the column with this name, or with this number counting from 1."""
        table = self.table
        found = self.header.index(name) if name in self.header else table.column(name)
        if found is not None:
            return found
        if name.isdecimal() and len(name) < 9 and 1 <= int(name) <= table.width:
            return int(name) - 1
        known = [other.lower() for other in self.header[:40] if other.isprintable()]
        remedy = suggest(name, known) if known else f"give its number, from 1 to {table.width}"
        if not name.isascii() and table.file.is_guessed("".join(self.header)):
            remedy = f"the header is in an unknown code page, so give its number, or {SAVE_AS_UTF8}"
        raise table.error(None, f"{option}={name} names no column; {remedy}")
