"""Beyond the paper: accuracy against how far the line of sight is from the nearest beam."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from controller.alignment.result import Alignment
from controller.evaluation.intervals import Estimate, rate_of
from controller.evaluation.paper.cells import Cell, grid_position, nearest_beam, sim
from controller.evaluation.paper.charts import ACCURACY_CAPTION, Chart, Panel, Series, accuracy_series
from controller.evaluation.paper.claims import PAPER_POLICY
from controller.evaluation.paper.findings import Finding, Row, Study, Table, outcome_row
from controller.evaluation.trials import Outcomes
from simulated_radio.channel import Path
from simulated_radio.radio import SimRadio

BEAMS = 128
BINS = 11
RANDOM = "random angles"
ABOVE, BELOW = "every path a quarter above a beam", "every path a quarter below a beam"
Data = Mapping[tuple[str, str], Outcomes]


class QuarterAboveRadio(SimRadio):
    """The simulator, with every path moved to a quarter of a spacing above the nearest beam."""

    offset = 0.25

    def draw_paths(self, rng: np.random.Generator) -> list[Path]:
        return [self._moved(path) for path in super().draw_paths(rng)]

    def _moved(self, path: Path) -> Path:
        beams = len(self.codebook)
        turns = (nearest_beam(path, beams) + self.offset + 1) / beams % 1  # the grid is a circle
        return replace(path, azimuth_deg=math.degrees(math.asin(2 * turns - 1)))


class QuarterBelowRadio(QuarterAboveRadio):
    offset = -0.25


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
    return {(at + 0.5) / BINS - 0.5: Outcomes(samples.rows[bins == at]) for at in np.unique(bins).tolist()}


def _misses(samples: Outcomes) -> dict[str, Estimate]:
    """Return how often the answer is the beam next to the best, and how often it is the reflection."""
    direct, reflected = (~samples.exact & (steps <= 1) for steps in samples.observed[:, 1:].T)
    return {"next_beam_rate": rate_of(direct), "reflection_rate": rate_of(reflected & ~direct)}


def _row(samples: Outcomes, label: str, channels: str, offset: float | None) -> Row:
    return outcome_row(samples, policy=label, channels=channels, offset_beams=offset) | _misses(samples)


def conclude(study: Study, data: Data) -> Finding:
    rows = [_row(samples, label, channels, None) for (label, channels), samples in data.items()]
    accuracy, reflection, next_beam = [], list[Series](), list[Series]()
    for label in study.labels:
        binned = _by_offset(data[label, RANDOM])
        offsets, line = list(binned), list(binned.values())
        rows += [_row(samples, label, RANDOM, offset) for offset, samples in binned.items()]
        accuracy += accuracy_series(label, offsets, line)
        for name, series in (("reflection_rate", reflection), ("next_beam_rate", next_beam)):
            series.append(Series(label, offsets, [_misses(samples)[name].scaled(100) for samples in line]))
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
    random, above, below = (data[PAPER_POLICY, kind].exact_rate.percent() for kind in (RANDOM, ABOVE, BELOW))
    next_beam, reflection = (rate.percent() for rate in _misses(data[PAPER_POLICY, RANDOM]).values())
    return (
        f"Accuracy depends on where the paths lie between the beams. At {BEAMS} beams and two paths at "
        f"random angles, hba finds the best beam in {random} of trials, ends on the reflection in "
        f"{reflection} and on the next beam in {next_beam}. With every path a quarter spacing above a beam "
        f"it finds the best in {above}; a quarter below, in {below}."
    )
