"""What the columns of a beam table mean. CSV and YAML files share them."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from difflib import get_close_matches

import numpy as np

from drivers.codebook.assemble import ParsedCodebook, patterns_from_widths
from drivers.codebook.beam import Beam, Role
from drivers.codebook.far_field import faces_sideways, polar_to_angles
from drivers.errors import InputError
from drivers.files.cells import angle_scale, parse_number, plain_name, split_unit
from drivers.files.notices import notice
from drivers.files.table import Row, Table
from drivers.files.text import quoted
from drivers.options import FLAGS

FORMAT_VERSION = 1

ID_NAMES = ("id", "deviceid", "beamid", "sectorid", "beam", "sector", "beamindex", "index")
ROW_ID_NAMES = (*ID_NAMES, "beamno", "beamnumber", "beamidx")
ELEMENT_NAMES = ("element", "elem", "elementid", "elementindex", "antenna", "ant")
AZIMUTH_NAMES = ("azimuth", "az", "angle", "pan")
ELEVATION_NAMES = ("elevation", "el", "tilt")
GAIN_NAMES = (
    *("gain", "snr_mean", "snr", "rss", "rssi", "power", "pattern"),
    *("realizedgain", "realisedgain", "totalgain", "directivity", "s21", "magnitude"),
)
ROLE_COLUMNS: dict[Role, str] = {"excluded": "excluded", "omni": "omni", "probe": "probe_only"}
_MEANINGS = {
    "id": ROW_ID_NAMES,
    "azimuth": AZIMUTH_NAMES,
    "elevation": ELEVATION_NAMES,
    "beamwidth": ("beamwidth",),
    "theta": ("theta", "beamtheta", "steertheta", "steeringtheta", "scantheta", "theta0", "θ"),
    "phi": ("phi", "beamphi", "steerphi", "steeringphi", "scanphi", "phi0", "φ"),
    "excluded": ("excluded", "exclude"),
    "omni": ("omni",),
    "probe_only": ("probeonly",),
}
_ALSO_KEPT = ("beamwidth", "theta", "phi")  # a saved codebook or a rig's command may need them as written
_GUARD = re.compile(r"^'(?=\s*[-+=@])")  # written before text that a spreadsheet would take for a formula
_ROW_NUMBERS = re.compile(r"|Unnamed: \d+")
_MARKS = FLAGS | {"": False, "-": False, "n": False, "y": True, "x": True}


class Entries:
    """Collects a table's beams, row by row. A row's error is an `InputError` that its reader places."""

    def __init__(self, names: Iterable[str]) -> None:
        self.beams: list[Beam] = []
        self._ids: set[int] = set()
        self._widths_deg: dict[int, float] = {}
        names = list(names)
        self._column = {meaning: _find(names, spellings) for meaning, spellings in _MEANINGS.items()}
        self._taken = {name for meaning, name in self._column.items() if meaning not in _ALSO_KEPT}
        # A misspelt name would pass as a free column, and its meaning would be lost without a word.
        absent = [meaning for meaning in ("azimuth", "elevation", "excluded") if not self.has(meaning)]
        for name in names:
            if near := get_close_matches(split_unit(name)[0][:40], absent, n=1, cutoff=0.8):
                raise InputError(
                    f"the column {quoted(name)} looks like '{near[0]}'; spell it so, or rename it"
                )

    def has(self, *meanings: str) -> bool:
        return any(self._column[meaning] is not None for meaning in meanings)

    def meaning_of(self, name: str) -> str:
        return next((meaning for meaning, column in self._column.items() if column == name), "kept as text")

    def add(self, cells: Mapping[str, str]) -> None:
        beam_id = self._id(cells)
        if beam_id in self._ids:
            raise InputError(f"beam {beam_id} is listed twice; remove one")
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
        scales = [angle_scale(self._column[name] or "") for name in ("theta", "phi")]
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
        value = float(int(cell, 16)) if re.fullmatch(r"0[xX][0-9a-fA-F]{1,8}", cell) else parse_number(cell)
        if value is None or not value.is_integer() or not 0 <= value < 2**32:
            raise InputError(
                f"{name} {quoted(cell)} must be a whole number from 0: the device's id of the beam"
            )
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
        if value is None or abs(value := angle_scale(name) * value) > limit_deg:
            raise InputError(f"{name} {quoted(cell)} must be an angle within {limit_deg} degrees, or empty")
        return value


def draft_of_rows(
    table: Table, named: Mapping[int, str], roles: Mapping[int, str], rows: Sequence[Row] | None = None
) -> ParsedCodebook:
    """Return the beams that a table's rows list in the `named` columns. `roles` are those of the others."""
    named = {column: name for column, name in named.items() if not _ROW_NUMBERS.fullmatch(name)}
    line = table.header_line
    try:
        if twins := [name for name, count in Counter(named.values()).items() if count > 1]:
            raise InputError(f"two columns are named {quoted(twins[0])}; rename one")
        entries = Entries(named.values())
        table.record_roles({column: entries.meaning_of(name) for column, name in named.items()} | dict(roles))
        for row in table.rows if rows is None else rows:
            line = row.line
            entries.add({name: _GUARD.sub("", row.cells[index]) for index, name in named.items()})
            for name, cell in entries.beams[-1].columns.items():
                table.file.tell_guess(table.header_line, name)
                table.file.tell_guess(line, cell)
        line = None
        draft = entries.draft()
    except InputError as error:
        raise table.error(line, str(error)) from None
    if entries.has("theta") and draft.beams and all(beam.azimuth_deg is None for beam in draft.beams):
        notice(table.path, "theta is kept as text only, since not every beam has one that is an angle")
    if roles:
        draft.ids_given, draft.roles_given = entries.has("id"), entries.has(*ROLE_COLUMNS.values())
    return draft


def check_version(version: str) -> None:
    if version != str(FORMAT_VERSION):
        raise InputError(
            f"has format version {quoted(version)}, but beamctl reads version {FORMAT_VERSION}; upgrade it"
        )


def _find(names: list[str], spellings: Iterable[str]) -> str | None:
    for spelling in spellings:
        found = [name for name in names if spelling in (plain_name(name), split_unit(name)[0])]
        if len(found) > 1:
            raise InputError(f"{quoted(found[0])} and {quoted(found[1])} mean the same; keep one spelling")
        if found:
            return found[0]
    return None
