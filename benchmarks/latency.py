"""Wall-clock latency against `beamctl simulate` in another process, as ratios within one run.

    python -m benchmarks.latency [probe] [links]

`probe` sets a probe, decision included, beside the bare transport. `links` sets `auto` beside the
batched sweep where round trips dominate, where dwell dominates, and in between.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from statistics import mean, median
from time import perf_counter, sleep

import serial
import zmq

from controller import align
from controller.cli.views.output import print_table
from controller.evaluation.trials import run_trials
from controller.measurement.units import format_seconds
from drivers import Radio, open_radio

BEAMCTL = str(Path(sys.executable).with_name("beamctl"))
DEVICE = "sim,beams=256,paths=2"
SIGMA_DB = 2.0
REQUEST = b"12345 MEASURE 123\n"
PROBE_LIMIT = 1.4
SWEEP_LIMIT = 1.1
# Round trip in seconds, dwell in seconds, batch, and the most that `auto` may take of a sweep's time.
FTDI_LINK = (0.016, 100e-6, 32, SWEEP_LIMIT)
LINKS = (
    FTDI_LINK,
    (0.016, 100e-6, 256, SWEEP_LIMIT),
    (0.016, 0.0, 128, SWEEP_LIMIT),
    (0.016, 1e-3, 32, SWEEP_LIMIT),
    (0.002, 100e-6, 8, SWEEP_LIMIT),
    (0.002, 10e-6, 64, SWEEP_LIMIT),
    (0.0, 100e-6, 32, SWEEP_LIMIT),
    (0.0, 0.0, 32, SWEEP_LIMIT),
    (0.0, 0.0, 256, SWEEP_LIMIT),
    (0.0, 0.01, 32, 1 / 5),
)
FTDI_ROUND_TRIPS = 6
CHANNELS = 6
HIT_TRIALS = 500
HIT_SEEDS = 20

ZMQ_ECHO = """
import sys, zmq
socket = zmq.Context().socket(zmq.REP)
socket.bind(sys.argv[1])
print(sys.argv[1], flush=True)
while True:
    socket.send(socket.recv())
"""
PTY_ECHO = """
import os, tty
master, slave = os.openpty()
tty.setraw(slave)
print(os.ttyname(slave), flush=True)
while True:
    os.write(master, os.read(master, 4096))
