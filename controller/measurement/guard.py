"""The one guard on the meter. It finds one that is stuck, late, clipping, spiky or noisier than was said.

Every check rests on repeats: a sound meter on a still channel gives a cell the same level whenever it is
read, and whatever was read before it.
"""

from __future__ import annotations

import math
from typing import Literal, NamedTuple

import numpy as np

from controller.measurement.noise import SPIKE_DENSITY, normal_density
from controller.measurement.readings import Readings

MOST_LAG = 3  # a buffer in the instrument, one in its driver and one in a script between
MOST_CHECKS = 16  # probes that a meter under suspicion may cost
# An array of 4,096 elements has 36 dB of gain, so two lift a pair at most this far above the usual.
ABSURD_RISE_DB = 72.0
_ABSURD_READINGS = 4  # a meter that errs once in 25 readings errs three more times once in 15,000
_STUCK_READINGS = 8  # in whole decibels, at a sigma of 0.5 dB, even equal beams agree so often once in 20
_REPEATS_FOR_SIGMA = 3  # where none was stated
_SUSPECT, _PROVEN = 0.1, 0.95  # between these chances of a fault, the guard reads on
_LAG_SUSPECT, _LAG_PROVEN = -3.0, 7.0  # the same, as the log of the odds
_LAG_SIGMAS_DB = np.array([[0.25], [0.5], [1.0], [2.0], [4.0], [8.0]])
_CLIPPING_CHANCE = 1e-4  # that noise gives the same highest reading so often


class Fault(NamedTuple):
    kind: Literal["stuck", "late", "clipping", "changing", "policy"]
    message: str
    """The cause and the remedy."""

    @property
    def corrected(self) -> bool:
        return self.kind == "late"


