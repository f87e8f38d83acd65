"""Lines over a connection: what the protocol needs from a transport, and that for byte streams."""

import re
from time import monotonic
from typing import Protocol

from drivers.limits import MAX_WIRE_LINE_BYTES
from drivers.transport.stream import ByteStream, StreamReader

LINE_END = re.compile(rb"\r?\n")
WAIT_S = 0.01
"""The longest that `receive` blocks, which is how soon a deadline or a `close` is noticed."""


class LineTransport(Protocol):
    def receive(self) -> bytes:
        """Return the next whole line; or nothing, after at most about `WAIT_S`."""

    def exchange(self, line: bytes) -> bytes:
        """Send a line, then `receive`."""

    def why_silent(self) -> str:
        """Return the likely cause of getting no reply, and the remedy."""

    def close(self) -> None: ...


class StreamTransport:
    """Lines on a serial port or a TCP connection. `remedy` is what to check if the radio does not answer."""

    def __init__(self, stream: ByteStream, timeout_s: float, remedy: str) -> None:
        self._stream = stream
        self._reader = StreamReader(stream, MAX_WIRE_LINE_BYTES)
        self._timeout_s = timeout_s
        self._remedy = remedy

    def exchange(self, line: bytes) -> bytes:
        # The rest of an old line may never come, and its start must not be joined to the next reply.
        self._reader.forget()
        self._stream.write(line + b"\n", self._timeout_s)
        return self.receive()

    def receive(self) -> bytes:
        return self._reader.read_until(LINE_END, monotonic() + WAIT_S) or b""

    def why_silent(self) -> str:
        if self._reader.overruns:
            return f"it sends over {MAX_WIRE_LINE_BYTES} bytes with no line end; {self._remedy}"
        if self._reader.pending:
            return f"it sends bytes but no line feed; {self._remedy}"
        return self._remedy

    def close(self) -> None:
        self._stream.close()
