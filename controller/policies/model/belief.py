"""What the readings say: the answer so far, the chance that it misses, and what each probe is worth."""

from __future__ import annotations

import math

import numpy as np

from controller.measurement.cells import Cells
from controller.measurement.readings import Readings
from controller.measurement.statistics import HIT_DB
from controller.policies.model.features import BELOW, READ, Features
from controller.policies.model.network import ERROR, ODDS, RANK, network
from controller.policies.model.prior import Prior
from controller.policies.model.table import Floats, table_of
from controller.policies.problem import Problem

# The chance of a miss at which a search stops. Each is about where more probes stop buying hits.
_ACCEPTED_RISK = {"line": 0.015, "dft": 0.023, "grid": 0.03, "pairs": 0.033, "omni": 0.02}
_MASKED_ODDS = 0.4  # that there is a stronger path, times the share of its offsets that a 0 dB bound hides
_FEWEST_CELLS = 4
_UNVOUCHED_ODDS = 0.04  # enough to have a cell read
_STEEPEST_DB, _DIP_DB, _NARROW_DB = 68.0, 20.0, 10.0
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
        if self.table.family == "dft":
            np.maximum(self._outputs[ODDS], self._masked_log_odds(), out=self._outputs[ODDS])
        if self.table.family == "line" and self._is_narrow():
            # Beams that prove as narrow as a DFT's can hide a path as well as those do.
            as_dft = network("dft")(
                np.vstack([0 * features.of_cells[0], features.of_cells[1:]]),
                features.of_map,
                features.pooled,
                self.table.shape,
            )
            np.maximum(self._outputs[ODDS], as_dft[ODDS], out=self._outputs[ODDS])
        if self.prior is not None:
            self._outputs = self.prior.revise(readings, features, self._outputs)
        # The answer is among the strongest readings; whether one of those is a spike is the guard's to find.
        is_near = features.of_cells[BELOW] * 15 > -HIT_DB - 3 * readings.sigma_db
        self._place = int((self._outputs[RANK] + 1e4 * features.read * is_near).argmax())
        self.chances: Floats = np.exp(np.minimum(self._outputs[ODDS], _MOST_LOG_ODDS))
        self.chances[self._place] = 0
        if self.prior is None and self._cells.rx_codebook is None:
            self.chances[self._unvouched()] += _UNVOUCHED_ODDS
        odds = float(np.add.reduce(self.chances))
        self.chances /= 1 + odds
        self.best, self.risk = self._cells.at(self._place), odds / (1 + odds)

    def _masked_log_odds(self) -> Floats:
        """A path nearly on a DFT beam has weak sidelobes, which the best beam's own can mask.

        The network makes too little of that where no noise floor shows, so these are the least odds. The
        longer a search has found no stronger path, the less likely it is that there is one.
        """
        features, size = self.features, self.table.size
        odds = _MASKED_ODDS / size * min(math.sqrt(size) / len(self._readings.levels), 1.0)
        return math.log(odds) - np.maximum(features.log_bound() / 2, 0) - 30 * features.read

    def _is_narrow(self) -> bool:
        beside = (self._readings.levels.get(place) for place in self.table.beside(self.features.top))
        return any(level and not level.db > self.features.top_db - _NARROW_DB for level in beside)

    def _unvouched(self) -> list[int]:
        """Return the cells of which the network cannot speak, since it takes beams for a uniform array's."""
        table, levels = self.table, self._readings.levels
        # No sidelobes show a hidden path if beams are in no order, fall too steeply, or are mostly not heard.
        is_deaf = 2 * np.count_nonzero(self.features.read) < len(levels)
        if table.unordered or (table.is_line and (is_deaf or self.features.range_db > _STEEPEST_DB)):
            return [place for place in range(table.size) if place not in levels]
        if table.family == "dft":
            return []
        # A lobe of unknown shape may rise on any side, and on a line a deep dip beside it may be a spike.
        dip_db = self.features.top_db - _DIP_DB if table.is_line else -math.inf
        beside = {place: levels.get(place) for place in table.beside(self._place)}
        return [
            at
            for at, level in beside.items()
            if not level or (level.db < dip_db and len(level.readings_db) < 2)
        ]

    def is_sure(self, effort: float) -> bool:
        readings = self._readings
        accepted = self.prior.accepted_risk if self.prior else _ACCEPTED_RISK[self.table.family]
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
