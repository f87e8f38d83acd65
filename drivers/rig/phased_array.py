"""An array that is steered by phase: from a beam's weights to what its phase shifters are sent."""

from dataclasses import dataclass, replace

import numpy as np

from drivers.calibration import Calibration
from drivers.codebook import Beam, Codebook
from drivers.codebook.radiation import Floats, Geometry, Weights, round_phases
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
    """Sets the beams of `weights`, which are as an ideal array would need them.

    `table_sign` is -1 if their file has the phases negated. A calibration's own sign takes its place.
    """

    def __init__(
        self, shifters: Shifters, weights: Weights, calibration: Calibration | None, table_sign: int
    ) -> None:
        self._sign = table_sign if calibration is None else calibration.sign
        self.shifters = shifters
        self._weights = weights
        self._calibration = calibration
        self._rows = {beam_id: row for row, beam_id in enumerate(weights.ids)}

    def setting(self, beam: Beam) -> PhasedBeam:
        weights = self._weights.values[self._rows[beam.id]]
        return self.shifters.setting(beam, self._corrected(np.angle(weights).astype(float)), np.abs(weights))

    def as_radiated(self, codebook: Codebook, sets_amplitudes: bool) -> Codebook:
        """Return the codebook with the weights that the array really has, for searches that use patterns."""
        values = np.empty_like(self._weights.values)
        gains = np.ones(values.shape[1])
        if self._calibration is not None:
            gains = 10 ** (np.array([element.gain_db for element in self._calibration.elements]) / 20)
        for row, weights in zip(values, self._weights.values, strict=True):
            wanted_rad = np.angle(weights).astype(float)
            sent_rad = self._corrected(wanted_rad)
            rounding_rad = self._sign * (self.shifters.rounded(sent_rad) - sent_rad)
            row[:] = gains * np.exp(1j * (wanted_rad + rounding_rad))
            if sets_amplitudes:
                row *= np.abs(weights)
        return Codebook(
            codebook.beams, codebook.layout, codebook.shape, replace(self._weights, values=values)
        )

    def _corrected(self, phases_rad: Floats) -> Floats:
        return self._sign * phases_rad if self._calibration is None else self._calibration.correct(phases_rad)
