"""What a table's network is shown: the readings, smoothed at several scales, and the sidelobes' bounds.

Levels are taken against the strongest reading, so the meter needs no calibration.
"""

import math
import operator

import numpy as np

from controller.measurement.cells import Cells
from controller.measurement.readings import Readings
from controller.policies.model.belief import DEEPEST_DB, MOST_SILENCES
from controller.policies.model.table import Floats, Table, equal_shares

_OWN = 14  # features of a cell, before those from the kernels
READ, BELOW, _TOP = 2, 5, 9  # among them: whether it was heard, its reading, and whether that is the top
_FITTED = 5  # so many of the strongest readings are held against a lone path in each cell
_REBUILD_DB = 12.0  # after a larger change, rounding would leave a trace of the old level in the sums
_FARTHEST_DB = 150.0  # from the first level, so that powers fit in single precision
_MOST_PRODUCTS = 2**22  # readings times cells that are summed for one decision
_MOST_AT_ONCE = 2**14  # readings times rows and columns that are summed in one step, which limits the memory
_LEAST_WEIGHT = 1e-9
_SILENT = (0.0, 0.0, 0.0, 0.0, 1.0)


class Features:
    """Keeps sums over one log of readings for every cell, and brings them up to date as the log grows."""

    def __init__(self, cells: Cells, table: Table, readings: Readings) -> None:
        self._cells, self._table, self._readings = cells, table, readings
        self._kinds = np.repeat(np.arange(5), [table.smooth, table.smooth, table.sidelobe, table.sidelobe, 1])
        self.of_cells = np.zeros((_OWN + 3 * table.smooth + 2 * table.sidelobe + 1, table.size), np.float32)
        self.of_cells[:READ] = table.edges
        self.read, self.log_counts, self.silent = self.of_cells[READ:BELOW]
        self.pooled = np.full((3, table.size), 1 / table.size, np.float32)
        """Weights of the cells in three summaries: of all, of those heard, and of the strongest."""
        self.top = 0
        """The place of the strongest serving cell."""
        self.top_db = self.scale_db = 0.0
        self.levels_db: list[float] = []
        """The levels heard, against the top and weakest first; `heard_db` has them by place."""
        self._entries: dict[int, tuple[int, int]] = {}
        self._own_db = np.full(table.size, -np.inf, np.float32)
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
            old = self._summed.get(cell, _SILENT)
            if old[0] and (not new[0] or abs(old[1] - new[1]) > _REBUILD_DB):
                self._clear()
                return self.update()
        self._add_to_sums(values)
        if len(self._levels_db) == len(self._omni):
            return False
        self._describe()
        return True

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
            self.read[place], self._own_db[place] = level.count > 0, level_db if level.count else -np.inf
            self.log_counts[place] = math.log(level.count or 1)
            self.silent[place] = 0 if level.count else min(level.silences, MOST_SILENCES)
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
        out[_TOP, self.top] = 0
        self.top, self.top_db = row * self._table.shape[1] + column, top_db + self._reference_db
        out[_TOP, self.top] = 1
        self.pooled[1], self.pooled[2] = self.read / np.count_nonzero(self.read), out[_TOP]
        self.levels_db = [levels_db[cell] - top_db for cell in reversed(ranked)]
        self.scale_db = min(-self.levels_db[0], DEEPEST_DB) + 3
        self.heard_db: Floats = self._own_db - top_db

        below_db = np.maximum(self.heard_db, -DEEPEST_DB)
        below_db *= self.read
        units_db = np.array([15, self.scale_db, 3, 0.5 + self._readings.sigma_db], np.float32)
        np.divide(below_db, units_db[:, None], out[BELOW:_TOP])
        closeness = np.exp(out[_TOP - 2 : _TOP], out[_TOP - 2 : _TOP])
        closeness *= self.read
        self._describe_fit(strongest)
        self._describe_sums(top_db, max(sum(self.levels_db) / len(ranked), -DEEPEST_DB))

    def _describe_fit(self, strongest: list[int]) -> None:
        """Each strong reading says how strong a lone path in a cell would be. Where they agree, one fits."""
        fall, mean, least, spread = self.of_cells[_TOP + 1 : _OWN]
        implied = np.array([self._table.about(self._entries[cell])[0] for cell in strongest])
        np.multiply(implied[0], 1 / 20, fall)
        implied += np.maximum(self.heard_db[[*map(self._cells.place, strongest)], None], -DEEPEST_DB)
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
        weights, near, scaled = self.of_cells[_OWN : _OWN + 3 * smooth].reshape(3, smooth, -1)
        np.add(sums[:smooth], _LEAST_WEIGHT, weights)
        np.add(sums[smooth : 2 * smooth], _LEAST_WEIGHT * (mean_db + top_db), near)
        near /= weights
        near -= top_db
        np.minimum(np.maximum(near, -DEEPEST_DB, out=near), 20, out=near)
        np.multiply(near, 1 / self.scale_db, scaled)
        scaled += 0.5
        np.tanh(scaled, scaled)
        near *= 1 / 12
        np.maximum(np.log(weights, weights), -14, out=weights)
        weights *= 1 / 4
        self.of_cells[_OWN : _OWN + 2 * smooth] += 1

        top_power = 10 ** (top_db / 10)
        scales = np.array([top_power] * sidelobe + [1 / top_power] * sidelobe + [1], np.float32)
        bounds = np.multiply(sums[2 * smooth :], scales[:, None], self.of_cells[_OWN + 3 * smooth :])
        np.log(np.minimum(np.maximum(bounds, 1e-5, out=bounds), 1e6, out=bounds), bounds)
        bounds *= 1 / 5
