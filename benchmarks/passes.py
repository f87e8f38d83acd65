"""Simulated passes of many speeds, lobe widths and noise levels, and a tracker's score on any pass."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from controller import Tracker
from controller.measurement.statistics import HIT_DB
from drivers import Codebook
from drivers.codebook import Beam

ROUNDS = 60
# Layout, shape, further paths; then the ranges of the lobe's width in beams, its speed in widths a round,
# and in dB its lead over the noise, sigma, its fading and the further paths' loss; and how rough it all is.
KINDS: dict[str, tuple[Any, ...]] = {
    "walk": ("ordered", (64,), 1, (2, 14), (0.02, 0.3), (12, 30), (0.3, 1), (0.5, 3), (8, 20), 0.4),
    "roadside": ("ordered", (64,), 2, (4, 9), (0.06, 0.5), (1.5, 10), (0.5, 0.5), (1, 4), (5, 15), 1),
    "narrow": ("dft", (64,), 2, (1, 1), (0.01, 3), (35, 35), (0.3, 2), (0.3, 3), (7, 15), 0),
    "pairs": ("pairs", (32, 16), 2, (1, 1), (0.01, 3), (35, 35), (0.3, 2), (0.3, 3), (7, 15), 0),
    "planar": ("grid", (16, 32), 1, (2, 6), (0.03, 0.4), (6, 20), (0.5, 0.5), (2, 2), (4, 12), 1),
    "multipath": ("grid", (8, 16), 4, (1, 1), (0.005, 0.05), (40, 40), (0.5, 0.5), (2, 8), (2, 15), 0),
    "still": ("ordered", (64,), 1, (1, 10), (1e-6, 1e-6), (25, 25), (0.5, 2), (0.1, 0.1), (7, 13), 0),
}


class Pass(NamedTuple):
    sweeps_db: Any  # rounds x beams, or rounds x rows x columns
    layout: str  # ordered, dft, grid or pairs
    sigma_db: float = 0.5


class TableRadio:
    """Reads the present sweep of a pass with noise."""

    def __init__(self, played: Pass, seed: int) -> None:
        self.sweep_db, self.serving = played.sweeps_db[0], 0
        self._sigma_db, self._rng, shape = played.sigma_db, np.random.default_rng(seed), self.sweep_db.shape
        self.codebook = (Codebook.ordered if played.layout == "ordered" else Codebook.dft)(shape[0])
        if played.layout == "grid":
            self.codebook = Codebook(map(Beam, range(self.sweep_db.size)), "grid", shape)
        if played.layout == "pairs":
            self.rx_codebook = Codebook.dft(shape[1])

    def measure(self, beams: Sequence[Any]) -> list[float]:
        return [self.sweep_db.item(beam) + self._sigma_db * self._rng.standard_normal() for beam in beams]

    def select(self, *beams: int) -> None:
        self.serving = int(np.ravel_multi_index(beams, self.sweep_db.shape)) if beams[1:] else beams[0]

    measure_pairs, select_pair = measure, select


def score(passes: Iterable[Pass], seed: int = 0) -> tuple[float, float, float]:
    """Return hits, mean loss and probes of every round but each pass's first, which only aligns."""
    rounds = []
    for own_seed, played in enumerate(passes, seed):
        radio = TableRadio(played, own_seed)
        tracker = Tracker(radio, played.sigma_db, own_seed)
        tracker.step()
        for radio.sweep_db in played.sweeps_db[1:]:
            probes = tracker.step().probes
            loss_db = radio.sweep_db.max() - radio.sweep_db.item(radio.serving)
            rounds.append((loss_db <= HIT_DB, loss_db, probes))
    return tuple(np.mean(rounds, axis=0))


def simulated(kind: str, rng: np.random.Generator) -> Pass:
    """Add up paths that move and fade each by itself, over a noise floor."""
    layout, shape, others, *ranges, other_db, rough = KINDS[kind]
    width, speed, lead_db, sigma_db, fading_db = np.exp(rng.uniform(*np.log(ranges).T))
    jitter, ripple_db, clutter_db, sidelobes = rough * rng.uniform(0, (0.15, 0.6, 0.3, 3))

    def wander(memory_rounds: float) -> Any:
        keep, values = np.exp(-1 / memory_rounds), rng.standard_normal(ROUNDS)
        for index in range(1, ROUNDS):
            values[index] = keep * values[index - 1] + np.sqrt(1 - keep**2) * values[index]
        return values

    def pattern(size: int) -> Any:
        steps = speed * rng.uniform(0.3, 1) * (rng.choice((-1, 1)) + 0.5 * wander(20))
        steps += rng.normal(0, 3, ROUNDS) * (rng.random(ROUNDS) < 0.015 * int(rough))  # a leap now and then
        position, period = rng.uniform(0, size) + width * (np.cumsum(steps) + jitter * wander(1)), size
        if layout in ("ordered", "grid"):  # it spans less than all directions, and a path turns at its edges
            position, period = np.abs((position + size - 1) % (2 * size - 2) - size + 1), 1.3 * size
        phase = (np.arange(size) - position[:, None]) / period
        gains = (np.sinc(phase * round(period / width)) / np.sinc(phase)) ** 2
        return np.maximum(gains, np.minimum(gains, 0.05) * (1 + sidelobes))

    power = np.full((ROUNDS, *shape), 1 / (10 ** (lead_db / 10) - 1))
    for loss_db in (0, *rng.uniform(*other_db, others)):
        path = (
            pattern(shape[0]) * 10 ** ((fading_db * (wander(15) + 0.3 * wander(1)) - loss_db) / 10)[:, None]
        )
        path = path[:, :, None] * pattern(shape[1])[:, None, :] if shape[1:] else path
        power += path * 10 ** (ripple_db * (rng.standard_normal(shape) + rng.normal(0, 0.5, path.shape)) / 10)
    return Pass(10 * np.log10(power) + rng.normal(0, clutter_db, power.shape), layout, float(sigma_db))
