"""The one log of readings: each cell's level, and what the repeats say of the meter."""

import math

import numpy as np

from controller.measurement.noise import Noise
from controller.measurement.statistics import ASSUMED_SIGMA_DB, HIT_DB, agreeing, outlier_tolerance_db

_SILENCES_THAT_UNDO = 4  # a radio that loses a tenth of its readings loses four of five once in 2,000
_COARSEST_STEP_DB = 2.0
_QUARTILE_SIGMAS = 0.6745  # of a normal distribution
# The best of m readings of noise lies under sqrt(2 ln m) standard errors up. So much more covers a search
# that repeats its luckiest cells, and looks again after each reading.
_SPARE_ERRORS = 1.8
_ASSUMED_ERROR = 1.3  # with no repeat, sigma is taken to be at most so many times what it is said to be
_MEAN_STEP_SIGMAS = 2 / math.sqrt(math.pi)  # between two readings of noise
_FEWEST_STEPS = 12


class Level:
    """One cell's readings. `db` is the mean of those that agree, and `nan` while it has not been heard."""

    __slots__ = ("count", "db", "probes", "readings_db", "silences")

    def __init__(self) -> None:
        self.readings_db: list[float] = []
        self.probes: list[int] = []
        """Where each of those readings stands in the log."""
        self.silences = 0
        self.count = 0
        """How many readings agree on the level."""
        self.db = math.nan

    def update(self, tolerance_db: float) -> None:
        undone = len(self.readings_db) == 1 and self.silences >= _SILENCES_THAT_UNDO
        kept_db = [] if undone else agreeing(self.readings_db, tolerance_db)
        self.count, self.db = len(kept_db), sum(kept_db) / len(kept_db) if kept_db else math.nan


class Readings:
    """Readings in the order taken, and by cell. A reading is finite, or `nan` where nothing was heard."""

    def __init__(self, sigma_db: float | None = None) -> None:
        self.cells: list[int] = []
        self.rss_db: list[float] = []
        self.levels: dict[int, Level] = {}
        self.noise = Noise(sigma_db)
        self.changed: list[int] = []
        """A cell for each time that a level changed, so that a model can take in only what is new."""
        self.repeated: dict[int, Level] = {}
        self.lost = 0
        """How many cells have been both silent and heard."""
        self.spikes = 0
        """How many readings disagree with their cell's level."""
        self._first_db = math.nan
        self._step = 0  # in hundredths of a decibel

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def sigma_db(self) -> float:
        return self.noise.sigma_db

    @property
    def step_db(self) -> float:
        """The meter's resolution: the largest step of which all readings so far are whole multiples."""
        return min(self._step / 100, _COARSEST_STEP_DB)

    @property
    def tolerance_db(self) -> float:
        """How far apart two readings of one cell can be by noise alone."""
        return outlier_tolerance_db(self.noise.sigma_db)

    def add(self, cell: int, rss_db: float) -> None:
        level = self.levels.get(cell) or self.levels.setdefault(cell, Level())
        if rss_db != rss_db:
            level.silences += 1
            self.lost += level.silences == 1 and bool(level.readings_db)
            level.update(self.tolerance_db)
        else:
            if self._step != 1:
                self._first_db = rss_db if math.isnan(self._first_db) else self._first_db
                self._step = math.gcd(self._step, round(100 * (rss_db - self._first_db)))
            if level.readings_db:
                self._repeat(cell, level, rss_db)
            else:
                self.lost += level.silences > 0
                level.readings_db.append(rss_db)
                level.count, level.db = 1, rss_db
            level.probes.append(len(self.cells))
        self.cells.append(cell)
        self.rss_db.append(rss_db)
        self.changed.append(cell)

    def heard(self) -> dict[int, float]:
        """Return the level of each cell that was heard."""
        return {cell: level.db for cell, level in self.levels.items() if level.count}

    def stands_out(self, cell: int) -> bool:
        """Whether this cell is stronger than the run of the others, by more than noise would make it."""
        best = self.levels.get(cell)
        if best is None or not best.count or len(self.levels) < 2:
            return False
        others_db = sorted(level.db for level in self.levels.values() if level.count and level is not best)
        if 2 * len(others_db) < len(self.levels) - 1:
            return best.count > best.silences  # noise that now and then passes a threshold does not recur
        # Most probes go near the peak, so a low quartile shows the background.
        rise_db = best.db - others_db[len(others_db) // 4]
        return rise_db > HIT_DB and self._is_more_than_luck(rise_db, best.count, _QUARTILE_SIGMAS)

    def is_link(self, cell: int, floor_db: float | None) -> bool:
        """Whether this cell hears a transmitter: it is clear of a stated floor, or else it stands out."""
        best = self.levels.get(cell)
        if best is None or not best.count:
            return False
        if floor_db is None:
            return self.stands_out(cell) or len(self.levels) == 1
        rise_db = best.db - floor_db
        return rise_db > 0 and (self._is_more_than_luck(rise_db, best.count, 0.0) or self.stands_out(cell))

    def _is_more_than_luck(self, rise_db: float, count: int, spare_sigmas: float) -> bool:
        """Whether noise alone could not lift a cell so far, though it was chosen for reading the highest."""
        sigmas = (math.sqrt(2 * math.log(len(self.levels))) + _SPARE_ERRORS) / math.sqrt(count) + spare_sigmas
        noise = self.noise
        assumed_db = _ASSUMED_ERROR * (ASSUMED_SIGMA_DB if noise.stated_db is None else noise.stated_db)
        if rise_db > sigmas * (noise.most_sigma_db if noise.repeats else assumed_db):
            return True
        # If all were noise, neighbouring cells would differ by it too, which may bound it more closely.
        steps_db = np.abs(np.diff([self.levels[cell].db for cell in sorted(self.levels)]))
        steps_db = steps_db[~np.isnan(steps_db)]
        if len(steps_db) < _FEWEST_STEPS:
            return False
        sigma_db = float(steps_db.mean()) / _MEAN_STEP_SIGMAS * (1 + 2 / math.sqrt(len(steps_db)))
        return rise_db > sigmas * max(sigma_db, self.step_db / 2)

    def _repeat(self, cell: int, level: Level, rss_db: float) -> None:
        earlier_db = level.db
        if level.count < 2:  # of readings that disagree, any may be the sound one
            earlier_db = min(level.readings_db, key=lambda db: abs(db - rss_db))
        off_latest_db, age = rss_db - level.readings_db[-1], len(self.cells) - level.probes[-1]
        self.noise.add(rss_db - earlier_db, max(level.count, 1), off_latest_db, age, self.step_db)
        level.readings_db.append(rss_db)
        self.repeated[cell] = level
        tolerance_db, had_spikes, self.spikes = self.tolerance_db, self.spikes, 0
        level.update(tolerance_db)
        for other_cell, other in self.repeated.items() if had_spikes else [(cell, level)]:
            if other.count < len(other.readings_db) and other is not level:  # sigma may have grown since
                other.update(tolerance_db)
                self.changed.append(other_cell)
            self.spikes += len(other.readings_db) - other.count
