"""Time on a link to `beamctl simulate` in another process, as ratios within one run."""

import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from statistics import mean, median
from time import perf_counter

import zmq

from benchmarks.table import Table
from controller import align
from drivers import Radio, open_radio

BEAMCTL = str(Path(sys.executable).with_name("beamctl"))
DEVICE = "sim,beams=256,paths=2"
SIGMA_DB = 2.0
CHANNELS = 6
# Round trip and dwell in milliseconds, batch, and the most that `auto` may take of a sweep's time.
LINKS = ((16, 0.1, 32, 1.1), (16, 0.1, 256, 1.1), (2, 0.1, 8, 1.1), (0, 0, 32, 1.1), (0, 10, 32, 0.2))
ZMQ_ECHO = """
import sys, zmq
socket = zmq.Context().socket(zmq.REP)
socket.bind(sys.argv[1])
print(sys.argv[1], flush=True)
while True:
    socket.send(socket.recv())
"""


@contextmanager
def server(*command: object) -> Iterator[str]:
    """Run a server, and yield the address that it prints."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(list(map(str, command)), text=True, **pipes) as process:
        try:
            yield process.stdout.readline().strip()
        finally:
            process.terminate()


@contextmanager
def simulated(folder: str, seed: int, *options: object) -> Iterator[Radio]:
    where = "--device", f"{DEVICE},seed={seed}", "--listen", f"zmq+ipc://{folder}/radio"
    with server(BEAMCTL, "simulate", *where, *options) as device, open_radio(device) as radio:
        yield radio


def bare_zmq(stack: ExitStack, folder: str) -> Callable[[int], None]:
    """Return a function that makes so many round trips with pyzmq alone."""
    endpoint = stack.enter_context(server(sys.executable, "-c", ZMQ_ECHO, f"ipc://{folder}/echo"))
    socket = stack.enter_context(closing(zmq.Context.instance().socket(zmq.REQ)))
    socket.connect(endpoint)

    def echo(times: int) -> None:
        for _ in range(times):
            socket.send(b"12345 MEASURE 123")
            socket.recv()

    return echo


def probe_costs_s(radio: Radio, echo: Callable[[int], None], seed: int) -> tuple[float, float, float]:
    """Return the time of a bare round trip, of a `measure`, and of a whole alignment over its probes."""
    result = align(radio, "auto", SIGMA_DB, seed=seed)
    started = perf_counter()
    echo(result.probes)
    echoed = perf_counter()
    for beam in range(result.probes):
        radio.measure([beam])
    return tuple(
        total_s / result.probes for total_s in (echoed - started, perf_counter() - echoed, result.seconds)
    )


def probes(folder: str) -> Table:
    costs_s = []
    # Where the kernel puts a process changes its wake-ups, so every channel gets new servers.
    for channel in range(CHANNELS):
        with ExitStack() as stack:
            echo, radio = bare_zmq(stack, folder), stack.enter_context(simulated(folder, channel))
            costs_s += [probe_costs_s(radio, echo, seed) for seed in range(40)][10:]
    table = Table(["Over ZeroMQ ipc", "Time", "In bare round trips"])
    for column, (name, limit) in enumerate((("`measure`", 1.2), ("a probe with its decision", 1.8)), 1):
        ratio = median(costs[column] / costs[0] for costs in costs_s)
        table.add(name, f"{median(costs[column] for costs in costs_s) * 1e6:.0f} us", f"{ratio:.2f}")
        table.require(ratio <= limit, f"at most {limit} bare round trips")
    return table


def links(folder: str) -> Table:
    table = Table(["Round trip, dwell (ms), batch", "Round trips", "`auto`", "Of a sweep's time"])
    for latency_ms, dwell_ms, batch, limit in LINKS:
        options = ("--latency", latency_ms / 1e3, "--dwell", dwell_ms / 1e3, "--batch", batch)
        searches, repeats = [], 1 if dwell_ms >= 10 else 3 if latency_ms else 15
        for channel in range(CHANNELS):
            with simulated(folder, channel, *options) as radio:
                searches += [align(radio, "auto", SIGMA_DB, seed=seed) for seed in range(repeats)]
                if not channel:  # a sweep takes as long on every channel
                    sweep_s = median(align(radio, "sweep", SIGMA_DB).seconds for _ in range(repeats))
        round_trips, auto_s = mean(run.round_trips for run in searches), mean(run.seconds for run in searches)
        cells = f"{round_trips:.1f}", f"{auto_s * 1e3:.3g} ms", f"{auto_s / sweep_s:.2f}"
        table.add(f"{latency_ms}, {dwell_ms}, {batch}", *cells)
        table.require(auto_s <= limit * sweep_s, f"at most {limit} of a sweep's time")
    return table


def tables() -> Iterator[Table]:
    with tempfile.TemporaryDirectory() as folder:
        yield probes(folder)
        yield links(folder)
