"""The belief of `bayes`, which knows each beam's gain in each direction.

A reading limits how strong a path can be in every direction that its beam hears, so a wide beam rules out
many cells at once. And the readings together follow the beams' gains towards the strongest path.
"""

import math
from collections.abc import Callable

import numpy as np

from controller.measurement.cells import Cells
from controller.measurement.readings import Readings
from controller.measurement.statistics import NEPERS_PER_DB, SCALLOP_DB
from controller.policies.model.belief import Belief
from controller.policies.model.parting import discount_doubts, draw, parted
from controller.policies.model.table import Floats
from controller.policies.model.table_belief import TableBelief
from controller.policies.problem import Problem
from drivers.codebook import Codebook
from drivers.codebook.design import Design
from drivers.codebook.radiation import Directions, Geometry, Weights

_STEP_DB = 0.25  # gains are stored in a byte each
_TIE_DB = 0.5
_MEASURED_DIRECTIONS = 200
_BEAMS_AT_ONCE, _DIRECTIONS_AT_ONCE = 16, 2_048
_MOST_STORED = 2**23  # gains; beyond that, those of the serving beams are worked out when they are read
_MOST_READINGS = 48  # the strongest
_PATTERN_ERROR_DB = 1.5
_SILENCE_DB = 3.0  # how far below the weakest reading a silent beam is taken to be
_CLUTTER_DENSITY = 1 / 35  # of what paths that are not known put into a beam, for each dB
# The depths below hold where no beam peaks further down than this. Wider beams stretch them all alike.
_USUAL_DEPTH_DB = 18.0
_DEEPEST_DB = 42.0  # no real array keeps a deeper null
_CLUTTER_DB = 25.0  # what those paths put into a beam lies about so far under the strongest
_SIDELOBE_ERROR = 0.15  # in dB for each dB of depth
_DRAWS = 48
_LATE_RISK = 0.25  # with more, the strongest path may just not have been found yet
_MOST_BEAMS, _MOST_SHARE = 26, 0.03  # that right patterns need read; repeats only settle ties
_WORTH, _WIDE_WORTH = 0.15, 1.5  # of parting by a serving and by a wide beam, against reading a likely cell
_PARTNERS = np.random.default_rng(0).permutation(_DRAWS)
_OPENING_PROBES = 3


class Gains:
    """A codebook's gains, in steps below its highest. Directions are sorted by their best serving beam.

    A direction stands for those around it, so one where two beams cross is listed under both.
    """

    def __init__(self, codebook: Codebook) -> None:
        self._gain_db, count = _gain_of(codebook)
        serving, beams = len(codebook), len(codebook.probe_ids)
        top_db, top = np.full((2, count), -np.inf, np.float32), np.zeros((2, count), int)
        peaks = np.zeros(serving, int)
        for start in range(0, serving, _BEAMS_AT_ONCE):
            gain_db = self._gain_db(slice(start, min(start + _BEAMS_AT_ONCE, serving)))
            peaks[start : start + _BEAMS_AT_ONCE] = gain_db.argmax(axis=1)
            near = np.flatnonzero(gain_db.max(axis=0) > top_db[1])
            rivals_db = np.vstack([top_db[:, near], gain_db[:, near]])
            rivals = np.vstack([top[:, near], start + np.indices(gain_db[:, near].shape)[0]])
            ranks = np.argpartition(-rivals_db, 1, axis=0)[:2]
            top_db[:, near], top[:, near] = (np.take_along_axis(one, ranks, 0) for one in (rivals_db, rivals))
        self._peak_db, owns = top_db.max(), top_db > top_db[0] - _TIE_DB
        # A link is less likely to lie where no beam points. A beam that is nowhere the best gets its peak.
        shares = np.minimum(1, 4 * 10 ** ((top_db - self._peak_db) / 10)) / owns.sum(axis=0)
        chances = np.bincount(top[owns], shares[owns], serving)
        self.chances: Floats = np.float32((chances + 0.1) / (chances + 0.1).sum())
        nowhere = np.flatnonzero(chances == 0)
        beam_of = np.concatenate([top[owns], nowhere])
        order = beam_of.argsort(kind="stable")
        self._directions = np.concatenate([owns.nonzero()[1], peaks[nowhere]])[order]
        self.beam_of, self.starts = beam_of[order], beam_of[order].searchsorted(np.arange(serving))
        self.counts = np.bincount(self.beam_of).astype(np.float32)
        self.best_db: Floats = top_db[0, self._directions] - self._peak_db
        self.first = serving if beams * count > _MOST_STORED else 0
        self.stored = np.empty((beams - self.first, len(order)), np.uint8)
        """From the beam `first` on: beams x directions."""
        for start in range(self.first, beams, _BEAMS_AT_ONCE):
            block = self._steps(slice(start, min(start + _BEAMS_AT_ONCE, beams)))
            self.stored[start - self.first :][: len(block)] = block
        depth_db = self.stored[serving - self.first :].min(axis=1).max(initial=0) * _STEP_DB
        stretch = min(max(float(depth_db) / _USUAL_DEPTH_DB, 1), 2)
        depths_db = np.minimum(np.arange(256, dtype=np.float32) * (_STEP_DB / stretch), _DEEPEST_DB)
        # What each stored byte stands for: the gain, its error, and the chance that it is over the clutter.
        self.db, self.slack_db = -stretch * depths_db, _SIDELOBE_ERROR * depths_db
        self.powers, self.softened = 10 ** (self.db / 10), np.log(10 ** (-depths_db / 10) + 0.02)
        self.errors_db2, self.clutter_db = 1 + np.square(depths_db / 10), stretch * _CLUTTER_DB
        self.over_clutter = 1 / (1 + np.exp((depths_db - _CLUTTER_DB) / 6))

    def of(self, beam: int) -> Floats:
        return self.stored[beam - self.first] if beam >= self.first else self._steps(slice(beam, beam + 1))[0]

    def _steps(self, beams: slice) -> Floats:
        below_db = self._peak_db - self._gain_db(beams)[:, self._directions]
        return np.rint(below_db / _STEP_DB).clip(0, 255).astype(np.uint8)


