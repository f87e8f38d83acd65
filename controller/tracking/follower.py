"""Keeps the serving beam on top of its lobe, by probing it and its flanks on every axis."""

from collections.abc import Sequence

from controller.tracking.beam_space import UNHEARD, Axis, BeamSpace
from controller.tracking.level_tests import LevelTests
from controller.tracking.motion import Motion

MOST_CLIMB_STEPS = 8
LOBE_SPACINGS = 3
"""Points within so many flank spacings of each other count as one path."""
SHOULDER_SPACINGS = 4
"""About how far a wide lobe's first sidelobes are from its top."""


class Follower:
    def __init__(self, link: BeamSpace, evidence: LevelTests) -> None:
        self._link = link
        self._evidence = evidence
        self._motions = [Motion(axis) for axis in link.axes]
        self.point = 0
        """The serving point."""
        self.readings_db: dict[int, float] = {}
        """What this round has measured so far."""

    def jump(self, point: int, *, chasing: bool = False) -> None:
        """Serve on another point. If `chasing`, it may be where the same path has run to."""
        for motion in self._motions:
            motion.restart(motion.axis.steps(self.point, point) if chasing else None)
        self.point = point

    def same_path(self, one: int, other: int, spacings: int = LOBE_SPACINGS) -> bool:
        if not self._motions:
            return one == other
        for motion in self._motions:
            if abs(motion.axis.steps(one, other)) > spacings * motion.spacing:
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

    def neighbours(self) -> list[int]:
        """Return where to look for a path that has just left the serving point."""
        # The next beams are among them at any spacing, since the lobe may be narrower than it is taken for.
        beside = (motion.axis.shifted(self.point, side) for motion in self._motions for side in (-1, 1))
        return [*self.surroundings(self.point, (1, 2, 3)), *(point for point in beside if point is not None)]

    def shoulders(self) -> list[int]:
        """Return where the main lobe would be, if a moving link had slipped onto its sidelobe."""
        if any(motion.spacing > 1 and not motion.still for motion in self._motions):
            return self.surroundings(self.point, (SHOULDER_SPACINGS,))
        return []

    def follow(self, also: list[int], faint_db: float) -> float:
        """Move with the path for one round, and return the serving point's reading.

        The points in `also` share the round trip. Readings below `faint_db` say nothing about the path's
        position, so it is then taken to keep its course.
        """
        for motion in self._motions:
            motion.predict()
            self.point = motion.steer(self.point)
        centre = self.point
        spacings = [motion.flank_steps(centre) for motion in self._motions]
        flanks = [
            flank
            for motion, steps in zip(self._motions, spacings, strict=True)
            for flank in (motion.axis.shifted(centre, -steps), motion.axis.shifted(centre, steps))
            if flank is not None
        ]
        points = [centre, *flanks, *also]
        repeat = self._evidence.wants_repeat()
        readings = self._link.measure([centre, *points] if repeat else points)
        if repeat:
            self._evidence.learn_sigma(readings.pop(0), readings[0])
        self.readings_db = dict(zip(points, readings, strict=True))
        if self.readings_db[centre] == UNHEARD:
            # It may be a lost probe, and the flanks must not win by that.
            (self.readings_db[centre],) = self._link.measure([centre])
        if all(motion.still for motion in self._motions):
            self._double_check(centre, flanks)

        noise_db = self._evidence.noise_db
        for motion, steps in zip(self._motions, spacings, strict=True):
            offset, low_db, mid_db, high_db = self._climb(motion.axis, centre, steps)
            if mid_db > faint_db:
                motion.observe(offset, steps, low_db, mid_db, high_db, noise_db)
                self.point = motion.steer(self.point)
        if self.point not in self.readings_db and (between_db := self._interpolated(self.point)) > UNHEARD:
            return between_db
        if self._read(self.point) < self.readings_db[centre] - 2 * noise_db:
            # Real patterns have dips and dead beams that no parabola foresees.
            for motion in self._motions:
                motion.recentre(motion.axis.steps(self.point, centre))
            self.point = centre
        return self.readings_db[self.point]

    def summit(self, point: int) -> int:
        """Return the top of the lobe that this point is on."""
        for motion in self._motions:
            axis = motion.axis
            top = axis.shifted(point, self._climb(axis, point, motion.spacing)[0])
            assert top is not None
            near = [p for p in (top, axis.shifted(top, -1), axis.shifted(top, 1)) if p is not None]
            near_db = dict(zip(near, self.read_all(near), strict=True))
            point = self._evidence.strongest(near_db)
            motion.note_fall(near_db[point] - min(near_db.values()))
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
            if max(low_db, high_db) <= mid_db + self._climb_db():
                break
            if high_db > low_db:
                offset += steps
                low_db, mid_db, high_db = mid_db, high_db, self._read(axis.shifted(start, offset + steps))
            else:
                offset -= steps
                low_db, mid_db, high_db = self._read(axis.shifted(start, offset - steps)), low_db, mid_db
        return offset, low_db, mid_db, high_db

    def _double_check(self, centre: int, flanks: list[int]) -> None:
        """Probe again where a flank beats the centre, as a spike or a lost probe would have it."""
        readings_db = self.readings_db
        if risen := [
            flank for flank in flanks if readings_db[flank] > readings_db[centre] + self._climb_db()
        ]:
            again = [centre, *risen]
            for point, rss_db in zip(again, self._link.measure(again), strict=True):
                first_db = readings_db[point]
                if abs(rss_db - first_db) < 2 * self._climb_db():
                    readings_db[point] = (first_db + rss_db) / 2
                else:
                    readings_db[point] = (max if point == centre else min)(first_db, rss_db)

    def _climb_db(self) -> float:
        """Return by how much a flank must beat the centre to be worth further probes."""
        return 2 * self._evidence.noise_db

    def _off_axes(self, point: int) -> int:
        return point - sum(motion.axis.coordinate(point) * motion.axis.pitch for motion in self._motions)
