"""Time a decision of our `hoo` beside PyXAB's `T_HOO`, on the same readings in one run.

Both run for the same number of steps, since a step costs more as the tree grows. PyXAB has no learning
rate, so its rewards and `nu` are divided by ours, which gives the same confidence bounds.
"""

import statistics
import sys
from time import thread_time

import numpy as np
from PyXAB.algos.HOO import T_HOO

from controller import Problem
from controller.policies.paper.hoo import Hoo
from drivers import open_radio
from drivers.options import Options

BEAMS = 256
ETA = 0.1
RUNS = {
    60: 15,
    1_000: 3,
}  # steps: channels. A search on 256 beams takes about 60; the paper's horizon is 1,000.
OUR_REPEATS = 10
TARGET = 100


def ours_s(codebook, mean_db, noise_db):
    problem = Problem(codebook, settings=Options("hoo", ["zeta=0"]))
    started = thread_time()
    for _ in range(OUR_REPEATS):
        policy = Hoo(problem)
        for noise in noise_db:
            beam = policy.ask(1)[0]
            policy.tell(beam, mean_db[beam] + noise)
    return (thread_time() - started) / OUR_REPEATS


def pyxab_s(mean_db, noise_db):
    started = thread_time()
    peer = T_HOO(nu=3 / ETA, rho=0.5, rounds=len(noise_db), domain=[[0, 1]])
    for step, noise in enumerate(noise_db, 1):
        beam = int(peer.pull(step)[0] * BEAMS)
        peer.receive_reward(step, min(max((mean_db[beam] + noise + 80) / 60, 0), 1) / ETA)
    return thread_time() - started


def main():
    ratios = []
    with open_radio(f"sim,beams={BEAMS},paths=2") as radio:
        for steps, channels in RUNS.items():
            ours, theirs = [], []
            for trial in range(channels):
                radio.start_trial(trial)
                mean_db = radio.true_rss_db().tolist()
                noise_db = np.random.default_rng(trial).normal(0, radio.sigma_db, steps).tolist()
                ours.append(ours_s(radio.codebook, mean_db, noise_db) / steps * 1e6)
                theirs.append(pyxab_s(mean_db, noise_db) / steps * 1e6)
            ours_us, theirs_us = statistics.median(ours), statistics.median(theirs)
            ratios.append(theirs_us / ours_us)
            print(
                f"{steps:5} steps: hoo {ours_us:.2f} us a decision, PyXAB {theirs_us:.0f} us: "
                f"{ratios[-1]:.0f} times faster (target {TARGET})"
            )
    return 0 if min(ratios) >= TARGET else 1


if __name__ == "__main__":
    sys.exit(main())
