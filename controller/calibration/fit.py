"""Phase retrieval: from the power that each pattern gave, each element's complex gain, and how sure that is.

A pattern's power is |direct + pattern . gains|^2, summed over a few components whose fields do not add
(interferers, or the parts of a wide band), plus diffuse power and a floor. The gains are fitted as a spectrum
over directions. Each direction's prior variance is learned, so a channel of few paths needs few readings.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.measurement.statistics import NEPERS_PER_DB
from drivers.codebook.radiation import Complexes, Floats, Geometry

DRAWS = 24
"""So many draws from the posterior stand for its spread."""
_MOST_SMALL = 128  # elements; a larger array is fitted in single precision, on a grid of one point a beam
_FREEDOM = 4.0  # of Student's errors, which leave a spike little weight (Lange, Little and Taylor 1989)
_STUDENT_SHARE = 0.8  # of a normal error's variance, which is left under those weights
# While a sum's phase is in doubt, its amplitude is no linear function of the gains. That error counts as
# noise, several times over, since a fit that commits to a phase early stays in a false minimum.
_CAUTION = 2.5
_DIFFUSE, _DIFFUSE_SCATTER = 0.3, 0.3  # its likely amplitude against the paths', and its relative variance
_NOISE_INERTIA = 8, 1  # readings that the old estimate counts as: of fading, and of fixed noise
_ODD = 12.0  # a squared error, in sigmas, that chance passes once in 2,000
_MOST_DOUBT = 0.4  # against the power read, at the quarter of the readings where it is least
_SURPRISE = 2.2  # the mean squared error of predictions, in their own sigmas, that calls for a new component
_MUCH_DIFFUSE = 0.2  # and so does this share of diffuse power


def power(values: Complexes) -> Floats:
    squares: Floats = values.real**2 + values.imag**2
    return squares


class Log(NamedTuple):
    patterns: Complexes
    readings_db: Floats
    confirmed: NDArray[np.bool_]
    """Whether each was read again, and so is no spike."""


class Prediction(NamedTuple):
    """For each pattern: each component's sum; the power to expect; and the parts of that power."""

    sums: Complexes
    level: Floats
    doubt: Floats
    diffuse: Floats
    spread: Floats
    """The variance of the amplitude that is linear in the gains' errors, and so teaches about them."""


