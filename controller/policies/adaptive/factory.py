"""`hba-adaptive` on any codebook: the sidelobe search on a line of DFT beams, and `gp` on all others."""

from controller.policies.adaptive.search import Adaptive
from controller.policies.problem import Policy, Problem


def create(problem: Problem) -> Policy:
    if problem.codebook.layout == "dft" and problem.rx_codebook is None:
        return Adaptive(problem, _create_gp)
    return _create_gp(problem)


def _create_gp(problem: Problem) -> Policy:
    from controller.policies.gp import policy  # on demand, since most searches of DFT beams never need it

    return policy.create(problem)
