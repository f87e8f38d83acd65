"""What the columns of a beam table mean. CSV and YAML files share them."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from difflib import get_close_matches
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta, Struct

from drivers.codebook.assemble import ParsedCodebook, patterns_from_widths
from drivers.codebook.beam import Beam, Layout, Role
from drivers.codebook.far_field import faces_sideways, polar_to_angles
from drivers.codebook.radiation import Correction, parse_size
from drivers.errors import InputError
from drivers.files.cells import parse_number, parse_numbers
from drivers.files.names import split_unit
from drivers.files.text import quoted
from drivers.typed import FLAGS

FORMAT_VERSION = 1

ROLE_COLUMNS: dict[Role, str] = {"excluded": "excluded", "omni": "omni", "probe": "probe_only"}
_MEANINGS = {  # each with its spellings, the surest first
    "id": "id deviceid beamid sectorid beam sector beamindex index beamno beamnumber beamidx",
    "azimuth": "azimuth az angle pan",
    "elevation": "elevation el tilt",
    "beamwidth": "beamwidth",
    "theta": "theta beamtheta steertheta steeringtheta scantheta theta0 θ",
    "phi": "phi beamphi steerphi steeringphi scanphi phi0 φ",
    "excluded": "excluded exclude",
    "omni": "omni",
    "probe_only": "probeonly",
}
_ALSO_KEPT = ("beamwidth", "theta", "phi")  # a saved codebook or a rig's command may need them as written
_MARKS = FLAGS | {"": False, "-": False, "n": False, "y": True, "x": True}


class Settings(Struct):
    """What a saved codebook says of all its beams: as keys in YAML, and in a comment in CSV."""

    version: str = str(FORMAT_VERSION)
    layout: Layout | None = None
    elements: str | None = None
    spacing: Annotated[float, Meta(ge=0.05, le=4)] | None = None
    sign: Literal[1, -1] = 1
    offsets_deg: str | None = None

    def __post_init__(self) -> None:
        if self.version != str(FORMAT_VERSION):
            raise InputError(f"has the version {quoted(self.version)}, not {FORMAT_VERSION}; upgrade beamctl")

    def apply(self, draft: ParsedCodebook) -> None:
        draft.layout, draft.spacing = self.layout, self.spacing
        if self.elements is not None:
            draft.elements = parse_size(self.elements, lambda wanted: InputError(f"elements: {wanted}"))
        if self.offsets_deg is not None:
            offsets_deg = parse_numbers(self.offsets_deg.split("/"))
            if offsets_deg is None or not np.isfinite(offsets_deg).all():
                raise InputError("offsets_deg must be as in 0/157.9/-33.2; make the codebook again")
            draft.correction = Correction(self.sign, np.radians(offsets_deg))


class Entries:
    """Collects a table's beams, row by row. A row's error is an `InputError` that its reader places."""

    def __init__(self, names: Iterable[str]) -> None:
        self.beams: list[Beam] = []
        self._ids: set[int] = set()
        self._widths_deg: dict[int, float] = {}
        names = list(names)
        self._column = {meaning: _find(names, spellings.split()) for meaning, spellings in _MEANINGS.items()}
        self._taken = {name for meaning, name in self._column.items() if meaning not in _ALSO_KEPT}
        # A misspelt name would pass as a free column, and its meaning would be lost without a word.
        absent = [meaning for meaning in ("azimuth", "elevation", "excluded") if not self.has(meaning)]
        for name in names:
            if near := get_close_matches(split_unit(name)[0][:40], absent, n=1, cutoff=0.8):
                raise InputError(f"{quoted(name)} looks like '{near[0]}'; spell it so, or rename it")

    def has(self, *meanings: str) -> bool:
        return any(self._column[meaning] is not None for meaning in meanings)

    def role_of(self, name: str) -> str:
        return next((meaning for meaning, column in self._column.items() if column == name), "kept as text")

    def add(self, cells: Mapping[str, str]) -> None:
        beam_id = self._id(cells)
        if beam_id in self._ids:
            raise InputError(f"beam {beam_id} is listed twice; keep one row a beam, not one a channel")
        self._ids.add(beam_id)
        marked = [role for role, meaning in ROLE_COLUMNS.items() if self._flag(cells, meaning)]
        free = {name: cell for name, cell in cells.items() if name not in self._taken}
        azimuth, elevation = self._angle(cells, "azimuth", 360), self._angle(cells, "elevation", 180)
        self.beams.append(Beam(beam_id, azimuth, elevation, marked[0] if marked else "serve", free))
        if (width_deg := self._angle(cells, "beamwidth", 360)) is not None and azimuth is not None:
            if width_deg < 0.01:
                raise InputError("a beamwidth must be at least 0.01 degrees")
            self._widths_deg[beam_id] = width_deg

    def draft(self) -> ParsedCodebook:
        """Return the beams so far, with the patterns that their widths suggest if some only probe."""
        if self.has("theta") and not self.has("azimuth", "elevation"):
            self._point_by_theta()
        draft = ParsedCodebook(self.beams)
        probing = [beam for beam in self.beams if beam.role in ("serve", "probe")]
        if any(beam.role == "probe" for beam in probing) and self._widths_deg:
            for beam in probing:
                if beam.id not in self._widths_deg:
                    raise InputError(f"beam {beam.id} needs an azimuth and a beamwidth, as the others have")
            if len({beam.elevation_deg for beam in probing}) == 1:
                draft.patterns = patterns_from_widths(probing, [self._widths_deg[b.id] for b in probing])
        return draft

    def _point_by_theta(self) -> None:
        """Give the beams their angles, if each serving one has a theta."""
        cells = ([self._cell(beam.columns, name) for name in ("theta", "phi")] for beam in self.beams)
        numbers = [[parse_number(theta), parse_number(phi or "0")] for (_, theta), (_, phi) in cells]
        scales = [_degrees_a_unit(self._column[name] or "") for name in ("theta", "phi")]
        theta, phi = (np.array(numbers, float).reshape(-1, 2) * scales).T
        known = (np.abs(theta) <= 180) & (np.abs(phi) <= 360)
        serves = np.array([beam.role == "serve" for beam in self.beams], bool)
        if serves.any() and known[serves].all():
            angles = np.transpose(polar_to_angles(theta, phi, faces_sideways(theta[serves]))).tolist()
            self.beams = [
                replace(beam, azimuth_deg=azimuth, elevation_deg=elevation) if has_angle else beam
                for beam, (azimuth, elevation), has_angle in zip(self.beams, angles, known, strict=True)
            ]

    def _cell(self, cells: Mapping[str, str], meaning: str) -> tuple[str, str]:
        name = self._column[meaning]
        return (meaning, "") if name is None else (name, cells.get(name, "").strip())

    def _id(self, cells: Mapping[str, str]) -> int:
        if not self.has("id"):
            return len(self.beams)
        name, cell = self._cell(cells, "id")
        value = parse_number(cell)
        if value is None or not value.is_integer() or not 0 <= value < 2**32:
            raise InputError(f"{name} {quoted(cell)} must be a whole number from 0: the device's id")
        return int(value)

    def _flag(self, cells: Mapping[str, str], meaning: str) -> bool:
        name, cell = self._cell(cells, meaning)
        value = parse_number(cell)
        if value is not None and (value in (0, 1) or math.isnan(value)):
            return value == 1
        if cell.lower() not in _MARKS:
            raise InputError(f"{name} {quoted(cell)} must be yes or no, 1 or 0, or empty")
        return _MARKS[cell.lower()]

    def _angle(self, cells: Mapping[str, str], meaning: str, limit_deg: float) -> float | None:
        name, cell = self._cell(cells, meaning)
        value = parse_number(cell)
        if value is not None and math.isnan(value):
            return None
        if value is None or abs(value := _degrees_a_unit(name) * value) > limit_deg:
            raise InputError(f"{name} {quoted(cell)} must be an angle within {limit_deg} degrees, or empty")
        return value


def meaning_of(name: str) -> str | None:
    """Return what a column of a beam table gives, or None for one that is kept as text."""
    stem, unit = split_unit(name)
    meanings = (meaning for meaning, spellings in _MEANINGS.items() if stem in spellings.split())
    return None if unit == "db" else next(meanings, None)


def _find(names: list[str], spellings: Iterable[str]) -> str | None:
    for spelling in spellings:
        found = [name for name in names if split_unit(name)[0] == spelling]
        if len(found) > 1:
            raise InputError(f"{quoted(found[0])} and {quoted(found[1])} mean the same; keep one spelling")
        if found:
            return found[0]
    return None


def _degrees_a_unit(name: str) -> float:
    return math.degrees(1) if split_unit(name)[1] == "rad" else 1.0
