"""Codebooks as CSV: a row a beam, with or without a phase for each element."""

import re
from functools import partial
from typing import get_args

import numpy as np

from drivers.codebook.assemble import ParsedCodebook, parse_correction
from drivers.codebook.beam import Layout
from drivers.codebook.entries import GAIN_NAMES, ROW_ID_NAMES, Entries, check_version, draft_of_rows
from drivers.codebook.radiation import Floats, parse_size
from drivers.codebook.source import Source, numbers_of
from drivers.errors import InputError
from drivers.files.cells import parse_number, split_unit
from drivers.files.fits import Evidence, Fit
from drivers.files.notices import notice
from drivers.files.table import Row, Table
from drivers.files.text import quoted
from drivers.options import Options

SETTINGS_MARK = "beamctl codebook"
_PHASE = re.compile(r"(?:ant|antenna|element|phase)(\d{1,5})")
_AMPLITUDE = re.compile(r"(?:amp|amplitude)(\d{1,5})")
_GAIN = re.compile(rf"(?:{'|'.join(GAIN_NAMES)}|var)(?:db[mi]?)?(\d{{1,5}})")
_DEFAULT_NAME = re.compile(r"(?:Var|V)?(\d{1,5})")  # from pandas, MATLAB and R
_SIDES = {"tx": "tx", "transmit": "tx", "rx": "rx", "receive": "rx"}
_MOST_CODES = 64
_MANY_ROWS = 256


def judge(source: Source) -> Fit[ParsedCodebook]:
    return Fit("a table that is no other format has a row a beam", Evidence.CUSTOM, partial(_read, source))


def _read(source: Source) -> ParsedCodebook:
    table, phase_unit = source.table, source.hints.phase_unit
    header = _header(table, phase_unit)
    phases, amplitudes = _numbered(header, _PHASE), _numbered(header, _AMPLITUDE)
    roles = dict.fromkeys(phases, "phases") | dict.fromkeys(amplitudes, "amplitudes") if phases else {}
    named = {column: name for column, name in enumerate(header) if column not in roles}
    if not phases:
        _check_lists_beams(table, header)
    elif len(amplitudes) not in (0, len(phases)):
        raise table.error(table.header_line, f"{len(phases)} phases but {len(amplitudes)} amplitudes a beam")
    rows = _rows_of_one_side(source)
    draft = draft_of_rows(table, named, roles, rows)
    try:
        _apply_settings(draft, table.comments)
    except InputError as error:
        raise table.error(None, str(error)) from None
    if phases and draft.beams:
        angles = _numbers(table, rows, draft, phases)
        draft.weights = np.exp(1j * phases_rad(table, angles, header[phases[0]], phase_unit))
        if amplitudes:
            gains = _numbers(table, rows, draft, amplitudes)
            in_db = split_unit(header[amplitudes[0]])[1] == "db"
            draft.weights *= 10 ** ((gains - gains.max()) / 20) if in_db else gains
        draft.roles_given = draft.roles_given or draft.layout is not None
    return draft


def _check_lists_beams(table: Table, header: list[str]) -> None:
    """Refuse a table whose rows may as well be directions, or anything else."""
    try:
        entries = Entries(dict.fromkeys(header))
    except InputError as error:
        raise table.error(table.header_line, str(error)) from None
    if entries.has("id"):
        return
    otherwise = "\nor, if each row is a beam, add an id column"
    gains = _numbered(header, _GAIN) or [c for c, name in enumerate(header) if split_unit(name)[1] == "dbi"]
    if not entries.has("azimuth", "theta"):
        problem = "a codebook needs a column named id or azimuth, or phases as ant1, ant2, ..."
        if any(map(_DEFAULT_NAME.fullmatch, header)):
            problem += "\nif these are phases, run `beamctl codebook import --unit deg`"
    elif table.column(*GAIN_NAMES) is not None or len(gains) == 1:
        problem = (
            f"this looks like one beam's pattern; name the folder that has a file for each beam{otherwise}"
        )
    elif gains:
        problem = f"{quoted(header[gains[0]])} looks like a pattern; name such columns beam_0, beam_1, ..."
        problem += otherwise
    else:
        return
    raise table.error(table.header_line, problem)


def _rows_of_one_side(source: Source) -> list[Row]:
    """Return the rows of one side, where a column says TX or RX as in TMYTEK's tables, and ids repeat."""
    table, side = source.table, source.hints.side
    for column in range(table.width):
        if all(row.cells[column].lower() in _SIDES for row in table.rows):
            rows = [row for row in table.rows if _SIDES[row.cells[column].lower()] == (side or "tx")]
            if side is not None:
                return rows
            place = table.column(*ROW_ID_NAMES)
            ids = [row.cells[place or 0] for row in table.rows]
            if place is not None and 0 < len(rows) < len(ids) > len(set(ids)):
                notice(table.path, "of its TX and RX rows, TX's are read; `codebook import --side` chooses")
                return rows
    return table.rows


