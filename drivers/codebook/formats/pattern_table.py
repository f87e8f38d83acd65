"""Patterns as a table: a column a beam, a row a beam, a row for each beam and direction, or one beam."""

import re
from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from drivers.codebook.entries import AZIMUTH_NAMES, ELEVATION_NAMES, GAIN_NAMES, ID_NAMES, OTHER_GAIN_NAMES
from drivers.codebook.far_field import Frame
from drivers.codebook.patterns import FEWEST_DIRECTIONS, Gains, decibels
from drivers.codebook.radiation import Floats
from drivers.codebook.source import Source
from drivers.files.cells import angle_scale, plain_name, split_unit
from drivers.files.fits import Evidence, Fit
from drivers.files.series import Series, find_series
from drivers.files.table import Row, Table

_OF_GAINS = re.compile(r"beam|sector|codeword|gain|pattern|power|snr|rss|s21|steer|dbi?$")
_NOT_GAINS = re.compile(r"phase|^amp|^ant|^element|width|cross|xpol")
_LINEAR_UNITS = ("lin", "linear", "w", "mw")
_GAIN_NAMES = (*GAIN_NAMES, *OTHER_GAIN_NAMES, "level", "amplitude")
_SCAN_NAMES = ("azimuthangle", "azangle", "scanangle", "direction", "deg", "degrees", "winkel")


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


def judge(source: Source) -> Fit[Gains]:
    table = source.table
    directions, id_column = _directions(table), table.column(*ID_NAMES)
    if directions is None:
        angles = next(iter(find_series(table.header or [], _are_angles)), None)
        if angles is None or source.hints.phase_unit:
            return Fit("it has no column of directions")
        return Fit(
            "its columns are directions", Evidence.NAMES, partial(_read_rows, table, id_column, angles)
        )
    if len(table.rows) < FEWEST_DIRECTIONS:
        return Fit("it has too few rows")
    # pandas calls its row numbers `index`.
    if id_column in (None, table.column("index")) and len(beams := _beam_columns(table, directions)) > 1:
        return Fit(
            "a column of directions stands beside a gain for each beam",
            Evidence.NAMES,
            partial(_read_columns, table, directions, beams),
        )
    gain_column = table.column(*_GAIN_NAMES)
    if id_column is None or gain_column is None:
        return Fit("it has no gains of several beams")
    if len({row.cells[id_column] for row in table.rows}) * FEWEST_DIRECTIONS > len(table.rows):
        return Fit("each beam has too few rows")
    read = partial(_read_long, table, directions, id_column, gain_column)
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
    return (
        is_named
        and len(numbers) >= 2 * FEWEST_DIRECTIONS
        and (min(numbers) < 0 or bool(series.stem) or max(numbers) > 2 * len(numbers))
    )


def _are_beams(series: Series) -> bool:
    words = series.stem + plain_name(series.slots[-1].after)
    return (
        words in ("", "b", "deg") or _OF_GAINS.search(words) is not None or words.endswith(_LINEAR_UNITS[:2])
    ) and not _NOT_GAINS.search(words)


def _beam_columns(table: Table, directions: _Directions) -> dict[int, int]:
    """Return each beam's column by its id: the number in its name, or else its place."""
    header = table.header or []
    if any(re.fullmatch(r"(ant|antenna|element|phase)\d+", split_unit(name)[0]) for name in header):
        return {}
    if series := next(iter(find_series(header, _are_beams)), None):
        slot = series.slots[0]
        ids = slot.ids if not re.match(r"\W*(deg|°)", slot.after) else None
        return dict(
            zip(
                ids if ids and len(set(ids)) == len(ids) else range(len(slot.numbers)),
                series.columns,
                strict=True,
            )
        )
    in_db = [c for c, name in enumerate(header) if split_unit(name)[1] == "dbi" and c not in directions]
    return dict(
        enumerate(
            column
            for column in in_db
            if not re.search("pol|theta|phi|total|m(in|ax)", header[column].lower())
        )
    )


def _column(table: Table, rows: Sequence[Row], column: int) -> Floats:
    return np.array([table.numbers(row, (column,))[0] for row in rows], float)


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
    gains = np.array([table.numbers(row, columns) for row in table.rows]).reshape(-1, len(columns)).T
    samples = (
        np.column_stack([*angles, _in_db(table, c, own)]) for c, own in zip(columns, gains, strict=True)
    )
    return Gains(dict(zip(beams, samples, strict=True)), directions.frame)


def _read_long(table: Table, directions: _Directions, id_column: int, gain_column: int) -> Gains:
    _record(table, directions, {id_column: "id", gain_column: "gain"})
    rows = defaultdict(list)
    for row in table.rows:
        rows[table.integer(row, id_column)].append(row)
    samples = {
        beam: np.column_stack(
            [*_angles(table, directions, own), _in_db(table, gain_column, _column(table, own, gain_column))]
        )
        for beam, own in rows.items()
    }
    return Gains(samples, directions.frame)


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
