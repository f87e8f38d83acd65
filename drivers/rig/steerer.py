"""What every steerer does: from its keys to its beams, which are a table of the device's or are computed."""

import math
import os
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from msgspec import Meta, Struct

from drivers.calibration import load_calibration
from drivers.codebook import Beam, Codebook
from drivers.codebook.design import Design
from drivers.codebook.radiation import Correction, Floats, Geometry, Weights, parse_size
from drivers.errors import InputError
from drivers.limits import MAX_BEAMS
from drivers.rig.phased_array import PhasedArray, Shifters
from drivers.rig.section import Section
from drivers.rig.template import Fields
from drivers.rig.worker import Instrument

_COMPUTED = ("dft", "wide", "none")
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


class Steerer(Instrument):
    """One end of the link, or the turntable. A slow one also has `travel_s(from_id, to_id)`.

    A driver supplies `steer`, tries its commands on `trial_beams`, and then calls `learn_fields`.
    """

    codebook: Codebook = None  # type: ignore[assignment]
    """What the searches are told. That of a steerer on another host is None until the rig is open."""
    shifters: Shifters | None = None
    steer: Callable[[Fields], None]
    current: int | None = None
    """The beam that it is known to be on."""
    was_set = False

    def __init__(self, section: Section) -> None:
        self.name, self._section, self._beam_keys = section.name, section, section.keys(BeamKeys)
        keys, option = self._beam_keys, section.overrides.get("codebook")
        # `table` fills in the commands. `codebook` differs where the beams point elsewhere than it says.
        if section.saved:
            self.table = self.codebook = Codebook.ordered(1)
            return
        name, count = (option, None) if option else (keys.codebook, keys.beams)
        self.table = self.codebook = self._read(name, count)
        if self.table.radiation is not None and self._weights() is None:
            self._steer_by_own_phases(keys.codebook if option else None)
        if keys.elements is not None and self._weights() is None:
            raise section.error("it has no phases; remove `elements`, or name another file", "codebook")
        if keys.azimuth_sign == -1:
            self.table = self.codebook = self._mirrored()

    def beam(self, beam_id: int) -> Beam:
        if (beam := self.codebook.beam(beam_id)).role == "excluded":
            raise InputError(f"beam {beam_id} is excluded by the codebook")
        return beam

    def select(self, beam_id: int) -> None:
        self.send(self.fields(beam_id))
        self.current = beam_id

    def send(self, fields: Fields) -> None:
        self.current, self.was_set = None, True
        self.call(self.steer, fields)

    def keep(self, station: str, beam_id: int) -> None:
        """Have the device store a station's beam, if it can."""
        if store := getattr(self, "store", None):
            self.call(store, {**self.fields(beam_id), "station": station})

    def resting_beam(self) -> int:
        """Return the beam to listen on while nothing better is known: omni, or else the middle one."""
        codebook = self.codebook
        return codebook.ids[len(codebook) // 2] if codebook.omni_id is None else codebook.omni_id

    def trial_beams(self) -> list[Fields]:
        """Two phases do for all beams, since none can spoil a command."""
        shifters = Shifters(Geometry(2, 1), self._beam_keys.phase_bits or 0)
        phases = shifters.fields(np.array([0, 1 / 16]), np.ones(2)) if self._weights() else {}
        beams = [] if self._section.saved else self.table.beams
        return [phases | _fields(beam) for beam in beams if beam.role != "excluded"]

    def learn_fields(self, key: str) -> None:
        """See what the templates of `key` take from a beam, as no others may. Phases make this an array."""
        section, keys, weights = self._section, self._beam_keys, self._weights()
        if section.saved:
            return
        if not section.uses(*section.used_fields - {"station"}):
            remedy = "put {id}, {azimuth}, {phases} or a column in it"
            raise section.error(f"`{key}` is the same for every beam; {remedy}")
        option = section.overrides.get("calibration")
        if weights is None or not section.uses("phases", "phase_codes", "packed_codes"):
            what = "a steerer that is sent neither {phases} nor {phase_codes}"
            section.refuse_keys(("phase_bits", "phase_sign", "calibration"), what)
            if option not in (None, "none", "optional"):
                raise section.error("it is sent no phases, so leave out the option `calibration`")
            return
        geometry = replace(weights.geometry, spacing=keys.spacing or weights.geometry.spacing)
        self.shifters = shifters = Shifters(geometry, keys.phase_bits or 0)
        name = keys.calibration if option in (None, "optional") else option or ""
        path = section.path("calibration", name)
        if name.lower() not in ("none", "factory") and (option != "optional" or os.path.lexists(path)):
            with section.at("calibration"):
                if not os.path.lexists(path):
                    remedy = f"make it with `beamctl calibrate --device rig:FILE --out {path}`"
                    raise InputError(f"{path} does not exist; {remedy}")
                shifters.calibration = load_calibration(path, geometry)
        self._array = array = PhasedArray(shifters, keys.phase_sign or 1, weights)
        shifters.uncalibrated = not (array.is_corrected or name.lower() == "factory")
        if self.codebook is self.table:
            self.codebook = array.as_radiated(self.table, section.uses("amplitudes"))

    def fields(self, beam_id: int) -> Fields:
        fields = _fields(self.table.beam(self.beam(beam_id).id))
        return self._array.fields(self.beam_phases(beam_id), beam_id) | fields if self.shifters else fields

    def beam_phases(self, beam_id: int) -> Floats:
        return self._array.phases_rad(self.beam(beam_id).id)

    def select_phases(self, phases_rad: Floats) -> None:
        self.send(self._array.fields(phases_rad) | _fields(self.table.beam(self.resting_beam())))

    def _weights(self) -> Weights | None:
        return self.table.radiation if isinstance(self.table.radiation, Weights) else None

    def _read(self, name: str | None, count: int | None) -> Codebook:
        section, elements = self._section, self._beam_keys.elements
        geometry = None
        if elements is not None:
            with section.at("elements"):
                size = parse_size(elements, lambda wanted: InputError(f"`elements` must be {wanted}"))
            geometry = Geometry(*size, self._beam_keys.spacing or Geometry.spacing)
        kind = (name or "dft").lower()
        if geometry is not None and kind in _COMPUTED:
            return self._computed(geometry, kind, count)
        if name is not None:
            path = section.path("codebook", name)
            if kind in _COMPUTED and not path.exists():
                raise section.error(f"`codebook: {name}` needs `elements`, as in 16 or 8x4")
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
        if self._beam_keys.elements or (name and self._section.path("codebook", name).is_file()):
            self.table = self._read(name, self._beam_keys.beams)
            if self._weights() is None or not {*self.codebook.probe_ids} <= {*self.table.probe_ids}:
                self.table = self.codebook

    def _computed(self, geometry: Geometry, kind: str, count: int | None) -> Codebook:
        if kind == "none":
            level = Weights((0,), np.ones((1, geometry.elements), complex), geometry)
            return Codebook([Beam(0)], "unordered", None, level)
        if count:
            if geometry.rows > 1:
                remedy = "for a planar array, run `beamctl codebook make sector`"
                raise self._section.error(f"`beams` suits a line; {remedy}")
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
                cause = f"{path} is for {columns}x{rows} elements, not {size[0]}x{size[1]}"
                raise InputError(f"{cause}; check `elements`")
            draft.elements = size
        if draft.spacing is None and all(beam.azimuth_deg is None for beam in draft.beams):
            draft.spacing = self._beam_keys.spacing
        codebook = Codebook(*finish(path, draft))
        read = codebook.radiation
        if draft.weights is not None and isinstance(read, Weights) and draft.correction is None:
            # Reading negates phases that fall towards positive angles, but they must be sent as written.
            was_negated = (draft.weights.imag * read.values.imag).sum() < 0
            if was_negated and self._beam_keys.phase_sign is None:
                negation = Correction(-1, np.zeros(read.geometry.elements))
                codebook.radiation = replace(read, correction=negation)
        return codebook

    def _mirrored(self) -> Codebook:
        """Return the codebook with every azimuth negated, and each row of beams in angle order again."""
        codebook, width = self.table, self.table.shape[1]
        if codebook.radiation is not None or all(beam.azimuth_deg is None for beam in codebook.beams):
            raise self._section.error(
                "`azimuth_sign` suits only a codebook with azimuths, and no weights or patterns; "
                "to turn round an array that takes phases, set `phase_sign: -1`"
            )
        rows = (codebook.ids[start : start + width] for start in range(0, len(codebook), width))
        serving = [codebook.beam(beam_id) for row in rows for beam_id in reversed(row)]
        beams = [*serving, *(beam for beam in codebook.beams if beam.role != "serve")]
        mirrored = (replace(beam, azimuth_deg=beam.azimuth_deg and -beam.azimuth_deg) for beam in beams)
        return Codebook(mirrored, codebook.layout, codebook.shape)


def _fields(beam: Beam) -> dict[str, Any]:
    azimuth, elevation = beam.azimuth_deg, beam.elevation_deg
    theta = phi = None
    if azimuth is not None:
        azimuth, elevation = float(azimuth), float(elevation or 0.0)
        level = math.cos(math.radians(elevation))
        theta = round(math.degrees(math.acos(level * math.cos(math.radians(azimuth)))), 6)
        up, across = math.sin(math.radians(elevation)), level * math.sin(math.radians(azimuth))
        phi = round(math.degrees(math.atan2(up, across)), 6) % 360 if theta else 0.0
    columns = {re.sub(r"\W+", "_", name.lower()): cell for name, cell in beam.columns.items()}
    return {"theta": theta, "phi": phi, **columns, "id": beam.id, "azimuth": azimuth, "elevation": elevation}
