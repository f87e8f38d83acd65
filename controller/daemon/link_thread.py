"""The thread of one link, so that whatever happens to its radio stays there: its pace, jobs and health."""

from __future__ import annotations

import queue
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from functools import partial
from typing import Any

from controller.daemon.config import Hardware
from controller.daemon.served_link import DownError, ServedLink, describe
from controller.daemon.supervised_radio import InterruptError
from drivers.errors import BeamctlError, DeviceError, InputError, StopError
from drivers.limits import MAX_LINK_WAITING_COMMANDS

STUCK_S = 5.0
"""The thread spends milliseconds between two calls to the radio. This long means that it will not go on."""
BUSY_STUCK_S = 60.0
"""The same while the daemon is overloaded, or for a link whose fit of many elements takes seconds."""
LEAST_LATE_S = 0.1
"""A round is late once it has waited for a whole interval, and for this long."""
POLL_S = 0.02
"""How often a thread that waits for an old link looks at it."""

Job = Callable[[ServedLink], Any]

_gate = threading.Lock()


def _await_turn() -> None:
    """Let rounds begin one at a time, each once the threads that are at work have had their share.

    Python shares its time evenly among the threads that can run. With a thousand links behind their rounds,
    a command or a scrape would get a thousandth; here those links wait instead. Nobody holds the gate while
    calling a radio, so a slow one holds up no other.
    """
    with _gate:
        time.sleep(0)


