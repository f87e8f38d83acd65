"""Probes where the filter asks, to keep the serving point on its path; and knows what lies around that."""

import math
from collections.abc import Sequence

from controller.tracking import tuning
from controller.tracking.beam_space import UNHEARD
from controller.tracking.level_tests import DROP_SIGMAS, SWITCH_DB
from controller.tracking.path_filter import PathFilter

BUDGET_PROBES = (4.0, 11.0)  # a round, on one axis and on more: a little under what the benchmarks allow
HIGHEST_PRICE = 16.0  # enough to hold a link that hears nothing but noise near the budget
MOST_FURTHER_PROBES = 4  # for each axis in a round: two to find the side that a path went, two to place it
SEARCH_READINGS = 8  # for each axis: those of a search that lie nearest to its beam show the lobe
SPACING_WIDTHS = 0.38  # a third of the way from the top of a uniform array's lobe to its first null


class ServingPath(PathFilter):
    def pay(self, probes: int) -> None:
        """Make probes dearer while rounds go over the budget, so that the least useful are left out."""
        budget, least = (BUDGET_PROBES[1], tuning.GRID_PRICE) if self.widths[1:] else (BUDGET_PROBES[0], 1.0)
        price = self.price * math.exp(tuning.PRICE_GAIN * min(probes / budget - 1, 2))
        self.price = min(max(price, least), HIGHEST_PRICE)

    def follow(self, also: list[int], usual_db: float, faint_db: float) -> float:
        """Move with the path, and return the serving point's level. `also` shares the first round trip."""
        tests = self._tests
        sides = self.predict()
        points = [centre := self.point, *sides]
        tests.open_with(points + also)
        if tests.level_db(centre) == UNHEARD:
            tests.probe([centre])  # it may be a lost probe
        change_db = abs(tests.level_db(centre) - usual_db)
        if change_db > tests.drop_db:  # as when a blockage ends: what was seen before says little
            self._rounds_to_check = 0
        if self.resting:
            if change_db < DROP_SIGMAS * tests.noise_db and max(points, key=tests.level_db) == centre:
                return tests.level_db(centre)
            self._particles.move()  # which `predict` has saved itself
        if not self.widths or max(map(tests.level_db, points)) == UNHEARD:
            return tests.level_db(centre)
        for left in range(MOST_FURTHER_PROBES * len(self.widths), -1, -1):
            best, probe = self.weigh({p: (tests.level_db(p), len(tests.readings[p])) for p in points})
            if probe is None or not left:
                break
            points.append(probe)
            tests.probe([probe])
        may_be_noise = self.resting or self.still * tests.noise_db > SWITCH_DB
        if best != centre and may_be_noise and not tests.beats(best, centre):
            best = centre
        if tests.level_db(best) > faint_db:
            self.believe(best)
        else:  # the path may be blocked, and is taken to keep its course
            self._level_var = math.inf
        return tests.level_db(self.point)

    def learn_lobe(self, heard_db: dict[int, float]) -> None:
        """Take a search's readings around the serving point."""
        around = [point for point in heard_db if self.same_lobe(point, self.point, math.inf)]
        around.sort(key=lambda point: math.hypot(*self._link.steps(self.point, point)))
        if len(around) > 2 and around[0] == self.point:
            self.weigh({p: (heard_db[p], 1) for p in around[: SEARCH_READINGS * len(self.widths)]})
            self.believe(self.point)

    def same_lobe(self, one: int, other: int, beams: float = 1) -> bool:
        """Return whether two points are within a lobe's width, or so many beams, on every axis."""
        for axis, width in zip(self._link.axes, self.widths, strict=True):
            if abs(steps := axis.steps(one, other)) > max(beams, width):
                return False
            one = axis.shifted(one, steps)
        return one == other  # an unordered end has no axis, so its beams must agree

    def same_path(self, one: int, other: int) -> bool:
        return self.same_lobe(one, other, 3)  # as far as `surroundings` go

    def peak(self, point: int) -> int:
        """Return the top of the lobe that this point is on."""
        for axis, width in zip(self._link.axes, self.widths, strict=True):
            for steps in dict.fromkeys((max(round(SPACING_WIDTHS * width), 1), 1)):
                last_db = UNHEARD
                while (rss_db := self._tests.level_db(point)) > last_db + 2 * self._tests.noise_db:
                    near = [axis.shifted(point, side) for side in (0, -steps, steps)]
                    last_db, point = rss_db, self._tests.strongest(near)
        return point

    def surroundings(self, point: int, spacings: Sequence[int] = (0, 1, 2, 3)) -> list[int]:
        """Return the points so many spacings to either side on every axis; for 0, the next beams."""
        around = (
            axis.shifted(point, side * max(count, 1, round(count * SPACING_WIDTHS * width)))
            for count in spacings
            for axis, width in zip(self._link.axes, self.widths, strict=True)
            for side in (-1, 1)
        )
        return [other for other in dict.fromkeys(around) if other != point]
