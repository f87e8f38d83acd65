"""What the bandit baselines remember of each beam."""

import math
from dataclasses import dataclass

from controller.policies.paper.hba import RewardScale
from controller.policies.problem import Problem


@dataclass(slots=True)
class Arm:
    """One beam's readings."""

    probes: int = 0
    mean_reward: float = 0.0
    heard: int = 0
    mean_db: float = -math.inf


class Arms:
    """Readings by beam, counted against the policy's `budget` setting."""

    def __init__(self, problem: Problem, default_budget: int) -> None:
        self._scale = RewardScale(problem)
        self.probed: dict[int, Arm] = {}  # by beam, in the order in which they were first probed
        self.budget: int = problem.settings.integer("budget", default_budget, 1, 1_000_000)
        self.probes = 0

    def add(self, beam: int, rss_db: float) -> float:
        """Count a reading, and return its reward."""
        arm = self.probed.get(beam) or self.probed.setdefault(beam, Arm())
        reward = self._scale.reward(rss_db)
        self.probes += 1
        arm.probes += 1
        arm.mean_reward += (reward - arm.mean_reward) / arm.probes
        if not math.isnan(rss_db):
            arm.heard += 1
            arm.mean_db = rss_db if arm.heard == 1 else arm.mean_db + (rss_db - arm.mean_db) / arm.heard
        return reward

    def strongest(self) -> int:
        """Return the beam with the best mean, and of equals the newest.

        The mean is of the readings, not the rewards, which are all alike on a radio outside their range.
        """
        return max(reversed(self.probed), key=lambda beam: self.probed[beam].mean_db, default=0)
