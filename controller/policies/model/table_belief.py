"""The belief for a grid of beams or a table of pairs, in which each cell is a token."""

import numpy as np

from controller.measurement.cells import Cells
from controller.measurement.readings import Readings
from controller.policies.model.belief import Belief, tie_worth
from controller.policies.model.features import Features
from controller.policies.model.network import ODDS, network
from controller.policies.model.table import Floats, table_of
from controller.policies.problem import Problem

LEVEL, ERROR = 2, 3
"""A cell's further outputs: its level, and the log of that level's error."""
# What a probe is worth, against the chance that it reaches. The number of probes varies little with these.
_LEAST_ERROR, _OMNI_WORTH = 0.05, 0.5


class TableBelief(Belief):
    accepted_risk = 0.027

    def __init__(self, problem: Problem, cells: Cells, readings: Readings) -> None:
        super().__init__(problem, cells, readings)
        self.table = table_of(problem.codebook, problem.rx_codebook)
        self.features = Features(cells, self.table, readings)
        self._name = "omni" if self.table.has_omni else "grid" if cells.rx_codebook is None else "pairs"

    def _update(self) -> None:
        features = self.features
        if not features.update():
            return
        top_count = self._readings.levels[self._cells.at(features.top)].count
        self._show(features.of_cells, self._describe_map(features.levels_db, features.top_db, top_count))
        outputs = network(self._name)(*self.inputs, rows=self.table.shape[0])
        self._answer, odds = self._judge(outputs, features.heard_db, features.silent)
        total = float(np.add.reduce(odds[ODDS]))
        self._chances, self._errors = odds[ODDS] / (total + self.table.size), odds[ERROR]
        self.best, self.risk = self._cells.at(self._answer), total / (total + self.table.size)

    def _show(self, of_cells: Floats, of_map: list[float]) -> None:
        self.inputs = of_cells.T, np.array(of_map, np.float32), self.features.pooled

    def chances(self) -> Floats:
        return self._chances

    def worth(self) -> Floats:
        cells, read = self._cells, self.features.read
        again = self._chances * read
        # A new probe also speaks for the cells around it, the more the less its level is known.
        serving = self.table.within_reach(self._chances - again)
        serving *= np.minimum(self._errors, 2.7) + _LEAST_ERROR
        # Of a cell that was silent, only its own chance is left to settle.
        np.copyto(serving, self._chances / (1 + self.features.silent), where=self.features.silent > 0)
        np.copyto(serving, tie_worth(again, self.features.log_counts, self._answer), where=read > 0)
        if cells.count == self.table.size:
            return serving
        worth = np.zeros(cells.count, np.float32)
        if self.table.has_omni:
            by_cell, grid = self._chances.reshape(self.table.shape), worth.reshape(-1, cells.width)
            rows, columns = self.table.sides
            if columns.omni:
                grid[: rows.beams, -1] = _OMNI_WORTH * by_cell.sum(axis=1)
            if rows.omni:
                grid[-1, : columns.beams] = _OMNI_WORTH * by_cell.sum(axis=0)
            worth[[*self._readings.levels]] = 0
        worth[cells.serving] = serving
        return worth

    def discount(self, worth: Floats, cell: int) -> None:
        if cell in self._readings.levels or not (entry := self.features.entry(cell)):
            return
        serving = slice(None) if self._cells.count == self.table.size else self._cells.serving
        worth[serving] *= 1 - 0.9 * self.table.about(entry)[1]
