"""Runs the product's own search on simulated maps and meters, and keeps what its model was shown."""

import math
from bisect import bisect
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from controller.alignment.station import StationSearch
from controller.measurement.cells import Cells
from controller.measurement.statistics import HIT_DB
from controller.policies.model.line_belief import LineBelief, logits
from controller.policies.problem import Problem

_FEWEST_PROBES, _MOST_PROBES = 12, 300


class Example(NamedTuple):
    of_tokens: np.ndarray
    of_map: np.ndarray
    pooled: np.ndarray
    loss_db: np.ndarray
    """How far each token's cell truly is below the best."""
    truth: np.ndarray
    """On a line: the token that is the best cell or whose gap holds it, which of the two, and between which
    logits. In a table: the best level against the top reading, and the scale of the levels."""
    answer: int
    weight: float


class Meter:
    """Reads a map with noise. Some meters are coarse, clipping, spiky, fading, deaf, or lose readings."""

    def __init__(self, rng, rss_db, usual_sigma_db):
        self._rng, self._rss_db = rng, rss_db
        self.sigma_db = usual_sigma_db if rng.random() < 0.7 else math.exp(rng.uniform(-2, 1.1))
        self.stated_db = rng.choice(
            [self.sigma_db, None, self.sigma_db / 3, self.sigma_db * 3], p=[0.7, 0.23, 0.03, 0.04]
        )
        self._step_db = rng.choice([0, 0.5, 1, 2], p=[0.85, 0.03, 0.06, 0.06])
        self._spikes, self._losses = (rng.uniform(0.02, most) * (rng.random() < 0.08) for most in (0.06, 0.2))
        self._most_db = (
            rss_db.max() - rng.uniform(2, 10) if self._step_db and rng.random() < 0.07 else math.inf
        )
        self._fades = rng.random() < 0.03
        self._deaf_db = rss_db.max() - rng.uniform(10, 35) if rng.random() < 0.08 else -math.inf

    def read(self, cell):
        rng = self._rng
        noise = (0.577 - rng.gumbel()) / 1.28 if self._fades else rng.standard_normal()
        rss_db = min(self._rss_db.item(cell) + self.sigma_db * noise, self._most_db)
        if self._spikes and rng.random() < self._spikes:
            rss_db += rng.choice([-1, 1]) * rng.uniform(8, 25)
        if rss_db < self._deaf_db or (self._losses and rng.random() < self._losses):
            return math.nan
        return self._step_db * round(rss_db / self._step_db) if self._step_db else rss_db


def expected_db(rng, truth_db):
    """Return what a user might give as `expect_db`: nothing, the right level, or a wrong one."""
    if rng.random() < 0.75:
        return None
    ranked_db = np.sort(truth_db)
    # A perfectly pointed beam gains up to 3.9 dB on the best one, the more the closer the second best comes.
    right_db = ranked_db[-1] + rng.choice([0, 3.9], p=[0.3, 0.7]) * 10 ** (
        (ranked_db[-2] - ranked_db[-1]) / 12
    )
    return right_db + (rng.normal(0, 0.3) if rng.random() < 0.55 else rng.uniform(-13, 10))


def examples_of(rng, drawn, policies):
    """Yield the examples of one map, from no search, one or several.

    The misses that are hardest to foresee are of a path so nearly on a beam that it has no sidelobes. Such
    maps are rare, so they are searched more often, and each search counts for as much less.
    """
    cells = Cells(*drawn.codebooks)
    shape = [size for book in cells.codebooks for size in book.shape if size > 1]
    truth_db = drawn.rss_db[cells.serving].reshape(shape)
    best = truth_db.argmax()
    beside_db = [
        max(np.roll(truth_db, way, axis).item(best) for way in (-1, 1)) for axis in range(len(shape))
    ]
    searches = min(max(0.1 * 10 ** ((truth_db.item(best) - np.mean(beside_db)) / 20), 0.6), 4)
    for _ in range(int(searches + rng.random())):
        yield from _search(rng, drawn, cells, rng.choice(policies), 1 / searches)


