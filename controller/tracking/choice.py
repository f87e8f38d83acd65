"""From the particles' levels at a few cells to the best of those, and the one that is most worth a probe."""

from controller.measurement.statistics import miss_chance
from controller.tracking import tuning
from controller.tracking.particles import Floats

Reading = tuple[float, float]  # a level in dB, and the variance of its noise
NEGLIGIBLE = 8  # a rival whose risk is so many times less than a probe must settle is left out


def ripple_var(squared_falls: Floats) -> Floats:
    """Return the variance of real beams about a lobe's curve."""
    return tuning.RIPPLE_GROWTH**2 * squared_falls + tuning.RIPPLE_DB**2


class Levels:
    """Takes tables of cell x particle. The cells that were `heard` come first, the serving one first."""

    def __init__(self, peak_db: Floats, falls_db: Floats, chances: Floats, heard: list[Reading]) -> None:
        self._heard = len(heard)
        table_db = peak_db - falls_db
        means_db = table_db.dot(chances)
        self._levels_db: list[float] = means_db.tolist()
        table_db -= means_db[:, None]
        self._covariance: list[list[float]] = (table_db * chances).dot(table_db.T).tolist()
        self._own_var: list[float] = ripple_var((falls_db * falls_db).dot(chances)).tolist()
        self._unexplained = [1.0] * len(means_db)
        # A beam's own readings show its ripple; one far off the curve, as if dead, is taken at its word.
        for i, (read_db, read_var) in enumerate(heard):
            excess_db = read_db - self._levels_db[i]
            own_var = self._own_var[i] + max(excess_db**2 - read_var - self._own_var[i], 0) / (
                tuning.TAIL + 1
            )
            self._unexplained[i] = share = read_var / (own_var + read_var)
            self._levels_db[i], self._own_var[i] = read_db - excess_db * share, own_var * share

    def best(self, stay_db: float) -> int:
        """Return the best cell, if it leads the serving one by `stay_db`; else that."""
        levels_db = self._levels_db
        best = max(range(len(levels_db)), key=lambda i: levels_db[i] + tuning.MOVE_DB * (i < self._heard))
        return best if levels_db[best] > levels_db[0] + stay_db else 0

    def next_probe(self, best: int, noise_var: float, worth: float) -> int | None:
        """Return the probe that would settle most of the chance of a miss, if more than `worth`."""
        if best >= self._heard:
            return best  # it may be dead
        covariance, shares, own_var = self._covariance, self._unexplained, self._own_var
        variances = [covariance[i][i] * share * share + own_var[i] for i, share in enumerate(shares)]
        with_best, settled = self._row(best), [0.0] * len(shares)
        for rival, level_db in enumerate(self._levels_db):
            lead_db = self._levels_db[best] - level_db
            lead_var = abs(variances[rival] + variances[best] - 2 * with_best[rival])
            if rival != best and (risk := miss_chance(lead_db, lead_var**0.5)) > worth / NEGLIGIBLE:
                # A probe settles the share of each lead's variance that it explains.
                pairs = zip(settled, self._row(rival), with_best, strict=True)
                settled = [total + risk * (one - other) ** 2 / lead_var for total, one, other in pairs]
        settled = [total / (variance + noise_var) for total, variance in zip(settled, variances, strict=True)]
        return settled.index(most) if (most := max(settled)) > worth else None

    def _row(self, i: int) -> list[float]:
        """Return how one level varies with each, given the readings."""
        own = self._unexplained[i]
        row = [
            value * own * share for value, share in zip(self._covariance[i], self._unexplained, strict=True)
        ]
        row[i] += self._own_var[i]
        return row
