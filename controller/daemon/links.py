"""The running links: which to start and stop for a configuration, and how they fare as a whole."""

import time
from collections.abc import Collection, Iterator, Mapping

from controller.daemon.config import Config, FileStamps, choose_link, some_names
from controller.daemon.handover import hardware_of
from controller.daemon.link_recorder import LinkRecorder
from controller.daemon.link_thread import LinkThread
from controller.daemon.monitoring.metrics import Metrics
from controller.daemon.sites.link_site import LinkSite
from controller.daemon.state.store import Store
from drivers.spec import DeviceSpec

# A stop takes at most 2 s. These times count from its start.
RIGS_CLOSED_S = 0.6
"""A rig that is still probing is closed now, since its stop commands may take a second."""
OTHERS_CLOSED_S = 1.3
"""Any other radio has until now to end its probe and select its serving beam."""
GIVEN_UP_S = 1.5
"""After this only a rig's stop commands hold up the exit."""


class Links:
    """The main thread changes the set; any thread may read it."""

    def __init__(self, store: Store, metrics: Metrics) -> None:
        self._store = store
        self._metrics = metrics
        self._running: dict[str, LinkThread] = {}
        self._stamps: Mapping[str, FileStamps] = {}
        self._retiring: list[LinkThread] = []

    def __iter__(self) -> Iterator[LinkThread]:
        return iter(self._running.values())

    def find(self, name: str | None) -> LinkThread:
        """Return the link of this name; with no name, the only one."""
        running = self._running
        return running[choose_link(name, running)]

    def apply(self, config: Config, stamps: Mapping[str, FileStamps]) -> str:
        """Run this configuration's links, leaving alone those that have not changed. Say what was done."""
        wanted, before = config.settings.links, self._running
        kept = {
            name: link
            for name, link in before.items()
            if wanted.get(name) == link.config and stamps[name] == self._stamps[name]
        }
        for name in before.keys() - kept.keys():
            before[name].recorder.retired = True
            before[name].stop()
            self._retiring.append(before[name])
            self._metrics.remove_link(name)
        closing = [link for link in self._retiring if link.hardware is not None]
        running = {}
        for name, settings in wanted.items():
            if name in kept:
                running[name] = kept[name]
                continue
            recorder = LinkRecorder(name, settings.device, self._store, self._metrics.add_link(name))
            if settings.site is not None:
                recorder.site = LinkSite(name, settings.site, config.base_dir, self._store)
                recorder.series.site_status = recorder.site.status
            hardware = hardware_of(settings.device, stamps[name])
            running[name] = LinkThread(settings, config.base_dir, recorder, hardware)
            running[name].start(closing)
        # Only now: starting a thread waits for the interpreter's lock, behind all links that are at work.
        for name in running.keys() - kept.keys():
            running[name].go()
        self._running, self._stamps = running, stamps
        added, removed = len(wanted.keys() - before.keys()), len(before.keys() - wanted.keys())
        restarted = len(running) - added - len(kept)
        return f"{added} added, {restarted} restarted, {removed} removed, {len(kept)} unchanged"

    def supervise(self, elapsed_s: float) -> None:
        for link in (*self, *self._retiring):
            link.supervise(elapsed_s)
        self._retiring = [link for link in self._retiring if not link.join()]

    def summary(self) -> str:
        down = self.unready_reason()
        up = f"{sum(link.recorder.series.up for link in self)} of {len(self._running)} links up"
        return f"{up}; {down}" if down else up

    def unready_reason(self) -> str | None:
        down = [link.recorder.name for link in self if not link.recorder.series.up]
        return f"not up: {some_names(down)}" if down else None

    def unhealthy_reason(self) -> str | None:
        stuck = [link.recorder.name for link in self if link.stuck]
        return f"the control loop has stopped for {some_names(stuck)}" if stuck else None

    def stop(self) -> None:
        """Stop all links at once, and return in bounded time whatever their radios do."""
        links, started = [*self, *self._retiring], time.monotonic()
        for link in links:
            link.stop()
        rigs = {link for link in links if DeviceSpec(link.config.device).kind == "rig"}
        busy = _still_running(links, started + RIGS_CLOSED_S)
        for link in rigs.intersection(busy):
            link.force_close()
        # A radio that has still not opened has no beam to return to.
        busy = [link for link in busy if link in rigs or not link.opening]
        for link in _still_running(set(busy) - rigs, started + OTHERS_CLOSED_S):
            link.force_close()
        for link in _still_running(busy, started + GIVEN_UP_S):
            link.recorder.log.warning("the radio did not answer in time, and may be off its serving beam")


def _still_running(links: Collection[LinkThread], deadline: float) -> list[LinkThread]:
    for link in links:
        link.join(deadline - time.monotonic())
    return [link for link in links if not link.join()]
