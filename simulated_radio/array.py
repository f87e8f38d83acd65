"""The antenna array: how strongly each beam of its codebook couples to a path."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from drivers.codebook import Codebook
from drivers.codebook.radiation import Complexes, Floats, Geometry, Patterns, quantise, to_angles, to_cosines
from drivers.errors import InputError
from simulated_radio.channel import Path, draw_paths
from simulated_radio.elements import Elements


class Array(ABC):
    """An array, and the errors that its codebook does not know of. They are drawn anew for each trial."""

    def __init__(self, codebook: Codebook, elements: int = 0) -> None:
        self.codebook = codebook
        self.size = max(len(codebook.probe_ids), elements)
        """How many numbers each path costs."""
        self.pattern_error_db = 0.0
        """The rms of a fixed error in each beam's gain."""
        self._gain_errors: NDArray[np.float64] | None = None

    def draw(self, rng: np.random.Generator, paths: int, direct_dbm: float) -> list[Path]:
        """Draw one trial's paths, and this array's errors for that trial."""
        drawn = draw_paths(rng, paths, direct_dbm)
        self._draw_errors(rng)
        drawn = self.place(rng, drawn)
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
    def place(self, rng: np.random.Generator, paths: list[Path]) -> list[Path]:
        """Return the paths, spread over the directions that this array can tell apart."""

    def _draw_errors(self, rng: np.random.Generator) -> None:  # noqa: B027
        """Draw the errors that only this kind of array has."""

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
        self.geometry = geometry
        self._sent = self._weights = weights
        self._phase_error_rad = math.radians(phase_error_deg)
        self._indices = np.arange(geometry.elements)
        self._errors_rad = np.zeros(geometry.elements)

    def set_elements(self, elements: Elements) -> None:
        """Send every beam through these elements."""
        self.elements = elements
        corrected = elements.calibration or getattr(self.codebook.radiation, "correction", None)
        self.uncalibrated = elements.scrambles and not corrected
        if elements.calibration is None and elements.sign == 1 and (elements.gains == 1).all():
            return
        weights = self._weights
        if weights is None:
            weights = np.exp(1j * dft_phases_rad(self.geometry.columns, self._indices))
        self._sent = elements.corrected(weights)
        self._weights = elements.radiated(self._sent)

    def phases_of(self, position: int) -> Floats:
        """Return what the shifters are set to for the beam at this place in `codebook.probe_ids`."""
        if self._sent is None:
            return dft_phases_rad(self.geometry.columns, np.array(position)).ravel()
        return np.array(np.angle(self._sent[position]), float)

    def response_to(self, phases_rad: Floats, paths: list[Path]) -> NDArray[np.complex128]:
        """Return the response, as one row, with the shifters set to these phases and no calibration."""
        if np.shape(phases_rad) != self._indices.shape:
            raise InputError(f"the simulated array takes {len(self._indices)} phases, one for each element")
        sent = quantise(np.exp(1j * np.asarray(phases_rad)[None]), self.elements.bits)
        return self._through(self.elements.radiated(sent), paths)

    def sees(self, azimuth_deg: Floats, elevation_deg: Floats) -> tuple[Floats, Floats]:
        """Elements radiate alike to the front and back, and a row of them alike all round its axis."""
        u, v = to_cosines(azimuth_deg, elevation_deg)
        return to_angles(u, v * (self.geometry.rows > 1))

    def _draw_errors(self, rng: np.random.Generator) -> None:
        if self._phase_error_rad:
            self._errors_rad = rng.normal(0, self._phase_error_rad, len(self._indices))

    def place(self, rng: np.random.Generator, paths: list[Path]) -> list[Path]:
        if self.geometry.rows == 1:
            return paths
        # A uniform sine of the elevation spreads the paths evenly over the half space in front.
        elevations = np.degrees(np.arcsin(rng.uniform(-1, 1, len(paths)))).tolist()
        return [replace(path, elevation_deg=angle) for path, angle in zip(paths, elevations, strict=True)]

    def _radiate(self, paths: list[Path]) -> NDArray[np.complex128]:
        if self._weights is not None:
            return self._through(self._weights, paths)
        n = len(self._indices)
        spatial = np.sin(np.radians([path.azimuth_deg for path in paths]))
        phases = self._errors_rad[:, None] - np.pi * np.outer(self._indices, spatial)
        # Ideal DFT weights are an inverse FFT, once beam 0's own phase slope is taken out.
        return np.fft.ifft(np.exp(1j * (phases + np.pi * (2 - n) / n * self._indices[:, None])), axis=0)

    def _through(self, weights: Complexes, paths: list[Path]) -> NDArray[np.complex128]:
        phases = self._errors_rad - self.geometry.phases_rad(*to_cosines(*_angles(paths)))
        # In another precision, the product would first copy all the weights.
        arriving = np.exp(1j * phases.T).astype(weights.dtype)
        return np.asarray(weights @ arriving / self.geometry.elements, np.complex128)


class MeasuredArray(Array):
    """An array known only by its gain patterns. Paths come from anywhere that these cover."""

    def __init__(self, codebook: Codebook, patterns: Patterns) -> None:
        super().__init__(codebook)
        self._patterns = patterns.of(codebook.probe_ids)
        self._peak_db = self._patterns.gain_db[: len(codebook)].max()

    def place(self, rng: np.random.Generator, paths: list[Path]) -> list[Path]:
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


def dft_phases_rad(elements: int, beams: NDArray[np.int64]) -> Floats:
    """Return the phases (beams x elements) of these beams of `Codebook.dft`."""
    return np.pi * np.outer((2 * (beams + 1) - elements) / elements, np.arange(elements))


def _angles(paths: list[Path]) -> tuple[list[float], list[float]]:
    return [path.azimuth_deg for path in paths], [path.elevation_deg for path in paths]
