"""Hierarchical Beam Alignment: halve the beam space again and again, always where the RSS may be highest.

Near beams have like RSS, so one probe in the middle of a region says something of all of it. The search ends
when its newest region is much narrower than one beam.

This is Algorithm 1 of Wu et al., "Fast mmWave Beam Alignment via Correlated Bandit Learning"
(arXiv:1909.03313), and the defaults of this folder's settings are that paper's. docs/algorithms.md lists how
we read the places that it leaves open.
"""

from __future__ import annotations

import math

from controller.measurement.statistics import measured_sigma_db
from controller.policies.problem import Problem
from controller.policies.randomness import Randomness
from drivers.errors import InputError

MAX_PROBES = 1_000  # the paper's time horizon
SIGMA_PROBES = 6  # they give sigma to a third, within the errors that the paper finds harmless
_CLIPPED_BEAMS, _CLIPPED_DB = 3, 3.0  # at short range the best two beams may pass the paper's top by a little


class TreeNode:
    """Node (h, j) of the search tree, which stands for the region [x_low, x_high] of the beam space."""

    def __init__(self, parent: TreeNode | None, x_low: float, x_high: float, variation: float) -> None:
        self.parent = parent
        self.left: TreeNode | None = None
        self.right: TreeNode | None = None
        self.x_low = x_low
        self.x_high = x_high
        self.variation = variation  # rho1 * gamma^h
        self.visits = 0  # N
        self.mean_reward = 0.0  # R
        self.q_left = self.q_right = math.inf  # the children's Q-values: infinite until they join the tree

    def back_up(self, margin: float) -> None:
        """Give the parent this node's Q-value: the lesser of its own E-value and its children's best."""
        e_value = self.mean_reward + margin * (1.0 / math.sqrt(self.visits)) + self.variation
        below = self.q_left if self.q_left > self.q_right else self.q_right  # `max` takes longer
        if self.parent is not None and self.parent.left is self:
            self.parent.q_left = e_value if e_value < below else below
        elif self.parent is not None:
            self.parent.q_right = e_value if e_value < below else below


class Tree:
    """The optimistic search tree over [0, 1]. `spread` scales the confidence margin, in reward units.

    The paper works out every Q-value in every round, since the margin grows. But none moves by more than the
    margin does, so those of an earlier margin give the same choices, until two come that close.
    """

    def __init__(self, rho1: float, gamma: float, spread: float, seed: int) -> None:
        self.gamma = gamma
        self.spread = spread
        self.nodes = [TreeNode(None, 0.0, 1.0, rho1)]
        self._randomness = Randomness(seed)
        self._margin = self._used_margin = 0.0
        self._rounding = 1e-12 * (1 + rho1)

    def grow(self) -> TreeNode:
        """New node selection: follow the higher Q-value down to a node outside the tree, and add it."""
        node, stale = self.nodes[0], abs(self._margin - self._used_margin)
        while True:
            if stale and abs(node.q_left - node.q_right) < stale + self._rounding:
                self._used_margin, stale = self._margin, 0.0
                for other in reversed(self.nodes):  # a child is newer than its parent, so leaves come first
                    other.back_up(self._margin)
            tie = node.q_left == node.q_right
            go_left = self._randomness.uniform() < 0.5 if tie else node.q_left > node.q_right
            child = node.left if go_left else node.right
            if child is None:
                break
            node = child
        x_middle = node.x_low + (node.x_high - node.x_low) / 2
        if go_left:
            new = node.left = TreeNode(node, node.x_low, x_middle, node.variation * self.gamma)
        else:
            new = node.right = TreeNode(node, x_middle, node.x_high, node.variation * self.gamma)
        self.nodes.append(new)
        return new

    def update(self, reward: float) -> None:
        """Attributes update, for the reward measured at the newest node."""
        node: TreeNode | None = self.nodes[-1]
        while node is not None:
            node.visits += 1
            node.mean_reward = ((node.visits - 1) * node.mean_reward + reward) / node.visits
            node.back_up(self._used_margin)
            node = node.parent
        self._margin = self.spread * math.sqrt(2.0 * math.log(len(self.nodes) - 1))


