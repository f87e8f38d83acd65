"""The daemon's log: one line an event, in journald's form under systemd, never a flood and never a wait."""

import logging
import os
import queue
import threading
import time
import traceback
from contextlib import suppress

from controller.daemon.formatting import format_time, printable

BURST_LINES = 20
"""Enough for a start, an outage and the recovery from it."""
SECONDS_A_LINE = 10.0
"""Once a link or a module has used its burst, it gets one line in this time."""

_LINKS = "controller.links."
_SYSLOG_PRIORITIES = {logging.DEBUG: 7, logging.INFO: 6, logging.WARNING: 4, logging.ERROR: 3}
_QUEUED_LINES = 10_000
"""The start of the most links that a daemon may have, at ten lines each."""
_LAST_LINES_S = 0.2
"""The log's share of the 2 s that a stop may take."""


def link_log(name: str) -> logging.Logger:
    """Return the log of one link, whose lines start with its name and count against its own allowance."""
    return logging.getLogger(f"{_LINKS}link {name}")


class StderrLog(logging.Handler):
    """Writes from a thread of its own, so that a reader who has stopped reading cannot stop a link."""

    def __init__(self) -> None:
        super().__init__()
        status = os.fstat(2)
        self.journal = os.environ.get("JOURNAL_STREAM") == f"{status.st_dev}:{status.st_ino}"
        self._buckets: dict[str, tuple[float, float, int]] = {}
        self._lines: queue.Queue[bytes | None] = queue.Queue(_QUEUED_LINES)
        self._thread = threading.Thread(target=self._write, name="log", daemon=True)
        self._thread.start()

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(queue.Full):
            if text := self.format(record):
                self._lines.put_nowait(text.encode())

    def format(self, record: logging.LogRecord) -> str:
        """Return the record's lines, or none. Each logger has a token bucket, so a flood hides no other."""
        now = time.monotonic()
        tokens, then, withheld = self._buckets.get(record.name, (BURST_LINES, now, 0))
        tokens = min(BURST_LINES, tokens + (now - then) / SECONDS_A_LINE)
        self._buckets[record.name] = (tokens, now, withheld + 1) if tokens < 1 else (tokens - 1, now, 0)
        if tokens < 1:
            return ""
        start = f"{format_time(record.created)} {record.levelname.lower():7} "
        if self.journal:
            start = f"<{_SYSLOG_PRIORITIES.get(record.levelno, 2)}>"
        link = f"{record.name.removeprefix(_LINKS)}: " if record.name.startswith(_LINKS) else ""
        message = link + record.getMessage() + (f" ({withheld} earlier lines left out)" if withheld else "")
        trace = "".join(traceback.format_exception(record.exc_info[1])) if record.exc_info else ""
        return "".join(f"{start}{printable(line)}\n" for line in (message, *trace.splitlines()))

    def close(self) -> None:
        with suppress(queue.Full):
            self._lines.put_nowait(None)
        self._thread.join(_LAST_LINES_S)

    def _write(self) -> None:
        while (line := self._lines.get()) is not None:
            with suppress(OSError):
                os.write(2, line)
