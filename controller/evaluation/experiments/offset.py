"""Beyond the paper: accuracy against how far the line of sight is from the nearest beam."""

from collections.abc import Mapping

import numpy as np

from controller.evaluation.cells import Cell, Samples, sim
from controller.evaluation.claims import PAPER_POLICY
from controller.evaluation.curves import ACCURACY_CAPTION, accuracy_series
from controller.evaluation.findings import (
    Chart,
    Experiment,
    Finding,
    Panel,
    Series,
    Study,
    Table,
    outcome_row,
)
from controller.evaluation.grid import QuarterOffRadio, grid_position
from controller.evaluation.trials import Outcomes
from controller.result import Alignment
from simulated_radio.radio import SimRadio

BEAMS = 128
BINS = 10
RANDOM, QUARTER = "random angles", "every path a quarter beam off"


def observe(radio: SimRadio, _result: Alignment) -> list[float]:
    position = grid_position(radio.paths[0], BEAMS)
    return [abs(position - round(position))]


def plan(study: Study) -> dict[tuple[str, str], Cell]:
    cells = {}
    for contender in study.contenders:
        cells[contender.label, RANDOM] = Cell(sim(BEAMS, 2), contender, observe=observe)
        cells[contender.label, QUARTER] = Cell(sim(BEAMS, 2), contender, radio=QuarterOffRadio)
    return cells


def _by_offset(samples: Samples) -> dict[float, Outcomes]:
    """Return the trials of each bin that has any, by the bin's centre."""
    bins = np.minimum((samples.observed[:, 0] * 2 * BINS).astype(int), BINS - 1)
    return {
        (index + 0.5) / (2 * BINS): Outcomes(samples.probes[bins == index], samples.loss_db[bins == index])
        for index in np.unique(bins).tolist()
    }


def conclude(study: Study, data: Mapping[tuple[str, str], Samples]) -> Finding:
    rows = [
        outcome_row(samples, policy=label, channels=channels, offset_beams=None)
        for (label, channels), samples in data.items()
    ]
    accuracy, loss = [], []
    for label in study.labels:
        binned = _by_offset(data[label, RANDOM])
        rows += [
            outcome_row(outcomes, policy=label, channels=RANDOM, offset_beams=offset)
            for offset, outcomes in binned.items()
        ]
        accuracy += accuracy_series(label, list(binned), list(binned.values()))
        loss.append(Series(label, list(binned), [outcomes.mean_loss_db for outcomes in binned.values()]))
    accuracy.append(Series("the paper's 97%", (0, 0.5), (97, 97), "dotted", "paper"))
    x_label = "Line of sight's offset from the nearest beam, in beam spacings"
    panels = [
        Panel("Accuracy", x_label, "Accuracy, %", accuracy),
        Panel("Loss", x_label, "Mean loss, dB", loss),
    ]

    def exact(outcomes: Outcomes) -> str:
        return outcomes.exact_rate.scaled(100).text(1, "%")

    offset, nearest = next(iter(_by_offset(data[PAPER_POLICY, RANDOM]).items()))
    return Finding(
        "Beyond the paper: accuracy against a path's offset from the grid",
        f"Two paths and {BEAMS} beams, with the trials sorted by the line of sight's offset. HBA climbs "
        "sidelobes, whose power goes as sin²(π · offset). A path on the grid has none, so the search settles "
        "on a reflection. Midway between two beams both are about as good, so an answer may be a hit without "
        "being exact.",
        [Table("offset", rows)],
        [Chart(ACCURACY_CAPTION, [panels], 3.8)],
        headline=(
            f"Accuracy depends on where the paths lie between the beams. At {BEAMS} beams and two paths, hba "
            f"finds the best beam in {exact(data[PAPER_POLICY, RANDOM])} of trials at random angles; in "
            f"{exact(nearest)} of those with the line of sight within {offset + 0.25 / BINS:.2f} of a "
            f"spacing from a beam; and in {exact(data[PAPER_POLICY, QUARTER])} with every path a quarter "
            "spacing off."
        ),
    )


EXPERIMENT = Experiment(plan, conclude)
