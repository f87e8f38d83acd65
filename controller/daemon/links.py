"""The running links: which to start and stop for a configuration, and how they fare as a whole."""

import threading
import time

from controller.daemon.config import Config, Hardware, LinkConfig, choose_link, link_of, some_names
from controller.daemon.left_on import LeftOn
from controller.daemon.link_recorder import LinkRecorder
from controller.daemon.link_thread import LinkThread
from controller.daemon.served_link import ServedLink
from controller.daemon.state.store import Store
from drivers.errors import BeamctlError, InputError

# A stop takes at most 2 s. These times count from its start.
RIGS_CLOSED_S = 0.6
"""A rig that is still probing is closed now, since its stop commands may take a second."""
OTHERS_CLOSED_S = 1.3
"""Any other radio has until now to end its probe and select its serving beam."""
GIVEN_UP_S = 1.5
"""After this only a rig's stop commands hold up the exit."""
OVERLOAD_S = 2.0
"""Rounds that are late for less than this are a hiccup."""
_LATE = (
    "the rounds of {} links are up to {:.1f} s late for want of processor time; "
    "raise interval_s, or serve fewer links"
)


class Links:
    """Any thread may read it without waiting: a change replaces whole dictionaries."""

    def __init__(self, store: Store, config: Config) -> None:
        self.overload: str | None = None
        self._store, self._config = store, config
        self._left_on = LeftOn(config.path)
        self._crashed = self._left_on.rigs.copy()
        self._lock = threading.RLock()
        self.running: dict[str, LinkThread] = {}
        self._retiring: list[LinkThread] = []
        self._late_for_s = 0.0
        self._stopped = False

    def recorders(self, name: str | None = None) -> list[LinkRecorder]:
        """Return all that `status` lists, or those of a link or a station."""
        threads = self.running.values() if name is None else [self.find(name)]
        return [one for thread in threads for one in thread.link.named(name).values()]

    def find(self, name: str | None) -> LinkThread:
        """Return the link of this name, or with a station of this name. With no name, the only one."""
        running = self.running
        thread = running.get(link_of(name or "", running) or "")
        if thread is not None and thread.link.named(name):
            return thread
        shown = {one.name: thread for thread in running.values() for one in thread.link.recorders.values()}
        return running[choose_link(None, running)] if name is None else shown[choose_link(name, shown)]

    def apply(self, config: Config) -> str:
        """Run this configuration's links, leaving alone those that have not changed. Say what was done."""
        with self._lock:
            if self._stopped:
                raise InputError("the daemon is stopping")
            self._config, wanted, before, kept = config, config.settings.links, self.running, {}
            for name, thread in before.items():
                link, new = thread.link, (wanted.get(name), config.hardware.get(name))
                # What holds a link off may have been mended in a file that only its rig names.
                if (link.config, link.hardware) == new and link.held_off is None:
                    kept[name] = thread
                else:
                    self._retire(thread)
            fresh = [(name, wanted[name], config.hardware[name]) for name in wanted if name not in kept]
            links = [ServedLink(*each, config, self._store) for each in fresh]
            started = {link.name: LinkThread(link, self._retiring) for link in links}
            self.running = {name: kept.get(name) or started[name] for name in wanted}
            # A link takes over the rig that a crash has left on; any other is switched off.
            steered = {one for new in config.hardware.values() for one in new.steerers or [new.address]}
            while self._crashed:
                name, device, hardware = self._crashed.pop()
                if steered.isdisjoint(hardware.steerers or [hardware.address]):
                    self._keep_stopping(name, device, hardware)
            self._record_rigs()
            # Only now: starting a thread waits for the interpreter's lock, behind all links that are at work.
            for thread in started.values():
                thread.go()
        added, removed = len(wanted.keys() - before.keys()), len(before.keys() - wanted.keys())
        return f"{added} added, {len(started) - added} restarted, {removed} removed, {len(kept)} unchanged"

    def supervise(self, elapsed_s: float) -> None:
        # A reload of many links on a busy core takes long, and the watchdog has to be fed meanwhile.
        if not self._lock.acquire(timeout=elapsed_s):
            return
        try:
            late_s = [thread.late_s for thread in self.running.values() if thread.late_s]
            self._late_for_s = self._late_for_s + elapsed_s if late_s else 0.0
            self.overload = _LATE.format(len(late_s), max(late_s)) if self._late_for_s > OVERLOAD_S else None
            for thread in self._threads():
                thread.supervise(elapsed_s, overloaded=bool(late_s))
            for thread in [thread for thread in self._retiring if thread.join()]:
                self._retiring.remove(thread)
                if thread.link.may_be_on:
                    self._hand_on_stop(thread.link)
            for name in self.running.keys() - self._config.settings.links.keys():
                if not self.running[name].link.may_be_on:
                    self._retire(self.running[name])
                    self.running = {key: thread for key, thread in self.running.items() if key != name}
            self._record_rigs()
        finally:
            self._lock.release()

    def unready_reason(self) -> str | None:
        down = [recorder.name for recorder in self.recorders() if not recorder.shown["up"]]
        return f"not up: {some_names(down)}" if down else None

    def unhealthy_reason(self) -> str | None:
        stuck = [name for name, thread in self.running.items() if thread.stuck]
        return f"the control loop has stopped for {some_names(stuck)}" if stuck else None

    def stop(self) -> list[str]:
        """Stop all links at once, in bounded time whatever their radios do. Return those that may be on."""
        with self._lock:
            threads, started, self._stopped = self._threads(), time.monotonic(), True
            for thread in threads:
                thread.stop()
        busy = _still_running(threads, started + RIGS_CLOSED_S)
        rigs = {thread: _close_under(thread) for thread in busy if thread.link.hardware.stop_plan}
        # A radio that has still not opened has no beam to return to.
        others = [thread for thread in busy if thread not in rigs and not thread.link.opening]
        for thread in _still_running(others, started + OTHERS_CLOSED_S):
            _close_under(thread)
        for thread in _still_running([*rigs, *others], started + GIVEN_UP_S):
            if thread.link.hardware.address:
                thread.link.log.warning("the radio did not answer in time, and may be off its serving beam")
        for closing in rigs.values():
            closing.join()
        unstopped = [thread.link.name for thread in threads if thread.link.may_be_on]
        if threads:  # a rig that is no longer configured is given up here, or it would be tried for ever
            again = self._config.settings.links.keys() & unstopped
            self._left_on.record([rig for rig in self._left_on.rigs if rig[0] in again])
        return unstopped

    def _threads(self) -> list[LinkThread]:
        return [*self.running.values(), *self._retiring]

    def _retire(self, thread: LinkThread) -> None:
        for recorder in thread.link.recorders.values():
            recorder.retired = True
        thread.stop()
        self._retiring.append(thread)

    def _record_rigs(self) -> None:
        links = [thread.link for thread in self._threads() if thread.link.hardware.stop_plan]
        self._left_on.record([(link.name, link.config.device, link.hardware) for link in links])

    def _hand_on_stop(self, old: ServedLink) -> None:
        """Hand a stop that failed to the links that have taken over its radio, or else try on.

        A link that has only its name is no heir: to stop another radio says nothing of this one.
        """
        address, steerers, *_ = old.hardware
        links = (thread.link for thread in self.running.values())
        heirs = [new for new in links if new.hardware.address == address or new.hardware.steerers & steerers]
        for heir in heirs:
            heir.may_be_on = True
        if not heirs:
            self._keep_stopping(old.name, old.config.device, old.hardware)
        old.may_be_on = False

    def _keep_stopping(self, name: str, device: str, hardware: Hardware) -> None:
        while name in self.running:
            name += " (old)"
        link = ServedLink(name, LinkConfig(device), hardware, self._config, self._store)
        link.held_off = BeamctlError("it is no longer configured, and stays until its stop commands succeed")
        link.may_be_on = True
        link.fail(link.held_off)
        self.running = self.running | {name: LinkThread(link)}
        self.running[name].go()


def _close_under(thread: LinkThread) -> threading.Thread:
    """Close the radio under a thread that waits for it, so that a rig gets to run its stop commands."""
    closing = threading.Thread(target=thread.link.close_under_it, name="close", daemon=True)
    closing.start()
    return closing


def _still_running(threads: list[LinkThread], deadline: float) -> list[LinkThread]:
    return [thread for thread in threads if not thread.join(deadline - time.monotonic())]
