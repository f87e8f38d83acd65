"""What a search may know beyond the order of its beams: their patterns, or a site's earlier sweeps.

A prior revises what the network made of the readings alone, by as much as the readings fit it. So patterns
that are wrong and a site that is stale count for little.
"""

from __future__ import annotations

from typing import Protocol

import numpy as np

from controller.measurement.readings import Readings
from controller.policies.model.features import Features
from controller.policies.model.table import Floats

_PARTING_SIGMAS = 2.0  # one reading halves the overlap of two maps about this far apart


class Prior(Protocol):
    accepted_risk: float

    def opening(self, count: int) -> list[int]:
        """Return the first cells to probe, about so many, of which at least one can serve."""

    def revise(self, readings: Readings, features: Features, outputs: Floats) -> Floats:
        """Return the network's outputs as they are with this knowledge."""

    def parting(self, chances: Floats, risk: float, best: int) -> Floats:
        """Return, for doubts that add up to the risk, how much of each a probe of each cell would settle.

        `chances` and the answer `best` are by place in a sweep. It follows `revise`.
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
