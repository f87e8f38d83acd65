"""Beyond the paper: accuracy against how far the line of sight is from the nearest beam."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from controller.alignment.result import Alignment
from controller.evaluation.intervals import Estimate, rate_of
from controller.evaluation.paper.cells import (
    Cell,
    QuarterAboveRadio,
    QuarterBelowRadio,
    grid_position,
    nearest_beam,
    sim,
)
from controller.evaluation.paper.claims import PAPER_POLICY
from controller.evaluation.paper.findings import (
    ACCURACY_CAPTION,
    Chart,
    Finding,
    Panel,
    Row,
    Series,
    Study,
    Table,
    accuracy_series,
    outcome_row,
)
from controller.evaluation.trials import Outcomes
from simulated_radio.radio import SimRadio

BEAMS = 128
BINS = 11
RANDOM, ABOVE, BELOW = (
    "random angles",
    "every path a quarter above a beam",
    "every path a quarter below a beam",
)
Data = Mapping[tuple[str, str], Outcomes]


def observe(radio: SimRadio, result: Alignment) -> list[float]:
    """Return the line of sight's offset, then the answer's distance in beams from each path."""
    position = grid_position(radio.paths[0], BEAMS)
    steps = [(result.beam - nearest_beam(path, BEAMS)) % BEAMS for path in radio.paths]
    return [position - round(position), *(min(step, BEAMS - step) for step in steps)]


def plan(study: Study) -> dict[tuple[str, str], Cell]:
    cells = {}
    for contender in study.contenders:
        cell = cells[contender.label, RANDOM] = Cell(sim(BEAMS, 2), contender, observe=observe)
        cells[contender.label, ABOVE] = replace(cell, radio=QuarterAboveRadio)
        cells[contender.label, BELOW] = replace(cell, radio=QuarterBelowRadio)
    return cells


def _by_offset(samples: Outcomes) -> dict[float, Outcomes]:
    """Return the trials of each bin that has any, by the bin's centre."""
    bins = np.minimum(((samples.observed[:, 0] + 0.5) * BINS).astype(int), BINS - 1)
    return {
        (index + 0.5) / BINS - 0.5: Outcomes(samples.rows[bins == index])
        for index in np.unique(bins).tolist()
    }


def _next_beam_rate(samples: Outcomes) -> Estimate:
    return rate_of(~samples.exact & (samples.observed[:, 1] <= 1))


def _reflection_rate(samples: Outcomes) -> Estimate:
    return rate_of(~samples.exact & (samples.observed[:, 1] > 1) & (samples.observed[:, 2] <= 1))


def _row(samples: Outcomes, label: str, channels: str, offset: float | None) -> Row:
    return outcome_row(samples, policy=label, channels=channels, offset_beams=offset) | {
        "next_beam_rate": _next_beam_rate(samples),
        "reflection_rate": _reflection_rate(samples),
    }


def conclude(study: Study, data: Data) -> Finding:
    rows = [_row(samples, label, channels, None) for (label, channels), samples in data.items()]
    accuracy, reflection, next_beam = [], [], []
    for label in study.labels:
        binned = _by_offset(data[label, RANDOM])
        offsets, line = list(binned), list(binned.values())
        rows += [_row(samples, label, RANDOM, offset) for offset, samples in binned.items()]
        accuracy += accuracy_series(label, offsets, line)
        reflection.append(Series(label, offsets, [_reflection_rate(samples).scaled(100) for samples in line]))
        next_beam.append(Series(label, offsets, [_next_beam_rate(samples).scaled(100) for samples in line]))
    accuracy.append(Series("the paper's 97%", (-0.5, 0.5), (97, 97), "dotted", "paper"))
    x_label = "Offset, in beam spacings"
    panels = [
        Panel("Accuracy", x_label, "Trials, %", accuracy),
        Panel("Wrong: on the reflection", x_label, "Trials, %", reflection),
        Panel("Wrong: on the next beam", x_label, "Trials, %", next_beam),
    ]
    return Finding(
        "Beyond the paper: accuracy against a path's offset from the grid",
        f"Two paths and {BEAMS} beams, with the trials sorted by the line of sight's offset from the nearest "
        "beam. HBA goes wrong in two ways. It climbs sidelobes, whose power goes as sin²(π · offset): a path "
        "on the grid has none, so the search settles on the reflection. And it can commit to the half of a "
        "region that ends one beam short of the peak. That is lopsided because a region's centre lies "
        "between two beams; the paper does not say which to probe, and we take the upper.",
        [Table("offset", rows)],
        [Chart(ACCURACY_CAPTION, [panels], 3.8)],
        headline=_headline(data),
    )


def _headline(data: Data) -> str:
    def percent(rate: Estimate) -> str:
        return rate.scaled(100).text(1, "%")

    random, above, below = (data[PAPER_POLICY, channels] for channels in (RANDOM, ABOVE, BELOW))
    return (
        f"Accuracy depends on where the paths lie between the beams. At {BEAMS} beams and two paths at "
        f"random angles, hba finds the best beam in {percent(random.exact_rate)} of trials, ends on the "
        f"reflection in {percent(_reflection_rate(random))} and on the next beam in "
        f"{percent(_next_beam_rate(random))}. With every path a quarter spacing above a beam it finds the "
        f"best in {percent(above.exact_rate)}; a quarter below, in {percent(below.exact_rate)}."
    )
