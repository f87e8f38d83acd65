"""Where a path lies on the grid of a DFT codebook, in which beam i points at position i."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from simulated_radio.channel import Path
    from simulated_radio.radio import SimRadio


def grid_position(path: Path, beams: int) -> float:
    return (math.sin(math.radians(path.azimuth_deg)) + 1) * beams / 2 - 1


def nearest_beam(path: Path, beams: int) -> int:
    return round(grid_position(path, beams)) % beams


class QuarterOffRadio:
    """The simulator, with every path moved to a quarter of a beam spacing from the grid."""

    def __init__(self, radio: SimRadio) -> None:
        self._radio = radio

    def __getattr__(self, name: str) -> Any:
        return getattr(self._radio, name)

    def start_trial(self, trial: int) -> None:
        self._radio.start_trial(trial)
        self._radio.set_paths([self._moved(path) for path in self._radio.paths])

    def _moved(self, path: Path) -> Path:
        beams = len(self._radio.codebook)
        position = min(math.floor(grid_position(path, beams)), beams - 2) + 0.25
        return replace(path, azimuth_deg=math.degrees(math.asin(2 * (position + 1) / beams - 1)))
