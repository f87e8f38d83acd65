"""Some hundreds of guesses at a path, and how they move on from one round to the next.

On each axis a particle has a position, a speed and a lobe width, in beams and rounds. It moves by one of four
models: still, steady, agile or jumping. Each model keeps its number of particles however unlikely it is, so a
sudden move always finds some that foresaw it.
"""

import math
from functools import cache
from itertools import cycle
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controller.tracking import tuning
from controller.tracking.beam_space import Axis

Floats = NDArray[Any]  # of 32 bits, whose exp and log are several times as quick

COUNTS = (48, 96, 144, 96)  # for each model and axis
DFT_WIDTH = 0.886  # in beams, between the half-power points; no codebook without gaps has narrower lobes
FIRST_HABITS = np.array((0.4, 0.25, 0.3, 0.05), np.float32)  # a guess, which some twenty rounds replace
_EYE = np.eye(4, dtype=np.float32)


@cache
def _normal_draws(axes: int, count: int) -> Floats:
    """These are made once and used in turn, since drawing takes longer than all the rest of a move."""
    return np.random.default_rng(0).standard_normal((61, 3, axes, count), np.float32)


class Particles:
    """`state` is (position from the serving point, speed, width) x axis x particle."""

    def __init__(self, axes: list[Axis]) -> None:
        counts = np.array(COUNTS) * max(len(axes), 1)
        self.model = np.repeat(range(4), counts)
        self._share = np.repeat(1 / counts, counts).astype(np.float32)
        self._quantiles = self._share.cumsum(dtype=float) - self._share / 2
        self._normal = _normal_draws(len(axes), counts.sum())
        self._turns = cycle(self._normal)
        jitters = tuning.STILL_JITTER, tuning.STEADY_JITTER, tuning.AGILE_JITTER, tuning.JUMP_JITTER
        pushes = 0, tuning.STEADY_PUSH, tuning.AGILE_PUSH, tuning.JUMP_PUSH
        self._spreads = np.array([jitters, pushes, [tuning.WIDTH_DRIFT] * 4], np.float32)[:, None, self.model]
        self._leaving = np.array([tuning.REST_ENDS, *[tuning.MOTION_ENDS] * 2, tuning.JUMP_ENDS], np.float32)
        self._widest = np.array([axis.size / 2 for axis in axes], np.float32)[:, None]
        self.habits = FIRST_HABITS  # each model's share of the recent rounds
        self.chances = self._share / 4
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
        """Draw each model's particles from the present ones, by its row of chances."""
        totals = chances.sum(1)
        drawn = (chances / totals[:, None]).cumsum(dtype=float).searchsorted(self._quantiles)
        self.state = self.state.take(drawn, 2, mode="wrap")
        self.chances = totals[self.model] * self._share / totals.sum()

    def move(self) -> None:
        """A particle may change its model, to one that has lately been right. Then it moves by it."""
        habits = (self.habits + tuning.RAREST_MODEL) / (1 + 4 * tuning.RAREST_MODEL)
        self._draw((_EYE + (habits[:, None] - _EYE) * self._leaving).take(self.model, 1) * self.chances)
        state = self.state
        steps = next(self._turns) * self._spreads
        state[1, :, : COUNTS[0] * len(state[1])] = 0
        state[:2] += steps[:2] * (state[2] + tuning.SPEED_SHARE * abs(state[1]))
        state[0] += state[1]
        state[1] *= 1 - tuning.DRAG
        np.minimum(np.maximum(state[2] * np.exp(steps[2]), DFT_WIDTH), self._widest, out=state[2])

    def correct(self, chances: Floats) -> None:
        self.chances = chances
        self.models = np.bincount(self.model, chances).astype(np.float32)
        self.habits = self.habits + tuning.HABIT_WEIGHT * (self.models - self.habits)

    def stand(self, rounds: int) -> None:
        """Count so many rounds without a sign of motion."""
        self.habits = _EYE[0] + (self.habits - _EYE[0]) * (1 - tuning.HABIT_WEIGHT) ** rounds

    def lobe(self, offsets: list[list[int]], depth_db: float) -> tuple[Floats, Floats]:
        """Return point x particle: the fall from the lobe's top, and the variance of real beams about it."""
        widths = (np.array(offsets, np.float32)[:, :, None] - self.state[0]) / self.state[2]
        # A bell curve of power on a floor. Three widths out it is nothing, and further out exp is slow.
        bell = np.exp(-4 * math.log(2) * np.minimum((widths * widths).sum(1), 3**2))
        floor = 10 ** (-depth_db / 10)
        falls_db = np.log(floor + (1 - floor) * bell) * (-10 / math.log(10))
        return falls_db, (tuning.RIPPLE_GROWTH * falls_db) ** 2 + tuning.RIPPLE_DB**2
