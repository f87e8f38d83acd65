"""The daemon's main thread: start, signals, reload, supervision and stop. It waits for no radio."""

import gc
import logging
import os
import queue
import resource
import signal
import threading
import time
from contextlib import ExitStack, closing, suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

from controller.daemon.config import (
    DEFAULT_LISTEN,
    OFF,
    Config,
    load_config,
    parse_listen,
    read_config,
    some_names,
)
from controller.daemon.control.commands import FollowRequest, ReloadRequest, StatusRequest, decode_request
from controller.daemon.control.queries import Query
from controller.daemon.control.server import Caller, ControlServer, socket_remedy
from controller.daemon.links import Links
from controller.daemon.monitoring import metrics
from controller.daemon.monitoring.listener import Listener, bind
from controller.daemon.monitoring.logs import StderrLog
from controller.daemon.monitoring.notify import Notifier
from controller.daemon.page.api import Api
from controller.daemon.page.app import WebApp
from controller.daemon.state.store import Store
from drivers.errors import BeamctlError, InputError, StopError
from drivers.rig import unopened_rig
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
    notifier = Notifier()
    _raise_descriptor_limit()
    logging.getLogger().addHandler(StderrLog())  # logging closes it at the exit, after a rig's last error
    with ExitStack() as resources:
        try:
            config = load_config(config_path)
            control = resources.enter_context(closing(ControlServer(config.paths.control_socket)))
            store = Store(config.paths.state_dir, config.settings.history)
            resources.callback(store.close, STOP_STORE_S)
            service = Service(config, store, notifier)
        except InputError:
            if config_path is not None:
                _switch_off(read_config(config_path))
            raise
        unstopped = service.run(control)
    gc.freeze()  # spares the exit its collections, which take longer than the rest of it
    if unstopped:
        raise StopError(_may_be_on(unstopped))


def check_start(config: Config, running_at: str | None) -> None:
    """Raise `InputError` if a daemon would not start. `running_at` is the old one's HTTP address.

    A valid file is not all that a start needs, and no restart should take down a daemon that works.
    """
    socket_path, state_dir = config.paths
    folder = nearest_existing(socket_path.parent)
    if not (folder.is_dir() and os.access(folder, os.W_OK | os.X_OK)):
        raise InputError(f"cannot make {socket_path}: {folder} is not writable; {socket_remedy()}")
    if os.path.isfile(state_dir):  # noqa: PTH113
        raise InputError(f"state_dir {state_dir} is a file; name a folder")
    listen = config.settings.metrics.listen
    if listen is None or listen == OFF:
        return
    if running_at is not None and parse_listen(listen)[1] == parse_listen(running_at)[1]:
        # The port will be free by then, so only the host is in question.
        listen = f"{listen.rpartition(':')[0]}:0"
    bind(listen).close()


