"""Charts as plain data, and drawn as SVG."""

import io
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from controller.evaluation.intervals import Estimate
from controller.evaluation.trials import Outcomes
from controller.plots.figure import new_figure

ACCURACY_CAPTION = (
    "Accuracy is the share of exact answers, on the very best beam, as in the paper; "
    "a hit is within 1 dB of it. Bars are 95% confidence intervals."
)
WIDTH_IN = 11.0
_FIXED_COLOURS = {"paper": "#000000", "channel": "#444444", "sweep": "#777777", "uba": "#CC79A7"}
_FIXED_COLOURS |= {"hba": "#D55E00", "hba-adaptive": "#0072B2", "hoo": "#009E73", "ucb": "#E69F00"}
_FREE_COLOURS = ("#6A3D9A", "#17BECF", "#8C564B", "#999933", "#E7298A", "#332288", "#66A61E")
_STYLES: dict[str, dict[str, Any]] = {
    "line": {"linestyle": "-", "marker": "o", "markersize": 4},
    "dashed": {"linestyle": "--", "marker": "s", "markersize": 4, "markerfacecolor": "white"},
    "dotted": {"linestyle": ":"},
    "thin": {"linestyle": "-", "linewidth": 0.9},
    "dots": {"linestyle": "", "marker": "o", "markersize": 4.5, "alpha": 0.8},
    "stars": {"linestyle": "", "marker": "*", "markersize": 11, "zorder": 3},
}
# Policies' names are the user's text, not TeX; and the same numbers should give the same file.
_SETTINGS: dict[Any, Any] = {"text.parse_math": False, "svg.hashsalt": "beamctl", "font.size": 9.5}
_SETTINGS["axes.titlesize"] = 10.5
_SETTINGS |= {"axes.grid": True, "grid.alpha": 0.25, "axes.spines.top": False, "axes.spines.right": False}


@dataclass(frozen=True)
class Series:
    label: str
    x: Sequence[float]
    y: Sequence[float] | Sequence[Estimate]
    style: str = "line"
    """A key of `_STYLES`."""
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


def accuracy_series(label: str, x: Sequence[float], line: Sequence[Outcomes]) -> list[Series]:
    hits = Series(f"{label}: hits", x, [100 * point.hit_rate.value for point in line], "dashed", label)
    return [Series(label, x, [point.exact_rate.scaled(100) for point in line]), hits]


def paper_series(marks: Mapping[float, float]) -> list[Series]:
    return [Series("the paper's claim", list(marks), list(marks.values()), "stars", "paper")] if marks else []


class ChartRenderer:
    """Keeps each family in one colour through a whole report. Raises `InputError` without matplotlib."""

    def __init__(self) -> None:
        new_figure()
        self._colours = dict(_FIXED_COLOURS)
        self._free = itertools.cycle(_FREE_COLOURS)

    def svg(self, chart: Chart) -> bytes:
        from matplotlib import rc_context

        with rc_context(_SETTINGS):
            figure = new_figure(WIDTH_IN, chart.row_height_in * len(chart.panels) + 0.5)
            grid = figure.subplots(len(chart.panels), len(chart.panels[0]), squeeze=False)
            legend: dict[str, Any] = {}
            for row, panels in zip(grid, chart.panels, strict=True):
                for axes, panel in zip(row, panels, strict=True):
                    if axes is not row[0] and panel.y_label == panels[0].y_label:
                        axes.sharey(row[0])
                    legend |= {series.label: self._draw(axes, series) for series in panel.series}
                    axes.set(xlabel=panel.x_label, ylabel=panel.y_label, title=panel.title)
                for axes, panel in zip(row, panels, strict=True):
                    _number(axes, panel)
            figure.legend(legend.values(), legend, loc="outside lower center", ncols=4, frameon=False)
            drawn = io.BytesIO()
            figure.savefig(drawn, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
        return drawn.getvalue()

    def _draw(self, axes: Any, series: Series) -> Any:
        family = series.family or series.label
        if family not in self._colours:
            self._colours[family] = next(self._free)
        style: dict[str, Any] = {**_STYLES[series.style], "color": self._colours[family]}
        y = np.array(series.y, dtype=float)
        if y.ndim == 2:
            y, low, high = y.T
            axes.vlines(series.x, low, high, color=style["color"], linewidth=1)
        if len(y) > 15 and style["linestyle"]:
            style["marker"] = ""
        return axes.plot(series.x, y, **style)[0]


def _number(axes: Any, panel: Panel) -> None:
    """Set the scales, with plain numbers on logarithmic ones."""
    from matplotlib.ticker import LogLocator, NullFormatter

    axes.set(xscale="log" if panel.log_x else "linear", yscale="log" if panel.log_y else "linear")
    for axis, log in ((axes.xaxis, panel.log_x), (axes.yaxis, panel.log_y)):
        if log:
            axis.set_major_locator(LogLocator(subs=(1, 2, 5), numticks=12))
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter(NullFormatter())
    if panel.x_ticks:
        axes.set_xticks(panel.x_ticks)
        axes.set_xticks([], minor=True)
