"""The thread that does all the talking on one connection, and ends by sending the stop commands.

Python raises Ctrl-C in the main thread only. So here no command is ever cut in half, no signal can skip
the stop commands, and a device that hangs does not keep another from being stopped.
"""

import logging
from collections.abc import Callable
from queue import Empty, SimpleQueue
from threading import Thread
from time import monotonic
from typing import Any, TypeVar

from drivers.errors import BeamctlError, DeviceError
from drivers.rig.interfaces import Connection, Instrument
from drivers.rig.waits import CancellableWaits, CancelledError, Unanswered

Result = TypeVar("Result")
_Outcome = tuple[Any, Exception | None]

# Beyond the time for stop commands: enough to notice the request, and to end a child process.
_CLOSING_S = 0.4
_NOTICE_S = 0.1  # how soon a caller notices that another thread has closed the rig

log = logging.getLogger(__name__)


class Worker:
    """`name` is the role of the connection's instruments, in the words of an error message."""

    def __init__(
        self, name: str, connection: Connection, waits: CancellableWaits, stop_timeout_s: float
    ) -> None:
        self.name = name
        self.connection = connection
        self.waits = waits
        self.instruments: list[Instrument] = []
        self._stop_timeout_s = stop_timeout_s
        self._jobs: SimpleQueue[tuple[Callable[[], Any], SimpleQueue[_Outcome]] | None] = SimpleQueue()
        self._thread = Thread(target=self._run, name=f"rig {name}", daemon=True)
        self._stop_by = 0.0
        self._unstopped: dict[int, str] = {}
        """By index in `instruments`: why one that was started is not known to have been stopped."""

    def open(self) -> None:
        self._thread.start()
        self.call(self.connection.open)

    def start(self, instrument: Instrument) -> None:
        index = next(index for index, known in enumerate(self.instruments) if known is instrument)

        def job() -> None:
            if instrument.stop_steps():
                self._unstopped[index] = "it did not finish within `stop_timeout_s`"
            instrument.start()

        self.call(job)

    def call(self, job: Callable[[], Result]) -> Result:
        """Run `job` in the worker's thread, and return or raise what it does."""
        outcome: SimpleQueue[_Outcome] = SimpleQueue()
        self._jobs.put((job, outcome))
        while not self.waits.called_off:
            try:
                result: Result
                result, error = outcome.get(timeout=_NOTICE_S)
            except Empty:
                continue
            if error is None:
                return result
            if isinstance(error, DeviceError):
                raise DeviceError(f"{self.name}: {error}") from error
            if not isinstance(error, CancelledError):
                raise error
        raise DeviceError(f"{self.name}: the rig has been closed")

    def begin_stop(self) -> None:
        if not self.waits.called_off:
            self._stop_by = monotonic() + self._stop_timeout_s
            self.waits.called_off = True
        self._jobs.put(None)

    def finish_stop(self) -> None:
        """Wait for the stop commands. A failure is logged: raising it would hide why the rig is closing."""
        self.join(self._stop_by + _CLOSING_S - monotonic())
        for index, instrument in enumerate(self.instruments):
            failure = self._unstopped.pop(index, None)
            if failure is not None and getattr(instrument, "may_be_on", True):
                log.error(
                    "%s MAY STILL BE ON, so check it by hand. Stopping it failed: %s", self.name, failure
                )

    def join(self, timeout_s: float) -> bool:
        """Wait for the thread; return whether it has ended, and so will send nothing more."""
        if self._thread.is_alive():
            self._thread.join(max(timeout_s, 0.0))
        return not self._thread.is_alive()

    def _run(self) -> None:
        was_open = False
        try:
            while (item := self._jobs.get()) is not None and not self.waits.called_off:
                job, outcome = item
                try:
                    outcome.put((job(), None))
                except Exception as error:
                    outcome.put((None, error))
                was_open = was_open or self.connection.is_open
        finally:
            if was_open:
                self._stop()
            self.waits.stop_by = self._stop_by
            self.connection.close()

    def _stop(self) -> None:
        """Stop every instrument, also one that was not started: an earlier run may have left it on."""
        if self._stop_by < monotonic():
            # A call that could not be called off has used up the time. Late is better than never.
            self._stop_by = monotonic() + self._stop_timeout_s
        plan = [instrument.stop_steps() for instrument in self.instruments]
        steps_left = sum(map(len, plan))
        for index, steps in enumerate(plan):
            failures = []
            for step in steps:
                # Each step gets a share of the time that is left, so a silent device is sent them all.
                now = monotonic()
                self.waits.stop_by = now + (self._stop_by - now) / steps_left
                steps_left -= 1
                try:
                    self._insist(step)
                except Unanswered as error:
                    failures.append(f"{error.cause}; if the device is only slow, raise `stop_timeout_s`")
                except BeamctlError as error:
                    failures.append(str(error))
            if failures and index in self._unstopped:
                self._unstopped[index] = failures[0]
            else:
                self._unstopped.pop(index, None)

    def _insist(self, step: Callable[[], object]) -> None:
        """Take a step, on a new connection if the old one is lost: the transmitter has outlived it."""
        try:
            step()
        except DeviceError:
            if self.connection.is_open:
                raise
            self.connection.open()
            step()
