"""The daemon on serial and ZeroMQ radios that are killed and paused at random, but for one."""

import random
import signal
import subprocess
import time
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.served import BEAMCTL, served, within
from benchmarks.table import Table

SECONDS, MEAN_GAP_S = 30, 0.7


class SimulatedRadio:
    """A `beamctl simulate` that always comes back at the same path."""

    def __init__(self, path: Path) -> None:
        self._path, self.sound = path, False
        self._process: subprocess.Popen[str] | None = None
        self.mend()

    def kill(self) -> None:
        if self._process is not None:
            self._path.unlink()  # as udev does: left in place, it could lead to whoever gets this pty next
            self._process.kill()
            self._process.communicate()
        self._process, self.sound = None, False

    def pause(self) -> None:
        self._process.send_signal(signal.SIGSTOP)
        self.sound = False

    def mend(self) -> None:
        if self._process is None:
            listen = ("pty:" if "serial" in self._path.name else "zmq+ipc://") + str(self._path)
            command = [BEAMCTL, "simulate", "--device", "sim,beams=64,seed=1", "--listen", listen, "--crc"]
            self._process = subprocess.Popen(
                command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
            )
            self.device = self._process.stdout.readline().strip()
        self._process.send_signal(signal.SIGCONT)
        self.sound = True


def tables() -> Iterator[Table]:
    rng, table = (
        random.Random(1),
        Table(["Device errors", "On the undisturbed link", "Threads and descriptors", "At the end"]),
    )
    with TemporaryDirectory() as folder, ExitStack() as stack:
        radios = {
            name: SimulatedRadio(Path(folder, name))
            for name in ("serial0", "serial1", "zmq0", "zmq1", "calm")
        }
        for radio in radios.values():
            stack.callback(radio.kill)
        links = {
            name: {"device": radio.device + ",timeout=0.3" * (name != "calm"), "audit_interval_s": 2}
            for name, radio in radios.items()
        }
        daemon = stack.enter_context(served(Path(folder), links))

        def held() -> int:
            return sum(len(list((daemon.proc / part).iterdir())) for part in ("task", "fd"))

        at_start, end = held(), time.monotonic() + SECONDS
        while time.monotonic() < end:
            time.sleep(rng.expovariate(1 / MEAN_GAP_S))
            radio = rng.choice(list(radios.values())[:-1])
            (rng.choice((radio.kill, radio.pause)) if radio.sound else radio.mend)()
        for radio in radios.values():
            radio.mend()
        time.sleep(2)  # a link whose radio has only just gone may still show as up
        recovered = within(20, lambda: daemon.all_up() and held() <= at_start)
        errors = [link["device_errors"] for link in daemon.client.request("status")["links"]]
        table.add(sum(errors), errors[-1], at_start, held())
        table.require(
            recovered and sum(errors) > 0 == errors[-1], "every link is back, and nothing has leaked"
        )
    yield table
