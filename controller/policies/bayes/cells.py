"""Cuts the directions into cells, and finds each beam's gain in each."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.codebook import Codebook
from drivers.codebook.design import Design
from drivers.codebook.radiation import Directions, Geometry, Patterns, Weights

Singles = NDArray[np.floating[Any]]
"""Kept in single precision, which halves the time of most steps."""

SPREADS_DB = np.array([0.0, 1.5, 3.0, 6.0], np.float32)
"""How much a gain varies within a cell is rounded to one of these."""
_SPREAD_EDGES_DB = (0.9, 2.2, 4.3)
_DEEPEST_DB = -60.0
_WITHIN_A_CELL = (-0.3, 0.03, 0.36)  # off centre, where a DFT beam's null is exact
_MEASURED_DIRECTIONS = 200
_ROWS_AT_ONCE = 64


def blocks(rows: int) -> Iterator[slice]:
    """Split a table up. Whole tables of intermediate results would take a gigabyte on a large array."""
    return (slice(start, start + _ROWS_AT_ONCE) for start in range(0, rows, _ROWS_AT_ONCE))


def cell_gains(codebook: Codebook) -> tuple[Singles, NDArray[np.uint8]]:
    """Return the mean gains in dB (cells x beams), and their spreads in `SPREADS_DB` (beams x cells)."""
    radiation = codebook.radiation or Design.dft(Geometry(len(codebook))).weights()
    radiation = radiation.of(codebook.probe_ids)
    return _computed(radiation) if isinstance(radiation, Weights) else _measured(radiation)


def _measured(patterns: Patterns) -> tuple[Singles, NDArray[np.uint8]]:
    wanted = max(_MEASURED_DIRECTIONS, 3 * len(patterns.ids))
    stride = 1 if patterns.planar else max(1, len(patterns.azimuth_deg) // wanted)
    gain_db = np.array(patterns.gain_db[:, ::stride].T, np.float32, order="C")
    return gain_db, np.zeros(gain_db.shape[::-1], np.uint8)


def _cells_a_beam(geometry: Geometry) -> int:
    """Return how finely to cut each axis. Large arrays get fewer cells, for the sake of time and memory."""
    if geometry.elements > 1024:
        return 2
    if min(geometry.rows, geometry.columns) > 1:
        return 3 if geometry.elements > 128 else 4
    # With an even number a beam, one cell holds a DFT beam's peak and one its tie with the next.
    return max(4, 64 // geometry.elements * 2)


def _computed(weights: Weights) -> tuple[Singles, NDArray[np.uint8]]:
    geometry, beams = weights.geometry, len(weights.ids)
    shifts = product(
        *(_WITHIN_A_CELL if count > 1 else (0.0,) for count in (geometry.columns, geometry.rows))
    )
    samples = [Directions(geometry, _cells_a_beam(geometry), (across, up)) for across, up in shifts]
    mean_db = np.empty((len(samples[0].u), beams), np.float32)
    spreads = np.zeros(mean_db.shape[::-1], np.uint8)
    for block in blocks(beams):
        values = weights.values[block].astype(np.complex64)
        gain_db = np.array([directions.gain_db(values, _DEEPEST_DB) for directions in samples])
        mean_db[:, block] = gain_db.mean(axis=0).T
        variance = gain_db.var(axis=0)
        for edge_db in _SPREAD_EDGES_DB:
            spreads[block] += variance > edge_db**2
    return mean_db, spreads
