"""What the readings say of today's map if it is one of the site's: which, how well it fits, what to probe.

Each component of the prior is a small Kalman filter over its factors. All of them take every reading, but
only a sample of the likely ones is spread out into whole maps.
"""

from __future__ import annotations

import math

import numpy as np

from controller.measurement.statistics import HIT_DB
from controller.policies.site.prior import SitePrior
from controller.policies.site.sweeps import Floats

_ANY_LEVEL_DB = 20.0  # as wide as the general model's prior, so that their evidence compares
_SILENCE_DB2 = 10.0**2  # a silent cell stands at the site's lowest level, give or take this
_SAMPLED = 32  # components that are spread out into maps
_CANDIDATES = 8  # cells whose lead over the best so far a probe is chosen to settle
_LOGISTIC = 1.7  # the slope at which a logistic curve is closest to the normal distribution
_FAR_BEHIND_DB = 3 * HIT_DB  # a miss is a miss, so a larger loss counts no more against a cell


class SitePosterior:
    """`predict` brings the public fields up to date. Levels are in dB, as the radio reads them."""

    def __init__(self, prior: SitePrior, shift_db: float = 0.0) -> None:
        """`shift_db` is a second level, besides the stored one, at which the site is known to occur."""
        self._prior, self._shifts_db = prior, np.array([[0.0], [shift_db]], np.float32)
        components, factors, _ = prior.factors_db.shape
        # A cell's own part is folded into these three when it is read, so a repeat is a reading like any.
        self._means_db, self._own_db2 = prior.means_db.copy(), prior.own_db2.copy()
        self._unread = np.ones_like(self._means_db)
        self._values = np.zeros((factors, components), np.float32)
        self._roots = np.zeros((factors, factors, components), np.float32)  # of the factors' covariance
        self._roots[range(factors), range(factors)] = 1
        self._roots[-1, -1] = _ANY_LEVEL_DB
        self._log_weights = prior.log_weights.copy()
        self._misfit = np.zeros(components, np.float32)
        self._readings = 0
        self.log_evidence = 0.0
        """The log of the heard readings' density, without the factors of 1 / sqrt(2 pi)."""
        self.at_other_level = 0.0
        """The chance that the map is at neither known level."""
        self.shift_db = 0.0
        """How far above the stored level the likeliest component lies."""

    def observe(self, cell: int, rss_db: float, noise_db2: float) -> None:
        """Take a reading, or `nan` for a cell that stays silent."""
        heard = rss_db == rss_db
        means_db, own_db2, unread = self._means_db[:, cell], self._own_db2[:, cell], self._unread[:, cell]
        loads = np.multiply(self._prior.factors_db[:, :, cell].T, unread, order="C")
        if not heard:
            rss_db, noise_db2, loads[-1] = self._prior.silent_db, _SILENCE_DB2, 0
        errors_db = rss_db - means_db - np.einsum("rk,rk->k", loads, self._values)
        if heard and not self._readings:  # the wide prior of the level is centred on the first reading
            self._values[-1], errors_db = errors_db, 0 * errors_db
        spread = np.einsum("rsk,rk->sk", self._roots, loads)
        alone_db2 = own_db2 + noise_db2
        total_db2 = np.einsum("sk,sk->k", spread, spread) + alone_db2
        gains = np.einsum("rsk,sk->rk", self._roots, spread / total_db2)
        self._values += gains * errors_db
        self._roots -= gains[:, None] * (spread / (1 + np.sqrt(alone_db2 / total_db2)))  # Potter's update
        self._misfit += errors_db * errors_db / total_db2
        if heard:
            self._readings += 1
            self._log_weights -= 0.5 * np.log(total_db2)
        kept = noise_db2 / alone_db2
        means_db += (1 - kept) * (rss_db - means_db)
        own_db2 *= kept
        unread *= kept

    def predict(self) -> None:
        """Weigh the components."""
        prior, tail, count = self._prior, self._prior.fitted.tail, self._readings
        level_db2 = np.einsum("sk,sk->k", self._roots[-1], self._roots[-1]) + prior.level_db2
        known = np.exp((self._values[-1] - self._shifts_db) ** 2 / (-2 * level_db2)).sum(axis=0)
        other = prior.fitted.other_level
        level_fit = known * ((1 - other) / 2 * _ANY_LEVEL_DB) / np.sqrt(level_db2) + other
        log_fits = self._log_weights - (tail + count) / 2 * np.log1p(self._misfit / tail)
        most = log_fits.item(log_fits.argmax())
        fits = np.exp(log_fits - most)
        self._weights = fits * level_fit
        total = float(np.add.reduce(self._weights))
        self.at_other_level = other * float(np.add.reduce(fits)) / total
        self.shift_db = self._values.item(-1, int(self._weights.argmax()))
        self.log_evidence = most + math.log(total) - count / 2 * math.log(tail / 2)
        self.log_evidence += math.lgamma((tail + count) / 2) - math.lgamma(tail / 2)

    def maps(self) -> LikelyMaps:
        """Spread out a systematic sample of the components, drawn by the weights' roots to reach the tail."""
        draws = np.sqrt(self._weights)
        draws *= _SAMPLED / float(np.add.reduce(draws))
        ends = (draws.cumsum() + 0.5).astype(int)
        ends[1:] -= ends[:-1].copy()
        (sample,) = ends.nonzero()
        weights = self._weights[sample] / np.minimum(draws[sample], 1)
        factors_db, unread = self._prior.factors_db[sample], self._unread[sample]
        tail = self._prior.fitted.tail
        scales = ((tail + self._misfit[sample]) / (tail + self._readings))[:, None]
        roots = self._roots.T[sample] * np.sqrt(scales)[:, None]
        factors_db *= unread[:, None]
        return LikelyMaps(
            weights / np.add.reduce(weights),
            self._means_db[sample] + (self._values.T[sample, None] @ factors_db)[:, 0],
            np.ascontiguousarray(roots) @ factors_db,
            self._own_db2[sample] * scales,
        )


