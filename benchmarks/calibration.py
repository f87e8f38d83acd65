"""`calibrate` beside the rotating-element (REV) method, on simulated arrays with one dead element.

REV turns one element at a time through a circle, holds the others, and fits a cosine. It gets as many
readings. A loss is a beam's at another angle, against the same array with no phase errors and ideal shifters.
"""

import argparse
from time import process_time

import numpy as np

from controller.calibration.procedure import CHECK_READINGS, PATTERNS_AN_ELEMENT, calibrate
from drivers.calibration import Calibration, Element
from tests.controller.calibration.arrays import Array

TRIALS = {8: 100, 16: 100, 32: 40, 64: 20, 128: 8, 256: 4}


def rev(array, readings):
    reader, count = array.reader(), len(array.gains)
    turns_rad = reader.settable(np.linspace(0, 2 * np.pi, readings // count, endpoint=False))
    cosines = np.column_stack([np.ones(len(turns_rad)), np.cos(turns_rad), -np.sin(turns_rad)])
    elements = []
    for turned in np.eye(count):
        mean, real, imaginary = np.linalg.lstsq(
            cosines, 10 ** (reader.read(np.outer(turns_rad, turned)) / 10)
        )[0]
        # The power is |rest + element e^(j turn)|^2. As usual, the rest is taken to be the larger of the two.
        product = (real + 1j * imaginary) / 2
        rest = np.sqrt((mean + np.sqrt(max(mean**2 - 4 * abs(product) ** 2, 0))) / 2)
        element = product / rest
        elements.append(Element(-np.degrees(np.angle(element / (rest + element)))))
    return Calibration(columns=count, elements=tuple(elements))


def row(count, trials, options):
    losses_db, refused, seconds = [], 0, []
    patterns = options.patterns * count
    for seed in range(trials):
        array = Array(seed, count, bits=options.bits, sigma_db=options.sigma)
        started = process_time()
        outcome = calibrate(array.reader(), patterns, seed=seed)
        seconds.append(process_time() - started)
        refused += outcome.fault is not None
        azimuth = array.rng.uniform(-60, 60)
        found = outcome.calibration, rev(array, patterns + CHECK_READINGS)
        losses_db.append([array.loss_db(calibration, azimuth) for calibration in found])
    ours, theirs = (
        " / ".join(f"{x:.2f}" for x in np.quantile(c, (0.5, 0.9, 1))) for c in np.transpose(losses_db)
    )
    cells = count, trials, patterns + CHECK_READINGS, ours, refused, theirs, f"{max(seconds):.2f}"
    return f"| {' | '.join(map(str, cells))} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sigma", type=float, default=0.3, help="of the readings, in dB")
    parser.add_argument("--bits", type=int, default=6)
    parser.add_argument("--patterns", type=int, default=PATTERNS_AN_ELEMENT, help="for each element")
    options = parser.parse_args()
    print(
        "Loss in dB: median / 90th percentile / worst. Seconds are CPU time, with the simulated readings.\n"
    )
    print("| Elements | Trials | Readings | calibrate | Refused | REV | Most seconds |" + "\n|" + "---|" * 7)
    for count, trials in TRIALS.items():
        print(row(count, trials, options), flush=True)


if __name__ == "__main__":
    main()
