"""Refits controller/tracking/tuning.py on simulated passes alone: `python -m benchmarks.fit_tracker PASSES`.

The method is an evolution strategy. Each new pass is played twice, with all constants nudged at random one
way and then the other, and the constants drift towards the cheaper of the two. 2,000 passes take minutes.
"""

import re
import sys
from pathlib import Path

import numpy as np

from benchmarks import passes
from controller.tracking import tuning

PROBE_PRICE = {1: 0.018, 2: 0.003}  # the share of hits that a further probe a round must buy, by axes
LOSS_PRICE = 0.03  # for each dB of mean loss, so that a deep miss counts for more than a near one
MIX = (*passes.KINDS, "roadside", "roadside", "planar")  # flat, rough passes are the hardest
NUDGE, RATE = 0.3, 0.025  # on the logarithm of each constant
FAR_APART = 0.05  # a larger difference in cost counts as this, since one lost path would outweigh many passes
CHANCES = ("SWAY_WEIGHT", "LEAP_CHANCE", "WIDTH_KEPT", "FADING_WEIGHT")  # these stay below 1


def cost(constants: dict[str, float], played: passes.Pass, seed: int) -> float:
    for name, value in constants.items():
        setattr(tuning, name, min(value, 0.95) if name in CHANCES else value)
    hits, loss_db, probes = passes.score([played], seed)
    return 1 - hits + LOSS_PRICE * loss_db + PROBE_PRICE[played.sweeps_db.ndim - 1] * probes


def main(count: int) -> None:
    names, rng = [name for name in vars(tuning) if name.isupper()], np.random.default_rng(1)
    logs = [np.log([getattr(tuning, name) for name in names])]
    for index in range(count):
        played, nudge = passes.simulated(MIX[index % len(MIX)], rng), rng.standard_normal(len(names))
        tried = (np.exp(logs[-1] + side * NUDGE * nudge).tolist() for side in (1, -1))
        up, down = (cost(dict(zip(names, values, strict=True)), played, index) for values in tried)
        logs.append(logs[-1] + RATE * np.clip((down - up) / FAR_APART, -1, 1) * nudge)
    # Only halfway to their mean over the later passes, since much of that way is chance.
    fitted = dict(zip(names, np.exp((logs[0] + np.mean(logs[count // 2 :], axis=0)) / 2), strict=True))

    def assignment(line: re.Match[str]) -> str:
        return f"{line[1]} = " + ", ".join(str(float(f"{fitted[name]:.2g}")) for name in line[1].split(", "))

    path = Path(tuning.__file__)
    path.write_text(re.sub(r"(?m)^([A-Z_, ]+) = [\d.e, -]*\d", assignment, path.read_text()))


if __name__ == "__main__":
    main(int(sys.argv[1]))
