"""A `beamctl serve` in a process of its own, for benchmarks to drive and measure. Linux only."""

import json
import os
import subprocess
import time
import urllib.request
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from benchmarks.latency import BEAMCTL
from controller.daemon.control.client import Client, NotRunningError


class Served:
    def __init__(self, process: subprocess.Popen[bytes], config: Path) -> None:
        self.process = process
        self.client = Client(config)
        self._proc = Path(f"/proc/{process.pid}")

    def links(self) -> list[dict[str, Any]]:
        return self.client.request("status")["links"]

    def total(self, counter: str) -> int:
        return sum(link[counter] for link in self.links())

    def all_up(self) -> bool:
        with suppress(NotRunningError):
            return all(link["up"] for link in self.links())
        return False

    def scrape(self) -> None:
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(f"http://{self.client.request('status')['metrics']}/metrics", timeout=30) as page:
            page.read()

    def memory_mb(self, field: str = "VmRSS") -> float:
        """Return the resident memory now or, for `VmHWM`, at its peak."""
        lines = (self._proc / "status").read_text().splitlines()
        return next(int(line.split()[1]) for line in lines if line.startswith(field)) * 1024 / 1e6

    def cpu_s(self) -> float:
        user, system = (self._proc / "stat").read_text().rpartition(")")[2].split()[11:13]
        return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")

    def threads_and_descriptors(self) -> tuple[int, int]:
        return len(list((self._proc / "task").iterdir())), len(list((self._proc / "fd").iterdir()))


@contextmanager
def served(folder: Path, links: dict[str, dict[str, Any]]) -> Iterator[Served]:
    """Run a daemon with metrics and history on, and yield it once its links are up. It logs to `log`."""
    config = folder / "beamctl.yaml"
    config.write_text(json.dumps({"links": links, "metrics": {"listen": "127.0.0.1:0"}}))
    with (
        (folder / "log").open("w") as log,
        subprocess.Popen([BEAMCTL, "serve", "--config", config], stderr=log) as process,
    ):
        try:
            daemon = Served(process, config)
            if not within(60, daemon.all_up):
                raise SystemExit(f"the links did not come up:\n{(folder / 'log').read_text()}")
            yield daemon
        finally:
            process.terminate()


def within(timeout_s: float, condition: Callable[[], bool]) -> bool:
    deadline = time.monotonic() + timeout_s
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.1)
    return True
