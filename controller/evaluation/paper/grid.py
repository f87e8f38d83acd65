"""Where a path lies on the grid of a DFT codebook, in which beam i points at position i."""

import math
from dataclasses import replace

import numpy as np

from controller.evaluation.paper.cells import RewindingRadio
from simulated_radio.channel import Path


def grid_position(path: Path, beams: int) -> float:
    return (math.sin(math.radians(path.azimuth_deg)) + 1) * beams / 2 - 1


def nearest_beam(path: Path, beams: int) -> int:
    return round(grid_position(path, beams)) % beams


class QuarterAboveRadio(RewindingRadio):
    """The simulator, with every path moved to a quarter of a spacing above the nearest beam."""

    offset = 0.25

    def draw_paths(self, rng: np.random.Generator) -> list[Path]:
        return [self._moved(path) for path in super().draw_paths(rng)]

    def _moved(self, path: Path) -> Path:
        beams = len(self.codebook)
        turns = (nearest_beam(path, beams) + self.offset + 1) / beams % 1  # the grid is a circle
        return replace(path, azimuth_deg=math.degrees(math.asin(2 * turns - 1)))


class QuarterBelowRadio(QuarterAboveRadio):
    offset = -0.25
