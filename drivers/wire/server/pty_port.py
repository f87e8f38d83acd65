"""Serves a radio on a pseudo-terminal, which a client opens as it would a serial port."""

import fcntl
import os
import termios
import tty
from contextlib import suppress
from functools import partial
from pathlib import Path
from time import monotonic
from typing import NoReturn

from drivers.errors import DeviceError, InputError
from drivers.limits import MAX_WIRE_LINE_BYTES
from drivers.transport.stream import DescriptorStream, StreamReader
from drivers.wire.line_transport import LINE_END
from drivers.wire.server.faults import Faults
from drivers.wire.server.responder import IDLE_S, Responder

_TIOCGEXCL = 0x80045440


class PtyPort:
    """`link_name` is a symbolic link to keep pointing at the pty, as udev does for a replugged device."""

    def __init__(self, link_name: str, faults: Faults) -> None:
        self._faults = faults
        try:
            # The client's end stays open here too, or the pty would hang up between clients.
            master, self._client_end = os.openpty()
        except OSError as error:
            raise DeviceError(f"cannot make a pty: {error.strerror}; listen on ZeroMQ instead") from error
        tty.setraw(self._client_end)
        self._path = Path(os.ttyname(self._client_end))
        self._stream = DescriptorStream(master, str(self._path), partial(os.close, master), "start it again")
        self._link = link = Path(link_name).expanduser() if link_name else None
        self.address = str(link.absolute() if link else self._path)
        if link is not None:
            self._point(link)

    def serve(self, responder: Responder) -> NoReturn:
        reader = StreamReader(self._stream, MAX_WIRE_LINE_BYTES)
        while True:
            found = reader.read_until(LINE_END, monotonic() + IDLE_S)
            if found is None:
                responder.keep_time()
                self._unlock_if_abandoned()
            else:
                for line in self._faults.respond(responder.answer, found):
                    self._send(line)

    def close(self) -> None:
        with suppress(OSError):
            if self._link is not None and self._link.readlink() == self._path:
                self._link.unlink()
        self._stream.close()
        os.close(self._client_end)

    def _send(self, line: bytes) -> None:
        try:
            self._stream.write(line + b"\n", IDLE_S)
        except DeviceError:
            # As on a real line, what nobody reads is lost.
            termios.tcflush(self._client_end, termios.TCIFLUSH)

    def _point(self, link: Path) -> None:
        try:
            if link.is_symlink() and link.readlink().parent == self._path.parent:
                link.unlink()
            link.symlink_to(self._path)
        except FileExistsError:
            raise InputError(f"{link} exists and is not a link to a pty; choose another path") from None
        except OSError as error:
            raise InputError(f"cannot create {link}: {error.strerror}; choose another path") from error

    def _unlock_if_abandoned(self) -> None:
        """Lift the lock of a client that was killed, which a real port would lose on its last close."""
        with suppress(OSError):
            if any(fcntl.ioctl(self._client_end, _TIOCGEXCL, bytes(4))):
                fcntl.flock(self._client_end, fcntl.LOCK_EX | fcntl.LOCK_NB)
                fcntl.ioctl(self._client_end, termios.TIOCNXCL)
                fcntl.flock(self._client_end, fcntl.LOCK_UN)
