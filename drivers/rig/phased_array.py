"""An array that is steered by phase: from a beam's weights to what its phase shifters are sent."""

from dataclasses import dataclass

import numpy as np

from drivers.calibration import Calibration
from drivers.codebook import Beam, Codebook
from drivers.codebook.radiation import Complexes, Correction, Floats, Geometry, Weights, round_phases
from drivers.rig.interfaces import PhasedBeam

_DECIMALS = 6  # finer than a step of 16 bits, and coarse enough to turn 1e-14 into 0


@dataclass(frozen=True)
class Shifters:
    """`bits` is 0 if they take any phase. `sign` is -1 if a larger setting delays an element."""

    geometry: Geometry
    bits: int
    sign: int

    def rounded(self, phases_rad: Floats) -> Floats:
        return round_phases(phases_rad, self.bits) if self.bits else phases_rad

    def setting(self, beam: Beam, phases_rad: Floats, amplitudes: Floats | None = None) -> PhasedBeam:
        """Return the beam with the degrees and codes that set these phases."""
        turns = self.sign * self.rounded(phases_rad) / (2 * np.pi)
        steps = 2**self.bits
        gains = np.ones(len(turns)) if amplitudes is None else amplitudes.astype(float)
        return PhasedBeam.of(
            beam,
            phases_deg=tuple((np.round(turns % 1 * 360, _DECIMALS) % 360).tolist()),
            phase_codes=tuple((np.rint(turns * steps).astype(int) % steps).tolist()) if self.bits else (),
            amplitudes=tuple(gains.round(_DECIMALS).tolist()),
        )


class PhasedArray:
    """Sets the beams of `weights`. A calibration takes the place of any correction that their file had."""

    def __init__(self, shifters: Shifters, weights: Weights, calibration: Calibration | None) -> None:
        self.shifters = shifters
        self._weights = weights
        self._calibration = calibration
        self._rows = {beam_id: row for row, beam_id in enumerate(weights.ids)}
        self._gains = np.ones(weights.geometry.elements)
        self._correction = weights.correction or Correction(1, np.zeros_like(self._gains))
        if calibration is not None:
            self._correction = Correction(calibration.sign, calibration.offsets_rad)
            self._gains = 10 ** (np.array([element.gain_db for element in calibration.elements]) / 20)

    def setting(self, beam: Beam) -> PhasedBeam:
        weights = self._weights.values[self._rows[beam.id]]
        return self.shifters.setting(beam, self._sent_rad(weights), np.abs(weights))

    def as_radiated(self, codebook: Codebook, sets_amplitudes: bool) -> Codebook:
        """Return the codebook with the weights that the array really has, for searches that use patterns."""
        values = np.empty_like(self._weights.values)
        for row, weights in zip(values, self._weights.values, strict=True):
            amplitudes = self._gains * np.abs(weights) if sets_amplitudes else self._gains
            row[:] = amplitudes * self._correction.radiated(np.exp(1j * self._sent_rad(weights)))
        radiation = Weights(self._weights.ids, values, self.shifters.geometry)
        return Codebook(codebook.beams, codebook.layout, codebook.shape, radiation)

    def _sent_rad(self, weights: Complexes) -> Floats:
        wanted_rad = np.angle(weights).astype(float)
        if self._calibration is not None:
            return self._calibration.correct(wanted_rad, self.shifters.bits)
        return self.shifters.rounded(self._correction.sign * wanted_rad + self._correction.offsets_rad)
