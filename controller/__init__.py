"""Finds the best beam and keeps it. The names in `__all__` are public; the submodules are not.

It may import `drivers`, and its evaluation code `simulated_radio`. docs/architecture.md maps the folders.
"""

from typing import TYPE_CHECKING

from drivers.lazy import lazy_exports

if TYPE_CHECKING:
    from controller.alignment.api import align, align_stations
    from controller.alignment.result import Alignment
    from controller.alignment.search import Search
    from controller.calibration.refinement import Refinement, refine
    from controller.evaluation.paper.reproduce import reproduce
    from controller.policies.problem import Policy, Problem
    from controller.policies.site.memory import Site
    from controller.tracking.tracker import SharedTracker, Tracker

__all__ = [
    "Alignment",
    "Policy",
    "Problem",
    "Refinement",
    "Search",
    "SharedTracker",
    "Site",
    "Tracker",
    "align",
    "align_stations",
    "refine",
    "reproduce",
]

__getattr__ = lazy_exports(
    __name__,
    {
        "Alignment": "alignment.result",
        "Policy": "policies.problem",
        "Problem": "policies.problem",
        "Refinement": "calibration.refinement",
        "Search": "alignment.search",
        "SharedTracker": "tracking.tracker",
        "Site": "policies.site.memory",
        "Tracker": "tracking.tracker",
        "align": "alignment.api",
        "align_stations": "alignment.api",
        "refine": "calibration.refinement",
        "reproduce": "evaluation.paper.reproduce",
    },
)
