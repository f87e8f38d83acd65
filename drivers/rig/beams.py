"""From a steerer's keys to its beams: a table of the device's, or beams computed for its elements."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta, Struct

from drivers.calibration import Calibration, load_calibration
from drivers.codebook import Beam, Codebook
from drivers.codebook.design import Design
from drivers.codebook.radiation import Correction, Geometry, Weights, parse_size
from drivers.errors import InputError
from drivers.limits import MAX_BEAMS
from drivers.rig.interfaces import PhasedBeam
from drivers.rig.phased_array import PhasedArray
from drivers.rig.section import Section

_COMPUTED = ("dft", "wide", "none")
_SPACING = 0.5  # wavelengths: the widest that has no grating lobes
_SPAN_DEG = 120.0  # as `beamctl codebook make sector`


class BeamKeys(Struct):
    codebook: str | None = None
    beams: Annotated[int, Meta(ge=1, le=MAX_BEAMS)] | None = None
    azimuth_sign: Literal[1, -1] = 1
    elements: str | None = None
    spacing: Annotated[float, Meta(ge=0.05, le=4)] | None = None
    phase_bits: Annotated[int, Meta(ge=1, le=16)] | None = None
    phase_sign: Literal[1, -1] | None = None
    calibration: str = "none"


class Beams:
    """`codebook` fills in the commands; `published` is what the searches are told of it."""

    def __init__(self, section: Section) -> None:
        self._section, self._keys = section, section.keys(BeamKeys)
        option = section.overrides.get("codebook")
        name, count = (option, None) if option else (self._keys.codebook, self._keys.beams)
        self.codebook = self.published = self._read(name, count)
        if self.codebook.radiation is not None and self._weights() is None:
            self._steer_by_own_phases(self._keys.codebook if option else None)
        if self._keys.elements is not None and self._weights() is None:
            raise section.error("it has no phases; remove `elements`, or name another file", "codebook")
        if self._keys.azimuth_sign == -1:
            self.codebook = self.published = self._mirrored()
        self.takes_phases = False
        """Set by a driver that sends phases without naming them in a command."""

    def trial_beams(self) -> list[Beam]:
        """Return the beams to try each command on. Two phases do for all, since none can spoil a command."""
        beams = [beam for beam in self.codebook.beams if beam.role != "excluded"]
        if self._weights() is None:
            return beams
        return [
            PhasedBeam.of(beam, self._keys.phase_bits or 0, (0.0, 22.5), (0, 1), (1.0, 1.0)) for beam in beams
        ]

    def phased_array(self) -> PhasedArray | None:
        """Return the array if it is sent phases. Call this once the section's commands have been read."""
        section, keys, weights = self._section, self._keys, self._weights()
        option = section.overrides.get("calibration")
        is_sent_phases = self.takes_phases or section.uses("phases", "phase_codes", "packed_codes")
        if weights is None or not is_sent_phases:
            what = "a steerer that is sent neither {phases} nor {phase_codes}"
            section.refuse_keys(("phase_bits", "phase_sign", "calibration"), what)
            if option not in (None, "none", "optional"):
                raise section.error("it is sent no phases, so leave out the option `calibration`")
            return None
        geometry = replace(weights.geometry, spacing=keys.spacing or weights.geometry.spacing)
        name = keys.calibration if option in (None, "optional") else option or ""
        calibration = self._calibration(name, geometry, required=option != "optional")
        array = PhasedArray(geometry, keys.phase_bits or 0, keys.phase_sign or 1, weights, calibration)
        array.uncalibrated &= name.lower() != "factory"
        if self.published is not self.codebook:
            return array
        if array.uncalibrated:
            # With an unknown error in each element's phase, no beam points where it was meant to.
            unaimed = (replace(beam, azimuth_deg=None, elevation_deg=None) for beam in self.codebook.beams)
            self.published = Codebook(unaimed, "unordered")
        else:
            self.published = array.as_radiated(self.codebook, section.uses("amplitudes"))
        return array

    def _weights(self) -> Weights | None:
        return self.codebook.radiation if isinstance(self.codebook.radiation, Weights) else None

    def _read(self, name: str | None, count: int | None) -> Codebook:
        section, elements = self._section, self._keys.elements
        geometry = None
        if elements is not None:
            with section.at("elements"):
                size = parse_size(elements, lambda wanted: InputError(f"`elements` must be {wanted}"))
            geometry = Geometry(*size, self._keys.spacing or _SPACING)
        kind = (name or "dft").lower()
        if geometry is not None and kind in _COMPUTED:
            return self._computed(geometry, kind, count)
        if name is not None:
            path = section.path("codebook", name)
            if kind in _COMPUTED and not path.exists():
                raise section.error(f"`codebook: {name}` needs `elements`, as in 16 or 8x4", "codebook")
            with section.at("codebook"):
                return self._from_file(path, geometry)
        if not count:
            raise section.error(
                "its beams are missing; give `codebook: FILE`, `beams: N` for ids in angle order, "
                "or `elements: N` for an array that takes phases"
            )
        section.refuse_keys(["spacing"], "a steerer without `elements`")
        return Codebook.ordered(count)

    def _steer_by_own_phases(self, name: str | None) -> None:
        """Measured patterns hold no phases, so their beams are formed as when they were measured, by id."""
        if self._keys.elements or (name and self._section.path("codebook", name).is_file()):
            self.codebook = self._read(name, self._keys.beams)
            if self._weights() is None or not {*self.published.probe_ids} <= {*self.codebook.probe_ids}:
                self.codebook = self.published

    def _computed(self, geometry: Geometry, kind: str, count: int | None) -> Codebook:
        if kind == "none":
            level = Weights((0,), np.ones((1, geometry.elements), complex), geometry)
            return Codebook([Beam(0)], "unordered", None, level)
        if count:
            if geometry.rows > 1:
                remedy = "for a planar array, run `beamctl codebook make sector`"
                raise self._section.error(f"`beams` suits a line; {remedy}", "beams")
            with self._section.at("beams"):
                return Design.sectors(geometry, (count, 1), (_SPAN_DEG, _SPAN_DEG)).codebook()
        design = Design.dft(geometry)
        if kind == "wide":
            design.add_wide_beams()
        return design.codebook()

    def _from_file(self, path: Path, geometry: Geometry | None) -> Codebook:
        from drivers.codebook.load import finish, read_draft

        draft = read_draft(path)
        if geometry is not None and draft.weights is not None:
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

    def _mirrored(self) -> Codebook:
        """Return the codebook with every azimuth negated, and each row of beams in angle order again."""
        codebook, width = self.codebook, self.codebook.shape[1]
        if codebook.radiation is not None or all(beam.azimuth_deg is None for beam in codebook.beams):
            raise self._section.error(
                "only a codebook with azimuths, and no weights or patterns, has a sign; "
                "to turn round an array that takes phases, set `phase_sign: -1`",
                "azimuth_sign",
            )
        rows = (codebook.ids[start : start + width] for start in range(0, len(codebook), width))
        serving = [codebook.beam(beam_id) for row in rows for beam_id in reversed(row)]
        beams = [*serving, *(beam for beam in codebook.beams if beam.role != "serve")]
        mirrored = (replace(beam, azimuth_deg=beam.azimuth_deg and -beam.azimuth_deg) for beam in beams)
        return Codebook(mirrored, codebook.layout, codebook.shape)

    def _calibration(self, name: str, geometry: Geometry, required: bool) -> Calibration | None:
        path = self._section.path("calibration", name)
        if name.lower() in ("none", "factory") or not (required or os.path.lexists(path)):
            return None
        with self._section.at("calibration"):
            if not os.path.lexists(path):
                remedy = f"make it with `beamctl calibrate --device rig:FILE --out {path}`"
                raise InputError(f"{path} does not exist; {remedy}")
            return load_calibration(path, geometry)
