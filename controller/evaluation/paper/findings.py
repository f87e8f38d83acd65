"""What an experiment is given and what it hands back: tables, claims and charts, all as plain data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from controller.evaluation.intervals import Estimate
from controller.evaluation.paper.cells import NamedPolicy
from controller.evaluation.paper.claims import Claim
from controller.evaluation.trials import Outcomes

Row = dict[str, str | float | Estimate | None]
Style = Literal["line", "dashed", "dotted", "thin", "dots", "stars"]

ACCURACY_CAPTION = (
    "Accuracy is the share of exact answers, on the very best beam, as in the paper; "
    "a hit is within 1 dB of it. Bars are 95% confidence intervals."
)


@dataclass(frozen=True)
class Table:
    """Becomes `<name>.csv`. An estimate takes three columns there: itself, `_low` and `_high`."""

    name: str
    rows: Sequence[Row]
    shown: bool = False
    """Whether the page has it unfolded."""


@dataclass(frozen=True)
class Series:
    label: str
    x: Sequence[float]
    y: Sequence[float] | Sequence[Estimate]
    style: Style = "line"
    family: str | None = None
    """Series of one family share a colour; by default the label is the family."""


@dataclass(frozen=True)
class Panel:
    title: str
    x_label: str
    y_label: str
    series: Sequence[Series]
    log_x: bool = False
    log_y: bool = False
    x_ticks: Sequence[float] = ()


@dataclass(frozen=True)
class Chart:
    caption: str
    panels: Sequence[Sequence[Panel]]
    """Row by row. The panels of a row share their y axis if they share its label."""
    row_height_in: float = 3.3


@dataclass(frozen=True)
class Finding:
    title: str
    method: str
    tables: Sequence[Table]
    charts: Sequence[Chart]
    claims: Sequence[Claim] = ()
    headline: str | None = None
    """What the top of the report should say."""


@dataclass(frozen=True)
class Study:
    """What every experiment of a run is given."""

    contenders: Sequence[NamedPolicy]
    """`hba`, `hba-adaptive`, and the researcher's own."""
    seed: int

    @property
    def labels(self) -> list[str]:
        return [contender.label for contender in self.contenders]

    def with_baselines(self, *policies: str) -> list[NamedPolicy]:
        return list(dict.fromkeys([*self.contenders, *map(NamedPolicy.named, policies)]))


def outcome_row(outcomes: Outcomes, **setting: Any) -> Row:
    """Return the usual columns, after those that say which setting they belong to."""
    return {**setting, "trials": len(outcomes), **outcomes.estimates(), "p90_probes": outcomes.p90_probes}


def accuracy_series(label: str, x: Sequence[float], line: Sequence[Outcomes]) -> list[Series]:
    hits = Series(f"{label}: hits", x, [100 * point.hit_rate.value for point in line], "dashed", label)
    return [Series(label, x, [point.exact_rate.scaled(100) for point in line]), hits]


def paper_series(marks: Mapping[float, float]) -> list[Series]:
    return [Series("the paper's claim", list(marks), list(marks.values()), "stars", "paper")] if marks else []


def policies_beside(findings: Mapping[str, Finding]) -> list[str]:
    """Return the labels of the policies that stand in for HBA in any claim."""
    claims = [claim for finding in findings.values() for claim in finding.claims]
    return list(dict.fromkeys(label for claim in claims for label in claim.beside))
