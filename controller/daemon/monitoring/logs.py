"""The daemon's log: one line an event, in journald's form under systemd, never a flood and never a wait."""

import logging
import os
import queue
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from controller.daemon.formatting import printable

BURST_LINES = 20
"""Enough for a start, an outage and the recovery from it."""
SECONDS_A_LINE = 10.0
"""Once a subject has used its burst, it gets one line in this time."""

_SYSLOG_PRIORITIES = {logging.DEBUG: 7, logging.INFO: 6, logging.WARNING: 4, logging.ERROR: 3}
_QUEUED_LINES = 10_000
"""The start of the most links that a daemon may have, at ten lines each."""
_LAST_LINES_S = 0.2
"""The log's share of the 2 s that a stop may take."""


class LinkLog(logging.LoggerAdapter[logging.Logger]):
    """The log of one link, whose lines start with its name and count against its own allowance."""

    def __init__(self, name: str) -> None:
        super().__init__(logging.getLogger("controller.daemon.link_thread"), {"link": name})


class LogRateLimit(logging.Filter):
    """A token bucket for each link and each module, so that one that flaps hides no other."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        super().__init__()
        self._clock = clock
        self._buckets: dict[tuple[str, str | None], tuple[float, float, int]] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        subject, now = (record.name, getattr(record, "link", None)), self._clock()
        tokens, then, withheld = self._buckets.get(subject, (BURST_LINES, now, 0))
        tokens = min(BURST_LINES, tokens + (now - then) / SECONDS_A_LINE)
        if tokens < 1:
            self._buckets[subject] = (tokens, now, withheld + 1)
            return False
        self._buckets[subject] = (tokens - 1, now, 0)
        record.withheld = withheld
        return True


class LineFormatter(logging.Formatter):
    """For the journal, a line starts with its priority; elsewhere, with the time and the level."""

    def __init__(self, journal: bool) -> None:
        super().__init__()
        self._journal = journal

    def format(self, record: logging.LogRecord) -> str:
        if self._journal:
            start = f"<{_SYSLOG_PRIORITIES.get(record.levelno, 2)}>"
        else:
            start = f"{self.formatTime(record, '%Y-%m-%d %H:%M:%S')} {record.levelname.lower():7} "
        message = record.getMessage()
        if link := getattr(record, "link", None):
            message = f"link {link}: {message}"
        if withheld := getattr(record, "withheld", 0):
            message += f" ({withheld} earlier lines left out)"
        lines = [message, *(self.formatException(record.exc_info).splitlines() if record.exc_info else ())]
        return "".join(f"{start}{printable(line)}\n" for line in lines)


class StderrLog(logging.Handler):
    """Writes from a thread of its own, so that a reader who has stopped reading cannot stop a link."""

    def __init__(self) -> None:
        super().__init__()
        self.addFilter(LogRateLimit())
        self.setFormatter(LineFormatter(_stderr_is_journal()))
        self._lines: queue.Queue[bytes | None] = queue.Queue(_QUEUED_LINES)
        self._thread = threading.Thread(target=self._write, name="log", daemon=True)
        self._thread.start()

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(queue.Full):
            self._lines.put_nowait(self.format(record).encode())

    def close(self) -> None:
        with suppress(queue.Full):
            self._lines.put_nowait(None)
        self._thread.join(_LAST_LINES_S)
        super().close()

    def _write(self) -> None:
        while (line := self._lines.get()) is not None:
            with suppress(OSError):
                os.write(2, line)


def _stderr_is_journal() -> bool:
    status = os.fstat(sys.stderr.fileno())
    return os.environ.get("JOURNAL_STREAM") == f"{status.st_dev}:{status.st_ino}"
