"""The filter over the serving path's position, speed, level and lobe width, on all axes at once.

It holds each particle against a round's readings. Those that fit give the best point, the chance that it is a
miss, and the probe that would settle most of that chance.
"""

import math

import numpy as np

from controller.measurement.statistics import HIT_DB, miss_chance
from controller.tracking import tuning
from controller.tracking.beam_space import UNHEARD, BeamSpace
from controller.tracking.level_tests import LevelTests
from controller.tracking.particles import Floats, Particles

MOVING, RESTING = (
    0.6,
    0.8,
)  # the chances of a still path under which it moves, and over which the filter rests
CHECK_ROUNDS = 8  # the most between probes to both sides, which so cost a still link a quarter of a probe
DEEPEST_DB = 20.0  # the far sidelobes of a uniform array; a level this unsure is unknown
DEAREST = 3.0  # at a higher price, a link that has paid to find its path could not afford to follow it
UNHEARD_READING = -10.0, 36.0  # mean and variance: from the strongest reading to 20 dB down
LEAST_FADING_VAR = 0.02  # so that a calm link's estimate can grow again within some ten rounds


class PathFilter:
    def __init__(self, link: BeamSpace, tests: LevelTests) -> None:
        self._link, self._tests, self._particles = link, tests, Particles(link.axes)
        self.fading_var = HIT_DB**2  # of the level's change in a round
        self.background_db = UNHEARD  # what a beam gives that points at no path
        self.price = 1.0  # the risks that are worth a probe are multiplied by this
        self.jump(0)

    def jump(self, point: int, start: int | None = None) -> None:
        """Take up another path, or this one if it has run there from `start`. What was learned stays."""
        leap = self._link.steps(start if start is not None and self.moving else point, point)
        near = all(abs(steps) <= axis.size / 8 for steps, axis in zip(leap, self._link.axes, strict=True))
        self._particles.restart(leap if near and any(leap) else None)
        self.point, self.idle_rounds, self.moved = point, CHECK_ROUNDS, True
        self._level_db, self.level_var = 0.0, math.inf
        self._serve(point)

    def _serve(self, point: int) -> None:
        particles, still = self._particles, float(self._particles.models[0])
        if point != self.point:
            particles.state[0] -= np.array(self._link.steps(self.point, point), np.float32)[:, None]
        self.point, self.widths = point, particles.state[2].dot(particles.chances).tolist()
        self.moving: bool = still < MOVING
        self.resting = min(still, particles.habits[0]) > RESTING

    def predict(self) -> list[int]:
        """Move on by a round, `point` included. Return the points to probe beside it."""
        self.level_var, self.idle_rounds = self.level_var + self.fading_var, self.idle_rounds + 1
        # Where paths fade, the next beam may gain on this one with no motion at all.
        due = self.idle_rounds >= min(CHECK_ROUNDS, tuning.CHECK_DB**2 / self.fading_var)
        self.moved = due or not self.resting
        if not self.moved:
            return []
        self._particles.move()
        positions, chances, sides = self._particles.state[0], self._particles.chances, []
        if self.moving:  # the less sure that is, the further the path must be expected
            expected = positions.dot(chances) * (1 - self._particles.models[0])
            self._serve(self._link.shifted(self.point, expected.tolist()))
        for axis, width, along in zip(self._link.axes, self.widths, positions, strict=True):
            # A bell curve falls by 12 dB x (distance / width)^2. So far from the path a beam is still a hit:
            reach = (1 + room) / 2 if (room := HIT_DB * width**2 / 12) < 1 else math.sqrt(room)
            steps = max(1, round(math.sqrt((tuning.SIDE_WIDTHS * width) ** 2 + chances.dot(along * along))))
            for side, beyond in ((-steps, along < -reach), (steps, along > reach)):
                if due or chances.dot(beyond) > tuning.SIDE_RISK * min(self.price, DEAREST):
                    point = axis.shifted(self.point, side)
                    sides.append(axis.shifted(point, -side) if point == self.point else point)
        self.idle_rounds *= not sides
        return sides

    def weigh(self, read: dict[int, tuple[float, int]]) -> tuple[int, int | None]:
        """Take each point's level and count of readings. Return the best point, and one worth a probe."""
        particles, top_db, noise_var = self._particles, max(read.values())[0], self._tests.noise_db**2
        if not self.moved:
            particles.move()
            self.moved = True
        usual_db = self._level_db - top_db if self.level_var < DEEPEST_DB**2 else 0.0
        depth_db = tuning.DEPTH_SHARE * (top_db + max(usual_db, 0) / 2 - self.background_db)
        self._depth_db = min(max(depth_db, tuning.LEAST_DEPTH_DB), DEEPEST_DB)
        heard = [(db - top_db, noise_var / n) if db > UNHEARD else UNHEARD_READING for db, n in read.values()]
        read_db, read_var = np.array(heard, np.float32).T[:, :, None]
        # Reading x particle: the level at the lobe's top that the reading implies, and its precision.
        falls_db, ripples_var = self._lobe(list(read))
        peaks_db, precision = falls_db + read_db, 1 / (ripples_var + read_var)
        total = np.ones(len(read), np.float32).dot  # quicker than sum
        peak_var = 1 / total(precision)
        peak_db = total(precision * peaks_db) * peak_var
        misfit = total(precision * (peaks_db - peak_db) ** 2)
        change_var = peak_var + min(self.level_var, DEEPEST_DB**2)
        # Student's t for both, since a spike or a blockage is far likelier than a Gaussian would have it.
        evidence = total(np.log(precision)) + np.log(peak_var / change_var)
        evidence -= (tuning.TAIL + len(read) - 1) * np.log(tuning.TAIL + misfit)
        evidence -= (tuning.TAIL + 1) * np.log(tuning.TAIL + (peak_db - usual_db) ** 2 / change_var)
        chances = (np.exp((evidence - evidence.max()) / 2) + 1e-12) * particles.chances
        chances /= chances.sum()
        seen_db, unsure_var = float(chances.dot(peak_db)), float(chances.dot(peak_var))
        self._weighed = chances, top_db + seen_db, unsure_var + float(chances.dot((peak_db - seen_db) ** 2))
        return self._choose(list(read), heard, peak_db, noise_var + unsure_var)

    def _lobe(self, points: list[int]) -> tuple[Floats, Floats]:
        """Return point x particle: the fall from the top, and the variance of real beams about that."""
        falls_db = self._particles.falls_db([self._link.steps(self.point, p) for p in points], self._depth_db)
        return falls_db, (tuning.RIPPLE_GROWTH * falls_db) ** 2 + tuning.RIPPLE_DB**2

    def _choose(
        self, points: list[int], heard: list[tuple[float, float]], peak_db: Floats, probe_var: float
    ) -> tuple[int, int | None]:
        chances, positions = self._weighed[0], self._particles.state[0]
        means = positions.dot(chances)
        points.append(centre := self._link.shifted(self.point, means.tolist()))
        spreads = abs(positions - means[:, None]).dot(chances).tolist()
        for axis, width, spread in zip(self._link.axes, self.widths, spreads, strict=True):
            step = max(2, round(tuning.SIDE_WIDTHS * width / 2 + spread))
            points += [axis.shifted(centre, steps) for steps in (-1, 1, -step, step, -2 * step, 2 * step)]
        falls_db, ripples = self._lobe(points := list(dict.fromkeys(points)))
        means_db = (table_db := peak_db - falls_db).dot(chances)
        levels_db, ripples_var, shares = means_db.tolist(), ripples.dot(chances).tolist(), [1.0] * len(points)
        # A beam's own readings show its ripple; one far off the curve, as if dead, is taken at its word.
        for i, (read_db, read_var) in enumerate(heard):
            excess_db = read_db - levels_db[i]
            ripples_var[i] += max(excess_db**2 - read_var - ripples_var[i], 0.0) / (tuning.TAIL + 1)
            shares[i] = read_var / (ripples_var[i] + read_var)
            levels_db[i], ripples_var[i] = read_db - excess_db * shares[i], ripples_var[i] * shares[i]
        best = max(range(len(points)), key=lambda i: levels_db[i] + tuning.MOVE_DB * (i < len(heard)))
        self.still = float(chances.dot(self._particles.model == 0))
        stay_db = self.still * max(HIT_DB, self._tests.noise_db) / 2
        best = best if levels_db[best] > levels_db[0] + stay_db else 0
        if best >= len(heard):
            return points[best], points[best]
        table_db = (table_db - means_db[:, None]) * np.array(shares, np.float32)[:, None]
        covariance = (table_db * chances).dot(table_db.T) + np.diag(ripples_var)
        leads_var = abs(covariance.diagonal() + covariance[best, best] - 2 * covariance[best]) + 1e-4
        risks = [
            miss_chance(levels_db[best] - levels_db[i], v**0.5) for i, v in enumerate(leads_var.tolist())
        ]
        # A probe settles the share of each lead's variance that it explains.
        settled = ((covariance - covariance[:, best, None]) ** 2).dot(risks / leads_var)
        probe = (settled := settled / (covariance.diagonal() + probe_var)).argmax()
        worth = settled[probe] > tuning.PROBE_WORTH * min(self.price, DEAREST)
        return points[best], points[probe] if worth else None

    def believe(self, point: int) -> None:
        """Keep what `weigh` last found, and serve on this point."""
        chances, seen_db, seen_var = self._weighed
        self._particles.correct(chances)
        self._serve(point)
        for axis, width, along in zip(self._link.axes, self.widths, self._particles.state[0], strict=True):
            if point in (axis.shifted(point, -1), axis.shifted(point, 1)):  # it is not followed off the edge
                along.clip(-width / 2, width / 2, along)
        change_db, level_var = seen_db - self._level_db, self.level_var
        if level_var < DEEPEST_DB**2:
            growth = 1 + tuning.FADING_WEIGHT * (min(change_db**2 / (level_var + seen_var), 9) - 1)
            self.fading_var = max(self.fading_var * growth, LEAST_FADING_VAR)
        gain = 1 / (1 + seen_var / max(level_var, change_db**2 / 4))
        self._level_db, self.level_var = self._level_db + gain * change_db, gain * seen_var
