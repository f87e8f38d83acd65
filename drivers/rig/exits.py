"""Sees to it that open rigs are closed however the program ends, short of SIGKILL."""

import atexit
import logging
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import NoReturn

from drivers.errors import StopError
from drivers.signals import ENDING_SIGNALS

# What `kill`, a closed terminal and Ctrl-\ send. A program that handles these has seen to its own ending.
_USUAL_SIGNALS = (signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT)

log = logging.getLogger(__name__)

_closers: set[Callable[[], None]] = set()


def close_on_exit(close: Callable[[], None]) -> None:
    """Call `close` when Python exits, and turn the signals that would skip that into an exit."""
    _closers.add(close)
    if _in_main_thread():
        for number in ENDING_SIGNALS:
            if signal.getsignal(number) == signal.SIG_DFL:
                signal.signal(number, _unwind)
    elif unhandled := [usual.name for usual in _USUAL_SIGNALS if signal.getsignal(usual) == signal.SIG_DFL]:
        log.warning(
            "the rig was opened outside the main thread, where Python cannot catch signals, so %s would skip "
            "its stop commands; open it in the main thread, or handle them there and close the rig",
            " or ".join(unhandled),
        )


@contextmanager
def closing(close: Callable[[], None]) -> Iterator[None]:
    """Undo `close_on_exit` after the block, which no ending signal interrupts, not even a second Ctrl-C."""
    received: list[int] = []
    handlers = {
        number: signal.signal(number, lambda caught, _frame: received.append(caught))
        for number in ENDING_SIGNALS
        if _in_main_thread() and signal.getsignal(number) is not None
    }
    try:
        yield
    finally:
        _closers.discard(close)
        for number, handler in handlers.items():
            signal.signal(number, signal.SIG_DFL if handler is _unwind and not _closers else handler)
    for caught in dict.fromkeys(received):
        if handlers[caught] is _unwind:  # its default is back, which would skip the callers' clean-up
            _unwind(caught, None)
        signal.raise_signal(caught)


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def _unwind(number: int, _frame: FrameType | None) -> NoReturn:
    sys.exit(128 + number)


@atexit.register
def _close_all() -> None:
    if _closers:
        with closing(_close_all):
            for close in list(_closers):
                try:
                    close()
                except StopError as error:
                    log.error("%s", error)
