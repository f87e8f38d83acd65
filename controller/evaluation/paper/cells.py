"""A cell is one policy on one simulated set-up. Experiments ask for cells; workers run them in chunks."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controller.alignment.result import Alignment
from controller.evaluation.trials import run_trial
from controller.policies.problem import PolicyFactory
from drivers.registry import open_radio
from simulated_radio.channel import Path
from simulated_radio.radio import SimRadio

SIGMA_DB = 2.0
MAX_PROBES = 2_000
"""Ends a policy that has no end of its own. It is above the budget of every shipped policy in the study."""


@dataclass(frozen=True)
class NamedPolicy:
    """A policy, and its name in the report."""

    label: str
    policy: str | PolicyFactory = field(compare=False)

    @classmethod
    def named(cls, text: str) -> NamedPolicy:
        return cls(text, text)


def sim(
    beams: int,
    paths: float,
    distance_m: float = 20,
    sigma_db: float = SIGMA_DB,
    fluctuation: str = "gaussian",
) -> str:
    """Return the device text of a set-up. There is one spelling, so that experiments share equal cells."""
    return (
        f"sim,beams={beams},paths={paths},distance={distance_m},sigma={sigma_db:g},fluctuation={fluctuation}"
    )


def grid_position(path: Path, beams: int) -> float:
    """Return where a path lies on the grid of a DFT codebook, in which beam i points at position i."""
    return (math.sin(math.radians(path.azimuth_deg)) + 1) * beams / 2 - 1


def nearest_beam(path: Path, beams: int) -> int:
    return round(grid_position(path, beams)) % beams


class QuarterAboveRadio(SimRadio):
    """The simulator, with every path moved to a quarter of a spacing above the nearest beam."""

    offset = 0.25

    def draw_paths(self, rng: np.random.Generator) -> list[Path]:
        return [self._moved(path) for path in super().draw_paths(rng)]

    def _moved(self, path: Path) -> Path:
        beams = len(self.codebook)
        turns = (nearest_beam(path, beams) + self.offset + 1) / beams % 1  # the grid is a circle
        return replace(path, azimuth_deg=math.degrees(math.asin(2 * turns - 1)))


class QuarterBelowRadio(QuarterAboveRadio):
    offset = -0.25


@dataclass(frozen=True)
class Cell:
    device: str
    contender: NamedPolicy
    sigma_db: float = SIGMA_DB
    """What the policy is told."""
    expect_db: float | None = None
    max_probes: int = MAX_PROBES
    radio: type[SimRadio] | None = None
    """A subclass may draw channels that device text cannot describe."""
    observe: Callable[[SimRadio, Alignment], Sequence[float]] | None = None
    """What else to keep of each trial."""
    max_trials: int | None = None
    slow: bool = False
    """Whether a trial takes milliseconds, so that it should run in smaller chunks."""


def run_cell(cell: Cell, first: int, count: int) -> NDArray[np.float32]:
    """Return a row for each trial: probes, loss, and what `observe` kept. Stations give their first's."""
    opened: Any
    with open_radio(cell.device) as opened:
        radio, rows = cell.radio(opened.settings) if cell.radio else opened, []
    limits = {"expect_db": cell.expect_db, "max_probes": cell.max_probes}
    for trial in range(first, first + count):
        result, scored = run_trial(radio, cell.contender.policy, trial, cell.sigma_db, **limits)[0]
        rows.append((result.probes, scored.loss_db, *(cell.observe(radio, result) if cell.observe else ())))
    return np.array(rows, dtype=np.float32)
