"""The time and memory that deciding takes, on a radio that looks its readings up in a table."""

import sys
import tempfile
from contextlib import ExitStack
from time import perf_counter

import numpy as np

from benchmarks.commands import cost
from benchmarks.latency import bare_zmq
from benchmarks.search import TableRadio
from benchmarks.table import Table
from controller import align
from drivers import Codebook, open_radio

# The simulator that gives the maps, the codebooks that the search is told of, and the most round trips.
TIMED = {
    "the paper's channel, 256 beams": ("beams=256", [Codebook.dft(256)], 0.6),
    "64 beams in angle order": ("beams=64,channel=cdl-d", [Codebook.ordered(64)], 2),
    "32 x 16 pairs": ("beams=32,rx_beams=16,channel=cdl-a", [Codebook.dft(32), Codebook.dft(16)], 5),
}
MOST_MB = {"beams=64,rx_beams=64": 150, "beams=4096,codebook=wide": 250}
ROUNDS, SEARCHES = 7, 20
_ALIGN = "import sys, controller, drivers\nwith drivers.open_radio(sys.argv[1]) as r: controller.align(r)"


def _times():
    table = Table(["Deciding on a probe", "Time", "In bare ZeroMQ round trips"])
    with ExitStack() as stack:
        echo = bare_zmq(stack, stack.enter_context(tempfile.TemporaryDirectory()))
        for title, (options, codebooks, most) in TIMED.items():
            with open_radio(f"sim,{options}") as radio:
                maps_db = [radio.start_trial(trial) or radio.true_rss_db() for trial in range(SEARCHES)]
            rng, rounds = np.random.default_rng(1), []
            for _ in range(ROUNDS):
                started = perf_counter()
                probes = sum(
                    align(TableRadio(each, rng, *codebooks), sigma_db=0.5).probes for each in maps_db
                )
                searched = perf_counter()
                echo(300)
                rounds.append(((searched - started) / probes, (perf_counter() - searched) / 300))
            probe_s, round_trip_s = np.median(rounds, axis=0)
            table.add(title, f"{1e6 * probe_s:.0f} us", f"{probe_s / round_trip_s:.1f}")
            table.require(probe_s <= most * round_trip_s, f"at most {most} round trips")
    return table


def _large():
    table = Table(["A whole process, `sim,`", "CPU seconds", "Memory"])
    for options in (*MOST_MB, "beams=128,rx_beams=128,distance=1000000"):
        command = [sys.executable, "-c", _ALIGN, f"sim,{options}"]
        seconds, megabytes = cost(command)
        table.add(f"`{options}`", f"{seconds:.1f}", f"{megabytes:.0f} MB")
        table.require(megabytes <= MOST_MB.get(options, 250), "too much memory")
    return table


def tables():
    yield from (_times(), _large())
