"""The thread that does all the talking on one connection, and ends by sending the stop commands.

Python raises Ctrl-C in the main thread only. So here no command is ever cut in half, no signal can skip
the stop commands, and a device that hangs does not keep another from being stopped.
"""

from collections.abc import Callable, Collection
from concurrent.futures import Future
from queue import SimpleQueue
from threading import Thread
from time import monotonic
from typing import Any, TypeVar

from drivers.errors import BeamctlError, DeviceError
from drivers.rig.interfaces import Connection
from drivers.rig.waits import CancellableWaits, CancelledError, Unanswered

Result = TypeVar("Result")

# Beyond the time for stop commands: enough to notice the request, and to end a child process.
_CLOSING_S = 0.4
_NOTICE_S = 0.1  # how soon a caller notices that another thread has closed the rig
_UNFINISHED = "it did not finish within `stop_timeout_s`"


class Worker:
    """`instruments` are those on the connection, by the name of their section."""

    def __init__(
        self, connection: Connection, instruments: dict[str, Any], waits: CancellableWaits, stop_s: float
    ) -> None:
        self.name = " and ".join(instruments)
        self.connection, self.instruments, self.waits = connection, instruments, waits
        self.unstopped: dict[str, str] = {}
        """For each instrument that may be on, why it is not known to have been stopped."""
        self._stop_s, self._stop_by = stop_s, 0.0
        self._jobs: SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None] = SimpleQueue()
        self._thread = Thread(target=self._run, name=f"rig {self.name}", daemon=True)
        self._unreachable = False

    def open(self, maybe_on: Collection[str]) -> Future[None]:
        """Begin to connect. An earlier run may have left the instruments `maybe_on` switched on."""
        for name in self.instruments.keys() & maybe_on:
            self._owe_stop(name)
        self._thread.start()
        return self.submit(self.connect)

    def connect(self) -> None:
        try:
            self.connection.open()
        except BeamctlError:
            self._unreachable = not self.connection.is_open
            raise
        self._unreachable = False

    def start(self, name: str) -> None:
        """Like `connect`, this is a job for the worker's thread."""
        self._owe_stop(name)
        self.instruments[name].start()

    def submit(self, job: Callable[[], Result]) -> Future[Result]:
        outcome: Future[Result] = Future()
        self._jobs.put((job, outcome))
        return outcome

    def result(self, outcome: Future[Result], name: str) -> Result:
        """Wait for a job, and return or raise what it did. `name` says whose job it is."""
        while not self.waits.called_off:
            try:
                error = outcome.exception(_NOTICE_S)
            except TimeoutError:
                continue
            if isinstance(error, DeviceError):
                raise DeviceError(f"{name}: {error}") from error
            if not isinstance(error, CancelledError):
                return outcome.result()
        raise DeviceError(f"{name}: the rig has been closed")

    def call(self, job: Callable[[], Result], name: str) -> Result:
        return self.result(self.submit(job), name)

    def begin_stop(self) -> None:
        if not self.waits.called_off:
            self._stop_by = monotonic() + self._stop_s
            self.waits.called_off = True
            self._give_up_at = self._stop_by + self._stop_s + _CLOSING_S
        self._jobs.put(None)

    def finish_stop(self) -> None:
        self.join(self._give_up_at - monotonic())

    def join(self, timeout_s: float) -> bool:
        """Wait for the thread; return whether it has ended, and so will send nothing more."""
        if self._thread.is_alive():
            self._thread.join(max(timeout_s, 0.0))
        return not self._thread.is_alive()

    def _owe_stop(self, name: str) -> None:
        if self.instruments[name].stop_steps():
            self.unstopped[name] = _UNFINISHED

    def _run(self) -> None:
        try:
            while (item := self._jobs.get()) is not None and not self.waits.called_off:
                job, outcome = item
                try:
                    outcome.set_result(job())
                except Exception as error:
                    outcome.set_exception(error)
        finally:
            if self._unreachable:
                self.unstopped = dict.fromkeys(self.unstopped, "it could not be reached")
            elif unanswered := self._stop(self.instruments):
                self._stop_by = 0.0
                self._stop(unanswered)
            self.waits.stop_by = self._stop_by
            self.connection.close()

    def _stop(self, names: Collection[str]) -> set[str]:
        """Send stop commands, also to what was not started. Return the instruments that did not answer."""
        if self._stop_by < monotonic():
            # A call that could not be called off has used up the time. Late is better than never.
            self._stop_by = monotonic() + self._stop_s
        plan = {name: self.instruments[name].stop_steps() for name in names}
        steps_left, unanswered = sum(map(len, plan.values())), set()
        for name, steps in plan.items():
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
                    unanswered.add(name)
                except BeamctlError as error:
                    failures.append(str(error))
            if failures and name in self.unstopped:
                self.unstopped[name] = failures[0]
            else:
                self.unstopped.pop(name, None)
        return unanswered

    def _insist(self, step: Callable[[], object]) -> None:
        """Take a step, on a new connection if the old one is lost: the transmitter has outlived it."""
        if self.connection.is_open:
            try:
                step()
                return
            except DeviceError:
                if self.connection.is_open:
                    raise
        self.connection.open()
        step()
