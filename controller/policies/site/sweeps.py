"""Tables of stored sweeps: checking them, filling their gaps, and choosing a varied few."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from drivers.errors import InputError
from drivers.limits import MAX_READING_DB

Floats = NDArray[np.floating[Any]]
Indices = NDArray[np.intp]


def checked_sweeps(sweeps_db: ArrayLike) -> Floats:
    """Return a copy without the sweeps that heard nothing, and with `nan` for all that is no reading."""
    expected = "a site is a table of RSS in dB, sweeps x beams or sweeps x transmit beams x receive beams"
    try:
        given: Any = np.ma.asarray(sweeps_db)
        if given.dtype.kind in "bcSU":
            raise TypeError
        with np.errstate(over="ignore"):
            table: Floats = given.astype(np.float32).filled(np.nan)
    except (TypeError, ValueError):
        raise InputError(f"{expected}; give real numbers, as many in every sweep") from None
    if table.ndim not in (2, 3) or not table.size:
        remedy = "; give a single sweep as [sweep]" if table.ndim == 1 and table.size else ""
        raise InputError(f"{expected}, not one of shape {table.shape}{remedy}")
    heard = np.abs(table) < MAX_READING_DB
    table[~heard] = np.nan
    if not heard.any():
        raise InputError("nothing was heard in any sweep of the site; record it while the link is up")
    return table[heard.reshape(len(table), -1).any(axis=1)]


def varied_sweeps(sweeps_db: ArrayLike, most: int) -> list[int]:
    """Return which sweeps to keep, in order and `most` at most: the last, and those least like each other."""
    table = np.asarray(sweeps_db, np.float32)
    if len(table) <= most:
        return list(range(len(table)))
    table = table.reshape(len(table), -1)
    heard = np.isfinite(table)
    maps = np.where(heard, table, table.min(where=heard, initial=MAX_READING_DB))
    return sorted(farthest_first(maps - maps.mean(axis=1, keepdims=True), most).tolist())


def farthest_first(maps: Floats, most: int) -> Indices:
    """Choose the last row, and then again and again the row that is farthest from all chosen so far."""
    energy = np.einsum("ij,ij->i", maps, maps)
    nearest = np.full(len(maps), np.inf, maps.dtype)
    chosen = [len(maps) - 1]
    while len(chosen) < most:
        latest = chosen[-1]
        np.minimum(nearest, energy + energy[latest] - 2 * (maps @ maps[latest]), out=nearest)
        nearest[latest] = -np.inf
        chosen.append(int(nearest.argmax()))
    return np.array(chosen)
