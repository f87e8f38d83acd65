"""What the network is shown: the readings, smoothed at several scales, and the bounds that sidelobes set.

Levels are taken against the strongest reading, so the meter needs no calibration.
"""

from __future__ import annotations

import math
import operator

import numpy as np

from controller.measurement.cells import Cells
from controller.measurement.readings import Readings
from controller.measurement.statistics import HIT_DB, SCALLOP_DB
from controller.policies.model.table import Floats, Table, equal_shares
from controller.policies.problem import Problem

OWN = 14  # features of a cell, before those from the kernels
READ, BELOW, TOP = 1, 4, 8  # among them: whether it was heard, its reading, and whether that is the strongest
FALL = 9  # and by how much the strongest cell's sidelobes fall there, in 20 dB
SIGMA = 3  # among the features of the map: the log of sigma
_DEEPEST_DB = 70.0
_FITTED = 5  # so many of the strongest readings are held against a lone path in each cell
_REBUILD_DB = 12.0  # after a larger change, rounding would leave a trace of the old level in the sums
_FARTHEST_DB = 150.0  # from the first level, so that powers fit in single precision
_MOST_PRODUCTS = 2**22  # readings times cells that are summed for one decision
_MOST_AT_ONCE = 2**14  # readings times rows and columns that are summed in one step, which limits the memory
_LEAST_WEIGHT = 1e-9
_SILENT = (0.0, 0.0, 0.0, 0.0, 1.0)


