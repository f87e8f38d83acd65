"""`python -m training [NETWORK ...]` writes controller/policies/model/weights, from fixed seeds.

Each network takes turns: it searches new maps, and then learns from all that its searches have been shown.
"""

import argparse
import os
import time
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import torch

from controller.policies.model import network as product
from training.maps import SOURCES
from training.network import Network
from training.optimiser import Optimiser
from training.searches import Example, Store, examples_of


class Plan(NamedTuple):
    inputs: tuple[int, int]
    """The features of a token, and of the map."""
    width: int
    steps: int
    tokens: int
    """In a step's batch."""
    examples: int
    """New ones, for each step."""
    policies: tuple[str, ...]
    start_from: str | None = None


PLANS = {
    "dft": Plan((102, 26), 96, 32_000, 3_000, 36, ("hba-adaptive", "hba-adaptive", "gp")),
    "grid": Plan((45, 21), 48, 26_000, 6_000, 20, ("gp",)),
    "line": Plan((102, 26), 96, 24_000, 3_000, 36, ("gp",), "dft"),
    "pairs": Plan((45, 21), 48, 40_000, 9_000, 14, ("gp",), "grid"),
    "patterns": Plan((59, 28), 32, 8_500, 6_000, 16, ("bayes",)),
    "omni": Plan((55, 21), 48, 18_000, 9_000, 12, ("gp", "gp", "auto"), "pairs"),
}
"""Two at a time, each needing only those of earlier pairs."""
_STORED_NUMBERS = 1_500_000_000
_STEPS_A_TURN = 50
_SEARCHING = 0.85  # the share of the steps that bring new examples, so that the last are learned too
_RATE = 0.012


def train(name, scale):
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    plan, rng = PLANS[name], np.random.default_rng(list(name.encode()))
    torch.manual_seed(int(rng.integers(2**31)))
    shares, sources = zip(*SOURCES[name], strict=True)
    steps, store, owed = int(plan.steps * scale), Store(_STORED_NUMBERS), _STEPS_A_TURN * plan.examples
    network = Network(*plan.inputs, plan.width, name in ("dft", "line"), name in ("grid", "pairs", "omni"))
    if plan.start_from:
        network.start_from(product.stored_weights(plan.start_from))
    optimiser = Optimiser(network.weights, _RATE / 2 if plan.start_from else _RATE)
    losses, maps = [], 0
    for step in range(steps):
        if step % _STEPS_A_TURN == 0 and step < _SEARCHING * steps:
            product.LOADED[name] = product.Network(network.arrays())
            owed += plan.examples * _STEPS_A_TURN
            while owed > 0:
                drawn = sources[rng.choice(len(sources), p=np.divide(shares, sum(shares)))](rng)
                maps += 1
                for rows, example in examples_of(rng, drawn, plan.policies):
                    store.add(rng, 1 if name == "patterns" else rows, example)
                    owed -= 1
        rows, batch = store.batch(rng, plan.tokens)
        loss, confidence = network.loss(Example(*(torch.from_numpy(part).float() for part in batch)), rows)
        loss.backward()
        optimiser.step(min((step + 1) / _STEPS_A_TURN, 1 - step / steps))
        losses.append((loss.item(), confidence.item(), len(batch[0])))
        if (step + 1) % (steps // 10) == 0:
            *sums, count = np.sum(losses[-(steps // 10) :], axis=0)
            progress = f"step {step + 1}, {maps} maps, {time.process_time():.0f} s"
            print(f"{name}: {progress}, loss {np.divide(sums, count).round(3)}", flush=True)
    arrays = {key: values.astype(np.float16) for key, values in network.arrays().items()}
    np.savez(product.WEIGHTS / f"{name}.npz", **arrays)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("networks", nargs="*", help=f"any of {', '.join(PLANS)}; by default all")
    parser.add_argument("--scale", type=float, default=1.0, help="train for this share of the usual steps")
    options = parser.parse_args()
    names = options.networks or list(PLANS)
    for start in range(0, len(names), 2):
        with ProcessPoolExecutor(2) as pool:
            list(pool.map(train, names[start : start + 2], [options.scale] * 2))


if __name__ == "__main__":
    main()
