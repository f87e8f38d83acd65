"""Fits the constants of controller/tracking/tuning.py on simulated passes, and prints them.

The method is an evolution strategy. Each new pass is played twice, with all constants nudged at random one
way and then the other, and the constants drift towards the cheaper of the two. No measured data is used.
"""

import argparse
import re
import sys
from pathlib import Path

import numpy as np

from benchmarks import passes
from controller.tracking import tuning

PROBE_PRICE = {1: 0.018, 2: 0.003}
"""The share of hits that one more probe a round must buy, by the number of axes."""
LOSS_PRICE = 0.03
"""For each dB of mean loss, so that a deep miss counts for more than a near one."""
MIX = (*passes.KINDS, "roadside", "roadside")
"""Flat, noisy passes are the hardest, and so count three times."""
NUDGE = 0.3
"""The spread of the logarithm of each constant."""
RATE = 0.025
FAR_APART = 0.05
"""A larger difference in cost counts as this one, since one lost path would outweigh many passes."""
CHANCES = ("REST_ENDS", "MOTION_ENDS", "JUMP_ENDS", "HABIT_WEIGHT", "FADING_WEIGHT")
"""These must stay below 1."""


def use(constants: dict[str, float]) -> None:
    for name, value in constants.items():
        setattr(tuning, name, min(value, 0.95) if name in CHANCES else value)


def cost(played: passes.Pass, seed: int) -> float:
    found = passes.score([played], seed)
    return 1 - found.hits + LOSS_PRICE * found.loss_db + PROBE_PRICE[played.sweeps_db.ndim - 1] * found.probes


def fit(constants: dict[str, float], count: int, seed: int) -> dict[str, float]:
    """Return constants halfway to their mean over the later passes, since much of that way is chance."""
    rng, kinds = np.random.default_rng(seed), [passes.KINDS[kind] for kind in MIX]
    logs = first = np.log(list(constants.values()))
    history = []
    for index in range(count):
        played, nudge = kinds[index % len(kinds)](rng), rng.standard_normal(len(logs))
        costs = []
        for side in (1, -1):
            use(dict(zip(constants, np.exp(logs + side * NUDGE * nudge).tolist(), strict=True)))
            costs.append(cost(played, index))
        logs = logs + RATE * np.clip((costs[1] - costs[0]) / FAR_APART, -1, 1) * nudge
        history.append(logs)
    return dict(
        zip(constants, np.exp((first + np.mean(history[count // 2 :], axis=0)) / 2).tolist(), strict=True)
    )


def write(constants: dict[str, float]) -> None:
    """Put the values into tuning.py, and keep its layout and comments."""

    def assignment(line: re.Match[str]) -> str:
        return f"{line[1]} = " + ", ".join(
            str(float(f"{constants[name]:.2g}")) for name in line[1].split(", ")
        )

    path = Path(tuning.__file__)
    path.write_text(re.sub(r"(?m)^([A-Z_, ]+) = [\d.e, -]*\d", assignment, path.read_text()))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--passes", type=int, default=200, help="a full fit takes a few thousand")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--write", action="store_true", help="put the result into tuning.py")
    options = parser.parse_args()
    shipped = {name: value for name, value in vars(tuning).items() if name.isupper()}
    fitted = fit(shipped, options.passes, options.seed)
    for name, value in fitted.items():
        print(f"{name} = {value:.2g}  # from {shipped[name]:g}")
    unseen = [
        played
        for kind in passes.KINDS
        for played in passes.simulated(kind, options.passes // 100 + 1, options.seed + 1)
    ]
    for label, constants in (("shipped", shipped), ("fitted", fitted)):
        use(constants)
        print(f"{label}: cost {np.mean([cost(played, 0) for played in unseen]):.4f} on other passes")
    if options.write:
        write({name: getattr(tuning, name) for name in fitted})
    return 0


if __name__ == "__main__":
    sys.exit(main())
