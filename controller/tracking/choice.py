"""From the particles' levels at a few points to the best of those, and the one that is most worth a probe."""

import numpy as np

from controller.measurement.statistics import miss_chance
from controller.tracking import tuning
from controller.tracking.particles import Floats

Reading = tuple[float, float]  # a level in dB, and the variance of its noise


class Levels:
    """Takes tables of point x particle. The points that were `heard` come first, the serving one first."""

    def __init__(self, table_db: Floats, ripples_var: Floats, chances: Floats, heard: list[Reading]) -> None:
        self._heard = len(heard)
        means_db = table_db.dot(chances)
        self._levels_db: list[float] = means_db.tolist()
        own_var = ripples_var.dot(chances).tolist()
        deviations_db = table_db - means_db[:, None]
        # A beam's own readings show its ripple; one far off the curve, as if dead, is taken at its word.
        for i, (read_db, read_var) in enumerate(heard):
            excess_db = read_db - self._levels_db[i]
            own_var[i] += max(excess_db**2 - read_var - own_var[i], 0.0) / (tuning.TAIL + 1)
            unexplained = read_var / (own_var[i] + read_var)
            self._levels_db[i] = read_db - excess_db * unexplained
            own_var[i] *= unexplained
            deviations_db[i] *= unexplained
        self._covariance = (deviations_db * chances).dot(deviations_db.T) + np.diag(own_var)

    def best(self, stay_db: float) -> int:
        """Return the best point, if it leads the serving one by `stay_db`; else that."""
        levels_db = self._levels_db
        best = max(range(len(levels_db)), key=lambda i: levels_db[i] + tuning.MOVE_DB * (i < self._heard))
        return best if levels_db[best] > levels_db[0] + stay_db else 0

    def next_probe(self, best: int, noise_var: float, worth: float) -> int | None:
        """Return the probe that would settle most of the chance of a miss, if more than `worth`."""
        if best >= self._heard:
            return best  # it may be dead
        levels_db, covariance = self._levels_db, self._covariance
        leads_var = abs(covariance.diagonal() + covariance[best, best] - 2 * covariance[best])
        leads_var[best] = np.inf
        risks = [miss_chance(levels_db[best] - levels_db[i], v**0.5) for i, v in enumerate(leads_var)]
        # A probe settles the share of each lead's variance that it explains.
        explained = (covariance - covariance[:, best, None]) ** 2 / leads_var
        settled = explained.dot(risks) / (covariance.diagonal() + noise_var)
        return int(settled.argmax()) if settled.max() > worth else None
