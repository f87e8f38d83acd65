"""Probes and accuracy against distance."""

from collections.abc import Mapping

from controller.evaluation.paper.cells import Cell, Samples, sim
from controller.evaluation.paper.claims import Band, Claim
from controller.evaluation.paper.curves import Curves, Point
from controller.evaluation.paper.findings import Experiment, Finding, RunSettings

BEAMS = (128, 256)
DISTANCES_M = (5, 10, 20, 30, 40, 50)


def plan(study: RunSettings) -> dict[Point, Cell]:
    return {
        (contender.label, beams, distance_m): Cell(sim(beams, 2, distance_m), contender)
        for contender in study.contenders
        for beams in BEAMS
        for distance_m in DISTANCES_M
    }


def conclude(study: RunSettings, data: Mapping[Point, Samples]) -> Finding:
    curves = Curves(data, study.labels)
    rise = curves.rise_percent(128, 5, 50)
    return Finding(
        "Probes and accuracy against distance",
        "Two paths. Farther away, more of the sidelobes that guide a search sink into the noise floor.",
        [curves.table("distance", "distance_m")],
        [curves.chart("Distance, m", {256: {50: 44}}, {})],
        [
            Claim.on_hba("Rise in probes from 5 m to 50 m, at 128 beams", "32%", Band(27, 37), rise, "%", 1),
            Claim.on_hba(
                "Probes at 50 m and 256 beams", "about 44", Band.cost(44), curves.probes(256, 50), "", 1
            ),
            Claim.on_hba(
                "Saving against 802.11ad at 50 m and 256 beams",
                "5.8 times",
                Band.gain(5.8),
                curves.saving(256, 50),
                " times",
            ),
        ],
    )


EXPERIMENT = Experiment(plan, conclude)
