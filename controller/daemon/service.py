"""The daemon's main thread: start, signals, reload, supervision and stop. It waits for no radio."""

import gc
import logging
import os
import queue
import resource
import signal
import threading
import time
from contextlib import closing, suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

from controller.daemon.config import OFF, Config, load_config, parse_listen, some_names
from controller.daemon.control.client import Client
from controller.daemon.control.commands import Request
from controller.daemon.control.server import Caller, ControlServer, socket_remedy
from controller.daemon.left_on import LeftOn
from controller.daemon.links import Links
from controller.daemon.monitoring import metrics
from controller.daemon.monitoring.listener import bind
from controller.daemon.monitoring.logs import StderrLog
from controller.daemon.monitoring.notify import Notifier
from controller.daemon.page.app import WebApp
from controller.daemon.state.store import Store
from drivers.errors import BeamctlError, InputError, StopError
from drivers.sandbox import nearest_existing
from drivers.signals import ENDING_SIGNALS

TICK_S = 0.25
"""How often the links are looked at. It bounds how late a hang shows, and costs little with 1,000 links."""
SILENT_MAIN_THREAD_S = 10.0
"""/healthz fails after this long without a tick: a third of the unit's WatchdogSec, so it comes first."""
STOP_STORE_S = 0.2
"""The last write's share of the 2 s that a stop may take. `links.py` shares out the rest."""
_TICKS_A_WATCHDOG = 4
"""sd_watchdog_enabled(3) asks for two, which leaves no room for a tick that is late."""
_DESCRIPTORS = 65_536
"""Ample for 1,000 ZeroMQ links. The hard limit may be so high that a child's closing them all takes long."""

log = logging.getLogger(__name__)


