"""Runs the product's own search on simulated maps and meters, and keeps what its model was shown."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from controller.alignment.station import StationSearch
from controller.measurement.cells import Cells
from controller.policies.problem import Problem

_ORDINARY_PROBES = 30


class Example(NamedTuple):
    of_cells: np.ndarray
    of_map: np.ndarray
    pooled: np.ndarray
    truth_db: np.ndarray
    scale_db: float


class Meter:
    """Reads a map with noise. Some meters are coarse, spiky, deaf to weak beams, or lose readings."""

    def __init__(self, rng, rss_db, usual_sigma_db):
        self._rng, self._rss_db = rng, rss_db
        self.sigma_db = usual_sigma_db if rng.random() < 0.7 else math.exp(rng.uniform(-2, 1.1))
        self.stated_db = rng.choice([self.sigma_db, None, self.sigma_db / 3], p=[0.75, 0.22, 0.03])
        self._step_db = rng.choice([0, 0.5, 1, 2], p=[0.85, 0.03, 0.06, 0.06])
        self._spikes, self._losses = (rng.uniform(0.02, most) * (rng.random() < 0.07) for most in (0.06, 0.2))
        self._deaf_db = rss_db.max() - rng.uniform(10, 35) if rng.random() < 0.08 else -math.inf

    def read(self, cell):
        rng = self._rng
        rss_db = self._rss_db.item(cell) + self.sigma_db * rng.standard_normal()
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


def examples_of(rng, drawn, policy):
    """Search one map, now and then astray and often for longer than usual. Yield each decision's inputs."""
    cells = Cells(*drawn.codebooks)
    truth_db = drawn.rss_db[cells.serving].astype(np.float32)
    meter = Meter(rng, drawn.rss_db, drawn.sigma_db)
    floor_db = drawn.floor_db if rng.random() < 0.4 else None
    problem = Problem(
        cells.codebook, meter.stated_db, expected_db(rng, truth_db), floor_db, int(rng.integers(2**31))
    )
    problem.rx_codebook = cells.rx_codebook
    if policy != "auto":
        policy += f":effort={math.exp(rng.uniform(-0.3, 1.5))}"
    search = StationSearch(policy, problem, cells)
    # Large tables take several probes a decision, which gives more different maps in the same time.
    batch = int(rng.choice([1, 1, 1, 1, 1, 2, 2, 8] if cells.count < 200 else [2, 3, 4, 4, 6, 8]))
    most_probes = _ORDINARY_PROBES + rng.uniform(0, 1) * 9 * math.sqrt(cells.count)
    astray, shown = rng.choice([0, 0.05, 0.4], p=[0.7, 0.25, 0.05]), 0
    while (wished := search.wish(batch + len(search.guard.cells) // (12 + cells.count // 60))) and len(
        search.guard.cells
    ) < most_probes:
        belief, readings = search.belief, search.guard.readings
        if belief.best is not None and belief.assessed == len(readings) > shown:
            shown, features = len(readings), belief.features
            inputs = (
                belief.prior.inputs if belief.prior else (features.of_cells, features.of_map, features.pooled)
            )
            yield belief.table.shape, Example(*inputs, truth_db - features.top_db, features.scale_db)
        if search.worth is not None and rng.random() < astray:
            wished = rng.integers(cells.count, size=len(wished)).tolist()
        for cell in wished:
            search.take(cell, meter.read(cell))


class Store:
    """The latest examples, by the shape of their table, since a batch must be of one shape."""

    def __init__(self, most_numbers):
        self._by_shape = defaultdict(list)
        self._most_numbers, self._numbers = most_numbers, 0

    def add(self, rng, shape, example):
        example = example._replace(
            of_cells=example.of_cells.T.astype(np.float16, order="C"), pooled=example.pooled.copy()
        )
        examples = self._by_shape[shape]
        if self._numbers < self._most_numbers or not examples:
            examples.append(example)
            self._numbers += example.of_cells.size
        else:
            examples[rng.integers(len(examples))] = example

    def batch(self, rng, cells):
        """Return a shape, and examples of it that have about so many cells in all."""
        shapes = list(self._by_shape)
        sizes = [min(max(cells // math.prod(shape), 4), 192) for shape in shapes]
        chances = np.array([len(self._by_shape[shape]) for shape in shapes]) / sizes
        index = rng.choice(len(shapes), p=chances / chances.sum())
        examples = self._by_shape[shapes[index]]
        drawn = [examples[at] for at in rng.integers(len(examples), size=sizes[index])]
        return shapes[index], [np.array(part) for part in zip(*drawn, strict=True)]
