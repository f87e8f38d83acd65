"""Makes one codebook of other people's files, or of measured gains, and of what the user adds to them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase

import numpy as np
from msgspec import structs

from drivers.codebook.assemble import ParsedCodebook, assemble
from drivers.codebook.beam import Beam, Layout
from drivers.codebook.far_field import thinned
from drivers.codebook.load import finish, read_draft
from drivers.codebook.model import Codebook
from drivers.codebook.patterns import make_patterns
from drivers.codebook.radiation import Floats, Geometry, to_cosines
from drivers.errors import InputError
from drivers.files.source import Hints, Source
from drivers.files.text import FilePath, file_error, over_limit
from drivers.limits import MAX_FILE_NUMBERS


@dataclass(frozen=True)
class Import:
    """`only` and `probe_only` choose beams by id, range of ids or a pattern for any free column."""

    source: FilePath
    patterns: FilePath | None = None
    phase_unit: str | None = None
    elements: tuple[int, int] | None = None
    spacing: float | None = None
    layout: Layout | None = None
    only: Sequence[str] = ()
    probe_only: Sequence[str] = ()
    hints: Hints = field(default_factory=Hints)

    def codebook(self) -> Codebook:
        size = self.elements and "{}x{}".format(*self.elements)
        hints = structs.replace(self.hints, unit=self.phase_unit or self.hints.unit, elements=size)
        draft = read_draft(Source(self.source, hints, as_codebook=True))
        if draft.weights is None and (self.elements or self.spacing):
            self._steer(draft)
        draft.elements, draft.spacing = self.elements or draft.elements, self.spacing or draft.spacing
        draft.layout = self.layout or draft.layout
        if self.patterns is not None:
            _attach_patterns(draft, self.patterns, self.hints)
        if self.probe_only:
            chosen = _choose(draft.beams, self.probe_only, "--probe-only")
            draft.beams = [replace(b, role="probe") if b.id in chosen else b for b in draft.beams]
        if self.only:
            _keep(draft, _choose(draft.beams, self.only, "--only"))
        draft.roles_given = draft.roles_given or bool(self.probe_only)
        return Codebook(*finish(self.source, draft))

    def _steer(self, draft: ParsedCodebook) -> None:
        """Give a table of angles the phases that steer a uniform array at them."""
        probing = [beam for beam in draft.beams if beam.role in ("serve", "probe")]
        if not self.elements or draft.patterns or any(beam.azimuth_deg is None for beam in probing):
            problem = "has no phases, so --elements and --spacing do not apply"
            raise file_error(self.source, None, f"{problem}; only a table of angles takes --elements")
        geometry = Geometry(*self.elements, self.spacing or 0.5)
        if len(draft.beams) * geometry.elements > MAX_FILE_NUMBERS:
            raise over_limit(self.source, f"{MAX_FILE_NUMBERS:,} phases")
        angles = np.reshape(
            [(beam.azimuth_deg or 0, beam.elevation_deg or 0) for beam in draft.beams], (-1, 2)
        )
        draft.weights = np.exp(1j * geometry.phases_rad(*to_cosines(*angles.T)))
        draft.spacing = geometry.spacing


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
    patterns = read_draft(
        Source(path, Hints(frequency=hints.frequency, repeats=hints.repeats), as_codebook=True)
    ).patterns
    if patterns is None:
        raise file_error(path, None, "holds no gain patterns")
    known = set(patterns.ids)
    for beam in draft.beams:
        if beam.id not in known and beam.role in ("serve", "probe"):
            raise file_error(path, None, f"has no pattern for beam {beam.id}; add it, or exclude the beam")
    draft.patterns = patterns.of([beam.id for beam in draft.beams if beam.id in known])
    draft.weights, draft.ids_given, draft.roles_given = None, True, True


def _choose(beams: list[Beam], choices: Sequence[str], option: str) -> set[int]:
    chosen: set[int] = set()
    for choice in choices:
        low, _, high = choice.partition("-")
        if low.isdecimal() and (high or low).isdecimal() and len(choice) < 30:
            found = {beam.id for beam in beams if int(low) <= beam.id <= int(high or low)}
        else:
            found = {b.id for b in beams if any(fnmatchcase(cell, choice) for cell in b.columns.values())}
        if not found:
            raise InputError(
                f"{option} {choice} matches no beam; give an id, a range as 0-63, or a label as wide*"
            )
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
