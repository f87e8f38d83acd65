"""Probes and accuracy against the number of paths."""

from collections.abc import Mapping

from controller.evaluation.paper.cells import Cell, Samples, sim
from controller.evaluation.paper.claims import Band, Claim
from controller.evaluation.paper.curves import Curves, Point, lowest
from controller.evaluation.paper.findings import Experiment, Finding, RunSettings

BEAMS = (64, 128, 256)
PATHS = (1, 2, 3, 4, 5)
EXACT_AT_256 = {1.0: 99.6, 5.0: 97.4}


def plan(study: RunSettings) -> dict[Point, Cell]:
    return {
        (contender.label, beams, paths): Cell(sim(beams, paths), contender)
        for contender in study.contenders
        for beams in BEAMS
        for paths in PATHS
    }


def conclude(study: RunSettings, data: Mapping[Point, Samples]) -> Finding:
    curves = Curves(data, study.labels)
    worst = Claim.on_hba(
        "Accuracy in the worst case, of 64 to 256 beams and 1 to 5 paths",
        "above 97%",
        Band(low=97),
        lowest([curves.exact_percent(beams, paths) for beams in BEAMS for paths in PATHS]),
        "%",
        1,
    )
    claims = [
        Claim.on_hba(
            "Rise in probes from 1 path to 5, at 128 beams",
            "15%",
            Band(10, 20),
            curves.rise_percent(128, 1, 5),
            "%",
            1,
        ),
        worst,
        *(
            Claim.on_hba(
                f"Accuracy at 256 beams in the {paths:g}-path channel",
                f"{claimed}%",
                Band(low=claimed - 1),
                curves.exact_percent(256, paths),
                "%",
                1,
            )
            for paths, claimed in EXACT_AT_256.items()
        ),
    ]
    return Finding(
        "Probes and accuracy against path count",
        "A line of sight and up to four reflections, each at a uniformly random angle.",
        [curves.table("paths", "paths")],
        [curves.chart("Paths", {}, {256: EXACT_AT_256})],
        claims,
        _headline(worst),
    )


def _headline(worst: Claim) -> str:
    verdict = {
        True: "The paper's accuracy reproduces on random angles.",
        False: "The paper's accuracy does not reproduce on random angles.",
        None: "There are too few trials to judge the paper's accuracy.",
    }[worst.held]
    others = "".join(f"; {label} in {exact.text(1, '%')}" for label, exact in worst.beside.items())
    return (
        f"{verdict} It claims the best beam in over 97% of trials even in the worst case. "
        f"In its worst case here, hba finds it in {worst.measured.text(1, '%')}{others}."
    )


EXPERIMENT = Experiment(plan, conclude)
