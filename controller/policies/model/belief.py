"""What the readings say: the answer so far, the chance that it misses, and what each probe is worth."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

import numpy as np

from controller.measurement.cells import Cells
from controller.measurement.readings import Readings
from controller.measurement.statistics import HIT_DB, SCALLOP_DB
from controller.policies.model.network import ODDS, RANK
from controller.policies.model.table import Floats
from controller.policies.problem import Problem

DEEPEST_DB = 70.0  # under the strongest reading; the networks see nothing lower
MOST_SILENCES = 3  # of a cell that was never heard; so many are not lost readings
_MOST_LOG_ODDS = 20.0  # keeps their sum finite in single precision
SIGMA = 4  # among the features of a map: the log of sigma
_FEWEST_CELLS = 4
_REPEAT_WORTH = 0.4  # of the chance that a repeat bears on


class Belief(ABC):
    """`assess` brings `best` and `risk` up to date, and `choose` then names the next probes.

    A *place* is where a serving cell stands in a sweep.
    """

    accepted_risk = 0.02
    """The chance of a miss at which a search stops."""

    def __init__(self, problem: Problem, cells: Cells, readings: Readings) -> None:
        self._problem, self._cells, self._readings = problem, cells, readings
        self.assessed = 0
        """How many readings that rests on."""
        self.best: int | None = None
        """The answer, which is a cell that was heard."""
        self.risk = 1.0
        """The chance that some cell is over 1 dB better."""
        self.inputs: Floats = ()
        """What the network was last shown."""

    def opening(self, count: int) -> list[int]:
        """Return about so many cells to start with, if something is known of the link beforehand."""
        return []

    def assess(self) -> Belief:
        """Return the belief that holds: another one, if the readings refute what this one took as known."""
        if self.assessed != len(self._readings):
            self.assessed, self.best, self.risk = len(self._readings), None, 1.0
            self._update()
        return self

    def is_sure(self, effort: float) -> bool:
        is_seen = len(self._readings.levels) >= min(_FEWEST_CELLS, self._cells.sweep_probes)
        return is_seen and self.risk * effort < self.accepted_risk

    def choose(self, worth: Floats, count: int) -> list[int]:
        """Return the cells of most worth. Each takes away from those that it would speak for."""
        cells = [int(worth.argmax())]
        worth = worth.copy() if count > 1 else worth
        while len(cells) < count:
            cell, before = cells[-1], worth[cells[-1]]
            self.discount(worth, cell)
            # Read again in the same batch, a cell can still settle a tie.
            worth[cell] = before * (_REPEAT_WORTH if cell in self._readings.levels else _REPEAT_WORTH / 8)
            cells.append(int(worth.argmax()))
        return cells

    @abstractmethod
    def chances(self) -> Floats:
        """Return for each place the chance that it is the best, and the answer a miss."""

    @abstractmethod
    def worth(self) -> Floats:
        """Return about how much of the risk a probe of each cell would settle, omni and wide beams too."""

    @abstractmethod
    def discount(self, worth: Floats, cell: int) -> None:
        """Take from the worth of other cells what a probe of this one would settle."""

    @abstractmethod
    def _update(self) -> None:
        """Set `best` and `risk`, if a serving cell was heard."""

    def _judge(self, outputs: Floats, heard_db: Floats, silences: Floats) -> tuple[int, Floats]:
        """Return the answer's token, and the odds of each output. `heard_db` is against the strongest."""
        # The answer is among the strongest readings; whether one of those is a spike is the guard's to find.
        is_near = heard_db > -HIT_DB - 3 * self._readings.sigma_db
        answer = int(np.where(is_near, outputs[:, RANK], -np.inf).argmax())
        odds = np.exp(np.minimum(outputs.T, _MOST_LOG_ODDS, order="C"))
        odds[ODDS] *= silences < MOST_SILENCES
        odds[ODDS, answer] = 0
        return answer, odds

    def _describe_map(self, levels_db: list[float], top_db: float, top_count: int) -> list[float]:
        """Return the features of a whole map. `levels_db` are those heard, against the top, weakest first."""
        problem, readings, probed = self._problem, self._readings, len(self._readings.levels)
        range_db = min(-levels_db[0], DEEPEST_DB)
        short_db = math.nan if problem.expect_db is None else problem.expect_db - top_db
        # A little short, the path may lie between beams, and a weaker one that is better centred can win.
        error_db = readings.sigma_db / math.sqrt(top_count)
        is_told = short_db + error_db < HIT_DB or short_db > SCALLOP_DB + error_db
        short_db = short_db if is_told else 0.0
        layouts = [book.layout for book in self._cells.codebooks]
        return [
            1,
            math.log(self._cells.sweep_probes) / 2 - 2,
            math.log(min(probed, 400)) - 3,
            probed / self._cells.count,
            math.log(min(readings.sigma_db, 12)),
            2 * readings.noise.doubt,
            readings.step_db,
            min(readings.spikes, 2),
            min(readings.lost, 2),
            2 * (1 - len(levels_db) / probed),
            range_db / 20 - 1,
            math.log(range_db + 3) - 3,
            max(sum(levels_db) / len(levels_db), -DEEPEST_DB) / 15 + 1,
            max(levels_db[len(levels_db) // 2], -DEEPEST_DB) / 15 + 1,
            min(levels_db[-1], 30) / 10,
            math.log(top_count),
            "unordered" in layouts,
            layouts.count("dft") / 2,
            is_told,
            math.tanh(short_db / 3),
            math.tanh(short_db / 12),
        ]


def tie_worth(chances: Floats, log_counts: Floats, answer: int) -> Floats:
    """Return the worth of repeats, which settle a tie by reading the answer and its rivals in turn."""
    worth = chances * _REPEAT_WORTH
    worth[answer] = np.add.reduce(worth)
    worth /= np.exp(log_counts)
    return worth
