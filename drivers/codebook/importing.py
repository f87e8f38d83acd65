"""Makes one codebook of other people's files, or of measured gains, and of what the user adds to them."""

from dataclasses import replace
from fnmatch import fnmatchcase

import numpy as np

from drivers.codebook.assemble import ParsedCodebook, assemble
from drivers.codebook.beam import Beam, Layout
from drivers.codebook.load import finish, read_draft
from drivers.codebook.model import Codebook
from drivers.codebook.patterns import make_patterns, thinned
from drivers.codebook.radiation import Floats, Geometry, parse_size, to_cosines
from drivers.errors import InputError
from drivers.files.source import Hints, Source
from drivers.files.text import FilePath, check_limit, file_error
from drivers.limits import MAX_TABLE_CELLS


def import_codebook(
    path: FilePath,
    hints: Hints,
    patterns: FilePath | None = None,
    spacing: float | None = None,
    layout: Layout | None = None,
    only: str | None = None,
    probe_only: str | None = None,
) -> Codebook:
    """`only` and `probe_only` list beams by id, range of ids or a pattern for any free column."""
    size = parse_elements(hints.elements) if hints.elements else None
    draft = read_draft(Source(path, hints, as_codebook=True))
    draft.elements, draft.spacing = size or draft.elements, spacing or draft.spacing
    draft.layout = layout or draft.layout
    if draft.weights is None and (size or spacing):
        _steer(draft, path, size and Geometry(*size, spacing or 0.5))
    if patterns is not None:
        _attach_patterns(draft, patterns, hints)
    if probe_only is not None:
        chosen, draft.roles_given = _choose(draft.beams, probe_only, "--probe-only"), True
        draft.beams = [replace(b, role="probe") if b.id in chosen else b for b in draft.beams]
    if only is not None:
        _keep(draft, _choose(draft.beams, only, "--only"))
    return Codebook(*finish(path, draft))


def parse_elements(text: str, option: str = "--elements") -> tuple[int, int]:
    return parse_size(text, lambda wanted: InputError(f"{option} {text} must be {wanted}"))


def _steer(draft: ParsedCodebook, path: FilePath, geometry: Geometry | None) -> None:
    """Give a table of angles the phases that steer a uniform array at them."""
    probing = [beam for beam in draft.beams if beam.role in ("serve", "probe")]
    if not geometry or draft.patterns or any(beam.azimuth_deg is None for beam in probing):
        problem = "has no phases, so --elements and --spacing do not apply"
        raise file_error(path, None, f"{problem}; only a table of angles takes --elements")
    check_limit(path, len(draft.beams) * geometry.elements, MAX_TABLE_CELLS, "phases")
    angles = np.reshape([(beam.azimuth_deg or 0, beam.elevation_deg or 0) for beam in draft.beams], (-1, 2))
    draft.weights, draft.spacing = np.exp(1j * geometry.phases_rad(*to_cosines(*angles.T))), geometry.spacing


def with_patterns(
    codebook: Codebook, gain_db: Floats, azimuth_deg: Floats, elevation_deg: Floats | None = None
) -> Codebook:
    """Return a codebook with measured gains (`probe_ids` x directions), in which `nan` was not heard.

    Beams without angles get those of their peaks. Stated angles stay, since a rig may steer by them.
    """
    if np.isnan(gain_db).all():
        raise InputError("no beam was heard in any direction, so there are no patterns")
    azimuth = np.asarray(azimuth_deg, float)
    elevation = np.zeros_like(azimuth) if elevation_deg is None else np.asarray(elevation_deg, float)
    filled_db = np.where(np.isnan(gain_db), np.nanmin(gain_db), gain_db)
    patterns = make_patterns("the scan", codebook.probe_ids, filled_db, azimuth, elevation)
    patterns = thinned("the scan", patterns)
    has_angles = any(beam.azimuth_deg is not None for beam in codebook.beams)
    layout = codebook.layout if has_angles else None
    return Codebook(*assemble(ParsedCodebook(list(codebook.beams), layout, patterns=patterns)))


def _attach_patterns(draft: ParsedCodebook, path: FilePath, hints: Hints) -> None:
    hints = Hints(frequency=hints.frequency, repeats=hints.repeats)
    patterns = read_draft(Source(path, hints, as_codebook=True)).patterns
    if patterns is None:
        raise file_error(path, None, "holds no gain patterns")
    known = set(patterns.ids)
    for beam in draft.beams:
        if beam.id not in known and beam.role in ("serve", "probe"):
            raise file_error(path, None, f"has no pattern for beam {beam.id}; add it, or exclude the beam")
    draft.patterns = patterns.of([beam.id for beam in draft.beams if beam.id in known])
    draft.weights, draft.ids_given, draft.roles_given = None, True, True


def _choose(beams: list[Beam], choices: str, option: str) -> set[int]:
    chosen: set[int] = set()
    for choice in map(str.strip, choices.split(",")):
        low, _, high = choice.partition("-")
        if low.isdecimal() and (high or low).isdecimal() and len(choice) < 30:
            found = {beam.id for beam in beams if int(low) <= beam.id <= int(high or low)}
        else:
            found = {b.id for b in beams if any(fnmatchcase(cell, choice) for cell in b.columns.values())}
        if not found:
            raise InputError(f"{option} {choice} matches no beam; give ids as 7 or 0-63, or a label as wide*")
        chosen |= found
    return chosen


def _keep(draft: ParsedCodebook, ids: set[int]) -> None:
    """Drop the other beams. Rows that were only numbered are numbered anew."""
    rows = [row for row, beam in enumerate(draft.beams) if beam.id in ids]
    beams = [draft.beams[row] for row in rows]
    draft.beams = beams if draft.ids_given else [replace(b, id=number) for number, b in enumerate(beams)]
    if draft.weights is not None:
        draft.weights = draft.weights[rows]
    if draft.patterns is not None:
        draft.patterns = draft.patterns.of([beam_id for beam_id in draft.patterns.ids if beam_id in ids])
