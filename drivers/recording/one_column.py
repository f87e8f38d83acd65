"""A sweep in one column, where a blank line may be an empty cell, and then counts as a beam."""

import numpy as np

from drivers.files.notices import notice
from drivers.files.table import Table
from drivers.files.text import quoted
from drivers.recording.evidence import repeats_along
from drivers.recording.model import Floats, check_size, is_usual_count


def with_blank_lines(table: Table, values: Floats) -> Floats:
    """Return the column with `nan` for blank lines that are beams, which only their count can tell."""
    if values[0, 0] == 0 and is_usual_count(len(values) - 1) and next(table.scan())[1] == ["0"]:
        notice(table.path, "the 0 at the top is taken as a header; write 0.0 if it is a reading")
        return values[1:]
    if table.line_count == len(values):
        return values
    if not table.labels:
        check_size(table.path, 1, len(values))
    rows = list(table.scan())
    lines = [line for line, _ in rows]
    if len(rows) != len(values):
        raise table.error(lines[-1], "a single column must hold readings only; delete the summary")
    if rows[0][1][0].strip() in ("", "-") and is_usual_count(len(rows) - 1):
        notice(table.path, f"the empty cell at the top is skipped, leaving {len(rows) - 1} beams")
        return values[1:]
    if labels := {line: text for line, text in table.labels.items() if [text] != table.header}:
        return _in_blocks(table, values, lines, labels)
    if (length := _sweep_length(table, lines, values)) is not None:
        sweeps = len(lines) // length
        notice(
            table.path,
            f"comments, headers or blank lines divide it into {sweeps:,} sweeps; delete them if it is one",
        )
        return values.reshape(sweeps, length)
    above = table.blank_lines(lines[0] - 2, lines[0])
    blank = table.blank_lines(lines[0], lines[-1])
    if len(blank) >= len(lines) - 1:
        return values  # double spacing
    if above and is_usual_count(len(lines) + len(blank) + 1) and not is_usual_count(len(lines)):
        blank = above + blank
    if not blank:
        return values
    with_blanks = len(lines) + len(blank)
    if is_usual_count(len(lines)) == is_usual_count(with_blanks):
        raise table.error(blank[0], "a blank line may be a missing reading; write nan there, or delete it")
    if is_usual_count(len(lines)):
        notice(
            table.path, f"blank lines are skipped, leaving {len(lines)} beams; write nan for a lost reading"
        )
        return values
    notice(table.path, f"blank lines are taken as missing readings, making {with_blanks} beams")
    return np.insert(values, np.searchsorted(lines, blank), np.nan, axis=0)


def _in_blocks(table: Table, values: Floats, lines: list[int], labels: dict[int, str]) -> Floats:
    """Return the sweeps between label lines, which must all be as long as the first."""
    starts = np.unique([0, *np.searchsorted(lines, sorted(labels)), len(lines)])
    lengths = np.diff(starts)
    if (uneven := np.flatnonzero(lengths != lengths[0])).size:
        line = max(line for line in labels if line < lines[starts[uneven[0]]])
        problem = f"{lengths[uneven[0]]:,} readings follow {quoted(labels[line])}, but the first sweep has"
        raise table.error(line, f"{problem} {lengths[0]:,}; write nan for each one that is missing")
    notice(table.path, f"lines such as {quoted(labels[max(labels)])} divide it into {len(lengths):,} sweeps")
    return values.reshape(len(lengths), -1) if lengths[0] > 1 else values


def _sweep_length(table: Table, lines: list[int], values: Floats) -> int | None:
    """Return the length of equal blocks between lines of text, or between blank lines if they are alike."""
    starts = np.flatnonzero(np.diff(lines) > 1) + 1
    lengths = np.diff([0, *starts, len(lines)])
    if not starts.size or not 8 <= lengths.min() == lengths.max():
        return None
    between = lines[-1] - lines[0] + 1 - len(lines)
    has_text = between > len(table.blank_lines(lines[0], lines[-1]))
    return int(lengths[0]) if has_text or repeats_along(values.reshape(len(lengths), -1), 0) else None
