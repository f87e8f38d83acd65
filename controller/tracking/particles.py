"""Some hundreds of guesses at a path, and how they move on from one round to the next.

On each axis a particle has a position, a speed and a lobe width, in beams and rounds. It moves by one of four
models: still, steady, agile or jumping. Each model keeps its number of particles however unlikely it is, so a
sudden move always finds some that foresaw it.
"""

from collections.abc import Iterable
from functools import cache, lru_cache
from itertools import cycle
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controller.tracking import tuning
from controller.tracking.beam_space import Axis

Floats = NDArray[Any]  # of 32 bits, which are quicker

COUNTS = (48, 96, 144, 96)  # for each model and axis
DFT_WIDTH = 0.886  # in beams, between the half-power points; no codebook without gaps has narrower lobes
FIRST_HABITS = np.array((0.4, 0.25, 0.3, 0.05), np.float32)  # a guess, which some twenty rounds replace
_STEPS = 512  # of a lobe's curve to a squared width, each 0.02 dB
_EYE = np.eye(4, dtype=np.float32)


@cache
def _normal_draws(axes: int, count: int) -> Floats:
    """These are made once and used in turn, since drawing takes longer than all the rest of a move."""
    return np.random.default_rng(0).standard_normal((61, 3, axes, count), np.float32)


@lru_cache(8)
def _random_steps(axes: int, *spreads: tuple[float, ...]) -> list[tuple[Floats, ...]]:
    """Return those draws as jitters, pushes and factors for the width, given each model's spreads of them."""
    by_particle = np.repeat(np.array(spreads, np.float32), np.array(COUNTS) * max(axes, 1), 1)
    steps = _normal_draws(axes, by_particle.shape[1]) * by_particle[:, None]
    return [(jitters, pushes, np.exp(drifts)) for jitters, pushes, drifts in steps]


class Particles:
    """`state` is (position from the serving cell, speed, width) x axis x particle."""

    def __init__(self, axes: list[Axis]) -> None:
        counts = np.array(COUNTS) * max(len(axes), 1)
        self.model = np.repeat(range(4), counts)
        self.members = _EYE[:, self.model]  # model x particle
        self._counts = counts.astype(np.float32)
        self._normal = _normal_draws(len(axes), counts.sum())
        jitters = tuning.STILL_JITTER, tuning.STEADY_JITTER, tuning.AGILE_JITTER, tuning.JUMP_JITTER
        pushes = 0, tuning.STEADY_PUSH, tuning.AGILE_PUSH, tuning.JUMP_PUSH
        self._turns = cycle(_random_steps(len(axes), jitters, pushes, (tuning.WIDTH_DRIFT,) * 4))
        self._leaving = np.array([tuning.REST_ENDS, *[tuning.MOTION_ENDS] * 2, tuning.JUMP_ENDS], np.float32)
        self._staying = _EYE * (1 - self._leaving)
        self._widest = np.array([axis.size / 2 for axis in axes], np.float32)[:, None]
        self.habits = FIRST_HABITS  # each model's share of the recent rounds
        self.chances = 1 / (4 * self._counts[self.model])
        self.state = np.exp(self._normal[0])
        for widths, axis in zip(self.state[2], axes, strict=True):
            # A DFT codebook's lobes are one beam wide, unless it has more beams than elements.
            guess = widths**0.3 if axis.cyclic else tuning.USUAL_WIDTH * widths**tuning.WIDTH_SPREAD
            widths[:] = guess.clip(DFT_WIDTH, axis.size / 2)
        self.state[1] = 0

    def restart(self) -> None:
        """Take the path to be somewhere on the serving lobe's top."""
        # Half of the particles give it the last path's speed, as a sidelobe would have; half give it none.
        speeds = self.state[1].dot(self.chances)[:, None] * (self._normal[-2, 1] < 0)
        self.models = self.habits  # each model's chance now
        self._draw((self.models[:, None] + tuning.RAREST_MODEL) * self.chances)
        self.state[0] = self.state[2] / 4 * self._normal[-1, 0]
        self.state[1] = speeds + tuning.FIRST_SPEED * self.state[2] * self._normal[-1, 1]
        self.state[2] *= np.exp(tuning.NEW_WIDTH * self._normal[-1, 2])

    def _draw(self, chances: Floats) -> None:
        """Draw each model's particles from the present ones, by its row of chances: systematic resampling."""
        totals, count = chances.sum(1), len(self.model)
        ends = (chances * (self._counts / totals)[:, None]).cumsum(dtype=float) + 0.5
        drawn = np.bincount(ends.astype(np.intp), minlength=count)[:count].cumsum()
        self.state = self.state.take(drawn, 2, mode="wrap")
        self.chances = (totals / (self._counts * sum(totals.tolist()))).take(self.model)

    def move(self) -> None:
        """A particle may change its model, to one that has lately been right. Then it moves by it."""
        habits = (self.habits + tuning.RAREST_MODEL) / (1 + 4 * tuning.RAREST_MODEL)
        self._draw((self._staying + habits[:, None] * self._leaving).take(self.model, 1) * self.chances)
        positions, speeds, widths = self.state
        jitters, pushes, stretches = next(self._turns)
        speeds[:, : COUNTS[0] * len(speeds)] = 0
        scales = widths + tuning.SPEED_SHARE * abs(speeds)
        speeds += pushes * scales
        positions += jitters * scales + speeds
        speeds *= 1 - tuning.DRAG
        np.minimum(np.maximum(widths * stretches, DFT_WIDTH), self._widest, out=widths)

    def correct(self, chances: Floats) -> None:
        self.chances = chances
        self.models = self.members.dot(chances)
        self.habits = self.habits + tuning.HABIT_WEIGHT * (self.models - self.habits)

    def stand(self, rounds: int) -> None:
        """Count so many rounds without a sign of motion."""
        self.habits = _EYE[0] + (self.habits - _EYE[0]) * (1 - tuning.HABIT_WEIGHT) ** rounds


class Lobes:
    """Each particle's lobe where it stands now: a bell curve of power on a floor."""

    def __init__(self, particles: Particles) -> None:
        # A squared distance is a polynomial in a beam's offsets, so one product gives it for all particles.
        positions, widths = particles.state[::2]
        scales = _STEPS / (widths * widths)
        self._terms = np.concatenate((scales, middles := scales * positions, middles * positions))

    def falls_db(self, offsets: Iterable[list[int]], depth_db: float) -> Floats:
        """Return beam x particle: the fall from the lobe's top, for beams at these offsets on each axis."""
        powers = np.array([_powers(*steps) for steps in offsets])
        steps: NDArray[np.intp] = powers.dot(self._terms).astype(np.intp)
        return _curve_db(round(4 * depth_db) / 4).take(steps, mode="clip")


@lru_cache(4_096)
def _powers(*steps: int) -> Floats:
    return np.array([x * x for x in steps] + [-2 * x for x in steps] + [1] * len(steps), np.float32)


@cache
def _curve_db(depth_db: float) -> Floats:
    """Return the fall by squared distance, out to two widths. Looking it up is quicker than exp and log."""
    bell, floor = 16.0 ** -((np.arange(4 * _STEPS) + 0.5) / _STEPS), 10 ** (-depth_db / 10)
    return np.array(-10 * np.log10(floor + (1 - floor) * bell), np.float32)
