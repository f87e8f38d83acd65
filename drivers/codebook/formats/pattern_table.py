"""Patterns as a table: a column a beam, a row a beam, a row for each beam and direction, or one beam."""

import re
from collections.abc import Sequence
from functools import partial
from itertools import compress
from typing import NamedTuple

import numpy as np

from drivers.codebook.entries import AZIMUTH_NAMES, ELEVATION_NAMES, GAIN_NAMES, ROW_ID_NAMES
from drivers.codebook.far_field import Frame
from drivers.codebook.patterns import FEWEST_DIRECTIONS, Gains, decibels, grouped
from drivers.codebook.radiation import Floats
from drivers.codebook.source import Source, numbers_of
from drivers.files.cells import angle_scale, parse_number, plain_name, split_unit
from drivers.files.fits import Evidence, Fit
from drivers.files.headers import step_evenly
from drivers.files.notices import notice
from drivers.files.series import Series, find_series
from drivers.files.table import Row, Table

_OF_GAINS = re.compile(r"beam|sector|codeword|gain|pattern|power|snr|rss|s21|steer|dbi?$")
_NOT_GAINS = re.compile(r"phase|^amp|^ant|^element|width|cross|xpol")
_LINEAR_UNITS = ("lin", "linear", "w", "mw")
_GAIN_NAMES = (*GAIN_NAMES, "level", "amplitude")
_ID_NAMES = (*ROW_ID_NAMES, "codeword")
_AIM_NAMES = ("steer", "steering", "steerangle", "steeringangle", "beamangle")
_SCAN_NAMES = ("azimuthangle", "azangle", "scanangle", "direction", "deg", "degrees", "winkel")
_FEWEST_JUDGED_ROWS = 19  # a half circle in steps of 10 degrees
_JUDGED_ROWS = 400
_DEPTHS_DB = (6.3, 150)  # from a pattern's peak to its nulls; phases span 2 pi at most, or about 360


class _Directions(NamedTuple):
    """The columns of a table's two angles, either of which may be absent."""

    first: int | None
    second: int | None
    frame: Frame


def _directions(table: Table) -> _Directions | None:
    azimuth, elevation = table.column(*AZIMUTH_NAMES, *_SCAN_NAMES), table.column(*ELEVATION_NAMES)
    if azimuth is not None:
        return _Directions(azimuth, elevation, "measured")
    theta, phi = table.column("theta"), table.column("phi")
    if theta is not None and phi is not None:
        return _Directions(theta, phi, "polar")
    if theta is not None or phi is not None:
        return _Directions(phi if theta is None else theta, elevation, "computed")
    return None if elevation is None else _Directions(None, elevation, "measured")


