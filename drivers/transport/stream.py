"""Byte streams whose every wait is bounded."""

import os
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
        self._descriptor = descriptor
        self._name = name
        self._release = release
        self._if_lost = if_lost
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
