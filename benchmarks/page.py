"""How soon the daemon answers its page, a scrape and `status`, and what open pages cost it."""

import subprocess
import sys
import tempfile
import time
import urllib.request
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

from benchmarks.served import BEAMCTL, CORES, Served, on_core, served
from benchmarks.table import Table

LIMIT_S = 3.0
REPEATS = 3
PAGES = ("links", "links", "links", "link?name=link0", "link?name=link1")
POLLS_PER_S = 3
PAGES_LIMIT = 0.05

_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def get(address: str, path: str) -> None:
    """Ask as Prometheus and browsers do."""
    request = urllib.request.Request(f"http://{address}{path}", headers={"Accept-Encoding": "gzip"})
    with _DIRECT.open(request, timeout=60) as reply:
        reply.read()


@contextmanager
def fleet(count: int, busy: bool = False) -> Iterator[tuple[Served, str, Path]]:
    """Run links on one core, which another program may keep `busy`. The caller gets another core."""
    links = {f"link{seed}": {"device": f"sim,beams=64,seed={seed}"} for seed in range(count)}
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        stack.enter_context(on_core(CORES[-1]))
        daemon = stack.enter_context(served(folder, links))
        if busy:
            rival = stack.enter_context(subprocess.Popen([sys.executable, "-c", "while True: pass"]))
            stack.callback(rival.kill)
        stack.enter_context(on_core(CORES[0]))
        yield daemon, daemon.client.request("status")["metrics"], folder / "beamctl.yaml"


def seconds_of(ask: Callable[[], object]) -> float:
    started = time.perf_counter()
    ask()
    return time.perf_counter() - started


def tables() -> Iterator[Table]:
    answers = Table(["Links", "Scrape", "The page's overview", "One link's view", "`beamctl status`"])
    for count, busy in ((10, False), (1_000, True)):
        with fleet(count, busy) as (_, address, config):
            asks = [
                partial(get, address, path) for path in ("/metrics", "/api/links", "/api/link?name=link0")
            ]
            status = partial(subprocess.run, [BEAMCTL, "status", "--config", config], capture_output=True)
            slowest_s = [max(seconds_of(ask) for _ in range(REPEATS)) for ask in (*asks, status)]
        answers.add(f"{count:,}{', on a busy core' * busy}", *(f"{1e3 * s:,.0f} ms" for s in slowest_s))
        answers.require(max(slowest_s) <= LIMIT_S, f"each answers within {LIMIT_S:g} s")
    yield answers

    with fleet(100) as (daemon, address, _):
        shares = [core_share(daemon, address, pages) for _ in range(REPEATS) for pages in ((), PAGES)]
    alone, watched = min(shares[::2]), min(shares[1::2])
    cost = Table(["Links", "Share of a core", f"With {len(PAGES)} pages open"])
    cost.add(100, f"{alone:.1%}", f"{watched:.1%}")
    cost.require(watched - alone <= PAGES_LIMIT, f"the pages add at most {PAGES_LIMIT:.0%}")
    yield cost


def core_share(daemon: Served, address: str, pages: tuple[str, ...]) -> float:
    """Send the requests of open pages, whose browsers would load a small machine more than the daemon."""
    started, cpu_s = time.monotonic(), daemon.cpu_s()
    for poll in range(1, 3 * POLLS_PER_S + 1):
        for route in pages:
            get(address, f"/api/{route}")
        time.sleep(max(0.0, started + poll / POLLS_PER_S - time.monotonic()))
    return (daemon.cpu_s() - cpu_s) / (time.monotonic() - started)
