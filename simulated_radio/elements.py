"""What lies between the phases that a beam asks for and those that radiate: calibration, then flaws."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from drivers.codebook.radiation import Complexes, Geometry
from drivers.spec import DeviceSpec

if TYPE_CHECKING:
    from drivers.calibration import Calibration

ELEMENT_OPTIONS = ("uncalibrated", "dead_element", "phase_sign", "calibration")
GAIN_SPREAD_DB = 1.5
"""An assumption, not a measurement: most elements are then within 3 dB of the mean."""
_SOURCE_PLACE = (-0.4, 0.2, 1.5)  # beside, above and before a surface's first element, in its widths


@dataclass(frozen=True)
class Elements:
    bits: int
    gains: Complexes
    """What each element multiplies its signal by; 1 for a perfect one."""
    sign: int = 1
    calibration: Calibration | None = None

    @property
    def scrambles(self) -> bool:
        """Whether beams point elsewhere than they are meant to, unless they are corrected."""
        return self.sign < 0 or bool(self.gains.imag.any())

    @staticmethod
    def from_spec(spec: DeviceSpec, geometry: Geometry, bits: int) -> Elements:
        gains = np.ones(geometry.elements, complex)
        if "surface" in spec:
            gains *= _illumination(geometry)
        if serial := spec.integer("uncalibrated", 0):
            # Not from the seed: the array that was calibrated must be the one that is then aligned.
            rng = np.random.default_rng(serial)
            gains *= np.exp(2j * np.pi * rng.random(len(gains)))
            gains *= 10 ** (rng.normal(0, GAIN_SPREAD_DB, len(gains)) / 20)
        if (dead := spec.integer("dead_element", None, 0, len(gains) - 1)) is not None:
            gains[dead] = 0
        calibration = None
        if is_calibrated(spec):
            from drivers.calibration import load_calibration

            calibration = load_calibration(spec.resolve(spec.values["calibration"]), geometry)
        return Elements(bits, gains, int(spec.choice("phase_sign", "1", ("1", "-1"))), calibration)

    def corrected(self, weights: Complexes) -> Complexes:
        """Return what the shifters are set to for these weights."""
        if self.calibration is None:
            return weights
        sent: Complexes = np.abs(weights) * np.exp(
            1j * self.calibration.correct(np.angle(weights), self.bits)
        )
        return sent

    def radiated(self, sent: Complexes) -> Complexes:
        weights: Complexes = (sent if self.sign == 1 else sent.conj()) * self.gains.astype(sent.dtype)
        return weights


def _illumination(geometry: Geometry) -> Complexes:
    """Return the field on each element of a surface. Its source is too near for any beam to form."""
    row, column = np.divmod(np.arange(geometry.elements), geometry.columns)
    across, up, ahead = np.multiply(_SOURCE_PLACE, max(geometry.columns, geometry.rows))
    wavelengths = geometry.spacing * np.sqrt((column - across) ** 2 + (row - up) ** 2 + ahead**2)
    field: Complexes = np.exp(-2j * np.pi * wavelengths)
    return field


def is_calibrated(spec: DeviceSpec) -> bool:
    return (spec.text("calibration") or "none").lower() != "none"
