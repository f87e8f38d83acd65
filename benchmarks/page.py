"""What open live pages cost the links.

    python -m benchmarks.page

100 simulated links run on one core. Periods with no page and periods with five (three overviews and two
links) take turns. Threads on another core send the page's requests at the page's pace: five browser tabs
would load a small machine more than the daemon does. The links rest between rounds, which would hide a
slower daemon, so the processor time that the pages add counts too: links that never rested would lose it.
"""

import re
import sys
import tempfile
import threading
import time
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from importlib.resources import files
from pathlib import Path
from statistics import median
from typing import NamedTuple

from benchmarks.daemon import CORES, FLEET_LINKS, on_core
from benchmarks.latency import DEVICE
from benchmarks.served import Served, served

ROUTES = ("links", "links", "links", "link?name=link0", "link?name=link1")
TURNS = 7
PERIOD_S = 3
SLOWER_LIMIT = 0.05
LEAST_UPDATES_PER_S = 2

_SCRIPT = (files("controller.daemon.page") / "static" / "main.js").read_text()
POLL_S = int(re.findall(r"const PERIOD_MS = (\d+)", _SCRIPT)[0]) / 1e3
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


class Period(NamedTuple):
    rounds_per_s: float
    round_s: float
    core_share: float


def get(url: str, encoding: str = "identity") -> bytes:
    with _DIRECT.open(
        urllib.request.Request(url, headers={"Accept-Encoding": encoding}), timeout=30
    ) as reply:
        return reply.read()


def time_in_rounds_s(address: str) -> float:
    sums = re.findall(rb"(?m)^beamctl_round_trip_duration_seconds_sum\S* (\S+)", get(f"{address}/metrics"))
    return sum(map(float, sums))


def measure(daemon: Served, address: str) -> Period:
    """A scrape takes long, so the processor's time is read between the two."""
    busy_s, rounds = time_in_rounds_s(address), daemon.total("rounds")
    started, cpu_s = time.monotonic(), daemon.cpu_s()
    time.sleep(PERIOD_S)
    cpu_s, rounds = daemon.cpu_s() - cpu_s, daemon.total("rounds") - rounds
    seconds = time.monotonic() - started
    return Period(rounds / seconds, (time_in_rounds_s(address) - busy_s) / rounds, cpu_s / seconds)


def view(url: str, closed: threading.Event) -> float:
    """Ask as an open page does, and return its updates a second."""
    updates, opened = 0, time.monotonic()
    while not closed.is_set():
        due = time.monotonic() + POLL_S
        get(url, "gzip")
        updates += 1
        time.sleep(max(0.0, due - time.monotonic()))
    return updates / (time.monotonic() - opened)


def measure_watched(daemon: Served, address: str) -> tuple[Period, float]:
    """Return the period, and the updates a second of the slowest page."""
    closed = threading.Event()
    with ThreadPoolExecutor(len(ROUTES)) as threads:
        pages = [threads.submit(view, f"{address}/api/{route}", closed) for route in ROUTES]
        try:
            period = measure(daemon, address)
        finally:
            closed.set()
    return period, min(page.result() for page in pages)


def main() -> int:
    links = {f"link{seed}": {"device": f"{DEVICE},seed={seed}"} for seed in range(FLEET_LINKS)}
    with (
        tempfile.TemporaryDirectory() as folder,
        on_core(CORES[-1]),
        served(Path(folder), links) as daemon,
        on_core(CORES[0]),
    ):
        address = f"http://{daemon.client.request('status')['metrics']}"
        turns = [(measure(daemon, address), *measure_watched(daemon, address)) for _ in range(TURNS)]
    fewer = median(1 - watched.rounds_per_s / alone.rounds_per_s for alone, watched, _ in turns)
    longer = median(watched.round_s / alone.round_s - 1 for alone, watched, _ in turns)
    added = median(watched.core_share - alone.core_share for alone, watched, _ in turns)
    updates_per_s = median(rate for *_, rate in turns)
    print(
        f"{len(ROUTES)} pages on {FLEET_LINKS} links: {-fewer:+.1%} rounds a second, {longer:+.1%} time in a "
        f"round, {added:+.1%} of the daemon's core; the slowest page had {updates_per_s:.1f} updates a second"
    )
    held = max(fewer, longer, added) < SLOWER_LIMIT and updates_per_s >= LEAST_UPDATES_PER_S
    print("every target held" if held else "MISSED")
    return 0 if held else 1


if __name__ == "__main__":
    sys.exit(main())