class RewardScale:
    """Maps RSS in [rss_min, rss_max] to a reward in [0, 1]. Hearing nothing earns 0."""

    def __init__(self, problem: Problem) -> None:
        self.low_db: float = problem.settings.number("rss_min", -80.0)
        self.range_db: float = problem.settings.number("rss_max", -20.0) - self.low_db
        if self.range_db <= 0:
            raise InputError(f"{problem.settings.owner}: rss_max must be above rss_min")

    def reward(self, rss_db: float) -> float:
        return min((rss_db - self.low_db) / self.range_db, 1.0) if rss_db > self.low_db else 0.0


def centre_beam(node: TreeNode, beams: int) -> int:
    """Return the beam at the centre of a node's region."""
    return min(int((node.x_low + node.x_high) / 2 * beams), beams - 1)


class Hba:
    """The paper's policy. Settings: `rho1`, `gamma`, `zeta`, `rss_min` and `rss_max`."""

    def __init__(self, problem: Problem) -> None:
        settings = problem.settings
        settings.allow("rho1", "gamma", "zeta", "rss_min", "rss_max")
        self._beams = len(problem.codebook)
        self._zeta: float = settings.number("zeta", 0.1, 0, 1)
        self._scale = RewardScale(problem)
        self.tree = Tree(
            rho1=settings.number("rho1", 3.0, 0),
            gamma=settings.number("gamma", 0.5, 0, 1),
            spread=(problem.sigma_db or 0.0) / self._scale.range_db,
            seed=problem.seed,
        )
        self._sigma_known = problem.sigma_db is not None
        self._repeats_db: list[float] = []
        self._best = 0
        self._best_db = -math.inf
        self._done = False
        self._heard: set[int] = set()
        self._above: set[int] = set()
        self.fault: str | None = None

    def ask(self, batch: int) -> list[int]:
        if self._done:
            return []
        if not self._sigma_known and self._repeats_db:
            return [self._best] * (SIGMA_PROBES - 1)
        return [centre_beam(self.tree.grow(), self._beams)]

    def tell(self, beam: int, rss_db: float) -> None:
        if not self._sigma_known and self._repeats_db:
            self._estimate_sigma(rss_db)
            return
        if rss_db > self._best_db:
            self._best, self._best_db = beam, rss_db
            if not self._sigma_known:
                self._repeats_db.append(rss_db)
        self.tree.update(self._scale.reward(rss_db))
        self._watch_range(beam, rss_db)
        node = self.tree.nodes[-1]
        if node.x_high - node.x_low < self._zeta / self._beams:  # the terminating condition
            self._best, self._done = beam, True
        elif self.fault or len(self.tree.nodes) - 1 + len(self._repeats_db[1:]) >= MAX_PROBES:
            self._done = True

    def best(self) -> int:
        return self._best

    def _watch_range(self, beam: int, rss_db: float) -> None:
        """Give up where rewards clip, since the tree then has nothing to tell beams apart by."""
        low_db, high_db = self._scale.low_db, self._scale.low_db + self._scale.range_db
        if rss_db > high_db + _CLIPPED_DB:
            self._above.add(beam)
        if not math.isnan(rss_db):
            self._heard.add(beam)
        # Weak beams below the range do no harm, as long as the strongest is within it.
        is_low = self._best_db < low_db and 2 * len(self._heard) > self._beams
        if is_low or len(self._above) >= _CLIPPED_BEAMS:
            self.fault = (
                f"readings of {self._best_db:.0f} lie outside hba's range of {low_db:g} to {high_db:g}; "
                "set its rss_min and rss_max, as in hba:rss_min=-60:rss_max=0, or use the policy auto"
            )

    def _estimate_sigma(self, rss_db: float) -> None:
        """The paper takes sigma as known. Where it is not, repeats of the first beam heard give it."""
        self._repeats_db.append(rss_db)
        if len(self._repeats_db) == SIGMA_PROBES:
            sigma_db = measured_sigma_db([self._repeats_db], keep_outliers=True)
            self.tree.spread = (sigma_db or 0.0) / self._scale.range_db
            self._sigma_known = True
