"""Codebooks as CSV: a row a beam, with or without a phase for each element."""

import re
from typing import get_args

import numpy as np

from drivers.codebook.assemble import ParsedCodebook, parse_correction
from drivers.codebook.beam import Layout
from drivers.codebook.entries import GAIN_NAMES, ROLE_COLUMNS, Entries, check_version
from drivers.codebook.radiation import Complexes, Floats, parse_size
from drivers.errors import InputError
from drivers.files.cells import parse_number, split_unit
from drivers.files.table import Table
from drivers.files.text import quoted
from drivers.options import Options

SETTINGS_MARK = "beamctl codebook"
_PHASE = re.compile(r"(?:ant|antenna|element|phase)(\d{1,5})")
_AMPLITUDE = re.compile(r"(?:amp|amplitude)(\d{1,5})")
_GAIN = re.compile(rf"(?:{'|'.join(GAIN_NAMES)}|var)(?:db[mi]?)?(\d{{1,5}})")
_DEFAULT_NAME = re.compile(r"(?:Var|V)?(\d{1,5})")  # from pandas, MATLAB and R
_GUARD = re.compile(r"^'(?=\s*[-+=@])")  # written before text that a spreadsheet would take for a formula
_MOST_CODES = 64
_ROW_NUMBERS = re.compile(r"|Unnamed: \d+")


def read_beam_table(table: Table, phase_unit: str | None) -> ParsedCodebook:
    header = _header(table, phase_unit)
    phases, amplitudes = _numbered(header, _PHASE), _numbered(header, _AMPLITUDE)
    vectors = {*phases, *amplitudes} if phases else set()
    named = {
        i: name for i, name in enumerate(header) if i not in vectors and not _ROW_NUMBERS.fullmatch(name)
    }
    line = table.header_line
    try:
        if len(set(named.values())) < len(named):
            twin = next(name for name in named.values() if header.count(name) > 1)
            raise InputError(f"two columns are named {quoted(twin)}; rename one")
        entries = Entries(named.values())
        if not (phases or entries.has("id", "azimuth")):
            remedy = "\nif these are phases, run `beamctl codebook import --unit deg`"
            raise InputError(
                "a codebook needs a column named id or azimuth, or phases as ant1, ant2, ..."
                + remedy * any(map(_DEFAULT_NAME.fullmatch, header))
            )
        if not (phases or entries.has("id")) and table.column(*GAIN_NAMES) is not None:
            raise InputError(
                "this looks like one beam's pattern; name the folder that has a file for each beam\n"
                "or, if each row is a beam, add an id column"
            )
        if not (phases or entries.has("id")) and (gains := _numbered(header, _GAIN)):
            raise InputError(
                f"{quoted(header[gains[0]])} looks like a pattern; name such columns beam_0, beam_1, ...\n"
                "or, if each row is a beam, add an id column"
            )
        for row in table.rows:
            line = row.line
            entries.add({name: _GUARD.sub("", row.cells[index]) for index, name in named.items()})
            for name, cell in entries.beams[-1].columns.items():
                table.file.tell_guess(table.header_line, name)
                table.file.tell_guess(line, cell)
        line = None
        draft = entries.draft()
        _apply_settings(draft, table.comments)
    except InputError as error:
        raise table.error(line, str(error)) from None
    if phases and draft.beams:
        stated = split_unit(header[phases[0]])[1]
        unit = stated if stated in ("deg", "rad") else phase_unit
        draft.weights = _weights(table, draft, phases, amplitudes, unit)
        draft.ids_given = entries.has("id")
        draft.roles_given = entries.has(*ROLE_COLUMNS.values()) or draft.layout is not None
    return draft


def _header(table: Table, phase_unit: str | None) -> list[str]:
    """Return the columns' names. Given a unit of phase, those with no name of their own are phases."""
    if table.header:
        return [
            f"ant{found[1]}" if phase_unit and (found := _DEFAULT_NAME.fullmatch(name)) else name
            for name in table.header
        ]
    ids = [parse_number(row.cells[0]) for row in table.rows]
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


def _weights(
    table: Table, draft: ParsedCodebook, phases: list[int], amplitudes: list[int], unit: str | None
) -> Complexes:
    if amplitudes and len(amplitudes) != len(phases):
        raise table.error(table.header_line, f"{len(phases)} phases but {len(amplitudes)} amplitudes a beam")
    angles = _numbers(table, draft, phases)
    if unit is None:
        _check_degrees(table, angles)
    weights: Complexes = np.exp(1j * (angles if unit == "rad" else np.radians(angles)))
    if not amplitudes:
        return weights
    gains = _numbers(table, draft, amplitudes)
    in_db = split_unit((table.header or [])[amplitudes[0]])[1] == "db"
    return weights * (10 ** ((gains - gains.max()) / 20) if in_db else gains)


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
    if steps.max() < 6.3:
        raise table.error(
            None, "these phases may be radians; run `beamctl codebook import --unit rad` (or deg)"
        )


def _numbers(table: Table, draft: ParsedCodebook, columns: list[int]) -> Floats:
    values = np.array([[table.number(row, column) for column in columns] for row in table.rows])
    for row, beam, finite in zip(table.rows, draft.beams, np.isfinite(values).all(axis=1), strict=True):
        if not finite and beam.role in ("serve", "probe"):
            raise table.error(row.line, f"beam {beam.id} lacks a phase or an amplitude; fill it in")
    return np.where(np.isfinite(values), values, 0.0)
