"""The antenna array: how strongly each beam of its codebook couples to a path."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from drivers.codebook import Codebook
from drivers.codebook.radiation import (
    Complexes,
    Floats,
    Geometry,
    Patterns,
    Weights,
    parse_size,
    quantise,
    to_angles,
    to_cosines,
)
from drivers.errors import InputError
from drivers.limits import MAX_SIMULATED_BEAMS
from drivers.spec import DeviceSpec
from simulated_radio.channel import Path, draw_paths

ARRAY_OPTIONS = ("beams", "bits", "phase_error", "pattern_error")


class Array(ABC):
    """An array, and the errors that its codebook does not know of. They are drawn anew for each trial."""

    def __init__(self, codebook: Codebook, elements: int = 0) -> None:
        self.codebook = codebook
        self.size = max(len(codebook.probe_ids), elements)
        """How many numbers each path costs."""
        self.pattern_error_db = 0.0
        """The rms of a fixed error in each beam's gain."""
        self._gain_errors: NDArray[np.float64] | None = None

    @staticmethod
    def from_spec(spec: DeviceSpec) -> Array:
        bits, phase_error_deg = spec.integer("bits", 0, 0, 16), spec.number("phase_error", 0.0, 0, 180)
        if spec.text("codebook") in (None, "wide"):
            array = _built_in(spec, bits, phase_error_deg)
        else:
            array = _from_file(spec, bits, phase_error_deg)
        array.pattern_error_db = spec.number("pattern_error", 0.0, 0, 30)
        return array

    def draw(self, rng: np.random.Generator, paths: int, direct_dbm: float) -> list[Path]:
        """Draw one trial's paths, and this array's errors for that trial."""
        drawn = self._start_trial(rng, draw_paths(rng, paths, direct_dbm))
        if self.pattern_error_db:
            errors_db = rng.normal(0, self.pattern_error_db, (len(self.codebook.probe_ids), 1))
            self._gain_errors = 10 ** (errors_db / 20)
        return drawn

    def response(self, paths: list[Path]) -> NDArray[np.complex128]:
        """Return the amplitude of each of `codebook.probe_ids` towards each path; 1 is a perfect match."""
        amplitudes = self._radiate(paths)
        return amplitudes if self._gain_errors is None else amplitudes * self._gain_errors

    def sees(self, azimuth_deg: Floats, elevation_deg: Floats) -> tuple[Floats, Floats]:
        """Return the angles that paths from these directions have for `response`."""
        return azimuth_deg, elevation_deg

    @abstractmethod
    def _start_trial(self, rng: np.random.Generator, paths: list[Path]) -> list[Path]:
        """Draw what this kind of array adds to a trial; return the paths, placed where it can see them."""

    @abstractmethod
    def _radiate(self, paths: list[Path]) -> NDArray[np.complex128]: ...


class PhasedArray(Array):
    """A uniform array that radiates through `weights`; without them, through the ideal DFT beams of a row.

    `phase_error_deg` is the rms of a fixed error in each element's phase, as poor calibration leaves it.
    """

    def __init__(
        self,
        codebook: Codebook,
        geometry: Geometry,
        weights: Complexes | None,
        phase_error_deg: float,
    ) -> None:
        super().__init__(codebook, geometry.elements)
        self._geometry = geometry
        self._weights = weights
        self._phase_error_rad = math.radians(phase_error_deg)
        self._elements = np.arange(geometry.elements)
        self._errors_rad = np.zeros(geometry.elements)

    def sees(self, azimuth_deg: Floats, elevation_deg: Floats) -> tuple[Floats, Floats]:
        """Elements radiate alike to the front and back, and a row of them alike all round its axis."""
        u, v = to_cosines(azimuth_deg, elevation_deg)
        return to_angles(u, v * (self._geometry.rows > 1))

    def _start_trial(self, rng: np.random.Generator, paths: list[Path]) -> list[Path]:
        if self._phase_error_rad:
            self._errors_rad = rng.normal(0, self._phase_error_rad, len(self._elements))
        if self._geometry.rows == 1:
            return paths
        # A uniform sine of the elevation spreads the paths evenly over the half space in front.
        elevations = np.degrees(np.arcsin(rng.uniform(-1, 1, len(paths)))).tolist()
        return [replace(path, elevation_deg=angle) for path, angle in zip(paths, elevations, strict=True)]

    def _radiate(self, paths: list[Path]) -> NDArray[np.complex128]:
        n = len(self._elements)
        if self._weights is not None:
            phases = self._errors_rad - self._geometry.phases_rad(*to_cosines(*_angles(paths)))
            # In another precision, the product would first copy all the weights.
            arriving = np.exp(1j * phases.T).astype(self._weights.dtype)
            return np.asarray(self._weights @ arriving / n, np.complex128)
        spatial = np.sin(np.radians([path.azimuth_deg for path in paths]))
        phases = self._errors_rad[:, None] - np.pi * np.outer(self._elements, spatial)
        # Ideal DFT weights are an inverse FFT, once beam 0's own phase slope is taken out.
        return np.fft.ifft(np.exp(1j * (phases + np.pi * (2 - n) / n * self._elements[:, None])), axis=0)


