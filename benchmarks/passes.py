"""Simulated passes of many speeds, lobe widths and noise levels, and a tracker's score on any pass."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller import Tracker
from controller.measurement.statistics import HIT_DB
from drivers import Codebook
from drivers.codebook import Beam

Table = NDArray[np.float64]


class Pass(NamedTuple):
    sweeps_db: Table
    """Rounds x beams, or rounds x rows x columns."""
    layout: str
    """`ordered`, `dft`, `grid` or `pairs`."""
    sigma_db: float


class Score(NamedTuple):
    hits: float
    loss_db: float
    probes: float

    def __str__(self) -> str:
        return f"{self.hits:.1%} hits, {self.loss_db:.2f} dB at {self.probes:.1f} probes"


class TableRadio:
    """Reads the present sweep of a pass with noise."""

    def __init__(self, played: Pass, seed: int) -> None:
        shape = played.sweeps_db.shape[1:]
        self.sweep_db = played.sweeps_db[0]
        self._sigma_db, self._rng = played.sigma_db, np.random.default_rng(seed)
        if played.layout == "grid":
            self.codebook = Codebook(map(Beam, range(self.sweep_db.size)), "grid", (shape[0], shape[1]))
        else:
            self.codebook = (Codebook.ordered if played.layout == "ordered" else Codebook.dft)(shape[0])
        if played.layout == "pairs":
            self.rx_codebook = Codebook.dft(shape[1])
        self.serving = 0

    def measure(self, beams: Sequence[int]) -> list[float]:
        return [self.sweep_db.item(beam) + self._sigma_db * self._rng.standard_normal() for beam in beams]

    def measure_pairs(self, pairs: Sequence[tuple[int, int]]) -> list[float]:
        return self.measure([tx * len(self.rx_codebook) + rx for tx, rx in pairs])

    def select(self, beam: int) -> None:
        self.serving = beam

    def select_pair(self, tx_beam: int, rx_beam: int) -> None:
        self.serving = tx_beam * len(self.rx_codebook) + rx_beam

    def close(self) -> None:
        """There is nothing to release."""


def play(played: Pass, seed: int) -> tuple[list[float], list[int]]:
    """Run a new tracker over a pass, a sweep a round; return each round's loss and probes."""
    radio = TableRadio(played, seed)
    tracker = Tracker(radio, played.sigma_db, seed)
    losses_db, probes = [], []
    for radio.sweep_db in played.sweeps_db:
        probes.append(tracker.step().probes)
        losses_db.append(radio.sweep_db.max() - radio.sweep_db.item(radio.serving))
    return losses_db, probes


def score(passes: Iterable[Pass], seed: int = 0) -> Score:
    """Score every round but the first of each pass, which only aligns. Later searches count."""
    runs = [play(played, seed + index) for index, played in enumerate(passes)]
    losses_db, probes = (np.concatenate([run[part][1:] for run in runs]) for part in (0, 1))
    return Score(float(np.mean(losses_db <= HIT_DB)), float(losses_db.mean()), float(probes.mean()))


def _wander(rng: np.random.Generator, rounds: int, memory_rounds: float) -> Table:
    """Return noise of unit spread that takes about so many rounds to change."""
    keep, values = np.exp(-1 / memory_rounds), rng.standard_normal(rounds)
    for index in range(1, rounds):
        values[index] = keep * values[index - 1] + np.sqrt(1 - keep**2) * values[index]
    return values


def _spread(rng: np.random.Generator, least: float, most: float) -> float:
    return float(np.exp(rng.uniform(np.log(least), np.log(most))))


def _pattern(
    rng: np.random.Generator, rounds: int, size: int, width: float, speed: float, jitter: float, leaps: bool
) -> Table:
    """Return a uniform array's power in each round and beam, for a path that moves `speed` widths a round."""
    steps = speed * width * (rng.choice((-1, 1)) + 0.5 * _wander(rng, rounds, 20))
    steps += leaps * rng.normal(0, 3 * width, rounds) * (rng.random(rounds) < 0.015)
    position = rng.uniform(0, size) + np.cumsum(steps) + jitter * width * _wander(rng, rounds, 1)
    if width > 1:  # it turns round at the codebook's edges
        position = np.abs((position + size - 1) % (2 * size - 2) - size + 1)
    period = size if width == 1 else 1.3 * size  # an ordered codebook spans less than all directions
    phase = (np.arange(size) - position[:, None]) / period
    pattern: Table = (np.sinc(phase * round(period / width)) / np.sinc(phase)) ** 2
    return pattern


