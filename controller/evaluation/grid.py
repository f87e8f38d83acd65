"""Where a path lies on the grid of a DFT codebook, in which beam i points at position i."""

import math
from dataclasses import replace

import numpy as np

from controller.evaluation.cells import RewindingRadio
from simulated_radio.channel import Path


def grid_position(path: Path, beams: int) -> float:
    return (math.sin(math.radians(path.azimuth_deg)) + 1) * beams / 2 - 1


def nearest_beam(path: Path, beams: int) -> int:
    return round(grid_position(path, beams)) % beams


class QuarterOffRadio(RewindingRadio):
    """The simulator, with every path moved to a quarter of a beam spacing from the grid."""

    def draw_paths(self, rng: np.random.Generator) -> list[Path]:
        return [self._moved(path) for path in super().draw_paths(rng)]

    def _moved(self, path: Path) -> Path:
        beams = len(self.codebook)
        position = min(math.floor(grid_position(path, beams)), beams - 2) + 0.25
        return replace(path, azimuth_deg=math.degrees(math.asin(2 * (position + 1) / beams - 1)))
