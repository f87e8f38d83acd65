"""An array that is steered by phase: from a beam's weights to what its phase shifters are sent."""

import numpy as np

from drivers.calibration import Calibration
from drivers.codebook import Beam, Codebook
from drivers.codebook.radiation import Correction, Floats, Geometry, Weights, round_phases
from drivers.errors import InputError
from drivers.rig.interfaces import PhasedBeam

_DECIMALS = 6  # finer than a step of 16 bits, and coarse enough to turn 1e-14 into 0


class PhasedArray:
    """Sets the beams of `weights`. A calibration takes the place of any correction that their file had.

    `bits` is 0 if the shifters take any phase. `sign` is -1 if a larger setting delays an element.
    """

    def __init__(
        self, geometry: Geometry, bits: int, sign: int, weights: Weights, calibration: Calibration | None
    ) -> None:
        self.geometry, self.bits, self.calibration = geometry, bits, calibration
        self._sign, self._weights = sign, weights
        self._rows = {beam_id: row for row, beam_id in enumerate(weights.ids)}
        self._gains = np.ones(geometry.elements)
        self._correction = weights.correction or Correction(1, np.zeros_like(self._gains))
        if calibration is not None:
            self._correction = Correction(calibration.sign, calibration.offsets_rad)
            self._gains = 10 ** (np.array([element.gain_db for element in calibration.elements]) / 20)
        self.uncalibrated = calibration is None and not self._correction.offsets_rad.any()

    def phases_rad(self, beam: Beam) -> Floats:
        """Return the phases that form a beam, corrected and rounded."""
        wanted_rad = np.angle(self._weights.values[self._rows[beam.id]]).astype(float)
        if self.calibration is not None:
            return self.calibration.correct(wanted_rad, self.bits)
        return self._rounded(self._correction.sign * wanted_rad + self._correction.offsets_rad)

    def setting(self, beam: Beam) -> PhasedBeam:
        amplitudes = np.abs(self._weights.values[self._rows[beam.id]])
        return self.with_phases(beam, self.phases_rad(beam), amplitudes)

    def with_phases(self, beam: Beam, phases_rad: Floats, amplitudes: Floats | None = None) -> PhasedBeam:
        """Return the beam with the degrees and codes that set these phases, uncorrected."""
        turns = self._sign * self._rounded(np.ravel(phases_rad).astype(float)) / (2 * np.pi)
        if len(turns) != self.geometry.elements or not np.isfinite(turns).all():
            raise InputError(f"the array takes {self.geometry.elements} phases, each a finite number")
        steps = 2**self.bits
        gains = np.ones(len(turns)) if amplitudes is None else amplitudes.astype(float)
        phases_deg = (np.round(turns % 1 * 360, _DECIMALS) % 360).tolist()
        codes = (np.rint(turns * steps).astype(int) % steps).tolist()
        return PhasedBeam.of(beam, self.bits, phases_deg, codes, gains.round(_DECIMALS).tolist())

    def as_radiated(self, codebook: Codebook, sets_amplitudes: bool) -> Codebook:
        """Return the codebook with the weights that the array really has, for searches that use patterns."""
        values = np.empty_like(self._weights.values)
        for row, weights, beam_id in zip(values, self._weights.values, self._weights.ids, strict=True):
            amplitudes = self._gains * np.abs(weights) if sets_amplitudes else self._gains
            row[:] = amplitudes * self._correction.radiated(np.exp(1j * self.phases_rad(Beam(beam_id))))
        radiation = Weights(self._weights.ids, values, self.geometry)
        return Codebook(codebook.beams, codebook.layout, codebook.shape, radiation)

    def _rounded(self, phases_rad: Floats) -> Floats:
        return round_phases(phases_rad, self.bits) if self.bits else phases_rad
