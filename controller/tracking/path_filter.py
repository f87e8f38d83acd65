"""The filter over the serving path's position, speed, level and lobe width, on all axes at once."""

import math

import numpy as np

from controller.measurement.statistics import HIT_DB
from controller.tracking import tuning
from controller.tracking.beam_space import UNHEARD, BeamSpace
from controller.tracking.choice import Levels, Reading
from controller.tracking.level_tests import LevelTests
from controller.tracking.particles import Floats, Particles

MOVING = 0.6  # the path is taken to move while its chance of being still is lower
RESTING, RESTING_HABIT = 0.7, 0.45  # the filter rests while that chance is higher, now and of late
CHECK_ROUNDS = 8  # the most between probes to both sides, which so cost a still link a quarter of a probe
DEEPEST_DB = 20.0  # the far sidelobes of a uniform array; a level this unsure is unknown
DEAREST = 3.0  # at a higher price, a link that has paid to find its path could not afford to follow it
SILENCE = -10.0, 36.0  # the reading and variance that it counts as: from the strongest reading to 20 dB down
LEAST_FADING_VAR = 0.02  # so that a calm link's estimate can grow again within some ten rounds
LARGEST_SURPRISE = 3.0**2  # a change of level counts as three standard deviations at most: more is no fade
LEAST_FIT = 1e-12  # so that no particle's chance underflows to zero


