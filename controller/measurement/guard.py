"""The one guard on the meter. It finds one that is stuck, late, clipping, spiky or noisier than was said.

Every check rests on repeats: a sound meter on a still channel gives a cell the same level whenever it is
read, and whatever was read before it.
"""

import heapq
import math
from typing import Literal, NamedTuple

from controller.measurement.lag import MOST_LAG, agreement, lag_in, steps
from controller.measurement.readings import Readings
from controller.measurement.statistics import ASSUMED_SIGMA_DB, measured_sigma_db, outlier_tolerance_db

MOST_CHECKS = 16  # probes that a meter under suspicion may cost
# An array of 4,096 elements has 36 dB of gain, so two lift a pair at most this far above the usual.
ABSURD_RISE_DB = 72.0
_ABSURD_READINGS = 4  # a meter that errs once in 25 readings errs three more times once in 15,000
_STUCK_READINGS = 8  # in whole decibels, at a sigma of 0.5 dB, even equal beams agree so often once in 20
_FLANK_DB, _FLANK_WIDTH_DB = 6.0, 3.0  # so far down a lobe is steep, and shows a path that moves
SUSPECT, _PROVEN = 0.1, 0.95  # between these chances of a fault, the guard reads on
_CHANGE_PROVEN = 0.999  # it withholds the answer, so it needs more; a lesser chance lowers the confidence
_LAG_SUSPECT, _LAG_LIKELY = -2.0, 2.0  # log odds at which it reads on, and at which it tests for a lag
_CLIPPING_SUSPECT, _CLIPPING_PROVEN = 0.5, 1e-4  # chances that noise gives the highest reading so often
_FAR_CELLS = 16  # so far from the best one, a cell is probably on another path
_STALE_PROBES = 8  # after so many more, a path may have moved off the best cell
_STRONG_DB = 15.0  # under the highest reading
_FINEST_STEP_DB = 0.04  # of a power with three digits, whose logarithm has many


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
        self._checks, self._asked_at = 0, 0
        self._asked: list[int] = []
        self._lags = [] if lag else list(range(MOST_LAG + 1))  # those still to try, the likeliest last
        self._steps: list[int] = []
        self._least_step_db = 1.2 * outlier_tolerance_db(ASSUMED_SIGMA_DB if sigma_db is None else sigma_db)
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
        """Weigh whether the repeats agree better when each reading is given to an earlier probe."""
        readings, noise = self.readings, self.readings.noise
        if not self._lags or noise.repeats == self._examined:
            return
        self._examined, self._lag_odds = noise.repeats, -math.inf
        heard_db = [rss_db for rss_db in self.rss_db if rss_db == rss_db]
        range_db = max(heard_db) - min(heard_db)
        as_stated = noise.stated_db is not None and max(noise.understated, noise.changing) < SUSPECT
        is_quiet = as_stated or noise.sigma_db < range_db / 20
        if range_db < self._least_step_db or (is_quiet and not readings.spikes):
            return
        fits = [
            agreement(self.cells, self.rss_db, lag, range_db, readings.step_db) for lag in range(MOST_LAG + 1)
        ]
        self._lags.sort(key=fits.__getitem__)
        # A late meter looks like a changing channel, so less of a hint then calls for the test.
        self._lag_odds = max(fits[1:]) - fits[0] + (_LAG_LIKELY - _LAG_SUSPECT) * (noise.changing > 0.5)

    def lag_test(self) -> list[int]:
        """Return probes that show a lag, if the repeats suggest one. They must be read in this order."""
        if self._steps and self.cells[-len(self._steps) :] != self._steps:
            self._checks += 1  # another station's test came first, or the caller changed the order
            self._steps = self._steps if self._checks < MOST_CHECKS else []
            return self._steps
        if self._steps:
            lag = lag_in(self.rss_db[-len(self._steps) :], self._least_step_db / 2)
            if lag is not None or not self._lags:
                self._lags, self._lag_odds = [], -math.inf
            if lag:
                self.set_lag(lag)
        self.examine()
        is_due = self._lags and self._lag_odds > _LAG_LIKELY
        self._steps = steps(self.cells, self.rss_db, self._lags.pop()) if is_due else []
        return self._steps

    def set_lag(self, lag: int) -> None:
        """Log all readings again, each with the probe that it belongs to."""
        self.lag, self._checks, self.readings = lag, 0, Readings(self.readings.noise.stated_db)
        for cell, rss_db in zip(self.cells, self.rss_db[lag:], strict=False):
            self.readings.add(cell, rss_db)

    def first_repeat(self) -> list[int]:
        """Return a repeat that shows an unknown sigma before a change of the channel can pass for it."""
        is_known = self.readings.noise.stated_db is not None or self.readings.noise.repeats
        return [] if is_known or math.isnan(self.rss_db[-1]) else self.cells[-1:]

    def checks(self, best: int | None, batch: int = 1) -> list[int]:
        """Return the cells to read again before `best` can be believed: two, or three with no sigma."""
        if stepped := self.lag_test():
            return stepped
        readings, noise = self.readings, self.readings.noise
        self._checks += sum(cell in self.cells[self._asked_at :] for cell in self._asked)
        level = None if best is None else readings.levels.get(best)
        self._asked, self._asked_at = [], len(self.cells)
        if best is None or level is None or not level.count or self._checks >= MOST_CHECKS:
            return []
        top = readings.levels.get(self._highest[1], level)
        if _CLIPPING_PROVEN <= self._chance_of_ties() < _CLIPPING_SUSPECT and len(set(top.readings_db)) == 1:
            self._asked = [self._highest[1]]
        elif self._is_suspect():
            # Noise shows in a repeat at once, and drift only in a later one.
            is_repeat = len(set(self.cells[-2:])) == 1
            self._asked = self._witnesses(best, max(batch, 2)) if batch > 1 or is_repeat else self.cells[-1:]
        elif self._checks < 3:
            # A flat top is clipping only if weaker cells vary, and one of those may repeat by chance.
            is_flat = self.rss_db.count(self._highest[0]) > _STUCK_READINGS
            wanted = 1 + (noise.stated_db is None) + 2 * is_flat - self._witnessed(level.db)
            self._asked = self._witnesses(best, wanted)
        is_unproven = level.count < 2 and len(level.readings_db) + level.silences < _ABSURD_READINGS
        if is_unproven or (len(readings) - level.probes[-1] > max(_STALE_PROBES, batch) and not self._checks):
            self._asked.append(best)
        return list(self._asked)

    @property
    def is_testing_lag(self) -> bool:
        return bool(self._steps)

    @property
    def is_changing(self) -> bool:
        return self.readings.noise.changing > _CHANGE_PROVEN

    @property
    def is_hopeless(self) -> bool:
        """Whether more probes would not help."""
        return self.is_changing or self._chance_of_ties() < _CLIPPING_PROVEN

    def fault(self) -> Fault | None:
        """Return what the readings so far show to be wrong."""
        if self._is_stuck():
            return Fault(
                "stuck",
                f"the meter reads exactly {self.rss_db[-1]:g} on every beam, so it is stuck, overloaded "
                "or at its floor; restart it, and check that the far end transmits",
            )
        if self._chance_of_ties() < _CLIPPING_PROVEN:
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
                f"the meter is {self.lag} reading{'s' * (self.lag > 1)} late, so each belongs to an earlier "
                "probe; make it start a new measurement for each beam, or give it longer to settle",
            )
        return None

    def _is_suspect(self) -> bool:
        noise = self.readings.noise
        unsettled = SUSPECT < noise.understated < _PROVEN or SUSPECT < noise.changing < _CHANGE_PROVEN
        return unsettled or self._lag_odds > _LAG_SUSPECT

    def _witnessed(self, best_db: float) -> int:
        """Return how many clearly weaker cells have been read again, some probes later."""
        weak_db = best_db - min(self.readings.tolerance_db, _FLANK_DB / 2)
        repeated = self.readings.repeated.values()
        return sum(level.db < weak_db and level.probes[-1] - level.probes[0] > MOST_LAG for level in repeated)

    def _witnesses(self, best: int, count: int) -> list[int]:
        """Return the cells whose repeats show most: read long ago, on the flank of the strongest lobe.

        Those that have varied come first, since a change goes on and a spike does not.
        """
        readings, flank_db = self.readings, self.readings.levels[best].db - _FLANK_DB
        scores = {
            cell: (len(readings) - level.probes[-1])
            * (1 + max(level.readings_db) - min(level.readings_db))
            / (1 + ((level.db - flank_db) / _FLANK_WIDTH_DB) ** 2 + min(abs(cell - best), _FAR_CELLS))
            for cell, level in readings.levels.items()
            if level.count and cell != best
        }
        return heapq.nlargest(min(count, MOST_CHECKS // 4), scores, key=scores.__getitem__)

    def _is_stuck(self) -> bool:
        """Whether the latest readings of different cells are all one value, and for no good cause."""
        count = min(len(self.rss_db), _STUCK_READINGS)
        cells, value_db = set(self.cells[-count:]), self.rss_db[-1] if count else math.nan
        if any(rss_db != value_db for rss_db in self.rss_db[-count:]) or len(cells) < 2:
            return False
        if self.rss_db.count(value_db) == len(self.rss_db):
            return count == _STUCK_READINGS or len(cells) > 2  # two may well be equal, either side of a path
        repeated_db = [level.readings_db for level in self.readings.repeated.values()]
        return any(
            each[-1] == value_db and abs(each[0] - value_db) > self._least_step_db for each in repeated_db
        )

    def _chance_of_ties(self) -> float:
        """Return the chance that a meter which is noisy elsewhere gives its highest reading so often."""
        readings = self.readings
        if (ties := self.rss_db.count(highest_db := self._highest[0]) - 1) < 1:
            return 1.0
        varied = [level for level in readings.repeated.values() if len(set(level.readings_db)) > 1]
        # The ties themselves make an unknown sigma look small, and near the floor it may really be larger.
        strong_db = [level.readings_db for level in varied if level.db > highest_db - _STRONG_DB]
        sigma_db = max(readings.sigma_db, measured_sigma_db(strong_db) or 0)
        # Coarse steps tie by chance, and only a long run tells. The model asks for one if it looks clipped.
        step_db = max(readings.step_db, _FINEST_STEP_DB)
        tie = math.erf(step_db / sigma_db / 8**0.5) if ties > MOST_CHECKS else min(step_db / sigma_db, 1.0)
        return tie**ties if varied else 1.0
