"""Phase retrieval: from the power that each pattern gave, each element's complex gain, and how sure that is.

A pattern's power is |direct + pattern . gains|^2, summed over a few components whose fields do not add
(interferers, or the parts of a wide band), plus diffuse power and a floor. The gains are fitted as a spectrum
over directions. Each direction's prior variance is learned, so a channel of few paths needs few readings.

The method is expectation propagation (Minka 2001). A Gaussian *site* stands for each reading, and takes its
phase from the *cavity*: what all the other readings say of that pattern. So no reading vouches for its own
phase, which is how least squares becomes sure of a false minimum.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from controller.measurement.statistics import NEPERS_PER_DB
from drivers.codebook.radiation import Complexes, Floats, Geometry

_DRAWS = 32  # from the posterior, which stand for its spread
_MOST_SMALL = 128  # elements; a larger array is fitted on a grid of one point a beam
_STEP = 0.85  # of the way to its new value; all sites move at once, and would overshoot together
_REACH = 1.5  # for the same reason, a site aims at most at so many times its reading
_DIFFUSE = 0.09  # its likely power against the paths'
_MUCH_DIFFUSE = 0.2  # a share of the power that calls for a new component
_NOISE_INERTIA = 4, 2  # readings that the meter's sigma counts as, and the last estimate of fixed noise
_ODD = 12.0  # a squared error, in sigmas, that chance passes once in 2,000


def power(values: Complexes) -> Floats:
    return np.asarray(values.real**2 + values.imag**2)


def unit(sums: Complexes) -> Complexes:
    """Scale the components of each pattern (components x patterns) to a power of 1."""
    return np.asarray(sums / np.sqrt(power(sums).sum(axis=0) + 1e-30))


class Log(NamedTuple):
    """The patterns that were read, each once, with the mean and the count of its readings."""

    patterns: Complexes
    levels_db: Floats
    counts: Floats


class Belief(NamedTuple):
    """Of each pattern: the components' sums, their power, and their variance along and across them."""

    sums: Complexes
    known: Floats
    along: Floats
    across: Floats

    @staticmethod
    def of(sums: Complexes, errors: Complexes) -> Belief:
        along = np.mean(_along(errors, unit(sums)) ** 2, axis=0)
        return Belief(sums, power(sums).sum(axis=0), along, power(errors).mean(axis=0).sum(axis=0) - along)

    @property
    def level(self) -> Floats:
        return self.known + self.along + self.across

    @property
    def bend(self) -> Floats:
        """A quarter of that variance of the power which is not linear in the errors."""
        return (self.along**2 + self.across**2 / (2 * len(self.sums) - 1)) / 2


