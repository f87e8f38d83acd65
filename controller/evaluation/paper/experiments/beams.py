"""Probes against the number of beams, in a single-path channel."""

from collections.abc import Mapping

from controller.evaluation.intervals import Estimate, ratio_of
from controller.evaluation.paper.cells import Cell, Samples, sim
from controller.evaluation.paper.claims import Band, Claim
from controller.evaluation.paper.curves import ACCURACY_CAPTION, Curves, Point, paper_series
from controller.evaluation.paper.findings import Chart, ChartSeries, Experiment, Finding, Panel, RunSettings

BEAMS = (8, 16, 32, 64, 128, 256, 512)


def plan(study: RunSettings) -> dict[Point, Cell]:
    return {
        (contender.label, beams, 1): Cell(sim(beams, 1), contender, slow=contender.label == "uba")
        for contender in study.with_baselines("uba", "sweep")
        for beams in BEAMS
    }


def conclude(study: RunSettings, data: Mapping[Point, Samples]) -> Finding:
    curves = Curves(data, study.labels)
    lines = {label: [data[label, beams, 1] for beams in BEAMS] for label, _, _ in data}
    probes = [
        ChartSeries(label, BEAMS, [point.mean_probes for point in line]) for label, line in lines.items()
    ]
    probes += paper_series({32: 16, 512: 40})
    exact = [
        ChartSeries(label, BEAMS, [p.exact_rate.scaled(100) for p in line]) for label, line in lines.items()
    ]
    panels = [
        Panel("Cost", "Beams", "Mean probes", probes, log_x=True, log_y=True, x_ticks=BEAMS),
        Panel("Accuracy", "Beams", "Accuracy, %", exact, log_x=True, x_ticks=BEAMS),
    ]

    def against_uba(beams: int) -> dict[str, Estimate]:
        uba = data["uba", beams, 1].probes
        return {label: ratio_of(data[label, beams, 1].probes, uba) for label in study.labels}

    return Finding(
        "Probes against beam count",
        "One path. The policy sweep is 802.11ad. The paper only sketches UBA, so its figures rest on our "
        "reading of it. Far from the peak the slope is lost in the fluctuation, so it often runs to its "
        "budget of two probes a beam.",
        [curves.table("beams", "paths")],
        [Chart(ACCURACY_CAPTION, [panels], 3.8)],
        [
            Claim.on_hba(
                "Saving against 802.11ad at 32 beams", "2 times", Band.gain(2), curves.saving(32, 1), " times"
            ),
            Claim.on_hba("Probes at 512 beams", "around 40", Band.cost(40), curves.probes(512, 1), "", 1),
            Claim.on_hba(
                "Saving against 802.11ad at 512 beams",
                "12 times",
                Band.gain(12),
                curves.saving(512, 1),
                " times",
            ),
            *(
                Claim.on_hba(
                    f"Probes over UBA's at {beams} beams", "UBA takes fewer", Band(low=1), against_uba(beams)
                )
                for beams in (8, 16, 32)
            ),
            Claim.on_hba("Probes over UBA's at 512 beams", "HBA takes fewer", Band(high=1), against_uba(512)),
        ],
    )


EXPERIMENT = Experiment(plan, conclude)
