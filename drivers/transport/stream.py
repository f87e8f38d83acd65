"""Byte streams whose every wait is bounded, and cutting one into whole replies."""

import os
import re
import select
from collections.abc import Callable
from time import monotonic
from typing import Protocol

from drivers.errors import DeviceError

_CHUNK_BYTES = 16_384


class ByteStream(Protocol):
    """A two-way connection for one thread at a time. Its loss raises `DeviceError`."""

    def read(self, timeout_s: float) -> bytes:
        """Return some bytes as soon as there are any, or none once the time is up."""

    def write(self, data: bytes, timeout_s: float) -> None: ...

    def close(self) -> None: ...


class DescriptorStream:
    """A tty, pty or socket, by its file descriptor. `release` closes whatever owns that descriptor.

    `if_lost` is the likely cause of a lost connection, for the error message.
    """

    def __init__(self, descriptor: int, name: str, release: Callable[[], object], if_lost: str) -> None:
        os.set_blocking(descriptor, False)
        self._descriptor, self._name, self._release, self._if_lost = descriptor, name, release, if_lost
        # Unlike select, poll takes descriptors above 1023, which a daemon with many links reaches.
        self._readable = select.poll()
        self._readable.register(descriptor, select.POLLIN)

    def read(self, timeout_s: float) -> bytes:
        self._require_open()
        try:
            if not self._readable.poll(max(timeout_s, 0.0) * 1e3):
                return b""
            data = os.read(self._descriptor, _CHUNK_BYTES)
        except BlockingIOError:
            return b""
        except OSError as error:
            raise self._lost(error.strerror) from error
        if not data:
            raise self._lost("closed at the other end")
        return data

    def write(self, data: bytes, timeout_s: float) -> None:
        self._require_open()
        deadline = monotonic() + timeout_s
        while True:
            try:
                data = data[os.write(self._descriptor, data) :]
            except BlockingIOError:
                pass
            except OSError as error:
                raise self._lost(error.strerror) from error
            if not data:
                return
            writable = select.poll()
            writable.register(self._descriptor, select.POLLOUT)
            left_s = deadline - monotonic()
            if left_s <= 0 or not writable.poll(left_s * 1e3):
                raise DeviceError(f"{self._name} takes no more data; the device has hung, so reset it")

    def close(self) -> None:
        if self._descriptor >= 0:
            self._descriptor = -1
            self._release()

    def _require_open(self) -> None:
        if self._descriptor < 0:
            raise DeviceError(f"{self._name} is closed")

    def _lost(self, reason: str | None) -> DeviceError:
        return DeviceError(f"lost {self._name} ({reason}); {self._if_lost}")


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

    def read_until(self, end: re.Pattern[bytes], deadline: float) -> bytes | None:
        """Return the bytes before the first match of `end`, or None at the deadline."""
        expired = False
        while True:
            while found := end.search(self.pending):
                reply, self.pending = self.pending[: found.start()], self.pending[found.end() :]
                if len(reply) > self._limit_bytes:
                    self.overruns += 1
                elif not self._overrun:
                    return reply
                self._overrun = False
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
