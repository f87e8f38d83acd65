"""The plot of `beamctl track`: beams, RSS and probes over time."""

from __future__ import annotations

import itertools
import math
from typing import TYPE_CHECKING

from controller.plots.figure import new_figure
from controller.tracking.states import State

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from controller.evaluation.tracking import TrackRecord

_SHADES = {State.DEGRADED: "#fbe3b3", State.NO_LINK: "#f4c0c0"}
_TRUTH = {"color": "0.72", "linewidth": 4, "drawstyle": "steps-post"}


def plot_track(record: TrackRecord, title: str, unit: str) -> Figure:
    samples = record.samples
    times_s = [sample.time_s for sample in samples]
    scores = [sample.score for sample in samples]
    is_pair = samples[0].rx_beam is not None
    figure = new_figure(9.0, 8.0 if is_pair else 6.5)
    *beam_axes, rss_axes, probe_axes = figure.subplots(
        3 + is_pair, sharex=True, height_ratios=[2] * (2 + is_pair) + [1]
    )
    figure.suptitle(title, parse_math=False, wrap=True)

    serving = ([s.beam for s in samples], [s.rx_beam for s in samples])
    best = ([s.best_beam if s else None for s in scores], [s.best_rx_beam if s else None for s in scores])
    labels = ("transmit beam", "receive beam") if is_pair else ("beam",)
    for end, axes in enumerate(beam_axes):
        if any(scores):
            axes.plot(times_s, best[end], label="true best", **_TRUTH)
        axes.plot(times_s, serving[end], "C0", drawstyle="steps-post", label="serving")
        axes.set_ylabel(labels[end])
        axes.yaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)

    if any(scores):
        rss_axes.plot(times_s, [s.best_rss_db if s else math.nan for s in scores], **_TRUTH)
    rss_axes.plot(times_s, [sample.rss_db for sample in samples], "C0.", markersize=3)
    rss_axes.set_ylabel(f"RSS, {unit}", parse_math=False)

    probe_axes.plot(times_s, [sample.probes for sample in samples], "C0", drawstyle="steps-mid", linewidth=1)
    searches_s = [change.time_s for change in record.changes if change.cause is not None]
    top = probe_axes.get_xaxis_transform()
    probe_axes.plot(
        searches_s, [1] * len(searches_s), "kv", transform=top, clip_on=False, label="full search"
    )
    probe_axes.set(yscale="log", ylabel="probes", xlabel="time, s", ylim=(0.8, None))

    for state, run in itertools.groupby(range(len(samples)), key=lambda index: samples[index].state):
        if state in _SHADES:
            indices = list(run)
            span_s = times_s[indices[0]], times_s[min(indices[-1] + 1, len(samples) - 1)]
            for axes in figure.axes:
                axes.axvspan(*span_s, color=_SHADES[state], linewidth=0, label=state.replace("_", " "))

    handles = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(handles.values(), handles, loc="outside lower center", ncols=len(handles), frameon=False)
    return figure