def _gain_of(codebook: Codebook) -> tuple[Callable[[slice], Floats], int]:
    """Return a function from some beams to their gains in dB (beams x directions), and their width."""
    known = (codebook.radiation or Design.dft(Geometry(len(codebook))).weights()).of(codebook.probe_ids)
    if isinstance(known, Weights):
        geometry = known.geometry
        is_large = geometry.elements > 256 or min(geometry.rows, geometry.columns) > 1
        directions = Directions(geometry, 2 if is_large else max(4, 128 // geometry.elements))
        count = len(directions.u)
        return lambda beams: directions.gain_db(known.values[beams].astype(np.complex64), -60), count
    wanted = max(_MEASURED_DIRECTIONS, 3 * len(known.ids))
    stride = 1 if known.planar else max(1, len(known.azimuth_deg) // wanted)
    gain_db = known.gain_db[:, ::stride].astype(np.float32)
    return gain_db.__getitem__, gain_db.shape[1]


class PatternBelief(TableBelief):
    """Its network is also shown how well each cell's directions fit the readings.

    `plain` makes the belief that takes over if the patterns prove wrong.
    """

    def __init__(
        self, problem: Problem, cells: Cells, readings: Readings, plain: Callable[[], Belief]
    ) -> None:
        super().__init__(problem, cells, readings)
        self._name, self._plain, self._gains = "patterns", plain, problem.codebook.derived(Gains)
        self.accepted_risk = Belief.accepted_risk
        self._rows: dict[int, Floats] = {}

    def opening(self, count: int) -> list[int]:
        """Return the beams that best tell any two directions apart, and at least one serving beam."""
        gains, serving = self._gains, len(self._gains.chances)
        directions = draw(gains.chances[gains.beam_of] / gains.counts[gains.beam_of], 2 * _DRAWS)
        gain_db = np.maximum(gains.db.take(gains.stored[:, directions].T), -gains.clutter_db)
        settled = parted(gain_db - gain_db[np.random.default_rng(0).permutation(len(gain_db))], 16.0)
        doubts, beams = np.ones(len(settled), np.float32), []
        for _ in range(min(max(count - 1, _OPENING_PROBES), settled.shape[1])):
            beams.append(int(doubts.dot(settled).argmax()))
            doubts *= 1.02 - settled[:, beams[-1]]
            settled[:, beams[-1]] = -1
        beams = [gains.first + beam for beam in beams]
        return beams if min(beams, default=serving) < serving else [*beams, serving // 2]

    def assess(self) -> Belief:
        super().assess()
        return self._plain().assess() if self.best is not None and self._is_refuted() else self

    def _is_refuted(self) -> bool:
        """Whether the patterns cannot explain the answer, or right ones would have found it long ago."""
        gains, sigma_db, top = self._gains, self._readings.sigma_db, self.features.top
        directions = slice(gains.starts[top], gains.starts[top] + int(gains.counts[top]))
        allowed_db = (self._limit_db[directions] + gains.best_db[directions]).max()
        is_unexplained = max(-allowed_db, self._heard_db) > SCALLOP_DB + _PATTERN_ERROR_DB + 2 * sigma_db
        most_beams = _MOST_BEAMS + 4 * sigma_db**2 + _MOST_SHARE * self._cells.count
        return (is_unexplained and self.risk < _LATE_RISK) or len(self._readings.levels) > most_beams

    def _show(self, of_cells: Floats, of_map: list[float]) -> None:
        by_cell, of_fits = self._describe_directions()
        super()._show(np.concatenate([of_cells, by_cell], dtype=np.float32), of_map + of_fits)

    def _describe_directions(self) -> tuple[Floats, list[float]]:
        readings, features = self._readings, self.features
        gains, heard_db = self._gains, readings.heard()
        silent_db = min(heard_db.values()) - _SILENCE_DB
        told = (beam for beam, level in readings.levels.items() if level.count or level.silences > 1)
        levels_db = {beam: heard_db.get(beam, silent_db) - features.top_db for beam in told}
        beams = sorted(levels_db, key=levels_db.__getitem__, reverse=True)[:_MOST_READINGS]
        self._rows.update({beam: gains.of(beam) for beam in beams if beam not in self._rows})
        steps = np.array([self._rows[beam] for beam in beams])
        read_db = np.clip(np.array([levels_db[beam] for beam in beams], np.float32), -70, 70)
        self._heard_db = float((read_db - gains.db[steps.min(axis=1)]).max())  # the strongest path is no less
        noise_db2 = readings.sigma_db**2 / np.array(
            [readings.levels[beam].count or 1 for beam in beams], "f4"
        )
        blocks = np.array_split(steps, math.ceil(steps.shape[1] / _DIRECTIONS_AT_ONCE), axis=1)
        fitted = np.hstack([_fit(gains, block.astype(np.intp), read_db, noise_db2) for block in blocks])
        most_db, self._limit_db, top_db, strong_db, path_db, likelihoods, *fits = fitted
        evidence = [-0.5 * min(len(beams), 24) * np.log(1.001 - np.maximum(fit, 0) ** 2) for fit in fits]
        self._most_db, self._score = most_db, likelihoods + evidence[1]
        evidence.append(likelihoods)
        by_direction = np.array(
            [
                np.tanh((most_db + gains.best_db) / 20) * 2,
                np.tanh((most_db + gains.best_db) / 4),
                np.maximum(most_db - most_db.max(), -20) / 5,
                np.maximum(most_db - top_db, -25) / 6,
                np.maximum(most_db - strong_db, -25) / 6,
                np.tanh((path_db + gains.best_db) / 4),
                np.tanh(likelihoods / 12) * 2,
                *(np.maximum(each - each.max(), -12) / 3 for each in evidence),
            ]
        )
        shares = np.exp(likelihoods - likelihoods.max())
        of_cells = np.vstack(
            [
                np.maximum.reduceat(by_direction, gains.starts, axis=1),
                np.add.reduceat(by_direction[:2], gains.starts, axis=1) / gains.counts,
                np.log(np.add.reduceat(shares, gains.starts) / shares.sum() + 1e-6) / 4 + 1,
                np.log(gains.chances * len(gains.chances)) / 2,
            ]
        )
        self._floor_db = float(read_db[-1])
        wide = sum(beam >= len(gains.chances) for beam in beams)
        of_map = [float(each.max()) / 8 for each in evidence] + [float(fit.max()) for fit in fits]
        return of_cells, [*of_map, math.log1p(wide) / 2, min(float(read_db[0]), 30) / 10]

    def worth(self) -> Floats:
        self._parting = self._part(self._chances + 1e-12, self.risk, self._answer)
        return super().worth() + self._parting.sum(axis=0)

    def discount(self, worth: Floats, cell: int) -> None:
        discount_doubts(worth, self._parting, cell)
        super().discount(worth, cell)

    def _part(self, chances: Floats, risk: float, best: int) -> Floats:
        """Return, for doubts that add up to the risk, how much of each a probe of each beam would settle."""
        gains, sigma_db = self._gains, self._readings.sigma_db
        # A cell's chance is shared among its directions by how well each fits.
        shares = np.exp((self._score - np.maximum.reduceat(self._score, gains.starts)[gains.beam_of]) / 2)
        shares *= (chances / np.add.reduceat(shares, gains.starts))[gains.beam_of]
        start = gains.starts[best]
        known = start + self._score[start : start + int(gains.counts[best])].argmax()
        directions = np.append(draw(shares, _DRAWS), known)
        # The answer's path is as strong as it read. A better one is stronger, but no more than it can be.
        paths_db = np.maximum(
            np.minimum(self._most_db[directions], gains.clutter_db),
            1.5 - gains.best_db[directions],
        )
        paths_db[-1] = min(self._most_db[known] + 2, -gains.best_db[known])
        powers = gains.powers.take(gains.stored[:, directions].T) * 10 ** (paths_db[:, None] / 10)
        powers[-1] += 10 ** (self._floor_db / 10) + powers.max() * 10 ** (-gains.clutter_db / 10)
        powers[:-1] += powers[-1]
        levels_db = np.log(powers) * np.float32(0.5 / NEPERS_PER_DB)
        partners = np.where(risk * _DRAWS > _PARTNERS, np.roll(_PARTNERS, 1), _DRAWS)
        settled = np.zeros((_DRAWS, self._cells.count), np.float32)
        noisy = sigma_db**2 / (error_db2 := sigma_db**2 + _PATTERN_ERROR_DB**2)
        settled[:, gains.first :] = parted(levels_db[:-1] - levels_db[partners], error_db2)
        # A repeat averages away the noise, but not the pattern's error. One silence may be a lost reading.
        for beam, level in self._readings.levels.items():
            settled[:, beam] *= noisy / (1 + level.count) ** 2 if level.count else level.silences < 2
        settled[:, len(gains.chances) :] *= _WIDE_WORTH / _WORTH
        return settled * np.float32(risk / _DRAWS * _WORTH)


def _fit(gains: Gains, steps: Floats, read_db: Floats, noise_db2: Floats) -> list[Floats]:
    """Fit one path from each of these directions to the readings; other paths only add to those.

    Return the most that it can be, by all readings and by the strictest; what the strongest reading and the
    four strongest imply; its likeliest power, with the log likelihood; and two correlations.
    """
    read, powers = 10 ** (read_db / 10), gains.powers.take(steps)
    implied_db = read_db[:, None] - gains.db.take(steps)
    most_db, limit_db = (
        -10 * np.log10((1 / read).dot(powers)),
        (implied_db + gains.slack_db.take(steps)).min(0),
    )
    precisions = 1 / np.sqrt(noise_db2[:, None] + gains.errors_db2.take(steps))
    weights = gains.over_clutter.take(steps) * precisions
    near = weights / np.square(np.square(1 + np.maximum(implied_db - limit_db, 0) * precisions / 6))
    path_db = np.einsum("ij,ij->j", near, implied_db) / near.sum(axis=0)
    errors = (implied_db - path_db) * precisions
    spreads = 1 + np.square(errors) / 4
    densities = weights * (0.4 / _CLUTTER_DENSITY) / np.square(spreads)
    densities += errors / np.sqrt(16 * spreads - 12) + 0.501  # the chance that other paths gave more
    likelihoods = np.log(densities.prod(axis=0, dtype=float)).astype(np.float32)
    fits = _correlations(read, powers), _correlations(read_db, gains.softened.take(steps))
    return [most_db, limit_db, implied_db[0], implied_db[:4].mean(axis=0), path_db, likelihoods, *fits]


def _correlations(values: Floats, by_direction: Floats) -> Floats:
    values, by_direction = values - values.mean(), by_direction - by_direction.mean(axis=0)
    sizes = np.einsum("ij,ij->j", by_direction, by_direction)
    return (values / (np.linalg.norm(values) + 1e-12)).dot(by_direction) / np.sqrt(sizes + 1e-12)
