"""Headers that are more than a row of names. Each becomes one such row, as `el=5 az=-20 power (dBm)`."""

import math
import re
from typing import NamedTuple

from drivers.files.cells import is_finite, parse_number
from drivers.files.dialect import SPACES
from drivers.files.headers import UNIT, are_labels, step_evenly, usual_width
from drivers.files.table import Row
from drivers.files.text import quoted
from drivers.files.text_table import TextTable
from drivers.recording import names
from drivers.recording.labels import LABEL, bare_number
from drivers.recording.levels import is_stand_in
from drivers.recording.model import Axis

_MOST_ROWS = 20
_FEWEST_IN_STEP = 5  # readings to a tenth of a dB keep one step so long about once in 100,000 sweeps


class _Heading(NamedTuple):
    """A row that gives each column's place on an axis, after `lead` cells that stand above other columns."""

    axis: Axis
    lead: int
    labels: list[str]


def flatten_header(table: TextTable) -> None:
    """Rename the columns if the table has a corner such as `el\\az`, stacked headers or bare angles."""
    width = usual_width([row.cells for row in table.top[len(table.top) // 2 :]])
    rows = [_in_columns(row, width) if table.delimiter == SPACES else row for row in table.top[:_MOST_ROWS]]
    rows = [Row(line, cells[: width - table.empty_columns]) for line, cells in rows if len(cells) == width]
    for find in (_corner, _stacked, _bare_angles):
        if len(rows) > 1 and width > 2 and (found := find(table, rows)) is not None:
            table.rename(*found)
            return


def _in_columns(row: Row, width: int) -> Row:
    """Join the words of a first cell that splitting at spaces took apart, as in `EL (deg) 5 5 5`."""
    extra = len(row.cells) - width
    if 0 < extra <= 4 and all(parse_number(cell) is None for cell in row.cells[: extra + 1]):
        return Row(row.line, [" ".join(row.cells[: extra + 1]), *row.cells[extra + 1 :]])
    return row


def _corner(table: TextTable, rows: list[Row]) -> tuple[list[str], Row] | None:
    """Read a corner that names the rows and then the columns."""
    for row in rows:
        for lead, corner in enumerate(row.cells[:3]):
            if both := _two_names(corner):
                labels = (
                    f"{both[1]}={_plain(number)}" if is_finite(number := bare_number(cell)) else cell
                    for cell in row.cells[lead + 1 :]
                )
                return [*row.cells[:lead], both[0], *labels], row
    return None


def _two_names(corner: str) -> tuple[str, str] | None:
    if len(corner) > 80 or names.axis_of(corner):
        return None
    for mark in re.finditer(r"[\\/|_ -]+(?:(?:vs\.?|by|x)[_ ])?|(?<=X)x", corner):
        down, across = corner[: mark.start()].strip("# "), corner[mark.end() :]
        if names.axis_of(f"{down} beam") and names.axis_of(f"{across} beam") and not names.axis_of(down):
            down, across = f"{down} beam", f"{across} beam"
        first, second = names.axis_of(down), names.axis_of(across)
        if (first and second and first.complements(second)) or ("\\" in mark[0] and (first or second)):
            # The unit that ends el/az (rad) is that of both.
            unit = re.search(r"[(\[]\w+[)\]]$", across)
            if first is not None:
                unit = re.search(r"[(\[]\w+[)\]]$", down) or unit
                down = f"{first} {unit[0]}" if unit else str(first)
            return down, across
    return None


def _plain(number: str) -> str:
    return f"{parse_number(number):.10g}"


def _heading(row: Row, unnamed: str = "") -> _Heading | None:
    """Return a row as a heading if it names an axis before its numbers, or in each cell as `TX0` does."""
    cells = [re.sub(r"(?<=\d) ?(°|deg)$", "", cell) for cell in row.cells] if unnamed else row.cells
    lead = next((i for i, cell in enumerate(cells[:4]) if is_finite(cell) or LABEL.fullmatch(cell)), 0)
    corner, labels = " ".join(cells[:lead]).strip("#: ") or unnamed, cells[lead:]
    filled = [cell for cell in labels if cell]
    if (axis := names.axis_of(corner)) and all(map(is_finite, filled)):
        labels = [cell and f"{corner}={_plain(cell)}" for cell in labels]
    elif not (all(words := [LABEL.fullmatch(cell) for cell in filled]) and words and words[0]):
        return None
    else:
        axis = names.axis_of(words[0][1])
    if axis is None or len(labels) < 3 or len(set(filled)) < 2:
        return None
    # A merged cell is saved as one value and then empty cells.
    for index in range(1, len(labels)):
        labels[index] = labels[index] or labels[index - 1]
    return _Heading(axis, lead, labels)


def _stacked(table: TextTable, rows: list[Row]) -> tuple[list[str], Row] | None:
    """Read headings that stand above each other, or above a row of names or units."""
    headings: list[_Heading] = []
    below: list[Row] = []
    lines: set[int] = set()
    for row in rows:
        # A header of bare numbers under the beams' names holds their angles.
        is_under_ids = row.line == table.header_line and [one.axis.quantity for one in headings] == ["beam"]
        heading = _heading(row, "az" * (is_under_ids and not _counts_beams(row)))
        if heading is not None and all(heading.axis[:2] != other.axis[:2] for other in headings):
            headings.append(heading)
            lines.add(row.line)
        elif heading is not None and len(below) == 1 and heading.lead and row.cells[0] != below[0].cells[0]:
            both = f"{quoted(below[0].cells[0])} and {quoted(row.cells[0])}"
            raise table.error(
                row.line, f"{both} name one axis; call them azimuth and elevation, or tx and rx"
            )
        elif not headings:
            continue
        elif any(map(is_finite, row.cells[headings[0].lead :])) and not _is_setting(row):
            break
        elif not any(cell[:1].isalpha() or cell[:1] in "([" for cell in row.cells if cell):
            break  # a sweep that heard nothing
        below.append(row)
    if len(below) < 2:
        return None
    lead = headings[0].lead
    worded = [row.cells for row in below if row.line not in lines and not (_heading(row) or _is_setting(row))]
    columns = zip(*(one.labels for one in headings if one.lead == lead), strict=True)
    header = [*[""] * lead, *(" ".join(parts) for parts in columns)]
    for cells in worded:
        texts = (f"({cell.strip('([])')})" if cell and UNIT.fullmatch(cell) else cell for cell in cells)
        header = [f"{name} {text}".strip() for name, text in zip(header, texts, strict=True)]
    return header, below[-1]


def _counts_beams(row: Row) -> bool:
    numbers = [parse_number(cell) for cell in row.cells if cell]
    return are_labels(numbers) and (numbers[0] or 0) >= 0


def _is_setting(row: Row) -> bool:
    return names.names_other_quantity(row.cells[0]) and all(map(is_finite, filter(None, row.cells[1:])))


def _bare_angles(table: TextTable, rows: list[Row]) -> tuple[list[str], Row] | None:
    """Read a first row of ids or angles whose corner, if it has one, is a stand-in such as NaN or 0."""
    numeric = [row for row in rows if row.line > (table.header_line or 0) and is_finite(row.cells[-1])]
    if len(numeric) < 2 or any((table.header or [])[1:]):
        return None
    first, second = ([parse_number(cell) for cell in row.cells] for row in numeric[:2])
    for lead in range(3):
        # No sweep starts with NaN and then steps evenly to 0 dB or more.
        fewest = 3 if lead and math.isnan(first[0] or 0) else _FEWEST_IN_STEP
        if _count_up(first[lead:], fewest) and not _count_up(second[lead:], fewest):
            labels = numeric[0].cells[lead:]
            is_angles = lead and abs((first[-1] or 0) - (first[-2] or 0)) != 1
            return [*[""] * lead, *(f"{'az=' * bool(is_angles)}{_plain(one)}" for one in labels)], numeric[0]
        if (corner := first[lead]) is not None and not (
            corner == -1 or math.isnan(corner) or (corner >= 0 and is_stand_in(corner))
        ):
            break
    return None


def _count_up(values: list[float | None], fewest: int) -> bool:
    is_small = len(values) >= fewest and all(abs(value or 0) <= 360 for value in values)
    return is_small and (are_labels(values) or step_evenly(values, fewest))
