"""What `beamctl explain` draws: a link's level, its beam and its probes around one moment."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from controller.plots.figure import new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_flight(found: dict[str, Any]) -> Figure:
    """`found` is what `explain --json` prints."""

    def column(rows: str, key: str) -> Any:
        return np.array([row[key] for row in found[rows]], float) - (found["at"] if key == "time" else 0)

    ends = {"beam": "beam", "rx_beam": "receive beam"}
    ends = {key: label for key, label in ends.items() if any(row[key] is not None for row in found["probes"])}
    figure, unit = new_figure(9, 3 + 2.5 * len(ends)), found["unit"] or "dB"
    level, *beams = axes = figure.subplots(1 + len(ends), sharex=True, squeeze=False)[:, 0]
    level.set_title(found["link"], parse_math=False)
    level.plot(column("rounds", "time"), column("rounds", "rss_db"), ".-", color="black", linewidth=1)
    level.set_ylabel(f"serving level ({unit})", parse_math=False)
    times_s, heard_db = column("probes", "time"), column("probes", "rss_db")
    for panel, (key, label) in zip(beams, ends.items(), strict=True):
        probed, order = column("probes", key), np.argsort(heard_db)  # the strongest on top
        panel.plot(times_s[np.isnan(heard_db)], probed[np.isnan(heard_db)], "x", color="0.7", markersize=3)
        dots = panel.scatter(times_s[order], probed[order], 14, heard_db[order])
        panel.step(column("rounds", "time"), column("rounds", key), where="post", color="black", linewidth=1)
        panel.set_ylabel(f"{label}, serving and probed")
        figure.colorbar(dots, ax=panel).set_label(f"probe ({unit})", parse_math=False)
    labels: dict[float, dict[str, None]] = {}
    for event in found["events"]:
        if event["time"] >= found["since"]:
            time_s, last_s = event["time"] - found["at"], max(labels, default=-np.inf)
            for panel in axes:
                panel.axvline(time_s, color="tab:red", linewidth=0.6, zorder=0)
            crowded = time_s - last_s < (found["until"] - found["since"]) / 30
            name = event["state"] if event["kind"] == "state" else event["kind"]
            labels.setdefault(last_s if crowded else time_s, {})[name] = None
    for time_s, names in labels.items():
        place = {"xycoords": ("data", "axes fraction"), "ha": "right", "va": "bottom"}
        level.annotate(", ".join(names), (time_s, 0.02), rotation=90, color="tab:red", fontsize=8, **place)
    axes[-1].set_xlabel("seconds")
    return figure
