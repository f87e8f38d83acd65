"""A cell is one policy on one simulated set-up. Experiments ask for cells; workers run them in chunks."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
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
    beams: int, paths: float, distance_m: float = 20, sigma_db: float = SIGMA_DB, law: str = "gaussian"
) -> str:
    """Return the device text of a set-up. There is one spelling, so that experiments share equal cells."""
    return f"sim,beams={beams},paths={paths},distance={distance_m},sigma={sigma_db:g},fluctuation={law}"


def simulator(device: str) -> Any:
    with open_radio(device) as radio:
        return radio  # it holds nothing that closing would release


def grid_position(path: Path, beams: int) -> float:
    """Return where a path lies on the grid of a DFT codebook, in which beam i points at position i."""
    return (math.sin(math.radians(path.azimuth_deg)) + 1) * beams / 2 - 1


def nearest_beam(path: Path, beams: int) -> int:
    return round(grid_position(path, beams)) % beams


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


def run_cell(cell: Cell, first: int, count: int) -> NDArray[np.float32]:
    """Return a row for each trial: probes, loss, and what `observe` kept. Stations give their first's."""
    radio, rows = simulator(cell.device), []
    radio = cell.radio(radio.settings) if cell.radio else radio
    limits = {"expect_db": cell.expect_db, "max_probes": cell.max_probes}
    for trial in range(first, first + count):
        result, scored = run_trial(radio, cell.contender.policy, trial, cell.sigma_db, **limits)[0]
        rows.append((result.probes, scored.loss_db, *(cell.observe(radio, result) if cell.observe else ())))
    return np.array(rows, dtype=np.float32)
