"""Telling a change from noise: a round's readings, their spread, and probing again until it is clear."""

import math
from collections.abc import Iterable, Sequence

from controller.measurement.readings import Level
from controller.measurement.statistics import ASSUMED_SIGMA_DB, HIT_DB, miss_chance, outlier_tolerance_db
from controller.tracking.beam_space import UNHEARD, BeamSpace

LEAST_SIGMA_DB = HIT_DB / 5  # even a noiseless meter sees a channel that is never quite still
FEWEST_REPEATS, SETTLED_REPEATS, REMEMBERED_REPEATS = 4, 24, 200  # they give sigma to 35%, 14% and 5%
REPEAT_ROUNDS = 8  # once sigma has settled, it costs an eighth of a probe a round
LEAST_DROP_DB = 6.0  # more than the 3.9 dB that a path loses midway between two DFT beams
DROP_SIGMAS = 2.5  # noise alone then asks for a drop to be confirmed in one round of 160
CONFIRMED_ERRORS = 5.5  # standard errors to a drop: nearly three either side of the half that ends one
LEAST_LINK_DB, LINK_SIGMAS = 3.0, 2.0  # above the floor: as strong as the noise, and over 98% of its readings
SWITCH_DB = HIT_DB / 2  # the gain that is worth a change of beam
MOST_REPEATS = 12  # in a comparison; at a sigma of 2 dB they show a lead of 2.5 dB to be worth a switch
PICK_RISK = 0.023  # that a candidate which is dropped is over 1 dB better: two standard errors
SWITCH_RISK = 0.0062  # that a switch gains less than SWITCH_DB: 2.5 standard errors
SILENCES = 4  # a radio that loses a tenth of its probes loses so many in a row once in 10,000


