"""Tables of stored sweeps: checking them, filling their gaps, and choosing a varied few."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from drivers.errors import InputError
from drivers.limits import MAX_READING_DB

Floats = NDArray[np.float32]
Indices = NDArray[np.intp]

_FILLING_PASSES = 2  # the second finds similar sweeps from what the first has filled
_DONOR_SHARES = (1.0, 0.5, 0.25, 0.125)  # of the likest sweeps in a gap's level: each half the one before
_LOWEST_SHARE = 0.03  # and of the lowest level, which so counts only where few of them heard the beam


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
    maps_db = filled(table.reshape(len(table), -1), most)
    return sorted(farthest_first(maps_db - maps_db.mean(axis=1, keepdims=True), most).tolist())


def filled(sweeps_db: Floats, most: int) -> Floats:
    """Return a copy with no gaps, filled from the likest of `most` varied sweeps.

    A gap is a lost reading, or a beam too weak to hear. So it takes the level at which similar sweeps heard
    that beam, or the lowest level of the site if none did.
    """
    heard = np.isfinite(sweeps_db)
    if heard.all() or not heard.any():
        return np.where(heard, sweeps_db, 0)
    lowest_db = sweeps_db.min(where=heard, initial=np.inf)
    # For a start a gap is a weak reading of its sweep. The very lowest would liken sweeps by their gaps.
    weak = heard.sum(axis=1, keepdims=True) // 4
    maps_db = np.where(heard, sweeps_db, np.fmax(np.take_along_axis(np.sort(sweeps_db), weak, 1), lowest_db))
    for _ in range(_FILLING_PASSES):
        levels_db = maps_db.mean(axis=1, keepdims=True)
        maps_db -= levels_db
        chosen = farthest_first(maps_db, most)
        apart_db2 = distances_db2(maps_db, maps_db[chosen])
        apart_db2[chosen, range(len(chosen))] = np.inf
        donors_db, gives = np.where(heard[chosen], maps_db[chosen], 0), heard[chosen].astype(np.float32)
        shares = np.zeros_like(apart_db2)
        np.put_along_axis(
            shares, apart_db2.argsort()[:, : len(_DONOR_SHARES)], _DONOR_SHARES[: len(chosen)], 1
        )
        given = shares @ gives
        maps_db = shares @ donors_db + given * levels_db + _LOWEST_SHARE * lowest_db
        maps_db /= given + _LOWEST_SHARE
        np.copyto(maps_db, sweeps_db, where=heard)
    return maps_db


def distances_db2(these_db: Floats, those_db: Floats) -> Floats:
    """Return the mean squared difference of each of these rows from each of those."""
    squares = -2 * (these_db @ those_db.T)
    squares += np.einsum("ij,ij->i", these_db, these_db)[:, None]
    squares += np.einsum("ij,ij->i", those_db, those_db)
    apart_db2: Floats = np.maximum(squares, 0, out=squares)
    apart_db2 /= these_db.shape[1]
    return apart_db2


def farthest_first(maps: Floats, most: int) -> Indices:
    """Choose the last row, and then again and again the row that is farthest from all chosen so far."""
    energy = np.einsum("ij,ij->i", maps, maps)
    nearest = np.full(len(maps), np.inf, maps.dtype)
    chosen = [len(maps) - 1]
    while len(chosen) < min(most, len(maps)):
        latest = chosen[-1]
        np.minimum(nearest, energy + energy[latest] - 2 * (maps @ maps[latest]), out=nearest)
        nearest[latest] = -np.inf
        chosen.append(int(nearest.argmax()))
    return np.array(chosen)
