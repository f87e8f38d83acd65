"""From the options in device text to an array."""

from __future__ import annotations

import math

import numpy as np

from drivers.codebook import Codebook
from drivers.codebook.radiation import Geometry, Patterns, Weights, parse_size, quantise, to_cosines
from drivers.errors import InputError
from drivers.limits import MAX_SIMULATED_BEAMS
from drivers.spec import DeviceSpec
from simulated_radio.array import Array, MeasuredArray, PhasedArray, dft_phases_rad
from simulated_radio.elements import ELEMENT_OPTIONS, Elements, is_calibrated

ARRAY_OPTIONS = ("beams", "surface", "bits", "phase_error", "pattern_error", *ELEMENT_OPTIONS)


def make_array(spec: DeviceSpec) -> Array:
    bits = spec.integer("bits", int("surface" in spec), 0, 16)
    phase_error_deg = spec.number("phase_error", 0.0, 0, 180)
    build = _built_in if spec.text("codebook") in (None, "wide") else _from_file
    # Phases are rounded once, and so after their correction.
    array = build(spec, 0 if is_calibrated(spec) else bits, phase_error_deg)
    if isinstance(array, PhasedArray):
        array.set_elements(Elements.from_spec(spec, array.geometry, bits))
    array.pattern_error_db = spec.number("pattern_error", 0.0, 0, 30)
    return array


def _built_in(spec: DeviceSpec, bits: int, phase_error_deg: float) -> Array:
    option = "surface" if "surface" in spec else "beams"
    geometry = Geometry(*parse_size(spec.text(option) or "64", lambda wanted: spec.refuse(option, wanted)))
    if option == "surface":
        mirror = np.ones((1, geometry.elements), complex)  # its one beam, with every phase at 0
        return PhasedArray(Codebook.unordered(1), geometry, mirror, phase_error_deg)
    if geometry.rows == 1 and "codebook" not in spec:
        n, weights = geometry.columns, None
        if bits:
            step = math.tau / 2**bits
            weights = np.exp(1j * step * np.round(dft_phases_rad(n, np.arange(n)) / step))
        return PhasedArray(Codebook.dft(n), geometry, weights, phase_error_deg)
    from drivers.codebook.design import Design

    design = Design.dft(geometry, bits)
    if "codebook" in spec:
        design.add_wide_beams()
    return _weighted(spec, design.codebook(), 0, phase_error_deg)


def _from_file(spec: DeviceSpec, bits: int, phase_error_deg: float) -> Array:
    name = spec.text("codebook") or ""
    codebook = Codebook.load(spec.resolve(name))
    if len(codebook) > MAX_SIMULATED_BEAMS:
        raise InputError(f"{spec.owner}: {name} has {len(codebook)} beams; the most is {MAX_SIMULATED_BEAMS}")
    if spec.text("beams") not in (None, str(len(codebook)), f"{codebook.shape[1]}x{codebook.shape[0]}"):
        raise spec.refuse("beams", f"left out: codebook {name} has {len(codebook)} serving beams")
    if not isinstance(codebook.radiation, Patterns):
        return _weighted(spec, codebook, bits, phase_error_deg)
    for option in ("bits", "phase_error", *ELEMENT_OPTIONS):
        if option in spec:
            raise spec.refuse(option, f"left out: {name} has patterns, not phases; use pattern_error")
    return MeasuredArray(codebook, codebook.radiation)


def _weighted(spec: DeviceSpec, codebook: Codebook, bits: int, phase_error_deg: float) -> Array:
    known = codebook.radiation
    weights = known.of(codebook.probe_ids) if isinstance(known, Weights) else _likely_weights(codebook)
    # The device's own calibration takes the place of one that the file was made with.
    values = weights.values if is_calibrated(spec) else weights.sent()
    return PhasedArray(codebook, weights.geometry, quantise(values, bits), phase_error_deg)


def _likely_weights(codebook: Codebook) -> Weights:
    """Steer an array that has an element for each beam at the beams' angles, or evenly if they have none."""
    if len(codebook.probe_ids) > len(codebook):
        raise InputError("the simulator needs the phases, patterns or beamwidths of probe-only beams")
    beams = [codebook.beam(beam_id) for beam_id in codebook.ids]
    u, v = to_cosines(
        [beam.azimuth_deg or 0.0 for beam in beams], [beam.elevation_deg or 0.0 for beam in beams]
    )
    rows, columns = codebook.shape
    if rows == 1 and np.ptp(v):
        rows = columns = math.isqrt(len(beams) - 1) + 1
    elif not np.ptp(u):
        u = (2 * np.arange(1, columns + 1) - columns) / columns
    geometry = Geometry(columns, rows)
    return Weights(codebook.ids, np.exp(1j * geometry.phases_rad(u, v)), geometry)