class LikelyMaps:
    """A few weighted Gaussians over the map: components x cells, and components x factors x cells."""

    def __init__(self, weights: Floats, means_db: Floats, factors_db: Floats, own_db2: Floats) -> None:
        self._weights, self._means_db, self._factors_db = weights, means_db, factors_db
        self._own_db2 = own_db2
        self._variances_db2 = np.einsum("krn,krn->kn", factors_db, factors_db) + own_db2
        self.levels_db: Floats = weights @ means_db

    def safest(self, barred: Floats) -> int:
        """Return the cell that is expected to lose least, of those where `barred` is 0."""
        behind_db = self._means_db - np.maximum.reduce(self._means_db, axis=1, keepdims=True)
        return int((self._weights @ np.maximum(behind_db, -_FAR_BEHIND_DB) + barred).argmax())

    def chances(self, best: int) -> Floats:
        """Return each cell's chance of being the best, and over 1 dB above `best`."""
        shared_db2 = (self._factors_db[:, None, :, best] @ self._factors_db)[:, 0]
        self._best = best
        self._leads_db = self._means_db - self._means_db[:, best, None]
        self._errors_db2 = np.abs(self._variances_db2 + self._variances_db2[:, best, None] - 2 * shared_db2)
        # A logistic curve, since the unknown scale gives the errors heavier tails than a Gaussian's.
        beats = np.tanh(_LOGISTIC / 2 * (self._leads_db - HIT_DB) / np.sqrt(self._errors_db2 + 1e-6)) + 1
        beats[:, best] = 0
        # In one component the cells share a chance that is at least the largest, and at most 1.
        overlap = 2 + np.add.reduce(beats, axis=1) - np.maximum.reduce(beats, axis=1)
        chances: Floats = (self._weights / overlap) @ beats
        self._chances = chances
        return chances

    def most_telling(self, count: int, noise_db2: float, barred: Floats) -> list[int]:
        """Return the cells whose readings say most of whether the likely candidates beat the best so far.

        That is often no candidate, but a cell on a flank or a sidelobe that tells the components apart.
        It follows `chances`.
        """
        weights, best = self._weights, self._best
        candidates = self._chances.argsort()[-_CANDIDATES:]
        roots = np.sqrt(weights)[:, None]
        between_db = roots * (self._means_db - self.levels_db)
        factors_db = np.concatenate([between_db[:, None], roots[:, None] * self._factors_db], axis=1)
        factors_db = factors_db.reshape(-1, len(self.levels_db))
        own_db2 = weights @ self._own_db2
        leads_db = factors_db[:, candidates] - factors_db[:, best, None]
        shared_db2 = leads_db.T @ factors_db  # of each candidate's lead with each cell
        shared_db2[np.arange(len(candidates)), candidates] += own_db2[candidates]
        shared_db2[:, best] -= own_db2[best]
        leads_db2 = np.einsum("fj,fj->j", leads_db, leads_db) + own_db2[candidates] + own_db2[best]
        worth = self._chances[candidates] / leads_db2
        totals_db2 = np.einsum("fn,fn->n", factors_db, factors_db) + own_db2 + noise_db2
        cells: list[int] = []
        taken: list[Floats] = []
        while True:
            cells.append(cell := int((worth @ shared_db2**2 / totals_db2 + barred).argmax()))
            if len(cells) == count:
                return cells
            # The next cell of a batch is worth only what this one will not have told.
            with_cell = factors_db[:, cell] @ factors_db - sum(row[cell] * row for row in taken)
            with_cell[cell] += own_db2[cell]
            spread_db = np.sqrt(totals_db2[cell])
            taken.append(with_cell / spread_db)
            shared_db2 -= shared_db2[:, cell, None] / spread_db * taken[-1]
            totals_db2 = np.maximum(totals_db2 - taken[-1] ** 2, noise_db2)