class Features:
    """Keeps sums over one log of readings for every cell, and brings them up to date as the log grows."""

    def __init__(self, problem: Problem, cells: Cells, table: Table, readings: Readings) -> None:
        self._problem, self._cells, self._table, self._readings = problem, cells, table, readings
        self._kinds = np.repeat(np.arange(5), [table.smooth, table.smooth, table.sidelobe, table.sidelobe, 1])
        self.of_cells = np.zeros((OWN + 3 * table.smooth + 2 * table.sidelobe + 1, table.size), np.float32)
        self.of_cells[0] = table.edge
        self.of_map: Floats = np.zeros(0, np.float32)
        self.read, self._log_count, self._silent = self.of_cells[READ:BELOW]
        self.pooled = np.full((table.size, 3), 1 / table.size, np.float32)
        """Weights of the cells in three summaries: of all, of those heard, and of the strongest."""
        self.top = 0
        """Where the strongest serving cell stands in a sweep."""
        self.top_db = self.range_db = self.scale_db = 0.0
        self._entries: dict[int, tuple[int, int]] = {}
        self._own_db = np.zeros(table.size, np.float32)
        self._clear()

    def _clear(self) -> None:
        self._seen = 0
        self._sums = np.zeros((len(self._kinds), self._table.size), np.float32)
        self._summed: dict[int, tuple[float, ...]] = {}
        self._reference_db = math.nan
        self._levels_db: dict[int, float] = {}  # of the cells that were heard, against the reference
        self._omni: set[int] = set()

    def entry(self, cell: int) -> tuple[int, int] | None:
        """Return a cell's row and column in the table, or None for a probe-only beam."""
        rows, columns = self._table.shape
        if self._cells.rx_codebook is None:
            return divmod(cell, columns) if cell < self._table.size else None
        row, column = divmod(cell, self._cells.width)
        ends = zip((row, column), self._cells.codebooks, strict=True)
        if any(len(book) <= at < len(book.probe_ids) for at, book in ends):
            return None
        return min(row, rows), min(column, columns)

    def update(self) -> bool:
        """Take in the new readings. Return whether a serving cell was heard, which the features need."""
        changed, self._seen = self._readings.changed[self._seen :], len(self._readings.changed)
        values = {cell: new for cell in changed if (new := self._take(cell))}
        for cell, new in values.items():
            if (
                (old := self._summed.get(cell))
                and old[0]
                and (not new[0] or abs(old[1] - new[1]) > _REBUILD_DB)
            ):
                self._clear()
                return self.update()
        self._add_to_sums(values)
        if len(self._levels_db) == len(self._omni):
            return False
        self._describe()
        return True

    def log_bound(self) -> Floats:
        """Return the log of how much weaker than the top a path must be in each cell, to have gone unseen."""
        return 5 * self.of_cells[OWN + 3 * self._table.smooth]

    def _take(self, cell: int) -> tuple[float, ...] | None:
        """Note a cell's level. Return what it adds to each kind of sum, or None for a probe-only beam."""
        if (entry := self._entries.get(cell) or self.entry(cell)) is None:
            return None
        (rows, columns), (row, column), level = self._table.shape, entry, self._readings.levels[cell]
        self._entries[cell], level_db = entry, 0.0
        if level.count:
            self._reference_db = level.db if math.isnan(self._reference_db) else self._reference_db
            level_db = min(max(level.db - self._reference_db, -_FARTHEST_DB), _FARTHEST_DB)
        if row < rows and column < columns:
            place = row * columns + column
            self.read[place], self._own_db[place] = level.count > 0, level_db
            self._log_count[place] = math.log(level.count or 1)
            self._silent[place] = 0 if level.count else min(level.silences, 3)
        elif level.count:  # an omni cell counts as its best beam would, with that array's gain
            level_db += 10 * math.log10(rows ** (row == rows) * columns ** (column == columns))
            self._omni.add(cell)
        if not level.count:
            return _SILENT
        self._levels_db[cell], power = level_db, 10 ** (level_db / 10)
        return 1.0, level_db, 1 / power, power, 0.0

    def _add_to_sums(self, values: dict[int, tuple[float, ...]]) -> None:
        table, cells = self._table, list(values)
        if len(cells) > (most := max(_MOST_PRODUCTS // table.size, 256)):
            # After a long scan, the strongest and an even sample say all that the rest would.
            cells.sort(key=lambda cell: -values[cell][3])
            cells = cells[: most // 2] + cells[most // 2 :: 2 * len(cells) // most]
        step = max(_MOST_AT_ONCE // sum(table.shape), 1)
        for start in range(0, len(cells), step):
            changes = []
            for cell in (some := cells[start : start + step]):
                old, self._summed[cell] = self._summed.get(cell), values[cell]
                changes.append([*map(operator.sub, values[cell], old)] if old else values[cell])
            by_kernel = np.array(changes, np.float32).take(self._kinds, axis=1)
            self._sums += table.spread([self._entries[cell] for cell in some], by_kernel)

    def _describe(self) -> None:
        levels_db, out = self._levels_db, self.of_cells
        ranked = sorted(levels_db, key=levels_db.__getitem__, reverse=True)
        strongest = [cell for cell in ranked[: _FITTED + len(self._omni)] if cell not in self._omni][:_FITTED]
        top_db, (row, column) = levels_db[strongest[0]], self._entries[strongest[0]]
        out[TOP, self.top] = 0
        self.top, self.top_db = row * self._table.shape[1] + column, top_db + self._reference_db
        out[TOP, self.top] = 1
        self.pooled[:, 1], self.pooled[:, 2] = self.read / np.count_nonzero(self.read), out[TOP]
        self.range_db = top_db - levels_db[ranked[-1]]
        range_db = min(self.range_db, _DEEPEST_DB)
        mean_db = max(sum(levels_db.values()) / len(levels_db) - top_db, -_DEEPEST_DB)
        self.scale_db = range_db + 3

        below_db = np.maximum(self._own_db - top_db, -_DEEPEST_DB)
        below_db *= self.read
        units_db = np.array([15, self.scale_db, 3, 0.5 + self._readings.sigma_db], np.float32)
        np.divide(below_db, units_db[:, None], out[BELOW:TOP])
        closeness = np.exp(out[TOP - 2 : TOP], out[TOP - 2 : TOP])
        closeness *= self.read
        self._describe_fit(strongest, top_db)
        self._describe_sums(top_db, mean_db)
        self.of_map = np.array(self._describe_map(range_db, mean_db, ranked, top_db), np.float32)

    def _describe_fit(self, strongest: list[int], top_db: float) -> None:
        """Each strong reading says how strong a lone path in a cell would be. Where they agree, one fits."""
        falls, (mean, least, spread) = self.of_cells[FALL : FALL + 2], self.of_cells[FALL + 2 : OWN]
        about = [self._table.about(self._entries[cell]) for cell in strongest]
        np.multiply(about[0][:2], 1 / 20, falls)
        implied = np.array([each[0] for each in about])
        implied += np.array(
            [[max(self._levels_db[cell] - top_db, -_DEEPEST_DB)] for cell in strongest], np.float32
        )
        implied *= 1 / 12
        shares = equal_shares(len(strongest))
        shares.dot(implied, mean)
        np.minimum.reduce(implied[:3], out=least)
        implied -= mean
        implied *= implied
        np.sqrt(shares.dot(implied), spread)

    def _describe_sums(self, top_db: float, mean_db: float) -> None:
        """Give each kernel's weight and its mean level on two scales, and the sidelobes' bounds."""
        sums, smooth, sidelobe = self._sums, self._table.smooth, self._table.sidelobe
        weights, near, scaled = self.of_cells[OWN : OWN + 3 * smooth].reshape(3, smooth, -1)
        np.add(sums[:smooth], _LEAST_WEIGHT, weights)
        np.add(sums[smooth : 2 * smooth], _LEAST_WEIGHT * (mean_db + top_db), near)
        near /= weights
        near -= top_db
        np.minimum(np.maximum(near, -_DEEPEST_DB, out=near), 20, out=near)
        np.multiply(near, 1 / self.scale_db, scaled)
        scaled += 0.5
        np.tanh(scaled, scaled)
        near *= 1 / 12
        np.maximum(np.log(weights, weights), -14, out=weights)
        weights *= 1 / 4
        self.of_cells[OWN : OWN + 2 * smooth] += 1

        top_power = 10 ** (top_db / 10)
        scales = np.array([top_power] * sidelobe + [1 / top_power] * sidelobe + [1], np.float32)
        bounds = np.multiply(sums[2 * smooth :], scales[:, None], self.of_cells[OWN + 3 * smooth :])
        np.log(np.minimum(np.maximum(bounds, 1e-5, out=bounds), 1e6, out=bounds), bounds)
        bounds *= 1 / 5

    def _describe_map(self, range_db: float, mean_db: float, ranked: list[int], top_db: float) -> list[float]:
        problem, readings, levels_db = self._problem, self._readings, self._levels_db
        probed = len(readings.levels)
        over_floor_db = 0 if problem.floor_db is None else min(max(self.top_db - problem.floor_db, 0), 80)
        short_db = math.nan if problem.expect_db is None else problem.expect_db - self.top_db
        # A little short, the path may lie between beams, and a weaker one that is better centred can win.
        error_db = readings.sigma_db * math.exp(-self._log_count.item(self.top) / 2)
        is_told = short_db + error_db < HIT_DB or short_db > SCALLOP_DB + error_db
        short_db = short_db if is_told else 0.0
        return [
            math.log(min(self._table.size, 4096)) / 2 - 2,
            math.log(min(probed, 400)) - 3,
            probed / self._cells.count,
            math.log(min(readings.sigma_db, 12)),
            2 * readings.noise.doubt,
            readings.step_db,
            min(readings.spikes, 2),
            min(readings.lost, 2),
            2 * (1 - len(levels_db) / probed),
            range_db / 20 - 1,
            math.log(self.scale_db) - 3,
            mean_db / 15 + 1,
            max(levels_db[ranked[len(ranked) // 2]] - top_db, -_DEEPEST_DB) / 15 + 1,
            min(levels_db[ranked[0]] - top_db, 30) / 10,
            self._log_count.item(self.top),
            self._table.unordered,
            problem.floor_db is not None,
            over_floor_db / 30,
            min(max(over_floor_db - range_db, 0), 30) / 10,
            is_told,
            math.tanh(short_db / 3),
            math.tanh(short_db / 12),
        ]
