"""Beam ids and angles that have no name, and stand in a header or in the first rows of the readings."""

from pathlib import Path

import numpy as np

from drivers.codebook.assemble import unwrapped_deg
from drivers.files.headers import WEAK_DB, are_labels
from drivers.files.notices import notice
from drivers.limits import MAX_BEAMS
from drivers.recording.evidence import are_ids
from drivers.recording.levels import is_stand_in
from drivers.recording.model import AZIMUTH, BEAM, Coordinates, Floats, Reading

_ROUND_DEG = 5  # people scan in multiples of this, and number beams in ones or powers of two
_JUDGED_ROWS = 20


def coordinates_of(path: Path, numbers: Floats) -> Coordinates:
    """Return what a header of bare numbers stands for. Whole ones are the ids, and may be angles too."""
    if not are_ids(numbers):
        return {AZIMUTH: numbers}
    steps = np.diff(np.sort(numbers))
    if len(numbers) < 3 or numbers.max() > 360 or steps.min() < 2:
        return {BEAM: numbers}
    if not (steps % _ROUND_DEG).any():
        notice(path, f"{_shown(numbers)} are taken as degrees; add axes=sweep+beam if they are only beam ids")
        return {BEAM: numbers, AZIMUTH: numbers}
    notice(path, f"{_shown(numbers)} are taken as beam ids; add axes=sweep+az if they are degrees")
    return {BEAM: numbers}


def split_off(path: Path, values: Floats, reading: Reading) -> tuple[Coordinates, int, Floats] | None:
    """Return the coordinates in a matrix's first rows, the column where they start, and the readings."""
    if reading.transpose or reading.skip is not None:
        return None
    rows, lead = find(values)
    if not rows:
        return None
    *ids, last = sorted(values[:rows, lead:], key=_count_beams, reverse=True)
    notice(path, f"{_shown(last)} are taken as a header; skip=0 keeps them as a sweep")
    return {BEAM: ids[0], AZIMUTH: last} if ids else coordinates_of(path, last), lead, values[rows:, lead:]


def starts_with_angles(path: Path, values: Floats, reading: Reading, first_column: int) -> bool:
    """Whether the first row under a header of ids holds their angles."""
    if reading.skip is not None or _count_beams(values[0]) or not _are_labels_over(values[0], values[1:]):
        tell_of_doubt(path, values, reading)
        return False
    notice(path, f"{_shown(values[0])} are taken as degrees; skip={first_column} keeps them as a sweep")
    return True


def find(values: Floats) -> tuple[int, int]:
    """Return the count of rows of labels, and 1 if a corner leads them, as in `[NaN angles; t rss]`."""
    for lead in (0, 1) if np.isnan(values[0, 0]) or values[0, 0] == 0 else (0,):
        top, rest = values[:2, lead:], values[2:, lead:]
        if all(_are_labels_over(row, rest) for row in top) and sum(map(_count_beams, top)) == 1:
            return 2, lead
        is_long = len(top) > 1 and top.shape[1] >= 8
        if is_long and are_labels(top[0].tolist()) and not are_labels(top[1].tolist()):
            return 1, lead
        if _are_labels_over(top[0], values[1:, lead:]):
            return 1, lead
    return 0, 0


def tell_of_doubt(path: Path, values: Floats, reading: Reading) -> None:
    """Say so if the first sweep, unlike the second, has the round and even steps of angles."""
    # Readings in whole dB often step by 1, but seldom through 0.
    least_deg = 0.25 if values.shape[1] > 3 and 0 in values[0] else 2
    if (
        reading.skip is None
        and len(values) > 1
        and _step_deg(values[0]) >= least_deg
        and not _step_deg(values[1])
    ):
        remedy = f"if they are angles, write each as az={values[0, 0]:g}, or save them as an array named az"
        notice(path, f"{_shown(values[0])} are taken as a sweep; {remedy}")


def _shown(row: Floats) -> str:
    return f"{row[0]:g}, {row[1]:g}, ... at the top"


def _count_beams(row: Floats) -> bool:
    return are_ids(row) and are_labels(row.tolist())


def _step_deg(row: Floats) -> float:
    """Return the one step between round angles, or 0 if the row has none."""
    if len(row) < 3 or not (np.abs(row) <= 360).all() or (row * 4 % 1).any():
        return 0.0
    steps = np.diff(unwrapped_deg(row))
    return 0.0 if np.ptp(steps) else abs(float(steps[0]))


def _are_labels_over(row: Floats, below: Floats) -> bool:
    """Whether a row runs one way, as ids and angles do, and cannot be a sweep like those below."""
    heard = below[:_JUDGED_ROWS][np.isfinite(below[:_JUDGED_ROWS])]
    if (
        not 3 <= len(row) <= MAX_BEAMS
        or not heard.size
        or _step_deg(below[0])
        or are_labels(below[0].tolist())
    ):
        return False
    if not (np.abs(row) <= 360).all() or abs(np.sign(np.diff(unwrapped_deg(row))).sum()) < len(row) - 1:
        return False
    step_deg = _step_deg(row)
    if np.quantile(heard, 0.9) < WEAK_DB:
        high = [value for value in row[row > 0].tolist() if not is_stand_in(value)]
        return bool(len(high) > (row % 1).any() or (step_deg and row.max() >= 0))
    return bool(len(row) > 3 and step_deg >= _ROUND_DEG and row.min() < 0 < row.max())
