"""The filter over the serving path's position, speed, level and lobe width, and the probes that it needs."""

import math

import numpy as np

from controller.measurement.statistics import HIT_DB
from controller.tracking import tuning
from controller.tracking.beam_space import UNHEARD, BeamSpace
from controller.tracking.choice import Levels, Reading, ripple_var
from controller.tracking.level_tests import DROP_SIGMAS, SWITCH_DB, LevelTests
from controller.tracking.particles import Floats, Lobes, Particles

MOVING = 0.6  # the path is taken to move while its chance of being still is lower
RESTING, RESTING_HABIT = 0.7, 0.45  # the filter rests while that chance is higher, now and of late
CHECK_ROUNDS = 8  # the most between probes to both sides, which so cost a still link a quarter of a probe
MOST_FURTHER_PROBES = 4  # for each axis in a round: two to find the side that a path went, two to place it
SEARCH_READINGS = 8  # for each axis: those of a search that lie nearest to its beam show the lobe
DEEPEST_DB = 20.0  # the far sidelobes of a uniform array; a level this unsure is unknown
DEAREST = 3.0  # at a higher price, a link that has paid to find its path could not afford to follow it
SILENCE = -10.0, 36.0  # the reading and variance that it counts as: from the strongest reading to 20 dB down
LEAST_FADING_VAR = 0.02  # so that a calm link's estimate can grow again within some ten rounds
LARGEST_SURPRISE = 3.0**2  # a change of level counts as three standard deviations at most: more is no fade
LEAST_FIT = 1e-12  # so that no particle's chance underflows to zero
SURE = 3.0  # a probe settles about a third of a risk, so a risk must be so many times a probe's worth
_ONES = np.ones(64, np.float32)  # more than a round has readings

Read = dict[int, tuple[float, int]]  # for each cell its level, and how many readings that is the mean of


