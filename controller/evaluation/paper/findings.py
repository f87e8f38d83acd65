"""What an experiment is given and what it hands back: tables, claims and charts, all as plain data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from controller.evaluation.intervals import Estimate
from controller.evaluation.paper.cells import NamedPolicy
from controller.evaluation.paper.charts import Chart
from controller.evaluation.paper.claims import Claim
from controller.evaluation.trials import Outcomes

Row = dict[str, str | float | Estimate | None]


@dataclass(frozen=True)
class Table:
    """Becomes `<name>.csv`. An estimate takes three columns there: itself, `_low` and `_high`."""

    name: str
    rows: Sequence[Row]
    shown: bool = False
    """Whether the page has it unfolded."""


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


def policies_beside(findings: Mapping[str, Finding]) -> list[str]:
    """Return the labels of the policies that stand in for HBA in any claim."""
    claims = [claim for finding in findings.values() for claim in finding.claims]
    return list(dict.fromkeys(label for claim in claims for label in claim.beside))
