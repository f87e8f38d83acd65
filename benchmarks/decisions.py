"""What `align()` costs a probe on a table-lookup radio, beside a bare pyzmq ipc round trip in the same run.

python -m benchmarks.decisions
"""

import sys
import tempfile
import tracemalloc
from contextlib import ExitStack
from statistics import median
from time import perf_counter

import numpy as np

from benchmarks.latency import bare_zmq
from controller import align
from drivers import Codebook, open_radio

LIMIT = 0.15
CHANNELS = 40
REPEATS = 15


class TableRadio:
    """Looks each reading up in a table, and adds noise that was drawn beforehand."""

    def __init__(self, codebook, table_db, noise_db):
        self.codebook = codebook
        self._table_db = table_db
        self._noise_db = noise_db
        self.rewind()

    def rewind(self):
        self._next_noise_db = iter(self._noise_db).__next__

    def measure(self, beams):
        return [self._table_db[beam] + self._next_noise_db() for beam in beams]

    def select(self, beam):
        pass

    def close(self):
        pass


def table_radios(beams):
    codebook, rng = Codebook.dft(beams), np.random.default_rng(1)
    with open_radio(f"sim,beams={beams}") as sim:
        tables_db = [sim.start_trial(trial) or sim.true_rss_db().tolist() for trial in range(CHANNELS)]
    return [
        TableRadio(codebook, table_db, rng.normal(0, 2, beams + 1_000).tolist()) for table_db in tables_db
    ]


def align_all(radios, policy):
    """Return the seconds and the probes that aligning each radio once takes."""
    for radio in radios:
        radio.rewind()
    started = perf_counter()
    probes = sum(align(radio, policy, 2.0, seed=seed).probes for seed, radio in enumerate(radios))
    return perf_counter() - started, probes


def peak_kb(radios, policy):
    """Return the median of the most memory that an alignment holds."""
    peaks = []
    for radio in radios:
        tracemalloc.start()
        align_all([radio], policy)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    return median(peaks) / 1e3


def main():
    print("policy        beams  probes  us a probe  bare round trip  ratio  kB held")
    missed = False
    with ExitStack() as stack:
        echo = bare_zmq(stack, stack.enter_context(tempfile.TemporaryDirectory()))
        for beams in (256, 1024, 4096):
            radios = table_radios(beams)
            for policy in ("hba", "hba-adaptive"):
                probe_s, bare_s = [], []
                for _ in range(REPEATS):
                    seconds, probes = align_all(radios, policy)
                    started = perf_counter()
                    echo(200)
                    bare_s.append((perf_counter() - started) / 200)
                    probe_s.append(seconds / probes)
                ratio = median(probe_s) / median(bare_s)
                missed |= beams == 256 and ratio > LIMIT
                print(
                    f"{policy:13} {beams:5} {probes / CHANNELS:7.1f} {median(probe_s) * 1e6:11.2f} "
                    f"{median(bare_s) * 1e6:13.1f} us {ratio:6.3f} {peak_kb(radios, policy):8.1f}"
                )
    if missed:
        sys.exit(f"a probe at 256 beams costs more than {LIMIT} bare round trips")


if __name__ == "__main__":
    main()
