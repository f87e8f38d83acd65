"""Codebooks as YAML: settings, then a list of beams whose keys are a beam table's columns."""

import numpy as np

from drivers.codebook.assemble import ParsedCodebook
from drivers.codebook.entries import Entries, Settings
from drivers.codebook.patterns import make_patterns
from drivers.errors import InputError
from drivers.files.cells import Floats, parse_numbers
from drivers.files.config import YamlFile
from drivers.files.text import FilePath, quoted

_VECTORS = ("phases_deg", "amplitudes", "pattern_db")

# A row of numbers is a list or, far quicker to read, one text with spaces between them.
_Value = str | list[str] | None


class _File(Settings, kw_only=True):
    beams: list[dict[str, _Value]]
    pattern_azimuth_deg: _Value = None
    pattern_elevation_deg: _Value = None


def read_yaml(path: FilePath) -> ParsedCodebook:
    source = YamlFile(path)
    content = source.convert(_File)
    keys: tuple[str | int, ...] = ()
    try:
        entries = Entries(dict.fromkeys(key for beam in content.beams for key in beam if key not in _VECTORS))
        for index, entry in enumerate(content.beams):
            keys = ("beams", index)
            entries.add({key: _single(key, value) for key, value in entry.items() if key not in _VECTORS})
        keys = ()
        content.apply(draft := entries.draft())
        phases, amplitudes, gain_db = (_matrix(content, draft, key) for key in _VECTORS)
        azimuth, elevation = _vector(content.pattern_azimuth_deg), _vector(content.pattern_elevation_deg)
        if (phases.size and gain_db.size) or (amplitudes.size and amplitudes.shape != phases.shape):
            raise InputError("give the beams pattern_db, or phases_deg and perhaps as many amplitudes")
        if gain_db.size and not gain_db.shape[1] == len(azimuth) == (len(elevation) or len(azimuth)):
            raise InputError(f"pattern_azimuth_deg, and any elevations, must list {gain_db.shape[1]} angles")
    except InputError as error:
        raise source.error(keys, str(error)) from None
    if phases.size:
        draft.weights = np.exp(1j * np.radians(phases)) * (amplitudes if amplitudes.size else 1)
    if gain_db.size:
        rows = [index for index, entry in enumerate(content.beams) if entry.get("pattern_db")]
        elevation = elevation if elevation.size else np.zeros_like(azimuth)
        ids = [draft.beams[row].id for row in rows]
        draft.patterns = make_patterns(path, ids, gain_db[rows], azimuth, elevation)
    return draft


def _single(key: str, value: _Value) -> str:
    if isinstance(value, list):
        raise InputError(f"{quoted(key)} must be one value; only {', '.join(_VECTORS)} take a list")
    return value or ""


def _vector(value: _Value) -> Floats:
    numbers = parse_numbers(value.split() if isinstance(value, str) else value or [])
    if numbers is None or not np.isfinite(numbers).all():
        raise InputError(f"{quoted(str(value))} must be numbers, with spaces between them")
    return numbers


def _matrix(content: _File, draft: ParsedCodebook, key: str) -> Floats:
    """Return the beams' rows of `key`. Omni and excluded beams need none."""
    rows = [_vector(entry.get(key)) for entry in content.beams]
    length = max(map(len, rows), default=0)
    for beam, row in zip(draft.beams, rows, strict=True):
        if len(row) != length and (len(row) or beam.role in ("serve", "probe")):
            raise InputError(f"beam {beam.id} has {len(row)} values in {key}, but another has {length}")
    return np.array([row if len(row) else np.zeros(length) for row in rows])