class Fit:
    """A Gaussian posterior that follows a growing log of readings. Amplitudes are in units of `unit_db`.

    `offsets_rad` is the pattern that points at broadside, or None where steered beams may not form.
    """

    _mean: Complexes
    """Components x (the direct path, then each direction). `_centre` and `_variances` are its prior."""
    _variances: Floats

    def __init__(
        self, geometry: Geometry, offsets_rad: Floats | None, rng: np.random.Generator, diffuse: bool
    ) -> None:
        small = geometry.elements <= _MOST_SMALL
        self._type: Any = np.complex128 if small else np.complex64
        self._shape = self._grid = geometry.rows, geometry.columns
        if small and offsets_rad is not None and geometry.rows == 1:
            self._grid = 1, 2 * geometry.columns
        self._turns: Complexes = np.exp(-1j * (0 if offsets_rad is None else offsets_rad)).astype(self._type)
        # The readings that a direction needs for its variance to leave its neighbours'.
        self._inertia = 3.0 if offsets_rad is None else 0.5
        self._most_components, self._likely_diffuse = (
            4 if small else 512 // geometry.elements,
            _DIFFUSE if diffuse else 1e-6,
        )
        self._rng, self._seen = rng, 0
        self._surprises: list[float] = []
        self.unit_db = math.nan

    @property
    def gains(self) -> Complexes:
        """Components x (the direct path, then each element)."""
        return self._to_gains(self._mean)

    @property
    def suspects(self) -> list[int]:
        """The readings that may be spikes, and should be taken again."""
        return np.flatnonzero((self._odd | self._missed) & ~self._confirmed).tolist()

    @property
    def residual_db(self) -> float:
        """How far a reading of median strength typically is from the fit."""
        return math.sqrt(self.noise.sum()) / NEPERS_PER_DB

    @property
    def misfits(self) -> bool:
        """Whether the readings are further from the fit than the meter's noise explains."""
        return bool(self.noise[0] > 2 * self._least_noise)

    def errors(self, start: int, count: int) -> Complexes:
        """Return draws of how far the true gains are from `gains`."""
        return self._to_gains(self._errors[start : start + count])

    def predict(self, patterns: Complexes) -> Prediction:
        return self._predict(self._spectra(patterns))

    def level_db(self, patterns: Complexes) -> Floats:
        return np.asarray(self.unit_db + 10 * np.log10(self.predict(patterns).level))

    def information(self, patterns: Complexes) -> Floats:
        """Return what a reading of each pattern would teach, in nats."""
        expected = self.predict(patterns)
        # Later readings mend most of the error that is not linear.
        noise = self.noise[0] * expected.level + self.noise[1] + _scatter(expected, 0.1)
        return np.asarray(np.log1p(expected.spread / noise) / 2)

    def loosen(self) -> None:
        """Expect a new log, of a channel that has changed somewhat since this fit."""
        self._centre, self._seen, self._surprises = self._mean, 0, []
        self._variances = (self._variances + self._variances.mean(axis=1, keepdims=True)) / 4
        self._errors = np.sqrt(self._variances) * self._normal(DRAWS, *self._mean.shape)

    def update(self, log: Log, sigma_db: float, draws: int, steps: int) -> None:
        """Fit the whole log so far, with one more component if the latest readings call for it."""
        (patterns, readings_db, self._confirmed), fresh = log, math.isnan(self.unit_db)
        self._odd = np.zeros(len(patterns), bool)
        self.unit_db = float(np.nanmedian(readings_db)) if fresh else self.unit_db
        heard = np.exp((readings_db - self.unit_db) * NEPERS_PER_DB)
        self._weakest, weak = np.nanquantile(heard, (0.02, 0.25)).tolist()
        self._likely_floor = self._weakest * max(self._weakest / weak, 0.3)  # readings pile up on a floor
        # A direct path that is free to grow stands in for diffuse power, so only even readings suggest one.
        self._likely_direct = 0.02 * np.nanmedian(heard) ** 2 + self._likely_floor**2 / 4
        # What was not heard is somewhere under the weakest that was.
        self._unheard, self._read = np.isnan(heard), np.nan_to_num(heard, nan=self._weakest / 2)
        self._log, self._least_noise = self._spectra(patterns), (sigma_db * NEPERS_PER_DB) ** 2
        if fresh:
            self._start()
        elif not self._seen:  # the change may be a loss that all paths share
            before = np.sqrt(power(self._predict(self._log).sums).sum(axis=1))
            self._mean = self._centre = self._mean * min(self._read[before.argmax()] / before.max(), 1)
        elif self._seen < len(heard):
            expected = self._predict(self._log[self._seen :])
            variances = expected.spread + _scatter(expected, 1) + self._least_noise * expected.level
            squares = (self._read[self._seen :] - np.sqrt(expected.level)) ** 2 / variances
            self._odd[self._seen :] = squares > 2 * _ODD
            self._surprises = [*self._surprises, *np.minimum(squares, _ODD)][-max(10, len(heard) // 6) :]
        self._seen, components = len(heard), len(self._mean)
        tested = len(self._surprises) >= 8 and len(heard) > 2 * components * patterns.shape[1]
        if tested and components < self._most_components and self._lacks_component():
            self._add_component()
        for left in reversed(range(steps)):
            self._step(DRAWS if left else draws)

    def _start(self) -> None:
        """Begin with gains that explain the strongest reading alone."""
        log, read = self._log, self._read
        self._variances = np.full((1, log.shape[1]), np.mean(read**2) / power(log[0]).sum() / 2)
        self._variances[:, 0] = self._likely_direct
        self.floor, self._diffuse = self._likely_floor**2, self._likely_diffuse
        long = len(read) > 2 * log.shape[1]  # enough to tell the two kinds of noise apart
        self.noise: Floats = np.array([self._least_noise, 4 * self._least_noise if long else 1e-4])
        strongest = int(read.argmax())
        mean = self._variances * log[strongest].conj()
        self._mean, self._centre = mean * read[strongest] / (mean @ log[strongest]), 0 * mean
        errors = np.sqrt(self._variances) * self._normal(DRAWS, *mean.shape)
        self._errors = errors - (errors @ log[strongest])[..., None] * self._mean / read[strongest]
        self._mean = self._mean + self._errors[0] / 3  # or one-bit patterns would keep the gains real
        if self._type is np.complex64 and long:
            self._mean, self._errors = _rough_gains(log, read, self._mean[0])[None], self._errors / 4

    def _lacks_component(self) -> bool:
        expected = self._predict(self._log[-DRAWS:])
        surprised = sum(self._surprises) + 3 > _SURPRISE * (len(self._surprises) + 3)
        return surprised or self.misfits or bool(np.median(expected.diffuse / expected.level) > _MUCH_DIFFUSE)

    def _add_component(self) -> None:
        """Add the component that the patterns which read too high have in common."""
        level, variances = self._predict(self._log).level, self._variances.mean(axis=0) / 2
        scaled = self._log * np.sqrt(variances, dtype=self._log.real.dtype)
        excess = (np.minimum(self._read**2 / level, 4) - 1) / level
        added = np.linalg.eigh((scaled.conj().T * excess.astype(scaled.real.dtype)) @ scaled)[1][:, -1]
        added *= np.sqrt(0.1 * variances / np.mean(power(scaled @ added) / level))
        self._mean, self._centre = np.vstack([self._mean, added]), np.vstack([self._centre, 0 * added])
        self._variances, self._surprises = np.vstack([self._variances, variances]), []
        self._errors = np.pad(self._errors, ((0, 0), (0, 1), (0, 0)))

    def _step(self, draws: int) -> None:
        """Take a Gauss-Newton step, draw from the posterior, and learn the noise and the prior again."""
        log, read, expected = self._log, self._read, self._predict(self._log)
        fitted, sizes = np.sqrt(expected.level), np.sqrt(self._variances)
        # Part of a reading's error is in proportion to it, as fading is, and part fixed, as noise is.
        noises = self.noise * np.column_stack([(read**2 + expected.level) / 2, np.ones(len(read))])
        variances = noises.sum(axis=1) + _scatter(expected, _CAUTION) + self._unheard * expected.level
        weights = np.sqrt((_FREEDOM + 1) / (_FREEDOM * variances + (read - fitted) ** 2 * ~self._confirmed))

        # The unknowns, each in units of its prior: the spectrum, then the diffuse and floor amplitudes.
        priors = np.array([self._likely_diffuse, self._likely_floor])
        amplitudes = np.array([self._diffuse, math.sqrt(self.floor)])
        shapes = np.column_stack([expected.diffuse / self._diffuse**2, np.ones(len(read))])
        now = np.append(((self._mean - self._centre) / sizes).ravel().view(float), amplitudes / priors - 1)
        slopes = np.empty((len(read), len(now)), log.real.dtype)
        turned = (expected.sums * (weights / fitted)[:, None]).astype(self._type)
        for part, turn, size in zip(np.split(slopes[:, :-2], len(sizes), 1), turned.T, sizes, strict=True):
            np.multiply(log.conj() * size.astype(slopes.dtype), turn[:, None], out=part.view(self._type))
        slopes[:, -2:] = shapes * amplitudes * priors * (weights / fitted)[:, None]

        # A draw from the prior, less what readings of it would have shown, is a draw of the fit's error.
        drawn = np.column_stack([now, self._rng.standard_normal((len(now), draws))]).astype(slopes.dtype)
        targets = slopes @ drawn
        targets += np.column_stack([(read - fitted) * weights, self._rng.standard_normal((len(read), draws))])
        wide = len(read) < len(now)
        gram = slopes @ slopes.T if wide else slopes.T @ slopes
        gram[np.diag_indices_from(gram)] += 1
        solved = np.linalg.solve(gram, targets if wide else slopes.T @ targets)
        shown = slopes.T @ solved if wide else solved

        def spectrum(unknowns: Floats) -> Any:
            values = np.ascontiguousarray(unknowns[:-2].T, float).view(complex)
            return values.reshape(*unknowns.shape[1:], *sizes.shape) * sizes

        def misses(unknowns: Floats) -> Any:
            level = power(log @ (self._centre + spectrum(unknowns)).T.astype(self._type)).sum(axis=1)
            return read - np.sqrt(level + expected.doubt + shapes @ (priors * (1 + unknowns[-2:])) ** 2)

        tries = (now + share * (shown[:, 0] - now) for share in (1, 0.5, 0.2, 0.05))
        now = min(tries, key=lambda x: np.sum((misses(x) * weights) ** 2) + x @ x)
        missed, self._mean = misses(now), self._centre + spectrum(now)
        diffuse, floor = np.maximum(priors * np.abs(1 + now[-2:]), priors * (1e-4, 0.2))
        floor = min(floor, self._weakest * (1 + 3 * self._least_noise**0.5))
        self._diffuse, self.floor, squares = float(diffuse), float(floor) ** 2, missed**2 / variances

        # No reading shows a phase common to all gains, or a mix of the components, so those are no errors.
        errors = spectrum(drawn[:, 1:] - shown[:, 1:])
        turns = expected.sums / fitted[:, None]
        unmix = np.linalg.solve(turns.conj().T @ turns + 0.3 * np.eye(len(sizes)), turns.conj().T / fitted)
        self._errors = errors - errors @ (unmix.astype(self._type) @ log).T @ self._mean

        # A variance is scaled by how the real residuals, or gains, compare with those of the draws.
        shares = noises / variances[:, None] * ~self._unheard[:, None]
        usual = _STUDENT_SHARE * np.mean((targets - slopes @ shown)[:, 1:] ** 2, axis=1)
        self._missed, squares = squares > _ODD, (_FREEDOM + 1) * squares / (_FREEDOM + squares)
        self.noise = self.noise * (squares @ shares + _NOISE_INERTIA) / (usual @ shares + _NOISE_INERTIA)
        self.noise[0] = max(self.noise[0], self._least_noise)
        known = power(spectrum(shown[:, 1:])).mean(axis=0) / self._variances / 2
        # Doubt that alone explains the readings would hold the gains at zero, where nothing is learned.
        excess = max(float(np.quantile(expected.doubt / read**2, 0.25)) / _MOST_DOUBT, 1.0)
        excess = excess if expected.level.sum() > read @ read else 1.0
        self._variances = self._learn(power(self._mean - self._centre) / 2, known) / excess
        self._errors /= math.sqrt(excess)

    def _learn(self, found: Floats, known: Floats) -> Floats:
        """MacKay's rule: the power found over the share known, drawn towards that of the neighbours."""
        old, inertia, totals = self._variances[:, 1:], self._inertia, np.stack([found, known])[..., 1:]
        change = (np.sum(totals[0] / old, axis=1) + 1) / (totals[1].sum(axis=1) + 1)
        background = (np.exp(np.log(old).mean(axis=1)) * change)[:, None]
        near: Any = totals.reshape(2, -1, *self._grid)
        for axis in (2, 3) if self._grid == self._shape else (3, 3):
            near = near + 0.7 * (np.roll(near, 1, axis) + np.roll(near, -1, axis)) * (near.shape[axis] > 1)
        near = near.reshape(totals.shape)
        nearby = (near[0] + 2 * inertia * background) / (near[1] + 2 * inertia)
        paths = (totals[0] + inertia * nearby) / (totals[1] + inertia)
        # The components lie in much the same directions.
        paths = (paths + np.outer(paths.sum(axis=1), paths.sum(axis=0)) / paths.sum()) / 2
        return np.column_stack([self._likely_direct * paths.sum(axis=1) / paths.sum(), paths])

    def _predict(self, spectra: Complexes) -> Prediction:
        sums, draws = spectra @ self._mean.T.astype(self._type), self._errors[:DRAWS].astype(self._type)
        errors = (spectra @ draws.reshape(-1, spectra.shape[1]).T).reshape(len(sums), DRAWS, -1)
        doubt = power(errors).sum(axis=(1, 2)) / DRAWS
        diffuse = 2 * self._diffuse**2 * (power(spectra[:, 1:]) @ self._variances[0, 1:].astype(doubt.dtype))
        level = power(sums).sum(axis=1, dtype=float) + doubt + diffuse + self.floor
        spread = np.mean(np.einsum("pdc,pc->pd", errors, sums.conj()).real ** 2, axis=1) / level
        return Prediction(sums, level, doubt, diffuse, spread)

    def _spectra(self, patterns: Complexes) -> Complexes:
        turned = (patterns.astype(self._type) * self._turns).reshape(-1, *self._shape)
        spectra = np.fft.fft2(turned, self._grid, norm="ortho").reshape(len(patterns), -1)
        return np.insert(spectra.astype(self._type, copy=False), 0, 1, axis=1)

    def _to_gains(self, spectra: Complexes) -> Complexes:
        gains = np.fft.fft2(spectra[..., 1:].reshape(*spectra.shape[:-1], *self._grid), norm="ortho")
        elements = gains[..., : self._shape[1]].reshape(*spectra.shape[:-1], -1) * self._turns
        return np.concatenate([spectra[..., :1], elements], axis=-1, dtype=self._type)

    def _normal(self, *shape: int) -> Complexes:
        return self._rng.standard_normal((*shape, 2)).view(complex)[..., 0]


def _rough_gains(patterns: Complexes, amplitudes: Floats, gains: Complexes) -> Complexes:
    """Spare a large fit most of its steps: find what the strong patterns share, then descend the gradient."""
    amplitudes = np.minimum(amplitudes, 2.5 * np.median(amplitudes))
    for turn in range(60):
        sums = patterns @ gains.astype(patterns.dtype)
        scale = np.linalg.norm(amplitudes) / np.linalg.norm(sums)
        pull = (
            sums * (amplitudes / np.median(amplitudes)) ** 2 / 2
            if turn < 30
            else sums * amplitudes / np.abs(sums * scale)
        )
        step = ((pull - sums).conj().astype(patterns.dtype) @ patterns).conj() / len(sums)
        gains = scale * (gains + 0.7 * step)
    return gains


def _scatter(expected: Prediction, caution: float) -> Floats:
    """Return the variance of the amplitude that neither the meter's noise nor a linear fit explains."""
    return (caution * expected.doubt**2 / 2 + _DIFFUSE_SCATTER * expected.diffuse**2) / expected.level
