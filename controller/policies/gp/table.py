"""The beams of any link as one table, and what its geometry says before anything is measured.

A line of beams is a table of one row. A grid has a row for each elevation. Where both ends steer, rows are
transmit beams and columns receive beams, and an omni beam is one more row or column, the last. Cells are
numbered row by row.
"""

from __future__ import annotations

import math
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from controller.policies.gp.fitted import Fitted, shipped
from drivers.codebook import Codebook

Floats = NDArray[np.float32]

UNRELATED_DB = 99.0  # a fall so deep that a reading says nothing of the other cell
_LEVEL_DB2 = 20.0**2  # the map's mean level lies within about half a radio's range of the first reading
_OMNI_OFFSET_DB2 = 10.0**2  # and an omni beam's within about an array's gain of that
_OMNI_OWN_SHARE = 0.25  # an omni beam averages over directions, so it varies half as much as a narrow one
_FITTED_BEAMS = 64  # the kernels' lengths suit lines this long; far longer lines also get them stretched
_OMNI_REACH = 0.5  # of a cell's chance, what a probe of its row's omni cell settles
_MOST_CACHED = 300  # cells or entries; their cached rows then take under 6 MB


class Side(NamedTuple):
    """The rows or the columns. `shape` has two numbers for a planar array at one end of a pair."""

    shape: tuple[int, ...]
    layout: str = "ordered"
    omni: bool = False

    @property
    def beams(self) -> int:
        return math.prod(self.shape)


def sides_of(codebook: Codebook, rx_codebook: Codebook | None) -> tuple[Side, Side]:
    if rx_codebook is not None:
        return _end(codebook), _end(rx_codebook)
    shape = _end(codebook).shape
    return Side(shape[:-1] or (1,)), Side(shape[-1:], codebook.layout)


def _end(codebook: Codebook) -> Side:
    shape = codebook.shape if min(codebook.shape) > 1 else (len(codebook),)
    return Side(shape, codebook.layout, codebook.omni_id is not None)


def family_of(rows: Side, columns: Side) -> str:
    """Return which of the fitted models serves such a table."""
    if rows.beams + rows.omni == 1 and not columns.omni:
        return "dft" if columns.layout == "dft" else "line"
    if rows.omni or columns.omni:
        return "omni"
    return "pairs" if "dft" in (rows.layout, columns.layout) else "grid"


