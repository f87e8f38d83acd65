"""Codebooks as a table: a row a beam, with or without a phase for each element."""

import re
from collections import Counter

import numpy as np

from drivers.codebook.assemble import ParsedCodebook
from drivers.codebook.entries import ROLE_COLUMNS, Settings, draft_of_entries, meaning_of, names_by_meaning
from drivers.codebook.radiation import Complexes, Floats
from drivers.files.names import is_time_name, parse_numbers, split_unit
from drivers.files.samples import are_ids
from drivers.files.source import Source
from drivers.files.table import Cells, Row, Table
from drivers.files.text import notice, quoted
from drivers.typed import Mismatch, convert

SETTINGS_MARK = "beamctl codebook"
_PHASE = re.compile(r"(?:ant|antenna|element|phase)(\d{1,5})")
_AMPLITUDE = re.compile(r"(?:amp|amplitude)(\d{1,5})")
_GUARD = re.compile(r"^'(?=\s*[-+=@])")  # written before text that a spreadsheet would take for a formula
_ROW_NUMBERS = re.compile(r"|Unnamed: \d+")
_SIDES = ("tx", "transmit", "rx", "receive")
_MOST_CODES = 64
_IF_UNNAMED = "unit=deg for phases, or beams_in=columns,azimuth_column=1 for patterns"


def has_phases(source: Source, table: Table) -> bool:
    return source.hints.unit in ("deg", "rad") or bool(_numbered(table.header, _PHASE))


def read_beam_table(source: Source, table: Table) -> ParsedCodebook:
    header = _header(source, table)
    phases, amplitudes = _numbered(header, _PHASE), _numbered(header, _AMPLITUDE)
    roles = dict.fromkeys(phases, "phases") | dict.fromkeys(amplitudes, "amplitudes") if phases else {}
    rows = _rows_of_one_side(source, table, [c for c, name in enumerate(header) if meaning_of(name)] + phases)
    draft = draft_of_rows(source, header, rows, roles)
    # beamctl writes `# beamctl codebook version=1 layout=dft elements=64 spacing=0.5`.
    for comment in (one for one in table.comments if re.match(rf"\W*{SETTINGS_MARK}\W+\w+=", one)):
        try:
            convert(dict(re.findall(r'(\w+)=([^\s,;"]+)', comment)), Settings).apply(draft)
        except ValueError as error:
            raise source.error(f"its comment: {error}") from None
    if not phases or not rows:
        _check_lists_beams(source, header, draft)
        return draft
    values = table.numbers(rows, phases + amplitudes)
    for (line, _), beam, own in zip(rows, draft.beams, values, strict=True):
        has_gap = beam.role in ("serve", "probe") and not np.isfinite(own).all()
        if has_gap or len(amplitudes) not in (0, len(phases)):
            raise source.error(f"beam {beam.id} lacks a phase or an amplitude; fill it in", line)
    angles, gains = np.hsplit(np.nan_to_num(values, posinf=0, neginf=0), [len(phases)])
    draft.weights = from_polar(source, angles, gains, [header[one[0]] for one in (phases, amplitudes) if one])
    draft.roles_given = draft.roles_given or draft.layout is not None
    return draft


def draft_of_rows(source: Source, header: Cells, rows: list[Row], roles: dict[int, str]) -> ParsedCodebook:
    """Return the beams that a table's rows list. `roles` are those of the columns that hold weights."""
    kept = {c: name for c, name in enumerate(header) if c not in roles and not _ROW_NUMBERS.fullmatch(name)}
    if twins := [name for name, count in Counter(kept.values()).items() if count > 1]:
        raise source.error(f"two columns are named {quoted(twins[0])}; rename one")
    entries = [{name: _GUARD.sub("", cells[c].strip()) for c, name in kept.items()} for _, cells in rows]
    try:
        draft = draft_of_entries(entries, named := names_by_meaning(kept.values()))
    except Mismatch as error:
        raise source.error(str(error), rows[int(error.keys[1])][0] if error.keys else None) from None
    meanings = {name: meaning for meaning, name in named.items()}
    source.record("a row a beam", header, {c: meanings.get(kept[c], "kept as text") for c in kept} | roles)
    if "theta" in named and draft.beams and all(beam.azimuth_deg is None for beam in draft.beams):
        notice(source.path, "theta is kept as text only, since not every beam has one that is an angle")
    if roles:
        draft.ids_given, draft.roles_given = "id" in named, bool(named.keys() & ROLE_COLUMNS.values())
    return draft


