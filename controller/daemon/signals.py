"""Brings every signal that would end the daemon to its main loop, which stops the radios first."""

import asyncio
import signal
from types import FrameType

from drivers.signals import ENDING_SIGNALS


def catch_signals() -> asyncio.Queue[int]:
    """Return the queue of the signals that arrive from now on.

    The loop's own `add_signal_handler` would make them fatal again as the loop closes, which is while a
    rig's stop commands may still be on their way.
    """
    loop, caught = asyncio.get_running_loop(), asyncio.Queue[int]()

    def catch(number: int, _frame: FrameType | None) -> None:
        if not loop.is_closed():
            loop.call_soon_threadsafe(caught.put_nowait, number)

    for number in ENDING_SIGNALS:
        signal.signal(number, catch)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, ENDING_SIGNALS)
    return caught


def signal_name(number: int) -> str:
    """Most real-time signals have only a number."""
    return signal.Signals(number).name if number in set(signal.Signals) else f"signal {number}"
