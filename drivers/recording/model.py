"""What a recording is while it is being read, and what the user may say about how to read it."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from drivers.files.text import FilePath, file_error
from drivers.limits import MAX_BEAMS, MAX_FILE_NUMBERS

if TYPE_CHECKING:
    from drivers.codebook import Codebook

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Reading:
    """The options of `replay:` that settle what a file leaves open. None leaves it to the file."""

    unit: str | None = None
    missing: float | None = None
    """The value that stands for no reading; `nan` says that none does."""
    column: str | None = None
    beam_column: str | None = None
    array: str | None = None
    skip: int | None = None
    transpose: bool | None = None


@dataclass(frozen=True)
class Sweeps:
    """Sweeps by beams, with what their file says about them. `values` is in dB once it has left `load`."""

    path: Path
    values: Floats
    ids: tuple[int, ...] | None = None
    azimuths_deg: tuple[float, ...] | None = None
    unit: str | None = None
    lost_probes_omitted: bool = False
    """Whether a beam that the file does not name may simply never have been heard."""
    codebook: Codebook | None = None
    """Only files that `beamctl sweep` saved have a codebook, and a noise floor."""
    floor_db: float | None = None


def check_size(path: FilePath, sweeps: int, beams: int) -> None:
    if beams > MAX_BEAMS:
        raise file_error(
            path, None, f"{beams:,} beams is over the limit of {MAX_BEAMS:,}; a row must be a sweep"
        )
    if sweeps * beams > MAX_FILE_NUMBERS:
        size = f"{sweeps:,} sweeps of {beams:,} beams"
        raise file_error(path, None, f"too large: {size} is over the limit of {MAX_FILE_NUMBERS:,} numbers")


def is_usual_count(beams: int) -> bool:
    """Whether codebooks often have this many beams, which settles some doubts about a table's shape."""
    return beams >= 8 and beams.bit_count() == 1
