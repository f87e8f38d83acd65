"""Monte Carlo trials: a policy aligns a model radio again and again, and each answer is scored."""

from typing import Any, Literal

import numpy as np

from controller.alignment.api import align, align_stations
from controller.alignment.result import Alignment
from controller.evaluation.intervals import Estimate, mean_of, rate_of
from controller.evaluation.truth import EXACT_DB, Score, score
from controller.measurement.statistics import HIT_DB
from controller.policies.problem import PolicyFactory
from controller.policies.registry import AUTO
from drivers.errors import InputError

Sigma = float | Literal["device"] | None
"""What a policy is told of the fluctuation: a value in dB, the device's own, or nothing."""

TRIALS_A_SEED = 1 << 24  # more than any command runs


class Outcomes:
    """One policy's trials, from a row for each: its probes, its loss, and whatever else was `observed`."""

    def __init__(self, trials: Any) -> None:
        rows = self.rows = np.array(trials, float) if isinstance(trials, list) else trials
        self.probes, self.loss_db, self.observed = rows[:, 0], rows[:, 1], rows[:, 2:]
        self.exact = self.loss_db <= EXACT_DB
        self.mean_probes, self.mean_loss_db = mean_of(self.probes), mean_of(self.loss_db)
        self.hit_rate, self.exact_rate = rate_of(self.loss_db <= HIT_DB), rate_of(self.exact)
        self.p90_probes = int(np.percentile(self.probes, 90, method="inverted_cdf"))

    def __len__(self) -> int:
        return len(self.rows)

    def estimates(self) -> dict[str, Estimate]:
        """Return the four figures that belong together, since any one alone can be gamed."""
        names = "mean_probes", "hit_rate", "exact_rate", "mean_loss_db"
        return {name: getattr(self, name) for name in names}


def first_trial(seed: int) -> int:
    """Return the number of a seed's first trial. Different seeds share no trial."""
    return seed * TRIALS_A_SEED


def run_trial(
    radio: Any, policy: str | PolicyFactory, trial: int, sigma_db: Sigma = "device", **options: Any
) -> list[tuple[Alignment, Score]]:
    """Return a trial's result and score, or those of each station. `options` are those of `align`.

    A trial's number sets its channel, its noise and the policy's seed, so all policies meet the same ones.
    """
    radio.start_trial(trial)
    told = radio.sigma_db if sigma_db == "device" else sigma_db
    if hasattr(radio, "stations"):
        results = align_stations(radio, policy, told, seed=trial, **options)
    else:
        results = {"": align(radio, policy, told, seed=trial, **options)}
    scored = []
    for station, result in results.items():
        if (judged := score(radio, result, station)) is None:
            raise InputError("the recording has no whole sweep with a reading, so no best beam to score by")
        scored.append((result, judged))
    return scored


def run_trials(
    radio: Any, policy: str | PolicyFactory = AUTO, trials: int = 1_000, *, seed: int = 0, **options: Any
) -> Outcomes:
    """Return how a policy does in so many trials."""
    numbers = range(first_trial(seed), first_trial(seed) + trials)
    scored = (one for trial in numbers for one in run_trial(radio, policy, trial, **options))
    return Outcomes([(result.probes, judged.loss_db) for result, judged in scored])