def _pass(
    rng: np.random.Generator,
    layout: str,
    shape: tuple[int, ...],
    *,
    width: float,
    speed: float,
    contrast_db: float,
    sigma_db: float,
    jitter: float = 0.0,
    leaps: bool = False,
    clutter_db: float = 0.0,
    sidelobe_gain: float = 1.0,
    fading_db: float = 1.0,
    ripple_db: float = 0.0,
    others_db: Sequence[float] = (),
    rounds: int = 60,
) -> Pass:
    """Add up paths that move and fade each by itself, over a noise floor `contrast_db` below the first."""
    power = np.full((rounds, *shape), 1 / (10 ** (contrast_db / 10) - 1))
    for loss_db in (0, *others_db):
        level_db = fading_db * (_wander(rng, rounds, 15) + 0.3 * _wander(rng, rounds, 1)) - loss_db
        first, *second = (
            _pattern(rng, rounds, n, width, speed * rng.uniform(0.3, 1), jitter, leaps) for n in shape
        )
        first = np.maximum(first, np.minimum(first * sidelobe_gain, 0.05 * sidelobe_gain))
        first *= 10 ** (level_db[:, None] / 10)
        path = first[:, :, None] * second[0][:, None, :] if second else first
        power += path * 10 ** (
            ripple_db * (rng.standard_normal(shape) + rng.standard_normal(path.shape) / 2) / 10
        )
    return Pass(10 * np.log10(power) + rng.normal(0, clutter_db, power.shape), layout, sigma_db)


def _walk(rng: np.random.Generator) -> Pass:
    return _pass(
        rng,
        "ordered",
        (int(rng.choice((32, 64, 128))),),
        width=_spread(rng, 2, 14),
        speed=_spread(rng, 0.02, 0.3),
        contrast_db=rng.uniform(12, 30),
        sigma_db=rng.choice((0.3, 0.5, 1)),
        jitter=rng.uniform(0, 0.08),
        fading_db=rng.uniform(0.5, 3),
        ripple_db=rng.uniform(0, 0.3),
        others_db=[rng.uniform(8, 20)],
        rounds=40,
    )


def _roadside(rng: np.random.Generator) -> Pass:
    return _pass(
        rng,
        "ordered",
        (64,),
        width=rng.uniform(4, 9),
        speed=_spread(rng, 0.06, 0.5),
        contrast_db=_spread(rng, 1.5, 10),
        sigma_db=0.5,
        jitter=rng.uniform(0.03, 0.15),
        leaps=True,
        fading_db=rng.uniform(1, 4),
        ripple_db=rng.uniform(0.1, 0.6),
        others_db=rng.uniform(5, 15, 2),
        clutter_db=rng.uniform(0, 0.3),
        sidelobe_gain=rng.uniform(1, 4),
    )


def _narrow(rng: np.random.Generator) -> Pass:
    layout, shape = [("dft", (64,)), ("pairs", (32, 16))][rng.integers(2)]
    return _pass(
        rng,
        layout,
        shape,
        width=1,
        speed=_spread(rng, 0.01, 3),
        contrast_db=35,
        sigma_db=rng.choice((0.5, 0.5, 2)),
        fading_db=_spread(rng, 0.3, 3),
        others_db=rng.uniform(7, 15, 2),
    )


def _planar(rng: np.random.Generator) -> Pass:
    return _pass(
        rng,
        "grid",
        (16, 32),
        width=rng.uniform(2, 6),
        speed=_spread(rng, 0.03, 0.4),
        sigma_db=0.5,
        contrast_db=rng.uniform(6, 20),
        leaps=True,
        others_db=[rng.uniform(4, 12)],
        fading_db=2,
        jitter=rng.uniform(0, 0.15),
        ripple_db=rng.uniform(0, 0.6),
        rounds=40,
    )


def _multipath(rng: np.random.Generator) -> Pass:
    return _pass(
        rng,
        "grid",
        (8, 16),
        width=1.01,
        speed=_spread(rng, 0.005, 0.05),
        contrast_db=40,
        sigma_db=0.5,
        fading_db=rng.uniform(2, 8),
        others_db=rng.uniform(2, 15, 4),
        rounds=60,
    )


def _still(rng: np.random.Generator) -> Pass:
    layout, width = [("dft", 1.0), ("ordered", _spread(rng, 2, 10))][rng.integers(2)]
    return _pass(
        rng,
        layout,
        (64,),
        width=width,
        speed=0,
        contrast_db=25,
        sigma_db=rng.choice((0.5, 1, 2)),
        fading_db=0.1,
        ripple_db=rng.uniform(0, 0.2),
        others_db=[rng.uniform(7, 13)],
        rounds=80,
    )


KINDS: dict[str, Callable[[np.random.Generator], Pass]] = {
    "walk": _walk,
    "roadside": _roadside,
    "narrow": _narrow,
    "planar": _planar,
    "multipath": _multipath,
    "still": _still,
}


def simulated(kind: str, count: int, seed: int) -> list[Pass]:
    return [KINDS[kind](np.random.default_rng((seed, index))) for index in range(count)]
