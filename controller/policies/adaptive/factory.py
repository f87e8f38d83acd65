"""Picks the form of `hba-adaptive` that suits a codebook: along a line, or on a grid."""

from controller.policies.adaptive.search import Adaptive
from controller.policies.problem import Policy, Problem


def create(problem: Problem) -> Policy:
    if problem.codebook.layout == "grid":
        # Imported on demand, since it needs numpy and its tables.
        from controller.policies.adaptive.grid import create as create_on_grid

        return create_on_grid(problem)
    return Adaptive(problem)
