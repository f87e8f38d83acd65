"""Telling a change from noise: a round's readings, their spread, and probing again until it is clear."""

import math
from collections.abc import Iterable, Sequence

from controller.measurement import statistics
from controller.measurement.statistics import HIT_DB, miss_chance, outlier_tolerance_db, summarise
from controller.tracking.beam_space import UNHEARD, BeamSpace

LEAST_SIGMA_DB = HIT_DB / 5  # even a noiseless meter sees a channel that is never quite still
FEWEST_REPEATS, SETTLED_REPEATS, REMEMBERED_REPEATS = 4, 24, 200  # they give sigma to 35%, 14% and 5%
REPEAT_ROUNDS = 8  # once sigma has settled, it costs an eighth of a probe a round
LEAST_DROP_DB = 6.0  # more than the 3.9 dB that a path loses midway between two DFT beams
DROP_SIGMAS = 2.5  # noise alone then asks for a drop to be confirmed in one round of 160
CONFIRMED_ERRORS = 6.0  # standard errors to a drop: three either side of the half that ends one
LEAST_LINK_DB, LINK_SIGMAS = 3.0, 2.0  # above the floor: as strong as the noise, and over 98% of its readings
SWITCH_DB = HIT_DB / 2  # the gain that is worth a change of beam
MOST_REPEATS = 12  # in a comparison; at a sigma of 2 dB they show a lead of 2.5 dB to be worth a switch
PICK_RISK = 0.023  # that a candidate which is dropped is over 1 dB better: two standard errors
SWITCH_RISK = 0.0062  # that a switch gains less than SWITCH_DB: 2.5 standard errors
SILENCES = 4  # a radio that loses a tenth of its probes loses so many in a row once in 10,000


def typical_db(readings: Sequence[float], sigma_db: float) -> float:
    """Return the mean of a beam's readings without spikes, less the share of its power that went unheard."""
    beam = summarise(readings, outlier_tolerance_db(sigma_db))
    return beam.level_db + 10 * math.log10(len(beam.readings_db) / len(readings)) if beam.count else UNHEARD


class LevelTests:
    """Statistical tests on one link. `sigma_db` is as given, or else learned from repeated probes."""

    def __init__(self, link: BeamSpace, sigma_db: float | None, floor_db: float | None) -> None:
        self._link, self.floor_db = link, floor_db
        self._rounds = 0
        self._learning = sigma_db is None
        self._pooled = statistics.PooledSigma(prior_weight=0.0, memory=REMEMBERED_REPEATS)
        self._set_sigma(sigma_db)
        self.readings: dict[int, list[float]] = {}  # of this round alone, since the channel may have changed

    def _set_sigma(self, sigma_db: float | None) -> None:
        self.sigma_db = sigma_db
        self.noise_db = statistics.ASSUMED_SIGMA_DB if sigma_db is None else max(sigma_db, LEAST_SIGMA_DB)
        self.drop_db = max(LEAST_DROP_DB, DROP_SIGMAS * self.noise_db)  # a fall that counts as a drop

    def assume_sigma(self, sigma_db: float | None) -> None:
        """Start from an estimate that was made elsewhere, unless there is a better one."""
        if self.sigma_db is None and sigma_db is not None:
            self._set_sigma(sigma_db)
            self._pooled.pool(FEWEST_REPEATS * sigma_db**2, FEWEST_REPEATS)

    def open_with(self, points: list[int]) -> None:
        """Probe a round's first points together; the very first twice, now and then, to learn sigma."""
        self._rounds += 1
        pooled = self._pooled
        repeat = self._learning and (pooled.repeats < SETTLED_REPEATS or self._rounds % REPEAT_ROUNDS == 0)
        self.probe(points[:repeat] + list(dict.fromkeys(points)))
        if repeat and (both := self._summary(points[0])).count == 2:
            pooled.pool(both.squares, 1)
            if pooled.repeats >= FEWEST_REPEATS:
                self._set_sigma(pooled.sigma_db())

    def _summary(self, point: int) -> statistics.BeamReadings:
        return summarise(self.readings[point], outlier_tolerance_db(self.noise_db))

    def probe(self, points: list[int]) -> None:
        for point, rss_db in zip(points, self._link.measure(points), strict=True):
            self.readings.setdefault(point, []).append(rss_db)

    def level_db(self, point: int) -> float:
        """Return a point's level by this round's readings; probe it if there is none."""
        if point not in self.readings:
            self.probe([point])
        if len(self.readings[point]) == 1:
            return self.readings[point][0]
        return beam.level_db if (beam := self._summary(point)).count else UNHEARD

    def levels_db(self, points: Iterable[int]) -> dict[int, float]:
        points = dict.fromkeys(points)
        if new := [point for point in points if point not in self.readings]:
            self.probe(new)
        return {point: self.level_db(point) for point in points}

    def confirmed_db(self, point: int) -> float:
        """Measure a point afresh, often enough that noise cannot fake or hide a drop."""
        count = math.ceil((CONFIRMED_ERRORS * self.noise_db / self.drop_db) ** 2)
        # Where one reading is precise enough, it takes a second only to show an outlier.
        kept = self.readings[point] = self.readings.get(point, [])[-1:] if count == 1 else []
        self.probe([point] * (max(count, 2) - len(kept)))
        if UNHEARD in kept or self._summary(point).disputed:
            self.probe([point] * (SILENCES - len(kept)))
        return self.level_db(point)

    def lowest_link_db(self, *, already_up: bool) -> float:
        """Return the level that a link must exceed. Coming up takes twice the margin of staying up."""
        margin_db = max(LEAST_LINK_DB, LINK_SIGMAS * self.noise_db) / (1 + already_up)
        return UNHEARD if self.floor_db is None else self.floor_db + margin_db

    def strongest(self, points: Iterable[int]) -> int:
        """Return the best of these points; close ones are probed again until a wrong pick costs little."""
        levels_db = self.levels_db(points)
        best = max(levels_db, key=levels_db.__getitem__)
        close = [p for p in levels_db if p != best and self._miss_chance(best, p, HIT_DB) > PICK_RISK]
        if not close or len(self.readings[best]) >= MOST_REPEATS:
            return best
        self.probe([best, *close])
        return self.strongest([best, *close])

    def beats(self, candidate: int, serving: int) -> bool:
        """Probe two points in turn; return True only if the candidate is clearly worth a switch."""
        for count in range(MOST_REPEATS + 1):
            if not self.level_db(candidate) > self.level_db(serving) + SWITCH_DB:
                return False
            if count == 0:  # the readings that raised the question may be luck or a spike, so they go
                del self.readings[candidate], self.readings[serving]
            elif self.level_db(serving) > UNHEARD or count + 1 >= SILENCES:
                precise = self.noise_db * math.sqrt(2 / count) <= SWITCH_DB  # so a mistake costs little
                if precise or self._miss_chance(candidate, serving, -SWITCH_DB) < SWITCH_RISK:
                    return True
            self.probe([candidate, serving])
        return False

    def _miss_chance(self, best: int, other: int, margin_db: float) -> float:
        error_db = self.noise_db * math.sqrt(1 / len(self.readings[best]) + 1 / len(self.readings[other]))
        return miss_chance(self.level_db(best) - self.level_db(other), error_db, margin_db)
