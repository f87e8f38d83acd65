"""Follows the serving path: the probes that its particles need, and what its lobe says of other cells."""

import math
from itertools import product

from controller.measurement.statistics import HIT_DB
from controller.tracking import tuning
from controller.tracking.beam_space import UNHEARD, BeamSpace
from controller.tracking.levels import DROP_SIGMAS, Levels
from controller.tracking.particles import DEEPEST_DB, Course, Particles

BUDGET_PROBES = (3.7, 11.0)  # a round, on one axis and on more
HIGHEST_PRICE = 16.0  # enough to hold a link that hears nothing but noise near the budget
CHECK_ROUNDS = 8  # the most between probes to both sides, which so cost a still link a quarter of a probe
MOST_TURNS = 4  # of further probes in a round: two to find the side that a path went, two to place it
SEARCH_READINGS = 8  # for each axis: those of a search that lie nearest to its beam show the lobe
LEAST_FADING_VAR = 0.02  # so that a calm link's estimate can grow again within some ten rounds
LARGEST_SURPRISE = 3.0**2  # a change counts as three standard deviations at most: more is no fade or sway
SPACING_WIDTHS = 0.38  # a third of the way from the top of a uniform array's lobe to its first null


class PathFilter:
    def __init__(self, space: BeamSpace, levels: Levels) -> None:
        self._space, self._levels, self.courses = space, levels, [*map(Course, space.cells.axes)]
        self.fading_var, self._sway_var = HIT_DB**2, tuning.FIRST_SWAY**2  # of the level and path, in a round
        self.background_db = UNHEARD  # what a beam gives that points at no path
        self.price = 1.0  # the risks that are worth a probe are multiplied by this
        self.jump(0)

    def jump(self, cell: int) -> None:
        """Take up another path. What was learned of lobes, sway and fading stays."""
        for course in self.courses:
            course.restart()
        self.cell, self._rounds_to_check, self._level_db, self._level_var = cell, 0, 0.0, math.inf
        self._serve(cell)

    def pay(self, probes: int) -> None:
        """Make probes dearer while rounds go over the budget, so that the least useful are left out."""
        budget, least = (BUDGET_PROBES[1], tuning.GRID_PRICE) if self.courses[1:] else (BUDGET_PROBES[0], 1.0)
        price = self.price * math.exp(tuning.PRICE_GAIN * min(probes / budget - 1, 2))
        self.price = min(max(price, least), HIGHEST_PRICE)

    def predict(self) -> list[int]:
        """Move on by a round, `cell` included. Return the cells to probe beside it."""
        self._level_var += self.fading_var
        # Where paths fade, the next beam may gain on this one with no motion at all.
        self._rounds_to_check -= max(1, round(CHECK_ROUNDS * self.fading_var / tuning.CHECK_DB**2))
        if self.resting and self._rounds_to_check > 0:
            return []
        if not self.resting:
            self._sway_var *= 1 - tuning.CALMING
            for course in self.courses:
                course.move(self._sway_var)
            self._serve(self._space.shifted(self.cell, [course.position for course in self.courses]))
        moments = [(course.position, course.position_var) for course in self.courses]
        if sides := self._sides(self.cell, moments, tuning.SIDE_SIGMAS if self._rounds_to_check > 0 else 1e9):
            # The stations of one array share the probes of a round, so each checks less often while it rests.
            self._rounds_to_check = round(CHECK_ROUNDS * len(self._space.names) ** (self.resting / 2))
        return sides

    def follow(self, sides: list[int], usual_db: float, faint_db: float) -> float:
        """Move with the path, once the sides that `predict` named are probed. Return the serving level."""
        levels, centre = self._levels, self.cell
        if levels.level_db(centre) == UNHEARD:
            self._space.probe([centre])  # it may be a lost probe
        read_db = levels.levels_db([centre, *sides])
        change_db, top_db = abs(read_db[centre] - usual_db), max(read_db.values())
        if change_db > levels.drop_db:  # as when a blockage ends: what was seen before says little
            self._rounds_to_check = 0
        quiet_db = levels.noise_db * (DROP_SIGMAS if self.resting else not sides)  # then nothing is weighed
        if (change_db < quiet_db and top_db == read_db[centre]) or not self.courses or top_db == UNHEARD:
            return read_db[centre]
        for course in self.courses if self.resting else ():  # which `predict` has saved itself
            course.move(self._sway_var * CHECK_ROUNDS / 2)
        particles = Particles(self.courses, self._level_db, self._level_var, self.background_db)
        for left in range(MOST_TURNS, -1, -1):
            levels_db = self._weigh(particles, read_db)
            best = max(levels_db, key=levels_db.__getitem__)
            if not left or not (further := self._further(best, particles, read_db)):
                break
            read_db |= levels.levels_db(further)
        if best != centre and self.resting and not levels.beats(best, centre):
            best = centre
        if levels.level_db(best) > faint_db:
            self._believe(particles, best)
        else:  # the path may be blocked, and is taken to keep its course
            self._level_var = math.inf
        return levels.level_db(self.cell)

    def learn_lobe(self, heard_db: dict[int, float]) -> None:
        """Take a search's readings around the serving cell."""
        around = [cell for cell in heard_db if self.same_lobe(cell, self.cell, math.inf)]
        around.sort(key=lambda cell: math.hypot(*self._space.steps(self.cell, cell)))
        if len(around) > 2 and around[0] == self.cell:
            particles = Particles(self.courses, self._level_db, self._level_var, self.background_db)
            self._weigh(particles, {p: heard_db[p] for p in around[: SEARCH_READINGS * len(self.courses)]})
            self._believe(particles, self.cell)

    def same_lobe(self, one: int, other: int, beams: float = 1) -> bool:
        """Return whether two cells are within a lobe's width, or so many beams, on every axis."""
        for course in self.courses:
            if abs(steps := course.axis.steps(one, other)) > beams and abs(steps) > course.width:
                return False
            one = course.axis.shifted(one, steps)
        return one == other  # an unordered end has no axis, so its beams must agree

    def same_path(self, one: int, other: int) -> bool:
        return self.same_lobe(one, other, 3)  # as far as `surroundings` go

    def peak(self, cell: int) -> int:
        """Return the top of the lobe that this cell is on."""
        for course in self.courses:
            for steps in dict.fromkeys((max(round(SPACING_WIDTHS * course.width), 1), 1)):
                last_db = UNHEARD
                while (rss_db := self._levels.level_db(cell)) > last_db + 2 * self._levels.noise_db:
                    near = [course.axis.shifted(cell, side) for side in (0, -steps, steps)]
                    last_db, cell = rss_db, self._levels.contest(near)[0]
        return cell

    def surroundings(self, cell: int, spacings: tuple[int, ...] = (0, 1, 2, 3)) -> list[int]:
        """Return the cells so many spacings to either side on every axis; for 0, the next beams."""
        around = (
            course.axis.shifted(cell, side * max(count, 1, round(count * SPACING_WIDTHS * course.width)))
            for count, course, side in product(spacings, self.courses, (-1, 1))
        )
        return [other for other in dict.fromkeys(around) if other != cell]

    def _sides(self, cell: int, moments: list[tuple[float, float]], sigmas: float) -> list[int]:
        """Return a cell on each side to which the path, within so many sigmas, may have left this one."""
        sides, sigmas = [], sigmas / self.price**tuning.PRICE_POWER
        for course, (position, variance) in zip(self.courses, moments, strict=True):
            # A bell curve falls by 12 dB x (distance / width)^2. So far from the path a beam is still a hit:
            reach = (1 + room) / 2 if (room := HIT_DB * course.width**2 / 12) < 1 else math.sqrt(room)
            steps = max(1, round(math.hypot(tuning.SIDE_WIDTHS * course.width, position, variance**0.5)))
            for side in -1, 1:
                if side * position + sigmas * variance**0.5 > reach:
                    beside = course.axis.shifted(cell, side * steps)
                    sides.append(course.axis.shifted(cell, -side * steps) if beside == cell else beside)
        return sides

    def _further(self, best: int, particles: Particles, read_db: dict[int, float]) -> list[int]:
        """Return what is worth a probe: the cell that the path is on, or else the best one's sides."""
        offsets = self._space.steps(self.cell, best)
        moments = [(it[0] - steps, it[1]) for it, steps in zip(particles.moments, offsets, strict=True)]
        loss_db = 12 * sum((x / it.width) ** 2 for (x, _), it in zip(moments, self.courses, strict=True))
        nearest = self._space.shifted(best, [position for position, _ in moments])
        if nearest not in read_db and loss_db > tuning.MOVE_DB * self.price:
            return [nearest]
        return [cell for cell in self._sides(best, moments, tuning.FURTHER_SIGMAS) if cell not in read_db]

    def _weigh(self, particles: Particles, read_db: dict[int, float]) -> dict[int, float]:
        offsets = [self._space.steps(self.cell, cell) for cell in read_db]
        return particles.weigh(read_db, offsets, self._levels.noise_db)

    def _believe(self, particles: Particles, cell: int) -> None:
        """Keep what the particles say, and serve on this cell. Sway and fading grow with each surprise."""
        surprises = [course.correct(*particles.moments[axis]) for axis, course in enumerate(self.courses)]
        sway_var = _learned(self._sway_var, sum(surprises) / len(surprises), tuning.SWAY_WEIGHT)
        self._sway_var = min(max(sway_var, tuning.LEAST_SWAY**2), tuning.MOST_SWAY**2)
        self._serve(cell)
        change_db, seen_var = particles.peak_db - self._level_db, particles.peak_var
        if self._level_var < DEEPEST_DB**2:
            surprise = change_db**2 / (self._level_var + seen_var)
            self.fading_var = max(_learned(self.fading_var, surprise, tuning.FADING_WEIGHT), LEAST_FADING_VAR)
        # A Kalman update, in which a step counts as two standard deviations at most, and so is soon followed.
        gain = 1 / (1 + seen_var / max(self._level_var, (change_db / 2) ** 2))
        self._level_db, self._level_var = self._level_db + gain * change_db, gain * seen_var

    def _serve(self, cell: int) -> None:
        motion_var = self._sway_var
        for course in self.courses:
            position = course.position - course.axis.steps(self.cell, cell)
            course.position = min(max(position, -course.width), course.width)  # it is served on its lobe
            motion_var += max(course.speed**2 - course.speed_var, 0) / course.width**2
        self.cell, self.resting = cell, motion_var < tuning.MOVING**2 or not self.courses


def _learned(variance: float, surprise: float, weight: float) -> float:
    return variance * (1 + weight * (min(surprise, LARGEST_SURPRISE) - 1))
