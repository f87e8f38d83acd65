"""A `beamctl serve` in a process of its own, for benchmarks to drive and measure. Linux only."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from controller.daemon.control.client import Client, NotRunningError

BEAMCTL = str(Path(sys.executable).with_name("beamctl"))
CORES = sorted(os.sched_getaffinity(0))


class Served:
    def __init__(self, process: subprocess.Popen[bytes], config: Path) -> None:
        self.process, self.client, self.proc = process, Client(config), Path(f"/proc/{process.pid}")

    def total(self, counter: str) -> int:
        return sum(link[counter] for link in self.client.request("status")["links"])

    def all_up(self) -> bool:
        with suppress(NotRunningError):
            return all(link["up"] for link in self.client.request("status")["links"])
        return False

    def cpu_s(self) -> float:
        user, system = (self.proc / "stat").read_text().rpartition(")")[2].split()[11:13]
        return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


@contextmanager
def served(folder: Path, links: dict[str, Any], program: Sequence[str] = (BEAMCTL,)) -> Iterator[Served]:
    """Run a daemon with metrics and history on, and yield it once its links are up. It logs to `log`."""
    config = folder / "beamctl.yaml"
    config.write_text(json.dumps({"links": links, "metrics": {"listen": "127.0.0.1:0"}}))
    command = [*program, "serve", "--config", str(config)]
    with (folder / "log").open("w") as log, subprocess.Popen(command, stderr=log) as process:
        try:
            if not within(120, (daemon := Served(process, config)).all_up):
                raise SystemExit(f"the links did not come up:\n{(folder / 'log').read_text()}")
            yield daemon
        finally:
            process.terminate()


@contextmanager
def on_core(core: int) -> Iterator[None]:
    """Hold this thread on one core. Threads and processes that it starts meanwhile stay there."""
    os.sched_setaffinity(0, {core})
    try:
        yield
    finally:
        os.sched_setaffinity(0, CORES)


def within(timeout_s: float, condition: Callable[[], bool]) -> bool:
    deadline = time.monotonic() + timeout_s
    while not (holds := condition()) and time.monotonic() < deadline:
        time.sleep(0.25)
    return holds
