"""The paper's latency table, for one user and for four."""

from collections.abc import Mapping

from controller.evaluation.intervals import Estimate, mean_of
from controller.evaluation.paper.cells import Cell, Samples, sim
from controller.evaluation.paper.claims import PAPER_POLICY, Band, Claim
from controller.evaluation.paper.curves import paper_series
from controller.evaluation.paper.findings import (
    Chart,
    ChartSeries,
    Experiment,
    Finding,
    Panel,
    ResultTable,
    Row,
    RunSettings,
)
from controller.evaluation.paper.latency import latency_ms

BEAMS = (16, 32, 64, 128, 256)
USERS = {1: "one user", 4: "four users"}
STANDARD = "802.11ad"
PAPER_MS = {
    (STANDARD, 1): (0.51, 1.01, 2.02, 4.04, 106.07),
    (STANDARD, 4): (1.26, 2.53, 103.03, 304.04, 706.07),
    (PAPER_POLICY, 1): (0.48, 0.59, 0.65, 0.76, 0.94),
    (PAPER_POLICY, 4): (1.19, 1.47, 1.63, 1.89, 2.35),
}
Data = Mapping[tuple[str, int], Samples]


def plan(study: RunSettings) -> dict[tuple[str, int], Cell]:
    return {
        (contender.label, beams): Cell(sim(beams, 2), contender)
        for contender in study.contenders
        for beams in BEAMS
    }


def _standard(beams: int, users: int) -> Estimate:
    return Estimate.exactly(float(latency_ms(beams, users, feedback=False)))


def _from_mean(samples: Samples, users: int) -> Estimate:
    return Estimate(*latency_ms(samples.mean_probes, users, feedback=True).tolist())


def _from_trials(samples: Samples, users: int) -> Estimate:
    return mean_of(latency_ms(samples.probes, users, feedback=True))


def conclude(study: RunSettings, data: Data) -> Finding:
    rows: list[Row] = []
    panels = []
    for users, title in USERS.items():
        standard = [_standard(beams, users) for beams in BEAMS]
        lines = {STANDARD: (list(map(Estimate.exactly, BEAMS)), standard, standard)}
        series = [ChartSeries(STANDARD, BEAMS, standard, family="sweep")]
        for label in study.labels:
            line = [data[label, beams] for beams in BEAMS]
            from_mean = [_from_mean(point, users) for point in line]
            from_trials = [_from_trials(point, users) for point in line]
            lines[label] = ([point.mean_probes for point in line], from_mean, from_trials)
            series += [
                ChartSeries(f"{label}: from the mean", BEAMS, from_mean, family=label),
                ChartSeries(f"{label}: from each trial", BEAMS, from_trials, "dashed", label),
            ]
        series += paper_series(dict(zip(BEAMS, PAPER_MS[PAPER_POLICY, users], strict=True)))
        panels.append(Panel(title.capitalize(), "Beams", "Modelled latency, ms", series, True, True, BEAMS))
        for label, (probes, from_mean, from_trials) in lines.items():
            claimed = PAPER_MS.get((label, users))
            rows += [
                {
                    "users": users,
                    "policy": label,
                    "beams": beams,
                    "mean_probes": probes[index],
                    "paper_ms": claimed[index] if claimed else None,
                    "from_mean_ms": from_mean[index],
                    "from_trials_ms": from_trials[index],
                }
                for index, beams in enumerate(BEAMS)
            ]
    caption = (
        "A search that overruns the 128 training frames of a beacon interval waits 100 ms for the next. "
        "Four users fit only with 32 probes or fewer, so the mean count hides the trials that overrun."
    )
    return Finding(
        "Latency in 802.11ad",
        "Two paths. These are figures of the paper's air-time model, not measured times. The paper applies "
        "it to the mean probe count; we also apply it to each trial's count and take the mean of that.",
        [ResultTable("latency", rows, shown=True)],
        [Chart(caption, [panels], 3.8)],
        _claims(study, data),
    )


def _claims(study: RunSettings, data: Data) -> list[Claim]:
    at_256 = {label: data[label, 256] for label in study.labels}
    matches = sum(
        round(_standard(beams, users).value, 2) == claimed
        for users in USERS
        for beams, claimed in zip(BEAMS, PAPER_MS[STANDARD, users], strict=True)
    )
    crowded_ms = _standard(256, 4).value
    return [
        Claim(
            "802.11ad at 256 beams, one user", "106.07 ms", Band(106.065, 106.075), _standard(256, 1), " ms"
        ),
        Claim("802.11ad at 256 beams, four users", "over 700 ms", Band(low=700), _standard(256, 4), " ms"),
        Claim(
            "802.11ad cells of the table that the model gives",
            "10",
            Band(low=10),
            Estimate.exactly(matches),
            "",
            0,
        ),
        *(
            Claim.on_hba(
                f"Latency at 256 beams, {title}, from the mean probe count",
                f"{PAPER_MS[PAPER_POLICY, users][-1]} ms",
                Band.cost(PAPER_MS[PAPER_POLICY, users][-1]),
                {label: _from_mean(samples, users) for label, samples in at_256.items()},
                " ms",
            )
            for users, title in USERS.items()
        ),
        Claim.on_hba(
            "Gain over 802.11ad at 256 beams, four users, from the mean probe count",
            "two orders of magnitude",
            Band.gain(100),
            {label: _from_mean(samples, 4).dividing(crowded_ms) for label, samples in at_256.items()},
            " times",
            1,
        ),
        Claim.on_hba(
            "Latency at 256 beams, one user, from each trial's probe count",
            "a few milliseconds",
            Band(high=10),
            {label: _from_trials(samples, 1) for label, samples in at_256.items()},
            " ms",
        ),
    ]


EXPERIMENT = Experiment(plan, conclude)
