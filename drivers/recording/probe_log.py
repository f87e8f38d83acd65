"""Puts readings that are labelled with their beams together into sweeps: of a line, a grid or pairs."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from drivers.codebook.assemble import unwrapped_deg
from drivers.files.text import file_error
from drivers.recording import bare_labels
from drivers.recording.axes import locate
from drivers.recording.model import Axis, Coordinates, End, Floats, Sweeps, check_size


def sweeps_of_probes(
    path: Path, coordinates: Coordinates, values: Floats, sweep_numbers: Floats | None = None
) -> Sweeps:
    """Return the sweeps of a log with an entry a probe."""
    places, ends = locate(path, coordinates)
    counts = [end.count for end in ends]
    if sweep_numbers is None and len(ends) == 1 and ends[0].ids is None and ends[0].azimuths_deg:
        sweep_numbers = _passes(_as_scanned(places, ends[0]), counts[0]).astype(float)
    table = _grouped(path, places, counts, values, sweep_numbers)
    ends = tuple(replace(end, lost_probes_omitted=end.ids is not None) for end in ends)
    return Sweeps(path, table.reshape(-1, *counts), ends)


def _as_scanned(places: NDArray[np.intp], end: End) -> NDArray[np.intp]:
    """Renumber the directions if a scan runs from a sector's edge through 360, as 350, 0, 10 does."""
    order = np.lexsort(
        (unwrapped_deg(np.array(end.azimuths_deg)), np.array(end.elevations_deg or [0] * end.count))
    )
    return min(places, np.argsort(order)[places], key=lambda one: min(one[0], end.count - 1 - one[0]))


def sweeps_of_columns(path: Path, coordinates: Coordinates, values: Floats) -> Sweeps:
    """Return the sweeps of a matrix with a row a sweep, whose columns have these coordinates."""
    places, ends = locate(path, coordinates)
    if len(np.unique(places)) < len(places):
        raise file_error(path, None, "two columns name the same beam; rename one")
    counts = [end.count for end in ends]
    check_size(path, len(values), *counts)
    if not np.array_equal(places, np.arange(math.prod(counts))):
        values, found = np.full((len(values), math.prod(counts)), np.nan), values
        values[:, places] = found
    return Sweeps(path, values.reshape(-1, *counts), ends)


def sweeps_of_map(
    path: Path, rows: Coordinates, columns: Coordinates, values: Floats, sweep_numbers: Floats | None
) -> Sweeps:
    """Return the sweeps of a matrix whose rows and columns both have coordinates. Rows may start over."""
    labels, places = np.unique(np.column_stack([*rows.values()]), axis=0, return_inverse=True)
    maps = _grouped(path, places.ravel(), [len(labels)], values, sweep_numbers)
    coordinates = {axis: np.repeat(one, values.shape[1]) for axis, one in zip(rows, labels.T, strict=True)}
    coordinates |= {axis: np.tile(one, len(labels)) for axis, one in columns.items()}
    return sweeps_of_columns(path, coordinates, maps.reshape(len(maps), -1))


