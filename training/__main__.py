"""`python -m training [NETWORK ...]` writes controller/policies/model/weights, the same on every run.

Each network takes turns: it searches new maps, and then learns from all that its searches have been shown.
"""

import argparse
import os
import time
from typing import NamedTuple

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import torch

from controller.policies.model import network as product
from training.maps import SOURCES
from training.network import Network
from training.optimiser import Optimiser
from training.searches import Store, examples_of


class Plan(NamedTuple):
    inputs: tuple[int, int]
    """The features of a cell, and of the map."""
    width: int
    steps: int
    cells: int
    """In a step's batch."""
    examples: int
    """New ones, for each step."""
    policies: tuple[str, ...]
    start_from: str | None = None


PLANS = {
    "line": Plan((36, 22), 32, 6_000, 4_500, 26, ("gp", "gp", "gp", "auto")),
    "dft": Plan((36, 22), 32, 5_000, 5_500, 24, ("hba-adaptive", "hba-adaptive", "gp"), "line"),
    "pairs": Plan((45, 22), 32, 8_000, 9_000, 10, ("gp",)),
    "omni": Plan((55, 22), 32, 5_000, 9_000, 10, ("gp", "gp", "auto"), "pairs"),
    "grid": Plan((45, 22), 32, 7_000, 6_000, 20, ("gp",), "pairs"),
    "patterns": Plan((30, 29), 32, 4_000, 6_000, 16, ("bayes",)),
}
_STORED_NUMBERS = 1_200_000_000
_STEPS_A_TURN = 50
_RATE = 0.015


def train(name, plan, scale):
    rng = np.random.default_rng(list(name.encode()))
    torch.manual_seed(int(rng.integers(2**31)))
    shares, sources = zip(*SOURCES[name], strict=True)
    steps, store, owed = int(plan.steps * scale), Store(_STORED_NUMBERS), 20 * _STEPS_A_TURN
    torch_network = Network(*plan.inputs, plan.width, name in ("pairs", "omni", "grid"))
    if plan.start_from:
        torch_network.start_from(product.network(plan.start_from).weights)
    optimiser = Optimiser(torch_network.weights, _RATE / 2 if plan.start_from else _RATE)
    losses, searches = [], 0
    for step in range(steps):
        if step % _STEPS_A_TURN == 0:
            product.LOADED[name] = product.Network(torch_network.arrays())
            owed += plan.examples * _STEPS_A_TURN
            while owed > 0:
                drawn = sources[rng.choice(len(sources), p=np.divide(shares, sum(shares)))](rng)
                searches += 1
                for shape, example in examples_of(rng, drawn, rng.choice(plan.policies)):
                    store.add(rng, shape, example)
                    owed -= 1
        shape, batch = store.batch(rng, plan.cells)
        loss, confidence = torch_network.loss(*(torch.from_numpy(part).float() for part in batch), shape)
        loss.backward()
        optimiser.step(min((step + 1) / _STEPS_A_TURN, 1 - step / steps))
        losses.append((loss.item(), confidence.item()))
        if (step + 1) % (steps // 10) == 0:
            mean = np.mean(losses[-(steps // 10) :], axis=0).round(3)
            print(
                f"{name}: step {step + 1}, {searches} searches, loss {mean}, {time.process_time():.0f} s",
                flush=True,
            )
    arrays = {key: values.astype(np.float16) for key, values in torch_network.arrays().items()}
    np.savez(product.WEIGHTS / f"{name}.npz", **arrays)
    del product.LOADED[name]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "networks", nargs="*", help=f"any of {', '.join(PLANS)}; by default all, in that order"
    )
    parser.add_argument("--scale", type=float, default=1.0, help="train for this share of the usual steps")
    options = parser.parse_args()
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    for name in options.networks or PLANS:
        train(name, PLANS[name], options.scale)


if __name__ == "__main__":
    main()
