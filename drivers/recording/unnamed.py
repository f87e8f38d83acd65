"""Reads the columns of a table whose names say nothing, and settles what its empty cells are."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from drivers.files.cells import parse_number
from drivers.files.notices import notice
from drivers.files.text import quoted
from drivers.limits import MAX_BEAMS
from drivers.recording import bare_labels
from drivers.recording.columns import READINGS, Columns
from drivers.recording.labels import holds_reading
from drivers.recording.matrix import lists_beams, sweeps_of_matrix
from drivers.recording.model import Floats, Sweeps, is_usual_count
from drivers.recording.one_column import with_blank_lines
from drivers.recording.probe_log import sweeps_of_columns


def read(
    columns: Columns, chosen: Sequence[int], *, transpose: bool = False, one_beam_a_row: bool = False
) -> Sweeps:
    """Read columns whose names say nothing, so that their values must tell which of them are beams."""
    table, reading = columns.table, replace(columns.reading, transpose=transpose or columns.reading.transpose)
    is_one_sweep = len(chosen) == 1 and reading.transpose is None
    if (
        is_one_sweep
        and table.line_count > MAX_BEAMS
        and not table.labels
        and any(islice(table.scan(), MAX_BEAMS, None))
    ):
        raise table.error(None, f"one column is one sweep, and over the limit of {MAX_BEAMS:,} beams")
    if chosen and not columns.header and reading.skip is None:
        chosen = _between_margins(columns, chosen)
    values = columns.read(chosen)
    empty_columns = 0 if columns.header else table.empty_columns
    ends_empty = not (columns.header or any("".join(row[chosen[-1] :]).strip() for row in columns.sample))
    if table.width == 1:
        values = with_blank_lines(table, values)
        if values.shape[1] > 1:
            columns.roles[0] = READINGS
            return Sweeps.unnamed(columns.path, values.T if reading.transpose and not transpose else values)
    elif 1 < len(table.labels) <= len(values) / 2 and not columns.header and len(chosen) > 2:
        notice(columns.path, "label lines are skipped, and each row is a sweep; write a sweep on one line")
    if table.width > 1 and ends_empty and len(chosen) > 1 and np.isnan(values[:, -1]).all():
        chosen, values, empty_columns = chosen[:-1], values[:, :-1], empty_columns + 1
    if one_beam_a_row and len(chosen) > 1 and not lists_beams(values):
        chosen, values = chosen[1:], values[:, 1:]
    if found := bare_labels.split_off(columns.path, values, reading):
        coordinates, lead, values = found
        columns.roles |= dict.fromkeys(chosen[lead:], READINGS)
        return sweeps_of_columns(columns.path, coordinates, values)
    sweeps, roles = sweeps_of_matrix(
        columns.path, values, reading, lambda index: columns.listed([chosen[index]])
    )
    columns.roles |= {chosen[index]: role for index, role in roles.items()}
    if sweeps.ends[0].ids is None and len(sweeps.values) == len(values) and not reading.transpose:
        sweeps = Sweeps.unnamed(columns.path, _with_unheard_last_beams(sweeps.values, empty_columns))
    return sweeps


def _between_margins(columns: Columns, chosen: Sequence[int]) -> Sequence[int]:
    """Check what stands beside unnamed readings: a column too few or too many renumbers the beams."""
    for margin in (chosen[0] - 1, chosen[-1] + 1):
        cell = "".join(columns.sample[-1][margin : margin + 1])
        if parse_number(cell) is None and holds_reading(cell):
            remedy = f", or add skip={chosen[0]} if it is no reading" * (margin < chosen[0])
            problem = f"{quoted(cell.strip())} in column {margin + 1} has text stuck to a number"
            raise columns.table.error(None, f"{problem}; remove the text{remedy}")
    is_blank = not any("".join(cells[chosen[0] : chosen[0] + 1]).strip() for cells in columns.sample)
    one_too_many = is_usual_count(len(chosen) - 1) and "".join(columns.sample[0][chosen[-1] :]).strip()
    if is_blank and one_too_many and np.isnan(columns.read(chosen[:1])).all():
        notice(columns.path, f"an empty first column is not taken for a beam; skip={chosen[0]} keeps it")
        return chosen[1:]
    return chosen


def _with_unheard_last_beams(values: Floats, empty_columns: int) -> Floats:
    """Delimiters that end every line mean nothing, unless a usual count of beams needs their empty cells."""
    width = values.shape[1]
    lacking = (1 << (width - 1).bit_length()) - width
    if not 0 < lacking <= empty_columns or not is_usual_count(width + lacking):
        return values
    return np.pad(values, ((0, 0), (0, lacking)), constant_values=np.nan)
