"""Keeps the serving beam on top of its lobe, by probing it and its flanks on every axis."""

from collections.abc import Sequence

from controller.tracking.evidence import Evidence
from controller.tracking.link import UNHEARD, Axis, Link
from controller.tracking.motion import Motion

MOST_CLIMB_STEPS = 8
LOBE_SPACINGS = 3
"""Points within so many flank spacings of each other count as one path."""


class Follower:
    def __init__(self, link: Link, evidence: Evidence) -> None:
        self._link = link
        self._evidence = evidence
        self._motions = [Motion(axis) for axis in link.axes]
        self.point = 0
        """The serving point."""
        self.readings_db: dict[int, float] = {}
        """What this round has measured so far."""

    def jump(self, point: int) -> None:
        """Serve on another path, whose motion is unknown."""
        self.point = point
        for motion in self._motions:
            motion.restart()

    def same_path(self, one: int, other: int) -> bool:
        if not self._motions:
            return one == other
        for motion in self._motions:
            if motion.axis.distance(one, other) > LOBE_SPACINGS * motion.spacing:
                return False
        # An unordered end of a pair has no axis, so its beams must simply agree.
        return self._off_axes(one) == self._off_axes(other)

    def surroundings(self, point: int, spacings: Sequence[int]) -> list[int]:
        """Return the points at these numbers of flank spacings to either side, on every axis."""
        around = (
            motion.axis.shifted(point, side * count * motion.spacing)
            for count in spacings
            for motion in self._motions
            for side in (-1, 1)
        )
        return [found for found in around if found is not None]

    def follow(self, also: list[int], faint_db: float) -> float:
        """Move with the path for one round, and return the serving point's reading.

        The points in `also` share the round trip. Readings below `faint_db` say nothing about the path's
        position, so it is then taken to keep its course.
        """
        for motion in self._motions:
            motion.predict()
            self.point = motion.steer(self.point)
        centre = self.point
        flanks = [motion.flank_steps(centre) for motion in self._motions]
        points = [centre, *also]
        for motion, steps in zip(self._motions, flanks, strict=True):
            for flank in (motion.axis.shifted(centre, -steps), motion.axis.shifted(centre, steps)):
                if flank is not None:
                    points.append(flank)
        repeat = self._evidence.wants_repeat()
        readings = self._link.measure([*points, centre] if repeat else points)
        self.readings_db = dict(zip(points, readings, strict=False))
        if repeat:
            self._evidence.learn_sigma(readings[0], readings[-1])
        if readings[0] == UNHEARD:
            # It may be a lost probe, and the flanks must not win by that.
            (self.readings_db[centre],) = self._link.measure([centre])

        noise_db = self._evidence.noise_db
        for motion, steps in zip(self._motions, flanks, strict=True):
            offset, low_db, mid_db, high_db = self._climb(motion.axis, centre, steps)
            if mid_db > faint_db:
                motion.observe(offset, steps, low_db, mid_db, high_db, noise_db)
                self.point = motion.steer(self.point)
        if self.point not in self.readings_db and (between_db := self._interpolated(self.point)) > UNHEARD:
            return between_db
        if self._read(self.point) < self.readings_db[centre] - 2 * noise_db:
            # Real patterns have dips and dead beams that no parabola foresees.
            self._return_to(centre)
        return self.readings_db[self.point]

    def summit(self, point: int) -> int:
        """Return the top of the lobe that this point is on."""
        for motion in self._motions:
            for steps in sorted({motion.spacing, 1}, reverse=True):
                offset = self._climb(motion.axis, point, steps)[0]
                point = motion.axis.shifted(point, offset) or 0
        return point

    def read_all(self, points: Sequence[int]) -> list[float]:
        """Return this round's readings of these points, measuring those that have none yet."""
        new = [point for point in dict.fromkeys(points) if point not in self.readings_db]
        self.readings_db.update(zip(new, self._link.measure(new), strict=True))
        return [self.readings_db[point] for point in points]

    def _read(self, point: int | None) -> float:
        if point is None:
            return UNHEARD
        if point not in self.readings_db:
            (self.readings_db[point],) = self._link.measure([point])
        return self.readings_db[point]

    def _interpolated(self, point: int) -> float:
        """Return the level between this round's nearest readings on both sides of a point, or `UNHEARD`."""
        for motion in self._motions:
            sides_db = []
            for side in (-1, 1):
                nearby = (motion.axis.shifted(point, side * steps) for steps in range(1, motion.spacing))
                sides_db.append(next((self.readings_db[p] for p in nearby if p in self.readings_db), UNHEARD))
            if UNHEARD not in sides_db:
                return sum(sides_db) / 2
        return UNHEARD

    def _climb(self, axis: Axis, start: int, steps: int) -> tuple[int, float, float, float]:
        """Walk uphill. Return how far, and the readings below, at and above where the walk ended."""
        offset = 0
        low_db, mid_db = self._read(axis.shifted(start, -steps)), self._read(start)
        high_db = self._read(axis.shifted(start, steps))
        for _ in range(MOST_CLIMB_STEPS):
            if max(low_db, high_db) <= mid_db + 2 * self._evidence.noise_db:
                break
            if high_db > low_db:
                offset += steps
                low_db, mid_db, high_db = mid_db, high_db, self._read(axis.shifted(start, offset + steps))
            else:
                offset -= steps
                low_db, mid_db, high_db = self._read(axis.shifted(start, offset - steps)), low_db, mid_db
        return offset, low_db, mid_db, high_db

    def _return_to(self, point: int) -> None:
        for motion in self._motions:
            axis = motion.axis
            steps = axis.coordinate(point) - axis.coordinate(self.point)
            motion.recentre((steps + axis.size // 2) % axis.size - axis.size // 2 if axis.cyclic else steps)
        self.point = point

    def _off_axes(self, point: int) -> int:
        return point - sum(motion.axis.coordinate(point) * motion.axis.pitch for motion in self._motions)
