"""What open live pages cost the links. Needs Chromium on PATH, and Playwright.

    python -m benchmarks.page

100 simulated links run on one core, and Chromium on another. Periods with no page and periods with five
(three overviews and two links) take turns. The links rest between rounds, which would hide a slower daemon.
So the processor time that the pages add counts too: links that never rested would lose that share.
"""

import re
import shutil
import sys
import tempfile
import time
import urllib.request
from pathlib import Path
from statistics import median
from typing import NamedTuple

from playwright.sync_api import Page, sync_playwright

from benchmarks.daemon import CORES, FLEET_LINKS, on_core
from benchmarks.latency import DEVICE
from benchmarks.served import Served, served

VIEWS = ("", "", "", "#link=link0", "#link=link1")
TURNS = 5
PERIOD_S = 4
SLOWER_LIMIT = 0.05
LEAST_UPDATES_PER_S = 2

_UPDATES = r"performance.getEntriesByType('resource').filter((e) => /api\/link/.test(e.name)).length"


class Period(NamedTuple):
    rounds_per_s: float
    round_s: float
    core_share: float


def time_in_rounds_s(address: str) -> float:
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(f"{address}metrics", timeout=30) as page:
        sums = re.findall(rb"(?m)^beamctl_round_trip_duration_seconds_sum\S* (\S+)", page.read())
    return sum(map(float, sums))


def measure(daemon: Served, address: str) -> Period:
    """A scrape takes long, so the processor's time is read between the two."""
    busy_s, rounds = time_in_rounds_s(address), daemon.total("rounds")
    started, cpu_s = time.monotonic(), daemon.cpu_s()
    time.sleep(PERIOD_S)
    cpu_s, rounds = daemon.cpu_s() - cpu_s, daemon.total("rounds") - rounds
    seconds = time.monotonic() - started
    return Period(rounds / seconds, (time_in_rounds_s(address) - busy_s) / rounds, cpu_s / seconds)


def measure_watched(daemon: Served, address: str, pages: list[Page]) -> tuple[Period, float]:
    """Return the period, and the updates a second of the slowest page."""
    for page, view in zip(pages, VIEWS, strict=True):
        page.goto(address + view)
        page.wait_for_selector("body.live")
    before = [(page.evaluate(_UPDATES), time.monotonic()) for page in pages]
    period = measure(daemon, address)
    rates = [
        (page.evaluate(_UPDATES) - updates) / (time.monotonic() - started)
        for page, (updates, started) in zip(pages, before, strict=True)
    ]
    for page in pages:
        page.goto("about:blank")
    return period, min(rates)


def take_turns(daemon: Served, chromium: str) -> list[tuple[Period, Period, float]]:
    address = f"http://{daemon.client.request('status')['metrics']}/"
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=["--disable-gpu"])
        pages = [browser.new_page() for _ in VIEWS]
        return [(measure(daemon, address), *measure_watched(daemon, address, pages)) for _ in range(TURNS)]


def main() -> int:
    chromium = shutil.which("chromium")
    if chromium is None or sys.argv[1:]:
        raise SystemExit(__doc__)
    links = {f"link{seed}": {"device": f"{DEVICE},seed={seed}"} for seed in range(FLEET_LINKS)}
    with (
        tempfile.TemporaryDirectory() as folder,
        on_core(CORES[-1]),
        served(Path(folder), links) as daemon,
        on_core(CORES[0]),
    ):
        turns = take_turns(daemon, chromium)
    fewer = median(1 - watched.rounds_per_s / alone.rounds_per_s for alone, watched, _ in turns)
    longer = median(watched.round_s / alone.round_s - 1 for alone, watched, _ in turns)
    added = median(watched.core_share - alone.core_share for alone, watched, _ in turns)
    updates_per_s = median(rate for *_, rate in turns)
    print(
        f"{len(VIEWS)} pages on {FLEET_LINKS} links: {-fewer:+.1%} rounds a second, {longer:+.1%} time in a "
        f"round, {added:+.1%} of the daemon's core; the slowest page had {updates_per_s:.1f} updates a second"
    )
    held = max(fewer, longer, added) < SLOWER_LIMIT and updates_per_s >= LEAST_UPDATES_PER_S
    print("every target held" if held else "MISSED")
    return 0 if held else 1


if __name__ == "__main__":
    sys.exit(main())