def sweeps_of_cube(
    path: Path, values: Floats, axes: Sequence[Axis | None], labels: Sequence[Floats | None]
) -> Sweeps:
    """Return the sweeps of an array whose dimensions run through `axes`, at `labels` or counting from 0."""
    if values.ndim == 2 and labels[1] is None and (found := bare_labels.find(values))[0]:
        rows, lead = found
        down = values[:, 0] if lead else labels[0]
        values, labels = (
            values[rows:, lead:],
            [None if down is None else down[rows:], values[rows - 1, lead:]],
        )
    steered = {index: axis for index, axis in enumerate(axes) if axis is not None}
    values = np.moveaxis(values, list(steered), range(-len(steered), 0))
    shape = values.shape[-len(steered) :]
    check_size(path, values.size // math.prod(shape), *shape)
    given = [labels[index] for index in steered]
    ticks = [np.arange(n, dtype=float) if one is None else one for one, n in zip(given, shape, strict=True)]
    grids = (grid.ravel() for grid in np.meshgrid(*ticks, indexing="ij"))
    coordinates = dict(zip(steered.values(), grids, strict=True))
    sweeps = sweeps_of_columns(path, coordinates, values.reshape(-1, math.prod(shape)))
    if len(sweeps.ends) == len(steered):
        ends = (End(end.count) if one is None else end for end, one in zip(sweeps.ends, given, strict=True))
        return replace(sweeps, ends=tuple(ends))
    if any(one is None for one in given):
        (end,), rows = sweeps.ends, len(set(sweeps.ends[0].elevations_deg or [0]))
        return replace(sweeps, ends=(End(end.count, shape=(rows, end.count // rows)),))
    return sweeps


def numbers_sweeps(numbers: Floats, coordinates: Coordinates) -> bool:
    """Whether each number stands for one pass over the beams: not for one probe, nor for many passes."""
    _, sweeps, sizes = np.unique(numbers, return_inverse=True, return_counts=True)
    places = np.zeros(len(numbers), np.intp)
    for values in coordinates.values():
        labels, index = np.unique(values, return_inverse=True)
        places = np.unique(places * len(labels) + index, return_inverse=True)[1]
    beams = places.max() + 1
    return bool(np.median(sizes) > beams / 2) and len(np.unique(sweeps * beams + places)) == len(places)


def _grouped(
    path: Path, places: NDArray[np.intp], counts: list[int], values: Floats, sweep_numbers: Floats | None
) -> Floats:
    """Return sweeps x places of `values`, whose entries may be readings or rows of them."""
    check_size(path, 1, *counts)
    width = math.prod(counts)
    if sweep_numbers is None:
        passes = _passes(places, width)
    else:
        passes = np.unique(sweep_numbers, return_inverse=True)[1]
    rows = _rows(passes, places, width)
    check_size(path, int(rows.max()) + 1, *counts, *values.shape[1:])
    table = np.full((rows.max() + 1, width, *values.shape[1:]), np.nan)
    table[rows, places] = values
    return table


def _passes(columns: NDArray[np.intp], width: int) -> NDArray[np.intp]:
    """Number each probe by the pass over the beams that it belongs to."""
    whole = np.arange(len(columns)) // width
    # With no probe lost the order does not matter: it may be shuffled, or run to and fro.
    if np.bincount(whole * width + columns).max() == 1 and len(columns) >= 2 * width:
        return whole
    steps = np.diff(columns, prepend=columns[0])
    rising, falling = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    starts = np.zeros(len(columns), dtype=np.intp)
    # In a log that runs one way, turning back starts a pass, even if its first probes were lost. An order
    # such as even beams, then odd ones, also runs one way, but its stretches share no beams.
    if min(rising, falling) <= max(rising, falling) / 4:
        turns = steps < 0 if rising >= falling else steps > 0
        stretches = np.cumsum(turns.astype(np.intp))
        visits = stretches * width + columns
        revisited = np.isin(visits - width, visits)
        if np.count_nonzero(revisited) >= np.count_nonzero(stretches) / 10:
            return stretches
    # A search, such as `align --trace` records, is one pass: it probes a few beams often, and the rest once.
    if np.median(np.bincount(columns)) < 2:
        return starts
    seen: set[int] = set()
    previous = -1
    for index, column in enumerate(columns.tolist()):
        if column in seen and column != previous:
            starts[index] = 1
            seen.clear()
        seen.add(column)
        previous = column
    return np.cumsum(starts)


def _rows(passes: NDArray[np.intp], columns: NDArray[np.intp], width: int) -> NDArray[np.intp]:
    """Return each probe's sweep: a pass that measures its beams n times over gives n sweeps."""
    keys = passes * width + columns
    order = np.argsort(keys, kind="stable")
    repeat = np.empty_like(order)
    repeat[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    depths = np.zeros(passes.max() + 1, dtype=np.intp)
    np.maximum.at(depths, passes, repeat + 1)
    rows: NDArray[np.intp] = (np.cumsum(depths) - depths)[passes] + repeat
    return rows
