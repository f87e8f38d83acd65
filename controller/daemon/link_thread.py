"""The thread of one link, so that whatever happens to its radio stays there: its pace, jobs and health."""

import queue
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from contextlib import suppress
from functools import partial
from typing import Any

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
PROMPT_S = 0.02
"""A thread that wakes within this time need not wait its turn, unless others wait: it would starve them."""
POLL_S, COMMAND_POLL_S = 0.02, 0.25
"""How often a link is looked at by a new link that waits for it, and by a command."""

_HUNG = "the radio has not answered for {:g} s; check it, or raise stall_s if it is only slow"
_gate = threading.Lock()


class LinkThread:
    def __init__(self, link: ServedLink, old: Sequence["LinkThread"] = ()) -> None:
        """Start the thread. It waits for `go`, then for the `old` links to finish with their instruments."""
        self.link = link
        self.stalled = False
        """Whether the radio has kept the thread waiting for longer than `stall_s`."""
        self.stuck = False
        """Whether the thread has died or hangs outside the radio, which is the daemon's own fault."""
        self.late_s = 0.0
        """How long its last round waited for the processor, if that made it late."""
        self._progress: object = None
        self._still_s = 0.0
        self._jobs: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()
        self._stopping = False
        self._old = [thread for thread in old if thread.link.hardware.address and link.hardware.address]
        self._thread = threading.Thread(target=self._run, name=f"link {link.name}", daemon=True)
        self._thread.start()

    def go(self) -> None:
        """Let the thread begin, or wake it. Threads that shared an `Event` would leave it one at a time."""
        self._jobs.put(None)

    def run(self, job: Callable[[ServedLink], Any], abandoned: threading.Event) -> Any:
        """Have the thread run a job between two rounds. One that is given up is dropped, or cut short."""
        if (waiting := self._jobs.qsize()) >= MAX_LINK_WAITING_COMMANDS:
            raise BeamctlError(f"link {self.link.name} has {waiting} commands waiting; try later")
        future: Future[Any] = Future()
        self._jobs.put(partial(self._run_job, job, future))
        while not (wait([future], COMMAND_POLL_S).done or abandoned.is_set() or self.stalled or self.join()):
            continue
        if future.done():
            return future.result()
        self.link.heartbeat.interrupted |= not future.cancel()
        stopped = DeviceError(f"link {self.link.name} has been stopped; see the daemon's log")
        raise self.link.down_error() if self.stalled else stopped

    def stop(self) -> None:
        """Have the thread cut short what it does, select the serving beam and close the radio."""
        self._stopping = self.link.heartbeat.interrupted = True
        self.go()

    def join(self, timeout_s: float = 0.0) -> bool:
        """Return whether the thread has ended."""
        self._thread.join(max(0.0, timeout_s))
        return not self._thread.is_alive()

    def supervise(self, elapsed_s: float, overloaded: bool = False) -> None:
        """Look at the thread's heartbeat, so long after the last look."""
        link, activity, stall_s = self.link, self.link.heartbeat.activity, self.link.config.stall_s
        progress = (link.heartbeat.beats, link.retries)  # a radio that repeats a lost command is at work
        still_s = 0.0 if activity == "resting" or progress != self._progress else self._still_s + elapsed_s
        self._progress, self._still_s = progress, still_s
        stuck_s = BUSY_STUCK_S if overloaded or link.refines else STUCK_S
        self.stuck = self.join() or (activity == "working" and still_s > stuck_s)
        # A simulated radio waits for nothing but the processor.
        waits = activity == "in radio" and still_s > stall_s and bool(link.hardware.address or not overloaded)
        self.stalled = waits and still_s > stall_s + _longest_move_s(link.radio)
        for recorder in link.recorders.values() if self.stalled else ():
            recorder.record_hang(_HUNG.format(stall_s))
        if activity == "resting" and self._jobs.empty() and link.has_new_pins():
            self.go()

    def _run(self) -> None:
        self.link.heartbeat.during("resting", self._wait_to_begin)
        try:
            # The round comes first, so that a command that follows a reload finds the radio open.
            while not self._stopping:
                if time.monotonic() >= self.link.schedule.due or self.link.has_new_pins():
                    self._attempt(self.link.tick)
                job = self.link.heartbeat.during("resting", self._rest)
                self.link.heartbeat.interrupted = False
                if job is not None and not self._stopping:
                    self._attempt(job)
        finally:
            self.link.close(for_good=True)

    def _wait_to_begin(self) -> None:
        """A late `RF OFF` of an old link must not follow this one's `RF ON`.

        Device text does not tell which instruments a radio uses, so this waits for every old link that
        has any. Only one that hangs, and is plainly at another address, is passed over.
        """
        self._jobs.get()
        ours, shown = self.link.hardware, self.link.recorders[""].shown
        reason = shown["reason"]
        while self._old:  # emptied, or it would keep every old link in memory
            thread = self._old.pop()
            old, theirs = thread.link, thread.link.hardware
            shared = ours.file_stamps or theirs.file_stamps or ours.address == theirs.address
            # One whose stop has failed is finished once `Links` has handed that on.
            while not self._stopping and (old.may_be_on if thread.join() else shared or not thread.stalled):
                shown["reason"] = f"waiting for the old link {old.name} to finish with {old.config.device}"
                time.sleep(POLL_S)
        shown["reason"] = reason
        self._take_turn(time.monotonic())

    def _rest(self) -> Callable[[], None] | None:
        """Wait for the next round's turn, or return a job that comes first."""
        due = max(now := time.monotonic(), self.link.schedule.due)
        with suppress(queue.Empty):
            return self._jobs.get(timeout=due - now)
        self._take_turn(due)
        return None

    def _take_turn(self, due: float) -> None:
        """Let rounds that are behind begin one at a time, each once the threads at work have had their share.

        Python shares its time evenly among the threads that can run. With a thousand links behind their
        rounds, a command or a scrape would get a thousandth; here those links wait instead. Nobody holds the
        gate while calling a radio, so a slow one holds up no other.
        """
        if _gate.locked() or time.monotonic() - due > PROMPT_S:
            with _gate:
                time.sleep(0)
        waited_s = time.monotonic() - due
        self.late_s = waited_s if waited_s > max(LEAST_LATE_S, self.link.config.interval_s) else 0.0
        self.link.late_rounds += self.late_s > 0

    def _attempt(self, work: Callable[[], None]) -> None:
        try:
            try:
                work()
            except InterruptError:
                self.link.heartbeat.interrupted = False
                if self.link.tracker is not None:
                    self.link.tracker.reselect()
        except Exception as error:  # another package's driver may raise anything
            if self._stopping and not isinstance(error, StopError):
                self.link.log.warning("stopped while the radio failed: %s", describe(error))
            else:
                self.link.fail(error)

    def _run_job(self, job: Callable[[ServedLink], Any], future: Future[Any]) -> None:
        try:
            if future.set_running_or_notify_cancel():
                future.set_result(job(self.link))
        except (InputError, DownError) as error:
            future.set_exception(error)
            raise InterruptError from error  # no fault of the radio, which goes back to its beam
        except Exception as error:
            future.set_exception(DeviceError(f"link {self.link.name}: {describe(error)}"))
            raise


def _longest_move_s(radio: Any) -> float:
    """Return how long a steerer that moves slowly may take over one probe, which is no hang."""
    seconds = 0.0
    for end in ("", "rx_"):
        if travel_s := getattr(radio, f"{end}travel_s", None):
            ids = getattr(radio, f"{end}codebook").ids
            seconds += max(travel_s(one, other) for one in (ids[0], ids[-1]) for other in ids)
    return seconds
