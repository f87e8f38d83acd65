"""Commands as HTTP GET requests. A command is the path and query; its reply is the body."""

import io
from collections.abc import Iterator, Sequence
from contextlib import closing
from http import HTTPStatus
from http.client import HTTPException, HTTPResponse
from typing import Any
from urllib.parse import quote, urlsplit

from drivers.errors import DeviceError
from drivers.limits import MAX_RIG_REPLY_BYTES
from drivers.rig.channels.request import Request, quoted, text_lines
from drivers.rig.waits import CONNECT_TIMEOUT_S, CancellableWaits
from drivers.transport.stream import ByteStream
from drivers.transport.tcp import open_tcp

_URL_PUNCTUATION = "%/?&=:@!$'()*+,;[]"


class _Response(io.RawIOBase):
    """What `http.client` takes for a socket. Its one deadline also holds for a server that trickles."""

    def __init__(self, stream: ByteStream, slices: Iterator[float]) -> None:
        self._stream = stream
        self._slices = slices
        self._unread = b""

    def makefile(self, _mode: str) -> io.BufferedReader:
        return io.BufferedReader(self)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while not self._unread:
            if (slice_s := next(self._slices, None)) is None:
                raise TimeoutError
            try:
                self._unread = self._stream.read(slice_s)
            except DeviceError as error:
                if isinstance(error.__cause__, OSError):
                    raise
                # An orderly close is how a server ends a body of no stated length.
                return 0
        data, self._unread = self._unread[: len(buffer)], self._unread[len(buffer) :]
        buffer[: len(data)] = data
        return len(data)


class HttpChannel:
    """Each command has a connection of its own, so a late reply has nowhere to arrive."""

    def __init__(self, url: str, waits: CancellableWaits) -> None:
        parts = urlsplit(url)
        self._server = f"http://{parts.netloc}"
        self._host = parts.netloc.removesuffix(":80")
        self._base_path = parts.path.rstrip("/")
        self._waits = waits
        self.is_open = False

    def open(self) -> None:
        self._connect().close()
        self.is_open = True

    def close(self) -> None:
        self.is_open = False

    def ask(self, request: Request) -> Sequence[str]:
        target = quote(f"{self._base_path}/{(request.text or '').lstrip('/')}", safe=_URL_PUNCTUATION)
        head = f"GET {target} HTTP/1.1\r\nHost: {self._host}\r\nConnection: close\r\n\r\n"
        with closing(self._connect()) as stream:
            stream.write(head.encode(), self._waits.cap(request.timeout_s))
            source: Any = _Response(stream, self._waits.slices(request.timeout_s))
            try:
                with HTTPResponse(source) as response:
                    response.begin()
                    body = response.read(MAX_RIG_REPLY_BYTES + 1)
            except TimeoutError:
                raise request.unanswered(f"check {self._server}, or raise `timeout_s`") from None
            except (HTTPException, ValueError) as error:
                raise DeviceError(f"{request} got no valid HTTP reply; check {self._server}") from error
        lines = text_lines(body)
        if not HTTPStatus.OK <= response.status < HTTPStatus.MULTIPLE_CHOICES:
            raise DeviceError(f"{request} failed with HTTP status {response.status}: {quoted(lines)}")
        if len(body) > MAX_RIG_REPLY_BYTES or response.length:
            raise DeviceError(f"the reply to {request} is cut short, or over {MAX_RIG_REPLY_BYTES} bytes")
        return lines

    def _connect(self) -> ByteStream:
        return open_tcp(self._server, self._waits.cap(CONNECT_TIMEOUT_S))
