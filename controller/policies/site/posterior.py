"""What the readings say of today's map if it is one of the site's: which, how well it fits, what to probe.

Each stored sweep is weighed by its fit to the readings, at the level that fits it best. A sample of
the likely ones then stands for today's map: the chance of a miss is the share of them in which a cell misses.
"""

from __future__ import annotations

import math

import numpy as np

from controller.policies.site.prior import SitePrior
from controller.policies.site.record import Kinds, Record
from controller.policies.site.samples import Samples, draw


class SitePosterior:
    """Arrays are kinds x sweeps, for the three kinds of map that are related to the site."""

    def __init__(self, prior: SitePrior, record: Record) -> None:
        self._prior, self.shift_db = prior, record.shift_db
        """How far above its stored level the site is expected."""
        self._read: dict[int, tuple[float, float]] = {}  # each cell's mean reading, and its variance
        self._silent: list[int] = []
        # Sums over the cells read of 1, the error and its square, each over the error's variance.
        self._precision = 1 / prior.level_db2
        self._errors = np.zeros_like(self._precision)
        self._squares = self._errors + np.float32(prior.fitted.tail)
        self._scales = prior.log_weights + np.log(np.array(record.shares[:3], np.float32))[:, None]
        self._of_repeats = 0.0
        self._levels_db, self._fits, self._misfit = self._errors, self._errors, 0.0

    def observe(self, cell: int, rss_db: float, noise_db2: float) -> None:
        rss_db -= self.shift_db
        if cell in self._read:
            mean_db, mean_db2 = self._read[cell]
            self._sum(cell, mean_db, mean_db2, -1.0)
            apart_db2 = mean_db2 + noise_db2
            self._of_repeats -= ((rss_db - mean_db) ** 2 / apart_db2 + math.log(apart_db2)) / 2
            rss_db = (mean_db * noise_db2 + rss_db * mean_db2) / apart_db2
            noise_db2 *= mean_db2 / apart_db2
        self._read[cell] = rss_db, noise_db2
        self._sum(cell, rss_db, noise_db2, 1.0)

    def observe_silence(self, cell: int, silent: bool) -> None:
        """Take, once for each cell, whether it was heard."""
        log_heard = self._prior.log_heard[cell]
        self._scales += np.log(-np.expm1(log_heard)) if silent else log_heard
        if silent:
            self._silent.append(cell)

    def weigh(self) -> list[float]:
        """Weigh the maps. Return the log of each kind's share times its density of the readings.

        The factors of 1 / sqrt(2 pi) are left out, as in the general model. `above_db` and `sample` follow.
        """
        tail, count = self._prior.fitted.tail, len(self._read)
        self._levels_db = self._errors / self._precision
        # Rounding can take a misfit below zero.
        misfits = np.abs(self._squares - self._errors * self._levels_db)
        fits = np.log(misfits)
        fits *= -(tail + count) / 2
        fits += self._scales - 0.5 * np.log(self._precision)
        likeliest = fits.argmax()
        most, self._misfit = fits.item(likeliest), misfits.item(likeliest)
        fits -= most
        self._fits = np.exp(fits, out=fits)
        most += self._of_repeats + (tail * math.log(tail) + count * math.log(2)) / 2
        most += math.lgamma((tail + count) / 2) - math.lgamma(tail / 2)
        return [most + math.log(total + 1e-30) for total in np.add.reduce(self._fits, axis=1).tolist()]

    def above_db(self, kinds: Kinds) -> float:
        """Return how far the site seems to lie above the level expected, given each kind's chance."""
        _, other_db, loose_db = self._levels_db[range(3), self._fits.argmax(axis=1)].tolist()
        return float(kinds.other_level * other_db + kinds.loose * loose_db)

    def sample(self) -> Samples:
        """Draw maps, less `shift_db`, by the roots of their chances: that reaches the unlikely ones too."""
        prior, read = self._prior, self._read
        roots = np.sqrt(self._fits).ravel()
        drawn = draw(roots)
        maps_db = prior.maps_db.take(drawn, axis=0, mode="wrap")
        maps_db += self._levels_db.take(drawn)[:, None]
        own_db = prior.own_db.take(drawn, axis=0)
        own_db *= math.sqrt(self._misfit / (prior.fitted.tail + len(read)))
        # A cell that was read moves towards its reading, and keeps as much less of its own variance.
        cells, (read_db, noise_db2) = np.array([*read]), np.array([*read.values()], np.float32).T
        kept = noise_db2 / (own_db.take(cells, axis=1) ** 2 + noise_db2)
        own_db *= prior.deviates
        read_db = read_db + kept * (maps_db.take(cells, axis=1) - read_db)
        read_db += np.sqrt(kept) * own_db.take(cells, axis=1)
        maps_db += own_db
        maps_db[:, cells] = read_db
        if self._silent:
            maps_db[:, self._silent] = maps_db.min()
        return Samples(roots[drawn], maps_db)

    def _sum(self, cell: int, rss_db: float, noise_db2: float, sign: float) -> None:
        variances_db2 = self._prior.own_db2[cell] + noise_db2
        self._scales -= sign / 2 * np.log(variances_db2)
        precision = sign / variances_db2
        self._precision += precision
        errors_db = rss_db - self._prior.by_cell_db[cell]
        weighted = errors_db * precision
        self._errors += weighted
        weighted *= errors_db
        self._squares += weighted
