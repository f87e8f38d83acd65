"""Where a path is believed to be, and the particles that a round draws from that belief and weighs.

Between rounds the belief is normal, as a Kalman filter's, so nothing is resampled. Within one it need not be:
a particle is a guess at the lobe's position and width, which the readings may favour in any way.
"""

import math
from functools import cache, lru_cache
from statistics import NormalDist
from typing import Any

import numpy as np

from controller.measurement.cells import Axis
from controller.tracking import tuning
from controller.tracking.beam_space import UNHEARD

DFT_WIDTH = 0.886  # in beams, between the half-power points; no codebook without gaps has narrower lobes
DEEPEST_DB = 20.0  # the far sidelobes of a uniform array; a level this unsure is unknown
DRAWS = 64  # times the square of the number of axes, and as many again that leap
LEAST_KEPT = 0.02  # the share of the position's variance that outlasts any readings, as few particles may fit
SILENCE = -10.0, 36.0  # the reading and variance that it counts as: from the strongest reading to 20 dB down
_STEPS = 512  # of a lobe's curve to a squared width, each 0.02 dB
_ONES = np.ones(64, np.float32)  # more than a round has readings


class Course:
    """The path along one axis, in beams and rounds. Its position counts from the serving cell."""

    def __init__(self, axis: Axis) -> None:
        self.axis, self.speed, self.leap = axis, 0.0, 0.0
        # A DFT codebook's lobes are one beam wide, unless it has more beams than elements.
        self.width = 1.0 if axis.cyclic else tuning.USUAL_WIDTH
        self.width_var = (0.3 if axis.cyclic else tuning.WIDTH_SPREAD) ** 2  # of its logarithm

    def restart(self) -> None:
        """Take the path to be on the serving lobe's top. If that is a sidelobe, it keeps its speed."""
        self.position, self.position_var, self.covariance = 0.0, (self.width / 4) ** 2, 0.0
        self.speed /= 2
        self.speed_var = self.speed**2 + (tuning.FIRST_SPEED * self.width) ** 2

    def move(self, sway_var: float) -> None:
        scale, kept = self.width + tuning.SPEED_SHARE * abs(self.speed), 1 - tuning.DRAG
        speed_var = self.speed_var + tuning.PUSH_SHARE * sway_var * scale**2
        position_var = self.position_var + 2 * self.covariance + speed_var + sway_var * scale**2
        trust = min(scale**2 / position_var, 1)  # a path that is not seen is looked for where it should be
        self.position, self.position_var = self.position + self.speed, trust * position_var
        self.covariance = trust * kept * (self.covariance + speed_var)
        self.speed, self.speed_var = kept * self.speed, kept**2 * speed_var
        self.width_var += tuning.WIDTH_DRIFT**2
        self.leap = tuning.LEAP_WIDTHS * scale

    def correct(self, position: float, position_var: float, log_width: float, width_var: float) -> float:
        """Take what the particles say. Return how far the path strayed, in squares of what was expected."""
        shift, gain = position - self.position, self.covariance / self.position_var
        surprise = (shift**2 + position_var) / (self.position_var + tuning.LEAP_CHANCE * self.leap**2)
        position_var = max(position_var, LEAST_KEPT * self.position_var)
        self.speed += gain * shift
        self.speed_var += gain**2 * (position_var - self.position_var)
        self.position, self.position_var, self.covariance = position, position_var, gain * position_var
        self.width = min(max(math.exp(log_width), DFT_WIDTH), self.axis.size / 2 + 1)
        self.width_var = max(width_var, tuning.WIDTH_KEPT * self.width_var)
        return surprise


