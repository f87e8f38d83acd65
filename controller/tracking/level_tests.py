"""Telling a change from noise: the spread of readings, and tests that repeat a probe until it is clear."""

import math
from collections.abc import Sequence

from controller.measurement.statistics import (
    ASSUMED_SIGMA_DB,
    HIT_DB,
    PooledSigma,
    miss_chance,
    outlier_tolerance_db,
    summarise,
)
from controller.tracking.beam_space import UNHEARD, BeamSpace

LEAST_SIGMA_DB = 0.2
"""Even a noiseless meter sees a channel that is never quite still."""
FEWEST_REPEATS = 4
SETTLED_REPEATS = 24
REMEMBERED_REPEATS = 200
LEAST_DROP_DB = 6.0
"""More than the 3.9 dB that a path loses midway between two DFT beams."""
WORTH_A_SWITCH_DB = 0.5
MOST_CONFIRMATIONS = 7
MOST_DUEL_ROUNDS = 12
PICK_RISK = 0.023
"""The accepted chance that a candidate which is dropped is over 1 dB better: two standard errors."""
SWITCH_RISK = 0.0062
"""The accepted chance that a switch gains less than `WORTH_A_SWITCH_DB`: 2.5 standard errors."""


def typical_db(readings: Sequence[float], sigma_db: float) -> float:
    """Return the mean of a beam's readings without spikes, less the share of its power that went unheard."""
    beam = summarise(readings, outlier_tolerance_db(sigma_db))
    return beam.level_db + 10 * math.log10(len(beam.readings_db) / len(readings)) if beam.count else UNHEARD


class LevelTests:
    """Statistical tests on one link. `sigma_db` is as given, or else learned from repeated probes."""

    def __init__(self, link: BeamSpace, sigma_db: float | None, floor_db: float | None) -> None:
        self._link = link
        self.floor_db = floor_db
        self._rounds = 0
        self._learning = sigma_db is None
        self._pooled = PooledSigma(prior_weight=0.0, memory=REMEMBERED_REPEATS)
        self._set_sigma(sigma_db)

    def _set_sigma(self, sigma_db: float | None) -> None:
        self.sigma_db = sigma_db
        self.noise_db = ASSUMED_SIGMA_DB if sigma_db is None else max(sigma_db, LEAST_SIGMA_DB)
        self.drop_db = max(LEAST_DROP_DB, 2.5 * self.noise_db)
        """How far the level must fall to count as a drop."""

    def assume_sigma(self, sigma_db: float | None) -> None:
        """Start from an estimate that was made elsewhere, unless there is a better one."""
        if self.sigma_db is None and sigma_db is not None:
            self._set_sigma(sigma_db)
            self._pooled.pool(FEWEST_REPEATS * sigma_db**2, FEWEST_REPEATS)

    def wants_repeat(self) -> bool:
        """Count a round; return whether it should probe one beam twice, for `learn_sigma`."""
        self._rounds += 1
        return self._learning and (self._pooled.repeats < SETTLED_REPEATS or self._rounds % 8 == 0)

    def learn_sigma(self, first_db: float, second_db: float) -> None:
        """Take two readings of one beam in one round. Between rounds the channel may have changed."""
        both = summarise((first_db, second_db), outlier_tolerance_db(self.noise_db))
        if both.count == 2:
            self._pooled.pool(both.squares, 1)
            if self._pooled.repeats >= FEWEST_REPEATS:
                self._set_sigma(self._pooled.sigma_db())

    def lowest_link_db(self, *, already_up: bool) -> float:
        """Return the level that a link must exceed. Coming up takes more than staying up."""
        if self.floor_db is None:
            return UNHEARD
        margin_db = max(3.0, 2 * self.noise_db)
        return self.floor_db + (margin_db / 2 if already_up else margin_db)

    def audible(self, rss_db: float, *, already_up: bool) -> bool:
        return rss_db > self.lowest_link_db(already_up=already_up)

    def level_db(self, point: int) -> float:
        """Measure a point often enough that noise cannot fake or hide a drop."""
        count = min(max(math.ceil((6 * self.noise_db / self.drop_db) ** 2), 2), MOST_CONFIRMATIONS)
        readings = self._link.measure([point] * count)
        if UNHEARD in readings:
            # Some radios lose probes at random; a few more tell that from a dead path.
            readings += self._link.measure([point] * min(2, MOST_CONFIRMATIONS - count))
        heard = [rss_db for rss_db in readings if rss_db > UNHEARD]
        return typical_db(heard, self.noise_db)

    def strongest(self, readings_db: dict[int, float]) -> int:
        """Return the best of these points; close ones are probed again until a wrong pick costs little."""
        readings = {point: [rss_db] for point, rss_db in readings_db.items()}
        for count in range(1, MOST_CONFIRMATIONS + 1):
            levels_db = {point: typical_db(values, self.noise_db) for point, values in readings.items()}
            best = max(levels_db, key=levels_db.__getitem__)
            error_db = self.noise_db * math.sqrt(2 / count)
            readings = {
                p: values
                for p, values in readings.items()
                if p == best or miss_chance(levels_db[best] - levels_db[p], error_db, HIT_DB) > PICK_RISK
            }
            if len(readings) == 1 or count == MOST_CONFIRMATIONS:
                break
            for values, rss_db in zip(readings.values(), self._link.measure([*readings]), strict=True):
                values.append(rss_db)
        return best

    def beats(self, challenger: int, holder: int) -> bool:
        """Probe two points in turn; return True only if the challenger is clearly worth a switch."""
        theirs: list[float] = []
        ours: list[float] = []
        for count in range(1, MOST_DUEL_ROUNDS + 1):
            their_db, our_db = self._link.measure([challenger, holder])
            theirs.append(their_db)
            ours.append(our_db)
            lead_db = typical_db(theirs, self.noise_db) - typical_db(ours, self.noise_db) - WORTH_A_SWITCH_DB
            error_db = self.noise_db * math.sqrt(2 / count)
            if not lead_db > 0:
                return False
            # One reading may be a spike, and the holder's silence a lost probe or two.
            if count >= (4 if UNHEARD in ours else 2) and miss_chance(lead_db, error_db, 0.0) < SWITCH_RISK:
                return True
        return False
