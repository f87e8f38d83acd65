"""What a search has measured so far: the probed beams in order, each with a level that resists spikes."""

from __future__ import annotations

from controller.measurement.statistics import (
    ASSUMED_SIGMA_DB,
    NOTHING_DB,
    BeamReadings,
    PooledSigma,
    outlier_tolerance_db,
)


class ProbedBeams:
    """The beams in order, the best so far and the weakest among them, and sigma."""

    def __init__(self, sigma_db: float | None) -> None:
        self.points: list[BeamReadings] = []
        self.best = BeamReadings(0)
        self.weakest = self.best
        self.sigma_known = sigma_db is not None
        self.sigma_db = ASSUMED_SIGMA_DB if sigma_db is None else sigma_db
        self.spiky = False  # whether two readings of some beam have disagreed
        self.unsettled: list[BeamReadings] = []  # silent so far, or with two readings that disagree
        self._pooled = PooledSigma(prior_weight=1.0)

    def point(self, beam: int) -> BeamReadings:
        """Return the point of a beam, which is added if it is new."""
        low, high = 0, len(self.points)
        while low < high:
            middle = (low + high) >> 1
            point = self.points[middle]
            if point.beam == beam:
                return point
            if point.beam < beam:
                low = middle + 1
            else:
                high = middle
        point = BeamReadings(beam)
        self.points.insert(low, point)
        return point

    def beside(self, point: BeamReadings, step: int) -> BeamReadings:
        """Return the probed beam so many places further round the circle."""
        return self.points[(self.points.index(point) + step) % len(self.points)]

    def add(self, beam: int, rss_db: float) -> None:
        point = self.point(beam)
        self._pooled.add(point, rss_db, outlier_tolerance_db(self.sigma_db))
        self.spiky = self.spiky or point.count < len(point.readings_db)
        if point in self.unsettled:
            self.unsettled.remove(point)
        if point.disputed or not point.count:
            self.unsettled.append(point)

    def refresh(self) -> None:
        """Bring the best, the weakest and sigma up to date."""
        best_db, weakest_db = NOTHING_DB, -NOTHING_DB
        for point in self.points:
            if point.count:
                if point.level_db > best_db:
                    self.best, best_db = point, point.level_db
                if point.level_db < weakest_db:
                    self.weakest, weakest_db = point, point.level_db
        if not self.sigma_known:
            self.sigma_db = self._pooled.sigma_db()
