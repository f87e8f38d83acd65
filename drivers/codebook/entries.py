"""A codebook that lists its beams: what the columns of a table or the keys of YAML mean, and YAML itself."""

from collections.abc import Callable, Collection, Mapping, Sequence
from difflib import get_close_matches
from itertools import chain
from typing import Annotated, Any, Literal

import numpy as np
from msgspec import Meta, Struct

from drivers.codebook.assemble import ParsedCodebook, patterns_from_widths
from drivers.codebook.beam import Beam, Layout, Role
from drivers.codebook.patterns import faces_sideways, make_patterns, polar_to_angles
from drivers.codebook.radiation import Correction, parse_size
from drivers.files.config import YamlFile
from drivers.files.names import Floats, parse_number, parse_numbers, split_unit
from drivers.files.samples import codes_of, occurrences
from drivers.files.text import FilePath, quoted
from drivers.typed import FLAGS, Mismatch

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
_MARKS = FLAGS | {"n": False, "y": True, "x": True}
_VECTORS = ("phases_deg", "amplitudes", "pattern_db")

# A row of numbers is a list or, far quicker to read, one text with spaces between them.
_Value = str | list[str] | None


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
            raise ValueError(f"has the version {quoted(self.version)}, not {FORMAT_VERSION}; upgrade beamctl")

    def apply(self, draft: ParsedCodebook) -> None:
        draft.layout, draft.spacing = self.layout, self.spacing
        if self.elements is not None:
            draft.elements = parse_size(self.elements, lambda wanted: Mismatch((), f"elements: {wanted}"))
        if self.offsets_deg is not None:
            draft.correction = Correction(self.sign, np.radians(_vector(self.offsets_deg.split("/"))))


class _File(Settings, kw_only=True):
    beams: list[dict[str, _Value]]
    pattern_azimuth_deg: _Value = None
    pattern_elevation_deg: _Value = None


def meaning_of(name: str) -> str | None:
    """Return what a column of a beam table gives, or None for one that is kept as text."""
    stem, unit = split_unit(name)
    meanings = (meaning for meaning, spellings in _MEANINGS.items() if stem in spellings.split())
    return None if unit == "db" else next(meanings, None)


def names_by_meaning(names: Collection[str]) -> dict[str, str]:
    stems = {name: split_unit(name)[0] for name in names}
    named: dict[str, str] = {}
    for meaning, spellings in _MEANINGS.items():
        found = ([name for name in names if stems[name] == spelling] for spelling in spellings.split())
        if len(same := next(filter(None, found), [])) > 1:
            raise Mismatch((), f"{quoted(same[0])} and {quoted(same[1])} mean the same; keep one spelling")
        named |= {meaning: same[0]} if same else {}
    # A misspelt name would pass as a free column, and its meaning would be lost without a word.
    for name, stem in stems.items():
        if near := get_close_matches(stem[:40], {"azimuth", "elevation", "excluded"} - named.keys(), 1, 0.8):
            raise Mismatch((), f"{quoted(name)} looks like '{near[0]}'; spell it so, or rename it")
    return named


