"""`gp`, `hba-adaptive` and `bayes`: the policies that only open a search, and then leave it to the model."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from controller.measurement.cells import Cells
from controller.measurement.readings import Readings
from controller.policies.adaptive import halving
from controller.policies.model.belief import Belief
from controller.policies.model.line_belief import LineBelief
from controller.policies.model.table_belief import TableBelief
from controller.policies.problem import Problem
from controller.policies.site.belief import SiteBelief
from drivers.errors import InputError

_OPENING_PROBES = 3


@dataclass(frozen=True)
class Guided:
    """How a search opens. `effort` divides the chance of a miss that it accepts."""

    opening: Literal["spread", "halving", "patterns", "sweep", "end by end"]
    effort: float = 1.0

    def belief(self, problem: Problem, cells: Cells, readings: Readings) -> Belief:
        def plain() -> Belief:
            is_line = cells.rx_codebook is None and min(cells.shape) == 1
            return (LineBelief if is_line else TableBelief)(problem, cells, readings)

        if problem.site is not None:
            return SiteBelief(problem, cells, readings, plain())
        if self.opening == "patterns":
            from controller.policies.model.patterns import PatternBelief  # few searches need what it imports

            return PatternBelief(problem, cells, readings, plain)
        return plain()

    def first_probes(
        self, cells: Cells, readings: Readings, belief: Belief, batch: int
    ) -> Iterator[list[int]]:
        """Yield the cells to probe before the model is asked. `readings` has each of them before the next."""
        if self.opening == "sweep" or batch >= cells.sweep_probes:
            yield cells.serving.tolist()
        elif likely := belief.opening(batch):
            yield likely
        elif self.opening == "halving":
            yield from halving(cells.sweep_probes, readings, batch)
        elif self.opening == "spread":
            yield _spread(cells, max(batch, _OPENING_PROBES))


def gp(problem: Problem) -> Guided:
    return Guided("spread", _effort(problem))


def hba_adaptive(problem: Problem) -> Guided:
    is_line = problem.codebook.layout == "dft" and problem.rx_codebook is None
    return Guided("halving" if is_line else "spread", _effort(problem))


def bayes(problem: Problem) -> Guided:
    codebook, effort = problem.codebook, _effort(problem)
    if codebook.radiation is None and (codebook.layout != "dft" or codebook.probe_ids != codebook.ids):
        raise InputError(
            "policy bayes needs the beams' phases or patterns: "
            "add codebook=FILE to the device (see `beamctl codebook --help`), or use auto"
        )
    return Guided("patterns", effort)


def _effort(problem: Problem) -> float:
    problem.settings.allow("effort")
    return problem.settings.number("effort", 1.0, 0.05, 20)


def _spread(cells: Cells, count: int) -> list[int]:
    """Return cells spread evenly over the columns, and by the golden ratio over the rows."""
    rows, columns = cells.shape
    places = (
        int((0.5 + (step - 1) * 0.382) % 1 * rows) * columns + int((step + 0.5) / count * columns)
        for step in range(count)
    )
    spread = [cells.at(place) for place in dict.fromkeys(places)]
    # An omni beam hears a whole row or column. The last cell stays, as a first answer.
    if cells.rx_codebook is not None and cells.rx_codebook.omni_id is not None:
        spread[:-1] = map(cells.omni, spread[:-1])
    elif cells.rx_codebook is not None and cells.codebook.omni_id is not None:
        spread[:-1] = [cells.count - cells.width + cell % cells.width for cell in spread[:-1]]
    return spread
