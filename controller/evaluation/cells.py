"""A cell is one policy on one simulated set-up. Experiments ask for cells; workers run them in chunks."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, cast

import numpy as np
from numpy.typing import NDArray

from controller.evaluation.trials import Outcomes, scored_trials
from controller.policies.problem import PolicyFactory
from controller.result import Alignment
from drivers.radio import ModelRadio
from drivers.registry import open_radio

if TYPE_CHECKING:
    from simulated_radio.radio import SimRadio

SIGMA_DB = 2.0
MAX_PROBES = 2_000
"""Ends a policy that has no end of its own. It is above the budget of every shipped policy in the study."""


@dataclass(frozen=True)
class Contender:
    """A policy, and its name in the report."""

    label: str
    policy: str | PolicyFactory = field(compare=False)

    @classmethod
    def named(cls, text: str) -> Contender:
        return cls(text, text)


def sim(
    beams: int, paths: int, distance_m: int = 20, sigma_db: float = SIGMA_DB, fluctuation: str = "gaussian"
) -> str:
    """Return the device text of a set-up. There is one spelling, so that experiments share equal cells."""
    return (
        f"sim,beams={beams},paths={paths},distance={distance_m},sigma={sigma_db:g},fluctuation={fluctuation}"
    )


@dataclass(frozen=True)
class Cell:
    device: str
    contender: Contender
    sigma_db: float = SIGMA_DB
    """What the policy is told."""
    expect_db: float | None = None
    max_probes: int = MAX_PROBES
    arrange: Callable[[SimRadio], ModelRadio] | None = None
    """Wraps the simulator, for channels that device text cannot describe."""
    observe: Callable[[SimRadio, Alignment], Sequence[float]] | None = None
    """What else to keep of each trial."""
    max_trials: int | None = None
    slow: bool = False
    """Whether a trial takes milliseconds, so that it should run in smaller chunks."""

    def chunks(self, trials: int) -> list[range]:
        """Split the trials into tasks of well under a second, so that Ctrl-C need not wait."""
        count, size = min(trials, self.max_trials or trials), 50 if self.slow else 500
        return [range(start, min(start + size, count)) for start in range(0, count, size)]

    def run(self, first: int, count: int) -> NDArray[np.float32]:
        """Return a row for each trial: probes, loss, and what `observe` kept."""
        with open_radio(self.device) as opened:
            simulator = cast("SimRadio", opened)
            radio = self.arrange(simulator) if self.arrange else simulator
            trials = scored_trials(
                radio, self.contender.policy, first, self.sigma_db, self.expect_db, self.max_probes
            )
            rows = [
                (result.probes, scored.loss_db, *(self.observe(simulator, result) if self.observe else ()))
                for result, scored in itertools.islice(trials, count)
            ]
        return np.array(rows, dtype=np.float32)


@dataclass(frozen=True)
class Samples(Outcomes):
    """A cell's trials, in order."""

    observed: NDArray[np.float32]

    @classmethod
    def join(cls, chunks: Sequence[NDArray[np.float32]]) -> Samples:
        rows = np.concatenate(chunks)
        return cls(rows[:, 0].astype(np.int32), rows[:, 1].astype(np.float64), rows[:, 2:].copy())
