"""What the columns of a beam table mean. CSV and YAML files share them."""

import math
import re
from collections.abc import Iterable, Mapping
from difflib import get_close_matches

from drivers.codebook.assemble import ParsedCodebook, patterns_from_widths
from drivers.codebook.beam import Beam, Role
from drivers.errors import InputError
from drivers.files.cells import angle_scale, parse_number, plain_name, split_unit
from drivers.files.text import quoted
from drivers.options import FLAGS

FORMAT_VERSION = 1

ID_NAMES = ("id", "deviceid", "beamid", "sectorid", "beam", "sector", "beamindex", "index")
AZIMUTH_NAMES = ("azimuth", "az", "angle", "pan")
ELEVATION_NAMES = ("elevation", "el", "tilt")
GAIN_NAMES = ("gain", "snr_mean", "snr", "rss", "rssi", "power", "pattern")
ROLE_COLUMNS: dict[Role, str] = {"excluded": "excluded", "omni": "omni", "probe": "probe_only"}
_MEANINGS = {
    "id": ID_NAMES,
    "azimuth": AZIMUTH_NAMES,
    "elevation": ELEVATION_NAMES,
    "beamwidth": ("beamwidth",),
    "excluded": ("excluded", "exclude"),
    "omni": ("omni",),
    "probe_only": ("probeonly",),
}
_MARKS = FLAGS | {"": False, "-": False, "n": False, "y": True, "x": True}


class Entries:
    """Collects a table's beams, row by row. A row's error is an `InputError` that its reader places."""

    def __init__(self, names: Iterable[str]) -> None:
        self.beams: list[Beam] = []
        self._ids: set[int] = set()
        self._widths_deg: dict[int, float] = {}
        names = list(names)
        self._column = {meaning: _find(names, spellings) for meaning, spellings in _MEANINGS.items()}
        self._taken = {name for meaning, name in self._column.items() if meaning != "beamwidth"}
        # A misspelt name would pass as a free column, and its meaning would be lost without a word.
        absent = [meaning for meaning in ("azimuth", "elevation", "excluded") if not self.has(meaning)]
        for name in names:
            if near := get_close_matches(split_unit(name)[0][:40], absent, n=1, cutoff=0.8):
                raise InputError(
                    f"the column {quoted(name)} looks like '{near[0]}'; spell it so, or rename it"
                )

    def has(self, *meanings: str) -> bool:
        return any(self._column[meaning] is not None for meaning in meanings)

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
        draft = ParsedCodebook(self.beams)
        probing = [beam for beam in self.beams if beam.role in ("serve", "probe")]
        if any(beam.role == "probe" for beam in probing) and self._widths_deg:
            for beam in probing:
                if beam.id not in self._widths_deg:
                    raise InputError(f"beam {beam.id} needs an azimuth and a beamwidth, as the others have")
            if len({beam.elevation_deg for beam in probing}) == 1:
                draft.patterns = patterns_from_widths(probing, [self._widths_deg[b.id] for b in probing])
        return draft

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
