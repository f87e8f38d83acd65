"""The plot of `beamctl track`: beams, RSS and probes over time."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from controller.plots.figure import new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHADES = {"degraded": "#fbe3b3", "no_link": "#f4c0c0"}
_TRUTH: dict[str, Any] = {"color": "0.72", "linewidth": 4, "drawstyle": "steps-post"}


def plot_track(records: Mapping[str, Any], title: str, unit: str) -> Figure:
    """`records` has each station's `TrackRecord`."""
    is_pair = next(iter(records.values())).last.report.rx_beam is not None
    figure = new_figure(9.0, 8.0 if is_pair else 6.5)
    figure.subplots(3 + is_pair, sharex=True, height_ratios=[2] * (2 + is_pair) + [1])
    figure.suptitle(title, parse_math=False, wrap=True)
    for number, (station, record) in enumerate(records.items()):
        _draw(figure, record, f"station {station}" if station else "serving", f"C{number}")
    figure.axes[-2].set_ylabel(f"RSS, {unit}", parse_math=False)
    figure.axes[-1].set(yscale="log", ylabel="probes", xlabel="time, s", ylim=(0.8, None))
    handles = {
        label.replace("$", r"\$"): handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(handles.values(), handles, loc="outside lower center", ncols=6, frameon=False)
    return figure


def _draw(figure: Figure, record: Any, label: str, colour: str) -> None:
    times_s, rounds, scores = zip(*record.samples, strict=True)
    searches_s = [change["time_s"] for change in record.changes if change["cause"] is not None]
    *beam_axes, rss_axes, probe_axes = figure.axes
    labels = ("transmit beam", "receive beam") if beam_axes[1:] else ("beam",)
    for axes, name, y_label in zip(beam_axes, ("beam", "rx_beam"), labels, strict=False):
        if any(scores):
            best = [getattr(score, f"best_{name}", math.nan) for score in scores]
            axes.plot(times_s, best, label="true best", **_TRUTH)
        axes.step(times_s, [getattr(one, name) for one in rounds], colour, where="post", label=label)
        axes.set_ylabel(y_label)
        axes.yaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)  # type: ignore[call-arg]
    rss_axes.plot(times_s, [s.best_rss_db if s else math.nan for s in scores], **_TRUTH)
    rss_axes.plot(times_s, [one.rss_db for one in rounds], ".", color=colour, markersize=3)
    probe_axes.plot(times_s, [one.probes for one in rounds], "C0", drawstyle="steps-mid", linewidth=1)
    at_the_top: Any = {"transform": probe_axes.get_xaxis_transform(), "clip_on": False}
    probe_axes.plot(searches_s, [1] * len(searches_s), "kv", label="full search", **at_the_top)
    for state, run in itertools.groupby(range(len(rounds)), key=lambda index: rounds[index].state):
        if state in _SHADES:
            indices = list(run)
            span_s = times_s[indices[0]], times_s[min(indices[-1] + 1, len(rounds) - 1)]
            for axes in figure.axes:
                axes.axvspan(*span_s, color=_SHADES[state], linewidth=0, label=state.replace("_", " "))
