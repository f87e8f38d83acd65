"""Waits that another thread can call off."""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from threading import Thread
from time import monotonic, sleep
from typing import TypeVar

from drivers.errors import DeviceError

Result = TypeVar("Result")

CONNECT_TIMEOUT_S = 3.0  # long enough for TCP to send a lost SYN again, which it does after 1 s
_SLICE_S = 0.05  # how soon a wait notices that it is called off: a twentieth of the time for stopping


class CancelledError(Exception):
    """The rig is closing, so the wait was given up."""


class Unanswered(DeviceError):
    """A wait ran out. The cause is kept apart, since a stop command calls for another remedy."""

    def __init__(self, cause: str, remedy: str) -> None:
        super().__init__(f"{cause}; {remedy}")
        self.cause = cause


class CancellableWaits:
    """Paces every wait on one connection.

    Setting `called_off` ends the wait in progress. While stop commands run, `stop_by` caps each wait.
    """

    def __init__(self) -> None:
        self.called_off = False
        self.stop_by = math.inf

    @property
    def stopping(self) -> bool:
        return self.stop_by < math.inf

    def cap(self, timeout_s: float) -> float:
        """Return how long a wait of `timeout_s` may last now; never 0, which sockets take for no wait."""
        return max(min(timeout_s, self.stop_by - monotonic()), 0.01)

    def slices(self, timeout_s: float) -> Iterator[float]:
        """Yield short lengths of time to block for, at least once, until `timeout_s` has passed."""
        deadline = min(monotonic() + timeout_s, self.stop_by)
        while True:
            if self.called_off and not self.stopping:
                raise CancelledError
            left_s = deadline - monotonic()
            yield min(max(left_s, 0.0), _SLICE_S)
            if left_s <= 0:
                return

    def sleep(self, seconds: float) -> None:
        for slice_s in self.slices(seconds):
            if slice_s:
                sleep(slice_s)

    def bounded(self, call: Callable[[], Result], timeout_s: float) -> Result:
        """Make a library call that cannot be interrupted, in a thread that can be left behind.

        Return or raise what the call does, or raise `TimeoutError`.
        """
        outcome: Future[Result] = Future()

        def run() -> None:
            try:
                outcome.set_result(call())
            except Exception as error:
                outcome.set_exception(error)

        Thread(target=run, name="rig library call", daemon=True).start()
        if any(wait([outcome], slice_s).done for slice_s in self.slices(timeout_s)):
            return outcome.result()
        raise TimeoutError("no reply in time")
