"""A link's serving cells as one table, and how far a reading of one cell speaks for the others.

A line of beams is a table of one row. A grid has a row for each elevation. Where both ends steer, rows are
transmit beams and columns receive beams, and an omni beam is one more row or column, which cannot serve.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache, cached_property, lru_cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from drivers.codebook import Codebook

Floats: TypeAlias = Any
"""An array in single precision, which halves the time of most steps."""

# How the weight of a reading falls off along one side. A kernel is one of these for each side, multiplied.
_FACTORS = (
    *("flat", "same", "near", "wide", "before", "after", "far_before", "far_after"),
    *("sidelobe", "sidelobe_before", "sidelobe_after", "omni", "fall_db", "wrapped_fall_db", "reach"),
)
_LINE = {
    "smooth": [("flat", name) for name in ("before", "after", "far_before", "far_after", "wide")],
    "sidelobe": [("flat", name) for name in ("sidelobe", "sidelobe_before", "sidelobe_after")],
}
_TABLE = {
    "smooth": [
        *(("near", "near"), ("wide", "wide"), ("near", "flat"), ("flat", "near")),
        *(("same", "before"), ("same", "after"), ("before", "same"), ("after", "same")),
    ],
    "sidelobe": [("sidelobe", "sidelobe"), ("same", "sidelobe"), ("sidelobe", "same")],
}
_OMNI = {
    "smooth": [*_TABLE["smooth"], ("near", "omni"), ("omni", "near")],
    "sidelobe": [*_TABLE["sidelobe"], ("sidelobe", "omni"), ("omni", "sidelobe")],
}
_UNRELATED = 1e3  # the distance between beams in no order
_MOST_CACHED = 512  # beams of a side; their factors then take under 30 MB


class Side(NamedTuple):
    """The rows or the columns. `shape` has two numbers for a planar array at one end of a pair."""

    shape: tuple[int, ...]
    layout: str = "ordered"
    omni: bool = False

    @property
    def beams(self) -> int:
        return math.prod(self.shape)

    def factors(self, entry: int) -> Floats:
        """Return each of `_FACTORS` from this entry to every beam. The omni entry comes after the beams."""
        if entry == self.beams:
            return np.array([[name in ("omni", "reach")] * self.beams for name in _FACTORS], np.float32)
        apart, wrapped, offset = np.ones(1), np.ones(1), np.zeros(1)
        for size, place in zip(self.shape, np.unravel_index(entry, self.shape), strict=True):
            steps = np.arange(size) - place
            chords = size / np.pi * np.abs(np.sin(np.pi * steps / size))
            steps = (steps + size // 2) % size - size // 2 if self.layout == "dft" else steps
            along = {"dft": chords, "unordered": _UNRELATED * (steps != 0)}.get(self.layout, np.abs(steps))
            # Along two axes, sidelobes fall by the product.
            apart, wrapped = np.outer(apart, 1 + along).ravel(), np.outer(wrapped, 1 + chords).ravel()
            offset = np.add.outer(offset * size, steps).ravel()
        distance, before, after = apart - 1, offset > 0, offset < 0
        steep, gentle = np.maximum(distance, 1) ** -4, (1 + distance / 4) ** -3
        sidelobe = 1 / (1 + 4 * distance**2)
        # A uniform array's sidelobes fall as 1 / distance, and are highest for a path midway between beams.
        falls_db = 20 * np.log10(np.maximum([2 * distance - 1, 2 * wrapped - 3], 1))
        return np.array(
            [
                *(distance >= 0, offset == 0, (1 + distance**2) ** -2, (1 + (distance / 2.5) ** 2) ** -2),
                *(steep * before, steep * after, gentle * before, gentle * after),
                *(sidelobe, sidelobe * before, sidelobe * after, distance < 0, *falls_db, 1 / (1 + distance)),
            ],
            np.float32,
        )

    def edge(self) -> Floats:
        """Return 1 at the ends of an axis that does not wrap, falling towards 0 in its middle."""
        places = zip(np.indices(self.shape).reshape(len(self.shape), -1), self.shape, strict=True)
        edge = sum(((2 * index + 1 - size) / size) ** 4 for index, size in places)
        return np.array(edge * (self.layout not in ("dft", "unordered")), np.float32)


class Table:
    """An *entry* is a (row, column) of the table, omni ones included. Its cells are in a sweep's order."""

    def __init__(self, rows: Side, columns: Side) -> None:
        self.sides = rows, columns
        self.shape = rows.beams, columns.beams
        self.size = rows.beams * columns.beams
        self.has_omni = rows.omni or columns.omni
        self.is_line = rows.beams == 1 and not self.has_omni
        self.unordered = "unordered" in (rows.layout, columns.layout)
        is_dft = "dft" in (rows.layout, columns.layout)
        self.family = "omni" if self.has_omni else [["grid", "pairs"], ["line", "dft"]][self.is_line][is_dft]
        """Which of the networks serves such a table."""
        kernels = _OMNI if self.has_omni else _LINE if self.is_line else _TABLE
        self.smooth, self.sidelobe = len(kernels["smooth"]), len(kernels["sidelobe"])
        # In the order of the model's sums: weights, levels, inverse powers, powers, and silences.
        summed = 2 * kernels["smooth"] + 2 * kernels["sidelobe"] + kernels["sidelobe"][:1]
        others = [(name, name) for name in _FACTORS[-3:]]
        self._picks = [[_FACTORS.index(pair[side]) for pair in summed + others] for side in (0, 1)]
        self._cache: list[dict[int, Floats]] = [{}, {}]
        self.edge = np.add.outer(rows.edge(), columns.edge()).ravel()

    def spread(self, entries: Sequence[tuple[int, int]], values: Floats) -> Floats:
        """Return, for each kernel and cell, the weighted sum of these values (entries x kernels)."""
        if len(entries) == 1:
            by_row, by_column = self._at(0, entries[0][0]), self._at(1, entries[0][1])
            if self.is_line:
                return by_column[:-3] * values.T
            return ((by_row[:-3] * values.T)[:, :, None] * by_column[:-3, None]).reshape(-1, self.size)
        by_row, by_column = (np.array([self._at(side, at[side])[:-3] for at in entries]) for side in (0, 1))
        by_row *= values[:, :, None]
        return (by_row.transpose(1, 2, 0) @ by_column.transpose(1, 0, 2)).reshape(-1, self.size)

    def about(self, entry: tuple[int, int]) -> Floats:
        """Return three rows: the fall of the sidelobes in dB, the same if the edges met, and the reach.

        The reach is the share of each cell's chance that a probe of this entry settles.
        """
        by_column = self._at(1, entry[1])[-3:]
        if self.is_line:
            return by_column
        by_row = self._at(0, entry[0])[-3:]
        about = by_row[:, :, None] + by_column[:, None]
        about[2] = by_row[2, :, None] * by_column[2]
        return about.reshape(3, -1)

    def beside(self, place: int) -> list[int]:
        """Return the cells next to this one. The edges meet, as they do for an array's endfire beams."""
        (row, column), (rows, columns) = divmod(place, self.shape[1]), self.shape
        steps = (-1, 0), (1, 0), (0, -1), (0, 1)
        return [
            *{(row + down) % rows * columns + (column + across) % columns for down, across in steps} - {place}
        ]

    def within_reach(self, chances: Floats) -> Floats:
        """Return each cell's own chance, and a share of those near it."""
        by_row, by_column = self._nearness
        near = (
            chances.reshape(self.shape) if by_column is None else chances.reshape(self.shape).dot(by_column)
        )
        return ((near if by_row is None else by_row.dot(near)).ravel() + chances) / 2

    @cached_property
    def _nearness(self) -> list[Floats | None]:
        return [
            np.array([self._at(side, at)[-1] for at in range(beams)]) if 1 < beams <= _MOST_CACHED else None
            for side, beams in enumerate(self.shape)
        ]

    def _at(self, side: int, entry: int) -> Floats:
        if (factors := self._cache[side].get(entry)) is None:
            factors = self.sides[side].factors(entry)[self._picks[side]]
            if self.shape[side] <= _MOST_CACHED:
                self._cache[side][entry] = factors
        return factors


@cache
def equal_shares(count: int) -> Floats:
    """A product with these is a mean, and much quicker than numpy's own on small arrays."""
    return np.full(count, 1 / count, np.float32)


def table_of(codebook: Codebook, rx_codebook: Codebook | None) -> Table:
    if rx_codebook is not None:
        return _shared(_end(codebook), _end(rx_codebook))
    shape = _end(codebook).shape
    return _shared(Side(shape[:-1] or (1,)), Side(shape[-1:], codebook.layout))


def _end(codebook: Codebook) -> Side:
    shape = codebook.shape if min(codebook.shape) > 1 else (len(codebook),)
    return Side(shape, codebook.layout, codebook.omni_id is not None)


_shared = lru_cache(maxsize=32)(Table)  # links of one shape share a table
