"""Measured gain patterns: a folder with a table a beam, one table of all beams, or an array file."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from drivers.codebook.assemble import ParsedCodebook
from drivers.codebook.beam import Beam
from drivers.codebook.entries import AZIMUTH_NAMES, ELEVATION_NAMES, GAIN_NAMES, ID_NAMES
from drivers.codebook.radiation import NULL_DB, Floats, Patterns
from drivers.files.arrays import Arrays, read_arrays
from drivers.files.cells import angle_scale, plain_name, split_unit
from drivers.files.notices import notice
from drivers.files.table import Row, Table
from drivers.files.text import FilePath, file_error, list_folder, quoted
from drivers.files.text_table import read_table
from drivers.limits import MAX_FILE_NUMBERS

_BEAM_COLUMN = re.compile(r"(?:beam|sector|b)?(\d{1,9})")
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat")
_FEWEST_DIRECTIONS = 4

_Samples = list[tuple[float, float, float]]
"""Azimuth, elevation and gain."""


def holds_patterns(table: Table) -> bool:
    """Whether a table has a row a direction, or a row for each beam and direction, and not a row a beam."""
    if table.column(*AZIMUTH_NAMES) is None:
        return False
    id_column = table.column(*ID_NAMES)
    # pandas calls its row numbers `index`.
    if id_column in (None, table.column("index")) and len(_beam_columns(table)) > 1:
        return True
    if id_column is None:
        return False
    beams = len({row.cells[id_column] for row in table.rows})
    return table.column(*GAIN_NAMES) is not None and 0 < beams * _FEWEST_DIRECTIONS <= len(table.rows)


def read_pattern_table(table: Table) -> ParsedCodebook:
    id_column, gain_column = table.column(*ID_NAMES), table.column(*GAIN_NAMES)
    if id_column is None or gain_column is None:
        columns = _beam_columns(table).items()
        return _join(
            table.path, {beam_id: _samples(table, table.rows, column) for beam_id, column in columns}
        )
    rows = defaultdict(list)
    for row in table.rows:
        rows[table.integer(row, id_column)].append(row)
    return _join(table.path, {beam_id: _samples(table, own, gain_column) for beam_id, own in rows.items()})


def read_pattern_folder(folder: FilePath) -> ParsedCodebook:
    """Read a table a beam. The last number in a file's name is the beam's id."""
    samples: dict[int, _Samples] = {}
    for path in list_folder(folder):
        numbers = re.findall(r"\d{1,9}", path.stem)
        if numbers and path.suffix.lower() in _TABLE_SUFFIXES:
            if int(numbers[-1]) in samples:
                raise file_error(path, None, f"is a second file for beam {int(numbers[-1])}; move one away")
            table = read_table(path)
            gain_column = 1 if table.header is None and table.width == 2 else table.column(*GAIN_NAMES)
            if gain_column is None or (table.header and table.column(*AZIMUTH_NAMES) is None):
                raise table.error(table.header_line, "a pattern needs the columns azimuth and gain_db")
            samples[int(numbers[-1])] = _samples(table, table.rows, gain_column)
    if not samples:
        raise file_error(
            folder, None, "holds no patterns: a table a beam, named with its id as in beam_07.csv"
        )
    return _join(folder, samples)


def read_pattern_arrays(path: FilePath) -> ParsedCodebook:
    arrays = {name.rpartition(".")[2].lower(): array for name, array in read_arrays(path).items()}
    angles = arrays.get("azimuth_deg", arrays.get("angles_deg"))
    if "gain_db" not in arrays or angles is None or any(map(np.iscomplexobj, (angles, arrays["gain_db"]))):
        found = ", ".join(list(arrays)[:6])
        wanted = "the real arrays gain_db (beams x directions) and azimuth_deg"
        raise file_error(path, None, f"patterns need {wanted}; {Path(path).name} has {found}")
    gain_db, azimuth = np.atleast_2d(arrays["gain_db"]).astype(float), angles.ravel().astype(float)
    elevation = arrays.get("elevation_deg", np.zeros_like(azimuth)).real.ravel().astype(float)
    if gain_db.shape[1] != len(azimuth):
        gain_db = gain_db.T
    if gain_db.ndim != 2 or not gain_db.shape[1] == len(azimuth) == len(elevation):
        raise file_error(path, None, f"gain_db must be beams x {len(azimuth)} directions, one for each angle")
    return _draft(make_patterns(path, _ids(path, arrays, len(gain_db)), gain_db, azimuth, elevation))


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


def make_patterns(
    path: FilePath, ids: Sequence[int], gain_db: Floats, azimuth: Floats, elevation: Floats
) -> Patterns:
    """Return checked patterns in angle order, with `nan` filled in from the directions beside it."""
    kept = np.flatnonzero(np.isfinite(azimuth) & np.isfinite(elevation) & ~np.isnan(gain_db).all(axis=0))
    kept = kept[np.lexsort((azimuth[kept], elevation[kept]))]
    if len(kept) < _FEWEST_DIRECTIONS:
        raise file_error(path, None, f"patterns need gains in at least {_FEWEST_DIRECTIONS} directions")
    gain_db, azimuth, elevation = gain_db[:, kept], azimuth[kept], elevation[kept]
    if np.ptp(azimuth) > 360 or np.abs(elevation).max() > 180:
        raise file_error(path, None, "the patterns' angles span more than a full circle")
    if 1 < np.ptp(azimuth) < 6.3:
        notice(path, f"the patterns span only {np.ptp(azimuth):.1f} degrees; convert any radians to degrees")
    if np.nanmax(gain_db) > 1000 or np.nanmax(gain_db) == -np.inf:
        raise file_error(path, None, "the gains cannot be in dB; convert them with 10 log10")
    if np.nanmin(gain_db) >= 0 and np.nanmax(gain_db) <= 1:
        raise file_error(
            path, None, "every gain is from 0 to 1, so they look linear; convert them with 10 log10"
        )
    places = np.arange(len(kept))
    for beam_id, row in zip(ids, gain_db, strict=True):
        known = ~np.isnan(row)
        if beam_id < 0 or not known.any():
            raise file_error(path, None, f"beam {beam_id} needs an id from 0 and at least one gain")
        row[:] = np.interp(places, places[known], np.maximum(row[known], -1000))
    return Patterns(tuple(ids), np.maximum(gain_db, gain_db.max() + NULL_DB), azimuth, elevation)


def _draft(patterns: Patterns) -> ParsedCodebook:
    return ParsedCodebook([Beam(beam_id) for beam_id in patterns.ids], patterns=patterns)


def _beam_columns(table: Table) -> dict[int, int]:
    names = (_BEAM_COLUMN.fullmatch(split_unit(name)[0]) for name in table.header or [])
    return {int(name[1]): column for column, name in enumerate(names) if name}


def _samples(table: Table, rows: list[Row], gain_column: int) -> _Samples:
    header = table.header or ["", ""]
    columns = (table.column(*AZIMUTH_NAMES) or 0, table.column(*ELEVATION_NAMES))
    azimuth, elevation = (
        [0.0] * len(rows)
        if c is None
        else (angle_scale(header[c]) * np.array([table.number(r, c) for r in rows])).tolist()
        for c in columns
    )
    gains = np.array([table.number(row, gain_column) for row in rows])
    if split_unit(header[gain_column])[1] in ("lin", "linear", "w", "mw"):
        gains = 10 * np.log10(np.maximum(gains, 1e-30))
    return [
        sample
        for sample in zip(azimuth, elevation, gains.tolist(), strict=True)
        if not np.isnan(sample[:2]).any()
    ]


def _join(path: FilePath, samples: dict[int, _Samples]) -> ParsedCodebook:
    """Put beams that may have been measured in different directions on one list of directions."""
    directions = sorted({(round(az, 3), round(el, 3)) for own in samples.values() for az, el, _ in own})
    if len(directions) * len(samples) > MAX_FILE_NUMBERS:
        raise file_error(
            path, None, f"over the limit of {MAX_FILE_NUMBERS:,} gains; measure all beams at the same angles"
        )
    place = {direction: index for index, direction in enumerate(directions)}
    ids = sorted(samples)
    gain_db = np.full((len(ids), len(directions)), np.nan)
    repeated = False
    for row, beam_id in zip(gain_db, ids, strict=True):
        gains = defaultdict(list)
        for azimuth, elevation, gain in samples[beam_id]:
            if not math.isnan(gain):
                gains[place[round(azimuth, 3), round(elevation, 3)]].append(gain)
        row[[*gains]] = [sum(own) / len(own) for own in gains.values()]
        repeated = repeated or any(len(own) > 1 for own in gains.values())
    if repeated:
        notice(
            path, "several gains for one direction are averaged; keep one frequency, and name any elevation"
        )
    return _draft(make_patterns(path, ids, gain_db, *np.array(directions).reshape(-1, 2).T))
