"""The readings of a `gp` search: which of them a model should take, and which need a second look."""

from __future__ import annotations

import math

from controller.measurement.statistics import BeamReadings, PooledSigma, outlier_tolerance_db
from controller.policies.problem import TRIES

Observation = tuple[int, float, float]
"""A cell, its level in dB above the reference, and that level's variance."""

_LEAST_SIGMA_DB, _MOST_SIGMA_DB = 0.1, 30.0  # float32 cannot resolve less, and no map shows through more
_SIGMA_PRIOR_WEIGHT = 0.5
_SIGMA_DRIFT = 1.3  # the models are rebuilt when the estimate of sigma has moved by this factor
_SILENCE_DB = 4.0  # a silent cell stands so far below the weakest level heard, give or take as much
_SILENCE_DB2 = _SILENCE_DB**2


class CellReadings:
    def __init__(self, sigma_db: float | None) -> None:
        self.cells: dict[int, BeamReadings] = {}
        self.probes = 0
        self.reference_db = math.nan
        """The first reading that was heard."""
        self.lowest_db = math.inf
        self.spiky = False
        """Whether two readings of some cell have disagreed."""
        self.fresh: list[Observation] | None = None
        """What the models have not taken yet; None if they must start again from `observations`."""
        self._pooled = PooledSigma(_SIGMA_PRIOR_WEIGHT)
        self._estimating = sigma_db is None
        self.sigma_db = _within_range(self._pooled.sigma_db() if sigma_db is None else sigma_db)
        self.tolerance_db = outlier_tolerance_db(self.sigma_db)
        self._recovered = 0  # further tries at a silent cell that were heard, less those that were not

    def add(self, cell: int, rss_db: float) -> BeamReadings:
        self.probes += 1
        beam = self.cells.get(cell) or self.cells.setdefault(cell, BeamReadings(cell))
        count, was_silent, heard = beam.count, beam.silences and not beam.count, rss_db == rss_db
        self._pooled.add(beam, rss_db, self.tolerance_db)
        if was_silent:
            self._recovered += 1 if heard else -1
        if heard and self.reference_db != self.reference_db:
            self.reference_db = rss_db
        if heard and rss_db < self.lowest_db:
            self.lowest_db = rss_db
        if (
            beam.count != count + heard
            or (was_silent and heard)
            or (heard and beam.count < len(beam.readings_db))
        ):
            self.spiky = self.spiky or beam.count < len(beam.readings_db)
            self.fresh = None
        elif self.fresh is not None and heard:
            self.fresh.append((cell, rss_db - self.reference_db, self.sigma_db**2))
        elif self.fresh is not None and not count:
            self.fresh.append((cell, self.lowest_db - _SILENCE_DB - self.reference_db, _SILENCE_DB2))
        if self._estimating and count:
            sigma_db = _within_range(self._pooled.sigma_db())
            if not 1 / _SIGMA_DRIFT < sigma_db / self.sigma_db < _SIGMA_DRIFT:
                self.sigma_db, self.tolerance_db, self.fresh = sigma_db, outlier_tolerance_db(sigma_db), None
        return beam

    def observations(self) -> list[Observation]:
        """Return one for each probed cell, the strongest first, with outliers left out."""
        heard = sorted((beam for beam in self.cells.values() if beam.count), key=lambda beam: -beam.level_db)
        self.lowest_db = heard[-1].level_db if heard else self.reference_db
        lowest_db = self.lowest_db - _SILENCE_DB - self.reference_db
        silent = [beam for beam in self.cells.values() if not beam.count]
        return [
            *(
                (beam.beam, beam.level_db - self.reference_db, self.sigma_db**2 / beam.count)
                for beam in heard
            ),
            *((beam.beam, lowest_db, _SILENCE_DB2 / beam.silences) for beam in silent),
        ]

    def lone_dip(self) -> list[int]:
        """Return the weakest cell if it was read once, and so far below all others that it may be a spike."""
        levels = sorted([(beam.level_db, beam.beam) for beam in self.cells.values() if beam.count])
        if len(levels) < 3 or levels[1][0] - levels[0][0] < 2 * self.tolerance_db:
            return []
        beam = self.cells[levels[0][1]]
        return [beam.beam] if len(beam.readings_db) + beam.silences == 1 else []

    def needs_sigma(self) -> bool:
        """Whether sigma is unknown, and fewer than two repeats have shown it."""
        return self._estimating and self._pooled.repeats < _SIGMA_PRIOR_WEIGHT + 2

    def may_be_lost(self, beam: BeamReadings, expected_strong: bool) -> bool:
        """Whether a silent cell deserves another try: it does for as long as such tries get heard."""
        if beam.count or beam.silences >= TRIES:
            return False
        return self._recovered >= 0 or (expected_strong and beam.silences == 1)


def _within_range(sigma_db: float) -> float:
    return min(max(sigma_db, _LEAST_SIGMA_DB), _MOST_SIGMA_DB)
