"""Probes and accuracy against one setting: the beam count, the paths, the distance, or a wrong prior."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from itertools import product

from controller.evaluation.intervals import mean_of, ratio_of
from controller.evaluation.paper.cells import SIGMA_DB, Cell, NamedPolicy, sim
from controller.evaluation.paper.charts import (
    ACCURACY_CAPTION,
    Chart,
    Panel,
    Series,
    accuracy_series,
    paper_series,
)
from controller.evaluation.paper.claims import Band, Claim
from controller.evaluation.paper.findings import Finding, Study, Table, outcome_row
from controller.evaluation.trials import Outcomes

Point = tuple[str, int, float]
"""A policy's label, the beam count, and the setting's value."""
Marks = Mapping[float, float]
"""The paper's figures at 256 beams, by the setting's value."""


class Curves(ABC):
    """An experiment that tries each of `VALUES` with each of `BEAMS`."""

    BEAMS: tuple[int, ...] = (128, 256)
    VALUES: tuple[float, ...]
    BASELINES: tuple[str, ...] = ()

    def plan(self, study: Study) -> dict[Point, Cell]:
        points = product(study.with_baselines(*self.BASELINES), self.BEAMS, self.VALUES)
        return {(one.label, beams, value): self.cell(one, beams, value) for one, beams, value in points}

    def conclude(self, study: Study, data: Mapping[Point, Outcomes]) -> Finding:
        self.data, self.labels = data, study.labels
        return self.finding()

    def cell(self, policy: NamedPolicy, beams: int, value: float) -> Cell:
        """Return a point's cell. Unless overridden, the value is the number of paths."""
        return Cell(sim(beams, value), policy)

    @abstractmethod
    def finding(self) -> Finding: ...

    def at(self, beams: int, value: float) -> dict[str, Outcomes]:
        return {label: self.data[label, beams, value] for label in self.labels}

    def table(self, name: str, column: str) -> Table:
        keys = ("policy", "beams", column)
        rows = [outcome_row(one, **dict(zip(keys, at, strict=True))) for at, one in self.data.items()]
        return Table(name, rows)

    def chart(self, x_label: str, paper_probes: Marks, paper_exact: Marks, log_x: bool = False) -> Chart:
        top, bottom, values = [], [], self.VALUES
        for beams in self.BEAMS:
            probes, accuracy = [], []
            for label in self.labels:
                line = [self.data[label, beams, value] for value in values]
                p90 = [point.p90_probes for point in line]
                probes.append(Series(label, values, [point.mean_probes for point in line]))
                probes.append(Series(f"{label}: 90th percentile", values, p90, "dotted", label))
                accuracy += accuracy_series(label, values, line)
            if beams == 256:
                probes, accuracy = probes + paper_series(paper_probes), accuracy + paper_series(paper_exact)
            top.append(Panel(f"{beams} beams", x_label, "Probes", probes, log_x, x_ticks=values))
            bottom.append(Panel("", x_label, "Accuracy, %", accuracy, log_x, x_ticks=values))
        return Chart(f"Above, mean probes; below, accuracy. {ACCURACY_CAPTION}", [top, bottom])

    def probes(self, where: str, about: str, claimed: int, beams: int, value: float) -> Claim:
        measured = {label: point.mean_probes for label, point in self.at(beams, value).items()}
        return Claim(f"Probes at {where}", f"{about} {claimed}", Band.cost(claimed), measured)

    def saving(self, where: str, times: float, beams: int, *values: float) -> Claim:
        """The claim that a sweep takes so many times the probes, at the worst of these values."""
        worst = {one: max(self.data[one, beams, at].mean_probes for at in values) for one in self.labels}
        saved = {label: probes.dividing(beams) for label, probes in worst.items()}
        quantity = f"Saving against 802.11ad at {where}"
        return Claim(quantity, f"{times} times", Band.gain(times), saved, " times")

    def rise(self, span: str, claimed: str, band: Band, beams: int) -> Claim:
        """The claim that the probes rise by so much from the first value to the last."""
        first, last = self.at(beams, self.VALUES[0]), self.at(beams, self.VALUES[-1])
        measured = {one: ratio_of(last[one].probes, first[one].probes).scaled(100, -100) for one in first}
        return Claim(f"Rise in probes {span}, at {beams} beams", claimed, band, measured, "%")

    def accuracy(self, where: str, claimed: str, least: float, *cases: tuple[int, float]) -> Claim:
        worst = {one: min(self.data[one, *at].exact_rate for at in cases).scaled(100) for one in self.labels}
        return Claim(f"Accuracy {where}", claimed, Band(low=least), worst, "%")