class Table:
    """Gives each cell's covariance with all cells under each kernel, and how far sidelobes fall from it.

    A kernel is a product of one factor for each side, `shared` + (1 - `shared`) x Matern(distance). That
    makes a row term, a column term and a local term, because sidelobes run along rows and columns.
    """

    def __init__(self, rows: Side, columns: Side, fitted: Fitted) -> None:
        self.rows, self.columns, self.fitted = rows, columns, fitted
        self.shape = (rows.beams + rows.omni, columns.beams + columns.omni)
        self.family = family_of(rows, columns)
        self.unordered = "unordered" in (rows.layout, columns.layout)
        self.cells = self.shape[0] * self.shape[1]
        self.beams = rows.beams * columns.beams
        self._row, self._column = np.indices(self.shape).reshape(2, -1)
        self._omni_kind = (self._row == rows.beams) + 2 * (self._column == columns.beams)
        self.serves = self._omni_kind == 0
        self.barred = np.where(self.serves, 0, -np.inf).astype(np.float32)
        """Added to a score, it leaves only the cells that may carry traffic."""
        height, width = self.shape
        self.lines = np.array([self._row, height + self._column])
        """Each cell's row and column, where the columns are numbered on from the rows."""
        self.omni_cells = np.r_[width - 1 : self.cells : width, self.cells - width : self.cells]
        gains_db = [
            10 * math.log10(side.beams) if side.omni else 2 * UNRELATED_DB for side in (columns, rows)
        ]
        self.omni_gains_db = np.repeat(gains_db, self.shape)
        """How far the summed power of each line lies above its omni cell, if it has one."""

        kernels = fitted.kernels
        if self.shape[0] == 1 and columns.layout != "dft" and self.cells > 2 * _FITTED_BEAMS:
            kernels = np.vstack([kernels, kernels * [1, self.cells / _FITTED_BEAMS, 1, 1, 1, 1]])
        row_length, column_length, smooth, shared, size_db, rough_db = kernels.T
        self.kernels = len(kernels)
        length = column_length if self.shape[0] == 1 else np.sqrt(row_length * column_length)
        self.log_traits = np.log([size_db, length, rough_db]).T.astype(np.float32)
        self._size_db2 = (size_db[:, None] ** 2).astype(np.float32)
        self._rough_db2 = (rough_db**2).astype(np.float32)
        self._by_row = _SideFactors(rows, row_length, smooth, shared)
        self._by_column = _SideFactors(columns, column_length, smooth, shared)
        self._level_db2 = [
            (_LEVEL_DB2 + _OMNI_OFFSET_DB2 * (self._omni_kind == kind) * (kind > 0)).astype(np.float32)
            for kind in range(4)
        ]
        own = (self._by_row.own[:, :, None] * self._by_column.own[:, None]).reshape(self.kernels, -1)
        self.variances_db2 = self._size_db2 * own + self._rough_db2[:, None] + _LEVEL_DB2
        self.variances_db2 += _OMNI_OFFSET_DB2 * ~self.serves
        self.edge = (self._by_row.edge[:, None] + self._by_column.edge).ravel()
        self._cache: dict[int, tuple[Floats, Floats]] = {}

    def within_reach(self, chances: Floats) -> Floats:
        """Return how much of these chances a probe of each cell would settle, by seeing their sidelobes."""
        by_column = self._by_column.within_reach(chances.reshape(self.shape))
        return self._by_row.within_reach(by_column.T).T.ravel()

    def about(self, cell: int) -> tuple[Floats, Floats]:
        """Return the covariances (kernels x cells, and a spare column), and the falls in dB (4 x cells).

        A fall is how much weaker this cell reads than another on which a lone path peaks. The rows hold it
        for every cell; for those of its row and of its column alone (on a line, to its right and its left);
        and as if the table's edges met, as those of an array that steers to endfire do.
        """
        if known := self._cache.get(cell):
            return known
        row, column = divmod(cell, self.shape[1])
        (by_row, row_falls), (by_column, column_falls) = self._by_row.at(row), self._by_column.at(column)
        covariances = np.zeros((self.kernels, self.cells + 1), np.float32)
        product = ((by_row * self._size_db2)[:, :, None] * by_column[:, None]).reshape(self.kernels, -1)
        np.add(product, self._level_db2[self._omni_kind[cell]], out=covariances[:, :-1])
        covariances[:, cell] += self._rough_db2
        falls_db = np.full((4, *self.shape), UNRELATED_DB, np.float32)
        np.add(row_falls[:, :, None], column_falls[:, None], out=falls_db[::3])
        if self.shape[0] > 1:
            falls_db[1, row], falls_db[2, :, column] = column_falls[0], row_falls[0]
        else:
            ahead = self._column - column
            if self.columns.layout == "dft":
                ahead = (ahead + self.cells // 2) % self.cells - self.cells // 2
            np.copyto(falls_db[1:3, 0], falls_db[0], where=[ahead >= 0, ahead <= 0])
        known = covariances, falls_db.reshape(4, -1)
        if self.cells <= _MOST_CACHED:
            self._cache[cell] = known
        return known


@lru_cache(maxsize=8)
def table_of(rows: Side, columns: Side) -> Table:
    """Return the table with the shipped fit. Links of one shape share it."""
    return Table(rows, columns, shipped(family_of(rows, columns)))


class _SideFactors:
    """One side's factor of each kernel, and its share of the fall."""

    def __init__(self, side: Side, length: Floats, smooth: Floats, shared: Floats) -> None:
        self._side = side
        self._shared = shared[:, None].astype(np.float32)
        self._axes = [_along_axis(size, side.layout, length, smooth, shared) for size in side.shape]
        self._cache: dict[int, tuple[Floats, Floats]] = {}
        self.own = np.ones((len(length), side.beams + side.omni), np.float32)
        self.own[:, side.beams :] = self._shared + (1 - self._shared) * _OMNI_OWN_SHARE
        self.edge = np.zeros(side.beams + side.omni, np.float32)
        """1 at the ends of an axis that does not wrap, and towards 0 in its middle."""
        if side.layout not in ("dft", "unordered"):
            for index, size in zip(np.indices(side.shape), side.shape, strict=True):
                self.edge[: side.beams] += (2 * index.ravel() + 1 - size) ** 4 / size**4
        self._reach = None
        if side.beams <= _MOST_CACHED:
            self._reach = np.full((side.beams + side.omni,) * 2, _OMNI_REACH, np.float32)
            self._reach[: side.beams, : side.beams] = reduce(np.kron, [axis[2][0] for axis in self._axes])

    def within_reach(self, chances: Floats) -> Floats:
        if self._reach is not None:
            return chances @ self._reach
        beams = self._side.beams
        return np.hstack([chances[:, :beams], *[_OMNI_REACH * chances.sum(1)[:, None]] * self._side.omni])

    def at(self, entry: int) -> tuple[Floats, Floats]:
        if known := self._cache.get(entry):
            return known
        side = self._side
        factors, falls_db = self.own.copy(), np.zeros((2, side.beams + side.omni), np.float32)
        if entry == side.beams:
            # A beam gathers at most its array's gain over an omni beam.
            factors[:, :entry], falls_db[:, :entry] = self._shared, 10 * math.log10(side.beams)
        else:
            places = np.unravel_index(entry, side.shape)
            factor, fall_db = (part[:, places[0]] for part in self._axes[0][:2])
            if len(places) == 2:
                other, other_db = (part[:, places[1], None] for part in self._axes[1][:2])
                factor, fall_db = factor[:, :, None] * other, fall_db[:, :, None] + other_db
            factors[:, : side.beams] = factor.reshape(len(factor), -1)
            falls_db[:, : side.beams] = fall_db.reshape(2, -1)
            factors[:, side.beams :], falls_db[:, side.beams :] = self._shared, UNRELATED_DB
        if side.beams <= _MOST_CACHED:
            self._cache[entry] = factors, falls_db
        return factors, falls_db


def _along_axis(size: int, layout: str, length: Floats, smooth: Floats, shared: Floats) -> list[Floats]:
    """Return the kernels' factors, both falls and the reach between any two beams, as views of one row."""
    steps = np.abs(np.arange(1 - size, size))
    # Around a circle the distance is the chord; with the arc, the kernel would not be positive definite.
    chords = size / np.pi * np.sin(np.pi * steps / size)
    distances = np.array([chords if layout == "dft" else steps, chords])
    if layout == "unordered":
        distances = 1e5 * np.sign(distances)
    scaled = 2 * distances[0] / length[:, None]
    matern = (1 + scaled + smooth[:, None] * scaled**2 / 3) * np.exp(-scaled)  # 3/2, or 5/2 if smooth
    factors = shared[:, None] + (1 - shared[:, None]) * matern
    # A uniform array's sidelobes fall as 1 / distance, and are highest for a path midway between two beams.
    falls_db = 20 * np.log10(np.maximum(2 * distances - 1, 1))
    rows = factors, falls_db, 1 / (1 + distances[:1])
    return [sliding_window_view(row.astype(np.float32), size, 1)[:, ::-1] for row in rows]
