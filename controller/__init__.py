"""Finds the best beam and keeps it. The names in `__all__` are public; the submodules are not."""

from typing import TYPE_CHECKING

from controller.compiled import guard_against_stale_binaries
from drivers.lazy import lazy_exports

if TYPE_CHECKING:
    from controller.alignment import align
    from controller.evaluation.reproduce import reproduce
    from controller.policies.problem import Policy, Problem
    from controller.result import Alignment
    from controller.tracking.tracker import Tracker

__all__ = ["Alignment", "Policy", "Problem", "Tracker", "align", "reproduce"]

guard_against_stale_binaries()

__getattr__ = lazy_exports(
    __name__,
    {
        "Alignment": "result",
        "Policy": "policies.problem",
        "Problem": "policies.problem",
        "Tracker": "tracking.tracker",
        "align": "alignment",
        "reproduce": "evaluation.reproduce",
    },
)