def _first_rows(table: Table) -> Floats:
    rows = table.rows[:: len(table.rows) // _JUDGED_ROWS + 1]
    return np.array([[*map(parse_number, row.cells)] for row in rows], float).reshape(-1, table.width)


def _level_columns(table: Table, directions: _Directions) -> list[int]:
    """Return the columns whose values rise and fall as a pattern in dB does, whatever their names."""
    if len(table.rows) < _FEWEST_JUDGED_ROWS or _has_phases(table):
        return []
    values = _first_rows(table)
    steps, depths = np.diff(values, axis=0), np.fmax.reduce(values) - np.fmin.reduce(values)
    is_level = ((values % 1 > 0).mean(axis=0) > 0.5) & (depths > _DEPTHS_DB[0]) & (depths < _DEPTHS_DB[1])
    # Unlike offsets or noise, a pattern changes little from one direction to the next.
    is_level &= np.median(np.nan_to_num(np.abs(steps)), axis=0) < depths / 6
    is_level &= (steps > 0).any(axis=0) & (steps < 0).any(axis=0)
    found = [column for column in np.flatnonzero(is_level).tolist() if column not in directions]
    return [c for c in found if not (table.header and _NOT_GAINS.search(plain_name(table.header[c])))]


def _unnamed_directions(source: Source) -> _Directions | None:
    """Return the first column as the azimuth, if it steps evenly beside patterns."""
    table, first = source.table, _Directions(0, None, "measured")
    if source.hints.phase_unit or table.column(*_ID_NAMES) == 0 or len(_level_columns(table, first)) < 2:
        return None
    angles = _first_rows(table)[:, 0].tolist()
    is_index = angles[:2] in ([0, 1], [1, 2]) and len(table.rows) not in (360, 361)
    return first if step_evenly(angles) and not is_index else None


def judge(source: Source) -> Fit[Gains]:
    table = source.table
    directions, id_column = _directions(table), table.column(*_ID_NAMES, *_AIM_NAMES)
    if directions is None:
        angles = next(iter(find_series(table.header or [], _are_angles)), None)
        if angles is not None and not source.hints.phase_unit:
            return Fit(
                "its columns are directions", Evidence.NAMES, partial(_read_rows, table, id_column, angles)
            )
        if (directions := _unnamed_directions(source)) is None:
            return Fit("it has no column of directions")
    if len(table.rows) < FEWEST_DIRECTIONS:
        return Fit("it has too few rows")
    beams, levels = _beam_columns(table, directions), _level_columns(table, directions)
    # pandas calls its row numbers `index`. Other ids are those of beams, unless the values say otherwise.
    lists_beams = id_column not in (None, table.column("index"))
    if len(beams) > 1 and (not lists_beams or set(levels) >= set(beams.values())):
        why = "a column of directions stands beside a gain for each beam"
        return Fit(why, Evidence.NAMES, partial(_read_columns, table, directions, beams))
    gain_column = table.column(*_GAIN_NAMES)
    if not lists_beams and gain_column is None and len(levels) > 1:
        why = "columns beside the directions rise and fall as patterns do"
        return Fit(why, Evidence.VALUES, partial(_read_levels, table, directions, levels))
    gain_column = levels[0] if gain_column is None and len(levels) == 1 else gain_column
    if id_column is None or gain_column is None:
        return Fit("it has no gains of several beams")
    if len({row.cells[id_column] for row in table.rows}) * FEWEST_DIRECTIONS > len(table.rows):
        return Fit("each beam has too few rows")
    read = partial(_read_long, source, directions, id_column, gain_column)
    return Fit("each beam has a gain in many directions", Evidence.NAMES, read)


def read_one_beam(source: Source) -> Gains:
    """Read one file of a folder: a table of directions and gains."""
    table = source.table
    if table.header is None and table.width == 2:
        return _read_columns(table, _Directions(0, None, "measured"), {0: 1})
    directions, gain_column = _directions(table), table.column(*_GAIN_NAMES)
    if directions is None or gain_column is None:
        raise table.error(table.header_line, "a pattern needs the columns azimuth and gain_db")
    return _read_columns(table, directions, {0: gain_column})


def _are_angles(series: Series) -> bool:
    numbers = series.slots[0].numbers
    is_named = series.stem in ("", *AZIMUTH_NAMES) and len(series.slots) == 1
    are_no_ids = min(numbers) < 0 or bool(series.stem) or max(numbers) > 2 * len(numbers)
    return is_named and are_no_ids and len(numbers) >= 2 * FEWEST_DIRECTIONS


def _are_beams(series: Series) -> bool:
    words = series.stem + plain_name(series.slots[-1].after)
    return (
        words in ("", "b", "deg") or _OF_GAINS.search(words) is not None or words.endswith(_LINEAR_UNITS[:2])
    ) and not _NOT_GAINS.search(words)


def _has_phases(table: Table) -> bool:
    return any(
        re.fullmatch(r"(ant|antenna|element|phase)\d+", split_unit(one)[0]) for one in table.header or []
    )


def _beam_columns(table: Table, directions: _Directions) -> dict[int, int]:
    """Return each beam's column by its id, as far as the names say."""
    header = [] if _has_phases(table) else table.header or []
    if series := next(iter(find_series(header, _are_beams)), None):
        return _by_id(series)
    in_db = [c for c, name in enumerate(header) if split_unit(name)[1] == "dbi" and c not in directions]
    return dict(
        enumerate(c for c in in_db if not re.search("pol|theta|phi|total|m(in|ax)", header[c].lower()))
    )


def _by_id(series: Series) -> dict[int, int]:
    """A beam's id is the number in its column's name, or else its place."""
    ids = series.slots[0].ids if not re.match(r"\W*(deg|°)", series.slots[0].after) else None
    is_named = ids is not None and len(set(ids)) == len(ids)
    return dict(zip(ids or (), series.columns, strict=True) if is_named else enumerate(series.columns))


def _column(table: Table, rows: Sequence[Row], column: int) -> Floats:
    return numbers_of(table, [column], rows)[:, 0]


def _angles(table: Table, directions: _Directions, rows: Sequence[Row]) -> list[Floats]:
    header = table.header or ["", ""]
    return [
        np.zeros(len(rows)) if c is None else angle_scale(header[c]) * _column(table, rows, c)
        for c in directions[:2]
    ]


def _in_db(table: Table, column: int, gains: Floats) -> Floats:
    is_linear = table.header and split_unit(table.header[column])[1] in _LINEAR_UNITS
    return decibels(gains, 10) if is_linear else gains


def _record(table: Table, directions: _Directions, roles: dict[int, str]) -> None:
    words = ("theta", "phi") if directions.frame == "polar" else ("azimuth", "elevation")
    table.record_roles(
        {c: word for c, word in zip(directions[:2], words, strict=True) if c is not None} | roles
    )


def _read_columns(table: Table, directions: _Directions, beams: dict[int, int]) -> Gains:
    _record(table, directions, dict.fromkeys(beams.values(), "gain"))
    angles, columns = _angles(table, directions, table.rows), list(beams.values())
    gains = numbers_of(table, columns).T
    samples = (
        np.column_stack([*angles, _in_db(table, c, own)]) for c, own in zip(columns, gains, strict=True)
    )
    return Gains(dict(zip(beams, samples, strict=True)), directions.frame)


def _read_levels(table: Table, directions: _Directions, levels: list[int]) -> Gains:
    series = next(
        iter(
            find_series(
                table.header or [],
                lambda one: len(one.columns) >= len(levels) and {*one.columns} >= {*levels},
            )
        ),
        None,
    )
    if series is None:
        listed = ", ".join(str(column + 1) for column in levels[:12])
        notice(
            table.path, f"columns {listed} are taken as patterns; to choose, name them beam_0, beam_1, ..."
        )
    return _read_columns(table, directions, _by_id(series) if series else dict(enumerate(levels)))


def _read_long(source: Source, directions: _Directions, id_column: int, gain_column: int) -> Gains:
    table, roles = source.table, {id_column: "id", gain_column: "gain"}
    rows = table.rows
    if (column := table.column("freq", "frequency", "freq_ghz", "frequency_ghz")) is not None:
        ghz = np.nan_to_num(_column(table, rows, column))
        ghz /= 1e9 if ghz.max() > 1e6 else 1e3 if ghz.max() > 1e3 else 1  # Hz, MHz or GHz
        rows, roles[column] = [*compress(rows, ghz == source.frequency(ghz.tolist()))], "frequency"
    _record(table, directions, roles)
    if id_column == table.column(*_AIM_NAMES):
        ids = np.unique(_column(table, rows, id_column), return_inverse=True)[1].tolist()
    else:
        for row in rows:
            row.cells[id_column] = re.sub(r"^[^\W\d]+[ #]?(?=\d)", "", row.cells[id_column])  # beam_3
        ids = [table.integer(row, id_column) for row in rows]
    gain_db = _in_db(table, gain_column, _column(table, rows, gain_column))
    return Gains(
        grouped(ids, np.column_stack([*_angles(table, directions, rows), gain_db])), directions.frame
    )


def _read_rows(table: Table, id_column: int | None, angles: Series) -> Gains:
    table.record_roles(
        dict.fromkeys(angles.columns, "gain") | ({} if id_column is None else {id_column: "id"})
    )
    azimuth = np.array(angles.slots[0].numbers)
    samples = {}
    for place, row in enumerate(table.rows):
        if (beam := place if id_column is None else table.integer(row, id_column)) in samples:
            raise table.error(row.line, f"beam {beam} is listed twice; remove one")
        samples[beam] = np.column_stack([azimuth, 0 * azimuth, table.numbers(row, angles.columns)])
    return Gains(samples)
