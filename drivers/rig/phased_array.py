"""An array that is steered by phase: from a beam's weights to what its phase shifters are sent."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from msgspec import Struct

from drivers.calibration import Calibration
from drivers.codebook import Codebook
from drivers.codebook.radiation import Correction, Floats, Geometry, Weights, round_phases
from drivers.errors import InputError

_DECIMALS = 6  # finer than a step of 16 bits, and coarse enough to turn 1e-14 into 0


class Shifters(Struct):
    """What those who set an array's phases must know of it. `bits` is 0 if it takes any phase."""

    geometry: Geometry
    bits: int
    calibration: Calibration | None = None
    uncalibrated: bool = False

    def turns(self, phases_rad: Floats) -> Floats:
        """Return the nearest phases that can be set, in turns."""
        phases_rad = np.ravel(phases_rad).astype(float)
        if len(phases_rad) != self.geometry.elements or not np.isfinite(phases_rad).all():
            raise InputError(f"the array takes {self.geometry.elements} phases, each a finite number")
        return (round_phases(phases_rad, self.bits) if self.bits else phases_rad) / math.tau

    def fields(self, turns: Floats, amplitudes: Floats) -> dict[str, Any]:
        """Return what a command may name of each element, element 0 first."""
        phases_deg, gains = np.round(turns % 1 * 360, _DECIMALS) % 360, amplitudes.astype(float)
        fields = {"phases": phases_deg.tolist(), "amplitudes": gains.round(_DECIMALS).tolist()}
        if not self.bits:
            return fields
        codes = np.rint(turns * 2**self.bits).astype(int) % 2**self.bits
        # One run of bits in hex, element 0 on top, with zeros to fill the last digit.
        bits = codes[:, None] >> np.arange(self.bits)[::-1] & 1
        packed = np.packbits(bits).tobytes().hex().upper()[: math.ceil(bits.size / 4)]
        return fields | {"phase_codes": codes.tolist(), "packed_codes": packed}


class PhasedArray:
    """Sets the beams of `weights`. A calibration takes the place of any correction that their file had.

    `sign` is -1 if a larger setting delays an element.
    """

    def __init__(self, shifters: Shifters, sign: int, weights: Weights) -> None:
        self._shifters, self._sign = shifters, sign
        self._weights = dict(zip(weights.ids, weights.values, strict=True))
        self._gains = np.ones(shifters.geometry.elements)
        self._correction = weights.correction or Correction(1, np.zeros_like(self._gains))
        if calibration := shifters.calibration:
            self._correction = Correction(calibration.sign, calibration.offsets_rad)
            self._gains = 10 ** (np.array([element.gain_db for element in calibration.elements]) / 20)
        self.is_corrected = bool(calibration or self._correction.offsets_rad.any())

    def phases_rad(self, beam_id: int) -> Floats:
        """Return the phases that form a beam, corrected and rounded."""
        shifters, wanted_rad = self._shifters, np.angle(self._weights[beam_id]).astype(float)
        if shifters.calibration is not None:
            return shifters.calibration.correct(wanted_rad, shifters.bits)
        return math.tau * shifters.turns(self._correction.sign * wanted_rad + self._correction.offsets_rad)

    def fields(self, phases_rad: Floats, beam_id: int | None = None) -> dict[str, Any]:
        """Return the fields that set these phases, uncorrected, with a beam's amplitudes or full ones."""
        amplitudes = np.ones_like(self._gains) if beam_id is None else np.abs(self._weights[beam_id])
        return self._shifters.fields(self._sign * self._shifters.turns(phases_rad), amplitudes)

    def as_radiated(self, codebook: Codebook, sets_amplitudes: bool) -> Codebook:
        """Return the codebook with the weights that the array really has, for searches that use patterns."""
        if self._shifters.uncalibrated:
            # With an unknown error in each element's phase, no beam points where it was meant to.
            unaimed = (replace(beam, azimuth_deg=None, elevation_deg=None) for beam in codebook.beams)
            return Codebook(unaimed, "unordered")
        values = np.array(list(self._weights.values()))
        for row, beam_id in zip(values, self._weights, strict=True):
            amplitudes = self._gains * np.abs(row) if sets_amplitudes else self._gains
            row[:] = amplitudes * self._correction.radiated(np.exp(1j * self.phases_rad(beam_id)))
        radiation = Weights(tuple(self._weights), values, self._shifters.geometry)
        return Codebook(codebook.beams, codebook.layout, codebook.shape, radiation)
