"""What the daemon costs, with metrics and history on.

    python -m benchmarks.daemon [fleet] [memory] [probe]

`fleet` runs 100 simulated links at 10 rounds a second on one core. `memory` follows the resident size over
100,000 alignments. `probe` sets a probe over ZeroMQ ipc, inside the daemon, beside the bare round trip.
"""

import os
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from statistics import median

import zmq

from benchmarks.latency import BEAMCTL, CHANNELS, DEVICE, PROBE_LIMIT, REQUEST, SIGMA_DB, ZMQ_ECHO, server
from benchmarks.served import served

CORES = sorted(os.sched_getaffinity(0))
FLEET_LINKS = 100
FLEET_S = 30
SCRAPE_S = 5
ROUNDS_PER_S = 10
MEMORY_LIMIT_MB = 150
ALIGNMENTS = 100_000
GROWTH_LIMIT_MB = 3
"""SQLite's page cache fills up to 2 MB. A leak of 40 bytes an alignment would pass this limit."""


@contextmanager
def on_core(core: int) -> Iterator[None]:
    """Hold this thread on one core. Threads and processes that it starts meanwhile stay there."""
    os.sched_setaffinity(0, {core})
    try:
        yield
    finally:
        os.sched_setaffinity(0, CORES)


def fleet(folder: Path) -> bool:
    links = {
        f"link{seed}": {"device": f"{DEVICE},seed={seed}", "interval_s": 1 / ROUNDS_PER_S}
        for seed in range(FLEET_LINKS)
    }
    with on_core(CORES[-1]), served(folder, links) as daemon:
        before, cpu_s = daemon.client.request("status"), daemon.cpu_s()
        for _ in range(FLEET_S // SCRAPE_S):
            time.sleep(SCRAPE_S)
            daemon.scrape()
        after, cpu_s = daemon.client.request("status"), daemon.cpu_s() - cpu_s
        peak_mb = daemon.memory_mb("VmHWM")
    seconds = after["time"] - before["time"]
    pairs = zip(before["links"], after["links"], strict=True)
    slowest = min(end["rounds"] - start["rounds"] for start, end in pairs) / seconds
    print(
        f"fleet: {FLEET_LINKS} links, the slowest at {slowest:.2f} rounds a second, "
        f"{cpu_s / seconds:.0%} of one core, at most {peak_mb:.0f} MB"
    )
    return slowest >= 0.98 * ROUNDS_PER_S and peak_mb < MEMORY_LIMIT_MB


def memory(folder: Path) -> bool:
    restless = {"interval_s": 1e-6, "realign_interval_s": 1e-6}
    links = {f"link{seed}": {"device": f"sim,beams=32,seed={seed}", **restless} for seed in range(8)}
    sizes_mb: dict[int, float] = {}
    with served(folder, links) as daemon:
        deadline = time.monotonic() + 600
        for mark in range(ALIGNMENTS // 10, ALIGNMENTS + 1, ALIGNMENTS // 10):
            while daemon.total("alignments") < mark:
                if time.monotonic() > deadline:
                    raise SystemExit(f"memory: fewer than {mark:,} alignments in 10 minutes")
                time.sleep(0.2)
            daemon.scrape()
            sizes_mb[mark] = daemon.memory_mb()
    first_mb, *_, last_mb = sizes_mb.values()
    sizes = " ".join(f"{size_mb:.1f}" for size_mb in sizes_mb.values())
    print(f"memory: MB after each tenth of {ALIGNMENTS:,} alignments: {sizes}")
    return last_mb - first_mb < GROWTH_LIMIT_MB


def probe_costs_s(folder: Path, seed: int, server_core: int) -> Iterator[tuple[float, float, float]]:
    """Yield the time of a bare round trip, of a probe, and of all that surrounds an alignment."""
    device, listen = f"{DEVICE},seed={seed}", f"zmq+ipc://{folder}/radio"
    with ExitStack() as stack:
        with on_core(server_core):
            endpoint = stack.enter_context(server(sys.executable, "-c", ZMQ_ECHO, f"ipc://{folder}/echo"))
            radio = stack.enter_context(server(BEAMCTL, "simulate", "--device", device, "--listen", listen))
        stack.enter_context(on_core(CORES[-1]))
        daemon = stack.enter_context(served(folder, {f"link{seed}": {"device": radio, "sigma_db": SIGMA_DB}}))
        bare = stack.enter_context(stack.enter_context(zmq.Context()).socket(zmq.REQ))
        bare.connect(endpoint)
        for turn in range(120):
            time.sleep(0.005)  # keeps under the daemon's limit on requests
            asked = time.perf_counter()
            found = daemon.client.request("align")
            answered = time.perf_counter()
            for _ in range(found["round_trips"]):
                bare.send(REQUEST)
                bare.recv()
            bare_s = (time.perf_counter() - answered) / found["round_trips"]
            if turn >= 20:
                yield bare_s, found["seconds"] / found["probes"], answered - asked - found["seconds"]


def probe(folder: Path) -> bool:
    """Cores are fixed, alike for both: where the kernel puts a process changes a round trip twofold."""
    ratios = []
    for core in dict.fromkeys((CORES[0], CORES[-1])):
        costs_s = [cost for seed in range(CHANNELS) for cost in probe_costs_s(folder, seed, core)]
        ratios.append(median(probe_s / bare_s for bare_s, probe_s, _ in costs_s))
        bare_s, probe_s, around_s = map(median, zip(*costs_s, strict=True))
        print(
            f"probe, radio on {'the same' if core == CORES[-1] else 'another'} core: {probe_s * 1e6:.1f} us, "
            f"bare round trip {bare_s * 1e6:.1f} us, ratio {ratios[-1]:.2f}; "
            f"the control request and the commit add {around_s * 1e3:.2f} ms an alignment"
        )
    return max(ratios) <= PROBE_LIMIT


def main() -> int:
    parts = {part.__name__: part for part in (fleet, memory, probe)}
    if not set(sys.argv[1:]) <= parts.keys():
        raise SystemExit(__doc__)
    missed = []
    for name in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as folder:
            if not parts[name](Path(folder)):
                missed.append(name)
    print(f"MISSED: {', '.join(missed)}" if missed else "every target held")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
