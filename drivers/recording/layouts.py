"""The layouts of a table of readings. Each says whether it fits and why; `from_tables` does the reading."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from drivers.files.fits import Evidence, Fit, read_best_fit
from drivers.files.headers import step_evenly
from drivers.files.notices import notice
from drivers.files.series import Series
from drivers.files.table import Table
from drivers.files.text_table import TextTable
from drivers.recording import evidence, from_tables, names, saved, unnamed
from drivers.recording.columns import Columns
from drivers.recording.headings import flatten_header
from drivers.recording.matrix import tell_of_second_axis
from drivers.recording.model import AZIMUTH, ELEVATION, RX, TX, Axis, Reading, Sweeps

Verdict = Fit[Sweeps]

_FEWEST_BEAMS = 3  # two rows or columns are no evidence of a sweep
_MANY_BEAMS = 8  # logs have a few numbered columns (ch1, ch2), but not this many
_COLUMNS_A_NAME = 3  # ... nor more than this many for each column of beams or readings


def sweeps_of_table(path: Path, table: Table, reading: Reading) -> Sweeps:
    if isinstance(table, TextTable):
        flatten_header(table)
    columns = Columns(path, table, reading)
    if (overruled := _overruled_transpose(columns)) is not None:
        notice(path, overruled)
        columns.reading = replace(reading, transpose=None)
    seen = columns.listed(range(table.width)) if columns.header else f"such as {columns.sample[0][-1][:40]!r}"
    otherwise = (
        f"no column holds readings, only times, counts, text or other quantities: {seen}; "
        "add column= to name the readings, and beam_column= for their beams"
    )
    try:
        sweeps = read_best_fit(path, {name: judge(columns) for name, judge in LAYOUTS.items()}, otherwise)
        _tell_doubts(columns, sweeps)
    finally:
        table.record_roles(columns.roles)
    return saved.with_saved_description(replace(sweeps, unit=columns.unit(max(columns.readings))), table)


def _overruled_transpose(columns: Columns) -> str | None:
    """Return why `transpose` gives way to a header that says what the columns are. With `skip` it holds."""
    reading, series = columns.reading, columns.series
    if reading.transpose is None or series is None or _is_settled(reading):
        return None
    if reading.transpose:
        has_rows = columns.axes or _has_unnamed_angles(columns, series.columns)
        is_bare = not (series.stem or series.slots[0].after)
        is_overruled = is_bare and AZIMUTH in names.coordinates_of(series) and not has_rows
    else:
        is_overruled = names.names_repeats(series) and len(series.columns) > 1
    seen = f"{columns.listed(series.columns[:2])} name {'angles' if reading.transpose else 'sweeps'}"
    remedy = f"add skip={series.columns[0]} to insist"
    return f"transpose={reading.transpose:d} is ignored, since {seen}; {remedy}" if is_overruled else None


def _tell_doubts(columns: Columns, sweeps: Sweeps) -> None:
    """Say so if a column that was left out may be a beam, or the sweeps may be steps along a second axis."""
    if columns.reading != Reading(columns.reading.unit, columns.reading.missing, sheet=columns.reading.sheet):
        return
    readings = columns.readings
    left = [column for column in columns.numeric if column not in columns.roles]
    span = range(min(readings) - 1, max(readings)) if len(readings) > 1 and columns.header else ()
    for column in [c for c in columns.unexplained if c in span and c not in columns.roles][:1]:
        heard = sweeps.values[np.isfinite(sweeps.values)]
        if heard.size and heard.min() <= np.median(columns.peek([column])) <= heard.max():
            remedy = "if it is a beam, name it as the others"
            notice(columns.path, f"{columns.listed([column])} is left out; {remedy}")
    if len(readings) > 1 and columns.header and columns.series is None and not columns.axes:
        remedy = "if a row is a probe, add column= and beam_column="
        notice(columns.path, f"the columns {columns.listed(readings)} are taken as beams; {remedy}")
    is_timed = any(names.names_time(name) or names.names_sweep(name) for name in columns.header)
    if sweeps.values.ndim == 2 and not is_timed and (left or len(readings) > 1):
        tell_of_second_axis(columns.path, sweeps.values, is_log=len(readings) == 1)


def _is_settled(reading: Reading) -> bool:
    """Whether an option chooses a layout outright."""
    return reading.names_columns or reading.skip is not None or reading.axes is not None


def _reading_series(columns: Columns) -> Series | None:
    """Return the numbered columns, unless the readings are rather in a column that is named for them."""
    series, (rss, _) = columns.series, columns.named_rss
    if series is None:
        return None
    count, others = len(series.columns), set(columns.unexplained) - set(series.columns)
    if names.names_sweeps(series) or (columns.reading.transpose and columns.axes):
        return series if count > 1 or not rss else None
    if not rss:
        is_beams = names.names_beams(series) or series.stem in ("", "s")
        has_reading = any(names.resembles_rss(columns.name(column)) for column in others)
        return (
            series if (is_beams and not (has_reading and count == 1)) or count > 1 + 2 * has_reading else None
        )
    named = len(rss) + sum(axis.quantity == "beam" and axis.sure for axis in columns.axes.values())
    if names.names_beams(series) and count >= _FEWEST_BEAMS:
        return series
    return series if count > _COLUMNS_A_NAME * named and _lie_near(columns, series, rss) else None


def _lie_near(columns: Columns, series: Series, rss: list[int]) -> bool:
    if len(series.columns) >= _MANY_BEAMS:
        return True
    return evidence.unlike_column(columns.peek(series.columns + rss), None, in_db=False) is None


def _row_a_probe(columns: Columns) -> Verdict:
    read = partial(from_tables.probes, columns)
    if _is_settled(columns.reading):
        if columns.reading.names_columns:
            return Fit("the options name its columns", Evidence.STATED, read)
        return Fit("skip= or axes= makes it a matrix")
    rss, series = columns.named_rss[0], _reading_series(columns)
    if series is not None:
        is_few = len(series.columns) <= _COLUMNS_A_NAME * (len(rss) + len(columns.axes))
        if not (rss and columns.axes and is_few and columns.reading.transpose is None):
            return Fit(f"the readings are in {len(series.columns):,} numbered columns")
    alike = [column for column in columns.unexplained if names.resembles_rss(columns.name(column))]
    if columns.reading.transpose and columns.axes and len(rss or columns.unexplained) > 1:
        return Fit("transpose=1 makes each column a sweep")
    if len(rss) == 1 or (len(alike) == 1 and not rss):
        why = f"{columns.listed(rss or alike)} names a reading"
        return Fit(why, Evidence.NAMES, read, f"column={columns.name((rss or alike)[0])}")
    if not columns.header and not (any(a.sure for a in columns.axes.values()) or len(columns.numeric) == 1):
        return Fit("no column is named as a reading or a beam")
    if rss or (columns.axes and columns.unexplained):
        why = f"one of {columns.listed(rss or columns.unexplained)} may be the reading"
        return Fit(why, Evidence.VALUES, read, "column=NAME")
    if len(columns.unexplained) == 1 and any(map(names.names_other_quantity, columns.header)):
        return Fit(f"only {columns.listed(columns.unexplained)} can be a reading", Evidence.VALUES, read)
    return Fit("no column is named as a reading or a beam")


def _row_a_sweep(columns: Columns) -> Verdict:
    series, transpose = _reading_series(columns), columns.reading.transpose
    if _is_settled(columns.reading) or transpose:
        return Fit("an option chooses another layout")
    if series is None:
        return Fit("no columns are numbered as beams")
    read = partial(from_tables.row_a_sweep, columns, series)
    if transpose is False:
        return Fit("transpose=0 says so", Evidence.STATED, read)
    if names.names_sweeps(series):
        return Fit(f"{columns.listed(series.columns[:1])} names a sweep")
    if names.names_beams(series):
        return Fit(f"{columns.listed(series.columns[:2])} name beams", Evidence.NAMES, read, "transpose=0")
    return Fit("its columns are numbered", Evidence.CUSTOM, read, "transpose=0")


def _row_a_beam(columns: Columns) -> Verdict:
    series, transpose = _reading_series(columns), columns.reading.transpose
    if _is_settled(columns.reading) or transpose is False:
        return Fit("an option chooses another layout")
    rss, axes = columns.named_rss[0], columns.axes
    readings = series.columns if series else rss or columns.unexplained
    read = partial(from_tables.row_a_beam, columns, axes, readings)
    if series is None and (len(readings) < 2 or not axes):
        return Fit("it has no column of beams beside several of readings")
    if transpose:
        return Fit("transpose=1 says so", Evidence.STATED, read)
    if series is not None and names.names_sweeps(series):
        return Fit(f"{columns.listed(readings[:2])} name sweeps", Evidence.NAMES, read, "transpose=1")
    if series is not None and names.names_beams(series):
        return Fit(f"{columns.listed(readings[:2])} name beams")
    if series is None and (not columns.header or len({columns.name(column) for column in rss}) > 1):
        return Fit("its columns may be different quantities")
    are_repeats = evidence.repeats_along(columns.peek(readings), 1)
    if not _steps_through_beams(columns, readings, are_repeats):
        if axes or len(columns.sample) < _MANY_BEAMS or not _is_indexed(columns, readings):
            return Fit("no column steps through the beams")
        if are_repeats:
            return Fit("its columns are like repeats of one sweep", Evidence.VALUES, read, "transpose=1")
        return Fit("a column counts its rows", Evidence.NONE, read, "transpose=1")
    strength = (
        Evidence.NAMES if series is None and (rss or len(readings) >= _FEWEST_BEAMS) else Evidence.VALUES
    )
    if (
        series is None
        and not are_repeats
        and evidence.unlike_column(columns.peek(readings), None, True) is not None
    ):
        return Fit("its columns are unlike each other")
    return Fit(f"{columns.listed(list(axes))} steps through the beams", strength, read, "transpose=1")


def _is_indexed(columns: Columns, readings: list[int]) -> bool:
    """Whether the only other column counts the rows, under a name that is not that of a time or a sweep."""
    others = sorted(set(columns.numeric) - set(readings))
    if len(others) != 1 or others[0] not in columns.unexplained:
        return False
    return bool((np.diff(columns.peek(others)[:, 0]) == 1).all())


def _steps_through_beams(columns: Columns, readings: list[int], are_repeats: bool) -> bool:
    """Whether the columns of ids or angles name each row's beam, and not a best beam or a heading."""
    if not columns.axes:
        return False
    labels = columns.peek(list(columns.axes))
    places = np.unique(labels, axis=0, return_inverse=True)[1].ravel().astype(float)
    length = evidence.cycle_length(places)
    if any(column in columns.labels for column in columns.axes):
        return length > 1
    if length < _FEWEST_BEAMS:
        return False
    steps = np.diff(places[:length])
    if are_repeats or len(columns.axes) > 1:
        return are_repeats or len(readings) < _MANY_BEAMS
    if next(iter(columns.axes.values())).quantity == "beam":
        is_steady = len(set(np.diff(labels[:length, 0]).tolist())) == 1
        return is_steady or (length >= _MANY_BEAMS and length > len(readings))
    # A turntable's angle also rises, beside the readings of a whole codebook.
    is_named = columns.series is None or bool(columns.series.stem)
    return is_named and len(readings) < _MANY_BEAMS and bool((steps > 0).all() or (steps < 0).all())


