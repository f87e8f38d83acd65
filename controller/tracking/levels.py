"""A station's levels in this round. Cells are probed as they are asked for, and again to settle a doubt."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from controller.measurement.guard import Guard
from controller.measurement.statistics import ASSUMED_SIGMA_DB, HIT_DB, miss_chance, outlier_tolerance_db
from controller.tracking.beam_space import UNHEARD, BeamSpace

LEAST_SIGMA_DB = HIT_DB / 5  # even a noiseless meter sees a channel that is never quite still
FEWEST_REPEATS, SETTLED_REPEATS, REMEMBERED_REPEATS = 4, 24, 200  # they give sigma to 35%, 14% and 5%
REPEAT_ROUNDS = 8  # once sigma has settled, it costs an eighth of a probe a round
LEAST_DROP_DB = 6.0  # more than the 3.9 dB that a path loses midway between two DFT beams
DROP_SIGMAS = 2.5  # noise alone then asks for a drop to be confirmed in one round of 160
CONFIRMED_ERRORS = 5.5  # standard errors to a drop: nearly three either side of the half that ends one
LEAST_LINK_DB, LINK_SIGMAS = 3.0, 2.0  # above the floor: as strong as the noise, and over 98% of its readings
SILENCES = 4  # a radio that loses a tenth of its probes loses so many in a row once in 10,000


class Rule(NamedTuple):
    """How a tie is settled."""

    start_db: float  # what a cell must gain on the serving one
    slack_db: float  # what the winner may lose against any other
    risk: float  # of dropping a cell wrongly: two to three standard errors
    fine_db: float  # a lead that is known so finely is taken as it is
    most_readings: int


PICK = Rule(0.0, HIT_DB, 0.023, 0.0, 12)
SWITCH = Rule(HIT_DB / 2, math.inf, 0.0062, HIT_DB / 2, 12)  # it ends once the serving cell leads
AUDIT = Rule(HIT_DB, HIT_DB, 0.00135, HIT_DB / 10, 64)  # closer calls err to both sides alike


class Levels:
    """`sigma_db` is as given, or else learned from repeats."""

    def __init__(self, space: BeamSpace, index: int, sigma_db: float | None, floor_db: float | None) -> None:
        self._space, self.index, self.floor_db = space, index, floor_db
        self.flat_db = UNHEARD  # what all beams read when a sweep showed no link, until there is one again
        self._repeats = FEWEST_REPEATS if sigma_db is None else math.inf  # that sigma rests on
        self.set_sigma(sigma_db)

    @property
    def guard(self) -> Guard:
        return self._space.guards[self.index]

    def set_sigma(self, sigma_db: float | None) -> None:
        self.sigma_db = sigma_db
        self.noise_db = ASSUMED_SIGMA_DB if sigma_db is None else max(sigma_db, LEAST_SIGMA_DB)
        self.drop_db = max(LEAST_DROP_DB, DROP_SIGMAS * self.noise_db)  # a fall that counts as a drop
        self.margin_db = max(HIT_DB, LINK_SIGMAS * self.noise_db)  # a rise that few readings of noise show

    def learn_sigma(self, cell: int, rounds: int) -> None:
        """Repeat the serving cell's probe in each round at first, and later now and then."""
        due = rounds % (REPEAT_ROUNDS * len(self._space.names)) == 0
        if self._repeats >= (math.inf if due else SETTLED_REPEATS):
            return
        self._space.probe([cell])
        first_db, second_db, *_ = *self.guard.readings.levels[cell].readings_db, math.nan, math.nan
        if abs(first_db - second_db) < outlier_tolerance_db(self.noise_db):  # neither a spike nor a silence
            self._repeats = min(self._repeats + 1, REMEMBERED_REPEATS)
            variance = (self.noise_db if self.sigma_db is None else self.sigma_db) ** 2
            self.set_sigma(math.sqrt(variance + ((first_db - second_db) ** 2 / 2 - variance) / self._repeats))

    def level_db(self, cell: int) -> float:
        """Return a cell's level by this round's readings; probe it if there is none."""
        levels = self._space.guards[self.index].readings.levels
        if cell not in levels:
            self._space.probe([cell])
        return levels[cell].db if levels[cell].count else UNHEARD

    def levels_db(self, cells: Iterable[int]) -> dict[int, float]:
        cells, levels = dict.fromkeys(cells), self.guard.readings.levels
        self._space.probe([cell for cell in cells if cell not in levels])
        return {cell: levels[cell].db if levels[cell].count else UNHEARD for cell in cells}

    def ranked(self, cells: Iterable[int]) -> list[int]:
        """Return these cells, strongest first."""
        return sorted(levels_db := self.levels_db(cells), key=levels_db.__getitem__, reverse=True)

    def read_afresh(self, cells: list[int], count: int) -> None:
        """Forget the readings that raised a question, as they may be luck, and take so many that agree."""
        levels = self.guard.readings.levels
        for cell in cells:
            levels.pop(cell, None)
        self._space.probe(cells * count)
        for _ in range(count, SILENCES):
            self._space.probe([cell for cell in cells if levels[cell].count < count])

    def confirmed_db(self, cell: int) -> float:
        """Measure a cell afresh, often enough that noise cannot fake or hide a drop, or else a link."""
        step_db = self.drop_db if self.flat_db == UNHEARD else self.margin_db
        self.read_afresh([cell], max(math.ceil((CONFIRMED_ERRORS * self.noise_db / step_db) ** 2), 2))
        return self.level_db(cell)

    def contest(self, cells: Iterable[int], rule: Rule = PICK, serving: int | None = None) -> list[int]:
        """Read the leader and its rivals until it is clear. Return it, then any that may still be better."""
        levels_db = self.levels_db(cells)
        best = max(levels_db, key=lambda cell: levels_db[cell] + rule.start_db * (cell == serving))
        margins_db = {p: -rule.start_db if p == serving else rule.slack_db for p in levels_db if p != best}
        rivals = [p for p in margins_db if self.chance(p, best, margins_db[p], rule.fine_db) > rule.risk]
        if not rivals or (count := self.guard.readings.levels[best].count) >= rule.most_readings:
            return [best, *rivals]
        self._space.probe([best, *rivals] * max(count // 2, 1))
        return self.contest([best, *rivals], rule, serving)

    def beats(self, cell: int, serving: int) -> bool:
        """Return True only if the cell is clearly worth a switch."""
        if not self.level_db(cell) > self.level_db(serving) + SWITCH.start_db:
            return False
        self.read_afresh([cell, serving], 1)
        return self.contest([serving, cell], SWITCH, serving) == [cell]

    def chance(self, other: int, best: int, margin_db: float, fine_db: float = 0.0) -> float:
        """Return the chance that the first cell is better than the second by this margin."""
        one, two = self.guard.readings.levels[best], self.guard.readings.levels[other]
        if not (one.count and two.count):
            return float(two.count > 0)
        error_db = self.noise_db * math.sqrt(1 / one.count + 1 / two.count)
        return miss_chance(one.db - two.db, error_db * (error_db > fine_db), margin_db)

    def take_sweep(self, *, link_up: bool) -> dict[int, float]:
        """Return the serving cells that were heard, strongest first. With no link, they show the noise."""
        ranked = self.ranked(self.guard.readings.levels)
        if not link_up:
            self.flat_db = self.level_db(ranked[len(ranked) // 2])
        else:  # the noise may have fallen
            quartile_db = self.level_db(ranked[-1 - len(ranked) // 4])
            self.flat_db = min(self.flat_db, quartile_db) if self.floor_db is None else UNHEARD
        return {p: db for p in ranked if self._space.serves(p) and (db := self.level_db(p)) > UNHEARD}

    def lowest_link_db(self, *, already_up: bool) -> float:
        """Return the level that a link must exceed. Over a floor, coming up takes twice the margin."""
        margin_db = max(LEAST_LINK_DB, self.margin_db) / (1 + already_up)
        floor_db = UNHEARD if self.floor_db is None else self.floor_db
        return max(floor_db + margin_db, self.flat_db + self.margin_db)
