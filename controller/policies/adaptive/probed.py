"""What a search has measured so far: the probed beams in order, each with a level that resists spikes."""

from __future__ import annotations

import math

from controller.measurement.statistics import (
    ASSUMED_SIGMA_DB,
    NOTHING_DB,
    BeamReadings,
    PooledSigma,
    outlier_tolerance_db,
)


class ProbedBeams:
    """The points in beam order, the leader among them, and sigma.

    A beam that was not heard stands `silence_db` below the weakest one that was.
    """

    def __init__(self, sigma_db: float | None, silence_db: float) -> None:
        self._silence_db = silence_db
        self.points: list[BeamReadings] = []
        self.leader = BeamReadings(0)
        self.weakest_db = 0.0
        self.weakest_index = 0
        self.probes = 0
        self.sigma_known = sigma_db is not None
        self.sigma_db = ASSUMED_SIGMA_DB if sigma_db is None else sigma_db
        self._pooled = PooledSigma(prior_weight=1.0)
        self.disputed: list[int] = []  # beams whose two readings disagree, so that a third must decide
        self.any_dip = False  # whether a second reading of some beam lay far above its first
        self.any_loss = False  # whether a silent beam was heard on a later try
        self.any_silence = False
        self.silent_points = 0
        self.recovered = 0  # second tries at a silent beam that were heard, less those that were not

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

    def before(self, index: int, cyclic: bool) -> BeamReadings:
        """Return the point before this one. At the end of a line, the one on the other side stands in."""
        return self.points[index - 1 if index or cyclic else min(1, len(self.points) - 1)]

    def after(self, index: int, cyclic: bool) -> BeamReadings:
        return self.points[index + 1 if index + 1 < len(self.points) else 0 if cyclic else index - 1]

    def add(self, beam: int, rss_db: float) -> None:
        self.probes += 1
        point = self.point(beam)
        if point.silences and not point.readings_db:
            heard = not math.isnan(rss_db)
            self.recovered += 1 if heard else -1
            self.any_loss = self.any_loss or heard
        tolerance_db = outlier_tolerance_db(self.sigma_db)
        if len(point.readings_db) == 1 and rss_db > point.level_db + tolerance_db:
            self.any_dip = True
        if point.disputed:
            self.disputed.remove(beam)
        self._pooled.add(point, rss_db, tolerance_db)
        if point.disputed:
            self.disputed.append(beam)
        if point.silences:
            self.any_silence = True

    def refresh(self) -> None:
        """Bring the leader, the weakest level, sigma and the silent points' stand-ins up to date."""
        leader_db, weakest_db = NOTHING_DB, -NOTHING_DB
        for index, point in enumerate(self.points):
            if point.count:
                if point.level_db > leader_db:
                    self.leader, leader_db = point, point.level_db
                if point.level_db < weakest_db:
                    self.weakest_index, weakest_db = index, point.level_db
        if not self.sigma_known:
            self.sigma_db = self._pooled.sigma_db()
        if leader_db == NOTHING_DB and self.points:
            self.leader, weakest_db = self.points[0], 0.0
        self.weakest_db = weakest_db
        if self.any_silence:
            self.silent_points = 0
            for point in self.points:
                if not point.count:
                    self.silent_points += 1
                    point.set_level(self.weakest_db - self._silence_db)
