"""What 100 links cost with the flight recorder and without, and how quickly the control socket answers."""

import sys
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from timeit import repeat

from benchmarks.served import BEAMCTL, CORES, on_core, served
from benchmarks.table import Table
from controller.daemon.state.saved import HistoryEvent
from controller.daemon.state.writer import Writer

LINKS, ROUNDS, EVENTS = 100, 170, 200_000
UNRECORDED = (
    sys.executable,
    "-c",
    "from controller.daemon.state.flight import FlightRecorder; FlightRecorder._keep = lambda *_: None;"
    "from controller.cli.main import main; main()",
)


def tables() -> Iterator[Table]:
    table = Table(["100 links", "Of a core", "Memory", "The recorder adds"])
    for name, scene in (("still", ""), ("all blocked twice", ",scene=blockage")):
        with on_core(CORES[-1]), ThreadPoolExecutor() as pool:  # together, so that noise weighs on both alike
            (share, memory_mb), (bare, _) = pool.map(partial(_cost, scene), ((BEAMCTL,), UNRECORDED))
        table.add(name, f"{share:.0%}", f"{memory_mb:.0f} MB", f"{share / bare - 1:+.0%}")
        table.require(share < 1.1 * bare, "the recorder costs under a tenth")
    yield table
    yield _control()


def _cost(scene: str, program: tuple[str, ...]) -> tuple[float, float]:
    """Return the share of a core at 10 rounds a second, and the memory."""
    links = {str(seed): {"device": f"sim,beams=64,seed={seed}{scene}"} for seed in range(LINKS)}
    with TemporaryDirectory() as folder, served(Path(folder), links, program) as daemon:
        start_s, start = daemon.cpu_s(), daemon.total("rounds")
        while (rounds := daemon.total("rounds") - start) < LINKS * ROUNDS:
            time.sleep(1)
        pages = int((daemon.proc / "statm").read_text().split()[1])
        return (daemon.cpu_s() - start_s) / rounds * LINKS * 10, pages * 4096 / 1e6


def _control() -> Table:
    table = Table(["Links, events", "`status`", "`history`, 30", "`explain`", "`pin`"])
    for count, events in ((1, 0), (LINKS, EVENTS)):
        with TemporaryDirectory() as folder:
            (state := Path(folder, "beamctl-state")).mkdir()
            with closing(Writer(state / "beamctl.db")) as writer:
                past = (
                    HistoryEvent(time.time() - 60, str(n % count), "state", "down", "") for n in range(events)
                )
                writer.write(past, [], {}, EVENTS)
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
