"""Cuts a byte stream into whole replies, within a deadline and a buffer limit."""

import re
from time import monotonic

from drivers.transport.stream import ByteStream


class StreamReader:
    """Never returns part of a reply: what a deadline interrupts stays in `pending` for the next call.

    A reply longer than `limit_bytes` is thrown away, its end included, and counted in `overruns`.
    """

    def __init__(self, stream: ByteStream, limit_bytes: int) -> None:
        self._stream = stream
        self._limit_bytes = limit_bytes
        self._overrun = False
        self.pending = b""
        self.overruns = 0

    def read_until(self, end: re.Pattern[bytes], deadline: float) -> tuple[bytes, bytes] | None:
        """Return the bytes before the first match of `end`, and that match; or None at the deadline."""
        expired = False
        while True:
            while found := end.search(self.pending):
                reply, self.pending = self.pending[: found.start()], self.pending[found.end() :]
                if len(reply) > self._limit_bytes:
                    self.overruns += 1
                elif not self._overrun:
                    return reply, found.group()
                self._overrun = False
                if not found.end():
                    break
            if len(self.pending) > 2 * self._limit_bytes:
                # The tail is kept, since it may hold the start of `end`.
                self.pending = self.pending[-(self._limit_bytes // 2) :]
                self.overruns += not self._overrun
                self._overrun = True
            if expired:
                return None
            left_s = deadline - monotonic()
            expired = left_s <= 0
            self.pending += self._stream.read(left_s)

    def forget(self) -> None:
        """Throw away what has been read but not returned."""
        self.pending = b""
        self._overrun = False

    def discard(self, deadline: float) -> None:
        """Throw away what has arrived. Only a device that never pauses makes this last to the deadline."""
        self.forget()
        while self._stream.read(0.0) and monotonic() < deadline:
            pass