class PathFilter:
    def __init__(self, link: BeamSpace, tests: LevelTests) -> None:
        self._link, self._tests = link, tests
        self._particles = Particles(link.axes)
        self.fading_var = HIT_DB**2  # of the level's change in a round
        self.background_db = UNHEARD  # what a beam gives that points at no path
        self.price = 1.0  # the risks that are worth a probe are multiplied by this
        self.jump(0)

    def jump(self, point: int) -> None:
        """Take up another path. What was learned of lobes, motion and fading stays."""
        self._particles.restart()
        self.point = point
        self._rounds_to_check = 0
        self._level_db, self._level_var = 0.0, math.inf
        self._serve(point)

    def _serve(self, point: int) -> None:
        particles = self._particles
        particles.state[0] -= np.array(self._link.steps(self.point, point), np.float32)[:, None]
        self.point = point
        self.widths: list[float] = particles.state[2].dot(particles.chances).tolist()
        self.moving = particles.models[0] < MOVING
        self.resting = particles.models[0] > RESTING and particles.habits[0] > RESTING_HABIT

    def predict(self) -> list[int]:
        """Move on by a round, `point` included. Return the points to probe beside it."""
        self._level_var += self.fading_var
        # Where paths fade, the next beam may gain on this one with no motion at all.
        self._rounds_to_check -= max(1, round(CHECK_ROUNDS * self.fading_var / tuning.CHECK_DB**2))
        due = self._rounds_to_check <= 0
        if not self.resting:
            self._particles.move()
        elif not due:
            return []
        else:
            self._particles.stand(CHECK_ROUNDS)
        positions, chances = self._particles.state[0], self._particles.chances
        if self.moving:  # the less sure that is, the further the path must be expected
            expected = positions.dot(chances) * (1 - self._particles.models[0])
            self._serve(self._link.shifted(self.point, expected.tolist()))
        sides = []
        for axis, width, along in zip(self._link.axes, self.widths, positions, strict=True):
            # A bell curve falls by 12 dB x (distance / width)^2. So far from the path a beam is still a hit:
            reach = (1 + room) / 2 if (room := HIT_DB * width**2 / 12) < 1 else math.sqrt(room)
            steps = max(1, round(math.sqrt((tuning.SIDE_WIDTHS * width) ** 2 + chances.dot(along * along))))
            for side, beyond in ((-steps, along < -reach), (steps, along > reach)):
                if due or chances.dot(beyond) > tuning.SIDE_RISK * min(self.price, DEAREST):
                    point = axis.shifted(self.point, side)
                    sides.append(axis.shifted(point, -side) if point == self.point else point)
                    self._rounds_to_check = CHECK_ROUNDS
        return sides

    def weigh(self, read: dict[int, tuple[float, int]]) -> tuple[int, int | None]:
        """Take each point's level and count of readings. Return the best point, and one worth a probe."""
        top_db, noise_db = max(read.values())[0], self._tests.noise_db  # levels count from the strongest
        usual_db = self._level_db - top_db if self._level_var < DEEPEST_DB**2 else 0.0
        depth_db = tuning.DEPTH_SHARE * (top_db + max(usual_db, 0) / 2 - self.background_db)
        depth_db = min(max(depth_db, tuning.LEAST_DEPTH_DB), DEEPEST_DB)
        heard = [(db - top_db, noise_db**2 / n) if db > UNHEARD else SILENCE for db, n in read.values()]
        offsets = [self._link.steps(self.point, point) for point in read]
        chances, peak_db, peak_var = self._fit(heard, self._particles.lobe(offsets, depth_db), usual_db)
        seen_db = float(chances.dot(peak_db))
        self._weighed = chances, top_db + seen_db, float(chances.dot(peak_var + (peak_db - seen_db) ** 2))
        self.still = float(chances.dot(self._particles.model == 0))

        points = list(dict.fromkeys([*read, *self._near_path(chances)]))
        offsets = [self._link.steps(self.point, point) for point in points]
        falls_db, ripples_var = self._particles.lobe(offsets, depth_db)
        levels = Levels(peak_db - falls_db, ripples_var, chances, heard)
        best = levels.best(stay_db=self.still * max(HIT_DB, noise_db) / 2)
        worth = tuning.PROBE_WORTH * min(self.price, DEAREST)
        probe = levels.next_probe(best, noise_db**2 + chances.dot(peak_var), worth)
        return points[best], None if probe is None else points[probe]

    def _fit(self, heard: list[Reading], lobe: tuple[Floats, Floats], usual_db: float) -> list[Floats]:
        """Return each particle's new chance, and the mean and variance of the level at its lobe's top."""
        falls_db, ripples_var = lobe
        read_db, read_var = np.array(heard, np.float32).T[:, :, None]
        peaks_db = falls_db + read_db  # reading x particle: the level at the top that the reading implies
        precision = 1 / (ripples_var + read_var)
        peak_var = 1 / precision.sum(0)
        peak_db = (precision * peaks_db).sum(0) * peak_var
        misfit = (precision * (peaks_db - peak_db) ** 2).sum(0)
        change_var = peak_var + min(self._level_var, DEEPEST_DB**2)
        # Student's t for both, since a spike or a blockage is far likelier than a Gaussian would have it.
        evidence = np.log(precision).sum(0) + np.log(peak_var / change_var)
        evidence -= (tuning.TAIL + len(heard) - 1) * np.log(tuning.TAIL + misfit)
        evidence -= (tuning.TAIL + 1) * np.log(tuning.TAIL + (peak_db - usual_db) ** 2 / change_var)
        chances = (np.exp((evidence - evidence.max()) / 2) + LEAST_FIT) * self._particles.chances
        return [chances / chances.sum(), peak_db, peak_var]

    def _near_path(self, chances: Floats) -> list[int]:
        """Return the likeliest point, and some to either side: the further out, the less sure it is."""
        means = self._particles.state[0].dot(chances)
        spreads = abs(self._particles.state[0] - means[:, None]).dot(chances).tolist()
        points = [self._link.shifted(self.point, means.tolist())]
        for axis, width, spread in zip(self._link.axes, self.widths, spreads, strict=True):
            step = max(2, round(tuning.SIDE_WIDTHS * width / 2 + spread))
            points += [axis.shifted(points[0], steps) for steps in (-1, 1, -step, step, -2 * step, 2 * step)]
        return points

    def believe(self, point: int) -> None:
        """Keep what `weigh` last found, and serve on this point."""
        chances, seen_db, seen_var = self._weighed
        self._particles.correct(chances)
        self._serve(point)
        change_db = seen_db - self._level_db
        if self._level_var < DEEPEST_DB**2:
            surprise = min(change_db**2 / (self._level_var + seen_var), LARGEST_SURPRISE)
            self.fading_var *= 1 + tuning.FADING_WEIGHT * (surprise - 1)
            self.fading_var = max(self.fading_var, LEAST_FADING_VAR)
        # A Kalman update, in which a step counts as two standard deviations at most, and so is soon followed.
        gain = 1 / (1 + seen_var / max(self._level_var, (change_db / 2) ** 2))
        self._level_db += gain * change_db
        self._level_var = gain * seen_var
