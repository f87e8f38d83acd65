"""An alignment's probes for people: as a trace file, a picture in the terminal and a plot."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import click

from controller.plotting import new_figure
from controller.result import Alignment
from drivers.radio import Radio, unit_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ROWS = 8
_LABEL_WIDTH = 8
_MOST_COLUMNS = 64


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


def write_trace(path: Path, result: Alignment) -> None:
    """Save a row for each probe. A beam that was not heard has an empty reading."""
    from drivers.files.writing import write_csv

    columns: dict[str, list[int] | list[float | None]] = {
        "probe": list(range(1, result.probes + 1)),
        "beam": result.probed_beams,
        "rss_db": [None if math.isnan(rss_db) else rss_db for rss_db in result.readings_db],
    }
    if result.probed_rx_beams:
        columns["rx_beam"] = result.probed_rx_beams
    write_csv(path, [list(columns), *zip(*columns.values(), strict=True)])


def text_picture(view: Probes, terminal_columns: int, encoding: str) -> str:
    """Return RSS over the beams in a few lines of text: the true level shaded, the probes marked."""
    levels_db = [rss_db for *_, rss_db in view.probes] + (view.true_db or [])
    heard_db = [level_db for level_db in levels_db if math.isfinite(level_db)]
    if not heard_db:
        return ""
    shade, dot, arrow, axis = "░●▲│" if encoding.lower().startswith("utf") else ".o^|"
    top_db = max(heard_db)
    step_db = max(top_db - min(heard_db), 1.0) / (_ROWS - 1)
    beams = len(view.ids)
    width = max(min(_MOST_COLUMNS, terminal_columns - _LABEL_WIDTH - 2), 8)

    def column(position: int) -> int:
        return (2 * position + 1) * width // (2 * beams)

    def row(level_db: float) -> int:
        return round((top_db - level_db) / step_db)

    cells = [[" "] * width for _ in range(_ROWS)]
    for position, level_db in enumerate(view.true_db or []):
        if math.isfinite(level_db):
            start = min(position * width // beams, column(position))
            for x in range(start, max((position + 1) * width // beams, column(position) + 1)):
                for y in range(row(level_db), _ROWS):
                    cells[y][x] = click.style(shade, dim=True)
    # The chosen beam's probes go last, so that no other hides them.
    for _, position, rss_db in sorted(view.probes, key=lambda probe: probe[1] == view.chosen):
        colour = "green" if position == view.chosen else "cyan"
        y, mark = (_ROWS - 1, "x") if math.isnan(rss_db) else (row(rss_db), dot)
        cells[y][column(position)] = click.style(mark, fg=colour)

    lines = [
        f"{top_db - y * step_db:{_LABEL_WIDTH - 1}.1f} {axis}{''.join(marks)}"
        for y, marks in enumerate(cells)
    ]
    legend = f"{dot} probe  {arrow} chosen" + (f"  {shade} true RSS" if view.true_db else "")
    first, last = f"beam {view.ids[0]}", str(view.ids[-1])
    lines.append(
        f"{view.unit:>{_LABEL_WIDTH - 1}}  {' ' * column(view.chosen)}{click.style(arrow, fg='green')}"
    )
    lines.append(" " * (_LABEL_WIDTH + 1) + first + legend.center(width - len(first) - len(last)) + last)
    return "\n".join(lines) + "\n\n"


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
