"""The filter over the serving path's position, speed, level and lobe width, on all axes at once."""

import math

import numpy as np

from controller.measurement.statistics import HIT_DB
from controller.tracking import tuning
from controller.tracking.beam_space import UNHEARD, BeamSpace
from controller.tracking.choice import Levels, Reading, ripple_var
from controller.tracking.level_tests import LevelTests
from controller.tracking.particles import Floats, Lobes, Particles

MOVING = 0.6  # the path is taken to move while its chance of being still is lower
RESTING, RESTING_HABIT = 0.7, 0.45  # the filter rests while that chance is higher, now and of late
CHECK_ROUNDS = 8  # the most between probes to both sides, which so cost a still link a quarter of a probe
DEEPEST_DB = 20.0  # the far sidelobes of a uniform array; a level this unsure is unknown
DEAREST = 3.0  # at a higher price, a link that has paid to find its path could not afford to follow it
SILENCE = -10.0, 36.0  # the reading and variance that it counts as: from the strongest reading to 20 dB down
LEAST_FADING_VAR = 0.02  # so that a calm link's estimate can grow again within some ten rounds
LARGEST_SURPRISE = 3.0**2  # a change of level counts as three standard deviations at most: more is no fade
LEAST_FIT = 1e-12  # so that no particle's chance underflows to zero
SURE = 3.0  # a probe settles about a third of a risk, so none is worth it below so many times its worth
_ONES = np.ones(64, np.float32)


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
        self.cell = cell
        self._rounds_to_check = 0
        self._level_db, self._level_var = 0.0, math.inf
        self._serve(cell)

    def _serve(self, cell: int) -> None:
        particles = self._particles
        if cell != self.cell:
            for positions, steps in zip(particles.state[0], self._space.steps(self.cell, cell), strict=True):
                positions -= steps
        self.cell = cell
        self.widths: list[float] = particles.state[2].dot(particles.chances).tolist()
        self.moving = particles.models[0] < MOVING
        self.resting = particles.models[0] > RESTING and particles.habits[0] > RESTING_HABIT

    def predict(self) -> list[int]:
        """Move on by a round, `cell` included. Return the cells to probe beside it."""
        self._level_var += self.fading_var
        # Where paths fade, the next beam may gain on this one with no motion at all.
        self._rounds_to_check -= max(1, round(CHECK_ROUNDS * self.fading_var / tuning.CHECK_DB**2))
        due = self._rounds_to_check <= 0
        if not self.resting:
            self._particles.move()
        elif not due:
            return []
        else:
            self._particles.stand(self._check_rounds)
        positions, chances = self._particles.state[0], self._particles.chances
        if self.moving:  # the less sure that is, the further the path must be expected
            expected = positions.dot(chances) * (1 - self._particles.models[0])
            self._serve(self._space.shifted(self.cell, expected.tolist()))
        sides = []
        for axis, width, along in zip(self._space.axes, self.widths, positions, strict=True):
            # A bell curve falls by 12 dB x (distance / width)^2. So far from the path a beam is still a hit:
            reach = (1 + room) / 2 if (room := HIT_DB * width**2 / 12) < 1 else math.sqrt(room)
            steps = max(1, round(math.sqrt((tuning.SIDE_WIDTHS * width) ** 2 + chances.dot(along * along))))
            for side, beyond in ((-steps, along < -reach), (steps, along > reach)):
                if due or chances.dot(beyond) > tuning.SIDE_RISK * min(self.price, DEAREST):
                    cell = axis.shifted(self.cell, side)
                    sides.append(axis.shifted(cell, -side) if cell == self.cell else cell)
                    self._rounds_to_check = self._check_rounds if self.resting else CHECK_ROUNDS
        return sides

    def weigh(self, lobes: Lobes, read: dict[int, tuple[float, int]]) -> tuple[int, int | None]:
        """Take each cell's level and count of readings. Return the best cell, and one worth a probe."""
        top = max(read, key=read.__getitem__)
        top_db, noise_db = read[top][0], self._tests.noise_db  # levels count from the strongest
        usual_db = self._level_db - top_db if self._level_var < DEEPEST_DB**2 else 0.0
        depth_db = tuning.DEPTH_SHARE * (top_db + max(usual_db, 0) / 2 - self.background_db)
        depth_db = min(max(depth_db, tuning.LEAST_DEPTH_DB), DEEPEST_DB)
        heard = [(db - top_db, noise_db**2 / n) if db > UNHEARD else SILENCE for db, n in read.values()]
        offsets = [self._space.steps(self.cell, cell) for cell in read]
        chances, peak_db, peak_var = self._fit(heard, lobes.falls_db(offsets, depth_db), usual_db)
        self._weighed = chances, top_db, peak_db, (mean_var := float(chances.dot(peak_var)))
        self.still = float(chances.dot(self._particles.members[0]))
        worth = tuning.PROBE_WORTH * min(self.price, DEAREST)
        along = zip(self._particles.state[0], self._space.steps(self.cell, top), strict=True)
        if sum(chances.dot(abs(positions - steps) > 0.5) for positions, steps in along) < SURE * worth:
            return top, None  # the path is nearest to the beam that read highest

        cells = list(dict.fromkeys([*read, *self._near_path(chances)]))
        offsets += [self._space.steps(self.cell, cell) for cell in cells[len(read) :]]
        levels = Levels(peak_db, lobes.falls_db(offsets, depth_db), chances, heard)
        best = levels.best(stay_db=self.still * max(HIT_DB, noise_db) / 2)
        probe = levels.next_probe(best, noise_db**2 + mean_var, worth)
        return cells[best], None if probe is None else cells[probe]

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

    def _near_path(self, chances: Floats) -> list[int]:
        """Return the likeliest cell, and some to either side: the further out, the less sure it is."""
        means = self._particles.state[0].dot(chances)
        spreads = abs(self._particles.state[0] - means[:, None]).dot(chances).tolist()
        cells = [self._space.shifted(self.cell, means.tolist())]
        for axis, width, spread in zip(self._space.axes, self.widths, spreads, strict=True):
            step = max(2, round(tuning.SIDE_WIDTHS * width / 2 + spread))
            cells += [axis.shifted(cells[0], steps) for steps in (-1, 1, -step, step, -2 * step, 2 * step)]
        return cells

    def believe(self, cell: int) -> None:
        """Keep what `weigh` last found, and serve on this cell."""
        chances, top_db, peak_db, seen_var = self._weighed
        mean_db = float(chances.dot(peak_db))
        seen_db, seen_var = top_db + mean_db, seen_var + float(chances.dot((peak_db - mean_db) ** 2))
        self._particles.correct(chances)
        self._serve(cell)
        change_db = seen_db - self._level_db
        if self._level_var < DEEPEST_DB**2:
            surprise = min(change_db**2 / (self._level_var + seen_var), LARGEST_SURPRISE)
            self.fading_var *= 1 + tuning.FADING_WEIGHT * (surprise - 1)
            self.fading_var = max(self.fading_var, LEAST_FADING_VAR)
        # A Kalman update, in which a step counts as two standard deviations at most, and so is soon followed.
        gain = 1 / (1 + seen_var / max(self._level_var, (change_db / 2) ** 2))
        self._level_db += gain * change_db
        self._level_var = gain * seen_var
