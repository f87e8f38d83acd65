"""Phase retrieval: from the power that each pattern gave, the complex gain of each element.

A pattern is a phase for every element. Its amplitude is |pattern . gains|, so only the phase of that sum is
missing, and with it this would be least squares. So guess those phases, fit, take the fit's phases, and go
round again. Several starts run side by side, and the best is refined by Gauss-Newton steps.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from controller.measurement.statistics import NEPERS_PER_DB
from drivers.codebook.radiation import Complexes, Floats

# With these, benchmarks/calibration.py finds the gains in every trial from 8 to 256 elements.
_STARTS = 16
_REFLECTIONS, _RELAXATION = (
    100,
    0.9,
)  # relaxed reflections (Luke 2005) leave the minima that trap plain rounds
_PLAIN_ROUNDS = 20
_REFINEMENTS = 12
# The powers of random patterns are exponentially distributed: one in 30,000 is 15 times their median.
_SPIKE_RATIO = 15.0
_FLOOR_QUANTILE = 0.02  # the weakest patterns have only this share of the mean power, so they show the floor
_STUDENT_FREEDOM = 4.0  # the usual choice for robust regression (Lange, Little and Taylor 1989)
_SPIKE_SCALES = 4.0  # a normal error passes this once in 16,000
_SIGMAS_PER_MEDIAN = 1.4826  # of the absolute value of a normal variable
_RIDGE = 1e-6  # of the mean curvature; it only settles what no reading shows, such as the common phase


class Fit(NamedTuple):
    """Amplitudes are in units of `reference_db`."""

    gains: Complexes
    floor: float
    """The power that the meter reads whatever the pattern."""
    reference_db: float
    residual_db: float
    """How far a reading of average strength typically is from the fit."""
    expected_loss_db: float
    """What the uncertainty of the fitted phases should cost a beam."""

    def predict_db(self, phases_rad: Floats) -> Floats:
        power = np.abs(np.exp(1j * phases_rad) @ self.gains) ** 2 + self.floor
        rss_db: Floats = self.reference_db + 10 * np.log10(power + 1e-30)
        return rss_db


def fit_gains(phases_rad: Floats, readings_db: Floats, rng: np.random.Generator) -> Fit:
    """Fit the patterns (readings x elements) that were heard; these must be over two an element."""
    reference_db = float(np.nanmedian(readings_db))
    usable = readings_db - reference_db < 10 * math.log10(_SPIKE_RATIO)
    patterns = np.exp(1j * phases_rad[usable])
    amplitudes = np.exp((readings_db[usable] - reference_db) * NEPERS_PER_DB)
    floor = float(np.quantile(amplitudes, _FLOOR_QUANTILE)) ** 2
    gains = _search(patterns, np.sqrt(np.maximum(amplitudes**2 - floor, 1e-12)), rng)
    return _refine(patterns, amplitudes, gains, floor, reference_db)


def _search(patterns: Complexes, amplitudes: Floats, rng: np.random.Generator) -> Complexes:
    elements = patterns.shape[1]
    adjoint = patterns.conj().T
    # Strong patterns resemble the gains' conjugate and weak ones avoid it, so the top eigenvector of their
    # covariance, weighted by 1 - 1/power (Luo, Alghamdi and Lu 2019) with a floor, is a fair first guess.
    power = amplitudes**2 / np.mean(amplitudes**2)
    guess = np.linalg.eigh((adjoint * (1 - 1 / np.maximum(power, 0.25))) @ patterns)[1][:, -1:]
    nudges = rng.normal(size=(elements, _STARTS)) + 1j * rng.normal(size=(elements, _STARTS))
    starts = guess + nudges * np.linspace(0.1, 1, _STARTS) / math.sqrt(elements)

    # Single precision is twice as fast, and only has to find the right valley.
    solver = np.linalg.solve(_ridged(adjoint @ patterns), adjoint).astype(np.complex64)
    patterns, measured = patterns.astype(np.complex64), amplitudes.astype(np.float32)[:, None]
    sums = patterns @ starts.astype(np.complex64)
    for turn in range(_REFLECTIONS + _PLAIN_ROUNDS):
        imposed = sums * (measured / (np.abs(sums) + 1e-12))
        if turn < _REFLECTIONS:
            reflected = sums - imposed + patterns @ (solver @ (2 * imposed - sums))
            sums = _RELAXATION * reflected + (1 - _RELAXATION) * imposed
        else:
            sums = patterns @ (solver @ imposed)
    best: Complexes = solver @ sums[:, np.abs(np.abs(sums) - measured).sum(axis=0).argmin()]
    return best.astype(complex)


def _refine(
    patterns: Complexes, amplitudes: Floats, gains: Complexes, floor: float, reference_db: float
) -> Fit:
    count, elements = patterns.shape
    # Fitting uses up two readings an element, and leaves the residuals too small by this factor.
    inflation = math.sqrt(count / max(count - 2 * elements, 1))
    for _ in range(_REFINEMENTS):
        sums = patterns @ gains
        fitted = np.sqrt(np.abs(sums) ** 2 + floor + 1e-12)
        # A reading's error is partly in proportion to it, as fading is, and partly fixed, as noise is.
        spreads = np.sqrt((fitted**2 + np.mean(fitted**2)) / 2)
        errors = (amplitudes - fitted) / spreads
        scale = max(_SIGMAS_PER_MEDIAN * float(np.median(np.abs(errors))) * inflation, 1e-6)
        trust = 1 / np.sqrt(1 + (errors / scale) ** 2 / _STUDENT_FREEDOM)
        slopes = patterns * (sums.conj() / fitted)[:, None]
        # The floor's own slope is steep at a null; this one keeps a step from overshooting there.
        jacobian = np.column_stack([slopes.real, -slopes.imag, 1 / (fitted + amplitudes)])
        jacobian *= (trust / spreads)[:, None]
        curvature, gradient = _ridged(jacobian.T @ jacobian), jacobian.T @ (errors * trust)
        step = np.linalg.solve(curvature, gradient)
        if floor + step[-1] < 0:
            step = np.append(np.linalg.solve(curvature[:-1, :-1], gradient[:-1]), -floor)
        gains, floor = gains + step[:elements] + 1j * step[elements:-1], floor + step[-1]
    # The median understates errors of unequal size, so the report takes the rms, with spikes cut short.
    scale = math.sqrt(np.mean(np.minimum(np.abs(errors), _SPIKE_SCALES * scale) ** 2)) * inflation
    loss_db = _expected_loss_db(gains, scale**2 * np.linalg.inv(curvature)[:-1, :-1])
    return Fit(gains, floor, reference_db, scale / NEPERS_PER_DB, loss_db)


def _expected_loss_db(gains: Complexes, covariance: Floats) -> float:
    """Ruze's law: phase errors with a variance of v about their mean leave exp(-v) of a beam's power."""
    sizes = np.abs(gains) + 1e-12
    shares, elements = sizes / sizes.sum(), len(gains)
    slopes = np.concatenate([-gains.imag, gains.real]) / np.tile(sizes, 2) ** 2
    phases = (covariance * np.outer(slopes, slopes)).reshape(2, elements, 2, elements).sum(axis=(0, 2))
    variances = np.diag(phases) - 2 * phases @ shares + shares @ phases @ shares
    # A dead element's phase may be anything, which is no worse than an even spread round the circle.
    return float(shares @ np.clip(variances, 0, math.pi**2 / 3)) / (2 * NEPERS_PER_DB)


def _ridged(matrix: Complexes) -> Complexes:
    ridged: Complexes = matrix + _RIDGE * np.median(np.diag(matrix).real) * np.eye(len(matrix))
    return ridged
