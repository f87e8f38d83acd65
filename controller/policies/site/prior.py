"""A site as the model's prior: today's map is probably one of the stored sweeps, give or take.

It may differ from its sweep in level, and in each beam by about as much as the most similar sweeps do.
Nothing here knows where a beam points, so the beams may be in any order.
"""

from __future__ import annotations

import math

import numpy as np

from controller.measurement.cells import Cells
from controller.measurement.readings import Readings
from controller.measurement.scan_order import spread_stride
from controller.measurement.statistics import ASSUMED_SIGMA_DB, HIT_DB, NEPERS_PER_DB
from controller.policies.model.features import Features
from controller.policies.model.prior import draw, parted
from controller.policies.model.table import Floats, table_of
from controller.policies.site.sweeps import Indices, distances_db2, farthest_first, filled

_MOST_SWEEPS = 512  # that a search weighs; a decision's time grows with them
_MOST_COMPARED = 4_096  # further sweeps among which those find their neighbours
_NEIGHBOURS = 7
# A beam's variance about a stored sweep, as shares of: how that sweep's neighbours differ from it there, how
# neighbours differ there all over the site, and the stored readings' noise. Fitted on simulated streets.
_LOCAL, _SHARED, _NOISE = 0.25, 0.14, 0.15
_TAIL = 6.0  # all variances have one unknown scale, so errors follow Student's t with so many degrees
_LEVEL_DB, _ANY_LEVEL_DB, _ANY_LEVEL_ODDS = 0.3, 20.0, 0.1  # a receiver drifts, or the transmit power changes
_OPENING_CELLS = 64
_MOST_READINGS = 48  # the strongest; a longer search has little use for the site
_OWN_RISK = 1.5  # times the share of the samples that miss, since the stored sweeps are only some of the maps
_TYPICAL_SIDELOBE_DB = 6.0  # below the highest that a path can give
_SAMPLES, _NEW_PATHS = 96, 24
_SHUFFLED = np.arange(_SAMPLES) * spread_stride(_SAMPLES) % _SAMPLES
_BLUR_DB = 0.8 * HIT_DB  # the width of a hit's edge, so that each sample speaks also for the maps close to it


