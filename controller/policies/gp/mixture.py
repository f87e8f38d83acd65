"""Models of the map side by side, each weighted by how well it predicted the readings."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np

from controller.policies.gp.table import Floats, Table


class MapModel(Protocol):
    """One belief about the map. Levels are in dB above a reference, which is the first reading."""

    log_evidence: float
    """The log of the readings' probability density, without the factors of 1 / sqrt(2 pi)."""

    def observe(self, cell: int, level_db: float, noise_db2: float) -> None: ...

    def predict(self) -> Floats:
        """Return each cell's expected level, and bring `log_evidence` up to date. It precedes `chances`."""

    def chances(self, best: int) -> Floats:
        """Return each cell's chance of being the best, and over 1 dB above `best`. They add to at most 1."""

    def fork(self) -> MapModel:
        """Return a copy that takes imagined readings while a batch is planned, and is then thrown away."""


ModelFactory = Callable[[Table, float, float], MapModel]
"""Makes a model that has seen no reading, from the table, sigma and the reference level."""


class Mixture:
    """A `MapModel` of several. `weights` are theirs as of the last `predict`."""

    def __init__(self, models: list[MapModel]) -> None:
        self.models = models
        self.weights = np.full(len(models), 1 / len(models), np.float32)
        self.log_evidence = 0.0

    def observe(self, cell: int, level_db: float, noise_db2: float) -> None:
        for model in self.models:
            model.observe(cell, level_db, noise_db2)

    def predict(self) -> Floats:
        levels_db = np.array([model.predict() for model in self.models], np.float32)
        most = max(model.log_evidence for model in self.models)
        shares = [math.exp(model.log_evidence - most) for model in self.models]
        self.log_evidence = most + math.log(sum(shares) / len(shares))
        self.weights = np.array([share / sum(shares) for share in shares], np.float32)
        return self.weights @ levels_db

    def chances(self, best: int) -> Floats:
        return self.weights @ np.array([model.chances(best) for model in self.models], np.float32)

    def fork(self) -> Mixture:
        return Mixture([model.fork() for model in self.models])