class Beams(Curves):
    BEAMS, VALUES, BASELINES = (8, 16, 32, 64, 128, 256, 512), (1,), ("uba", "sweep")

    def finding(self) -> Finding:
        counts = self.BEAMS
        lines = {label: [self.data[label, beams, 1] for beams in counts] for label, _, _ in self.data}
        probes = [Series(label, counts, [p.mean_probes for p in line]) for label, line in lines.items()]
        exact = [accuracy_series(label, counts, line)[0] for label, line in lines.items()]
        probes += paper_series({32: 16, 512: 40})
        panels = [
            Panel("Cost", "Beams", "Mean probes", probes, True, True, counts),
            Panel("Accuracy", "Beams", "Accuracy, %", exact, log_x=True, x_ticks=counts),
        ]
        claims = [self.saving("32 beams", 2, 32, 1), self.probes("512 beams", "around", 40, 512, 1)]
        claims.append(self.saving("512 beams", 12, 512, 1))
        for beams in (8, 16, 32, 512):
            uba = self.data["uba", beams, 1].probes
            ratios = {label: ratio_of(point.probes, uba) for label, point in self.at(beams, 1).items()}
            claimed = ("HBA takes fewer", Band(high=1)) if beams > 32 else ("UBA takes fewer", Band(low=1))
            claims.append(Claim(f"Probes over UBA's at {beams} beams", *claimed, ratios))
        method = (
            "One path. The policy sweep is 802.11ad. The paper only sketches UBA, so its figures rest on our "
            "reading of it. Far from the peak the slope is lost in the fluctuation, so it often runs to its "
            "budget of two probes a beam."
        )
        chart = Chart(ACCURACY_CAPTION, [panels], 3.8)
        return Finding("Probes against beam count", method, [self.table("beams", "paths")], [chart], claims)


class Paths(Curves):
    BEAMS, VALUES = (64, 128, 256), (1, 2, 3, 4, 5)

    def finding(self) -> Finding:
        where, marks = "in the worst case, of 64 to 256 beams and 1 to 5 paths", {1.0: 99.6, 5.0: 97.4}
        worst = self.accuracy(where, "above 97%", 97, *product(self.BEAMS, self.VALUES))
        claims = [self.rise("from 1 path to 5", "15%", Band(10, 20), 128), worst]
        for paths, claimed in marks.items():
            where = f"at 256 beams in the {paths:g}-path channel"
            claims.append(self.accuracy(where, f"{claimed}%", claimed - 1, (256, paths)))
        verdict = {
            True: "The paper's accuracy reproduces on random angles.",
            False: "The paper's accuracy does not reproduce on random angles.",
            None: "There are too few trials to judge the paper's accuracy.",
        }[worst.held]
        others = "".join(f"; {label} in {exact.text(1, '%')}" for label, exact in worst.beside.items())
        return Finding(
            "Probes and accuracy against path count",
            "A line of sight and up to four reflections, each at a uniformly random angle.",
            [self.table("paths", "paths")],
            [self.chart("Paths", {}, marks)],
            claims,
            f"{verdict} It claims the best beam in over 97% of trials even in the worst case. "
            f"In its worst case here, hba finds it in {worst.measured.text(1, '%')}{others}.",
        )


class Distance(Curves):
    VALUES = (5, 10, 20, 30, 40, 50)

    def cell(self, policy: NamedPolicy, beams: int, value: float) -> Cell:
        return Cell(sim(beams, 2, value), policy)

    def finding(self) -> Finding:
        return Finding(
            "Probes and accuracy against distance",
            "Two paths. Farther away, more of the sidelobes that guide a search sink into the noise floor.",
            [self.table("distance", "distance_m")],
            [self.chart("Distance, m", {50: 44}, {})],
            [
                self.rise("from 5 m to 50 m", "32%", Band(27, 37), 128),
                self.probes("50 m and 256 beams", "about", 44, 256, 50),
                self.saving("50 m and 256 beams", 5.8, 256, 50),
            ],
        )


class Prior(Curves):
    VALUES = (0.25, 0.5, 1, 2, 4)

    def cell(self, policy: NamedPolicy, beams: int, value: float) -> Cell:
        return Cell(sim(beams, 2), policy, SIGMA_DB * value**0.5)

    def finding(self) -> Finding:
        over, under = self.at(256, 4), self.at(256, 0.25)
        gained = {label: mean_of(100.0 * over[label].exact - 100.0 * under[label].exact) for label in over}
        return Finding(
            "Probes and accuracy under a wrong prior",
            f"Two paths and a fluctuation of {SIGMA_DB:g} dB, whose variance the policy is told wrongly.",
            [self.table("prior", "variance_ratio")],
            [self.chart("Told variance over true variance", {}, {}, log_x=True)],
            [
                self.rise("as the variance ratio goes from 0.25 to 4", "they rise", Band(low=0), 256),
                Claim("Rise in accuracy over the same range", "it rises", Band(low=0), gained, " points"),
                self.saving("256 beams under the worst prior", 6, 256, *self.VALUES),
            ],
        )