class Maps:
    """A varied few of a site's sweeps, with no gaps and less noise."""

    def __init__(self, sweeps_db: Floats) -> None:
        maps_db = filled(sweeps_db.reshape(len(sweeps_db), -1))
        self.lowest_db, self.peak_db = float(maps_db.min()), float(maps_db.max(axis=1).mean())
        hits = maps_db >= maps_db.max(axis=1, keepdims=True) - HIT_DB
        peaks = np.bincount(maps_db.argmax(axis=1), minlength=maps_db.shape[1]).astype(np.float32)
        self.novelty = float(np.count_nonzero(hits @ peaks < 2) + 1) / (len(maps_db) + 1)
        """The share of the sweeps in which no other's best cell is a hit: Good and Turing's estimate."""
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
        local_db2 = np.abs(among_neighbours(maps_db**2) + means_db * (means_db - 2 * around_db)) * (
            1 - averaged
        )
        shared_db2 = ((maps_db[near[range(len(near)), shares.argmax(axis=1)]] - means_db) ** 2).mean(axis=0)
        own_db2 = _LOCAL * local_db2 + _SHARED * np.maximum(shared_db2 - noise_db2, 0)
        self.own_db2: Floats = own_db2 + np.float32(_NOISE * noise_db2 + (HIT_DB / 10) ** 2)
        strays_db2 = (shares * (levels_db[near] - levels_db[chosen, None]) ** 2).sum(axis=1) + _LEVEL_DB**2
        self.level_db2: Floats = np.stack([strays_db2, strays_db2 + _ANY_LEVEL_DB**2])
        self.maps_db: Floats = means_db + levels_db[chosen, None]
        """Sweeps x cells, as is `own_db2`."""
        # Neighbouring beams share about half of their deviations, which then cannot move the peak.
        self.deviates: Floats = 0.7 * np.random.default_rng(0).standard_normal(
            (_SAMPLES, len(peaks)), np.float32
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


class SitePrior:
    """Weighs each stored sweep by its fit. A sample of the likely ones then stands for today's map."""

    network = "site"

    def __init__(self, maps: Maps, cells: Cells) -> None:
        self._maps, self._cells, self._table = maps, cells, table_of(cells.codebook, cells.rx_codebook)
        self.trusted = False
        """Whether the site predicted the readings better than their own mean does."""

    def opening(self, count: int) -> list[int]:
        return [self._cells.at(place) for place in self._maps.opening[: max(count, 2)]]

    def describe(self, readings: Readings, features: Features) -> tuple[Floats, list[float]]:
        maps, self._top_db, self._readings = self._maps, features.top_db, readings
        noise_db2 = readings.sigma_db**2 + readings.step_db**2 / 12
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
        fits = (
            np.log(precisions).sum(axis=1)
            - np.log(precision * maps.level_db2)
            - (_TAIL + count) * np.log(misfits)
        )
        fits = fits / 2 + np.log(maps.weights * np.array([[1], [_ANY_LEVEL_ODDS]], np.float32))
        likeliest = int(fits.argmax())
        scale = misfits.item(likeliest) / (_TAIL + count)
        # Drawn by the roots of their chances, the samples reach the unlikely sweeps too.
        roots = np.exp(np.maximum(fits.ravel() - fits.item(likeliest), -60) / 2)
        drawn = draw(roots, _SAMPLES)
        self._weights = weights = roots[drawn] / roots[drawn].sum()
        sweeps = drawn % len(maps.weights)
        samples_db = maps.maps_db[sweeps] + (shifts_db.take(drawn) - features.top_db)[:, None]
        own_db2 = maps.own_db2[sweeps] * scale
        surprises_db = read_db - features.top_db - weights.dot(samples_db[:, places])
        # A cell that was read moves towards its reading, and keeps as much less of its own variance.
        kept = read_db2 / (own_db2[:, places] + read_db2)
        samples_db[:, places] += (1 - kept) * (read_db - features.top_db - samples_db[:, places])
        own_db2[:, places] *= kept
        samples_db += np.sqrt(own_db2) * maps.deviates
        self._samples_db, self._peaks = samples_db, samples_db.argmax(axis=1)
        self._expected_db = expected_db = np.clip(weights.dot(samples_db), -70, 70)
        self._spread_db2 = spread_db2 = weights.dot(np.square(samples_db - expected_db))
        self._misses = np.clip(
            (samples_db.max(axis=1, keepdims=True) - samples_db - HIT_DB) / _BLUR_DB + 0.5, 0, 1
        )
        risks = weights.dot(self._misses)

        # A path that the site does not know could be this strong before its sidelobes would have shown.
        unnoticed = 2 * np.sqrt(read_db2 + spread_db2[places] + 0.02) + np.maximum(surprises_db, 0)
        room_db = np.clip(read_db - features.top_db, -70, 0) + 10 * np.log10(1 - 10 ** (-unnoticed / 10))
        about = np.array(
            [self._table.about(divmod(place, self._table.shape[1])) for place in places.tolist()]
        )
        closeness, own = about[:, 2] ** 2, np.zeros(len(expected_db), np.float32)
        own[places] = np.tanh(surprises_db / 3)
        of_cells = [
            np.log(np.bincount(self._peaks, weights * self._misses[:, features.top], len(own)) + 1e-4) / 4
            + 1,
            np.log(1.001 - risks) / 3 + 1,
            np.log(risks + 1e-3) / 3 + 1,
            np.tanh(expected_db / 3),
            expected_db / 15 + 1,
            np.log(spread_db2 + 0.01) / 3,
            np.tanh((about[:, 0] + room_db[:, None]).min(axis=0) / 15) * 2,
            np.log(np.exp(-(about[:, 0] + room_db[:, None]) * (2 * NEPERS_PER_DB)).sum(axis=0) + 1e-3) / 4,
            own[places].dot(closeness) / (closeness.sum(axis=0) + 1e-4),
            own,
        ]
        evidence = fits.item(likeliest) + math.log(roots.dot(roots)) + count / 2 * math.log(2)
        evidence += _TAIL / 2 * math.log(_TAIL) + math.lgamma((_TAIL + count) / 2) - math.lgamma(_TAIL / 2)
        evidence += math.log(_ANY_LEVEL_DB) + (count - 1) / 2 * (
            1 + math.log(float(read_db.var()) + noise_db2 + 0.1)
        )
        self.trusted = evidence > 0
        shift_db = shifts_db.item(likeliest)
        of_map = [
            *(math.asinh(evidence / 4), math.log(scale), math.asinh(shift_db), math.asinh(abs(shift_db))),
            *(math.log(maps.novelty) / 2 + 1, math.asinh((features.top_db - maps.peak_db) / 3)),
            *(
                math.asinh(float((surprises_db / np.sqrt(read_db2 + 0.1)).max()) / 2),
                math.log(float(risks.min()) + 1e-3) / 3,
            ),
        ]
        return np.array(of_cells, np.float32), of_map

    def parting(self, chances: Floats, risk: float, best: int) -> Floats:
        """The doubts are which stored sweep it is, as far as that changes the answer, and a path that is new.

        For the first, each sample gets a rival in which the answer misses (after EC2: Golovin, Krause and
        Ray, 2010). The cell that parts most of them is often on a flank or a sidelobe.
        """
        weights, noise_db2 = self._weights, self._readings.sigma_db**2 + 0.02
        own_risk = min(float(weights.dot(self._misses[:, best])) * _OWN_RISK, risk) * self.trusted
        rivals = draw((self._misses[:, best] + 1e-3) * weights, _SAMPLES)[_SHUFFLED]
        doubts = self._misses[np.arange(_SAMPLES), self._peaks[rivals]] * weights
        known = parted(self._samples_db[rivals] - self._samples_db, noise_db2)
        known *= (doubts * (own_risk / (doubts.sum() + 1e-9)))[:, None]
        columns = self._table.shape[1]
        falls_db = np.array(
            [self._table.about(divmod(place, columns))[0] for place in draw(chances, _NEW_PATHS).tolist()]
        )
        rises_db = np.log1p(
            np.exp(
                (-falls_db - _TYPICAL_SIDELOBE_DB * (falls_db > 0) - self._expected_db) * (2 * NEPERS_PER_DB)
            )
        ) / (2 * NEPERS_PER_DB)
        new = parted(rises_db, noise_db2 + self._spread_db2) * ((risk - own_risk) * self.trusted / _NEW_PATHS)
        settled = np.zeros((_SAMPLES + _NEW_PATHS, self._cells.count), np.float32)
        settled[:, self._cells.serving] = np.vstack([known, new])
        for cell, level in self._readings.levels.items():
            settled[:, cell] *= (level.count > 0) / (1 + level.count) ** 2
        return settled
