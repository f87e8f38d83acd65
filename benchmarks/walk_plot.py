"""Draws the walk of docs/tracking.md: `python -m benchmarks.walk_plot docs/images/walk.png`."""

import sys
from pathlib import Path

import numpy as np

from benchmarks.passes import Pass, TableRadio
from controller import Tracker
from controller.plots.figure import new_figure, save_figure

BEAMS, ELEMENTS, ROUNDS, SIGMA_DB = 64, 8, 100, 0.5


def main(path: Path) -> None:
    position = np.interp(range(ROUNDS), (20, 50, 65), (12, 50, 28))  # stand, walk, hurry back, stand
    phase = (np.arange(BEAMS) - position[:, None]) / (1.3 * BEAMS)
    sweeps_db = 10 * np.log10((np.sinc(ELEMENTS * phase) / np.sinc(phase)) ** 2 + 0.01)
    radio = TableRadio(Pass(sweeps_db, "ordered", SIGMA_DB), seed=1)
    tracker = Tracker(radio, SIGMA_DB, seed=1)
    reports = [tracker.step() for radio.sweep_db in sweeps_db]

    figure = new_figure(9.0, 5.0)
    beams, probes = figure.subplots(2, sharex=True, height_ratios=[4, 1])
    image = beams.imshow(sweeps_db.T, cmap="Blues", origin="lower", aspect="auto", vmax=6)
    figure.colorbar(image, ax=beams, label="true RSS below the best, dB").ax.set_ylim(top=0)
    probed = [(count, beam) for count, report in enumerate(reports) for beam in report.probed_beams]
    beams.plot(*zip(*probed, strict=True), "k.", markersize=3, label="probe")
    beams.plot([report.beam for report in reports], "C1", drawstyle="steps-mid", label="serving beam")
    beams.set_ylabel("beam")
    beams.legend(loc="upper right")
    probes.bar(range(1, ROUNDS), [report.probes for report in reports[1:]], color="0.5")
    probes.set(xlabel="round", ylabel="probes")
    save_figure(figure, path)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
