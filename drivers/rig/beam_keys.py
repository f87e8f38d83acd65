"""From a steerer's keys to its beams: a table of the device's, or beams computed for its elements."""

from __future__ import annotations

import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from drivers.codebook import Beam, Codebook
from drivers.errors import InputError
from drivers.rig.interfaces import PhasedBeam
from drivers.rig.section import Section

if TYPE_CHECKING:
    from drivers.calibration import Calibration
    from drivers.codebook.radiation import Geometry, Weights
    from drivers.rig.phased_array import PhasedArray

_COMPUTED = ("dft", "wide")
_NONE = Path("none")
_PHASE_KEYS = ("phase_bits", "phase_sign", "calibration")
_SPACING = 0.5  # wavelengths: the widest that has no grating lobes
_SPAN_DEG = 120.0  # as `beamctl codebook make sector`


class BeamKeys:
    """Reads one section. A steerer with just `beams: N` loads no numpy."""

    def __init__(self, section: Section) -> None:
        self._section = section
        self._keys = section.keys
        self.codebook = self._signed(self._unsigned())

    def trial_beams(self) -> Iterator[Beam]:
        """Yield the beams to try each command on. Two phases do for all, since none can spoil a command."""
        codes, has_weights = (0, 1) if self._keys.phase_bits else (), self._weights() is not None
        for beam in self.codebook.beams:
            if beam.role != "excluded":
                yield PhasedBeam.of(beam, (0.0, 22.5), codes, (1.0, 1.0)) if has_weights else beam

    def phased_array(self) -> PhasedArray | None:
        """Return the array if it is sent phases. Call this once the section's commands have been read."""
        section, keys, weights = self._section, self._keys, self._weights()
        if weights is None or not (keys.driver == "phaser" or section.uses("phases", "phase_codes")):
            section.refuse_keys(_PHASE_KEYS, "a steerer that is sent neither {phases} nor {phase_codes}")
            if section.overrides.get("calibration", _NONE) != _NONE:
                raise section.error("it is sent no phases, so leave out the option `calibration`")
            return None
        from drivers.rig.phased_array import PhasedArray, Shifters

        geometry = replace(weights.geometry, spacing=keys.spacing or weights.geometry.spacing)
        shifters = Shifters(geometry, keys.phase_bits or 0, keys.phase_sign or 1)
        array = PhasedArray(shifters, weights, self._calibration(geometry))
        self.codebook = array.as_radiated(self.codebook, section.uses("amplitudes"))
        return array

    def _weights(self) -> Weights | None:
        if self.codebook.radiation is None:
            return None
        from drivers.codebook.radiation import Weights

        return self.codebook.radiation if isinstance(self.codebook.radiation, Weights) else None

    def _unsigned(self) -> Codebook:
        section, keys = self._section, self._keys
        computed = keys.codebook is None or str(keys.codebook).lower() in _COMPUTED
        if keys.elements is not None and computed:
            return self._computed(self._geometry(keys.elements))
        if keys.codebook is not None:
            if computed and not section.path("codebook", keys.codebook).exists():
                raise section.error(
                    f"`codebook: {keys.codebook}` needs `elements`, as in 16 or 8x4", "codebook"
                )
            geometry = None if keys.elements is None else self._geometry(keys.elements)
            with section.at("codebook"):
                return self._from_file(section.path("codebook", keys.codebook), geometry)
        if keys.beams is None:
            raise section.error(
                "its beams are missing; give `codebook: FILE`, `beams: N` for ids in angle order, "
                "or `elements: N` for an array that takes phases"
            )
        section.refuse_keys(["spacing"], "a steerer without `elements`")
        return Codebook.ordered(keys.beams)

    def _geometry(self, elements: str) -> Geometry:
        from drivers.codebook.radiation import Geometry, parse_size

        size = parse_size(
            elements, lambda wanted: self._section.error(f"`elements` must be {wanted}", "elements")
        )
        return Geometry(*size, self._keys.spacing or _SPACING)

    def _computed(self, geometry: Geometry) -> Codebook:
        from drivers.codebook.design import Design

        if self._keys.beams is not None:
            if geometry.rows > 1:
                raise self._section.error(
                    "`beams` suits a line; for a planar array, run `beamctl codebook make sector`",
                    "beams",
                )
            with self._section.at("beams"):
                return Design.sectors(geometry, (self._keys.beams, 1), (_SPAN_DEG, _SPAN_DEG)).codebook()
        design = Design.dft(geometry)
        if str(self._keys.codebook).lower() == "wide":
            design.add_wide_beams()
        return design.codebook()

    def _from_file(self, path: Path, geometry: Geometry | None) -> Codebook:
        import numpy as np

        from drivers.codebook.load import finish, read_draft
        from drivers.codebook.radiation import Correction, Weights

        draft = read_draft(path)
        if geometry is not None:
            if draft.weights is None:
                raise InputError(f"{path} has no phases; remove `elements`, or name a file that has them")
            size = geometry.columns, geometry.rows
            if (draft.elements or size) != size or draft.weights.shape[1] != geometry.elements:
                columns, rows = draft.elements or (draft.weights.shape[1], 1)
                raise InputError(
                    f"{path} is for {columns}x{rows} elements, not {size[0]}x{size[1]}; check `elements`"
                )
            draft.elements = size
        if draft.spacing is None and all(beam.azimuth_deg is None for beam in draft.beams):
            draft.spacing = self._keys.spacing
        codebook = Codebook(*finish(path, draft))
        read = codebook.radiation
        if draft.weights is not None and isinstance(read, Weights) and draft.correction is None:
            # Reading negates phases that fall towards positive angles, but they must be sent as written.
            was_negated = (draft.weights.imag * read.values.imag).sum() < 0
            if was_negated and self._keys.phase_sign is None:
                codebook.radiation = replace(
                    read, correction=Correction(-1, np.zeros(read.geometry.elements))
                )
        return codebook

    def _signed(self, codebook: Codebook) -> Codebook:
        if self._keys.azimuth_sign != -1:
            return codebook
        if codebook.radiation is not None or all(beam.azimuth_deg is None for beam in codebook.beams):
            raise self._section.error(
                "only a codebook with azimuths, and no weights or patterns, has a sign; "
                "to turn round an array that takes phases, set `phase_sign: -1`",
                "azimuth_sign",
            )
        return _mirrored(codebook)

    def _calibration(self, geometry: Geometry) -> Calibration | None:
        from drivers.calibration import load_calibration

        section, name = self._section, self._keys.calibration
        if name is None or name == _NONE:
            return None
        path = section.path("calibration", name)
        with section.at("calibration"):
            if not os.path.lexists(path):
                raise InputError(
                    f"{path} does not exist; make it with `beamctl calibrate --device rig:FILE --out {path}`"
                )
            return load_calibration(path, geometry)


def _mirrored(codebook: Codebook) -> Codebook:
    """Return the codebook with every azimuth negated, and each row of beams in angle order again."""
    width = codebook.shape[1]
    rows = (codebook.ids[start : start + width] for start in range(0, len(codebook), width))
    serving = [codebook.beam(beam_id) for row in rows for beam_id in reversed(row)]
    beams = [*serving, *(beam for beam in codebook.beams if beam.role != "serve")]
    mirrored = (replace(beam, azimuth_deg=beam.azimuth_deg and -beam.azimuth_deg) for beam in beams)
    return Codebook(mirrored, codebook.layout, codebook.shape)