def draft_of_entries(entries: Sequence[Mapping[str, str]], named: Mapping[str, str]) -> ParsedCodebook:
    """Return the beams that these rows list. A `Mismatch` has the keys ("beams", row) of one at fault."""

    def column(meaning: str, is_wrong: Callable[[Floats], Any] | None = None, wanted: str = "") -> Floats:
        name, marks = named.get(meaning, meaning), _MARKS if meaning in ROLE_COLUMNS.values() else {}
        cells = [entry.get(name, "").strip() for entry in entries]
        parsed = (marks.get(cell.lower(), parse_number(cell)) for cell in cells)
        values = np.array([np.inf if value is None else value for value in parsed], float)
        values = np.degrees(values) if split_unit(name)[1] == "rad" else values
        for row in np.flatnonzero(is_wrong(values)).tolist() if is_wrong else ():
            raise Mismatch(("beams", row), f"{name} {quoted(cells[row])} must be {wanted}")
        return values

    def angles(meaning: str, most: int) -> Floats:
        return column(meaning, lambda deg: np.abs(deg) > most, f"an angle within {most} degrees, or empty")

    ids: Floats = np.arange(float(len(entries)))
    if "id" in named:
        ids = column("id", lambda n: n.clip(0, 2**32 - 1).round() != n, "a whole number from 0")
    for row in np.flatnonzero(occurrences(codes_of([ids]))).tolist():
        raise Mismatch(("beams", row), f"beam {ids[row]:.0f} is listed twice; list beams, not their channels")
    roles = np.full(len(entries), "serve", object)
    for role, meaning in reversed(ROLE_COLUMNS.items()):
        roles[column(meaning, lambda n: abs(n * (n - 1)) > 0, "yes or no, 1 or 0, or empty") == 1] = role
    aims = np.array([angles("azimuth", 360), angles("elevation", 180)])
    theta, phi = column("theta"), np.nan_to_num(column("phi"))
    known, serves = (np.abs(theta) <= 180) & (np.abs(phi) <= 360), roles == "serve"
    if named.keys().isdisjoint(("azimuth", "elevation")) and serves.any() and known[serves].all():
        aims[:, known] = polar_to_angles(theta[known], phi[known], faces_sideways(theta[serves]))
    taken = {name for meaning, name in named.items() if meaning not in _ALSO_KEPT}
    free = ({name: cell for name, cell in entry.items() if name not in taken} for entry in entries)
    azimuths, elevations = np.where(np.isnan(aims), np.array(None), aims).tolist()
    draft = ParsedCodebook([*map(Beam, map(int, ids), azimuths, elevations, roles, free)])
    widths = column("beamwidth", lambda deg: (deg < 0.01) | (deg > 360), "from 0.01 to 360 degrees, or empty")
    probes, has_width = serves | (roles == "probe"), ~np.isnan(widths + aims[0])
    if "probe" in roles and has_width.any():  # then the widths stand in for patterns
        for row in np.flatnonzero(probes & ~has_width).tolist():
            raise Mismatch(("beams", row), "each beam needs an azimuth and a beamwidth, as the others have")
        if len(np.unique(aims[1, probes])) == 1:
            draft.patterns = patterns_from_widths([*map(int, ids[probes])], aims[0, probes], widths[probes])
    return draft


def read_yaml(path: FilePath) -> ParsedCodebook:
    content = (file := YamlFile(path)).convert(_File)
    entries: Any = [{key: one[key] or "" for key in one if key not in _VECTORS} for one in content.beams]
    for row, key in ((n, key) for n, one in enumerate(entries) for key in one if isinstance(one[key], list)):
        raise file.error(("beams", row), f"{quoted(key)} must be one value, and not a list")
    try:
        content.apply(draft := draft_of_entries(entries, names_by_meaning(dict.fromkeys(chain(*entries)))))
        phases, amplitudes, gain_db = (_matrix(content, draft, key) for key in _VECTORS)
        azimuth, elevation = _vector(content.pattern_azimuth_deg), _vector(content.pattern_elevation_deg)
    except Mismatch as error:
        raise file.error(error.keys, str(error)) from None
    if (phases.size and gain_db.size) or (amplitudes.size and amplitudes.shape != phases.shape):
        raise file.error((), "give the beams pattern_db, or phases_deg and perhaps as many amplitudes")
    if phases.size:
        draft.weights = np.exp(1j * np.radians(phases)) * (amplitudes if amplitudes.size else 1)
    if count := gain_db.shape[-1]:
        elevation = elevation if elevation.size else np.zeros_like(azimuth)
        if not count == len(azimuth) == len(elevation):
            raise file.error((), f"pattern_azimuth_deg, and any elevations, must list {count} angles")
        rows = {draft.beams[n].id: n for n, entry in enumerate(content.beams) if entry.get("pattern_db")}
        draft.patterns = make_patterns(path, [*rows], gain_db[[*rows.values()]], azimuth, elevation)
    return draft


def _vector(value: _Value) -> Floats:
    numbers = parse_numbers(value.split() if isinstance(value, str) else value or [])
    if numbers is None or not np.isfinite(numbers).all():
        raise Mismatch((), f"{quoted(str(value))} must be a row of numbers")
    return numbers


def _matrix(content: _File, draft: ParsedCodebook, key: str) -> Floats:
    """Return the beams' rows of `key`. Omni and excluded beams need none."""
    rows = [_vector(entry.get(key)) for entry in content.beams]
    length = max(map(len, rows), default=0)
    for beam, row in zip(draft.beams, rows, strict=True):
        if len(row) != length and (len(row) or beam.role in ("serve", "probe")):
            raise Mismatch((), f"beam {beam.id} has {len(row)} values in {key}, but another has {length}")
    return np.array([row if len(row) else np.zeros(length) for row in rows])