def serve(config_path: Path | None) -> None:
    """Run the daemon until a signal ends it."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, _DESCRIPTORS)), hard))
    logging.getLogger().addHandler(StderrLog())  # logging closes it at the exit, after a rig's last error
    notifier = Notifier()
    try:
        config = load_config(config_path)
        with closing(ControlServer(config.control_socket)) as control:
            unstopped = Service(config, notifier).run(control)
    except BaseException:
        # After `kill -9` the rigs are on, and no daemon will tend them unless one already serves this file.
        served = _running_status(config_path).get("config")
        if config_path and not (served and Path(served).resolve() == config_path.resolve()):
            LeftOn(config_path).switch_off()
        raise
    gc.freeze()  # spares the exit its collections, which take longer than the rest of it
    if unstopped:
        raise StopError(_may_be_on(unstopped))


def check_start(config: Config) -> None:
    """Raise `InputError` if a daemon would not start: no restart should take down one that works."""
    folder = nearest_existing(config.control_socket.parent)
    if not (folder.is_dir() and os.access(folder, os.W_OK | os.X_OK)):
        raise InputError(f"cannot make {config.control_socket}: {folder} is not writable; {socket_remedy()}")
    if os.path.isfile(config.state_dir):  # noqa: PTH113
        raise InputError(f"state_dir {config.state_dir} is a file; name a folder")
    if (listen := config.settings.metrics.listen) and listen != OFF:
        running_at = _running_status(config.path).get("metrics")
        if running_at and parse_listen(listen)[1] == parse_listen(running_at)[1]:
            # The port will be free by then, so only the host is in question.
            listen = f"{listen.rpartition(':')[0]}:0"
        bind(listen).close()


def _running_status(config_path: Path | None) -> dict[str, Any]:
    with suppress(BeamctlError):
        return Client(config_path).request("status")
    return {}


class Service:
    def __init__(self, config: Config, notifier: Notifier) -> None:
        self._config = self._first_config = config
        self._notifier = notifier
        self._store = Store(config.state_dir, config.settings.history)
        self._links = links = Links(self._store, config)
        checks = {"/healthz": self._unhealthy_reason, "/readyz": links.unready_reason}
        sources = self._metrics, checks, self._status, lambda name: links.recorders(name)[0].recent
        self._web = WebApp(*sources, self._store.path)
        self._config_error: str | None = None
        self._reloading = threading.Lock()
        self._about = {"version": version("beamctl"), "pid": os.getpid(), "started": time.time()}
        self._last_tick = time.monotonic()

    def run(self, control: ControlServer) -> list[str]:
        """Serve until a signal ends it. Return the links whose transmitters may still be on."""
        # The handlers stay to the end, so that no further signal cuts a rig's stop commands short.
        signals: queue.SimpleQueue[int] = queue.SimpleQueue()
        for number in ENDING_SIGNALS:
            signal.signal(number, lambda caught, _frame: signals.put(caught))
        signal.pthread_sigmask(signal.SIG_UNBLOCK, ENDING_SIGNALS)
        try:
            self._apply(config := self._config)
            log.info("beamctl %s serves %s", self._about["version"], config.path or "one simulated link")
            log.info("control socket %s, state in %s", config.control_socket, config.state_dir)
            self._web.links_started.set()
            control.start(self._answer)
            self._notifier.send("READY=1")
            names = {int(number): number.name for number in signal.Signals}  # real-time ones have none
            log.info("stopping on %s", names.get(caught := self._supervise(signals), caught))
        finally:
            self._notifier.send("STOPPING=1")
            control.close()
            unstopped = self._links.stop()
            self._web.listener.close()
            self._store.close(STOP_STORE_S)
            for number in ENDING_SIGNALS:
                signal.signal(number, signal.SIG_IGN)
        return unstopped

    def _supervise(self, signals: queue.SimpleQueue[int]) -> int:
        """Return the signal that ends it."""
        links, was_unhealthy, was_overloaded = self._links, False, False
        while True:
            now = time.monotonic()
            # Time in which the whole process stood still is no radio's fault.
            links.supervise(min(now - self._last_tick, 2 * TICK_S))
            self._last_tick, unhealthy = now, links.unhealthy_reason()
            if unhealthy and not was_unhealthy:
                log.error("%s; under systemd the watchdog will restart the daemon", unhealthy)
            if links.overload and not was_overloaded:
                log.warning("overloaded: %s", links.overload)
            was_unhealthy, was_overloaded = bool(unhealthy), bool(links.overload)
            up = [recorder.shown["up"] for recorder in links.recorders()]
            notes = (links.unready_reason(), self._config_error and "the last reload was refused")
            summary = "; ".join([f"{sum(up)} of {len(up)} links up", *filter(None, notes)])
            self._notifier.report(unhealthy or summary, healthy=not unhealthy)
            with suppress(queue.Empty):
                caught = signals.get(timeout=min(TICK_S, self._notifier.watchdog_s / _TICKS_A_WATCHDOG))
                if caught != signal.SIGHUP:
                    return caught
                threading.Thread(target=self._reload, name="reload", daemon=True).start()

    def _metrics(self) -> bytes:
        links = [(recorder.status(), recorder.tally) for recorder in self._links.recorders()]
        return metrics.render(links, self._config_error is None, self._store.problem is None)

    def _unhealthy_reason(self) -> str | None:
        if time.monotonic() - self._last_tick > SILENT_MAIN_THREAD_S:
            return "the main thread has stopped"
        return self._links.unhealthy_reason()

    def _reload(self) -> str | InputError:
        """Take up the configuration file and say what changed, or why it is refused."""
        with self._reloading:
            self._notifier.send(f"RELOADING=1\nMONOTONIC_USEC={time.monotonic_ns() // 1000}")
            try:
                summary, self._config_error = self._apply(load_config(self._config.path)), None
                log.info("reloaded; links: %s", summary)
                return summary
            except Exception as error:  # another package's driver checks its own device text
                self._config_error = str(error) if isinstance(error, BeamctlError) else repr(error)
                refusal = InputError(f"reload refused, the old configuration stays: {self._config_error}")
                log.error("%s", refusal)
                return refusal
            finally:
                self._notifier.send("READY=1")

    def _apply(self, config: Config) -> str:
        self._web.listener.move(config.settings.metrics.listen)
        for package in ("controller", "drivers"):
            logging.getLogger(package).setLevel(config.settings.log_level.upper())
        self._web.configure(config.settings.page)
        paths = self._first_config.control_socket, self._first_config.state_dir
        if (config.control_socket, config.state_dir) != paths:
            log.warning("control_socket and state_dir change only at a restart; still %s and %s", *paths)
        self._config, self._store.retention = config, config.settings.history
        return self._links.apply(config)

    def _answer(self, line: bytes, caller: Caller) -> object:
        asked = Request.decode(line)
        if asked.command == "status":
            return self._status(asked.link)
        if asked.command != "reload":
            return asked.answer(self._links, self._store, self._config.settings, caller)
        if isinstance(outcome := self._reload(), InputError):
            raise outcome
        return {"summary": outcome}

    def _status(self, name: str | None) -> dict[str, Any]:
        unstopped = [name for name, thread in self._links.running.items() if thread.link.may_be_on]
        problems = {
            "may_be_on": unstopped and _may_be_on(unstopped),
            "config": self._config_error,
            "state": self._store.problem or self._store.damage,
            "health": self._links.unhealthy_reason(),
            "overload": self._links.overload,
        }
        return self._about | {
            "time": time.time(),
            "config": self._config.path and str(self._config.path),
            "metrics": self._web.listener.address,
            "problems": {subject: text for subject, text in problems.items() if text},
            "links": [recorder.status() for recorder in self._links.recorders(name)],
        }


def _may_be_on(names: list[str]) -> str:
    return f"the stop commands of {some_names(names)} failed, so RF MAY STILL BE ON; switch it off by hand"
