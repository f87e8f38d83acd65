"""The antenna array: how strongly each beam of its codebook couples to a path."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from drivers.codebook import Codebook
from drivers.limits import MAX_SIMULATED_BEAMS
from drivers.spec import DeviceSpec
from simulated_radio.channel import Path, draw_paths

ARRAY_OPTIONS = ("beams", "bits", "phase_error")


class Array:
    """A uniform linear array at half-wavelength spacing, with one DFT beam for each element.

    `bits` is the resolution of the phase shifters (0 for ideal ones). `phase_error_deg` is the rms of a
    fixed error in each element's phase, as poor calibration leaves it.
    """

    def __init__(self, beams: int, bits: int = 0, phase_error_deg: float = 0.0) -> None:
        self.codebook = Codebook.dft(beams)
        self._phase_error_rad = math.radians(phase_error_deg)
        self._elements = np.arange(beams)
        self._errors_rad = np.zeros(beams)
        self._weights: NDArray[np.complex128] | None = None
        if bits:
            step = math.tau / 2**bits
            phases = np.pi * np.outer((2 * (self._elements + 1) - beams) / beams, self._elements)
            self._weights = np.exp(1j * step * np.round(phases / step))

    @classmethod
    def from_spec(cls, spec: DeviceSpec) -> Array:
        return cls(
            spec.integer("beams", 64, 2, MAX_SIMULATED_BEAMS),
            spec.integer("bits", 0, 0, 16),
            spec.number("phase_error", 0.0, 0, 180),
        )

    def draw(self, rng: np.random.Generator, paths: int, direct_dbm: float) -> list[Path]:
        """Draw one trial's paths, and this array's phase errors for that trial."""
        drawn = draw_paths(rng, paths, direct_dbm)
        if self._phase_error_rad:
            self._errors_rad = rng.normal(0, self._phase_error_rad, len(self._elements))
        return drawn

    def response(self, paths: list[Path]) -> NDArray[np.complex128]:
        """Return the amplitude of each of `codebook.probe_ids` towards each path; 1 is a perfect match."""
        n = len(self._elements)
        spatial = np.sin(np.radians([path.azimuth_deg for path in paths]))
        phases = self._errors_rad[:, None] - np.pi * np.outer(self._elements, spatial)
        if self._weights is not None:
            return self._weights @ np.exp(1j * phases) / n
        # Ideal DFT weights are an inverse FFT, once beam 0's own phase slope is taken out.
        return np.fft.ifft(np.exp(1j * (phases + np.pi * (2 - n) / n * self._elements[:, None])), axis=0)
