"""What a search may know beyond the order of its beams: their patterns, or a site's earlier sweeps.

A prior describes how each cell fits that knowledge. A second network weighs this against what the first made
of the readings alone, so patterns that are wrong and a site that is stale count for little.
"""

from __future__ import annotations

from typing import Protocol

import numpy as np

from controller.measurement.readings import Readings
from controller.policies.model.features import Features
from controller.policies.model.table import Floats

_PARTING_SIGMAS = 2.0  # one reading halves the overlap of two maps about this far apart


class Prior(Protocol):
    network: str

    def opening(self, count: int) -> list[int]:
        """Return the first cells to probe, about so many, of which at least one can serve."""

    def describe(self, readings: Readings, features: Features) -> tuple[Floats, list[float]]:
        """Return features of each serving cell (features x cells), and of the whole map."""

    def parting(self, chances: Floats, risk: float, best: int) -> Floats:
        """Return, for doubts that add up to the risk, how much of each a probe of each cell would settle.

        `chances` and the answer `best` are by place in a sweep. It follows `describe`.
        """


def draw(weights: Floats, count: int) -> Floats:
    """Return so many indices, each about as often as its weight says."""
    ends = weights.cumsum()
    return ends.searchsorted((np.arange(count) + 0.5) * (ends[-1] / count))


def parted(apart_db: Floats, error_db2: Floats | float) -> Floats:
    """Return how well a reading tells apart two maps that differ so much there. It overwrites `apart_db`."""
    apart_db *= apart_db
    apart_db /= apart_db + _PARTING_SIGMAS**2 * error_db2
    return apart_db
