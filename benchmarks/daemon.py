"""What 100 links cost with the flight recorder and without, and how quickly the control socket answers."""

import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from timeit import repeat

import numpy as np

from benchmarks.served import BEAMCTL, CORES, on_core, served
from benchmarks.table import Table
from controller.daemon.state.saved import HistoryEvent
from controller.daemon.state.writer import Writer

LINKS, SECONDS, EVENTS = 100, 8, 200_000
UNRECORDED = (
    "from controller.daemon.state.flight import FlightRecorder; FlightRecorder.take = lambda *_: [];"
    "from controller.cli.main import main; main()"
)


def tables() -> Iterator[Table]:
    table = Table(["100 links", "Rounds a second", "Of a core", "Memory", "Of which the recorder"])
    for name, scene in (("still", ""), ("all blocked now and then", ",scene=blockage")):
        links = {str(seed): {"device": f"sim,beams=64,seed={seed}{scene}"} for seed in range(LINKS)}
        with ExitStack() as stack, on_core(CORES[-1]):  # side by side, so that noise weighs on both alike
            both = [
                stack.enter_context(served(Path(stack.enter_context(TemporaryDirectory())), links, program))
                for program in ((BEAMCTL,), (sys.executable, "-c", UNRECORDED))
            ]
            before = np.array([(daemon.cpu_s(), daemon.total("rounds")) for daemon in both])
            time.sleep(SECONDS)
            (cpu_s, rounds), (bare_s, bare_rounds) = [
                (it.cpu_s(), it.total("rounds")) for it in both
            ] - before
            memory_mb = int((both[0].proc / "statm").read_text().split()[1]) * 4096 / 1e6
        extra = (cpu_s / rounds) / (bare_s / bare_rounds) - 1
        table.add(
            name,
            f"{rounds / SECONDS / LINKS:.1f}",
            f"{cpu_s / SECONDS:.0%}",
            f"{memory_mb:.0f} MB",
            f"{extra:+.0%}",
        )
        table.require(extra < 0.1, "the recorder costs under a tenth")
    yield table
    yield _control()


def _control() -> Table:
    table = Table(["Links, events", "`status`", "`history`, 30", "`explain`", "`pin`"])
    for count, events in ((1, 0), (LINKS, EVENTS)):
        with TemporaryDirectory() as folder:
            (state := Path(folder, "beamctl-state")).mkdir()
            with closing(Writer(state / "beamctl.db")) as writer:
                past = (
                    HistoryEvent(time.time() - 60, str(n % count), "state", "down", "") for n in range(events)
                )
                writer.write(past, [], {}, {}, EVENTS)
            with served(Path(folder), {str(n): {"device": "sim,beams=64"} for n in range(count)}) as daemon:
                ask = partial(daemon.client.request, link="0")
                asks = (
                    partial(ask, "status", link=None),
                    partial(ask, "history", limit=30),
                    partial(ask, "explain"),
                    partial(ask, "pin"),
                )
                times_ms = [1e3 * sorted(repeat(one, number=1, repeat=9))[4] for one in asks]
        table.add(f"{count}, {events:,}", *(f"{ms:.1f} ms" for ms in times_ms))
    return table