class Fit:
    """A Gaussian posterior that follows a growing log of readings. Amplitudes are in units of `unit_db`.

    `offsets_rad` is the pattern that points at broadside, or None where steered beams may not form.
    A null or a calibration needs an `exact` fit: one in which no diffuse power stands in for what it lacks,
    and no finer grid passes over the elements' own errors.
    """

    gains: Complexes
    """Components x (the direct path, then each element)."""
    errors: Complexes
    """Draws of how far the true gains are from those."""
    expected: Complexes
    """Components whose powers add up to the power to expect, with that of the errors and the diffuse."""
    misfits: bool
    """Whether the readings are further from the fit than the meter's noise explains."""
    suspects: list[int]
    """The patterns whose readings may be spikes, and should be taken again."""
    _mean: Complexes
    """Components x (the direct path, then each direction). `_centre` and `_variances` are its prior."""
    _variances: Floats
    _pulls: Complexes
    """Components x patterns: the linear term of each site, whose precision acts along it alone."""
    _precisions: Floats
    _left: Floats

    def __init__(
        self, geometry: Geometry, offsets_rad: Floats | None, rng: np.random.Generator, exact: bool = False
    ) -> None:
        small, regular = geometry.elements <= _MOST_SMALL, offsets_rad is not None
        self._shape = geometry.rows, geometry.columns
        is_fine = small and regular and geometry.rows == 1 and not exact
        self._grid = (1, 2 * geometry.columns) if is_fine else self._shape
        self._turns: Complexes = np.exp(-1j * (0 if offsets_rad is None else offsets_rad)).astype(
            np.complex64
        )
        # The readings that a direction needs for its variance to leave its neighbours'.
        self._is_regular, self._inertia = regular, 1.0 if regular else 20.0
        self._rng, self.unit_db, self._likely_diffuse = rng, math.nan, 1e-12 if exact else _DIFFUSE

    @property
    def residual_db(self) -> float:
        """How far a reading of median strength typically is from the fit."""
        return math.sqrt(self._noise.sum()) / NEPERS_PER_DB

    def predict(self, patterns: Complexes) -> Belief:
        patterns = np.insert(patterns.astype(np.complex64), 0, 1, axis=1)
        return Belief.of(_sums(self.gains, patterns), _sums(self.errors[: _DRAWS // 2], patterns))

    def level_db(self, patterns: Complexes) -> Floats:
        return np.asarray(self.unit_db + 10 * np.log10(self.predict(patterns).level + self.floor))

    def information(self, patterns: Complexes) -> Floats:
        """Return what a reading of each pattern would teach, in nats."""
        belief = self.predict(patterns)
        level = belief.level + self._usual_diffuse + self.floor
        noise = (self._noise[0] * level + self._noise[1]) * level + self._usual_diffuse**2 / 2
        # Later readings mend most of the error that is not linear.
        return np.asarray(np.log1p(belief.known * belief.along / (noise + belief.bend / 10)) / 2)

    def loosen(self) -> None:
        """Expect a new log, of a channel that has changed somewhat since this fit."""
        self._centre, self._variances = self._mean.copy(), (self._variances + self._variances.mean()) / 4
        self._drop_sites(1)

    def update(self, log: Log, sigma_db: float, draws: int, steps: int, most_components: int = 1) -> None:
        """Fit the whole log so far, and make `draws` errors beyond those that `predict` uses."""
        patterns, levels_db, self._counts = log
        if fresh := math.isnan(self.unit_db):
            self.unit_db = float(np.nanmedian(levels_db))
        heard = np.exp((levels_db - self.unit_db) * NEPERS_PER_DB)
        self.weakest, weak, median = np.nanquantile(heard, (0.02, 0.25, 0.5)).tolist()
        self._likely_floor = self.weakest * max(self.weakest / weak, 0.3)  # readings pile up on a floor
        # A direct path that is free to grow stands in for diffuse power, so only even readings suggest one.
        self._likely_direct = 0.02 * median**2 + self._likely_floor**2 / 4
        # What was not heard is somewhere under the weakest that was.
        self._unheard, self._read = np.isnan(heard), np.nan_to_num(heard, nan=self.weakest / 2)
        if not fresh and not self._is_regular:
            self._learn_taper()
        spectra = np.fft.fft2((patterns * self._turns).reshape(-1, *self._shape), self._grid, norm="ortho")
        self._log = np.insert(spectra.reshape(len(heard), -1).astype(np.complex64, copy=False), 0, 1, axis=1)
        del spectra  # as large as the log, and the steps need the room
        self._shapes, self._least_noise = power(self._log[:, 1:]), (sigma_db * NEPERS_PER_DB) ** 2
        if fresh:
            self._start()
        elif not len(self._precisions):  # the change may be a loss that all paths share
            before = np.linalg.norm(_sums(self._mean, self._log), axis=0)
            self._mean = self._mean * min(self._read[before.argmax()] / before.max(), 1)
            self._centre = self._mean.copy()
        elif self.misfits:  # a path may lie where none was expected, or belong to another component
            self._variances = self._variances + 0.3 * self._variances[1:].mean()
            if len(self._mean) < most_components and len(heard) > self._fair_trial:
                self._add_component()
        new = len(heard) - len(self._precisions)
        self._precisions, self._pulls = (
            np.pad(self._precisions, (0, new)),
            np.pad(self._pulls, ((0, 0), (0, new))),
        )
        self._left = np.append(self._left, np.ones(new))
        for step in range(steps):
            self._move_sites()
            self._solve(_DRAWS if step < steps - 1 else max(_DRAWS, _DRAWS // 2 + draws))
        self.gains, self.errors = self._to_gains(self._mean), self._to_gains(self._errors)
        unsure = np.vstack([*self.errors[:_DRAWS], *self._to_gains(self._diffuse**0.5 * self._priors(1))])
        self.expected = np.vstack([self.gains, unsure / _DRAWS**0.5])

    def _start(self) -> None:
        log, read = self._log, self._read
        self._variances = np.full(log.shape[1], np.mean(read**2) / self._shapes[0].sum() / 2)
        self._variances[0], self._fair_trial = self._likely_direct, 2.7 * math.prod(self._shape)
        self.floor, self._diffuse = self._likely_floor**2, self._likely_diffuse
        long = len(read) > 2 * log.shape[1]  # enough to find the gains at once, and to tell the noises apart
        self._noise: Floats = np.array([self._least_noise, 4 * self._least_noise if long else 1e-4])
        self._mean, self._centre = np.zeros((2, 1, log.shape[1]), complex)
        self._drop_sites(1 / 3 if long else 1)
        strongest = self._variances * log[read.argmax()].conj()
        # The draw keeps one-bit patterns from holding the gains real.
        self._mean = strongest * read.max() / (strongest @ log[read.argmax()]) + self._errors[0] / 3
        if long:
            self._mean = _rough_gains(log, read, self._mean[0])[None]

    def _learn_taper(self) -> None:
        """Elements may differ much in strength. Move each one's prior halfway to the power found in it."""
        powers = power(self.expected[:, 1:]).sum(axis=0)
        taper = np.sqrt((1 + powers / powers.mean()) / 2).astype(np.complex64)
        for spectra in self._mean, self._errors, self._centre:
            gains = (self._to_gains(spectra)[..., 1:] / taper).reshape(-1, *self._shape)
            spectra[..., 1:] = np.fft.ifft2(gains, norm="ortho").reshape(spectra[..., 1:].shape)
        self._turns = taper

    def _priors(self, components: int) -> Complexes:
        """Return draws from the prior, about its centre."""
        signs = self._signs(_DRAWS, components, 2 * len(self._variances))
        return np.asarray(np.sqrt(self._variances) * signs.view(np.complex64))

    def _drop_sites(self, doubt: float) -> None:
        self._errors = doubt * self._priors(len(self._mean))
        self._precisions, self._left, self._pulls = np.zeros(0), np.zeros(0), self._mean[:, :0]

    def _add_component(self) -> None:
        self._mean = np.vstack([self._mean, self._priors(1)[0] / 4])
        self._centre, self._pulls = (np.pad(each, ((0, 1), (0, 0))) for each in (self._centre, self._pulls))
        self._errors = np.pad(self._errors, ((0, 0), (0, 1), (0, 0)))
        # A surplus component slows the fit, so each has time to settle before it is found wanting.
        self._fair_trial = len(self._read) + 3.2 * math.prod(self._shape)

    def _move_sites(self) -> None:
        """Give each site the precision and pull with which it does to its cavity what the reading would."""
        read, dimensions = self._read, 2 * len(self._mean)
        sums, errors = _sums(self._mean, self._log), _sums(self._errors[:_DRAWS], self._log)
        turns, fitted = unit(self._pulls), power(sums).sum(axis=0)
        coupling = np.mean(errors * _along(errors, turns)[:, None], axis=0) / self._left
        errors += coupling * np.sqrt(self._precisions * self._left) * self._signs(_DRAWS, 1, 1)
        sums -= coupling * _along(self._pulls - self._precisions * sums, turns)
        cavity = Belief.of(sums + errors[0] / 20, errors)  # the nudge breaks a tie between mirror images
        background, scatter = self._fit_noise(cavity, fitted)

        # The sums lie on a sphere, of a radius that noise blurs. `x` runs along the cavity's mean.
        rest = read**2 - background
        radius, size = np.sqrt((rest + np.sqrt(rest**2 + scatter)) / 2), np.sqrt(cavity.known)
        blur = scatter / (4 * np.maximum(rest, 0) + 2 * dimensions * np.sqrt(scatter))
        along, across = cavity.along + blur, cavity.across / (dimensions - 1) + blur
        widest = (4 + dimensions / 2) * np.sqrt(np.maximum(along, across) / (radius * size))
        angles = np.outer(np.arange(0.5, 12) / 12, np.minimum(widest, np.pi))
        x, y = radius * np.cos(angles), radius * np.sin(angles)
        odds = (dimensions - 2) * np.log(y) - (x - size) ** 2 / (2 * along) - y**2 / (2 * across)
        # One reading's phase may be chosen freely, and that keeps the mean from fading to nothing.
        odds[1:, np.argmax(rest / (1 + scatter / read**4))] = -np.inf
        odds = np.exp(odds - odds.max(axis=0))
        mean, square, beside = (np.average(each, 0, odds) for each in (x, x**2, y**2))
        left = (square - mean**2) / along
        taught = np.maximum(1 - left, (mean - size) / np.maximum(_REACH * radius - size, radius / 10))
        taught = taught.clip(0.02, 0.9999)
        precisions, pull = taught / (along - taught * cavity.along), (mean - size) / along
        pulls = unit(cavity.sums) * (precisions * (size + cavity.along * pull) + pull)
        self._precisions += _STEP * (precisions - self._precisions)
        self._pulls += _STEP * (pulls - self._pulls)
        # A reading shows its pattern's power even where it shows no phase, which no site can carry.
        self._unseen = ((taught + left - 1) / along + (beside / across - dimensions + 1) / across) / 2

    def _fit_noise(self, cavity: Belief, fitted: Floats) -> tuple[Floats, Floats]:
        """Learn from the cavities' misses. Return the floor and diffuse power, and each power's variance."""
        read, shape = self._read, 2 * self._shapes @ self._variances[1:].astype(self._shapes.dtype)
        diffuse = self._diffuse * shape
        # Much diffuse power is a few unfitted components, whose errors are alike in like patterns.
        background, unsure = diffuse + self.floor, min(0.2 + 2 * self._diffuse, 0.9) * diffuse**2
        level, ones = cavity.level + background, np.ones(len(read))
        # Part of a reading's error is in proportion to it, as fading is, and part fixed, as noise is.
        noises = self._noise[:, None] * [(read**2 + fitted + background) / 2, ones] / self._counts
        doubt = (cavity.known * cavity.along + cavity.bend + unsure) / level
        variances = noises.sum(axis=0) + doubt + self._unheard * level
        missed = read - np.sqrt(level - doubt)
        squares = missed**2 / variances
        spikes = np.maximum(squares - _ODD, 0) * variances * (self._counts == 1)
        self.suspects = np.flatnonzero(spikes).tolist()

        # One Gauss-Newton step for the diffuse power and the floor, in units of their priors.
        priors = np.array([self._likely_diffuse, self._likely_floor**2])
        now, slopes = (
            [self._diffuse, self.floor] / priors,
            [shape, ones] * priors[:, None] / np.sqrt(4 * level),
        )
        weighted = slopes / (variances + spikes)
        step = np.linalg.solve(weighted @ slopes.T + np.eye(2) / 4, weighted @ missed + (1 - now) / 4)
        self._diffuse, floor = priors * np.clip(now + 0.6 * step, np.maximum(now / 3, 5e-3), 3 * now)
        self.floor = float(min(floor, (self.weakest * (1 + 3 * self._least_noise**0.5)) ** 2))
        shares, squares = noises / variances * ~self._unheard, np.minimum(squares, _ODD)
        likely = np.multiply(_NOISE_INERTIA, [self._least_noise, self._noise[1]])
        self._noise = (self._noise * (shares @ squares) + likely) / (shares.sum(axis=1) + _NOISE_INERTIA)
        self._noise[0] = max(self._noise[0], self._least_noise)
        self._usual_diffuse, share = np.median([diffuse[-_DRAWS:], (diffuse / level)[-_DRAWS:]], axis=1)
        self.misfits = max(self._noise[0] / self._least_noise, squares.mean()) > 2 or share > _MUCH_DIFFUSE
        return background, 4 * (
            read**2 * (variances - doubt + spikes) + unsure + (self._unheard * level) ** 2
        )

    def _solve(self, draws: int) -> None:
        """Find the posterior that the sites give. The unknowns are real, and in units of their prior."""
        log, sizes, weights = self._log, np.sqrt(self._variances), np.sqrt(self._precisions)
        turns, real, (components, size) = unit(self._pulls), log.real.dtype, self._mean.shape
        # No reading shows a phase common to all gains, or a mix of the components, so more rows hold those.
        mixes = (1 + 1j) * np.eye(components**2).reshape(-1, components, components)
        held = (mixes - mixes.conj().swapaxes(1, 2)) @ self._mean
        held *= 100 / np.linalg.norm(held * sizes, axis=(1, 2), keepdims=True)
        rows = log.conj()[:, None] * (turns * weights).T[..., None].astype(log.dtype, "C")
        slopes = np.vstack([rows, held], dtype=log.dtype).reshape(-1, components * size).view(real)
        del rows
        aims = np.append(_along(self._pulls / weights, turns), np.zeros(len(held)))
        aims -= slopes @ self._centre.astype(log.dtype).ravel().view(real)
        slopes *= np.tile(sizes.repeat(2), components).astype(real)
        # A draw from the prior, less what readings of it would have shown, is a draw of the fit's error.
        drawn: Any = self._signs(draws, slopes.shape[1])
        targets = np.column_stack([aims.astype(real), slopes @ drawn.T + self._signs(len(slopes), draws)])
        wide = len(slopes) < slopes.shape[1]
        gram = slopes @ slopes.T if wide else slopes.T @ slopes
        gram[np.diag_indices_from(gram)] += 1 + 8 * np.finfo(real).eps * gram.diagonal()
        solved = np.linalg.solve(gram, targets if wide else slopes.T @ targets)
        shown = solved.T @ slopes if wide else solved.T.copy()
        # The share of its cavity's variance that each site leaves.
        residuals = solved if wide else targets - slopes @ solved
        self._left = np.mean(residuals[: len(log), 1:] ** 2, axis=1).clip(1e-6, 1)
        shown, drawn = (each.view(log.dtype).reshape(-1, components, size) for each in (shown, drawn))
        self._mean, self._errors = self._centre + shown[0] * sizes, (drawn - shown[1:]) * sizes
        self._learn(power(shown[0]).sum(axis=0)[1:] / 2, power(shown[1:]).mean(axis=0).sum(axis=0)[1:] / 2)

    def _learn(self, found: Floats, known: Floats) -> None:
        """MacKay's rule: the power found over the share known, drawn towards that of the neighbours."""
        old, inertia = self._variances[1:], self._inertia
        unseen = np.maximum([self._unseen, -self._unseen], 0).astype(found.dtype) @ self._shapes
        totals = [found, known] + unseen * old * np.maximum(1 - known / len(self._mean), 0) ** 2
        background = np.exp(np.log(old).mean()) * (totals[0].sum() + 1) / (totals[1].sum() + 1)
        totals[0] *= old
        near: Any = totals.reshape(2, *self._grid)
        for axis in (1, 2) if self._grid == self._shape else (2, 2):
            near = near + 0.7 * (np.roll(near, 1, axis) + np.roll(near, -1, axis)) * (near.shape[axis] > 1)
        nearby = ((near[0] + 2 * inertia * background) / (near[1] + 2 * inertia)).ravel()
        paths = np.clip((totals[0] + inertia * nearby) / (totals[1] + inertia), old / 2.5, old * 2.5)
        self._variances = np.append(
            self._likely_direct / len(self._mean), np.maximum(paths, paths.mean() / 50)
        )

    def _to_gains(self, spectra: Complexes) -> Complexes:
        gains = np.fft.fft2(spectra[..., 1:].reshape(*spectra.shape[:-1], *self._grid), norm="ortho")
        elements = gains[..., : self._shape[1]].reshape(*spectra.shape[:-1], -1) * self._turns
        return np.concatenate([spectra[..., :1], elements], axis=-1, dtype=np.complex64)

    def _signs(self, *shape: int) -> Floats:
        """Signs are quicker to draw than normal numbers, and estimate a variance better."""
        return (2 * self._rng.integers(2, size=shape, dtype=np.int8) - 1).astype(np.float32)


def _sums(gains: Complexes, patterns: Complexes) -> Complexes:
    return np.tensordot(gains.astype(patterns.dtype, copy=False), patterns.T, 1)


def _along(sums: Complexes, turns: Complexes) -> Floats:
    return np.asarray((sums * turns.conj()).real.sum(axis=-2))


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
