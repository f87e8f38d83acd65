"""Patterns as arrays: `gain_db` of beams x directions, beside the directions' angles and any ids."""

import re
from collections.abc import Sequence
from functools import partial

import numpy as np

from drivers.codebook.assemble import ParsedCodebook
from drivers.codebook.beam import Beam
from drivers.codebook.entries import ID_NAMES
from drivers.codebook.patterns import make_patterns
from drivers.codebook.source import Source
from drivers.files.arrays import Arrays, field_of
from drivers.files.cells import plain_name
from drivers.files.fits import Evidence, Fit
from drivers.files.text import FilePath, file_error, quoted

_SPELLINGS = {
    "gain_db": re.compile(r"(gain|pattern)s?(_?dbi?)?"),
    "azimuth_deg": re.compile(r"(az|azimuth|angle)s?(_?deg)?"),
    "elevation_deg": re.compile(r"(el|elevation)s?(_?deg)?"),
}


def judge(source: Source) -> Fit[ParsedCodebook]:
    arrays = {field_of(name).lower(): array for name, array in source.arrays.items()}
    for name, spellings in _SPELLINGS.items():
        if found := [key for key in arrays if spellings.fullmatch(key)]:
            arrays.setdefault(name, arrays[found[0]])
    angles = arrays.get("azimuth_deg")
    if "gain_db" not in arrays or angles is None or any(map(np.iscomplexobj, (angles, arrays["gain_db"]))):
        return Fit("it lacks the real arrays gain_db and azimuth_deg")
    if source.hints.array is not None and not _SPELLINGS["gain_db"].fullmatch(
        field_of(source.hints.array).lower()
    ):
        return Fit("--array names another")
    return Fit("it has gain_db and angles", Evidence.STATED, partial(_read, source.path, arrays))


def _read(path: FilePath, arrays: Arrays) -> ParsedCodebook:
    gain_db, azimuth = (
        np.atleast_2d(arrays["gain_db"]).astype(float),
        arrays["azimuth_deg"].ravel().astype(float),
    )
    elevation = arrays.get("elevation_deg", np.zeros_like(azimuth)).real.ravel().astype(float)
    if gain_db.shape[1] != len(azimuth):
        gain_db = gain_db.T
    if gain_db.ndim != 2 or not gain_db.shape[1] == len(azimuth) == len(elevation):
        raise file_error(path, None, f"gain_db must be beams x {len(azimuth)} directions, one for each angle")
    patterns = make_patterns(path, _ids(path, arrays, len(gain_db)), gain_db, azimuth, elevation)
    return ParsedCodebook([Beam(beam_id) for beam_id in patterns.ids], patterns=patterns)


def _ids(path: FilePath, arrays: Arrays, count: int) -> Sequence[int]:
    """Return the ids in an array named as a table's column of ids is; without one, rows count from 0."""
    for name, array in arrays.items():
        if plain_name(name).removesuffix("s") in ID_NAMES and array.size == count:
            ids = array.real.ravel().astype(float)
            if not ((ids >= 0) & (ids < 2**32) & (ids == ids.round())).all() or len(set(ids)) < count:
                raise file_error(
                    path, None, f"{quoted(name)} must give each beam its own whole number from 0"
                )
            return [*map(int, ids)]
    return range(count)
