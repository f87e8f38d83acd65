"""A site as the model's prior: today's map is probably one of the stored sweeps, give or take.

It may differ from its sweep in level, and in each beam by about as much as the most similar sweeps do.
Nothing here knows where a beam points, so the beams may be in any order.
"""

import math

import numpy as np

from controller.measurement.cells import Cells, spread_stride
from controller.measurement.readings import Readings
from controller.measurement.statistics import ASSUMED_SIGMA_DB, HIT_DB, NEPERS_PER_DB
from controller.policies.model.belief import Belief
from controller.policies.model.parting import discount_doubts, draw, parted
from controller.policies.model.table import Floats, table_of
from controller.policies.problem import Problem
from controller.policies.site.sweeps import Indices, distances_db2, farthest_first, filled

_MOST_SWEEPS = 512  # that a search weighs; a decision's time grows with them
_MOST_COMPARED = 4_096  # further sweeps among which those find their neighbours
_NEIGHBOURS = 7
# A beam's variance about a stored sweep, as shares of: how that sweep's neighbours differ from it there, how
# neighbours differ there all over the site, and the stored readings' noise. Fitted on simulated streets.
_LOCAL, _SHARED, _NOISE = 0.25, 0.14, 0.15
_TAIL = 6.0  # all variances have one unknown scale, so errors follow Student's t with so many degrees
_LEVEL_DB, _ANY_LEVEL_DB = 0.3, 20.0  # a receiver drifts, or the transmit power changes
_LEVEL_ODDS = np.array([[1], [0.1]], np.float32)  # of those two
_DOUBT, _MOST_TRUST = 1.0, 0.99  # log odds against a site, since a smooth map beats a mean by itself
_LOOSE = 2.0  # times the variance that is expected
_NEW_PATH, _FAR_DB = 1.1, 12.0  # weight of the model's own chances, where the best's sidelobes fall so far
_OPENING_CELLS = 64
_MOST_READINGS = 48  # the strongest; a longer search has little use for the site
_SAMPLES = 96
_SHUFFLED = np.arange(_SAMPLES) * spread_stride(_SAMPLES) % _SAMPLES
_BLUR_DB = 0.8 * HIT_DB  # the width of a hit's edge, so that each sample speaks also for the maps close to it


class Maps:
    """A varied few of a site's sweeps, with no gaps and less noise."""

    def __init__(self, sweeps_db: Floats) -> None:
        maps_db = filled(sweeps_db.reshape(len(sweeps_db), -1))
        self.lowest_db = float(maps_db.min())
        self.width = float((maps_db > maps_db.max(axis=1, keepdims=True) - 3).sum(axis=1).mean())
        """How many cells lie within 3 dB of a sweep's peak."""
        levels_db = maps_db.mean(axis=1)
        maps_db -= levels_db[:, None]
        chosen = farthest_first(maps_db, _MOST_SWEEPS)
        self.weights, near, apart_db2 = _neighbours(maps_db, chosen)
        shares = 1 / apart_db2 / (1 / apart_db2).sum(axis=1, keepdims=True)

        def among_neighbours(values: Floats) -> Floats:
            mean = np.zeros((len(chosen), values.shape[1]), np.float32)
            for share, rank in zip(shares.T, near.T, strict=True):  # all ranks at once would take much memory
                mean += share[:, None] * values[rank]
            return mean

        # What even the closest sweeps differ by is the noise of their readings, which an average takes out.
        noise_db2 = min(float(np.quantile(apart_db2.min(axis=1), 0.2)) / 2, ASSUMED_SIGMA_DB**2)
        averaged = np.minimum(2 * noise_db2 / (shares * apart_db2).sum(axis=1, keepdims=True), 1)
        averaged *= near.shape[1] / (near.shape[1] + 1)
        means_db, around_db = maps_db[chosen], among_neighbours(maps_db)
        means_db += averaged * (around_db - means_db)
        local_db2 = abs(among_neighbours(maps_db**2) + means_db * (means_db - 2 * around_db)) * (1 - averaged)
        shared_db2 = ((maps_db[near[range(len(near)), shares.argmax(axis=1)]] - means_db) ** 2).mean(axis=0)
        own_db2 = _LOCAL * local_db2 + _SHARED * np.maximum(shared_db2 - noise_db2, 0)
        self.own_db2: Floats = own_db2 + np.float32(_NOISE * noise_db2 + (HIT_DB / 10) ** 2)
        strays_db2 = (shares * (levels_db[near] - levels_db[chosen, None]) ** 2).sum(axis=1) + _LEVEL_DB**2
        self.level_db2: Floats = np.stack([strays_db2, strays_db2 + _ANY_LEVEL_DB**2])
        self.maps_db: Floats = means_db + levels_db[chosen, None]
        """Sweeps x cells, as is `own_db2`."""
        # Neighbouring beams share about half of their deviations, which then cannot move the peak.
        self.deviates: Floats = (
            np.random.default_rng(0).normal(0, 0.7, (_SAMPLES, maps_db.shape[1])).astype(np.float32)
        )
        self.opening = _opening(self.maps_db, self.weights)


