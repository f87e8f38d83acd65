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
    columns = math.ceil(math.sqrt(len(views) / 2))
    rows = math.ceil(len(views) / columns)
    figure = new_figure(3 + 5 * columns, 1.5 + 2.5 * rows)
    for number, view in enumerate(views, 1):
        _draw(figure, figure.add_subplot(rows, columns, number), view)
    return figure


def _draw(figure: Figure, axes: Any, view: Probes) -> None:
    from matplotlib.ticker import FuncFormatter, MaxNLocator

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
    axes.title.set_parse_math(False)
    axes.legend()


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