class Particles:
    """Half keep the path's course. The others leap, so that a sudden move finds some that foresaw it.

    `weigh` leaves in `moments`, for each axis, the mean and variance of the position and of the width's
    logarithm; and in `peak_db` and `peak_var` those of the level at the lobe's top.
    """

    def __init__(
        self, courses: list[Course], level_db: float, level_var: float, background_db: float
    ) -> None:
        self._level_db, self._level_var, self._background_db = level_db, level_var, background_db
        draws, self._chances = _draws(len(courses), tuning.LEAP_CHANCE)
        places = [(it.position, it.position_var**0.5, it.leap, 0) for it in courses]
        widths = [(math.log(it.width), 0, 0, it.width_var**0.5) for it in courses]
        state = np.array([*zip(places, widths, strict=True)], np.float32) @ draws
        self._powers, positions = np.concatenate((state, state * state), 1), state[:, 0]
        # A squared distance is a polynomial in a beam's offsets, so one product gives it for all particles.
        scales = np.minimum(np.exp(math.log(_STEPS) - 2 * state[:, 1]), _STEPS / DFT_WIDTH**2)
        self._terms = np.concatenate((scales, middles := scales * positions, middles * positions))

    def weigh(self, read_db: dict[int, float], offsets: list[Any], noise_db: float) -> dict[int, float]:
        """Fit the lobes to these readings and to the expected level. Return the level behind each reading."""
        top_db, noise_var = max(read_db.values()), noise_db**2  # levels count from the strongest
        usual_db = self._level_db - top_db if self._level_var < DEEPEST_DB**2 else 0.0
        depth_db = top_db + max(usual_db, 0) / 2 - self._background_db
        curve_db = _curve_db(round(4 * min(max(depth_db, tuning.LEAST_DEPTH_DB), DEEPEST_DB)) / 4)
        falls_db = curve_db.take(_polynomials(*offsets).dot(self._terms).astype(np.intp), mode="clip")
        own_var, tail = noise_var + tuning.RIPPLE_DB**2, tuning.TAIL
        heard = [
            (max(db - top_db, -DEEPEST_DB), own_var) if db > UNHEARD else SILENCE for db in read_db.values()
        ]
        read, total = np.array(heard, np.float32), _ONES[: len(heard)].dot  # in half the time of `sum`
        precision = np.reciprocal(np.square(tuning.RIPPLE_GROWTH * falls_db) + read[:, 1:])
        peaks_db = falls_db + read[:, :1]  # reading x particle: the level at the top that the reading implies
        peak_var = np.reciprocal(total(precision))
        peak_db = total(precision * peaks_db) * peak_var
        misfit = total(precision * np.square(peaks_db - peak_db))
        change_var = peak_var + min(self._level_var, DEEPEST_DB**2)
        # Student's t for both, since a spike or a blockage is far likelier than a Gaussian would have it.
        evidence = total(np.log(precision)) + np.log(peak_var / change_var)
        evidence -= (tail + len(heard) - 1) * np.log(tail + misfit)
        evidence -= (tail + 1) * np.log(tail + np.square(peak_db - usual_db) / change_var)
        chances = np.exp((evidence - evidence[evidence.argmax()]) / 2) * self._chances
        chances /= np.add.reduce(chances)
        sums = (self._powers @ chances).tolist()
        self.moments = [(x, abs(xx - x * x), w, ww - w * w) for x, w, xx, ww in sums]
        mean_db, levels_db = float(chances.dot(peak_db)), {}
        self.peak_db = top_db + mean_db
        self.peak_var = float(chances.dot(peak_var + np.square(peak_db - mean_db)))
        for (cell, rss_db), fall_db in zip(read_db.items(), falls_db.dot(chances).tolist(), strict=True):
            # A beam's own reading shows its ripple; one far off the curve, as if dead, is taken at its word.
            excess_db = max(rss_db - self.peak_db + fall_db, -DEEPEST_DB)
            variance = own_var + (tuning.RIPPLE_GROWTH * fall_db) ** 2 + excess_db**2 / (tail + 1)
            levels_db[cell] = rss_db - excess_db * noise_var / variance
        return levels_db


@cache
def _draws(axes: int, leap_chance: float) -> tuple[Any, Any]:
    """Return axis x (one, step, leap, width) x particle, evenly spread, and each particle's chance."""
    count, roots = DRAWS * axes**2, np.sqrt([2, 3, 5, 7, 11, 13, 17, 19][: 2 * axes])
    normal = np.vectorize(NormalDist().inv_cdf)(np.outer(roots, np.arange(count) + 0.5) % 1)
    normal = np.tile((normal - normal.mean(1, keepdims=True)) / normal.std(1, keepdims=True), 2)
    steps, leaps = normal[::2], np.arange(2 * count) >= count
    draws = np.stack([np.ones_like(steps), steps, steps * leaps, normal[1::2]], 1, dtype=np.float32)
    return draws, np.where(leaps, leap_chance, 1 - leap_chance).astype(np.float32)


@lru_cache(4_096)
def _polynomials(*offsets: tuple[int, ...]) -> Any:
    return np.hstack([np.square(offsets), np.multiply(offsets, -2), np.ones_like(offsets)], dtype=np.float32)


@cache
def _curve_db(depth_db: float) -> Any:
    """Return the fall of a bell curve of power on a floor, by squared distance, out to two widths."""
    bell, floor = 16.0 ** -((np.arange(4 * _STEPS) + 0.5) / _STEPS), 10 ** (-depth_db / 10)
    return np.array(-10 * np.log10(floor + (1 - floor) * bell), np.float32)
