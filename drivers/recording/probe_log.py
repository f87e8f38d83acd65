"""Recordings with a row a probe, put together into sweeps."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from drivers.files.text import file_error
from drivers.recording.model import Floats, Sweeps, check_size

_LARGEST_ID = 2**31 - 1


def are_ids(values: Floats) -> bool:
    return bool(np.all((values >= 0) & (values <= _LARGEST_ID) & (values == np.floor(values))))


def sweeps_of_probes(
    path: Path, beams: Floats, values: Floats, sweep_numbers: Floats | None = None, *, angles: bool = False
) -> Sweeps:
    """Return the sweeps of a log of probes. `beams` holds ids or, with `angles`, azimuths in degrees."""
    if np.isnan(beams).any() or not (angles or are_ids(beams)):
        raise file_error(path, None, "beam ids must be whole numbers from 0; beam_column= names their column")
    labels, columns = np.unique(beams, return_inverse=True)
    check_size(path, 1, len(labels))
    if sweep_numbers is None:
        passes = _passes(columns, len(labels))
    else:
        passes = np.unique(sweep_numbers, return_inverse=True)[1]
    rows = _rows(passes, columns, len(labels))
    check_size(path, int(rows.max()) + 1, len(labels))
    table = np.full((rows.max() + 1, len(labels)), np.nan)
    table[rows, columns] = values
    if angles:
        return Sweeps(path, table, azimuths_deg=tuple(labels.tolist()))
    return Sweeps(path, table, tuple(map(int, labels)), lost_probes_omitted=True)


def numbers_sweeps(numbers: Floats, beams: Floats) -> bool:
    """Whether each number stands for one pass over the beams: not for one probe, nor for many passes."""
    _, sweeps, sizes = np.unique(numbers, return_inverse=True, return_counts=True)
    labels, columns = np.unique(beams, return_inverse=True)
    return bool(np.median(sizes) > len(labels) / 2) and len(np.unique(sweeps * len(labels) + columns)) == len(
        beams
    )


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
