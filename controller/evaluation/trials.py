"""Monte Carlo trials: a policy aligns a model radio again and again, and each answer is scored."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from controller.alignment.api import align
from controller.alignment.result import Alignment
from controller.evaluation.intervals import Estimate, mean_of, rate_of
from controller.evaluation.truth import EXACT_DB, Score, score
from controller.measurement.statistics import HIT_DB
from controller.policies.problem import PolicyFactory
from controller.policies.registry import AUTO
from controller.policies.site.memory import Site
from drivers.errors import InputError
from drivers.radio import ModelRadio

Sigma = float | Literal["device"] | None
"""What a policy is told of the fluctuation: a value in dB, the device's own, or nothing."""

TRIALS_A_SEED = 1 << 24  # more than any command runs


@dataclass(frozen=True)
class Outcomes:
    """One policy's probes and loss in each trial. Estimates have a `value`, a `low` and a `high`."""

    probes: NDArray[np.int32]
    loss_db: NDArray[np.float64]

    @classmethod
    def of(cls, trials: Iterable[tuple[int, float]]) -> Outcomes:
        """Collect (probes, loss) pairs."""
        columns = np.fromiter(trials, dtype=[("probes", np.int32), ("loss_db", np.float64)])
        return cls(columns["probes"], columns["loss_db"])

    def __len__(self) -> int:
        return len(self.probes)

    @property
    def exact(self) -> NDArray[np.bool_]:
        return self.loss_db <= EXACT_DB

    @property
    def mean_probes(self) -> Estimate:
        return mean_of(self.probes)

    @property
    def hit_rate(self) -> Estimate:
        return rate_of(self.loss_db <= HIT_DB)

    @property
    def exact_rate(self) -> Estimate:
        return rate_of(self.exact)

    @property
    def mean_loss_db(self) -> Estimate:
        return mean_of(self.loss_db)

    @property
    def p90_probes(self) -> int:
        """The number of probes that nine trials in ten stay within."""
        return int(np.percentile(self.probes, 90, method="inverted_cdf"))

    def estimates(self) -> dict[str, Estimate]:
        """Return the four figures that belong together, since any one alone can be gamed."""
        return {
            "mean_probes": self.mean_probes,
            "hit_rate": self.hit_rate,
            "exact_rate": self.exact_rate,
            "mean_loss_db": self.mean_loss_db,
        }


def first_trial(seed: int) -> int:
    """Return the number of a seed's first trial. Different seeds share no trial."""
    return seed * TRIALS_A_SEED


def scored_trials(
    radio: ModelRadio,
    policy: str | PolicyFactory,
    first: int = 0,
    sigma_db: Sigma = "device",
    expect_db: float | None = None,
    max_probes: int | None = None,
    site: Site | None = None,
) -> Iterator[tuple[Alignment, Score]]:
    """Yield the result and score of trial `first`, the next one, and so on without end.

    A trial's number sets its channel, its noise and the policy's seed, so every policy meets the same
    channels. The radio stays on a trial's channel until the next is asked for.
    """
    told_db = radio.sigma_db if sigma_db == "device" else sigma_db
    for trial in itertools.count(first):
        radio.start_trial(trial)
        result = align(radio, policy, told_db, expect_db, trial, max_probes=max_probes, site=site)
        if (scored := score(radio, result)) is None:
            raise InputError("nothing was heard in the recording, so there is no best beam to score against")
        yield result, scored


def run_trials(
    radio: ModelRadio,
    policy: str | PolicyFactory = AUTO,
    trials: int = 1_000,
    *,
    seed: int = 0,
    sigma_db: Sigma = "device",
    expect_db: float | None = None,
) -> Outcomes:
    """Return how a policy does in so many trials."""
    scored = scored_trials(radio, policy, first_trial(seed), sigma_db, expect_db)
    return Outcomes.of((result.probes, judged.loss_db) for result, judged in itertools.islice(scored, trials))
