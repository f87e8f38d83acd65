"""What the bandit baselines remember of each beam."""

from __future__ import annotations

import math

from controller.policies.paper.hba import RewardScale
from controller.policies.problem import Problem


class Arm:
    """One beam's readings."""

    def __init__(self, beam: int) -> None:
        self.beam = beam
        self.probes = 0.0
        self.mean_reward = 0.0
        self.heard = 0.0
        self.mean_db = -math.inf


class Arms:
    """Readings by beam, counted against the policy's `budget` setting."""

    def __init__(self, problem: Problem, default_budget: int) -> None:
        self._scale = RewardScale(problem)
        self._by_beam: dict[int, Arm] = {}
        self.probed: list[Arm] = []  # in the order in which they were first probed
        self.budget: int = problem.settings.integer("budget", default_budget, 1, 1_000_000)
        self.probes = 0

    def find(self, beam: int) -> Arm | None:
        return self._by_beam.get(beam)

    def add(self, beam: int, rss_db: float) -> float:
        """Count a reading, and return its reward."""
        arm = self._by_beam.get(beam)
        if arm is None:
            arm = self._by_beam[beam] = Arm(beam)
            self.probed.append(arm)
        reward = self._scale.reward(rss_db)
        self.probes += 1
        arm.probes += 1.0
        arm.mean_reward += (reward - arm.mean_reward) / arm.probes
        if not math.isnan(rss_db):
            arm.heard += 1.0
            arm.mean_db = rss_db if arm.heard == 1.0 else arm.mean_db + (rss_db - arm.mean_db) / arm.heard
        return reward

    def strongest(self) -> int:
        """Return the beam with the best mean, and of equals the newest.

        The mean is of the readings, not the rewards, which are all alike on a radio outside their range.
        """
        beam, best_db = 0, -math.inf
        for arm in self.probed:
            if arm.mean_db >= best_db:
                beam, best_db = arm.beam, arm.mean_db
        return beam
