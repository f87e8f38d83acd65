"""Waits that closing the rig calls off. They are for a connection's own thread, which holds their state."""

import math
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from threading import Thread, current_thread
from typing import Any, TypeVar, cast

from drivers.errors import DeviceError

Result = TypeVar("Result")

CONNECT_TIMEOUT_S = 3.0  # long enough for TCP to send a lost SYN again, which it does after 1 s
_SLICE_S = 0.05  # how soon a wait notices that it is called off: a twentieth of the time for stopping


class CancelledError(BaseException):
    """The rig is closing, so the wait was given up. It passes by what handles a library's errors."""


class Unanswered(DeviceError):
    """A wait ran out. The cause is kept apart, since a stop command calls for another remedy."""

    def __init__(self, cause: str, remedy: str) -> None:
        super().__init__(f"{cause}; {remedy}")
        self.cause = cause


class WaitingThread(Thread):
    """Setting `called_off` ends the wait in progress. While stop commands run, `stop_by` caps each wait."""

    called_off = False
    stop_by = math.inf


thread = cast(Callable[[], WaitingThread], current_thread)


def stopping() -> bool:
    return thread().stop_by < math.inf


def cap(timeout_s: float) -> float:
    """Return how long a wait of `timeout_s` may last now; never 0, which sockets take for no wait."""
    return max(min(timeout_s, thread().stop_by - time.monotonic()), 0.01)


def slices(timeout_s: float) -> Iterator[float]:
    """Yield short lengths of time to block for, at least once, until `timeout_s` has passed."""
    deadline, left_s = min(time.monotonic() + timeout_s, thread().stop_by), math.inf
    while left_s > 0:
        if thread().called_off and not stopping():
            raise CancelledError
        left_s = max(deadline - time.monotonic(), 0.0)
        yield min(left_s, _SLICE_S)


def sleep(seconds: float) -> None:
    for slice_s in slices(seconds):
        time.sleep(slice_s)


def bounded(call: Callable[[], Result], timeout_s: float) -> Result:
    """Make a library call that cannot be interrupted, in a thread that can be left behind.

    Return or raise what the call does, or raise `TimeoutError`.
    """
    outcome: Future[Result] = Future()
    Thread(target=fulfil, args=(outcome, call), name="rig library call", daemon=True).start()
    if any(wait([outcome], slice_s).done for slice_s in slices(timeout_s)):
        return outcome.result()
    raise TimeoutError("no reply in time")


def fulfil(outcome: Future[Any], call: Callable[[], object]) -> None:
    try:
        outcome.set_result(call())
    except (Exception, CancelledError) as error:
        outcome.set_exception(error)
