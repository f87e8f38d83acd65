"""Compares policies on the same channels of one device."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controller.alignment.result import LOW_CONFIDENCE
from controller.evaluation.intervals import mean_of
from controller.evaluation.trials import Outcomes, first_trial, run_trial
from controller.policies.site.memory import Site
from drivers.spec import DeviceSpec

REPLAY_SIGMA_DB = 0.5
"""A recording has one reading a beam, and a policy that probed it twice would learn that it has no noise."""


@dataclass
class Entry:
    """One policy's trials. A rate or mean is None if the policy used no site, or gave no confidence."""

    policy: str
    ran: str
    """The policy that ran, never `auto`."""
    outcomes: Outcomes
    mean_confidence: float | None
    low_confidence_rate: float | None
    site_trusted_rate: float | None

    def summary(self) -> dict[str, object]:
        """Return the entry as `--json` gives it."""
        fields, estimates = dict(vars(self)), self.outcomes.estimates()
        fields["p90_probes"] = fields.pop("outcomes").p90_probes
        fields["intervals"] = {name: [estimate.low, estimate.high] for name, estimate in estimates.items()}
        return fields | {name: estimate.value for name, estimate in estimates.items()}


def with_noise(device: str) -> str:
    """Return the device text for trials, in which a recording's readings fluctuate."""
    spec = DeviceSpec(device)
    is_still = spec.kind == "replay" and "sigma" not in spec
    return f"{device.strip()},sigma={REPLAY_SIGMA_DB}" if is_still else device


def compare(
    radio: Any, policies: list[str], trials: int, seed: int, advance: Callable[[int], None], **options: Any
) -> list[Entry]:
    """Run the policies in turn, trial by trial, so that the drift of a real link falls on all alike."""
    rows: dict[str, list[tuple[Any, ...]]] = {policy: [] for policy in policies}
    ran = {}
    for trial in range(first_trial(seed), first_trial(seed) + trials):
        for policy in policies:
            for result, judged in run_trial(radio, policy, trial, **options):
                rows[policy].append((result.probes, judged.loss_db, result.confidence, result.site_trusted))
                ran[policy] = result.policy
        advance(1)
    return [_entry(policy, ran[policy], Outcomes(rows[policy]), trials) for policy in policies]


def _entry(policy: str, ran: str, outcomes: Outcomes, trials: int) -> Entry:
    # The stations of a trial share its probes, so these are one sample and not several.
    outcomes.mean_probes = mean_of(outcomes.probes[:: len(outcomes) // trials])
    confidence, trusted = (column[~np.isnan(column)] for column in outcomes.observed.T)
    samples = confidence, confidence < LOW_CONFIDENCE, trusted
    return Entry(policy, ran, outcomes, *(float(one.mean()) if len(one) else None for one in samples))


def shared_sweeps(radio: object, site: Site) -> int:
    """Return how many of the sweeps that a radio replays are in the site too."""
    replay = getattr(radio, "replay", None)
    if replay is None:
        return 0
    stored = {_fingerprint(sweep_db) for sweep_db in site.sweeps_db}
    played_db = replay.serving_db if replay.row is None else replay.serving_db[[replay.row]]
    return sum(_fingerprint(sweep_db) in stored for sweep_db in played_db)


def _fingerprint(sweep_db: NDArray[np.floating[Any]]) -> int:
    """Equal for a sweep and its copy in a file that keeps hundredths of a dB."""
    return hash(np.nan_to_num(sweep_db.astype(np.float32).round(2) + 0, nan=np.inf).tobytes())