class PathFilter:
    def __init__(self, space: BeamSpace, tests: LevelTests) -> None:
        self._space, self._tests = space, tests
        self._particles = Particles(space.axes)
        self.fading_var = HIT_DB**2  # of the level's change in a round
        self.background_db = UNHEARD  # what a beam gives that points at no path
        self.price = 1.0  # the risks that are worth a probe are multiplied by this
        # The stations of one array share the probes of a round, so each checks less often while it rests.
        self._check_rounds = round(CHECK_ROUNDS * len(space.names) ** 0.5)
        self.jump(0)

    def jump(self, cell: int) -> None:
        """Take up another path. What was learned of lobes, motion and fading stays."""
        self._particles.restart()
        self.cell, self._rounds_to_check = cell, 0
        self._level_db, self._level_var = 0.0, math.inf
        self._summarise()

    def predict(self) -> list[int]:
        """Move on by a round, `cell` included. Return the cells to probe beside it."""
        particles = self._particles
        self._level_var += self.fading_var
        # Where paths fade, the next beam may gain on this one with no motion at all.
        self._rounds_to_check -= max(1, round(CHECK_ROUNDS * self.fading_var / tuning.CHECK_DB**2))
        due = self._rounds_to_check <= 0
        if not self.resting:
            particles.move()
        elif not due:
            return []
        else:
            particles.stand(self._check_rounds)
        if self.moving:  # the less sure that is, the further the path must be expected
            expected = particles.state[0].dot(particles.chances).tolist()
            self._serve(self._space.shifted(self.cell, [steps * (1 - self._still) for steps in expected]))
        sides, chances, least = [], particles.chances, tuning.SIDE_RISK * min(self.price, DEAREST)
        for axis, width, along in zip(self._space.axes, self.widths, particles.state[0], strict=True):
            # A bell curve falls by 12 dB x (distance / width)^2. So far from the path a beam is still a hit:
            reach = (1 + room) / 2 if (room := HIT_DB * width**2 / 12) < 1 else math.sqrt(room)
            steps = max(1, round(math.sqrt((tuning.SIDE_WIDTHS * width) ** 2 + chances.dot(along * along))))
            for side, beyond in ((-steps, along < -reach), (steps, along > reach)):
                if due or chances.dot(beyond) > least:
                    cell = axis.shifted(self.cell, side)
                    sides.append(axis.shifted(cell, -side) if cell == self.cell else cell)
                    self._rounds_to_check = self._check_rounds if self.resting else CHECK_ROUNDS
        return sides

    def follow(self, sides: list[int], usual_db: float, faint_db: float) -> float:
        """Move with the path, once the sides that `predict` named are probed. Return the serving level."""
        tests = self._tests
        cells = [centre := self.cell, *sides]
        if tests.level_db(centre) == UNHEARD:
            tests.probe([centre])  # it may be a lost probe
        change_db, top = abs(tests.level_db(centre) - usual_db), max(cells, key=tests.level_db)
        if change_db > tests.drop_db:  # as when a blockage ends: what was seen before says little
            self._rounds_to_check = 0
        if self.resting:
            if change_db < DROP_SIGMAS * tests.noise_db and top == centre:
                return tests.level_db(centre)
            self._particles.move()  # which `predict` has saved itself
        if not self.widths or tests.level_db(top) == UNHEARD:
            return tests.level_db(centre)
        lobes = Lobes(self._particles)
        for left in range(MOST_FURTHER_PROBES * len(self.widths), -1, -1):
            best, probe = self._weigh(
                lobes, {cell: (tests.level_db(cell), tests.count(cell)) for cell in cells}
            )
            if probe is None or not left:
                break
            cells.append(probe)
            tests.probe([probe])
        may_be_noise = self.resting or self._still * tests.noise_db > SWITCH_DB
        if best != centre and may_be_noise and not tests.beats(best, centre):
            best = centre
        if tests.level_db(best) > faint_db:
            self._believe(best)
        else:  # the path may be blocked, and is taken to keep its course
            self._level_var = math.inf
        return tests.level_db(self.cell)

    def learn_lobe(self, heard_db: dict[int, float]) -> None:
        """Take a search's readings around the serving cell."""
        around = [
            cell
            for cell, db in heard_db.items()
            if db > UNHEARD and self.same_lobe(cell, self.cell, math.inf)
        ]
        around.sort(key=lambda cell: math.hypot(*self._space.steps(self.cell, cell)))
        if len(around) > 2 and around[0] == self.cell:
            nearest = around[: SEARCH_READINGS * len(self.widths)]
            self._weigh(Lobes(self._particles), {cell: (heard_db[cell], 1) for cell in nearest})
            self._believe(self.cell)

    def same_lobe(self, one: int, other: int, beams: float = 1) -> bool:
        """Return whether two cells are within a lobe's width, or so many beams, on every axis."""
        for axis, width in zip(self._space.axes, self.widths, strict=True):
            if abs(steps := axis.steps(one, other)) > max(beams, width):
                return False
            one = axis.shifted(one, steps)
        return one == other  # an unordered end has no axis, so its beams must agree

    def _weigh(self, lobes: Lobes, read: Read) -> tuple[int, int | None]:
        """Find each particle's chance by these readings. Return the best cell, and one worth a probe."""
        space, noise_db, positions = self._space, self._tests.noise_db, self._particles.state[0]
        top = max(read, key=read.__getitem__)
        top_db = read[top][0]  # levels count from the strongest
        usual_db = self._level_db - top_db if self._level_var < DEEPEST_DB**2 else 0.0
        depth_db = tuning.DEPTH_SHARE * (top_db + max(usual_db, 0) / 2 - self.background_db)
        depth_db = min(max(depth_db, tuning.LEAST_DEPTH_DB), DEEPEST_DB)
        heard = [(db - top_db, noise_db**2 / n) if db > UNHEARD else SILENCE for db, n in read.values()]
        offsets = {cell: space.steps(self.cell, cell) for cell in read}
        chances, peak_db, peak_var = self._fit(heard, lobes.falls_db(offsets.values(), depth_db), usual_db)
        self._weighed = chances, top_db, peak_db, peak_var
        self._still = float(chances.dot(self._particles.members[0]))
        worth = tuning.PROBE_WORTH * min(self.price, DEAREST)
        astray = (chances.dot(abs(positions[axis] - steps) > 0.5) for axis, steps in enumerate(offsets[top]))
        if sum(astray) < SURE * worth:
            return top, None  # the path is nearest to the beam that read highest
        offsets |= {
            cell: space.steps(self.cell, cell) for cell in self._near_path(chances) if cell not in read
        }
        cells, levels = (
            list(offsets),
            Levels(peak_db, lobes.falls_db(offsets.values(), depth_db), chances, heard),
        )
        best = levels.best(stay_db=self._still * max(HIT_DB, noise_db) / 2)
        probe = levels.next_probe(best, noise_db**2 + float(chances.dot(peak_var)), worth)
        return cells[best], None if probe is None else cells[probe]

    def _near_path(self, chances: Floats) -> set[int]:
        """Return the likeliest cell, and some to either side: the further out, the less sure it is."""
        means = self._particles.state[0].dot(chances)
        spreads = abs(self._particles.state[0] - means[:, None]).dot(chances).tolist()
        cells = {middle := self._space.shifted(self.cell, means.tolist())}
        for axis, width, spread in zip(self._space.axes, self.widths, spreads, strict=True):
            step = max(2, round(tuning.SIDE_WIDTHS * width / 2 + spread))
            cells.update(axis.shifted(middle, steps) for steps in (-1, 1, -step, step, -2 * step, 2 * step))
        return cells

    def _fit(self, heard: list[Reading], falls_db: Floats, usual_db: float) -> list[Floats]:
        """Return each particle's new chance, and the mean and variance of the level at its lobe's top."""
        read = np.array(heard, np.float32)
        total = _ONES[: len(heard)].dot  # over the readings, in half the time of `sum`
        precision = np.reciprocal(ripple_var(falls_db * falls_db) + read[:, 1:])
        peaks_db = falls_db + read[:, :1]  # reading x particle: the level at the top that the reading implies
        peak_var = np.reciprocal(total(precision))
        peak_db = total(precision * peaks_db) * peak_var
        peaks_db -= peak_db
        misfit = total(precision * peaks_db * peaks_db)
        change_db, change_var = peak_db - usual_db, peak_var + min(self._level_var, DEEPEST_DB**2)
        # Student's t for both, since a spike or a blockage is far likelier than a Gaussian would have it.
        evidence = total(np.log(precision)) + np.log(peak_var / change_var)
        evidence -= (tuning.TAIL + len(heard) - 1) * np.log(tuning.TAIL + misfit)
        evidence -= (tuning.TAIL + 1) * np.log(tuning.TAIL + change_db * change_db / change_var)
        chances = np.exp((evidence - evidence[evidence.argmax()]) / 2) + LEAST_FIT
        chances *= self._particles.chances
        return [chances / chances.sum(), peak_db, peak_var]

    def _believe(self, cell: int) -> None:
        """Keep what `_weigh` last found, and serve on this cell."""
        chances, top_db, peak_db, peak_var = self._weighed
        mean_db = float(chances.dot(peak_db))
        seen_db, seen_var = top_db + mean_db, float(chances.dot(peak_var + (peak_db - mean_db) ** 2))
        self._particles.correct(chances)
        self._serve(cell)
        self._summarise()
        change_db = seen_db - self._level_db
        if self._level_var < DEEPEST_DB**2:
            surprise = min(change_db**2 / (self._level_var + seen_var), LARGEST_SURPRISE)
            self.fading_var = max(
                self.fading_var * (1 + tuning.FADING_WEIGHT * (surprise - 1)), LEAST_FADING_VAR
            )
        # A Kalman update, in which a step counts as two standard deviations at most, and so is soon followed.
        gain = 1 / (1 + seen_var / max(self._level_var, (change_db / 2) ** 2))
        self._level_db += gain * change_db
        self._level_var = gain * seen_var

    def _serve(self, cell: int) -> None:
        if cell != self.cell:
            for axis, steps in enumerate(self._space.steps(self.cell, cell)):
                self._particles.state[0, axis] -= steps
            self.cell = cell

    def _summarise(self) -> None:
        particles = self._particles
        self.widths: list[float] = particles.state[2].dot(particles.chances).tolist()
        self._still = particles.models.item(0)
        self.moving = self._still < MOVING
        self.resting = self._still > RESTING and particles.habits.item(0) > RESTING_HABIT
