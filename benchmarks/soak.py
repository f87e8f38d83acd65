"""Soak: the daemon on serial and ZeroMQ radios that are killed, paused and replugged at random.

    python -m benchmarks.soak [--seconds 60] [--seed 1]

It must end with every link up, no more threads or descriptors than at the start, and a whole history. One
radio is never disturbed, and its link must never notice the others.
"""

import argparse
import random
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack, suppress
from pathlib import Path

from benchmarks.latency import BEAMCTL
from benchmarks.served import Served, served, within
from controller.daemon.control.history import fetch_events
from drivers import DeviceError

CALM = "calm"
KINDS = {"serial0": "pty:", "serial1": "pty:", "zmq0": "zmq+ipc://", "zmq1": "zmq+ipc://", CALM: "zmq+ipc://"}
MEAN_GAP_S = 0.7
RECOVERY_S = 60


class SimulatedRadio:
    """A `beamctl simulate` that always comes back at the same path."""

    def __init__(self, folder: Path, name: str, seed: int) -> None:
        self._path = folder / name
        device, listen = f"sim,beams=64,seed={seed}", f"{KINDS[name]}{self._path}"
        self._command = [BEAMCTL, "simulate", "--device", device, "--listen", listen, "--crc"]
        self._process: subprocess.Popen[str] | None = None
        self.sound = False
        self.mend()

    def kill(self) -> None:
        if self._process is not None:
            # As udev removes a name: left in place, the link could lead to whoever gets this pty next.
            if self._path.is_symlink():
                self._path.unlink()
            self._process.kill()
            self._process.communicate()
        self._process, self.sound = None, False

    def pause(self) -> None:
        assert self._process is not None
        self._process.send_signal(signal.SIGSTOP)
        self.sound = False

    def replug(self) -> None:
        self.kill()
        self.mend()

    def mend(self) -> None:
        if self._process is None:
            self._process = subprocess.Popen(
                self._command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
            )
            assert self._process.stdout is not None
            self.device = self._process.stdout.readline().strip()
        self._process.send_signal(signal.SIGCONT)
        self.sound = True


def disturb(daemon: Served, radios: dict[str, SimulatedRadio], seconds: float, seed: int) -> Counter[str]:
    rng, done, end = random.Random(seed), Counter[str](), time.monotonic() + seconds
    names = [name for name in radios if name != CALM]
    while time.monotonic() < end:
        time.sleep(min(3 * MEAN_GAP_S, rng.expovariate(1 / MEAN_GAP_S)))
        name = rng.choice(names)
        action = rng.choice(("kill", "pause", "replug", "align", "reload")) if radios[name].sound else "mend"
        if action == "align":
            with suppress(DeviceError):  # the link may not have noticed yet that its radio is back
                daemon.client.request("align", link=name)
        elif action == "reload":
            daemon.process.send_signal(signal.SIGHUP)
        else:
            getattr(radios[name], action)()
        done[action] += 1
    for radio in radios.values():
        radio.mend()
    return done


def history_faults(daemon: Served) -> list[str]:
    """The counts before and after bracket the history, since the daemon goes on while it is read."""
    faults: list[str] = []
    before = daemon.links()
    events = fetch_events(daemon.client, None, None, None, None, faults.append)
    if [event["id"] for event in events] != list(range(1, len(events) + 1)):
        faults.append("the history's ids have gaps")
    time.sleep(1)  # an event is committed before it is counted
    for early, late in zip(before, daemon.links(), strict=True):
        own = [event for event in events if event["link"] == early["name"]]
        states = [event["state"] for event in own if event["kind"] == "state"]
        alignments = sum(event["kind"] == "alignment" for event in own)
        if not early["alignments"] <= alignments <= late["alignments"]:
            faults.append(
                f"{early['name']} counts {early['alignments']} alignments, the history {alignments}"
            )
        if states[-1] == "down" or ("down" in states) != (early["device_errors"] > 0):
            faults.append(f"{early['name']} had {early['device_errors']} errors, but its states are {states}")
    outages = sum(event["state"] == "down" for event in events)
    print(f"history: {len(events)} events, {outages} outages")
    return faults if outages else [*faults, "no link ever went down, so nothing was shown; run for longer"]


def soak(folder: Path, seconds: float, seed: int) -> list[str]:
    with ExitStack() as stack:
        radios = {}
        for number, name in enumerate(KINDS):
            radios[name] = SimulatedRadio(folder, name, number)
            stack.callback(radios[name].kill)
        pace = {"interval_s": 0.05, "audit_interval_s": 2, "realign_interval_s": 1}
        links = {name: {"device": f"{radio.device},timeout=0.3", **pace} for name, radio in radios.items()}
        links[CALM]["device"] = radios[CALM].device
        daemon = stack.enter_context(served(folder, links))
        time.sleep(1)
        start = daemon.threads_and_descriptors()
        print(dict(disturb(daemon, radios, seconds, seed)))

        def no_more_than_at_start() -> bool:
            return all(now <= then for now, then in zip(daemon.threads_and_descriptors(), start, strict=True))

        time.sleep(2)  # a link whose radio has only just gone may still show as up
        checks = {
            "a link stayed down": within(RECOVERY_S, daemon.all_up),
            "the undisturbed link had errors": not daemon.links()[-1]["device_errors"],
            "threads or descriptors leaked": within(5, no_more_than_at_start),
        }
        print(f"threads and descriptors: {start} at the start, {daemon.threads_and_descriptors()} at the end")
        faults = [fault for fault, held in checks.items() if not held] + history_faults(daemon)
        daemon.process.terminate()
        if daemon.process.wait(10) or "Traceback" in (folder / "log").read_text():
            faults.append("the daemon crashed, or logged a traceback")
    if faults:
        print((folder / "log").read_text(), file=sys.stderr)
    return faults


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        faults = soak(Path(folder), options.seconds, options.seed)
    print("\n".join(f"FAILED: {fault}" for fault in faults) or "every link up, no leak, a whole history")
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
