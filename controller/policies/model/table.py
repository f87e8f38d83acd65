"""A link's serving cells as one table, and how far a reading of one cell speaks for the others.

A grid has a row for each elevation. Where both ends steer, rows are transmit beams and columns receive beams,
and an omni beam is one more row or column, which cannot serve. The edges meet, as an array's sidelobes do.
"""

import math
from collections.abc import Sequence
from functools import cache, cached_property, lru_cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from drivers.codebook import Codebook

Floats: TypeAlias = Any
"""An array in single precision, which halves the time of most steps."""

# How the weight of a reading falls off along one side. A kernel is one of these for each side, multiplied.
_FACTORS = "flat", "same", "near", "wide", "before", "after", "sidelobe", "omni", "fall_db", "reach"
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
_MOST_SMOOTHED = 512  # beams of a side; a product with so many is still quick


class Side(NamedTuple):
    """The rows or the columns. `shape` has two numbers for a planar array at one end of a pair."""

    shape: tuple[int, ...]
    layout: str = "ordered"
    omni: bool = False

    @property
    def beams(self) -> int:
        return math.prod(self.shape)

    def factors(self) -> Floats:
        """Return each of `_FACTORS` from the first beam to every beam, in the side's shape."""
        apart, offset = np.ones(1), np.zeros(1)
        for size in self.shape:
            steps = (np.arange(size) + size // 2) % size - size // 2
            along = _UNRELATED * (steps != 0) if self.layout == "unordered" else chords(steps, size)
            apart = np.outer(apart, 1 + along).ravel()  # along two axes, sidelobes fall by the product
            offset = np.add.outer(offset * size, steps).ravel()
        distance = apart - 1
        steep = np.maximum(distance, 1) ** -4
        # A uniform array's sidelobes fall as 1 / distance, and are highest for a path midway between beams.
        fall_db = 20 * np.log10(np.maximum(2 * distance - 1, 1))
        factors = [
            *(distance >= 0, offset == 0, (1 + distance**2) ** -2, (1 + (distance / 2.5) ** 2) ** -2),
            *(steep * (offset > 0), steep * (offset < 0), 1 / (1 + 4 * distance**2), distance < 0),
            *(fall_db, 1 / (1 + distance)),
        ]
        return np.array(factors, np.float32).reshape(-1, *self.shape)

    def edge(self) -> Floats:
        """Return -1 and 1 at the ends of an axis that may not wrap, falling towards 0 in its middle."""
        places = zip(np.indices(self.shape).reshape(len(self.shape), -1), self.shape, strict=True)
        edge = sum(((2 * index + 1 - size) / size) ** 5 for index, size in places)
        return np.array(edge * (self.layout not in ("dft", "unordered")), np.float32)


class Table:
    """An *entry* is a (row, column) of the table, omni ones included. Its cells are in a sweep's order."""

    def __init__(self, rows: Side, columns: Side) -> None:
        self.sides = rows, columns
        self.shape = rows.beams, columns.beams
        self.size = rows.beams * columns.beams
        self.has_omni = rows.omni or columns.omni
        self.unordered = "unordered" in (rows.layout, columns.layout)
        kernels = _OMNI if self.has_omni else _TABLE
        self.smooth, self.sidelobe = len(kernels["smooth"]), len(kernels["sidelobe"])
        # In the order of the model's sums: weights, levels, inverse powers, powers, and silences.
        summed = 2 * kernels["smooth"] + 2 * kernels["sidelobe"] + kernels["sidelobe"][:1]
        kinds = [*summed, ("fall_db", "fall_db"), ("reach", "reach")]
        self._picks = [[_FACTORS.index(kind[side]) for kind in kinds] for side in (0, 1)]
        # Twice around the circle, so that the factors from any beam are a slice.
        self._factors = [
            np.tile(side.factors()[picks], [2] * len(side.shape))
            for side, picks in zip(self.sides, self._picks, strict=True)
        ]
        self._at = lru_cache(maxsize=1024)(self._slice)
        self.about = lru_cache(maxsize=16)(self._about)
        self.edges = np.reshape(np.broadcast_arrays(rows.edge()[:, None], columns.edge()), (2, -1))

    def spread(self, entries: Sequence[tuple[int, int]], values: Floats) -> Floats:
        """Return, for each kernel and cell, the weighted sum of these values (entries x kernels)."""
        by_row, by_column = (np.array([self._at(side, at[side])[:-2] for at in entries]) for side in (0, 1))
        by_row *= values[:, :, None]
        if len(entries) == 1:
            return np.einsum("kr,kc->krc", by_row[0], by_column[0]).reshape(-1, self.size)
        return (by_row.transpose(1, 2, 0) @ by_column.transpose(1, 0, 2)).reshape(-1, self.size)

    def _about(self, entry: tuple[int, int]) -> tuple[Floats, Floats]:
        """Return by how many dB an entry's sidelobes fall at each cell, and its *reach*: the share of each
        cell's chance that a probe of it settles."""
        by_row, by_column = self._at(0, entry[0])[-2:, :, None], self._at(1, entry[1])[-2:]
        return (by_row[0] + by_column[0]).ravel(), (by_row[1] * by_column[1]).ravel()

    def within_reach(self, chances: Floats) -> Floats:
        """Return each cell's own chance, and a share of those near it."""
        (by_row, by_column), near = self._nearness, chances.reshape(self.shape)
        near = near if by_column is None else near.dot(by_column)
        return ((near if by_row is None else by_row.dot(near)).ravel() + chances) / 2

    @cached_property
    def _nearness(self) -> list[Floats | None]:
        return [
            np.array([self._at(side, at)[-1] for at in range(beams)]) if 1 < beams <= _MOST_SMOOTHED else None
            for side, beams in enumerate(self.shape)
        ]

    def _slice(self, side: int, entry: int) -> Floats:
        """Return the factors from this entry to every beam of a side. The omni entry follows the beams."""
        shape, beams, picks = self.sides[side].shape, self.shape[side], self._picks[side]
        if entry == beams:
            return np.array([[_FACTORS[pick] in ("omni", "reach")] * beams for pick in picks], np.float32)
        places = zip(shape, np.unravel_index(entry, shape), strict=True)
        window = [slice(size - at, 2 * size - at) for size, at in places]
        return self._factors[side][:, *window].reshape(-1, beams)


def chords(steps: Floats, size: int) -> Floats:
    """Return how far apart beams are for their sidelobes: as on a circle of so many, in a straight line."""
    return size / np.pi * np.abs(np.sin(np.pi * steps / size))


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
