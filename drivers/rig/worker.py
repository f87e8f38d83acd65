"""The thread that does all the talking on one connection, and ends by sending the stop commands.

Python raises Ctrl-C in the main thread only. So here no command is ever cut in half, no signal can skip
the stop commands, and a device that hangs does not keep another from being stopped.
"""

from collections.abc import Callable, Collection, Sequence
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from queue import Empty, SimpleQueue
from time import monotonic
from typing import Any

from drivers.errors import BeamctlError, DeviceError, InputError
from drivers.rig.waits import CancelledError, Result, Unanswered, WaitingThread, fulfil

# Beyond the time for stop commands: enough to notice the request, and to end a child process.
_CLOSING_S = 0.4
_NOTICE_S = 0.1  # how soon a caller notices that another thread has closed the rig
_IDLE_S = 1.0


class Connection:
    """The way to one device, which several instruments may share. It touches nothing until it is opened."""

    is_open = False
    """False before `open`, and once the connection is lost."""
    open: Callable[[], None]
    close: Callable[[], None]
    retries = 0

    def keep_alive(self) -> None:
        """Called after each second in which there was nothing to do."""


class Instrument:
    """What talks to its device is a job for its `worker`."""

    name: str
    worker: "Worker"
    start_steps: Sequence[Callable[[], object]] = ()
    stop_steps: Sequence[Callable[[], object]] = ()
    """What leaves the device safe, in steps, so that one that fails does not skip the rest."""
    unstopped: str | None = None
    """If it may be on, why it is not known to have been stopped."""
    refusal: InputError | None = None
    """Why it must not be started, if the rig file has yet to say whether a transmitter may be left on."""

    def start(self) -> None:
        for step in self.start_steps:
            step()

    def owe_stop(self) -> None:
        if self.stop_steps:
            self.unstopped = "it did not finish within `stop_timeout_s`"

    def call(self, job: Callable[..., Result], *arguments: object) -> Result:
        return self.worker.result(self.worker.submit(partial(job, *arguments)), self.name)


class Worker(WaitingThread):
    def __init__(self, connection: Connection, instruments: Sequence[Instrument], stop_s: float) -> None:
        self.names = " and ".join(instrument.name for instrument in instruments)
        super().__init__(name=f"rig {self.names}", daemon=True)
        self.connection, self.instruments = connection, instruments
        for instrument in instruments:
            instrument.worker = self
        self._stop_s, self._stop_deadline = stop_s, 0.0
        self._jobs: SimpleQueue[tuple[Future[Any], Callable[[], Any]] | None] = SimpleQueue()
        self._unreachable = False

    def connect(self) -> None:
        try:
            self.connection.open()
        except BeamctlError:
            self._unreachable = not self.connection.is_open
            raise
        self._unreachable = False

    def submit(self, job: Callable[[], Result]) -> Future[Result]:
        self._jobs.put((outcome := Future[Result](), job))
        return outcome

    def result(self, outcome: Future[Result], name: str) -> Result:
        """Wait for a job, and return or raise what it did. `name` says whose job it is."""
        while not self.called_off:
            try:
                error = outcome.exception(_NOTICE_S)
            except TimeoutError:
                continue
            if isinstance(error, DeviceError):
                raise DeviceError(f"{name}: {error}") from error
            if not isinstance(error, CancelledError):
                return outcome.result()
        raise DeviceError(f"{name}: the rig has been closed")

    def begin_stop(self) -> None:
        if not self.called_off:
            self._stop_deadline = monotonic() + self._stop_s
            self.give_up_at = self._stop_deadline + self._stop_s + _CLOSING_S
            self.called_off = True
        self._jobs.put(None)

    def has_ended(self, timeout_s: float) -> bool:
        """Wait for the thread; return whether it will send nothing more."""
        if self.is_alive():
            self.join(max(timeout_s, 0.0))
        return not self.is_alive()

    def run(self) -> None:
        try:
            while not self.called_off:
                try:
                    if (item := self._jobs.get(timeout=_IDLE_S)) and not self.called_off:
                        fulfil(*item)
                except Empty:
                    with suppress(BeamctlError, CancelledError):  # a failure shows at the next job
                        self.connection.keep_alive()
        finally:
            if self._unreachable:
                for instrument in self.instruments:
                    instrument.unstopped = instrument.unstopped and "it could not be reached"
            elif unanswered := self._send_stops(self.instruments):
                self._stop_deadline = 0.0
                self._send_stops(unanswered)
            self.stop_by = self._stop_deadline
            self.connection.close()

    def _send_stops(self, instruments: Collection[Instrument]) -> set[Instrument]:
        """Send stop commands, also to what was not started. Return the instruments that did not answer."""
        if self._stop_deadline < monotonic():
            # A call that could not be called off has used up the time. Late is better than never.
            self._stop_deadline = monotonic() + self._stop_s
        steps_left, unanswered = sum(len(instrument.stop_steps) for instrument in instruments), set()
        for instrument in instruments:
            failures = []
            for step in instrument.stop_steps:
                # Each step gets a share of the time that is left, so a silent device is sent them all.
                self.stop_by = monotonic() + (self._stop_deadline - monotonic()) / steps_left
                steps_left -= 1
                try:
                    self._insist(step)
                except Unanswered as error:
                    failures.append(f"{error.cause}; if the device is only slow, raise `stop_timeout_s`")
                    unanswered.add(instrument)
                except BeamctlError as error:
                    failures.append(str(error))
            instrument.unstopped = failures[0] if failures and instrument.unstopped else None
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