class Service:
    def __init__(self, config: Config, store: Store, notifier: Notifier) -> None:
        self._config = config
        self._paths = config.paths
        self._store = store
        self._notifier = notifier
        self._links = Links(store, config)
        self._http: Listener | None = None
        api = Api(self._status, lambda name: self._links.recorders(name)[0].recent, store.path)
        checks = self._unhealthy_reason, self._links.unready_reason
        self._page = WebApp(self._metrics, *checks, api, lambda: self._config.settings.page)
        self._config_error: str | None = None
        self._reloading = threading.Lock()
        self._version = version("beamctl")
        self._started = time.time()
        self._last_tick = time.monotonic()
        self._was_unhealthy = self._was_overloaded = False
        self._listen(config.settings.metrics.listen)

    def run(self, control: ControlServer) -> list[str]:
        """Serve until a signal ends it. Return the links whose transmitters may still be on."""
        # The handlers stay to the end, so that no further signal cuts a rig's stop commands short.
        signals: queue.SimpleQueue[int] = queue.SimpleQueue()
        for number in ENDING_SIGNALS:
            signal.signal(number, lambda caught, _frame: signals.put(caught))
        signal.pthread_sigmask(signal.SIG_UNBLOCK, ENDING_SIGNALS)
        _set_log_level(self._config)
        log.info("beamctl %s serves %s", self._version, self._config.path or "one simulated link")
        log.info("control socket %s, state in %s", *self._paths)
        self._announce_listener()
        try:
            self._links.apply(self._config)
            self._page.links_started.set()
            control.start(self._answer)
            self._notifier.ready()
            while (caught := self._supervise_until(signals)) == signal.SIGHUP:
                threading.Thread(target=self._reload_for_signal, name="reload", daemon=True).start()
            names = {int(number): number.name for number in signal.Signals}  # real-time ones have none
            log.info("stopping on %s", names.get(caught, caught))
        finally:
            self._notifier.stopping()
            control.close()
            unstopped = self._links.stop()
            if self._http is not None:
                self._http.close()
            for number in ENDING_SIGNALS:
                signal.signal(number, signal.SIG_IGN)
        return unstopped

    def _announce_listener(self) -> None:
        if self._http is not None:
            log.info("metrics at http://%s/metrics", self._http.address)
            log.info("%s", self._page.announcement(self._http))

    def _listen(self, listen: str | None) -> None:
        """Move the HTTP endpoint. An address that the user gave must work; the default one may be taken."""
        try:
            self._http = None if listen == OFF else Listener(listen or DEFAULT_LISTEN, self._page)
        except InputError as error:
            if listen is not None:
                raise
            self._http = None
            log.warning("%s. Going on without metrics.", error)

    def _supervise_until(self, signals: queue.SimpleQueue[int]) -> int:
        tick_s = min(TICK_S, self._notifier.watchdog_s / _TICKS_A_WATCHDOG)
        while True:
            now = time.monotonic()
            # Time in which the whole process stood still is no radio's fault.
            self._links.supervise(min(now - self._last_tick, 2 * TICK_S))
            self._last_tick = now
            unhealthy, overload = self._links.unhealthy_reason(), self._links.overload
            if unhealthy is None:
                self._notifier.alive()
            elif not self._was_unhealthy:
                log.error("%s; under systemd the watchdog will restart the daemon", unhealthy)
            if overload and not self._was_overloaded:
                log.warning("overloaded: %s", overload)
            self._was_unhealthy, self._was_overloaded = bool(unhealthy), bool(overload)
            refused = "; the last reload was refused" if self._config_error else ""
            self._notifier.status(unhealthy or self._links.summary() + refused)
            with suppress(queue.Empty):
                return signals.get(timeout=tick_s)

    def _metrics(self) -> bytes:
        series = {recorder.name: recorder.series for recorder in self._links.recorders()}
        return metrics.render(series, self._config_error is None, self._store.problem is None)

    def _unhealthy_reason(self) -> str | None:
        if time.monotonic() - self._last_tick > SILENT_MAIN_THREAD_S:
            return "the main thread has stopped"
        return self._links.unhealthy_reason()

    def _reload_for_signal(self) -> None:
        with suppress(InputError):
            self._reload()

    def _reload(self) -> str:
        """Take up the configuration file and say what changed, or refuse it with `InputError`."""
        with self._reloading:
            self._notifier.reloading()
            try:
                summary = self._apply(load_config(self._config.path))
                self._config_error = None
                log.info("reloaded; links: %s", summary)
                return summary
            except Exception as error:  # another package's driver checks its own device text
                self._config_error = str(error) if isinstance(error, BeamctlError) else repr(error)
                refusal = f"reload refused, the old configuration stays: {self._config_error}"
                log.error("%s", refusal)
                raise InputError(refusal) from error
            finally:
                self._notifier.ready()

    def _apply(self, config: Config) -> str:
        before, settings = self._config.settings.metrics.listen, config.settings
        if settings.metrics.listen != before:
            # The new address may overlap the old one, which therefore goes first.
            if self._http is not None:
                self._http.close()
                self._http = None
            try:
                self._listen(settings.metrics.listen)
            except InputError:
                self._listen(before)
                raise
        if config.paths != self._paths:
            log.warning(
                "control_socket and state_dir change only at a restart; still %s and %s", *self._paths
            )
        news = settings.metrics.listen != before or settings.page != self._config.settings.page
        self._config = config
        self._store.retention = settings.history
        _set_log_level(config)
        if news:
            self._announce_listener()
        return self._links.apply(config)

    def _answer(self, line: bytes, caller: Caller) -> object:
        request = decode_request(line)
        if isinstance(request, StatusRequest):
            return self._status(request.link)
        if isinstance(request, ReloadRequest):
            return {"summary": self._reload()}
        if isinstance(request, Query):
            return request.ask_running(self._store, self._config.settings)
        if isinstance(request, FollowRequest):
            return request.follow(self._links, self._store, caller)
        return request.run_on_link(self._links, caller)

    def _status(self, name: str | None) -> dict[str, Any]:
        unstopped = [recorder.name for recorder in self._links.recorders() if recorder.series.may_be_on]
        problems = {
            "may_be_on": unstopped and _may_be_on(unstopped),
            "config": self._config_error,
            "state": self._store.problem or self._store.damage,
            "health": self._links.unhealthy_reason(),
            "overload": self._links.overload,
        }
        return {
            "version": self._version,
            "pid": os.getpid(),
            "time": time.time(),
            "started": self._started,
            "config": self._config.path and str(self._config.path),
            "metrics": self._http and self._http.address,
            "problems": {subject: text for subject, text in problems.items() if text},
            "links": [recorder.status() for recorder in self._links.recorders(name)],
        }


def _may_be_on(names: list[str]) -> str:
    return f"the stop commands of {some_names(names)} failed, so RF MAY STILL BE ON; switch it off by hand"


def _switch_off(config: Config) -> None:
    """After `kill -9` the rigs are on, and a daemon that cannot start will not tend them."""
    for name, link in config.settings.links.items():
        try:
            if rig := unopened_rig(link.device, config.base_dir):
                rig.switch_off()
        except BeamctlError as error:
            if isinstance(error, StopError):  # otherwise another daemon has the rig, or its file is bad
                log.error("link %s: %s", name, error)


def _set_log_level(config: Config) -> None:
    for package in ("controller", "drivers"):
        logging.getLogger(package).setLevel(config.settings.log_level.upper())


def _raise_descriptor_limit() -> None:
    """A ZeroMQ link takes several descriptors, and the usual soft limit is 1,024."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, _DESCRIPTORS)), hard))
