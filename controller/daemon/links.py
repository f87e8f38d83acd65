"""The running links: which to start and stop for a configuration, and how they fare as a whole."""

import threading
import time
from collections.abc import Collection, Sequence

from controller.daemon.config import Config, LinkConfig, choose_link, link_of, some_names
from controller.daemon.link_recorder import LinkRecorder
from controller.daemon.link_thread import LinkThread
from controller.daemon.served_link import ServedLink
from controller.daemon.sites.link_site import LinkSite
from controller.daemon.state.store import Store
from controller.daemon.supervised_radio import InterruptError
from drivers.errors import BeamctlError, InputError
from drivers.spec import DeviceSpec

# A stop takes at most 2 s. These times count from its start.
RIGS_CLOSED_S = 0.6
"""A rig that is still probing is closed now, since its stop commands may take a second."""
OTHERS_CLOSED_S = 1.3
"""Any other radio has until now to end its probe and select its serving beam."""
GIVEN_UP_S = 1.5
"""After this only a rig's stop commands hold up the exit."""
OVERLOAD_S = 2.0
"""Rounds that are late for less than this are a hiccup."""

_REMOVED = "it is no longer configured, and stays until its stop commands succeed"


class Links:
    """Any thread may read it without waiting: a change replaces whole dictionaries."""

    def __init__(self, store: Store, config: Config) -> None:
        self.overload: str | None = None
        self._store = store
        self._config = config
        self._lock = threading.RLock()
        self._running: dict[str, LinkThread] = {}
        self._retiring: list[LinkThread] = []
        self._late_for_s = 0.0
        self._stopped = False

    def recorders(self, name: str | None = None) -> list[LinkRecorder]:
        """Return all that `status` lists, or those of a link or a station."""
        if name is None:
            return [one for thread in self._running.values() for one in thread.link.recorders.values()]
        return list(self.find(name).link.named(name).values())

    def find(self, name: str | None) -> LinkThread:
        """Return the link of this name, or with a station of this name. With no name, the only one."""
        running = self._running
        thread = running.get(self.link_of(name or "") or "")
        if thread is not None and thread.link.named(name):
            return thread
        shown = {one.name: thread for thread in running.values() for one in thread.link.recorders.values()}
        return running[choose_link(None, running)] if name is None else shown[choose_link(name, shown)]

    def link_of(self, shown: str) -> str | None:
        return link_of(shown, self._running)

    def apply(self, config: Config) -> str:
        """Run this configuration's links, leaving alone those that have not changed. Say what was done."""
        with self._lock:
            if self._stopped:
                raise InputError("the daemon is stopping")
            wanted, before = config.settings.links, self._running
            # What holds a link off may have been mended in a file that only its rig names.
            kept = {
                name: thread
                for name, thread in before.items()
                if (wanted.get(name), config.hardware.get(name)) == (thread.link.config, thread.hardware)
                and thread.link.held_off is None
            }
            for name in before.keys() - kept.keys():
                self._retire(before[name])
            self._config, old = config, self._retiring
            self._running = {
                name: kept.get(name) or LinkThread(self._new_link(name, settings), config.hardware[name], old)
                for name, settings in wanted.items()
            }
            # Only now: starting a thread waits for the interpreter's lock, behind all links that are at work.
            for name in wanted.keys() - kept.keys():
                self._running[name].go()
        added, removed = len(wanted.keys() - before.keys()), len(before.keys() - wanted.keys())
        restarted = len(wanted) - added - len(kept)
        return f"{added} added, {restarted} restarted, {removed} removed, {len(kept)} unchanged"

    def supervise(self, elapsed_s: float) -> None:
        # A reload of many links on a busy core takes long, and the watchdog has to be fed meanwhile.
        if not self._lock.acquire(timeout=elapsed_s):
            return
        try:
            late_s = [thread.late_s for thread in self._running.values() if thread.late_s]
            self._late_for_s = self._late_for_s + elapsed_s if late_s else 0.0
            self.overload = None
            if self._late_for_s > OVERLOAD_S:
                self.overload = (
                    f"the rounds of {len(late_s)} links are up to {max(late_s):.1f} s late for want of "
                    "processor time; raise interval_s, or serve fewer links"
                )
            for thread in (*self._running.values(), *self._retiring):
                thread.supervise(elapsed_s, overloaded=bool(late_s))
            for thread in [thread for thread in self._retiring if thread.join()]:
                self._retiring.remove(thread)
                if thread.link.may_be_on:
                    self._keep_stopping(thread)
            for name in self._running.keys() - self._config.settings.links.keys():
                if not self._running[name].link.may_be_on:
                    self._retire(self._running[name])
                    self._running = {key: thread for key, thread in self._running.items() if key != name}
        finally:
            self._lock.release()

    def summary(self) -> str:
        recorders, down = self.recorders(), self.unready_reason()
        up = f"{sum(recorder.series.up for recorder in recorders)} of {len(recorders)} links up"
        return f"{up}; {down}" if down else up

    def unready_reason(self) -> str | None:
        down = [recorder.name for recorder in self.recorders() if not recorder.series.up]
        return f"not up: {some_names(down)}" if down else None

    def unhealthy_reason(self) -> str | None:
        stuck = [name for name, thread in self._running.items() if thread.stuck]
        return f"the control loop has stopped for {some_names(stuck)}" if stuck else None

    def stop(self) -> list[str]:
        """Stop all links at once, in bounded time whatever their radios do. Return those that may be on."""
        with self._lock:
            threads, started = [*self._running.values(), *self._retiring], time.monotonic()
            self._stopped = True
            for thread in threads:
                thread.stop()
        rigs = {thread for thread in threads if DeviceSpec(thread.link.config.device).kind == "rig"}
        busy = _still_running(threads, started + RIGS_CLOSED_S)
        closing = [thread.force_close() for thread in rigs.intersection(busy)]
        # A radio that has still not opened has no beam to return to.
        busy = [thread for thread in busy if thread in rigs or not thread.link.opening]
        for thread in _still_running(set(busy) - rigs, started + OTHERS_CLOSED_S):
            thread.force_close()
        for thread in _still_running(busy, started + GIVEN_UP_S):
            if thread.hardware.address:
                thread.link.log.warning("the radio did not answer in time, and may be off its serving beam")
        for closer in closing:
            closer.join()
        return [thread.link.name for thread in threads if thread.link.may_be_on]

    def _new_link(self, name: str, settings: LinkConfig) -> ServedLink:
        link = ServedLink(name, settings, self._config.base_dir, self._show)
        self._show(link, [""])
        return link

    def _show(self, link: ServedLink, stations: Sequence[str]) -> None:
        """Give a link a recorder for each station, in place of those that it had."""
        with self._lock:
            names = {station: f"{link.name}/{station}" if station else link.name for station in stations}
            if taken := [names[key] for key in names if key and names[key] in self._config.settings.links]:
                raise InputError(f"its station would show as {taken[0]}, which is another link; rename one")
            if any(recorder.retired for recorder in link.recorders.values()):
                raise InterruptError
            recorders = {}
            for station, name in names.items():
                recorder = recorders[station] = LinkRecorder(name, station, link.config.device, self._store)
                recorder.series.may_be_on = link.may_be_on
                if link.config.site is not None:
                    recorder.site = LinkSite(name, link.config.site, self._config.base_dir, self._store)
                    recorder.series.site_status = recorder.site.status
            link.recorders = recorders

    def _retire(self, thread: LinkThread) -> None:
        for recorder in thread.link.recorders.values():
            recorder.retired = True
        thread.stop()
        self._retiring.append(thread)

    def _keep_stopping(self, old: LinkThread) -> None:
        """Hand a stop that failed to the links that have taken over its radio, or else try on.

        A link that has only its name is no heir: to stop another radio says nothing of this one.
        """
        address, steerers = old.hardware.address, old.hardware.steerers
        running = self._running.values()
        heirs = [
            new for new in running if new.hardware.address == address or new.hardware.steerers & steerers
        ]
        for thread in heirs:
            thread.link.may_be_on = True
        if not heirs:
            name = old.link.name
            while name in self._running:
                name += " (old)"
            thread = LinkThread(link := self._new_link(name, old.link.config), old.hardware)
            link.may_be_on, link.held_off = True, BeamctlError(_REMOVED)
            link.fail(link.held_off)
            self._running = self._running | {name: thread}
            thread.go()
        old.link.may_be_on = False


def _still_running(threads: Collection[LinkThread], deadline: float) -> list[LinkThread]:
    for thread in threads:
        thread.join(deadline - time.monotonic())
    return [thread for thread in threads if not thread.join()]
