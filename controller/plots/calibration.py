"""A calibration or a refinement as a picture: what was found for each element, and the readings."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from controller.plots.figure import new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from controller.calibration.procedure import Outcome
    from controller.calibration.refinement import Refinement


def plot_calibration(outcome: Outcome, title: str, unit: str) -> Figure:
    """A failed one is drawn as far as it got, since the readings over time often show why."""
    figure = new_figure(10, 6.5)
    figure.suptitle(title if outcome.fault is None else f"{title}: failed", parse_math=False)
    axes = figure.subplot_mosaic([["offsets", "fit"], ["gains", "run"]])
    axes["offsets"].set(xlabel="element", ylabel="phase offset, degrees", ylim=(-190, 190))
    axes["gains"].set(xlabel="element", ylabel="gain against the median, dB")
    axes["fit"].set(xlabel=f"fitted, {unit}", ylabel=f"read, {unit}")
    axes["run"].set(xlabel="pattern", ylabel=f"read, {unit}")
    if outcome.fitted_db is None or outcome.calibration is None:
        axes["run"].plot(outcome.readings_db, ".")
        return figure

    elements = outcome.calibration.elements
    for dead, style in ((False, "oC0"), (True, "xC3")):
        chosen = [index for index, element in enumerate(elements) if element.dead == dead]
        if chosen:
            axes["gains"].plot(
                chosen, [elements[i].gain_db for i in chosen], style, label="dead" if dead else "live"
            )
        if not dead:
            axes["offsets"].plot(chosen, [elements[i].offset_deg for i in chosen], style)
    axes["gains"].legend()
    fitted_db = outcome.fitted_db
    axes["fit"].plot(fitted_db, outcome.readings_db, ".")
    axes["fit"].axline((np.median(fitted_db),) * 2, slope=1, color="grey", linewidth=0.8)
    axes["run"].plot(outcome.readings_db - fitted_db, ".")
    axes["run"].set_ylabel("read minus fitted, dB")
    for name in ("offsets", "gains"):
        axes[name].locator_params("x", integer=True)
    return figure


def plot_refinement(result: Refinement, title: str, unit: str) -> Figure:
    figure = new_figure(10, 4)
    figure.suptitle(title if result.fault is None else f"{title}: failed", parse_math=False)
    run, phases = figure.subplots(1, 2)
    run.plot(result.readings_db, ".")
    run.axhline(result.rss_db, color="C2", label="result")
    if result.gain_db is not None:
        run.axhline(result.rss_db - result.gain_db, color="grey", linestyle="--", label="best beam")
    run.set(xlabel="probe", ylabel=f"read, {unit}")
    for end, phases_rad in (("tx", result.phases_rad), ("rx", result.rx_phases_rad)):
        if phases_rad is not None:
            phases.plot(np.degrees(phases_rad), "o", markersize=4, label=end)
    phases.set(xlabel="element", ylabel="phase, degrees", ylim=(-10, 370))
    phases.locator_params("x", integer=True)
    run.legend()
    phases.legend()
    return figure
