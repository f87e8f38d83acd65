"""Compares policies on the same channels of one device."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import cast

from controller.evaluation.reference import ReferencedRadio
from controller.evaluation.trials import Outcomes, Sigma, first_trial, scored_trials
from drivers.radio import ModelRadio
from drivers.registry import open_radio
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


@contextmanager
def open_for_trials(device: str) -> Iterator[ModelRadio]:
    """Open any device as a radio with a truth to score against."""
    spec = DeviceSpec(device)
    if spec.kind == "replay" and "sigma" not in spec:
        device = f"{device.strip()},sigma={REPLAY_SIGMA_DB}"
    with open_radio(device) as radio:
        yield radio if isinstance(radio, ModelRadio) else cast(ModelRadio, ReferencedRadio(radio))


def compare(
    radio: ModelRadio,
    policies: Sequence[str],
    trials: int,
    *,
    seed: int,
    sigma_db: Sigma,
    expect_db: float | None,
    advance: Callable[[int], None],
) -> list[Entry]:
    """Run the policies in turn, trial by trial, so that the drift of a real link falls on all alike."""
    streams = [scored_trials(radio, policy, first_trial(seed), sigma_db, expect_db) for policy in policies]
    records: list[list[tuple[int, float]]] = [[] for _ in policies]
    ran = list(policies)
    for _ in range(trials):
        for index, stream in enumerate(streams):
            result, scored = next(stream)
            records[index].append((result.probes, scored.loss_db))
            ran[index] = result.policy
        advance(1)
    return [Entry(*entry) for entry in zip(policies, ran, map(Outcomes.of, records), strict=True)]
