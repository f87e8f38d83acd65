"""Sweeps from .npy, .npz and .mat files."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from drivers.errors import suggest
from drivers.files.arrays import Arrays, read_arrays
from drivers.files.cells import angle_scale
from drivers.files.headers import are_labels
from drivers.files.notices import notice
from drivers.files.text import file_error, quoted
from drivers.limits import MAX_BEAMS
from drivers.recording import names
from drivers.recording.levels import known_unit
from drivers.recording.matrix import sweeps_of_matrix
from drivers.recording.model import Floats, Reading, Sweeps
from drivers.recording.probe_log import are_ids, sweeps_of_probes


def sweeps_of_arrays(path: Path, reading: Reading) -> Sweeps:
    arrays = {name: array.squeeze() for name, array in read_arrays(path).items()}
    name = _choose(path, arrays, reading)
    array = arrays.pop(name)
    if array.dtype.kind == "c":
        raise file_error(
            path, None, f"{quoted(name)} is complex; save its power, abs(x)**2, and add unit=linear"
        )
    if array.ndim not in (1, 2) or not array.size:
        raise file_error(
            path, None, f"{quoted(name)} has the shape {array.shape}; it must be sweeps by beams"
        )
    values = np.asarray(array, dtype=np.float64)
    id_lists = [
        other.astype(np.float64)
        for key, other in arrays.items()
        if names.names_beam(_field(key)) and other.ndim == 1 and other.dtype.kind != "c"
    ]
    ids = id_lists[0] if len(id_lists) == 1 and are_ids(id_lists[0]) else None
    if values.ndim == 1 and ids is not None and len(ids) == len(values):
        sweeps = sweeps_of_probes(path, ids, values, _list_named(arrays, names.names_sweep, len(ids))[1])
    else:
        sweeps = _sweeps_of_grid(path, values.reshape(len(values), -1), ids, reading)
        sweeps = _with_angles(sweeps, arrays)
    return replace(sweeps, unit=known_unit(names.declared_unit(_field(name))))


def _sweeps_of_grid(path: Path, values: Floats, ids: Floats | None, reading: Reading) -> Sweeps:
    """Return the sweeps of a 2-D array. A list of distinct ids names the axis that is as long as itself."""
    if ids is None and not reading.transpose and reading.skip is None and _starts_with_labels(values):
        notice(path, "the first row is taken as the beams' ids or angles; skip=0 keeps it as a sweep")
        count = len(values) - 1
        numbers = np.repeat(np.arange(count, dtype=float), values.shape[1])
        labels = np.tile(values[0], count)
        return sweeps_of_probes(path, labels, values[1:].ravel(), numbers, angles=not are_ids(values[0]))
    if ids is None or len(np.unique(ids)) < len(ids):
        return sweeps_of_matrix(path, values, reading)
    if reading.transpose is None and len(ids) in values.shape:
        reading = replace(reading, transpose=len(ids) != values.shape[1], skip=reading.skip or 0)
    sweeps = sweeps_of_matrix(path, values, reading)
    return replace(sweeps, ids=tuple(map(int, ids))) if len(ids) == sweeps.values.shape[1] else sweeps


def _starts_with_labels(values: Floats) -> bool:
    """Whether ids or angles stand above the sweeps, as MATLAB's `[angles; rss]` puts them."""
    if len(values) < 2 or not 8 <= values.shape[1] <= MAX_BEAMS:
        return False
    return are_labels(values[0].tolist()) and not are_labels(values[1].tolist())


def _with_angles(sweeps: Sweeps, arrays: Arrays) -> Sweeps:
    """Add the azimuths of a list with an angle for each beam. One for each sweep is a turntable's."""
    count, beams = sweeps.values.shape
    name, angles = _list_named(arrays, names.names_angle, beams)
    if angles is None or count == beams or not (np.abs(angles) <= 360).all():
        return sweeps
    return replace(sweeps, azimuths_deg=tuple((angle_scale(name) * angles).tolist()))


def _list_named(arrays: Arrays, is_named: Callable[[str], bool], length: int) -> tuple[str, Floats | None]:
    """Return the only list of this length with such a name, if there is one."""
    found = [
        (_field(name), array.astype(np.float64))
        for name, array in arrays.items()
        if is_named(_field(name)) and array.shape == (length,) and array.dtype.kind != "c"
    ]
    return found[0] if len(found) == 1 else ("", None)


def _field(name: str) -> str:
    return name.rpartition(".")[2]


def _choose(path: Path, arrays: Arrays, reading: Reading) -> str:
    """Return the name of the array that holds the readings."""
    if reading.array is not None:
        if reading.array not in arrays:
            raise file_error(
                path, None, f"no array {quoted(reading.array)}; {suggest(reading.array, arrays)}"
            )
        return reading.array
    found = [name for name, array in arrays.items() if array.size > 1 and array.dtype.kind != "b"] or [
        *arrays
    ]
    tables = [name for name in found if arrays[name].ndim > 1]
    found = tables or [n for n in found if not (names.names_beam(n) or names.names_bookkeeping(n))] or found
    best, lesser = names.best_rss_names([_field(name) for name in found])
    if len(found) == 1:
        return found[0]
    if len(best) == 1 and not lesser:
        return found[best[0]]
    listed = ", ".join(f"{quoted(name)} {arrays[name].shape}" for name in found[:8])
    raise file_error(path, None, f"several arrays may hold the RSS: {listed}; add array=NAME")
