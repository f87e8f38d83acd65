"""Compares policies on the same channels of one device."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controller.alignment.result import LOW_CONFIDENCE
from controller.evaluation.trials import Outcomes, Sigma, first_trial, scored_trials
from controller.policies.site.memory import Site
from drivers.radio import ModelRadio
from drivers.spec import DeviceSpec

REPLAY_SIGMA_DB = 0.5
"""A recording has one reading a beam, and a policy that probed it twice would learn that it has no noise."""


@dataclass(frozen=True)
class Entry:
    policy: str
    """As the user wrote it."""
    ran: str
    """The policy that ran, never `auto`."""
    outcomes: Outcomes
    site_trusted_rate: float | None = None
    """None if the policy used no site."""
    mean_confidence: float | None = None
    """Over the trials that had a confidence; None if none had."""
    low_confidence_rate: float | None = None


def with_noise(device: str) -> str:
    """Return the device text for trials, in which a recording's readings fluctuate."""
    spec = DeviceSpec(device)
    return (
        f"{device.strip()},sigma={REPLAY_SIGMA_DB}"
        if spec.kind == "replay" and "sigma" not in spec
        else device
    )


def compare(
    radio: ModelRadio,
    policies: Sequence[str],
    trials: int,
    *,
    seed: int,
    sigma_db: Sigma,
    expect_db: float | None,
    advance: Callable[[int], None],
    site: Site | None = None,
) -> list[Entry]:
    """Run the policies in turn, trial by trial, so that the drift of a real link falls on all alike."""
    streams = [
        # Each policy gets its own copy of the site, which keeps a record of its searches.
        scored_trials(radio, policy, first_trial(seed), sigma_db, expect_db, site=copy.copy(site))
        for policy in policies
    ]
    trusted: list[list[bool]] = [[] for _ in policies]
    confidences: list[list[float]] = [[] for _ in policies]
    records: list[list[tuple[int, float]]] = [[] for _ in policies]
    ran = list(policies)
    for _ in range(trials):
        for index, stream in enumerate(streams):
            result, scored = next(stream)
            records[index].append((result.probes, scored.loss_db))
            ran[index] = result.policy
            if result.site_trusted is not None:
                trusted[index].append(result.site_trusted)
            if result.confidence is not None:
                confidences[index].append(result.confidence)
        advance(1)
    return [
        Entry(
            policy,
            ran[index],
            Outcomes.of(records[index]),
            fmean(trusted[index]) if trusted[index] else None,
            fmean(known) if known else None,
            sum(confidence < LOW_CONFIDENCE for confidence in known) / trials if known else None,
        )
        for index, (policy, known) in enumerate(zip(policies, confidences, strict=True))
    ]


def shared_sweeps(radio: ModelRadio, site: Site) -> int:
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
