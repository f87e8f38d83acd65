"""What a `gp` decision costs, beside a bare pyzmq ipc round trip and scikit-learn's Gaussian process.

python -m benchmarks.gp_speed

The peer does less: it refits one process with a fixed kernel to the same readings and predicts every cell,
while `gp` updates eight and turns them into chances. Times are all of `align()` on a table-lookup radio.
"""

import sys
import tempfile
import tracemalloc
from contextlib import ExitStack
from statistics import median
from time import perf_counter

import numpy as np
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern
from threadpoolctl import threadpool_limits

from benchmarks.latency import bare_zmq
from controller import align
from drivers import Codebook, open_radio

SIGMA_DB = 0.5
CHANNELS = "cdl-a", "cdl-b", "cdl-c", "cdl-d", "cdl-e"
TIMED = {"beams=64": 1, "beams=32,rx_beams=16,omni=0": 5}  # and the most bare round trips a decision
WEIGHED = {"beams=64,rx_beams=64,omni=0": 150, "beams=128,rx_beams=128,omni=0": 150, "beams=64x64": 150}  # MB
REPEATS = 7


class TableRadio:
    """Looks each reading up in a line or a table of pairs, and adds noise that was drawn beforehand."""

    def __init__(self, table_db, noise_db):
        self.codebook, *receiver = map(Codebook.dft, table_db.shape)
        self.rx_codebook = receiver[0] if receiver else None
        self.shape, self._table_db, self._noise_db = table_db.shape, table_db.tolist(), noise_db

    def align(self):
        self._next_noise_db = iter(self._noise_db).__next__
        return align(self, "gp", SIGMA_DB)

    def measure(self, beams):
        return [self._table_db[beam] + self._next_noise_db() for beam in beams]

    def measure_pairs(self, pairs):
        return [self._table_db[tx][rx] + self._next_noise_db() for tx, rx in pairs]

    def select(self, *beams):
        pass

    select_pair = select


def table_radios(options, trials):
    rng = np.random.default_rng(1)
    for channel in CHANNELS:
        with open_radio(f"sim,{options},channel={channel}") as sim:
            for trial in range(trials):
                sim.start_trial(trial)
                yield TableRadio(sim.true_rss_db(), rng.normal(0, SIGMA_DB, 2_000).tolist())


def peer_seconds(radio):
    """Return scikit-learn's mean time for a decision, at every fifth probe of a search."""
    result = radio.align()
    probed = np.column_stack([result.probed_beams, result.probed_rx_beams][: len(radio.shape)])
    cells = np.indices(radio.shape).reshape(len(radio.shape), -1).T
    peer = GaussianProcessRegressor(ConstantKernel(100) * Matern(3), alpha=SIGMA_DB**2, optimizer=None)
    counts, started = range(3, result.probes, 5), perf_counter()
    for count in counts:
        peer.fit(probed[:count], result.readings_db[:count]).predict(cells, return_std=True)
    return (perf_counter() - started) / len(counts)


def peak_mb(options):
    """Return the most memory that a search allocates on a rich channel, its tables included."""
    with open_radio(f"sim,{options},channel=cdl-b") as radio:
        tracemalloc.start()
        align(radio, "gp", radio.sigma_db, max_probes=700)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    return peak / 1e6


def main():
    missed = []
    print(f"{'case':30} probes  us a probe  bare round trip  ratio  limit  scikit-learn  times gp's")
    with ExitStack() as stack:
        echo = bare_zmq(stack, stack.enter_context(tempfile.TemporaryDirectory()))
        for options, limit in TIMED.items():
            radios, probe_s, bare_s = list(table_radios(options, 4)), [], []
            for _ in range(REPEATS):
                started = perf_counter()
                probes = sum(radio.align().probes for radio in radios)
                probe_s.append((perf_counter() - started) / probes)
                started = perf_counter()
                echo(200)
                bare_s.append((perf_counter() - started) / 200)
            with threadpool_limits(1):  # it is quicker so
                peer_s = median(map(peer_seconds, radios))
            ours_s, ratio = median(probe_s), median(probe_s) / median(bare_s)
            print(
                f"{options:30} {probes / len(radios):6.1f} {ours_s * 1e6:11.0f} "
                f"{median(bare_s) * 1e6:13.0f} us {ratio:6.2f} {limit:6} "
                f"{peer_s * 1e6:10.0f} us {peer_s / ours_s:11.1f}"
            )
            missed += [options] * (ratio > limit)
    for options, limit in WEIGHED.items():
        print(f"{options:30} {(peak := peak_mb(options)):6.0f} MB at most; the limit is {limit}")
        missed += [options] * (peak > limit)
    if missed:
        sys.exit(f"over the limit: {'; '.join(missed)}")


if __name__ == "__main__":
    main()
