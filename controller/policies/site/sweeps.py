"""Tables of stored sweeps: checking them, filling their gaps, and choosing a varied few."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from controller.measurement.statistics import NEPERS_PER_DB
from controller.policies.model.table import Floats
from drivers.errors import InputError
from drivers.limits import MAX_READING_DB

Indices = NDArray[np.intp]

_MOST_DONORS = 512  # sweeps from which gaps are filled
_DONOR_SHARES = (1.0, 0.5, 0.25, 0.125)  # of the likest sweeps in a gap's level: each half the one before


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
    maps_db = filled(table.reshape(len(table), -1))
    return sorted(farthest_first(maps_db - maps_db.mean(axis=1, keepdims=True), most).tolist())


def filled(sweeps_db: Floats) -> Floats:
    """Return a copy with no gaps.

    A gap is a lost reading, and then has the level at which similar sweeps heard that beam. Or it is a beam
    too weak to hear, at the site's lowest level, which is the likelier the more gaps there are.
    """
    heard = np.isfinite(sweeps_db)
    maps_db = np.where(heard, sweeps_db, 0)
    if heard.all() or not heard.any():
        return maps_db
    lowest_db = sweeps_db.min(where=heard, initial=np.inf)
    lowest_share = float((1 - heard.mean()) / heard.mean()) ** 3 + 1e-3  # equal to a donor's at half gaps
    peaks_db = sweeps_db.max(axis=1, where=heard, initial=lowest_db, keepdims=True)
    # Sweeps are likened by amplitude: what is left of a peak says more of a lost peak than the floor does.
    amplitudes = np.exp(NEPERS_PER_DB * np.where(heard, sweeps_db - peaks_db, -np.inf))
    donors = np.arange(0, len(maps_db), math.ceil(len(maps_db) / _MOST_DONORS))
    given, powers = amplitudes[donors].T, amplitudes[donors].T ** 2
    for start in range(0, len(maps_db), _MOST_DONORS):
        rows = slice(start, start + _MOST_DONORS)
        shared = amplitudes[rows] @ given + 1e-12
        gains = shared / (heard[rows] @ powers + 1e-12)  # what brings a donor to the sweep's level
        likeness = shared * gains
        likeness[np.arange(len(maps_db))[rows, None] == donors] = -1
        total_db, total = lowest_share * lowest_db, lowest_share
        for share, ranked in zip(_DONOR_SHARES, (-likeness).argsort().T, strict=False):
            donor, gain = donors[ranked], np.take_along_axis(gains, ranked[:, None], axis=1)
            level_db = sweeps_db[donor] - peaks_db[donor] + peaks_db[rows] + np.log(gain) / NEPERS_PER_DB
            total_db = total_db + share * np.where(heard[donor], np.maximum(level_db, lowest_db), 0)
            total = total + np.float32(share) * heard[donor]
        np.copyto(maps_db[rows], total_db / total, where=~heard[rows])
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
