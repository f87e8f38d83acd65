"""One link: a thread that owns a radio and its tracker, so that whatever happens to them stays here."""

from __future__ import annotations

import queue
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from controller.daemon.config import LEARN, LinkConfig
from controller.daemon.handover import Hardware
from controller.daemon.link_recorder import LinkRecorder
from controller.daemon.schedule import Schedule
from controller.daemon.supervised_radio import Heartbeat, InterruptError, SupervisedRadio
from controller.tracking.report import Round
from controller.tracking.tracker import Tracker
from drivers.errors import BeamctlError, DeviceError, InputError
from drivers.limits import MAX_LINK_WAITING_COMMANDS
from drivers.radio import MovingRadio, unit_of
from drivers.registry import open_radio

STUCK_S = 5.0
"""The thread spends milliseconds between two calls to the radio. This long means that it will not go on."""
POLL_S = 0.1
"""How often a thread that waits for an old link looks whether it has itself been stopped."""

Job = Callable[["LinkThread"], Any]


class LinkThread:
    """The methods from `start` to `supervise` are for the main thread; the rest for jobs, on the link's."""

    def __init__(
        self,
        config: LinkConfig,
        base_dir: Path | None,
        recorder: LinkRecorder,
        hardware: Hardware | None = None,
    ) -> None:
        self.hardware = hardware
        self.config = config
        self.recorder = recorder
        self.stalled = False
        """Whether the radio has kept the thread waiting for longer than `stall_s`."""
        self.stuck = False
        """Whether the thread has died or hangs outside the radio, which is the daemon's own fault."""
        self.opening = False
        """Whether the thread waits for the radio to open, and so has not moved its beam."""
        self.tracker: Tracker | None = None
        self._radio: SupervisedRadio | None = None
        self._moving: MovingRadio | None = None
        self._wait_closed: Callable[[float], bool] | None = None
        self._base_dir = base_dir
        self._opened = ExitStack()
        self._schedule = Schedule(config, time.monotonic())
        self._heartbeat = Heartbeat()
        self._seen_beats = 0
        self._still_s = 0.0
        self._jobs: queue.SimpleQueue[tuple[Job, Future[Any]] | None] = queue.SimpleQueue()
        self._stopping = False

    def start(self, predecessors: Sequence[LinkThread] = ()) -> None:
        """Start the thread. It waits for `go`, then for stopped links to finish with their instruments."""
        name, arguments = f"link {self.recorder.name}", (list(predecessors),)
        self._thread = threading.Thread(target=self._run, args=arguments, name=name, daemon=True)
        self._thread.start()

    def go(self) -> None:
        """Let the thread begin. Threads that shared an `Event` for this would leave it one at a time."""
        self._jobs.put(None)

    def submit(self, job: Job) -> Future[Any]:
        """Have the thread run a job between two rounds."""
        if (waiting := self._jobs.qsize()) >= MAX_LINK_WAITING_COMMANDS:
            raise BeamctlError(f"link {self.recorder.name} has {waiting} commands waiting; try later")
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
        self._jobs.put(None)

    def force_close(self) -> None:
        """Close the radio under a thread that waits for it, so that a rig gets to run its stop commands."""
        if (radio := self._radio) is not None:
            threading.Thread(target=self._release, args=(radio.close,), name="close", daemon=True).start()

    def join(self, timeout_s: float = 0.0) -> bool:
        """Return whether the thread has ended."""
        self._thread.join(max(0.0, timeout_s))
        return not self._thread.is_alive()

    def supervise(self, elapsed_s: float) -> None:
        """Look at the thread's heartbeat, so long after the last look."""
        heartbeat = self._heartbeat
        moving = heartbeat.resting or heartbeat.beats != self._seen_beats
        self._seen_beats, self._still_s = heartbeat.beats, 0.0 if moving else self._still_s + elapsed_s
        self.stuck = self.join() or (self._still_s > STUCK_S and not heartbeat.in_radio)
        self.stalled = self._still_s > self.config.stall_s and heartbeat.in_radio
        if self.stalled:
            self.recorder.record_hang(self.config.stall_s)
        if self._has_new_pin() and self._jobs.empty():
            self._jobs.put(None)  # wakes the thread

    def connected(self) -> tuple[SupervisedRadio, Tracker]:
        if self._radio is None or self.tracker is None:
            raise self.down_error()
        return self._radio, self.tracker

    def down_error(self) -> DeviceError:
        return DeviceError(f"link {self.recorder.name} is down: {self.recorder.reason}")

    def run_round(self, action: Callable[[], Round], routine: bool = False) -> Round:
        """Run one of the tracker's rounds, and record it."""
        _, tracker = self.connected()
        if (site := self.recorder.site) is not None:
            if site.is_behind():
                self._heartbeat.unsupervised(site.follow_store)
            tracker.site = site.in_use
        started = time.perf_counter()
        report = action()
        seconds = time.perf_counter() - started
        # First, so that the audit and what it did to the site are committed together.
        if site is not None and report.audit is not None and not self.recorder.retired:
            self._heartbeat.unsupervised(site.record_audit, report.audit, tracker.sigma_db)
        self.recorder.record_round(report, seconds, tracker, routine)
        return report

    def _run(self, predecessors: list[LinkThread]) -> None:
        self._jobs.get()  # from `go`
        self._wait_for(predecessors)
        try:
            # The round comes first, so that a command that follows a reload finds the radio open.
            while not self._stopping:
                if time.monotonic() >= self._schedule.due or self._has_new_pin():
                    self._attempt(self._tick)
                waiting = self._rest()
                if waiting is not None and not self._stopping:
                    self._attempt(partial(self._run_job, *waiting))
        finally:
            self._close()

    def _wait_for(self, predecessors: list[LinkThread]) -> None:
        """Empties the list, which would otherwise keep every old link in memory."""
        self._heartbeat.resting = True
        reason = self.recorder.reason
        while predecessors:
            old = predecessors.pop()
            while not self._stopping and self._is_held_up_by(old):
                self.recorder.record_wait(old.recorder.name, old.config.device)
                old.join(POLL_S)
        self.recorder.reason = reason
        self._heartbeat.resting = False

    def _is_held_up_by(self, old: LinkThread) -> bool:
        if self.hardware is None or old.hardware is None or old.join():
            return False
        return self.hardware.may_be(old.hardware) or not old.stalled

    def _has_new_pin(self) -> bool:
        return self.tracker is not None and self.recorder.has_new_pin()

    def _rest(self) -> tuple[Job, Future[Any]] | None:
        heartbeat = self._heartbeat
        heartbeat.resting = True
        try:
            return self._jobs.get(timeout=max(0.0, self._schedule.due - time.monotonic()))
        except queue.Empty:
            return None
        finally:
            heartbeat.beats += 1
            heartbeat.resting = heartbeat.interrupted = False

    def _attempt(self, work: Callable[[], None]) -> None:
        try:
            try:
                work()
            except InterruptError:
                self._heartbeat.interrupted = False
                if self.tracker is not None:
                    self.tracker.reselect()
        except Exception as error:  # another package's driver may raise anything
            if self._stopping:
                self.recorder.log.warning("stopped while the radio failed: %s", _describe(error))
                return
            expected = isinstance(error, BeamctlError | OSError)
            self.recorder.record_failure(_describe(error), None if expected else error)
            self._close()
            self._schedule.after_failure(time.monotonic())

    def _tick(self) -> None:
        if self._radio is None:
            self._open()
        elif self._moving is not None and not self._heartbeat.call(
            self._moving.advance, self.config.interval_s
        ):
            self.recorder.log.info("the scene or recording has ended; the channel stays as it is")
            self._moving = None
        radio, tracker = self.connected()
        if self.recorder.has_new_pin():
            self.recorder.apply_pin(tracker)
        kind = self._schedule.kind(tracker.state, time.monotonic())
        action = getattr(tracker, kind)
        if kind == "audit" and self.config.site == LEARN:
            action = partial(tracker.audit, complete=True)
        report = self.run_round(action, routine=kind == "realign")
        self._schedule.after_round(kind, report, len(radio.codebook), time.monotonic())

    def _run_job(self, job: Job, future: Future[Any]) -> None:
        if not future.set_running_or_notify_cancel():
            return
        try:
            future.set_result(job(self))
        except InputError as error:
            future.set_exception(error)
            if self.tracker is not None:
                self.tracker.reselect()
        except Exception as error:
            if self._radio is None:
                future.set_exception(error)
                return
            future.set_exception(DeviceError(f"link {self.recorder.name}: {_describe(error)}"))
            raise

    def _open(self) -> None:
        config = self.config
        self.opening = True
        try:
            opener = open_radio(config.device, base_dir=self._base_dir)
            radio = self._heartbeat.call(self._opened.enter_context, opener)
        finally:
            self.opening = False
        self._wait_closed = getattr(radio, "wait_closed", None)
        supervised = SupervisedRadio(radio, self._heartbeat)
        tracker = Tracker(
            supervised,
            config.sigma_db,
            config.seed,
            policy=config.policy,
            expect_db=config.expect_db,
            floor_db=config.floor_db,
            max_probes=config.max_probes,
            deadline_s=config.deadline_s,
        )
        self.recorder.unit = unit_of(radio)
        self.recorder.recent.record_opening(radio)
        self.recorder.restore(tracker)
        if self.recorder.site is not None:
            self._heartbeat.unsupervised(self.recorder.site.open, radio)
        self._moving = radio if isinstance(radio, MovingRadio) else None
        self._radio, self.tracker = supervised, tracker

    def _close(self) -> None:
        tracker, self.tracker, self._radio, self._moving = self.tracker, None, None, None
        if tracker is not None:
            self.recorder.save(tracker)
        self._heartbeat.call(self._release, self._opened.close)

    def _release(self, close: Callable[[], None]) -> None:
        try:
            close()
            # A rig's `close` gives up on a connection that hangs, whose stop commands may yet go out.
            while self._wait_closed is not None and not self._wait_closed(POLL_S):
                pass
        except Exception as error:
            self.recorder.log.warning("the radio did not close cleanly: %s", _describe(error))


def _describe(error: Exception) -> str:
    return str(error) if isinstance(error, BeamctlError) else f"{type(error).__name__}: {error}"
