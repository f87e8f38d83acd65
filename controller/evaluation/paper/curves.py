"""Probes and accuracy against one setting, for several beam counts: the shape of three experiments."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from controller.evaluation.intervals import Estimate, ratio_of
from controller.evaluation.paper.cells import Samples
from controller.evaluation.paper.findings import Chart, ChartSeries, Panel, ResultTable, outcome_row
from controller.evaluation.trials import Outcomes

Point = tuple[str, int, float]
"""A policy's label, the beam count, and the setting's value."""
Marks = Mapping[int, Mapping[float, float]]
"""The paper's figures, by beam count and the setting's value."""

ACCURACY_CAPTION = (
    "Accuracy is the share of exact answers, on the very best beam, as in the paper; "
    "a hit is within 1 dB of it. Bars are 95% confidence intervals."
)


@dataclass(frozen=True)
class Curves:
    data: Mapping[Point, Samples]
    labels: Sequence[str]

    def table(self, name: str, column: str) -> ResultTable:
        rows = [
            outcome_row(samples, policy=label, beams=beams, **{column: value})
            for (label, beams, value), samples in self.data.items()
        ]
        return ResultTable(name, rows)

    def chart(self, x_label: str, paper_probes: Marks, paper_exact: Marks, log_x: bool = False) -> Chart:
        values = sorted({value for _, _, value in self.data})
        top, bottom = [], []
        for beams in sorted({beams for _, beams, _ in self.data}):
            probes, accuracy = [], []
            for label in self.labels:
                line = [self.data[label, beams, value] for value in values]
                probes += [
                    ChartSeries(label, values, [point.mean_probes for point in line]),
                    ChartSeries(
                        f"{label}: 90th percentile", values, [p.p90_probes for p in line], "dotted", label
                    ),
                ]
                accuracy += accuracy_series(label, values, line)
            probes += paper_series(paper_probes.get(beams, {}))
            accuracy += paper_series(paper_exact.get(beams, {}))
            top.append(Panel(f"{beams} beams", x_label, "Probes", probes, log_x, x_ticks=values))
            bottom.append(Panel("", x_label, "Accuracy, %", accuracy, log_x, x_ticks=values))
        return Chart(f"Above, mean probes; below, accuracy. {ACCURACY_CAPTION}", [top, bottom])

    def probes(self, beams: int, value: float) -> dict[str, Estimate]:
        return {label: self.data[label, beams, value].mean_probes for label in self.labels}

    def saving(self, beams: int, value: float) -> dict[str, Estimate]:
        """Return how many times fewer probes each policy takes than a sweep."""
        return {label: probes.dividing(beams) for label, probes in self.probes(beams, value).items()}

    def exact_percent(self, beams: int, value: float) -> dict[str, Estimate]:
        return {label: self.data[label, beams, value].exact_rate.scaled(100) for label in self.labels}

    def rise_percent(self, beams: int, start: float, end: float) -> dict[str, Estimate]:
        """Return by how much each policy's probes rise between two values of the setting."""
        return {
            label: ratio_of(
                self.data[label, beams, end].probes, self.data[label, beams, start].probes
            ).scaled(100, -100)
            for label in self.labels
        }


def accuracy_series(label: str, x: Sequence[float], line: Sequence[Outcomes]) -> list[ChartSeries]:
    return [
        ChartSeries(label, x, [point.exact_rate.scaled(100) for point in line]),
        ChartSeries(f"{label}: hits", x, [100 * point.hit_rate.value for point in line], "dashed", label),
    ]


def paper_series(marks: Mapping[float, float]) -> list[ChartSeries]:
    return (
        [ChartSeries("the paper's claim", list(marks), list(marks.values()), "stars", "paper")]
        if marks
        else []
    )


def lowest(cases: Sequence[Mapping[str, Estimate]]) -> dict[str, Estimate]:
    """Return each policy's estimate in the case where it is lowest."""
    return {label: min(case[label] for case in cases) for label in cases[0]}
