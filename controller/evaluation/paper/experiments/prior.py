"""Probes and accuracy when the policy is told a wrong variance."""

import math
from collections.abc import Mapping

from controller.evaluation.intervals import Estimate, mean_of
from controller.evaluation.paper.cells import SIGMA_DB, Cell, Samples, sim
from controller.evaluation.paper.claims import Band, Claim
from controller.evaluation.paper.curves import Curves, Point, lowest
from controller.evaluation.paper.findings import Experiment, Finding, RunSettings

BEAMS = (128, 256)
RATIOS = (0.25, 0.5, 1, 2, 4)


def plan(study: RunSettings) -> dict[Point, Cell]:
    return {
        (contender.label, beams, ratio): Cell(sim(beams, 2), contender, SIGMA_DB * math.sqrt(ratio))
        for contender in study.contenders
        for beams in BEAMS
        for ratio in RATIOS
    }


def conclude(study: RunSettings, data: Mapping[Point, Samples]) -> Finding:
    curves = Curves(data, study.labels)

    def gained_points(label: str) -> Estimate:
        over, under = data[label, 256, 4], data[label, 256, 0.25]
        return mean_of(100.0 * over.exact - 100.0 * under.exact)

    return Finding(
        "Probes and accuracy under a wrong prior",
        f"Two paths and a fluctuation of {SIGMA_DB:g} dB, whose variance the policy is told wrongly.",
        [curves.table("prior", "variance_ratio")],
        [curves.chart("Told variance over true variance", {}, {}, log_x=True)],
        [
            Claim.on_hba(
                "Rise in probes as the variance ratio goes from 0.25 to 4, at 256 beams",
                "they rise",
                Band(low=0),
                curves.rise_percent(256, 0.25, 4),
                "%",
                1,
            ),
            Claim.on_hba(
                "Rise in accuracy over the same range",
                "it rises",
                Band(low=0),
                {label: gained_points(label) for label in study.labels},
                " points",
                1,
            ),
            Claim.on_hba(
                "Saving against 802.11ad at 256 beams under the worst prior",
                "6 times",
                Band.gain(6),
                lowest([curves.saving(256, ratio) for ratio in RATIOS]),
                " times",
            ),
        ],
    )


EXPERIMENT = Experiment(plan, conclude)
