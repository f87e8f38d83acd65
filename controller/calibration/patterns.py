"""From fitted gains to patterns: the best one, what it may still lose, and those worth reading next.

Gains are (... x components x 1 + elements), the direct path first. A pattern is a weight for each element.
`fits` are the signal's and, if it is measured, the interference's.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from controller.calibration.fit import Fit, power, unit
from drivers.codebook.radiation import Complexes

# How much of the fitted gains goes with a draw of their errors. A little makes a reference against which the
# errors read linearly, more lifts a weak link off the floor, and a negative share cancels a direct path.
_SHARES, _FEW_SHARES = (0.05, 0.12, 0.25, 0.5, 1, 2, 4, -0.12, -0.35), (0.1, 0.4, 1.5)


def best_pattern(fits: list[Fit], bits: int, rng: np.random.Generator) -> Complexes:
    """Return the pattern with the most signal, or the highest SINR."""
    if len(fits) == 1:
        return np.asarray(_rounded_best(fits[0].expected[None], bits)[0])
    # The fit's errors count as more interferers, which keeps the null where it is sure.
    errors, floor = fits[1].errors[:32], fits[1].floor
    unwanted: Any = np.linalg.qr(np.vstack([fits[1].gains, *errors / len(errors) ** 0.5]), "r")
    ideal = _nulled(fits[0].gains[None], unwanted[None], floor, 20)
    # Rounding fills a null, so many roundings each move one element at a time while that helps.
    step, count = 2 * np.pi / 2**bits, ideal.shape[1]
    nudges = rng.uniform(-0.4, 0.4, (max(1024 // count, 8), count))
    tries = _rounded(ideal * np.exp(1j * step * (nudges + rng.uniform(-0.5, 0.5, (len(nudges), 1)))), bits)
    for _ in range(12):
        moves = tries * np.expm1(1j * step * np.array([0, 1, -1]))[:, None, None]
        sinr = np.hstack(
            _power_after(moves, tries, fits[0].gains) / (_power_after(moves, tries, unwanted) + floor)
        )
        rows, best = np.arange(len(tries)), sinr.argmax(axis=1)
        tries[rows, best % count] += moves[best // count, rows, best % count]
    return np.asarray(tries[sinr.max(axis=1).argmax()])


def expected_loss_db(fit: Fit, bits: int) -> float:
    """Return how much less signal the fit's best pattern should give than the one for the true gains."""
    gains = np.vstack([fit.gains[None], fit.gains + fit.errors[:12]])
    bests = _rounded_best(gains, bits)
    best, got = (power(_sums(each, gains[1:])).sum(axis=-1) for each in (bests[1:, None], bests[:1]))
    return float(10 * np.log10(best / got).mean())