class Guard:
    """Takes a meter's readings, keeps them in `readings`, and asks for the repeats that prove them sound.

    A cell is any whole number that names a setting of the array. Once `lag` is set, `readings` is replaced
    by a log in which each reading stands with the earlier probe that it belongs to. From then on, follow
    the cells of each request by `lag` more probes, which push their readings out.
    """

    def __init__(self, sigma_db: float | None = None, lag: int = 0) -> None:
        self.readings = Readings(sigma_db)
        self.lag = lag
        self.cells: list[int] = []
        self.rss_db: list[float] = []
        """The probes and what the meter gave for them, as they came."""
        self._checks = 0
        self._lag_odds = -math.inf
        self._examined = 0  # the repeats that `_lag_odds` rests on
        self._total_db, self._heard = 0.0, 0
        self._highest = (-math.inf, 0)

    def add(self, cell: int, rss_db: float) -> None:
        self.cells.append(cell)
        self.rss_db.append(rss_db)
        if len(self.cells) > self.lag:
            self.readings.add(cell := self.cells[-1 - self.lag], rss_db)
            if rss_db == rss_db:
                self._total_db, self._heard = self._total_db + rss_db, self._heard + 1
                if rss_db > self._highest[0]:
                    self._highest = (rss_db, cell)

    def absurd(self) -> list[int]:
        """Return the cells that read too high to believe, and have not yet done so again and again."""
        if not self._heard or self._highest[0] <= self._total_db / self._heard + ABSURD_RISE_DB:
            return []
        most_db = self._total_db / self._heard + ABSURD_RISE_DB
        levels = self.readings.levels.items()
        return [cell for cell, level in levels if level.db > most_db and level.count < _ABSURD_READINGS]

    def disputed(self) -> list[int]:
        """Return the cells whose two readings disagree, so that a third must say which is the spike."""
        if not self.readings.spikes:
            return []
        repeated = self.readings.repeated.items()
        return [cell for cell, level in repeated if level.count == 1 and len(level.readings_db) == 2]

    def examine(self) -> None:
        """Set `lag` if the repeats agree far better when each reading is given to an earlier probe."""
        readings, noise = self.readings, self.readings.noise
        if self.lag or noise.repeats == self._examined:
            return
        self._examined, self._lag_odds = noise.repeats, -math.inf
        heard_db = [rss_db for rss_db in self.rss_db if rss_db == rss_db]
        range_db = max(heard_db) - min(heard_db) + 1.0
        as_stated = noise.stated_db is not None and max(noise.understated, noise.changing) < _SUSPECT
        if not readings.spikes and (as_stated or noise.sigma_db < range_db / 20):
            return
        on_time, *late = (self._agreement(lag, range_db) for lag in range(MOST_LAG + 1))
        self._lag_odds = max(late) - on_time
        if self._lag_odds > _LAG_PROVEN and sorted(late)[-2] < max(late) + _LAG_SUSPECT:
            self.lag, self._lag_odds, self._checks = late.index(max(late)) + 1, -math.inf, 0
            self.readings = Readings(noise.stated_db)
            for cell, rss_db in zip(self.cells, self.rss_db[self.lag :], strict=False):
                self.readings.add(cell, rss_db)

    def checks(self, best: int | None) -> list[int]:
        """Return the cells to read again before `best` can be believed: at most two on a sound meter."""
        self.examine()
        readings, noise = self.readings, self.readings.noise
        level = None if best is None else readings.levels.get(best)
        if best is None or level is None or not level.count or self._checks >= MOST_CHECKS:
            return []
        suspect = (
            self._lag_odds > _LAG_SUSPECT
            or _SUSPECT < noise.understated < _PROVEN
            or _SUSPECT < noise.changing < _PROVEN
            or (noise.stated_db is None and noise.repeats < _REPEATS_FOR_SIGMA - (level.count < 2))
        )
        cells = []
        if suspect and self._checks % 2 and len(set(self.cells[-2:])) > 1:
            cells = [self.cells[-1]]  # noise shows in a repeat at once, and drift only in a later one
        elif suspect or not self._is_stepped(level.db):
            cells = self._witness(best)
        if level.count < 2 and len(level.readings_db) + level.silences < _ABSURD_READINGS:
            cells.append(best)
        self._checks += bool(cells)
        return cells

    @property
    def is_changing(self) -> bool:
        return self.readings.noise.changing > _PROVEN

    def fault(self) -> Fault | None:
        """Return what the readings so far show to be wrong."""
        if self._is_stuck():
            return Fault(
                "stuck",
                f"the meter reads exactly {self.rss_db[-1]:g} on every beam, so it is stuck, overloaded "
                "or at its floor; restart it, and check that the far end transmits",
            )
        if self._is_clipping():
            return Fault(
                "clipping",
                f"the meter clips at {self._highest[0]:g}, so the strongest beams cannot be told apart; "
                "lower its gain, or add an attenuator",
            )
        if self.is_changing:
            return Fault(
                "changing",
                "levels changed during the measurement, so the result may be out of date; hold the link "
                "still and let the meter warm up, or follow the link with `beamctl track`",
            )
        if self.lag:
            return Fault(
                "late",
                f"the meter is {self.lag} reading{'s' * (self.lag > 1)} late, which costs probes to allow "
                "for; make it start a new measurement for each beam, or give it longer to settle",
            )
        return None

    def _is_stepped(self, best_db: float) -> bool:
        """Whether a clearly weaker cell has been read again, some probes later."""
        weak_db = best_db - self.readings.tolerance_db
        repeated = self.readings.repeated.values()
        return self._checks > 1 or any(
            level.db < weak_db and level.probes[-1] - level.probes[0] > MOST_LAG for level in repeated
        )

    def _witness(self, best: int) -> list[int]:
        """Return the cell whose repeat shows most: one read long ago, on the flank of the strongest lobe."""
        readings = self.readings
        flank_db = readings.levels[best].db - 3 * readings.tolerance_db
        scores = {
            cell: (len(readings) - level.probes[-1]) / (1 + abs(level.db - flank_db) / readings.tolerance_db)
            for cell, level in readings.levels.items()
            if level.count and cell != best
        }
        return [max(scores, key=scores.__getitem__)] if scores else []

    def _agreement(self, lag: int, range_db: float) -> float:
        """Return the log of how much better a meter this late explains the repeats than chance does."""
        latest_db: dict[int, float] = {}
        changes_db = []
        for cell, rss_db in zip(self.cells, self.rss_db[lag:], strict=False):
            if rss_db == rss_db:
                if cell in latest_db:
                    changes_db.append(rss_db - latest_db[cell])
                latest_db[cell] = rss_db
        variances_db2 = 2 * _LAG_SIGMAS_DB**2 + self.readings.step_db**2 / 6
        density = normal_density(np.square(changes_db), variances_db2)
        return float(np.log((density + 2 * SPIKE_DENSITY) * range_db).sum(axis=1).max())

    def _is_stuck(self) -> bool:
        """Whether the latest readings of different cells are all one value, and for no good cause."""
        count = min(len(self.rss_db), _STUCK_READINGS)
        cells, value_db = set(self.cells[-count:]), self.rss_db[-1] if count else math.nan
        if any(rss_db != value_db for rss_db in self.rss_db[-count:]) or len(cells) < 2:
            return False
        if self.rss_db.count(value_db) == len(self.rss_db):
            return count == _STUCK_READINGS or len(cells) > 2  # two may well be equal, either side of a path
        levels = [self.readings.levels[cell] for cell in cells if cell in self.readings.repeated]
        return any(abs(level.readings_db[0] - value_db) > self.readings.tolerance_db for level in levels)

    def _is_clipping(self) -> bool:
        """Whether the highest reading came more often than a meter that is noisy elsewhere would give it."""
        readings, top_db = self.readings, self._highest[0]
        ties = self.rss_db.count(top_db) - 1
        if ties < 1 or not any(len(set(level.readings_db)) > 1 for level in readings.repeated.values()):
            return False
        resolution_db = min(
            np.diff(np.unique([db for db in self.rss_db if db == db])).min(), readings.step_db
        )
        if round(top_db, 2) != top_db or any(round(db, 2) != db for db in self.rss_db[:8] if db == db):
            return True  # no two readings with so many digits are equal by chance
        return bool(min(resolution_db / readings.sigma_db, 1.0) ** ties < _CLIPPING_CHANCE)
