"""Codebooks as YAML: settings, then a list of beams whose keys are a beam table's columns."""

from functools import partial
from typing import Annotated

import numpy as np
from msgspec import Meta, Struct

from drivers.codebook.assemble import ParsedCodebook, parse_correction
from drivers.codebook.beam import Beam, Layout
from drivers.codebook.entries import FORMAT_VERSION, Entries, check_version
from drivers.codebook.patterns import make_patterns
from drivers.codebook.radiation import Floats, parse_size
from drivers.codebook.source import Source
from drivers.errors import InputError
from drivers.files.cells import parse_number
from drivers.files.config import YamlFile
from drivers.files.fits import Evidence, Fit
from drivers.files.notices import record
from drivers.files.text import FilePath, quoted

YAML_SUFFIXES = (".yaml", ".yml", ".json")
_VECTORS = ("phases_deg", "amplitudes", "pattern_db")

# A row of numbers is a list or, far quicker to read, one text with spaces between them.
_Value = str | list[str] | None


class _File(Struct):
    beams: list[dict[str, _Value]]
    version: str = str(FORMAT_VERSION)
    layout: Layout | None = None
    elements: str | None = None
    spacing: Annotated[float, Meta(ge=0.05, le=4)] | None = None
    sign: str | None = None
    offsets_deg: str | None = None
    pattern_azimuth_deg: _Value = None
    pattern_elevation_deg: _Value = None

    def __post_init__(self) -> None:
        check_version(self.version)


def judge(source: Source) -> Fit[ParsedCodebook]:
    if source.path.suffix.lower() not in YAML_SUFFIXES:
        return Fit("its name does not end in .yaml")
    return Fit(f"its name ends in {source.path.suffix}", Evidence.STATED, partial(_read, source.path))


def _read(path: FilePath) -> ParsedCodebook:
    record(kind="YAML")
    source = YamlFile(path)
    content = source.convert(_File)
    keys: tuple[str | int, ...] = ("beams",)
    try:
        entries = Entries(dict.fromkeys(key for beam in content.beams for key in beam if key not in _VECTORS))
        for index, entry in enumerate(content.beams):
            keys = ("beams", index)
            entries.add({key: _single(key, value) for key, value in entry.items() if key not in _VECTORS})
        keys = ("beams",)
        draft = entries.draft()
        keys = ("offsets_deg",)
        draft.correction = parse_correction(content.sign, content.offsets_deg)
        if content.elements is not None:
            keys = ("elements",)
            draft.elements = parse_size(
                content.elements, lambda wanted: InputError(f"elements must be {wanted}")
            )
    except InputError as error:
        raise source.error(keys, str(error)) from None
    draft.layout, draft.spacing = content.layout, content.spacing
    phases, amplitudes, gain_db = (_matrix(source, content, draft.beams, key) for key in _VECTORS)
    if phases is not None:
        if amplitudes is not None and amplitudes.shape != phases.shape:
            raise source.error(("beams",), "a beam needs as many amplitudes as phases_deg")
        phasors = np.exp(1j * np.radians(phases)).astype(complex)
        draft.weights = phasors if amplitudes is None else phasors * amplitudes
    if gain_db is not None:
        if phases is not None:
            raise source.error(("beams",), "give the beams phases_deg or pattern_db, not both")
        azimuth = _vector(source, ("pattern_azimuth_deg",), content.pattern_azimuth_deg)
        elevation = _vector(source, ("pattern_elevation_deg",), content.pattern_elevation_deg)
        elevation = elevation if len(elevation) else np.zeros_like(azimuth)
        if not len(azimuth) == len(elevation) == gain_db.shape[1]:
            message = (
                f"pattern_azimuth_deg (and any pattern_elevation_deg) must list {gain_db.shape[1]} angles"
            )
            raise source.error(("pattern_azimuth_deg",), f"{message}, one for each value of pattern_db")
        rows = [index for index, entry in enumerate(content.beams) if entry.get("pattern_db")]
        draft.patterns = make_patterns(
            path, [draft.beams[i].id for i in rows], gain_db[rows], azimuth, elevation
        )
    return draft


def _single(key: str, value: _Value) -> str:
    if isinstance(value, list):
        raise InputError(f"{quoted(key)} must be one value; only {', '.join(_VECTORS)} take a list")
    return value or ""


def _vector(source: YamlFile, keys: tuple[str | int, ...], value: _Value) -> Floats:
    words = value.split() if isinstance(value, str) else value or []
    numbers = np.array([parse_number(word) for word in words], float)
    if not np.isfinite(numbers).all():
        word = words[int(np.isfinite(numbers).argmin())]
        raise source.error(
            keys, f"{quoted(word)} in {keys[-1]} is not a number; put spaces between the numbers"
        )
    return numbers


def _matrix(source: YamlFile, content: _File, beams: list[Beam], key: str) -> Floats | None:
    """Return the beams' rows of `key`, or None if no beam has one. Omni and excluded beams need none."""
    rows = [_vector(source, ("beams", i, key), entry.get(key)) for i, entry in enumerate(content.beams)]
    length = max(map(len, rows), default=0)
    for index, (beam, row) in enumerate(zip(beams, rows, strict=True)):
        if len(row) != length and (len(row) or beam.role in ("serve", "probe")):
            message = f"beam {beam.id} has {len(row)} values in {key}, but another has {length}"
            raise source.error(("beams", index, key), message)
    return np.array([row if len(row) else np.zeros(length) for row in rows]) if length else None
