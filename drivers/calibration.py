"""An array's calibration: what to add to each element's phase, and its file. See docs/calibration.md."""

from __future__ import annotations

import math
from typing import Annotated, Literal, Protocol

import numpy as np
from msgspec import Meta, Struct

from drivers.codebook.radiation import Floats, Geometry
from drivers.files.config import YamlFile
from drivers.files.text import FilePath
from drivers.files.writing import write_file
from drivers.limits import MAX_ARRAY_ELEMENTS

Count = Annotated[int, Meta(ge=1, le=MAX_ARRAY_ELEMENTS)]


class PhaseShifters(Protocol):
    """An array that can be set to any phases, with the meter that reads it.

    A radio that has one offers `phase_shifters(end)`, where `end` is `tx`, or `rx` for the second of a pair.
    """

    @property
    def geometry(self) -> Geometry: ...

    @property
    def phase_bits(self) -> int:
        """0 for shifters that take any phase."""

    def measure_phases(self, phases_rad: Floats) -> float:
        """Set these phases as they are, with no calibration. Return the RSS in dB, or nan if unheard."""


class Element(Struct, frozen=True):
    offset_deg: Annotated[float, Meta(ge=-360, le=360)]
    gain_db: float = 0.0
    """Against the median element. It is for the user to read: phase shifters cannot correct it."""
    dead: bool = False


class Calibration(Struct, frozen=True, kw_only=True):
    """An element is sent `sign` times the phase that it should have, plus its offset."""

    version: Literal[1] = 1
    columns: Count
    rows: Count = 1
    sign: Literal[1, -1] = 1
    elements: tuple[Element, ...]

    def correct(self, phases_rad: Floats) -> Floats:
        """Return what to send for these phases (... x elements). Round to the shifters' steps afterwards."""
        return self.sign * phases_rad + np.radians([element.offset_deg for element in self.elements])


def load_calibration(path: FilePath, geometry: Geometry) -> Calibration:
    """Read the calibration of an array of this size."""
    file = YamlFile(path)
    calibration = file.convert(Calibration)
    size = calibration.columns, calibration.rows
    if len(calibration.elements) != math.prod(size):
        message = f"{len(calibration.elements)} elements are listed for an array of {_size_text(*size)}"
        raise file.error(("elements",), f"{message}; run `beamctl calibrate` again")
    if size != (geometry.columns, geometry.rows):
        raise file.error(
            ("columns",),
            f"this calibration is for {_size_text(*size)} elements, but the array has "
            f"{_size_text(geometry.columns, geometry.rows)}; run `beamctl calibrate` on this array",
        )
    return calibration


def save_calibration(path: FilePath, calibration: Calibration, remark: str) -> None:
    """Write the file whole or not at all. `remark` says how it was measured, in a comment."""
    lines = [
        "# beamctl calibration. An element is sent `sign` times its phase, plus its offset.",
        *(f"# {line}" for line in remark.splitlines()),
        *(f"{key}: {getattr(calibration, key)}" for key in ("version", "columns", "rows", "sign")),
        "elements:",
    ]
    for index, element in enumerate(calibration.elements):
        values = f"offset_deg: {element.offset_deg:z.2f}, gain_db: {element.gain_db:z.2f}"
        lines.append(f"  - {{{values}{', dead: true' * element.dead}}}  # {index}")
    write_file(path, "\n".join(lines) + "\n")


def _size_text(columns: int, rows: int) -> str:
    return str(columns) if rows == 1 else f"{columns}x{rows}"