def _check_lists_beams(source: Source, header: Cells, draft: ParsedCodebook) -> None:
    """Stop at a table with no ids whose rows may as well be directions, or the entries of a log."""
    meanings = set(map(meaning_of, header))
    if "id" in meanings or source.hints.beams_in == "rows" or not draft.beams:
        return
    if meanings.isdisjoint(("azimuth", "elevation", "theta")):
        raise source.ask("a codebook needs a column named id or azimuth, or phases as ant1", _IF_UNNAMED)
    directions = [(beam.azimuth_deg, beam.elevation_deg) for beam in draft.beams if beam.role == "serve"]
    if len(set(directions)) < len(directions) or any(map(is_time_name, header)):
        raise source.ask("its rows have times or share directions, as in a log", "beams_in=rows for beams")
    names = (name for name in draft.beams[0].columns if not meaning_of(name))
    free = [parse_numbers([beam.columns[name] for beam in draft.beams]) for name in names]
    if sum(numbers is not None and not are_ids(numbers) for numbers in free) > 1:
        remedy = "beams_in=columns if they are patterns, or beams_in=rows"
        raise source.ask("beside its angles stand columns of numbers whose meaning is not known", remedy)


def _rows_of_one_side(source: Source, table: Table, meant: list[int]) -> list[Row]:
    """Return the rows of one side, where a column says TX or RX as in TMYTEK's tables."""
    rows = table.rows()
    for column in (c for c in range(table.width) if all(row[c].strip().lower() in _SIDES for _, row in rows)):
        tx = [row for row in rows if row[1][column].strip()[0] in "Tt"]
        rx = [row for row in rows if row[1][column].strip()[0] in "Rr"]
        listed = [sorted([cells[c] for c in meant] for _, cells in side) for side in (tx, rx)]
        if tx and rx and not source.hints.side and listed[0] != listed[1]:
            raise source.ask("its TX and RX rows list different beams", "side=tx, or side=rx")
        return rx if source.hints.side == "rx" else tx or rx
    return rows


def _header(source: Source, table: Table) -> Cells:
    """Return the columns' names. Given a unit of phase, those with no name of their own are phases."""
    are_phases, skip = source.hints.unit in ("deg", "rad"), source.hints.skip
    if table.header:  # pandas, MATLAB and R number their columns so
        return [re.sub(r"^(?:Var|V)?(\d+)$", r"ant\1", name) if are_phases else name for name in table.header]
    first = parse_numbers([row[0] for row in table.sample])
    counts = first is not None and len(first) > 1 and (np.diff(np.sort(first)) == 1).all()
    if not are_phases and not (table.width == 2 and counts):
        raise source.ask("it has no header such as id,azimuth to say what its columns are", _IF_UNNAMED)
    if are_phases and counts and skip is None:
        raise source.ask("its first column counts", "skip=1 to leave it out, or skip=0")
    return [f"ant{c}" * (c >= (skip or 0)) for c in range(table.width)] if are_phases else ["id", "azimuth"]


def _numbered(header: Cells, pattern: re.Pattern[str]) -> list[int]:
    """Return the columns of a series such as ant1, ant2, ..., in the order of their numbers."""
    matches = ((pattern.fullmatch(split_unit(name)[0]), index) for index, name in enumerate(header))
    series = sorted((int(match[1]), index) for match, index in matches if match)
    columns = [index for _, index in series] if len(series) > 1 else []
    # The digits of ant_1_10 and ant_2_1 are a row and a column, and do not sort as one number.
    return columns if columns and series[-1][0] - series[0][0] == len(series) - 1 else sorted(columns)


def from_polar(source: Source, angles: Floats, gains: Floats, names: Cells) -> Complexes:
    """Return weights. The names of a phase and of any amplitude state their units, or else the user does."""
    unit = stated if (stated := split_unit(names[0])[1]) in ("deg", "rad") else source.hints.unit
    steps = np.abs(np.diff(angles, axis=1))
    # As degrees, radians and codes would point every beam nearly the same way.
    if unit is None and steps.any() and are_ids(angles) and angles.max() < _MOST_CODES:
        raise source.ask("its phases look like a phase shifter's codes; convert them to degrees", "unit=deg")
    if unit is None and angles.any() and steps.max(initial=0) < 6.3:
        raise source.ask("these phases may be radians", "unit=rad, or unit=deg")
    gains = 10 ** ((gains - gains.max()) / 20) if names[1:] and split_unit(names[1])[1] == "db" else gains
    return np.exp(1j * (angles if unit == "rad" else np.radians(angles))) * (gains if names[1:] else 1)