def _neighbours(maps_db: Floats, chosen: Indices) -> tuple[Floats, Indices, Floats]:
    """Return each chosen map's chance, the other maps that are most like it, and how far off they are."""
    others = np.union1d(chosen, np.arange(0, len(maps_db), math.ceil(len(maps_db) / _MOST_COMPARED)))
    apart_db2 = distances_db2(maps_db[chosen], maps_db[others])
    # The root of a count, because a place where a user once stood still is not that much likelier.
    weights = np.sqrt(np.bincount(apart_db2.argmin(axis=0), minlength=len(chosen)).clip(1), dtype=np.float32)
    apart_db2[range(len(chosen)), others.searchsorted(chosen)] = apart_db2.max() + 1
    count = max(min(_NEIGHBOURS, len(others) - 1), 1)  # a lone sweep is its own neighbour
    near = np.argpartition(apart_db2, count - 1, axis=1)[:, :count]
    return weights / weights.sum(), others[near], np.take_along_axis(apart_db2, near, axis=1) + 1e-3


def _opening(maps_db: Floats, weights: Floats) -> list[int]:
    """Choose again and again the cell that is strongest in those sweeps that no earlier cell covers."""
    amplitudes, places = np.exp(NEPERS_PER_DB * (maps_db - maps_db.max(axis=1, keepdims=True))), []
    for _ in range(min(_OPENING_CELLS, maps_db.shape[1])):
        places.append(int((weights @ amplitudes).argmax()))
        weights = weights * (1.001 - amplitudes[:, places[-1]])
        amplitudes[:, places[-1]] = 0
    return list(dict.fromkeys(places))


