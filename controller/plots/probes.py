"""An alignment's probes over the beams, and their plot."""

from __future__ import annotations

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

from controller.alignment.result import Alignment
from controller.plots.figure import new_figure, save_figure
from drivers.radio import unit_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_SHADED = 1_000_000  # pairs; a plot has no more pixels
_SHADED_RANGE_DB = 40
_ENDS = ("transmit", "receive")


class Probes:
    """The probes of serving beams, by position in the codebook. Of a pair, the transmitter's are shown."""

    def __init__(self, radio: Any, result: Alignment, station: str = "") -> None:
        self.radio, self.result, self.ids, self.unit = radio, result, radio.codebook.ids, unit_of(radio)
        positions = {beam: at for at, beam in enumerate(self.ids)}
        self.chosen = positions[result.beam]
        probed = enumerate(zip(result.probed_beams, result.readings_db, strict=True), 1)
        self.probes = [
            (number, positions[beam], rss_db) for number, (beam, rss_db) in probed if beam in positions
        ]
        self.true_db: list[float] = []
        if result.rx_beam is None and (true_rss_db := getattr(radio, "true_rss_db", None)):
            self.true_db = (
                true_rss_db()[:, radio.stations.index(station)] if station else true_rss_db()
            ).tolist()
        chosen = f"beam {result.beam}" if result.rx_beam is None else f"tx {result.beam}, rx {result.rx_beam}"
        self.title = (
            f"{f'station {station}' if station else result.policy}: {chosen} after {result.probes} probes"
        )


def save_probes(radio: Any, results: dict[str, Alignment], path: Path) -> None:
    save_figure(plot_probes([Probes(radio, result, station) for station, result in results.items()]), path)


def plot_probes(views: list[Probes]) -> Figure:
    """Return RSS over the beams, a panel for each station, with the probes coloured by their order."""
    if views[0].result.rx_beam is not None:
        return _plot_pairs(views[0])
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize

    columns = math.ceil(math.sqrt(len(views) / 2))
    rows, order = math.ceil(len(views) / columns), Normalize(1, views[0].result.probes)
    width_in, height_in = 3 + 4.5 * columns, 2.2 + 1.8 * rows
    figure = new_figure(width_in, height_in)
    # Margins are set here, since a layout engine takes a third of a second for each panel.
    figure.set_layout_engine(None)
    left, bottom = 0.9 / width_in, 0.9 / height_in
    figure.subplots_adjust(left, bottom, right=1, top=1 - 0.4 / height_in, hspace=0.45)
    for number, view in enumerate(views, 1):
        axes = figure.add_subplot(rows, columns, number)
        _draw(axes, view, order)
        axes.set(xlabel="beam" * (number > len(views) - columns), ylabel=f"RSS ({view.unit})")
    legend = {one.get_label(): one for axes in figure.axes for one in (*axes.lines, *axes.collections)}
    figure.legend(handles=legend.values(), loc="lower center", ncols=4, frameon=False)
    place: Any = {"fraction": 1 / width_in, "pad": 0.2 / width_in, "aspect": 5 * height_in}
    bar = figure.colorbar(ScalarMappable(order), ax=figure.axes, label="probe number", **place)
    bar.ax.locator_params("y", integer=True)
    return figure


def _draw(axes: Any, view: Probes, order: Any) -> None:
    if view.true_db:
        axes.plot(view.true_db, ".-", color="0.6", linewidth=1, markersize=2, label="true mean RSS")
    if heard := [probe for probe in view.probes if not math.isnan(probe[2])]:
        numbers, positions, readings_db = zip(*heard, strict=True)
        axes.scatter(positions, readings_db, 22, numbers, norm=order, zorder=3, label="probe")
    if silent := [position for _, position, rss_db in view.probes if math.isnan(rss_db)]:
        at_bottom = axes.get_xaxis_transform()
        axes.plot(silent, [0.02] * len(silent), "x", color="0.3", transform=at_bottom, label="nothing heard")
    axes.axvline(view.chosen, color="tab:red", linestyle="--", linewidth=1, label="chosen beam")
    axes.locator_params(nbins=5, integer=True)
    axes.xaxis.set_major_formatter(lambda x, _: str(view.ids[int(x)]) if 0 <= x < len(view.ids) else "")
    axes.set_xlim(-0.5, len(view.ids) - 0.5)
    axes.set_title(view.title, parse_math=False, y=1)


def _plot_pairs(view: Probes) -> Figure:
    """Return the table of pairs, shaded by its true RSS where that is known, with the probes on it."""
    from matplotlib.ticker import MaxNLocator

    figure = new_figure()
    axes = figure.subplots()
    radio, result = view.radio, view.result
    ends = [{beam: at for at, beam in enumerate(book.ids)} for book in (radio.codebook, radio.rx_codebook)]
    if hasattr(radio, "true_rss_db") and math.prod(map(len, ends)) <= _MOST_SHADED:
        true_db = radio.true_rss_db()
        if math.isfinite(top_db := true_db.max()):
            shading = axes.imshow(true_db.T, "Greys", vmin=top_db - _SHADED_RANGE_DB, aspect="auto")
            figure.colorbar(shading, label=f"true mean RSS ({view.unit})")
    beams = result.probed_beams, result.probed_rx_beams
    tx, rx = ([end.get(beam, len(end)) for beam in own] for end, own in zip(ends, beams, strict=True))
    dots = axes.scatter(tx, rx, 40, range(1, len(tx) + 1), cmap="plasma", edgecolors="white", label="probe")
    figure.colorbar(dots, label="probe number", ticks=MaxNLocator(integer=True))
    chosen = view.chosen, ends[1][result.rx_beam]
    axes.scatter(*chosen, 200, "none", marker="s", edgecolors="tab:red", label="chosen pair")
    for axis, name, end, probed in zip((axes.xaxis, axes.yaxis), _ENDS, ends, (tx, rx), strict=True):
        axis.set_major_locator(MaxNLocator(integer=True))
        axis.set_label_text(
            f"{name} beam, by position" + f" ({len(end)}: omni or wide)" * (len(end) in probed)
        )
    axes.set(title=view.title, xlim=(-0.5, len(ends[0]) + 0.5), ylim=(-0.5, len(ends[1]) + 0.5))
    figure.legend(loc="outside lower center", ncols=2)
    return figure