class LinkThread:
    def __init__(self, link: ServedLink, hardware: Hardware, old: Sequence[LinkThread] = ()) -> None:
        """Start the thread. It waits for `go`, then for the `old` links to finish with their instruments."""
        self.link, self.hardware = link, hardware
        self.stalled = False
        """Whether the radio has kept the thread waiting for longer than `stall_s`."""
        self.stuck = False
        """Whether the thread has died or hangs outside the radio, which is the daemon's own fault."""
        self.late_s = 0.0
        """How long its last round waited for the processor, if that made it late."""
        self._heartbeat = link.heartbeat
        self._progress: object = None
        self._still_s = 0.0
        self._jobs: queue.SimpleQueue[tuple[Job, Future[Any]] | None] = queue.SimpleQueue()
        self._stopping = False
        self._old = [thread for thread in old if thread.hardware.address and hardware.address]
        self._thread = threading.Thread(target=self._run, name=f"link {link.name}", daemon=True)
        self._thread.start()

    def go(self) -> None:
        """Let the thread begin, or wake it. Threads that shared an `Event` would leave it one at a time."""
        self._jobs.put(None)

    def submit(self, job: Job) -> Future[Any]:
        """Have the thread run a job between two rounds."""
        if (waiting := self._jobs.qsize()) >= MAX_LINK_WAITING_COMMANDS:
            raise BeamctlError(f"link {self.link.name} has {waiting} commands waiting; try later")
        future: Future[Any] = Future()
        self._jobs.put((job, future))
        return future

    def abandon(self, future: Future[Any]) -> None:
        """Drop a job that waits, or cut short one that runs."""
        if not future.cancel() and not future.done():
            self._heartbeat.interrupted = True

    def stop(self) -> None:
        """Have the thread cut short what it does, select the serving beam and close the radio."""
        self._stopping = self._heartbeat.interrupted = True
        self.go()

    def force_close(self) -> threading.Thread:
        """Close the radio under a thread that waits for it, so that a rig gets to run its stop commands."""
        closing = threading.Thread(target=self.link.close_under_it, name="close", daemon=True)
        closing.start()
        return closing

    def join(self, timeout_s: float = 0.0) -> bool:
        """Return whether the thread has ended."""
        if timeout_s > 0:
            self._thread.join(timeout_s)
        return not self._thread.is_alive()

    def supervise(self, elapsed_s: float, overloaded: bool = False) -> None:
        """Look at the thread's heartbeat, so long after the last look."""
        heartbeat, link = self._heartbeat, self.link
        # A radio that repeats a lost command is at work.
        progress = (heartbeat.beats, getattr(link.radio, "retries", 0) if heartbeat.in_radio else 0)
        self._still_s = 0.0 if heartbeat.resting or progress != self._progress else self._still_s + elapsed_s
        self._progress, stall_s = progress, link.config.stall_s
        stuck_s = BUSY_STUCK_S if overloaded or link.refines else STUCK_S
        self.stuck = self.join() or (self._still_s > stuck_s and not heartbeat.in_radio)
        # A simulated radio waits for nothing but the processor.
        only_late = overloaded and not self.hardware.address
        waits = heartbeat.in_radio and self._still_s > stall_s and not only_late
        self.stalled = waits and self._still_s > stall_s + link.longest_move_s()
        for recorder in link.recorders.values() if self.stalled else ():
            recorder.record_hang(stall_s)
        if heartbeat.resting and self._jobs.empty() and link.has_new_pins():
            self.go()

    def _run(self) -> None:
        self._heartbeat.unsupervised(self._wait_to_begin)
        try:
            # The round comes first, so that a command that follows a reload finds the radio open.
            while not self._stopping:
                if time.monotonic() >= self.link.schedule.due or self.link.has_new_pins():
                    self._attempt(self.link.tick)
                waiting = self._rest()
                if waiting is not None and not self._stopping:
                    self._attempt(partial(self._run_job, *waiting))
        finally:
            self.link.close()

    def _wait_to_begin(self) -> None:
        """A late `RF OFF` of an old link must not follow this one's `RF ON`.

        Device text does not tell which instruments a radio uses, so this waits for every old link that
        has any. Only one that hangs, and is plainly at another address, is passed over.
        """
        self._jobs.get()
        (recorder,) = self.link.recorders.values()
        reason = recorder.reason
        while self._old:  # emptied, or it would keep every old link in memory
            old = self._old.pop()
            while not self._stopping and self._is_held_up_by(old):
                recorder.reason = (
                    f"waiting for the old link {old.link.name} to finish with {old.link.config.device}"
                )
                time.sleep(POLL_S)
        recorder.reason = reason
        self._take_turn(time.monotonic())

    def _is_held_up_by(self, old: LinkThread) -> bool:
        if old.join():
            return old.link.may_be_on  # until `Links` has handed that on
        ours, theirs = self.hardware, old.hardware
        return (
            bool(ours.file_stamps or theirs.file_stamps or ours.address == theirs.address) or not old.stalled
        )

    def _rest(self) -> tuple[Job, Future[Any]] | None:
        """Wait for the next round's turn, or return a job that comes first."""
        heartbeat, now = self._heartbeat, time.monotonic()
        due = max(now, self.link.schedule.due)
        heartbeat.resting = True
        try:
            return self._jobs.get(timeout=due - now)
        except queue.Empty:
            self._take_turn(due)
            return None
        finally:
            heartbeat.beats += 1
            heartbeat.resting = heartbeat.interrupted = False

    def _take_turn(self, due: float) -> None:
        _await_turn()
        waited_s = time.monotonic() - due
        self.late_s = waited_s if waited_s > max(LEAST_LATE_S, self.link.config.interval_s) else 0.0
        for recorder in self.link.recorders.values() if self.late_s else ():
            recorder.series.late_rounds += 1

    def _attempt(self, work: Callable[[], None]) -> None:
        try:
            try:
                work()
            except InterruptError:
                self._heartbeat.interrupted = False
                if self.link.tracker is not None:
                    self.link.tracker.reselect()
        except Exception as error:  # another package's driver may raise anything
            if self._stopping and not isinstance(error, StopError):
                self.link.log.warning("stopped while the radio failed: %s", describe(error))
            else:
                self.link.fail(error)

    def _run_job(self, job: Job, future: Future[Any]) -> None:
        if not future.set_running_or_notify_cancel():
            return
        try:
            future.set_result(job(self.link))
        except (InputError, DownError) as error:
            future.set_exception(error)
            if self.link.tracker is not None:
                self.link.tracker.reselect()
        except Exception as error:
            future.set_exception(DeviceError(f"link {self.link.name}: {describe(error)}"))
            raise
