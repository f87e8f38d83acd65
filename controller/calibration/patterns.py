"""From fitted gains to patterns: the best one, what it may still lose, and those worth reading next.

Gains are (... x components x 1 + elements), the direct path first. A pattern is a weight for each element.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from controller.calibration.fit import DRAWS, Fit, power
from drivers.codebook.radiation import Complexes, Floats, quantise

# How much of the fitted gains goes with a draw of their errors. A little makes a reference against which the
# errors read linearly, more lifts a weak link off the floor, and a negative share cancels a direct path.
_SHARES = (0.05, 0.12, 0.25, 0.5, 1, 2, 4, -0.12, -0.35)


def best_pattern(fits: list[Fit], bits: int, rng: np.random.Generator) -> Complexes:
    """Return the pattern with the most signal, or the highest SINR if a second fit is of the interference."""
    signal = fits[0].gains
    if len(fits) == 1:
        return np.asarray(_rounded_best(signal[None], bits)[0])
    # The fit's errors count as more interferers, which keeps the null where it is sure.
    unwanted = np.vstack([fits[1].gains, *fits[1].errors(0, 8) / 8**0.5])
    ideal, floor = (
        _nulled(_matched(signal[None]), signal[None], unwanted[None], fits[1].floor, 25),
        fits[1].floor,
    )
    # Rounding fills a null, so many roundings each move one element at a time while that helps.
    step, count = 2 * np.pi / 2**bits, ideal.shape[1]
    nudges = rng.uniform(-0.4, 0.4, (max(2048 // count, 8), count))
    tries = quantise(ideal * np.exp(1j * step * (nudges + rng.uniform(-0.5, 0.5, (len(nudges), 1)))), bits)
    for _ in range(12):
        moves = np.hstack(
            [tries * (np.exp(1j * step) - 1), tries * (np.exp(-1j * step) - 1), 0 * tries[:, :1]]
        )
        sinr = _power_after(moves, tries, signal) / (_power_after(moves, tries, unwanted) + floor)
        rows, best = np.arange(len(tries)), sinr.argmax(axis=1)
        tries[rows, best % count] += moves[rows, best]
    return np.asarray(tries[sinr.max(axis=1).argmax()])


def expected_loss_db(fit: Fit, bits: int) -> float:
    """Return how much less signal the fit's best pattern should give than the one for the true gains."""
    gains = np.vstack([fit.gains[None], fit.gains + fit.errors(0, DRAWS // 2)])
    bests = _rounded_best(gains, bits)
    best, got = (power(_sums(each, gains[1:])).sum(axis=-1) for each in (bests[1:, None], bests[:1]))
    return float(10 * np.log10(best / got).mean())


def next_patterns(fits: list[Fit], best: Complexes, count: int, bits: int) -> Complexes:
    """Return patterns that each follow a draw of the fit's errors, as far as that teaches most."""
    chosen, most = np.tile(best, (count, 1)), np.full(count, -np.inf)
    drawn = [fit.gains + fit.errors(DRAWS, count) for fit in fits]
    # Half of the patterns are turned as a whole, which tells a direct path from the beam that they share.
    turns = np.exp(2.4j * np.arange(1, count + 1) * (np.arange(count) % 2 == 0))[:, None]
    for fit in fits:
        gains, errors = fit.gains, fit.errors(DRAWS, count)
        if bits > 1 and len(fits) == 1 and power(errors).mean() < power(gains).mean() / 2:
            # With the gains roughly known, only errors of phase matter.
            along = gains / np.abs(gains)
            errors -= along * (errors * along.conj()).real
        errors *= np.linalg.norm(gains[:, 1:]) / np.linalg.norm(errors[..., 1:], axis=(1, 2), keepdims=True)
        for share in _SHARES if count <= 128 else _SHARES[::2]:
            aim = abs(share) * gains + errors
            aim[..., 0] *= np.sign(share) * turns
            patterns = _matched(aim)
            if len(fits) > 1 and fit is fits[0] and share > 0:
                patterns = _nulled(patterns, aim, drawn[1], fits[1].floor, 3)
            patterns = quantise(patterns, bits)
            worth = sum(each.information(patterns) for each in fits)
            chosen[worth > most], most = patterns[worth > most], np.maximum(worth, most)
    if len(fits) > 1:  # only readings in the null can deepen it, so half are where it may be
        signal = np.repeat(fits[0].gains[None], count // 2, axis=0)
        chosen[1::2] = quantise(_nulled(_matched(signal), signal, drawn[1][1::2], fits[1].floor, 8), bits)
        chosen[1] = best
    return chosen


def _sums(patterns: Complexes, gains: Complexes) -> Complexes:
    return np.asarray(gains[..., None, :, 0] + patterns @ np.swapaxes(gains[..., 1:], -1, -2))


def _power_after(moves: Complexes, patterns: Complexes, gains: Complexes) -> Floats:
    """Return each pattern's power after each move: a step up for every element, a step down, and none."""
    sums, moved = _sums(patterns, gains), np.hstack([gains[:, 1:], gains[:, 1:], gains[:, :1]])
    change = 2 * (moves * (sums.conj() @ moved)).real + power(moves) * power(moved).sum(axis=0)
    after: Floats = power(sums).sum(axis=1, keepdims=True) + change
    return after


def _matched(gains: Complexes) -> Complexes:
    """Return the unrounded pattern with the most power, for each set of gains."""
    sums = np.linalg.eigh(gains @ np.swapaxes(gains, 1, 2).conj())[1][..., -1]
    for _ in range(1 if gains.shape[1] == 1 else 6):
        weights = np.einsum("bc,bce->be", sums, gains.conj()) + 1e-20
        weights /= np.abs(weights)
        sums = np.einsum("be,bce->bc", weights, gains)
    return np.asarray(weights[:, 1:] * weights[:, :1].conj())


def _rounded_best(gains: Complexes, bits: int) -> Complexes:
    """A phase common to all elements changes how they round, so several within one step are tried."""
    commons = np.exp(2j * np.pi / 2**bits * np.linspace(-0.5, 0.5, 17 if bits < 4 else 3))
    tries = quantise(_matched(gains)[:, None] * commons[:, None], bits)
    return np.asarray(tries[np.arange(len(tries)), power(_sums(tries, gains)).sum(axis=-1).argmax(axis=1)])


def _nulled(
    patterns: Complexes, signal: Complexes, unwanted: Complexes, floor: float, steps: int
) -> Complexes:
    """Turn the phases by Gauss-Newton steps on the log of the SINR, each pattern for its own gains."""
    for _ in range(steps):
        wanted, leak = _sums(patterns[:, None], signal), _sums(patterns[:, None], unwanted)[:, 0]
        pull = (wanted.conj() @ signal[..., 1:])[:, 0] * patterns / power(wanted).sum(axis=-1)
        stiffness = np.abs(pull) + 0.3 * np.abs(pull).mean(axis=1, keepdims=True)
        turns: Any = (-pull.imag / stiffness)[..., None]
        slopes: Any = 1j * patterns[:, None] * unwanted[..., 1:]
        slopes, left = (np.concatenate([part.real, part.imag], axis=1) for part in (slopes, leak[..., None]))
        give = np.swapaxes(slopes / stiffness[:, None], 1, 2)
        gram = slopes @ give + (power(leak).sum(axis=1) + floor)[:, None, None] * np.eye(slopes.shape[1])
        turns -= give @ np.linalg.solve(gram, left + slopes @ turns)
        patterns = patterns * np.exp(1j * np.clip(turns[..., 0], -0.6, 0.6))
    return patterns
