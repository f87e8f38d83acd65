"""Everything that a link can probe, numbered as cells."""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.codebook import Codebook
from drivers.errors import InputError

Probe = Any
"""What a radio is asked to measure: a beam's id, or (transmit id, receive id) where both ends steer."""


class Axis(NamedTuple):
    """A direction in which neighbouring beams point at neighbouring angles."""

    size: int
    cyclic: bool
    pitch: int  # how much a cell's number grows with one step along this axis
    period: int  # after how many cells this end's beams come again

    def shifted(self, cell: int, steps: int, *, wrap: bool = False) -> int:
        """Return the cell so many steps away, or as far as the codebook goes."""
        size, cyclic, pitch, period = self
        start = cell % period // pitch % size
        end = (start + steps) % size if wrap or cyclic else min(max(start + steps, 0), size - 1)
        return cell + (end - start) * pitch

    def steps(self, start: int, end: int) -> int:
        """Return the signed number of steps from one cell to another, the short way round."""
        size, cyclic, pitch, period = self
        steps = end % period // pitch % size - start % period // pitch % size
        return (steps + size // 2) % size - size // 2 if cyclic else steps


class Cells:
    """With one end, a cell is a position in `codebook.probe_ids`. With two, it is a pair, row by row.

    A row is a transmit beam and a column a receive beam. Each end lists its serving beams, then its
    probe-only ones, and last its omni beam.
    """

    def __init__(self, codebook: Codebook, rx_codebook: Codebook | None = None) -> None:
        self.codebook, self.rx_codebook = codebook, rx_codebook
        self.codebooks = (codebook,) if rx_codebook is None else (codebook, rx_codebook)
        self.ids = tuple(
            book.probe_ids + (book.omni_id,) * (rx_codebook is not None and book.omni_id is not None)
            for book in self.codebooks
        )
        self.width = len(self.ids[-1])
        self.count = len(self.ids[0]) * (1 if rx_codebook is None else self.width)
        self.sweep_probes = len(codebook) * (1 if rx_codebook is None else len(rx_codebook))
        """How many cells may carry traffic."""
        self.shape = codebook.shape if rx_codebook is None else (len(codebook), len(rx_codebook))
        """Their rows and columns."""

    @cached_property
    def serving(self) -> NDArray[np.intp]:
        """The cells that may carry traffic, in the order of a sweep."""
        return self.at(np.arange(self.sweep_probes))  # type: ignore[no-any-return]

    @cached_property
    def axes(self) -> list[Axis]:
        """An ordered codebook has one, a grid two and an unordered one none. A pair has both ends' axes."""
        axes, ends = [], zip(self.codebooks, (self.count // len(self.ids[0]), 1), self.ids, strict=False)
        for book, pitch, ids in ends:
            (rows, columns), period = book.shape, pitch * len(ids)
            if book.layout != "unordered":
                axes.append(Axis(columns, book.layout == "dft", pitch, period))
                axes.append(Axis(rows, False, pitch * columns, period))
        return [axis for axis in axes if axis.size > 1]

    def row(self, cell: int) -> range:
        """Return the serving pairs that share this one's transmit beam."""
        return range(first := cell - cell % self.width, first + len(self.codebooks[-1]))

    def omni(self, cell: int) -> int:
        """Return the pair with this one's transmit beam and the receiver's omni beam."""
        return cell - cell % self.width + self.width - 1

    def at(self, place: Any) -> Any:
        """Return the cell that stands at this place in a sweep, or an array of them."""
        if self.rx_codebook is None:
            return place
        return place + place // len(self.rx_codebook) * (self.width - len(self.rx_codebook))

    def place(self, cell: int) -> int | None:
        """Return where a cell stands in a sweep, or None if it cannot carry traffic."""
        if self.rx_codebook is None:
            return cell if cell < self.sweep_probes else None
        row, column = divmod(cell, self.width)
        columns = len(self.rx_codebook)
        return row * columns + column if row < len(self.codebook) and column < columns else None

    def probe(self, cell: int) -> Probe:
        if self.rx_codebook is None:
            return self.ids[0][cell]
        return self.ids[0][cell // self.width], self.ids[1][cell % self.width]

    def beams(self, cell: int) -> tuple[int, int | None]:
        """Return a cell's beam, and its receive beam if both ends steer."""
        return (self.probe(cell), None) if self.rx_codebook is None else self.probe(cell)

    def cell(self, probe: Probe) -> int:
        try:
            if self.rx_codebook is None:
                return self._positions[0][probe]
            tx_beam, rx_beam = probe
            return self._positions[0][tx_beam] * self.width + self._positions[1][rx_beam]
        except (KeyError, TypeError, ValueError):
            kind = "beam" if self.rx_codebook is None else "pair of beams"
            raise InputError(f"{probe!r} is no {kind} that this link can probe") from None

    @cached_property
    def _positions(self) -> list[dict[int | None, int]]:
        return [{beam: position for position, beam in enumerate(ids)} for ids in self.ids]


def spread_stride(count: int) -> int:
    """Return a step near the golden section of `count` whose multiples, modulo `count`, visit every index."""
    stride = round(count * 0.382)
    while math.gcd(stride, count) != 1:
        stride += 1
    return stride
