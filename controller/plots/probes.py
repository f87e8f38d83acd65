"""An alignment's probes over the beams, and their plot."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from controller.alignment.result import Alignment
from controller.plots.figure import new_figure
from drivers.radio import Radio, unit_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Probes:
    """The probes of serving beams, by position in the codebook. Of a pair, the transmitter's are shown."""

    ids: tuple[int, ...]
    chosen: int
    probes: list[tuple[int, int, float]]
    """The number, position and reading of each probe."""
    true_db: list[float] | None
    unit: str
    title: str

    @classmethod
    def of(cls, radio: Radio, result: Alignment) -> Probes:
        codebook = radio.codebook
        serving = set(codebook.ids)
        probes = [
            (number, codebook.position(beam), rss_db)
            for number, (beam, rss_db) in enumerate(
                zip(result.probed_beams, result.readings_db, strict=True), 1
            )
            if beam in serving
        ]
        true_db = None
        if result.rx_beam is None and (true_rss_db := getattr(radio, "true_rss_db", None)):
            true_db = true_rss_db().tolist()
        title = f"{result.policy}: beam {result.beam} after {result.probes} probes"
        return cls(
            codebook.ids,
            codebook.position(result.beam),
            probes,
            true_db,
            unit_of(radio),
            title,
        )


def plot_probes(view: Probes) -> Figure:
    """Return RSS over the beams, with the probes coloured by their order."""
    from matplotlib.ticker import FuncFormatter, MaxNLocator

    figure = new_figure()
    axes = figure.subplots()
    if view.true_db:
        axes.plot(view.true_db, ".-", color="0.6", linewidth=1, markersize=2, label="true mean RSS")
    if heard := [probe for probe in view.probes if not math.isnan(probe[2])]:
        numbers, positions, readings_db = zip(*heard, strict=True)
        dots = axes.scatter(positions, readings_db, c=numbers, s=22, zorder=3, label="probe")
        figure.colorbar(dots, label="probe number", ticks=MaxNLocator(integer=True))
    if silent := [position for _, position, rss_db in view.probes if math.isnan(rss_db)]:
        at_bottom = axes.get_xaxis_transform()
        axes.plot(silent, [0.02] * len(silent), "x", color="0.3", transform=at_bottom, label="nothing heard")
    axes.axvline(view.chosen, color="tab:red", linestyle="--", linewidth=1, label="chosen beam")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    ids = view.ids
    axes.xaxis.set_major_formatter(FuncFormatter(lambda x, _: str(ids[int(x)]) if 0 <= x < len(ids) else ""))
    axes.set(xlabel="beam", ylabel=f"RSS ({view.unit})", title=view.title, xlim=(-0.5, len(ids) - 0.5))
    axes.legend()
    return figure
