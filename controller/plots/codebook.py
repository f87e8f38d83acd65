"""Pictures of a codebook's patterns."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from controller.plots.figure import new_figure
from drivers.codebook import Codebook
from drivers.codebook.radiation import Patterns, Weights
from drivers.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_RANGE_DB = 35
_SERVING_CURVES = 5
_PROBE_ONLY_CURVES = 4
_MOST_CHOSEN = 12
_MOST_LABELS = 64
_PIXELS = (400, 800)  # of the map of all beams
_GAIN_LABEL = "gain below the peak (dB)"


def plot_patterns(codebook: Codebook, chosen: list[int], title: str) -> Figure:
    """Draw the `chosen` beams, or a few typical ones, beside what the whole codebook covers."""
    if codebook.radiation is None:
        return _aims(codebook, chosen, title)
    patterns = _patterns(codebook.radiation.of(codebook.probe_ids))
    for beam_id in chosen:
        if codebook.beam(beam_id).id not in patterns.ids:
            raise InputError(f"beam {beam_id} is {codebook.beam(beam_id).role}, and has no pattern to plot")
    if len(chosen) > _MOST_CHOSEN:
        raise InputError(f"at most {_MOST_CHOSEN} beams fit in one plot; give fewer --beam options")
    serving = len(codebook)
    rows = [codebook.position(beam_id) for beam_id in chosen] or _typical_rows(serving, patterns)
    labels = [f"beam {patterns.ids[row]}" + " (probe-only)" * (row >= serving) for row in rows]
    is_map = patterns.planar and np.ptp(patterns.azimuth_deg) > 0
    figure = (_planar if is_map else _linear)(patterns, serving, rows, labels)
    figure.suptitle(title, parse_math=False)
    return figure


def _aims(codebook: Codebook, chosen: list[int], title: str) -> Figure:
    """Draw where the beams point, which is all that a table of angles tells."""
    aims = {
        beam.id: (beam.azimuth_deg or 0.0, beam.elevation_deg or 0.0)
        for beam in codebook.beams
        if beam.azimuth_deg is not None or beam.elevation_deg is not None
    }
    if not aims:
        raise InputError("this codebook has no angles, phases or patterns to plot; give its beams an azimuth")
    figure = new_figure(8, 5)
    axes = figure.subplots()
    axes.scatter(*np.transpose(list(aims.values())))
    named = [codebook.beam(beam_id).id for beam_id in chosen] or list(aims)[:: len(aims) // _MOST_LABELS + 1]
    for beam_id in aims.keys() & named:
        axes.annotate(str(beam_id), aims[beam_id], (3, 4), textcoords="offset points")
    axes.set(title="where each beam points", xlabel="azimuth (degrees)", ylabel="elevation (degrees)")
    figure.suptitle(title, parse_math=False)
    return figure


def _patterns(known: Patterns | Weights) -> Patterns:
    if not isinstance(known, Patterns):
        geometry = known.geometry
        planar = min(geometry.rows, geometry.columns) > 1
        known = known.patterns(max(8, 96 // geometry.columns if planar else 1024 // geometry.elements))
    gain_db = np.maximum(known.gain_db - known.gain_db.max(), -_RANGE_DB, dtype=np.float32)
    return Patterns(known.ids, gain_db, known.azimuth_deg, known.elevation_deg)


def _typical_rows(serving: int, patterns: Patterns) -> list[int]:
    spread = np.linspace(0, serving - 1, 2 * _SERVING_CURVES + 1)[1::2].round().astype(int).tolist()
    wide = list(range(serving, len(patterns.ids)))[:_PROBE_ONLY_CURVES]
    return list(dict.fromkeys(spread)) + wide if not patterns.planar else (spread[1:4] + wide)[:5]


def _with_margins(width_in: float, height_in: float, right_in: float) -> Figure:
    """Return a figure with fixed margins: fitting them would draw every map twice."""
    (figure := new_figure(width_in, height_in)).set_layout_engine(None)
    figure.subplots_adjust(0.9 / width_in, 0.6 / height_in, 1 - right_in / width_in, 1 - 0.7 / height_in)
    return figure


def _linear(patterns: Patterns, serving: int, rows: list[int], labels: list[str]) -> Figure:
    figure = _with_margins(10, 7, right_in=2.1)
    curves, everything = figure.subplots(2, sharex=True)
    axis, angles = (
        ("elevation", patterns.elevation_deg) if patterns.planar else ("azimuth", patterns.azimuth_deg)
    )
    curves.plot(
        angles, patterns.gain_db[:serving].max(axis=0), color="0.75", lw=0.8, label="best serving beam"
    )
    for row, label in zip(rows, labels, strict=True):
        curves.plot(angles, patterns.gain_db[row], lw=1.1, label=label)
    curves.set(ylabel=_GAIN_LABEL, ylim=(max(-_RANGE_DB + 0.1, patterns.gain_db.min() - 1), 1))
    curves.legend(loc="upper left", bbox_to_anchor=(1.01, 1), fontsize="small", frameon=False)
    positions = np.arange(len(patterns.ids))
    # A pixel shows the strongest of its beams and directions, so that no narrow lobe falls between two.
    shown = zip(patterns.gain_db.shape, _PIXELS, strict=True)
    down, across = (np.arange(0, count, -(-count // most)) for count, most in shown)
    gain_db = np.maximum.reduceat(np.maximum.reduceat(patterns.gain_db, across, axis=1), down)
    mesh = everything.pcolormesh(angles[across], down, gain_db, shading="nearest", rasterized=True)
    ticks = positions[:: max(1, len(positions) // 10)]
    everything.set_yticks(ticks, [patterns.ids[tick] for tick in ticks])
    everything.set(
        xlabel=f"{axis} (degrees)", ylabel="beam id" + ", probe-only on top" * (len(positions) > serving)
    )
    figure.colorbar(mesh, cax=everything.inset_axes((1.02, 0, 0.025, 1)), label=_GAIN_LABEL)
    return figure


def _planar(patterns: Patterns, serving: int, rows: list[int], labels: list[str]) -> Figure:
    maps = {"best serving beam": patterns.gain_db[:serving].max(axis=0)}
    maps |= {label: patterns.gain_db[row] for row, label in zip(rows, labels, strict=True)}
    across = min(3, len(maps))
    down = -(-len(maps) // across)
    figure = _with_margins(3.4 * across + 1.6, 3.2 * down + 0.7, right_in=0.1)
    figure.subplots_adjust(wspace=0.35, hspace=0.4)
    axes: list[Axes] = []
    levels_db = np.linspace(min(patterns.gain_db.min(), -1), 0, 15)
    for index, (label, gain_db) in enumerate(maps.items(), 1):
        axes.append(figure.add_subplot(down, across, index))
        angles = patterns.azimuth_deg, patterns.elevation_deg
        try:
            filled = axes[-1].tricontourf(*angles, gain_db, levels_db)
        except (RuntimeError, ValueError):
            raise InputError(
                "these patterns lie along one slanted line; only maps and level or upright cuts are drawn"
            ) from None
        axes[-1].set(title=label, xlabel="azimuth (degrees)", ylabel="elevation (degrees)")
    figure.colorbar(filled, ax=axes, label=_GAIN_LABEL, format="%.0f")
    return figure
