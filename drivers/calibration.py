"""An array's calibration: what to add to each element's phase, and its file. See docs/calibration.md."""

from __future__ import annotations

import math
from typing import Annotated, Any, Literal, Protocol

import numpy as np
from msgspec import Meta, Struct
from msgspec.structs import asdict

from drivers.codebook import Beam, Codebook
from drivers.codebook.radiation import Correction, Floats, Geometry, Weights, round_phases
from drivers.errors import InputError
from drivers.files.config import YamlFile
from drivers.files.text import FilePath
from drivers.files.writing import write_file
from drivers.limits import MAX_ARRAY_ELEMENTS

Count = Annotated[int, Meta(ge=1, le=MAX_ARRAY_ELEMENTS)]
Angle = Annotated[float, Meta(ge=-90, le=90)]

_COMMON_PHASES = 8  # in one step of the shifters; so the best is never over 1/16 of a step away


class PhaseShifters(Protocol):
    """An array that takes a phase for each element, with the meter that reads it.

    Phases are sent as they are given, with no calibration. docs/calibration.md lists the optional members.
    """

    @property
    def elements(self) -> int | tuple[int, int]:
        """How many there are in a line, or (columns, rows), numbered row by row."""

    @property
    def phase_bits(self) -> int:
        """0 for shifters that take any phase."""

    def measure_phases(self, phases_rad: Floats) -> float:
        """Return the RSS in dB with these phases, or nan if nothing was heard."""

    def select_phases(self, phases_rad: Floats) -> None:
        """Carry traffic with these phases."""


def phase_arrays(radio: Any) -> dict[str, PhaseShifters]:
    """Return those ends of a radio, `tx` and `rx`, that take phases. A radio with none is refused."""
    ends: dict[str, Any] = {"tx": radio, "rx": getattr(radio, "rx_array", None)}
    if getattr(radio, "stations", None):
        raise InputError("phases are set for one station at a time; give a device with a single meter")
    if not (arrays := {end: array for end, array in ends.items() if getattr(array, "elements", None)}):
        raise InputError(
            "this radio takes a beam's index, not each element's phase; "
            "describe the array in a rig file with `elements` (docs/calibration.md)"
        )
    return arrays


def geometry_of(array: PhaseShifters) -> Geometry:
    columns, rows = [*map(int, np.ravel(array.elements)), 1][:2]
    return Geometry(columns, rows, getattr(array, "spacing", None) or 0.5)


class Element(Struct, frozen=True):
    offset_deg: Annotated[float, Meta(ge=-360, le=360)]
    gain_db: Annotated[float, Meta(ge=-200, le=200)] = 0.0
    """Against the median element. Phase shifters cannot correct it."""
    dead: bool = False


class Calibration(Struct, frozen=True, kw_only=True):
    """An element is sent `sign` times the phase that it should have, plus its offset."""

    version: Literal[1] = 1
    columns: Count
    rows: Count = 1
    sign: Literal[1, -1] = 1
    sign_checked: bool = False
    source_azimuth_deg: Angle = 0.0
    source_elevation_deg: Angle = 0.0
    """Where the source was. The offsets for the other sign follow from it."""
    elements: tuple[Element, ...]

    @property
    def dead_elements(self) -> list[int]:
        return [index for index, element in enumerate(self.elements) if element.dead]

    @property
    def offsets_rad(self) -> Floats:
        return np.radians([element.offset_deg for element in self.elements])

    def correct(self, phases_rad: Floats, bits: int = 0) -> Floats:
        """Return what to send for these phases (... x elements), on the steps of shifters of `bits`.

        A phase common to all elements leaves a beam as it is, so each takes the one that rounds best.
        """
        exact_rad = self.sign * phases_rad + self.offsets_rad
        if not bits:
            return exact_rad
        gains = np.array([0.0 if element.dead else 10 ** (element.gain_db / 20) for element in self.elements])
        commons_rad = np.arange(_COMMON_PHASES) / _COMMON_PHASES * 2 * np.pi / 2**bits
        kept = [
            np.abs(np.exp(1j * (round_phases(exact_rad + common_rad, bits) - exact_rad)) @ gains)
            for common_rad in commons_rad
        ]
        return round_phases(exact_rad + commons_rad[np.argmax(kept, axis=0)][..., None], bits)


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
    write_file(path, calibration_text(calibration, remark))


def calibration_text(calibration: Calibration, remark: str) -> str:
    """Return what the file holds. `remark` goes into it as a comment."""
    lines = [
        "# beamctl calibration. An element is sent `sign` times its phase, plus its offset.",
        *(f"# {line}" for line in remark.splitlines()),
        *(f"{key}: {value}".lower() for key, value in asdict(calibration).items() if key != "elements"),
        "elements:",
    ]
    for index, element in enumerate(calibration.elements):
        values = f"offset_deg: {element.offset_deg:z.2f}, gain_db: {element.gain_db:z.2f}"
        lines.append(f"  - {{{values}{', dead: true' * element.dead}}}  # {index}")
    return "\n".join(lines) + "\n"


def save_beam(path: FilePath, array: PhaseShifters, phases_rad: Floats) -> None:
    """Save a codebook of these phases. It records the array's calibration, so that none is added again."""
    from drivers.codebook.save import save_codebook

    calibration, sent = getattr(array, "calibration", None), np.exp(1j * phases_rad[None])
    correction = Correction(calibration.sign, calibration.offsets_rad) if calibration else None
    weights = Weights((0,), correction.radiated(sent) if correction else sent, geometry_of(array), correction)
    save_codebook(Codebook([Beam(0)], "unordered", radiation=weights), path)


def _size_text(columns: int, rows: int) -> str:
    return str(columns) if rows == 1 else f"{columns}x{rows}"
