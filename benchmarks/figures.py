"""Probes and hits of `auto` in the simulator, with faulty readings too, and on measured sweeps.

python -m benchmarks.figures [--data FOLDER] [--trials N] [--policy TEXT]
"""

import argparse
import math
import random
from pathlib import Path

from controller.evaluation.trials import run_trials
from drivers import open_radio

SEED = 2  # its channels had no part in choosing any constant
BORESIGHT_DBM = -40.7
SIMULATED = [
    ("beams=64,paths=2", {}),
    ("beams=256,paths=2", {}),
    ("beams=256,paths=5", {}),
    ("beams=256,paths=2", {"expect_db": BORESIGHT_DBM}),
    ("beams=256,paths=5", {"expect_db": BORESIGHT_DBM}),
    ("beams=256,paths=2,coherent=1,phase_error=8", {}),
    ("beams=256,paths=2", {"expect_db": -30.7}),
    ("beams=256,paths=2", {"sigma_db": None}),
    ("beams=256,paths=2,distance=1", {}),
    ("beams=256,paths=2,distance=5", {}),
    ("beams=256,paths=2,distance=50", {}),
]
MEASURED = [
    "deepsense/scenario1_unit1_pwr_60ghz_1-2422.npy,unit=linear",
    "deepsense/scenario6_unit1_pwr_60ghz_1-915.npy,unit=linear",
    "blockage/sweeps.npz",
    "ucla/los_sweeps.csv,missing=-100",
    "ucla/multipath_sweeps.csv,missing=-100",
]
FAULTY = ["sim,beams=64", "sim,beams=256", "sim,beams=256,codebook=wide", "sim,beams=16x16"]
# What is added to a reading, and to what share of them.
FAULTS = {"10% lost": (math.nan, 0.1), "3% 20 dB up": (20.0, 0.03), "3% 20 dB down": (-20.0, 0.03)}


def disturb(radio, error_db, share):
    measure, draw = radio.measure, random.Random(SEED).random
    radio.measure = lambda beams: [
        rss_db + (error_db if draw() < share else 0.0) for rss_db in measure(beams)
    ]


def report(label, found):
    print(
        f"{label:64} {found.mean_probes.value:6.1f} {found.hit_rate.value:7.2%} "
        f"{found.exact_rate.value:7.2%} {found.mean_loss_db.value:7.2f} dB"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder of measured sets")
    parser.add_argument("--trials", type=int, default=10_000)
    parser.add_argument("--policy", default="auto")
    arguments = parser.parse_args()
    cases = [(f"sim,{options}", f"sim,{options}", told) for options, told in SIMULATED]
    if arguments.data:
        cases += [(name, f"replay:{arguments.data / name},sigma=0.5", {}) for name in MEASURED]
    print(f"{'case':64} probes    hits   exact  mean loss")
    for name, device, told in cases:
        with open_radio(device) as radio:
            found = run_trials(radio, arguments.policy, arguments.trials, seed=SEED, **told)
        report(" ".join([name, *(f"{key}={value}" for key, value in told.items())]), found)
    for device in FAULTY:
        for name, fault in FAULTS.items():
            with open_radio(device) as radio:
                disturb(radio, *fault)
                report(
                    f"{device} {name}", run_trials(radio, arguments.policy, arguments.trials // 5, seed=SEED)
                )


if __name__ == "__main__":
    main()
