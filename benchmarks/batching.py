"""Fits the two laws by which controller/measurement/batching.py chooses how many beams to ask for at once.

    python -m benchmarks.batching

They say how many probes a search of n beams takes, and how many round trips it takes in batches of b.
"""

import numpy as np

from controller import Problem
from controller.policies.registry import find_policy
from drivers import open_radio

BEAMS = (32, 64, 128, 256, 512)
BATCHES = (2, 4, 8, 16)
TRIALS = 200
SIGMA_DB = 2.0


def round_trips(beams: int, batch: int) -> float:
    """Return the mean number of round trips of `hba-adaptive` on the paper's channel."""
    _, create, settings = find_policy("hba-adaptive")
    total = 0
    with open_radio(f"sim,beams={beams},sigma={SIGMA_DB}") as radio:
        for trial in range(TRIALS):
            radio.start_trial(trial)
            policy = create(Problem(radio.codebook, SIGMA_DB, None, radio.floor_db, trial, settings))
            while asked := policy.ask(batch):
                total += 1 if batch > 1 else len(asked)
                for beam in asked:
                    policy.tell(beam, *radio.measure([beam]))
    return total / TRIALS


def main() -> None:
    probes = [round_trips(beams, 1) for beams in BEAMS]
    print(f"probes p = {np.dot(np.sqrt(BEAMS), probes) / sum(BEAMS):.2f} sqrt(n)")
    shares = [single / batch for single in probes for batch in BATCHES]
    batched = [round_trips(beams, batch) for beams in BEAMS for batch in BATCHES]
    print("round trips = {:.2f} p / b + {:.2f}".format(*np.polyfit(shares, batched, 1)))


if __name__ == "__main__":
    main()
