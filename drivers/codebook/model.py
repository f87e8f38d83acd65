"""The codebook in memory."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterable
from os import PathLike
from typing import TYPE_CHECKING, Any, TypeVar

from drivers.codebook.beam import Beam, Layout
from drivers.errors import InputError
from drivers.limits import MAX_BEAMS

if TYPE_CHECKING:
    from drivers.codebook.radiation import Patterns, Weights

Derived = TypeVar("Derived")


class Codebook:
    """A radio's beams. Radios and users name a beam by its id; policies by its position in `probe_ids`.

    `ids` holds the beams that may carry traffic, in the order given, which for every layout but
    `unordered` is angle order. A `grid` lists them row by row: `shape` is (elevations, azimuths).
    `probe_ids` adds the probe-only beams after them. `radiation`, where known, covers all of `probe_ids`.
    """

    def __init__(
        self,
        beams: Iterable[Beam],
        layout: Layout,
        shape: tuple[int, int] | None = None,
        radiation: Weights | Patterns | None = None,
    ) -> None:
        self.beams = tuple(beams)
        self.layout = layout
        self.ids = tuple(beam.id for beam in self.beams if beam.role == "serve")
        self.probe_ids = self.ids + tuple(beam.id for beam in self.beams if beam.role == "probe")
        self.omni_id = next((beam.id for beam in self.beams if beam.role == "omni"), None)
        self.shape = shape or (1, len(self.ids))
        self.radiation = radiation
        self._derived: dict[object, Any] = {}
        self._by_id = {beam.id: beam for beam in self.beams}
        self._positions = {beam_id: position for position, beam_id in enumerate(self.probe_ids)}
        if not self.ids:
            raise InputError("a codebook needs at least one beam that may carry traffic")
        if len(self._by_id) < len(self.beams):
            raise InputError("a codebook's beam ids must all differ")

    @classmethod
    def dft(cls, n: int) -> Codebook:
        """The paper's cyclic codebook: beam i points at the spatial angle (2(i + 1) - n) / n."""
        return cls((Beam(i, math.degrees(math.asin((2 * (i + 1) - n) / n))) for i in _beam_range(n)), "dft")

    @classmethod
    def ordered(cls, n: int) -> Codebook:
        """Beams in angle order, not cyclic, of unknown width."""
        return cls(map(Beam, _beam_range(n)), "ordered")

    @classmethod
    def unordered(cls, n: int) -> Codebook:
        """Beams whose index says nothing about where they point."""
        return cls(map(Beam, _beam_range(n)), "unordered")

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Codebook:
        """Read a codebook: a beam table, a phase table or measured patterns."""
        from drivers.codebook.load import finish, read_draft

        return cls(*finish(path, read_draft(path)))

    def __len__(self) -> int:
        return len(self.ids)

    def __repr__(self) -> str:
        return f"<Codebook of {len(self)} beams, {self.layout}>"

    def beam(self, beam_id: int) -> Beam:
        """Return the entry with this id."""
        if beam_id not in self._by_id:
            raise InputError(f"no beam {beam_id}: the ids run from {min(self._by_id)} to {max(self._by_id)}")
        return self._by_id[beam_id]

    def position(self, beam_id: int) -> int:
        """Return where a beam stands in `probe_ids`."""
        return self._positions[beam_id]

    def derived(self, compute: Callable[[Codebook], Derived]) -> Derived:
        """Return `compute(self)`, which runs once and is then kept for as long as this codebook."""
        if compute not in self._derived:
            self._derived[compute] = compute(self)
        kept: Derived = self._derived[compute]
        return kept


def _beam_range(n: int) -> range:
    if not 1 <= operator.index(n) <= MAX_BEAMS:
        raise InputError(f"a codebook has 1 to {MAX_BEAMS} beams, not {n}")
    return range(n)