class LevelTests:
    """Statistical tests on one station's readings. `sigma_db` is as given, or else learned from repeats."""

    def __init__(self, space: BeamSpace, sigma_db: float | None, floor_db: float | None) -> None:
        self.probe, self.floor_db = space.probe, floor_db
        space.logs.append(self)
        self.levels: dict[int, Level] = {}  # of this round alone, since the channel may have changed
        self.flat_db = UNHEARD  # what all beams read when a sweep showed no link, until there is one again
        self._learning, self._variance, self._repeats, self._rounds = sigma_db is None, 0.0, 0, 0
        self._repeat_rounds = REPEAT_ROUNDS * len(space.names)
        self._set_sigma(sigma_db)

    def _set_sigma(self, sigma_db: float | None) -> None:
        self.sigma_db = sigma_db
        self.noise_db = ASSUMED_SIGMA_DB if sigma_db is None else max(sigma_db, LEAST_SIGMA_DB)
        self.drop_db = max(LEAST_DROP_DB, DROP_SIGMAS * self.noise_db)  # a fall that counts as a drop
        self.margin_db = max(HIT_DB, LINK_SIGMAS * self.noise_db)  # a rise that few readings of noise show
        self._tolerance_db = outlier_tolerance_db(self.noise_db)

    def assume_sigma(self, sigma_db: float | None) -> None:
        """Start from an estimate that was made elsewhere, unless there is a better one."""
        if self.sigma_db is None and sigma_db is not None:
            self._set_sigma(sigma_db)
            self._variance, self._repeats = sigma_db**2, FEWEST_REPEATS

    def wants_repeat(self) -> bool:
        """Count a round; return whether it should probe the serving cell twice, to learn sigma."""
        self._rounds += 1
        return self._learning and (self._repeats < SETTLED_REPEATS or self._rounds % self._repeat_rounds == 0)

    def learn_sigma(self, cell: int) -> None:
        if (level := self.levels[cell]).count < max(len(level.readings_db), 2):
            return  # a spike, or a silence
        self._repeats = min(self._repeats + 1, REMEMBERED_REPEATS)
        first_db, second_db, *_ = level.readings_db
        self._variance += ((first_db - second_db) ** 2 / 2 - self._variance) / self._repeats
        if self._repeats >= FEWEST_REPEATS:
            self._set_sigma(math.sqrt(self._variance))

    def add(self, cells: Sequence[int], readings_db: list[float]) -> None:
        for cell, rss_db in zip(cells, readings_db, strict=True):
            level = self.levels.get(cell) or self.levels.setdefault(cell, Level())
            if math.isnan(rss_db):
                level.silences += 1
            else:
                level.readings_db.append(rss_db)
            level.update(self._tolerance_db)

    def count(self, cell: int) -> int:
        return len(self.levels[cell].readings_db) + self.levels[cell].silences

    def level_db(self, cell: int) -> float:
        """Return a cell's level by this round's readings; probe it if there is none."""
        if cell not in self.levels:
            self.probe([cell])
        return level.db if (level := self.levels[cell]).count else UNHEARD

    def levels_db(self, cells: Iterable[int]) -> dict[int, float]:
        cells = dict.fromkeys(cells)
        if new := [cell for cell in cells if cell not in self.levels]:
            self.probe(new)
        return {cell: self.level_db(cell) for cell in cells}

    def confirmed_db(self, cell: int) -> float:
        """Measure a cell afresh, often enough that noise cannot fake or hide a drop, or else a link."""
        step_db = self.drop_db if self.flat_db == UNHEARD else self.margin_db
        count = math.ceil((CONFIRMED_ERRORS * self.noise_db / step_db) ** 2)
        # Where one reading is precise enough, it takes a second only to show an outlier.
        earlier = self.levels.pop(cell, Level())
        kept_db = earlier.readings_db[-1:] if count == 1 else []
        self.add([cell] * len(kept_db), kept_db)
        self.probe([cell] * (max(count, 2) - len(kept_db)))
        if self.levels[cell].count < 2 and (left := SILENCES - self.count(cell)) > 0:
            self.probe([cell] * left)
        return self.level_db(cell)

    def take_sweep(self, heard_db: dict[int, float], *, link_up: bool) -> None:
        """Learn the level of the noise from a search or an audit that found no link."""
        ranked_db = sorted(heard_db.values()) or [UNHEARD]
        if not link_up:
            self.flat_db = ranked_db[len(ranked_db) // 2]
        elif self.floor_db is None:
            self.flat_db = min(self.flat_db, ranked_db[len(ranked_db) // 4])  # the noise may have fallen
        else:
            self.flat_db = UNHEARD

    def lowest_link_db(self, *, already_up: bool) -> float:
        """Return the level that a link must exceed. Over a floor, coming up takes twice the margin."""
        margin_db = max(LEAST_LINK_DB, self.margin_db) / (1 + already_up)
        floor_db = UNHEARD if self.floor_db is None else self.floor_db
        return max(floor_db + margin_db, self.flat_db + self.margin_db)

    def strongest(self, cells: Iterable[int]) -> int:
        """Return the best of these cells; close ones are probed again until a wrong pick costs little."""
        levels_db = self.levels_db(cells)
        best = max(levels_db, key=levels_db.__getitem__)
        close = [p for p in levels_db if p != best and self._miss_chance(best, p, HIT_DB) > PICK_RISK]
        if not close or self.count(best) >= MOST_REPEATS:
            return best
        self.probe([best, *close])
        return self.strongest([best, *close])

    def beats(self, candidate: int, serving: int) -> bool:
        """Probe two cells in turn; return True only if the candidate is clearly worth a switch."""
        for count in range(MOST_REPEATS + 1):
            if not self.level_db(candidate) > self.level_db(serving) + SWITCH_DB:
                return False
            if count == 0:  # the readings that raised the question may be luck or a spike, so they go
                del self.levels[candidate], self.levels[serving]
            elif self.level_db(serving) > UNHEARD or count + 1 >= SILENCES:
                precise = self.noise_db * math.sqrt(2 / count) <= SWITCH_DB  # so a mistake costs little
                if precise or self._miss_chance(candidate, serving, -SWITCH_DB) < SWITCH_RISK:
                    return True
            self.probe([candidate, serving])
        return False

    def _miss_chance(self, best: int, other: int, margin_db: float) -> float:
        error_db = self.noise_db * math.sqrt(1 / self.count(best) + 1 / self.count(other))
        return miss_chance(self.level_db(best) - self.level_db(other), error_db, margin_db)
