"""What the readings say: the answer so far, the chance that it misses, and what each probe is worth."""

from __future__ import annotations

import numpy as np

from controller.measurement.cells import Cells
from controller.measurement.readings import Readings
from controller.policies.model.features import READ, Features
from controller.policies.model.network import ERROR, ODDS, RANK, network
from controller.policies.model.prior import Prior
from controller.policies.model.table import Floats, table_of
from controller.policies.problem import Problem

# The chance of a miss at which a search of 20 probes stops. It grows a little with the probes, since a long
# search means a hard channel, where certainty costs more. Each is about where the hits stop rising.
_ACCEPTED_RISK = {"line": 0.015, "dft": 0.024, "grid": 0.03, "pairs": 0.03, "omni": 0.025}
_RISK_GROWTH = 0.2
_FEWEST_CELLS = 4
_UNEVEN_LOBE_ODDS = 0.04  # where beams are of unknown shape, one beside the answer may be anything until read
_MOST_LOG_ODDS = 20.0  # keeps their sum finite in single precision
# What a probe is worth, against the chance that it reaches. The number of probes varies little with these.
_LEAST_ERROR, _REPEAT_WORTH, _OMNI_WORTH = 0.05, 0.2, 0.5


class Belief:
    """`assess` brings `best` and `risk` up to date, and `choose` then names the next probes."""

    def __init__(self, problem: Problem, cells: Cells, readings: Readings, prior: Prior | None) -> None:
        self._cells, self._readings, self.prior = cells, readings, prior
        self.table = table_of(problem.codebook, problem.rx_codebook)
        self.features = Features(problem, cells, self.table, readings)
        self.assessed = 0
        """How many readings that rests on."""
        self.best: int | None = None
        """The answer, which is a cell that was heard."""
        self.risk = 1.0
        """The chance that some cell is over 1 dB better."""

    def assess(self) -> None:
        readings, features = self._readings, self.features
        if self.assessed == len(readings):
            return
        self.assessed = len(readings)
        if not features.update():
            self.best, self.risk = None, 1.0
            return
        self._outputs = network(self.table.family)(
            features.of_cells, features.of_map, features.pooled, self.table.shape
        )
        if self.prior is not None:
            self._outputs = self.prior.revise(readings, features, self._outputs)
        self._place = int((self._outputs[RANK] + 1e4 * features.read).argmax())
        self.chances: Floats = np.exp(np.minimum(self._outputs[ODDS], _MOST_LOG_ODDS))
        self.chances[self._place] = 0
        if self.prior is None and self._cells.rx_codebook is None and self.table.family != "dft":
            for place in self.table.beside(self._place):
                self.chances[place] += _UNEVEN_LOBE_ODDS * (place not in readings.levels)
        odds = float(np.add.reduce(self.chances))
        self.chances /= 1 + odds
        self.best, self.risk = self._cells.at(self._place), odds / (1 + odds)

    def is_sure(self, effort: float) -> bool:
        readings = self._readings
        accepted = self.prior.accepted_risk if self.prior else _ACCEPTED_RISK[self.table.family]
        accepted *= (len(readings) / 20) ** _RISK_GROWTH
        return self.risk < accepted / effort and len(readings.levels) >= min(_FEWEST_CELLS, self.table.size)

    def worth(self) -> Floats:
        """Return about how much of the risk a probe of each cell would settle, omni and wide beams too."""
        levels = self._readings.levels
        assert self.best is not None
        read, log_counts = self.features.of_cells[READ : READ + 2]
        unread = self.chances - (again := self.chances * read)
        # A new probe also speaks for the cells around it, the more the less its level is known.
        serving = self.table.within_reach(unread)
        serving *= np.exp(np.minimum(self._outputs[ERROR], 1)) + _LEAST_ERROR
        serving -= serving * read
        # A tie is settled by reading the answer and its rivals in turn.
        again[self._place] = np.add.reduce(again)
        self._ties = again * np.exp(-log_counts) * _REPEAT_WORTH
        serving += self._ties
        if self._cells.count == self.table.size:
            worth = serving
        else:
            worth = np.zeros(self._cells.count, np.float32)
            worth[self._cells.serving] = serving
        if self.table.has_omni:
            by_cell, grid = self.chances.reshape(self.table.shape), worth.reshape(-1, self._cells.width)
            rows, columns = self.table.sides
            if columns.omni:
                grid[: rows.beams, -1] = _OMNI_WORTH * by_cell.sum(axis=1)
            if rows.omni:
                grid[-1, : columns.beams] = _OMNI_WORTH * by_cell.sum(axis=0)
            worth[[cell for cell in levels if self._cells.place(cell) is None]] = 0
        self._parting = None
        if self.prior is not None:
            self._parting = self.prior.parting(self.chances + 1e-12, self.risk, self._place)
            worth += self._parting.sum(axis=0)
        return worth

    def choose(self, worth: Floats, count: int) -> list[int]:
        """Return the cells of most worth. Each takes away from those that it would speak for."""
        cells = [int(worth.argmax())]
        worth = worth.copy() if count > 1 else worth
        while len(cells) < count:
            if self._parting is not None:  # the doubts that the last cell settles no longer count
                settled = self._parting[:, cells[-1]] / (self._parting.max(axis=1) + 1e-30)
                worth -= settled.dot(self._parting)
                self._parting *= 1 - settled[:, None]
            elif entry := self.features.entry(cells[-1]):
                reach = self.table.about(entry)[2]
                if self._cells.count == self.table.size:
                    worth *= 1 - 0.9 * reach
                else:
                    worth[self._cells.serving] *= 1 - 0.9 * reach
            # Read again in the same batch, a cell can still settle a tie.
            worth[cells[-1]] = 0
            if (place := self._cells.place(cells[-1])) is not None:
                again = max(self._ties[place], _REPEAT_WORTH * self.chances[place])
                worth[cells[-1]] = again / (1 + cells.count(cells[-1])) ** 2
            cells.append(int(worth.argmax()))
        return cells
