"""What a site saves, and what it costs in time and memory.

python -m benchmarks.site [--data FOLDER] [--trials N]

Times are all of `align()` on a table-lookup radio, beside a bare pyzmq ipc round trip in the same run. With
`--data`, the folder of measured and ray-traced sets, it scores searches there instead: even passes are the
site, and odd passes are searched.
"""

import argparse
import sys
import tempfile
import tracemalloc
from contextlib import ExitStack
from pathlib import Path
from statistics import median
from time import perf_counter

import numpy as np

from benchmarks.latency import bare_zmq
from benchmarks.streets import Street
from controller import Site, align
from controller.measurement.statistics import HIT_DB
from drivers import Codebook

SIGMA_DB = 0.5
MOST_ROUND_TRIPS, MOST_BUILD_S, MOST_GROWTH, MOST_MB = 5, 1, 10, 300
REPEATS = 7


class MapRadio:
    """Reads a line or a table of pairs, with noise."""

    def __init__(self, map_db, codebooks, seed):
        self.codebook, self.rx_codebook = (*codebooks, None)[:2]
        self._map_db, self._normal = map_db.tolist(), np.random.default_rng(seed).normal
        self._peak_db, self.hit = map_db.max(), False

    def measure(self, beams):
        return [self._normal(self._map_db[beam], SIGMA_DB) for beam in beams]

    def measure_pairs(self, pairs):
        return [self._normal(self._map_db[tx][rx], SIGMA_DB) for tx, rx in pairs]

    def select(self, beam):
        self.hit = self._map_db[beam] >= self._peak_db - HIT_DB

    def select_pair(self, tx_beam, rx_beam):
        self.hit = self._map_db[tx_beam][rx_beam] >= self._peak_db - HIT_DB


def radios_of(maps_db, layout):
    codebooks = [layout(beams) for beams in maps_db.shape[1:]]
    return [MapRadio(map_db, codebooks, seed) for seed, map_db in enumerate(maps_db)]


def costs(stored, echo):
    """Return the seconds that building a site of so many sweeps takes, and the round trips of a decision."""
    maps_db = Street(np.random.default_rng(1), (64,), overlap=4, floor_db=10).maps_db(stored + 40)
    radios, build_s, probe_s, bare_s = radios_of(maps_db[:40], Codebook.ordered), [], [], []
    for _ in range(REPEATS):
        started = perf_counter()
        site = Site(maps_db[40:])
        built = perf_counter()
        probes = sum(align(radio, sigma_db=SIGMA_DB, site=site).probes for radio in radios)
        aligned = perf_counter()
        echo(200)
        bare_s.append((perf_counter() - aligned) / 200)
        build_s.append(built - started)
        probe_s.append((aligned - built) / probes)
    build, probe, bare = map(median, (build_s, probe_s, bare_s))
    print(f"{stored:6} {build:8.3f} s {probe * 1e6:11.0f} {bare * 1e6:13.0f} us {probe / bare:6.2f}")
    return build, probe / bare


def peak_mb():
    """Return the most memory held while a site of pairs is built and used, right and then turned."""
    maps_db = Street(np.random.default_rng(1), (64, 64)).maps_db(1_002)
    maps_db[1] = np.roll(maps_db[1], 32, axis=0)
    radios = radios_of(maps_db[:2], Codebook.dft)
    tracemalloc.start()
    site = Site(maps_db[2:])
    for radio in radios:
        align(radio, sigma_db=SIGMA_DB, site=site)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def check_costs():
    print("sweeps   building  us a probe  bare round trip  ratio")
    with ExitStack() as stack:
        echo = bare_zmq(stack, stack.enter_context(tempfile.TemporaryDirectory()))
        (build_s, ratio), (large_build_s, large_ratio) = costs(1_000, echo), costs(10_000, echo)
    print(f"1,000 sweeps of 64 x 64 pairs: {(peak := peak_mb()):.0f} MB at most")
    limits = {
        "round trips a decision": (ratio, MOST_ROUND_TRIPS),
        "seconds to build": (build_s, MOST_BUILD_S),
        "times the cost for ten times the sweeps": (
            max(large_build_s / build_s, large_ratio / ratio),
            MOST_GROWTH,
        ),
        "MB": (peak, MOST_MB),
    }
    if missed := [f"{value:.3g} {name}" for name, (value, limit) in limits.items() if value > limit]:
        sys.exit(f"over the limit: {'; '.join(missed)}")


def halves(maps_db, passes):
    even = np.unique(passes, return_inverse=True)[1] % 2 == 0
    return maps_db[even], maps_db[~even]


def measured_cases(data):
    def deepsense(scenario):
        power, passes = (
            np.load(next(data.glob(f"deepsense/scenario{scenario}_{part}*"))) for part in ("unit1", "seq")
        )
        return halves(10 * np.log10(power), passes.ravel())

    (stored_db, today_db), other = deepsense(1), deepsense(6)
    shuffled = np.random.default_rng(0).permutation(64)
    lanes, rooms = (np.load(data / f"channels/{name}.npz") for name in ("canyon_lanes", "nist_moving"))
    canyon = halves(lanes["pairs"], lanes["seq"])
    yield "DeepSense 1", Codebook.ordered, stored_db, today_db
    yield "DeepSense 6", Codebook.ordered, *other
    yield "DeepSense 1, 50 sweeps", Codebook.ordered, stored_db[:: len(stored_db) // 50][:50], today_db
    yield "DeepSense 1, in no order", Codebook.unordered, stored_db[:, shuffled], today_db[:, shuffled]
    yield "canyon, 32 x 16 pairs", Codebook.dft, *canyon
    yield "DeepSense 1, mirrored since", Codebook.ordered, stored_db, today_db[:, ::-1]
    yield "DeepSense 6 with the site of 1", Codebook.ordered, stored_db, other[1]
    yield "rooms with the canyon's site", Codebook.dft, canyon[0], rooms["pairs"]


def score(data, trials):
    print(f"{'case':31} probes    hits  confidence  trusted   with no site: probes    hits")
    for name, layout, stored_db, today_db in measured_cases(data):
        maps_db = today_db[np.resize(np.random.default_rng(1).permutation(len(today_db)), trials)]
        rows = []
        for site in Site(stored_db), None:
            radios = radios_of(maps_db, layout)
            results = [align(radio, sigma_db=SIGMA_DB, site=site) for radio in radios]
            figures = [(found.probes, found.confidence or 0, bool(found.site_trusted)) for found in results]
            rows.append((np.mean([radio.hit for radio in radios]), *np.mean(figures, axis=0)))
        (hits, probes, confidence, trusted), (alone_hits, alone, *_) = rows
        print(
            f"{name:31} {probes:6.1f} {hits:7.1%} {confidence:11.1%} {trusted:8.0%} "
            f"{alone:22.1f} {alone_hits:7.1%}"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder of measured sets")
    parser.add_argument("--trials", type=int, default=300)
    arguments = parser.parse_args()
    if arguments.data:
        score(arguments.data, arguments.trials)
    else:
        check_costs()


if __name__ == "__main__":
    main()