def _search(rng, drawn, cells, policy, share):
    """Search one map, now and then astray and often for longer than usual. Yield some decisions' inputs."""
    rss_db = drawn.rss_db * (math.exp(rng.uniform(-0.8, 1)) if rng.random() < 0.025 else 1)  # not quite dB
    truth_db = rss_db[cells.serving].astype(np.float32)
    meter, loss_db = Meter(rng, rss_db, drawn.sigma_db), truth_db.max() - truth_db
    floor_db = drawn.floor_db if rng.random() < 0.4 else None
    problem = Problem(cells.codebook, meter.stated_db, expected_db(rng, truth_db), floor_db, 0)
    problem.rx_codebook = cells.rx_codebook
    if policy != "auto":
        policy += f":effort={math.exp(rng.uniform(-0.4, 0.8)):.1f}"
    search = StationSearch(policy, problem, cells)
    # Large tables take several probes a decision, which gives more different maps in the same time.
    is_large = (
        cells.count > 200 and not isinstance(search.belief, LineBelief) and not policy.startswith("bayes")
    )
    batch = int(rng.choice([2, 3, 4, 4, 6, 8] if is_large else [1, 1, 1, 2, 2, 2, 2, 3, 3, 8]))
    most_probes = min(_FEWEST_PROBES + rng.exponential(3 + is_large) * math.sqrt(cells.count), _MOST_PROBES)
    astray, shown, kind = rng.choice([0, 0.05, 0.4], p=[0.7, 0.25, 0.05]), 0, type(search.belief)
    while (probes := len(search.guard.cells)) < most_probes:
        wished, belief = search.wish(batch + probes // 12), search.belief
        if type(belief) is kind and belief.best is not None and belief.assessed > shown:
            shown, missed = belief.assessed, loss_db[cells.place(belief.best)] > HIT_DB
            # A search stops where the risk is small, so those examples count for more. Nearly all of them
            # are hits that teach little; few of those are kept, and each then stands for the others.
            weight = (belief.risk + 0.03) ** -0.5 / 2
            if rng.random() < (kept := min(weight * (1 if missed else math.sqrt(belief.risk) + 0.02), 1)):
                yield _example(belief, cells, loss_db, truth_db.max(), share * weight / kept)
        if not wished or type(belief) is not kind:
            return
        if search.worth is not None and rng.random() < astray:
            wished = rng.integers(cells.count, size=len(wished)).tolist()
        for cell in wished:
            search.take(cell, meter.read(cell))


def _example(belief, cells, loss_db, best_db, weight):
    """Return how many rows the tokens stand in, and the example."""
    if isinstance(belief, LineBelief):
        places, best = belief.places, int(loss_db.argmin())
        token = (bisect(places, best) - 1) % len(places)
        step = (best - places[token]) % len(loss_db)
        width = (places[(token + 1) % len(places)] - places[token] - 1) % len(loss_db) + 1
        truth = token, step > 0, *(logits(width)[step - 1 : step + 1] if step else (-1, 1))
        rows, loss_db, answer = 1, loss_db[places], places.index(belief.best)
    else:
        truth = best_db - belief.features.top_db, belief.features.scale_db
        rows, answer = belief.table.shape[0], cells.place(belief.best)
    inputs = (part.astype(np.float16, order="C") for part in belief.inputs)
    return rows, Example(*inputs, loss_db, np.array(truth, np.float32), answer, weight)


class Store:
    """The latest examples, by their rows and tokens, since a batch must be of one shape."""

    def __init__(self, most_numbers):
        self._by_shape = defaultdict(list)
        self._most_numbers, self._numbers = most_numbers, 0

    def add(self, rng, rows, example):
        examples = self._by_shape[rows, len(example.of_tokens)]
        if self._numbers < self._most_numbers or not examples:
            examples.append(example)
            self._numbers += example.of_tokens.size
        else:
            examples[rng.integers(len(examples))] = example

    def batch(self, rng, tokens):
        """Return a number of rows, and examples of one shape that have about so many tokens in all."""
        shapes, counts = list(self._by_shape), np.array([*map(len, self._by_shape.values())])
        sizes = np.minimum(np.clip([tokens // each for _, each in shapes], 4, 320), counts)
        index = rng.choice(len(shapes), p=counts / sizes / (counts / sizes).sum())
        examples = self._by_shape[shapes[index]]
        drawn = [examples[at] for at in rng.integers(len(examples), size=sizes[index]).tolist()]
        return shapes[index][0], [np.array(part) for part in zip(*drawn, strict=True)]