def _header(table: Table, phase_unit: str | None) -> list[str]:
    """Return the columns' names. Given a unit of phase, those with no name of their own are phases."""
    if table.header:
        return [
            f"ant{found[1]}" if phase_unit and (found := _DEFAULT_NAME.fullmatch(name)) else name
            for name in table.header
        ]
    ids = [parse_number(row.cells[0]) for row in table.rows]
    directions = {(row.cells[0], row.cells[1]) for row in table.rows} if table.width > 2 else set()
    first, second = (len({pair[index] for pair in directions}) for index in (0, 1))
    if min(first, second) > 1 and _MANY_ROWS < len(table.rows) == len(directions) == first * second:
        raise table.error(
            None,
            "its first two columns span a grid, as the directions of a far field do; give it a header "
            "such as theta,phi,gain_db, and name a folder with such a file for each beam",
        )
    if phase_unit is not None:
        is_index = len(ids) > 2 and ids in ([*range(len(ids))], [*range(1, len(ids) + 1)])
        return ["id"] * is_index + [f"ant{index}" for index in range(table.width - is_index)]
    if table.width == 2 and all(value is not None and value >= 0 and value.is_integer() for value in ids):
        return ["id", "azimuth"]
    raise table.error(
        None,
        "has no header, so its columns are in doubt; add one such as id,azimuth,omni,excluded\n"
        "or, for a table of phases, run `beamctl codebook import --unit deg`",
    )


def _numbered(header: list[str], pattern: re.Pattern[str]) -> list[int]:
    """Return the columns of a series such as ant1, ant2, ..., in the order of their numbers."""
    matches = ((pattern.fullmatch(split_unit(name)[0]), index) for index, name in enumerate(header))
    series = sorted((int(match[1]), index) for match, index in matches if match)
    if len(series) < 2:
        return []
    columns = [index for _, index in series]
    # The digits of ant_1_10 and ant_2_1 are a row and a column, and do not sort as one number.
    return columns if series[-1][0] - series[0][0] == len(series) - 1 else sorted(columns)


def _apply_settings(draft: ParsedCodebook, comments: list[str]) -> None:
    """Take what `# beamctl codebook version=1 layout=dft elements=64 spacing=0.5` says."""
    for comment in comments:
        words = re.split(r"[\s,;\"]+", comment.strip(' \t,;"'))
        if " ".join(words[:2]) == SETTINGS_MARK and words[2:] and "=" in words[2]:
            settings = Options("its comment", words[2:])
            check_version(settings.text("version") or "")
            settings.allow("version", "layout", "elements", "spacing", "sign", "offsets_deg")
            draft.correction = parse_correction(settings.text("sign"), settings.text("offsets_deg"))
            layouts: dict[str, Layout] = {name: name for name in get_args(Layout)}
            draft.layout = layouts.get(settings.choice("layout", "", list(layouts)))
            draft.spacing = settings.number("spacing", None, 0.05, 4)
            if (size := settings.text("elements")) is not None:
                draft.elements = parse_size(size, lambda wanted: InputError(f"elements must be {wanted}"))


def phases_rad(table: Table, angles: Floats, name: str, given_unit: str | None) -> Floats:
    """Return phases in the unit that their column's name states, or else the user, or else degrees."""
    unit = stated if (stated := split_unit(name)[1]) in ("deg", "rad") else given_unit
    if unit is None:
        _check_degrees(table, angles)
    return angles if unit == "rad" else np.radians(angles)


def _check_degrees(table: Table, angles: Floats) -> None:
    """Refuse phases that, as degrees, would point every beam nearly the same way."""
    if not angles.any():
        return
    steps = np.abs(np.diff(angles, axis=1))
    if (angles == angles.round()).all() and angles.min() >= 0 and angles.max() < _MOST_CODES and steps.any():
        raise table.error(
            None,
            f"phases from 0 to {angles.max():g} look like a phase shifter's codes; multiply them by its step "
            "in degrees\nor, if they are degrees, run `beamctl codebook import --unit deg`",
        )
    if steps.max(initial=0) < 6.3:
        raise table.error(
            None, "these phases may be radians; run `beamctl codebook import --unit rad` (or deg)"
        )


def _numbers(table: Table, rows: list[Row], draft: ParsedCodebook, columns: list[int]) -> Floats:
    values = numbers_of(table, columns, rows)
    for row, beam, finite in zip(rows, draft.beams, map(all, np.isfinite(values).tolist()), strict=True):
        if not finite and beam.role in ("serve", "probe"):
            raise table.error(row.line, f"beam {beam.id} lacks a phase or an amplitude; fill it in")
    return np.where(np.isfinite(values), values, 0.0)
