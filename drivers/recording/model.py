"""What a recording is while it is being read, and what the user may say about how to read it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.files.text import FilePath, file_error
from drivers.limits import MAX_BEAMS, MAX_FILE_NUMBERS

if TYPE_CHECKING:
    from drivers.codebook import Codebook

Floats = NDArray[np.float64]


class Axis(NamedTuple):
    """Something that tells beams apart: their id or an angle, at the end `tx`, `rx` or an unnamed one."""

    quantity: Literal["beam", "azimuth", "elevation"]
    end: str = ""
    sure: bool = True
    """Whether its name means nothing else; `tx` or `pan` may."""

    def __str__(self) -> str:
        return f"{self.end} {self.quantity}".strip()

    def complements(self, other: Axis) -> bool:
        """Whether the two span a table of pairs, or of azimuths and elevations."""
        if {self.end, other.end} == {"tx", "rx"}:
            return True
        return {self.quantity, other.quantity} == {"azimuth", "elevation"}


BEAM, AZIMUTH, ELEVATION = Axis("beam"), Axis("azimuth"), Axis("elevation")
TX, RX = Axis("beam", "tx"), Axis("beam", "rx")
AXIS_WORDS = {"sweep": None, "beam": BEAM, "tx": TX, "rx": RX, "az": AZIMUTH, "el": ELEVATION}
Coordinates = dict[Axis, Floats]
"""Each reading's place on each axis; angles are in degrees."""


@dataclass(frozen=True)
class Reading:
    """The options of `replay:` that settle what a file leaves open. None leaves it to the file."""

    unit: str | None = None
    missing: float | None = None
    """The value that stands for no reading; `nan` says that none does."""
    column: str | None = None
    beam_column: str | None = None
    rx_column: str | None = None
    azimuth_column: str | None = None
    elevation_column: str | None = None
    array: str | None = None
    sheet: str | None = None
    skip: int | None = None
    transpose: bool | None = None
    axes: tuple[Axis | None, ...] | None = None
    """What each dimension of a matrix runs through; None is the sweeps."""

    @property
    def names_columns(self) -> bool:
        options = (self.beam_column, self.rx_column, self.azimuth_column, self.elevation_column)
        return self.column is not None or any(options)


@dataclass(frozen=True)
class End:
    """What a file says of the beams at one end of the link, in the order of its readings."""

    count: int
    ids: tuple[int, ...] | None = None
    azimuths_deg: tuple[float, ...] | None = None
    elevations_deg: tuple[float, ...] | None = None
    shape: tuple[int, int] | None = None
    """The elevations and azimuths of a grid whose angles are not known."""
    lost_probes_omitted: bool = False
    """Whether a beam that the file does not name may simply never have been heard."""
    codebook: Codebook | None = None
    """Only files that `beamctl sweep` saved have one."""

    @property
    def beam_ids(self) -> Sequence[int]:
        """The ids as the file names them, or counting from 0."""
        return self.ids or range(self.count)


@dataclass(frozen=True)
class Sweeps:
    """Sweeps x beams, or with two ends sweeps x tx x rx. `values` is in dB once it has left `load`."""

    path: Path
    values: Floats
    ends: tuple[End, ...]
    unit: str | None = None
    floor_db: float | None = None

    @classmethod
    def unnamed(cls, path: Path, values: Floats) -> Sweeps:
        check_size(path, *values.shape)
        return cls(path, values, tuple(map(End, values.shape[1:])))


def check_size(path: FilePath, sweeps: int, *beams: int) -> None:
    if max(beams) > MAX_BEAMS:
        raise file_error(
            path, None, f"{max(beams):,} beams is over the limit of {MAX_BEAMS:,}; a row must be a sweep"
        )
    if sweeps * math.prod(beams) > MAX_FILE_NUMBERS:
        size = f"{sweeps:,} sweeps of {size_text(beams)} beams"
        raise file_error(path, None, f"too large: {size} is over the limit of {MAX_FILE_NUMBERS:,} numbers")


def size_text(beams: Sequence[int]) -> str:
    return " x ".join(f"{count:,}" for count in beams)


def is_usual_count(beams: int) -> bool:
    """Whether codebooks often have this many beams, which settles some doubts about a table's shape."""
    return beams >= 8 and beams.bit_count() == 1