class SiteBelief(Belief):
    """Weighs each stored sweep by its fit. A sample of the likely ones then stands for today's map.

    `alone` is what the readings say without the site, which counts for as much as the site is in doubt.
    """

    accepted_risk = 0.03

    def __init__(self, problem: Problem, cells: Cells, readings: Readings, alone: Belief) -> None:
        super().__init__(problem, cells, readings)
        self._maps: Maps = problem.site.maps
        self._alone, self._table = alone, table_of(cells.codebook, cells.rx_codebook)
        self.trusted = False
        """Whether the readings make it likelier than not that today's map is one of the site's."""

    def opening(self, count: int) -> list[int]:
        return [self._cells.at(place) for place in self._maps.opening[: max(count, 2)]]

    def chances(self) -> Floats:
        return self._own + self._alone.chances() * self._doubt

    def discount(self, worth: Floats, cell: int) -> None:
        discount_doubts(worth, self._parting, cell)
        self._alone.discount(worth, cell)

    def _update(self) -> None:
        readings, cells, table, width = self._readings, self._cells, self._table, self._maps.width
        if (best := self._alone.assess().best) is None:
            return
        trust = _MOST_TRUST / (1 + math.exp(-min(max(self._sample(readings) - _DOUBT, -30), 30)))
        heard = {cell: place for cell in readings.heard() if (place := cells.place(cell)) is not None}
        misses = self._weights.dot(self._misses)
        favoured = min(heard, key=lambda cell: misses[heard[cell]])
        # The many cells that fit can outweigh the one that does not, though only that one matters.
        trust *= readings.levels[best].db - readings.levels[favoured].db < readings.tolerance_db
        self.trusted = trust > 0.5
        best = favoured if self.trusted else best
        self._answer = answer = cells.place(best) or 0
        own = np.bincount(self._peaks, self._weights * self._misses[:, answer], table.size)
        self._own = trust * own
        # However well a site fits, a path may be new. The wider the beams, the sooner a probe would show it.
        # And where it does not fit, that may well be the reason.
        unseen = (1 - len(readings.levels) / cells.count) ** ((width - 1) * table.unordered)
        is_far = table.about(divmod(answer, table.shape[1]))[0] > _FAR_DB
        self._doubt = np.maximum((1 - trust) * (1 + is_far), is_far * unseen * _NEW_PATH / width)
        self.best, self.risk = best, min(float(self.chances().sum()), 0.99)

    def worth(self) -> Floats:
        serving, self._parting = self._cells.serving, self._part(self._answer)
        worth, own = self._alone.worth(), np.zeros(self._cells.count, np.float32)
        doubt = float(self._alone.chances().dot(self._doubt)) / (self._alone.risk + 1e-12)
        worth, worth[serving] = worth * doubt, worth[serving] * self._doubt
        own[serving] = self._own
        own[[*self._readings.levels]] = 0
        return worth + own / 2 + self._parting.sum(axis=0)

    def _part(self, best: int) -> Floats:
        """Each sample gets a rival in which the answer misses (after EC2: Golovin, Krause and Ray, 2010).

        The cell that tells most of them apart is often on a flank or a sidelobe.
        """
        weights, noise_db2 = self._weights, self._readings.sigma_db**2 + 0.02
        own_risk = min(float(self._own.sum()), self.risk)
        rivals = draw((self._misses[:, best] + 1e-3) * weights, _SAMPLES)[_SHUFFLED]
        doubts = self._misses[np.arange(_SAMPLES), self._peaks[rivals]] * weights
        settled = np.zeros((_SAMPLES, self._cells.count), np.float32)
        settled[:, self._cells.serving] = parted(self._samples_db[rivals] - self._samples_db, noise_db2)
        settled *= (doubts * (own_risk / (doubts.sum() + 1e-9)))[:, None]
        for cell, level in self._readings.levels.items():
            settled[:, cell] *= (level.count > 0) / (1 + level.count)
        return settled

    def _sample(self, readings: Readings) -> float:
        """Draw today's maps. Return the log odds that they predict the readings better than a mean does."""
        maps, noise_db2 = self._maps, readings.sigma_db**2 + readings.step_db**2 / 12
        read = [
            (level.db, noise_db2 / level.count, place) if level.count else (maps.lowest_db, 50.0, place)
            for cell, level in readings.levels.items()
            if (place := self._cells.place(cell)) is not None
        ]
        read_db, read_db2, listed = np.array(sorted(read)[-_MOST_READINGS:], np.float32).T
        places, count = listed.astype(np.intp), len(listed)
        precisions = 1 / (maps.own_db2[:, places] + read_db2)
        errors_db = read_db - maps.maps_db[:, places]
        weighted = errors_db * precisions
        precision, error = precisions.sum(axis=1) + 1 / maps.level_db2, weighted.sum(axis=1)
        shifts_db = error / precision  # for each sweep, at its stored level and at any
        misfits = _TAIL + np.abs(np.einsum("ij,ij->i", weighted, errors_db) - error * shifts_db)
        fits = np.log(precisions).sum(axis=1) - np.log(precision * maps.level_db2)
        fits = (fits - (_TAIL + count) * np.log(misfits)) / 2 + np.log(maps.weights * _LEVEL_ODDS)
        likeliest = int(fits.argmax())
        # Drawn by the roots of their chances, the samples reach the unlikely sweeps too.
        roots = np.exp(np.maximum(fits.ravel() - fits.item(likeliest), -60) / 2)
        drawn = draw(roots, _SAMPLES)
        self._weights, sweeps = roots[drawn] / roots[drawn].sum(), drawn % len(maps.weights)
        samples_db = maps.maps_db[sweeps] + shifts_db.take(drawn)[:, None]
        scale = misfits.item(likeliest) / (_TAIL + count)
        own_db2 = maps.own_db2[sweeps] * scale
        # A cell that was read moves towards its reading, and keeps as much less of its own variance.
        kept = read_db2 / (own_db2[:, places] + read_db2)
        samples_db[:, places] += (1 - kept) * (read_db - samples_db[:, places])
        own_db2[:, places] *= kept
        samples_db += np.sqrt(own_db2) * maps.deviates
        self._samples_db, self._peaks = samples_db, samples_db.argmax(axis=1)
        losses_db = samples_db.max(axis=1, keepdims=True) - samples_db
        self._misses = np.clip((losses_db - HIT_DB) / _BLUR_DB + 0.5, 0, 1)

        site = fits.item(likeliest) + math.log(roots.dot(roots)) + count * math.log(2) / 2
        site += _TAIL * math.log(_TAIL) / 2 + math.lgamma((_TAIL + count) / 2) - math.lgamma(_TAIL / 2)
        spread_db2 = float(read_db.var()) + noise_db2 + 0.1
        mean = -math.log(_ANY_LEVEL_DB) - (count - 1) / 2 * (1 + math.log(spread_db2))
        # Against so weak a rival, a site that fits far worse than its own sweeps do would still win.
        return float(site - mean) - count * max(math.log(scale / _LOOSE), 0)
