"""Hierarchical Optimistic Optimization (Bubeck et al.): halve the beam space where the RSS may be highest.

It is the paper's baseline that does not know sigma, so it allows for a fixed amount of noise.
"""

from controller.policies.paper.arms import Arms
from controller.policies.paper.hba import MAX_PROBES, Tree, centre_beam
from controller.policies.problem import Problem


class Hoo:
    """HBA's tree with the fixed confidence margin `eta` in place of sigma.

    HOO has no end of its own, so it borrows HBA's terminating condition, which `zeta=0` turns off.
    Settings: `eta`, `rho1`, `gamma`, `zeta`, `budget`, `rss_min` and `rss_max`.
    """

    def __init__(self, problem: Problem) -> None:
        settings = problem.settings
        settings.allow("eta", "rho1", "gamma", "zeta", "budget", "rss_min", "rss_max")
        self._beams = len(problem.codebook)
        self._final_width: float = settings.number("zeta", 0.1, 0, 1) / self._beams
        self._arms = Arms(problem, MAX_PROBES)
        self._done = False
        self.tree = Tree(
            rho1=settings.number("rho1", 3.0, 0),
            gamma=settings.number("gamma", 0.5, 0, 1),
            spread=settings.number("eta", 0.1, 0),
            seed=problem.seed,
        )

    def ask(self, batch: int) -> list[int]:
        return [] if self._done else [centre_beam(self.tree.grow(), self._beams)]

    def tell(self, beam: int, rss_db: float) -> None:
        arms = self._arms
        self.tree.update(arms.add(beam, rss_db))
        node = self.tree.nodes[-1]
        self._done = node.x_high - node.x_low < self._final_width or arms.probes >= arms.budget

    def best(self) -> int:
        return self._arms.strongest()