class MeasuredArray(Array):
    """An array known only by its gain patterns. Paths come from anywhere that these cover."""

    def __init__(self, codebook: Codebook, patterns: Patterns) -> None:
        super().__init__(codebook)
        self._patterns = patterns.of(codebook.probe_ids)
        self._peak_db = self._patterns.gain_db[: len(codebook)].max()

    def _start_trial(self, rng: np.random.Generator, paths: list[Path]) -> list[Path]:
        azimuths, elevations = (
            rng.uniform(angles.min(), angles.max(), len(paths)).tolist()
            for angles in (self._patterns.azimuth_deg, self._patterns.elevation_deg)
        )
        return [
            replace(path, azimuth_deg=azimuth, elevation_deg=elevation)
            for path, azimuth, elevation in zip(paths, azimuths, elevations, strict=True)
        ]

    def _radiate(self, paths: list[Path]) -> NDArray[np.complex128]:
        gain_db = self._patterns.towards(*_angles(paths)) - self._peak_db
        return np.asarray(10 ** (gain_db / 20), np.complex128)


def _angles(paths: list[Path]) -> tuple[list[float], list[float]]:
    return [path.azimuth_deg for path in paths], [path.elevation_deg for path in paths]


def _built_in(spec: DeviceSpec, bits: int, phase_error_deg: float) -> Array:
    geometry = Geometry(*parse_size(spec.text("beams") or "64", lambda wanted: spec.refuse("beams", wanted)))
    if geometry.rows == 1 and "codebook" not in spec:
        n, weights = geometry.columns, None
        if bits:
            step, elements = math.tau / 2**bits, np.arange(n)
            phases = np.pi * np.outer((2 * (elements + 1) - n) / n, elements)
            weights = np.exp(1j * step * np.round(phases / step))
        return PhasedArray(Codebook.dft(n), geometry, weights, phase_error_deg)
    from drivers.codebook.design import Design

    design = Design.dft(geometry, bits)
    if "codebook" in spec:
        design.add_wide_beams()
    return _weighted(design.codebook(), 0, phase_error_deg)


def _from_file(spec: DeviceSpec, bits: int, phase_error_deg: float) -> Array:
    name = spec.text("codebook") or ""
    codebook = Codebook.load(spec.resolve(name))
    if len(codebook) > MAX_SIMULATED_BEAMS:
        raise InputError(f"{spec.owner}: {name} has {len(codebook)} beams; the most is {MAX_SIMULATED_BEAMS}")
    if spec.text("beams") not in (None, str(len(codebook)), f"{codebook.shape[1]}x{codebook.shape[0]}"):
        raise spec.refuse("beams", f"left out: codebook {name} has {len(codebook)} serving beams")
    if not isinstance(codebook.radiation, Patterns):
        return _weighted(codebook, bits, phase_error_deg)
    for option in ("bits", "phase_error"):
        if option in spec:
            raise spec.refuse(option, f"left out: {name} has patterns, not phases; use pattern_error")
    return MeasuredArray(codebook, codebook.radiation)


def _weighted(codebook: Codebook, bits: int, phase_error_deg: float) -> Array:
    known = codebook.radiation
    weights = known.of(codebook.probe_ids) if isinstance(known, Weights) else _likely_weights(codebook)
    return PhasedArray(codebook, weights.geometry, quantise(weights.values, bits), phase_error_deg)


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