def _matrix(columns: Columns) -> Verdict:
    reading, series = columns.reading, _reading_series(columns)
    if reading.axes is not None and not reading.names_columns:
        return Fit("axes= says so", Evidence.STATED, partial(from_tables.stated_matrix, columns, series))
    if _is_settled(reading) or reading.transpose is not None:
        return Fit("an option chooses another layout")
    if saved.holds_saved_pairs(columns.table) and series is not None and len(columns.axes) == 1:
        read = partial(from_tables.matrix, columns, (min(columns.axes), TX), series, RX, series.columns)
        return Fit("beamctl saved it as pairs", Evidence.STATED, read)
    readings = series.columns if series else [] if columns.header else columns.unexplained
    across = names.coordinates_of(series) if series else {}
    rows = {c: axis for c, axis in columns.axes.items() if len(np.unique(columns.peek([c]))) > 1}
    if len(readings) < 2 or len(across) > 1:
        return Fit("its columns are not those of one axis")
    is_bare = series is None or not series.stem
    if not rows and AZIMUTH in across and _has_unnamed_angles(columns, readings):
        rows = {readings[0] - 1: ELEVATION}
    if len(rows) != 1:
        return Fit("its rows are not those of one axis")
    ((column, down),) = rows.items()
    named = None if is_bare else next(iter(across), None)
    other = _other_axis(down)
    if other is None or (series is not None and not is_bare and named is None):
        return Fit(f"its rows are {down}s, and nothing names another axis")
    if named is not None and named.end and down.end:
        other = named
    read = partial(from_tables.matrix, columns, (column, down), series, other, readings)
    why = f"its rows are {down}s and its columns {other}s"
    if named is not None and down.complements(named) and column in columns.axes:
        return Fit(why, Evidence.STATED, read)
    if down.quantity == "elevation" and column in columns.axes and series is not None and is_bare:
        return Fit(why, Evidence.STATED, read)
    is_open = named is None or column not in columns.axes or (down.end and not named.end)
    if is_open and evidence.is_one_map(columns.peek(readings)):
        return Fit(
            f"{why}, as the level changes along both", Evidence.STATED, partial(_aloud, columns, why, read)
        )
    return Fit("every row holds about the same peak, as sweeps do")