"""


@contextmanager
def server(*command: object) -> Iterator[str]:
    """Run a server, and yield the address that it prints."""
    with subprocess.Popen(
        list(map(str, command)), stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
    ) as process:
        try:
            assert process.stdout is not None
            yield process.stdout.readline().strip()
        finally:
            process.terminate()


@contextmanager
def simulated(listen: str, seed: int, *options: object) -> Iterator[Radio]:
    command = (BEAMCTL, "simulate", "--device", f"{DEVICE},seed={seed}", "--listen", listen, *options)
    with server(*command) as device, open_radio(device) as radio:
        yield radio


def bare_zmq(stack: ExitStack, folder: str) -> Callable[[int], None]:
    endpoint = stack.enter_context(server(sys.executable, "-c", ZMQ_ECHO, f"ipc://{folder}/echo"))
    socket = stack.enter_context(closing(zmq.Context.instance().socket(zmq.REQ)))
    socket.connect(endpoint)

    def echo(times: int) -> None:
        for _ in range(times):
            socket.send(REQUEST)
            socket.recv()

    return echo


def bare_serial(stack: ExitStack, _folder: str) -> Callable[[int], None]:
    port = stack.enter_context(serial.Serial(stack.enter_context(server(sys.executable, "-c", PTY_ECHO))))

    def echo(times: int) -> None:
        for _ in range(times):
            port.write(REQUEST)
            port.read(len(REQUEST))

    return echo


def probe_costs_s(radio: Radio, echo: Callable[[int], None], seed: int) -> tuple[float, float, float]:
    """Return the time of a bare round trip, of a `measure`, and of a whole alignment over its probes."""
    result = align(radio, "auto", SIGMA_DB, seed=seed)
    started = perf_counter()
    echo(result.probes)
    echoed = perf_counter()
    for beam in range(result.probes):
        radio.measure([beam % len(radio.codebook)])
    measured = perf_counter()
    return (
        (echoed - started) / result.probes,
        (measured - echoed) / result.probes,
        result.seconds / result.probes,
    )


def probe(folder: str) -> list[str]:
    rows = [["transport", "bare round trip", "measure", "probe with decision", "in bare round trips"]]
    misses = []
    for name, listen, bare in (
        ("ZeroMQ ipc", f"zmq+ipc://{folder}/radio", bare_zmq),
        ("pty", "pty", bare_serial),
    ):
        costs_s = []
        # Where the kernel puts a process changes its wake-ups, so every channel gets new servers.
        for channel in range(2 * CHANNELS):
            with ExitStack() as stack:
                echo, radio = bare(stack, folder), stack.enter_context(simulated(listen, channel))
                costs_s += [probe_costs_s(radio, echo, seed) for seed in range(120)][20:]
        ratio = median(probe_s / bare_s for bare_s, _, probe_s in costs_s)
        rows.append(
            [
                name,
                *(f"{median(column) * 1e6:.1f} us" for column in zip(*costs_s, strict=True)),
                f"{ratio:.2f}",
            ]
        )
        if bare is bare_zmq and ratio > PROBE_LIMIT:
            misses.append(f"a probe over ipc costs more than {PROBE_LIMIT} bare round trips")
    print_table(rows)
    return misses


def hit_rate(batch: int, round_trip_s: float, dwell_s: float) -> float:
    """Return `auto`'s hits on such a link. It takes many channels, so the radios are in this process.

    They spend the link's time, since `auto` sizes its batches by it. Slow ones wait side by side.
    """
    slow = round_trip_s + dwell_s > 1e-3

    def hits(seed: int) -> float:
        with open_radio(f"{DEVICE},batch={batch}") as radio:
            at_once = radio.measure

            def measure(beams: list[int]) -> Iterable[float]:
                done = perf_counter() + round_trip_s + dwell_s * len(beams)
                readings = at_once(beams)
                while (left_s := done - perf_counter()) > 0:
                    if slow:
                        sleep(left_s)
                return readings

            radio.measure, radio.round_trip_s, radio.dwell_s = measure, round_trip_s, dwell_s
            return run_trials(radio, "auto", HIT_TRIALS // HIT_SEEDS, seed=seed).hit_rate.value

    with ThreadPoolExecutor(HIT_SEEDS if slow else 1) as pool:
        return mean(pool.map(hits, range(1, HIT_SEEDS + 1)))


def links(folder: str) -> list[str]:
    rows = [["latency", "dwell", "batch", "round trips", "probes", "hits", "auto", "sweep", "auto / sweep"]]
    misses = []
    unbatched = hit_rate(1, 0.0, 0.0)
    for link in LINKS:
        latency_s, dwell_s, batch, limit = link
        options = ("--latency", latency_s, "--dwell", dwell_s, "--batch", batch)
        searches, auto_s, sweep_s = [], [], []
        for channel in range(CHANNELS):
            with simulated(f"zmq+ipc://{folder}/radio", channel, *options) as radio:
                repeats = 1 if dwell_s >= 0.01 else 3 if latency_s else 15
                runs = [align(radio, "auto", SIGMA_DB, seed=seed) for seed in range(repeats)]
                # A slow sweep takes as long on every channel, and a fast one needs repeating.
                if not sweep_s or sweep_s[0] < 0.2:
                    sweep_s.append(median(align(radio, "sweep", SIGMA_DB).seconds for _ in runs))
                searches += runs
                auto_s.append(median(run.seconds for run in runs))
        hits = hit_rate(batch, radio.round_trip_s, dwell_s)
        ratio, most = mean(auto_s) / mean(sweep_s), max(search.round_trips for search in searches)
        rows.append(
            [
                *(format_seconds(seconds) if seconds else "0" for seconds in (latency_s, dwell_s)),
                str(batch),
                f"{mean(search.round_trips for search in searches):.1f} (most {most})",
                f"{mean(search.probes for search in searches):.0f}",
                f"{hits:.1%}",
                *(format_seconds(mean(times_s)) for times_s in (auto_s, sweep_s)),
                f"{ratio:.2f}",
            ]
        )
        if ratio > limit:
            misses.append(f"auto takes over {limit:g} of a sweep's time on the link {link[:3]}")
        if link == FTDI_LINK and most > FTDI_ROUND_TRIPS:
            misses.append(f"auto takes over {FTDI_ROUND_TRIPS} round trips on the link {link[:3]}")
    print_table(rows)
    print(f"Hits are of {HIT_TRIALS} channels; one beam at a time, auto hits {unbatched:.1%} of them.")
    return misses


def main() -> int:
    parts = {"probe": probe, "links": links}
    if not set(sys.argv[1:]) <= set(parts):
        sys.exit(__doc__)
    print(f"{DEVICE}, {os.cpu_count()} cores")
    misses = []
    with tempfile.TemporaryDirectory() as folder:
        for name in sys.argv[1:] or parts:
            print()
            misses += parts[name](folder)
    for miss in misses:
        print(f"MISSED: {miss}")
    return bool(misses)


if __name__ == "__main__":
    sys.exit(main())
