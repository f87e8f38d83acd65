"""Numbers whose columns have no names: which of them are beams, and which a time or an index."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from drivers.files.headers import WEAK_DB
from drivers.files.notices import notice
from drivers.files.text import file_error
from drivers.recording.bare_labels import tell_of_doubt
from drivers.recording.evidence import are_ids, is_one_lobe, repeats_along, starts_with_labels, unlike_column
from drivers.recording.levels import is_stand_in
from drivers.recording.model import BEAM, Floats, Reading, Sweeps, is_usual_count
from drivers.recording.probe_log import sweeps_of_probes

_JUDGED_ROWS = 1_000
_MOST_LEADING_COLUMNS = 8
_NAME_BOTH_AXES = "column= with beam_column= and rx_column=, or with azimuth_column= and elevation_column="
_MOST_STEPS = 361  # of a second axis: a circle in degrees


def sweeps_of_matrix(
    path: Path, values: Floats, reading: Reading, name_of: Callable[[int], str] = lambda index: str(index + 1)
) -> tuple[Sweeps, dict[int, str]]:
    """Return sweeps from a row a sweep, one column, or a column of ids and one of readings; and the roles."""
    first, last = reading.skip or 0, values.shape[1]
    check_skip(path, first, last)
    if reading.skip is None:
        while first < _MOST_LEADING_COLUMNS:
            if last - first == 2 and lists_beams(values[:, first:]):
                sweeps = sweeps_of_probes(path, {BEAM: values[:, first]}, values[:, -1])
                return sweeps, {first: "beam", first + 1: "readings"}
            if last - first == 1 or not _leads_with_bookkeeping(path, values[:_JUDGED_ROWS, first:], reading):
                break
            first += 1
        if reading.transpose is None:
            _refuse_probe_log(path, values[:_JUDGED_ROWS, first:])
        while last - first > 2 and _ends_with_bookkeeping(values[:_JUDGED_ROWS, first:last], reading):
            notice(path, "a last column unlike the readings is not taken for a beam; skip=0 keeps it")
            last -= 1
        check_alike(path, values[:, first:last], reading, lambda index: name_of(first + index))
    values = values[:, first:last]
    tell_of_doubt(path, values, reading)
    if reading.transpose or (values.shape[1] == 1 and reading.transpose is None):
        values = values.T
    elif reading.transpose is None and _looks_transposed(values):
        count, beams = values.shape
        notice(path, f"taken as {count:,} sweeps of {beams:,} beams; add transpose=1 if a column is a sweep")
    return Sweeps.unnamed(path, values), dict.fromkeys(range(first, last), "readings")


def check_alike(path: Path, values: Floats, reading: Reading, name_of: Callable[[int], str]) -> None:
    """Refuse a column or a first row that is no reading, and would be the best beam."""
    values, in_db = values[:_JUDGED_ROWS], (reading.unit or "").startswith("dB")
    if reading.skip is None and (column := unlike_column(values, reading.missing, in_db)) is not None:
        raise file_error(
            path,
            None,
            f"column {name_of(column)} ({values[0, column]:g}, ...) is unlike the others, so not all are "
            "beams; add column= and beam_column= if a row is a probe, or skip=N to drop N leading columns",
        )
    if reading.skip is None and values.shape[1] > 2 and starts_with_labels(values, reading.missing):
        raise file_error(
            path,
            None,
            "its first row is unlike the readings; start each row of a header with a name such as azimuth, "
            "elevation or beam, or add skip=0 if it is a sweep",
        )


def tell_of_second_axis(path: Path, values: Floats, *, is_log: bool) -> None:
    if len(values) <= _MOST_STEPS and is_one_lobe(values):
        seen = "the best level rises and falls from sweep to sweep"
        remedy = _NAME_BOTH_AXES if is_log else "axes=tx+rx or axes=el+az"
        notice(path, f"{seen}; if this is one scan of pairs or a grid, add {remedy}")


def check_skip(path: Path, skip: int, columns: int) -> None:
    if skip >= columns:
        raise file_error(path, None, f"skip={skip} leaves none of its {columns} columns")


def _looks_transposed(values: Floats) -> bool:
    rows, columns = values.shape
    if rows >= 16 and (columns < 8 or (is_usual_count(rows) and not is_usual_count(columns))):
        return True
    return rows >= 8 and repeats_along(values[:_JUDGED_ROWS, :_JUDGED_ROWS], 1)


def lists_beams(values: Floats) -> bool:
    """Whether the first of two columns holds beam ids."""
    first, second = values.T
    # Beyond a million, whole numbers are clock readings.
    if len(first) < 2 or not are_ids(first) or first.max() > 1e6 or first.min() == first.max():
        return False
    counts = np.count_nonzero(np.abs(np.diff(first)) == 1) >= 0.6 * (len(first) - 1)
    is_clock = np.diff(first).min() > 1
    return bool(counts or (not is_clock and not are_ids(second)))


def _leads_with_bookkeeping(path: Path, values: Floats, reading: Reading) -> bool:
    """Whether the first column is a time or an index. The table's right half shows what readings are like."""
    first, readings = values[:, 0], values[:, (values.shape[1] + 1) // 2 :]
    readings = readings[np.isfinite(readings) & (readings != reading.missing)]
    if not np.isfinite(first).all() or not readings.size or (first == reading.missing).all():
        return False
    steps = np.diff(first)
    typical = float(np.median(readings))
    # In linear power, a beam too can be a thousand times the far ones.
    factor = 1e6 if is_usual_count(values.shape[1]) else 1e3
    if first.min() >= factor * max(1, np.abs(readings).max()) or (typical < 0 and 1e3 <= first.min() < 1e30):
        return True
    # Whole numbers that never repeat, beside readings that are hardly ever whole: an index, even if shuffled.
    if are_ids(first) and len(np.unique(first)) == len(first) > 2 and _are_fractional(readings):
        return bool((steps == 1).all()) or _drop_aloud(path)
    beside = values[:, 1 : _MOST_LEADING_COLUMNS + 1]
    # A first beam above 0 dB would lift its neighbours too.
    if typical < WEAK_DB and first.min() >= 0 and not ((beside >= WEAK_DB) & (beside < 0)).any():
        return bool(steps.size and steps.min() >= 0 and steps.max() > 0) or _settle_doubt(path, values)
    if not steps.size:
        # pandas numbers a lone row 0, and R numbers it 1.
        numbered = first[0] in (0, 1) and is_usual_count(values.shape[1] - 1) and _are_fractional(readings)
        return numbered and _drop_aloud(path)
    if steps.min() <= 0:
        return False
    counts = first[0] in (0, 1) and (steps == 1).all()
    if (counts and len(first) > 2) or ((counts or first[0] == 0) and not are_ids(readings)):
        return True
    return _rises_as_a_clock(values) and _drop_aloud(path)


def _ends_with_bookkeeping(values: Floats, reading: Reading) -> bool:
    """Whether the last column is a time, a best beam or the like: as a beam it would win every sweep."""
    last, readings = values[:, -1], values[:, : values.shape[1] // 2]
    readings = readings[np.isfinite(readings) & (readings != reading.missing)]
    if not np.isfinite(last).all() or not readings.size or (last == reading.missing).any():
        return False
    # A value that never changes may stand for no reading, which has a message of its own.
    if last.min() == last.max() and (is_stand_in(last[0]) or is_usual_count(values.shape[1])):
        return False
    if last.min() >= 1e6 * np.nanmax(np.abs(values[:, :-1]), initial=1):
        return True
    beside = values[:, -_MOST_LEADING_COLUMNS:-1]
    is_lifted = ((beside >= WEAK_DB) & (beside < 0)).any()
    return bool(np.median(readings) < 2 * WEAK_DB and last.min() >= 0 and not is_lifted)


def _refuse_probe_log(path: Path, values: Floats) -> None:
    """Refuse a narrow table in which a column steps evenly, as beam ids and angles do in a log."""
    if not 1 < values.shape[1] <= _MOST_LEADING_COLUMNS:
        return
    for column in values.T:
        steps = np.diff(column[np.isfinite(column)])
        if len(steps) < 8 or np.nanmax(column) <= 0 or not (step := np.median(steps)):
            continue
        if np.isclose(steps, step, rtol=0.02, atol=0).mean() >= 0.85:
            problem = f"a column steps by {step:.3g}, as beams do in a log with a row a probe"
            remedy = "add a header such as beam,rss or angle,rss, or transpose=0 if a row is a sweep"
            raise file_error(path, None, f"{problem}; {remedy}")


def _drop_aloud(path: Path) -> bool:
    notice(
        path, "a leading column like a clock, an index or an angle is not taken for a beam; skip=0 keeps it"
    )
    return True


def _are_fractional(readings: Floats) -> bool:
    return bool(np.count_nonzero(readings % 1) > 0.8 * readings.size)


def _rises_as_a_clock(values: Floats) -> bool:
    """Whether a first column that rises in every row does so as a beam's readings hardly would."""
    first, second = values[:, 0], values[:, 1]
    steps = np.diff(first)
    is_steady = len(first) >= 4 and np.allclose(steps, steps[0], rtol=0.02)
    # A clock starts at 0 or later, but angles run through broadside.
    if first[0] < 0 and values.shape[1] > 2 and not (is_steady and first[-1] >= 0):
        return False
    if len(first) > 2 and first[-1] > 100 * np.nanmax(np.abs(values[:, 1:])):
        return True
    # Eight readings in a row seldom rise by chance, and then those of the next beam would rise with them.
    return bool((is_steady or len(first) >= 8) and not (np.diff(second) > 0).all())


def _settle_doubt(path: Path, values: Floats) -> bool:
    """Decide on a first column that is unlike the readings, but does not rise as a time would."""
    beams = values.shape[1] - 1
    if len(values) == 1 and beams >= 4 and beams.bit_count() == 1:
        return True
    raise file_error(
        path,
        None,
        f"its first column of numbers ({values[0, 0]:g}, ...) is unlike the others; add skip=N to drop "
        "N leading columns (skip=0 if it is a beam), or beam_column= and column= if a row is a probe",
    )