def _aloud(columns: Columns, why: str, read: Callable[[], Sweeps]) -> Sweeps:
    notice(columns.path, f"read as a matrix: {why}; add transpose=0 if a row is a sweep, or 1 if a column is")
    return read()


def _other_axis(down: Axis) -> Axis | None:
    if down.quantity == "elevation":
        return AZIMUTH._replace(end=down.end)
    if down.end:
        return (RX if down.end == "tx" else TX)._replace(quantity=down.quantity)
    return ELEVATION if down.quantity == "azimuth" else None


def _has_unnamed_angles(columns: Columns, readings: list[int]) -> bool:
    """Whether the column before the readings has no known name, and steps evenly through negative numbers."""
    name = columns.name(readings[0] - 1)
    if not readings[0] or (name and names.names_bookkeeping(name)) or names.names_other_quantity(name):
        return False
    values = columns.peek([readings[0] - 1])[:, 0]
    return values.min() < 0 and step_evenly(values[: evidence.cycle_length(values)].tolist(), _FEWEST_BEAMS)


def _plain_numbers(columns: Columns) -> Verdict:
    reading = columns.reading
    if reading.skip is not None and reading.axes is None and not reading.names_columns:
        return Fit(
            "skip= says where the readings start", Evidence.STATED, partial(from_tables.after, columns)
        )
    if _is_settled(reading):
        return Fit("an option chooses another layout")
    if not columns.header:
        if not columns.numeric or (columns.axes and (reading.transpose or _row_a_probe(columns).read)):
            return Fit("labels name its rows" if columns.axes else "it has no column of numbers")
        return Fit("it has no header", Evidence.CUSTOM, partial(unnamed.read, columns, columns.numeric))
    if _reading_series(columns) or _row_a_probe(columns).read or not columns.unexplained:
        return Fit("its names say what the columns are")
    read = partial(unnamed.read, columns, columns.unexplained)
    return Fit("its names say nothing of beams", Evidence.CUSTOM, read)


LAYOUTS: dict[str, Callable[[Columns], Verdict]] = {
    "a row a probe": _row_a_probe,
    "a row a sweep": _row_a_sweep,
    "a row a beam": _row_a_beam,
    "a matrix of two axes": _matrix,
    "plain numbers": _plain_numbers,
}