def next_patterns(fits: list[Fit], best: Complexes, count: int, bits: int) -> Complexes:
    """Return patterns that each follow a draw of the fit's errors, as far as that teaches most."""
    if len(fits) == 1:
        shares, nulls = _SHARES if count < 64 else (*_FEW_SHARES, -0.2), []
        tries = _matched(_aims(fits[0], best, count, shares))
    else:
        # Only readings in the null can deepen it, so a third are where it may be.
        sure = max(count * 3 // 10, 1)
        drawn, count = fits[1].gains + fits[1].errors[-count:], count - sure
        signal, unwanted = (_aims(fit, best, count, _FEW_SHARES) for fit in fits)
        aims = np.vstack([np.tile(_mix(fits[0], best) @ fits[0].gains, (sure, 1, 1)), signal])
        nulled = _nulled(
            aims, np.vstack([drawn[:sure], *[drawn[sure:]] * len(_FEW_SHARES)]), fits[1].floor, 6
        )
        nulls, tries = [best, *_rounded(nulled[1:sure], bits)], np.vstack([nulled[sure:], _matched(unwanted)])
    tries = _rounded(tries, bits)
    chosen = np.sum([fit.information(tries) for fit in fits], axis=0).reshape(-1, count).argmax(axis=0)
    return np.vstack([*nulls, tries[chosen * count + np.arange(count)]])


def _mix(fit: Fit, best: Complexes) -> Complexes:
    """Return the mix of the components whose phases alone decide the power of patterns near `best`."""
    return unit(_sums(best[None], fit.gains).T).T.conj().astype(np.complex64)


def _aims(fit: Fit, best: Complexes, count: int, shares: tuple[float, ...]) -> Any:
    """Return each share of the gains plus each draw of their errors, as one component."""
    gains, errors = (_mix(fit, best) @ each for each in (fit.gains, fit.errors[-count:]))
    errors *= np.linalg.norm(gains[:, 1:]) / np.linalg.norm(errors[..., 1:], axis=(1, 2), keepdims=True)
    aims = np.multiply.outer(np.abs(shares, dtype=np.float32), gains[None]) + errors
    # Half of the patterns are turned as a whole, which tells a direct path from the beam that they share.
    turns = np.exp(2.4j * np.arange(1, count + 1) * (np.arange(count) % 2 == 0))
    aims[..., 0, 0] *= np.outer(np.sign(shares), turns)
    return aims.reshape(-1, *gains.shape)


def _sums(patterns: Complexes, gains: Complexes) -> Complexes:
    return np.asarray(gains[..., None, :, 0] + patterns @ np.swapaxes(gains[..., 1:], -1, -2))


def _power_after(moves: Complexes, patterns: Complexes, gains: Complexes) -> Any:
    """Return each pattern's power after each move of one element."""
    sums, moved = _sums(patterns, gains), gains[:, 1:]
    change = 2 * (moves * (sums.conj() @ moved)).real + power(moves) * power(moved).sum(axis=0)
    return power(sums).sum(axis=1, keepdims=True) + change


def _matched(gains: Complexes) -> Complexes:
    """Return the unrounded pattern with the most power, for each set of gains."""
    aims = np.swapaxes(gains, 1, 2).conj()
    if gains.shape[1] > 1:
        mix = np.linalg.eigh(gains @ aims)[1][..., -1:]
        for _ in range(6):
            mix = gains @ unit((aims @ mix)[None])[0]
        aims = aims @ mix
    return np.asarray(unit((aims[:, 1:, 0] * aims[:, :1, 0].conj())[None])[0])


def _rounded(patterns: Complexes, bits: int) -> Complexes:
    steps = np.exp(2j * np.pi * np.arange(2**bits) / 2**bits).astype(patterns.dtype)
    return np.asarray(steps[np.rint(np.angle(patterns) * (2**bits / 2 / np.pi)).astype(int)])


def _rounded_best(gains: Complexes, bits: int) -> Complexes:
    """A phase common to all elements changes how they round, so several within one step are tried."""
    commons = np.exp(2j * np.pi / 2**bits * np.linspace(-0.5, 0.5, 17 if bits < 4 else 3))
    tries = _rounded(_matched(gains)[:, None] * commons[:, None].astype(np.complex64), bits)
    return np.asarray(tries[np.arange(len(tries)), power(_sums(tries, gains)).sum(axis=-1).argmax(axis=1)])


def _nulled(signal: Complexes, unwanted: Complexes, floor: float, steps: int) -> Complexes:
    """Turn the phases by Gauss-Newton steps on the log of the SINR, each pattern for its own gains."""
    patterns = _matched(signal)
    for _ in range(steps):
        wanted, leak = _sums(patterns[:, None], signal), _sums(patterns[:, None], unwanted)[:, 0]
        pull = (wanted.conj() @ signal[..., 1:])[:, 0] * patterns / power(wanted).sum(axis=-1)
        stiffness = np.abs(pull) + 0.3 * np.abs(pull).mean(axis=1, keepdims=True)
        turns: Any = (-pull.imag / stiffness)[..., None]
        slopes: Any = 1j * patterns[:, None] * unwanted[..., 1:]
        slopes, left = (np.concatenate([part.real, part.imag], axis=1) for part in (slopes, leak[..., None]))
        give = np.swapaxes(slopes / stiffness[:, None], 1, 2)
        gram = slopes @ give + (power(leak).sum(axis=1) + floor)[:, None, None] * np.eye(slopes.shape[1])
        turns = turns - give @ np.linalg.solve(gram, left + slopes @ turns).astype(give.dtype)
        turns = np.clip(turns[..., 0], -0.6, 0.6)
        patterns = patterns * (np.cos(turns) + 1j * np.sin(turns))
    return patterns
