"""Commands as HTTP requests: the path and query of a GET, or `POST PATH BODY`. The reply is the body.

`http.client` follows no redirect and uses no proxy, so only the rig file's address is ever connected to.
"""

import re
import socket
from collections.abc import Sequence
from contextlib import closing, suppress
from functools import partial
from http.client import HTTPConnection, HTTPException
from urllib.parse import quote, urlsplit

from drivers.errors import DeviceError
from drivers.limits import MAX_RIG_REPLY_BYTES
from drivers.rig import waits
from drivers.rig.channels.request import Channel, Request, quoted, text_lines
from drivers.transport.tcp import connect, host_and_port

_URL_PUNCTUATION = "%/?&=:@!$'()*+,;[]"
_WITH_BODY = re.compile(r"(POST|PUT) (\S+) ?(.*)")


class HttpChannel(Channel):
    """Each command has a connection of its own, so a late reply has nowhere to arrive."""

    terminator, ends_replies = "", True
    escape = staticmethod(partial(quote, safe=""))

    def open(self) -> None:
        connect(self.address, waits.cap(waits.CONNECT_TIMEOUT_S)).close()
        self.is_open = True

    def close(self) -> None:
        self.is_open = False

    def ask(self, request: Request) -> Sequence[str]:
        posted = _WITH_BODY.fullmatch(request.text or "")
        method, path, body = posted.groups() if posted else ("GET", request.text or "", "")
        target = quote(f"{urlsplit(self.address).path.rstrip('/')}/{path.lstrip('/')}", safe=_URL_PUNCTUATION)
        kind = "json" if body.startswith(("{", "[")) else "x-www-form-urlencoded"
        headers = {"Content-Type": f"application/{kind}"} if body else {}
        client = HTTPConnection(*host_and_port(self.address))
        client.sock = connect(self.address, waits.cap(waits.CONNECT_TIMEOUT_S))
        with closing(client), client.sock.dup() as line:
            try:
                client.request(method, target, body or None, headers)
                client.sock.settimeout(None)
                # One deadline for the whole reply, which also holds for a server that trickles.
                return waits.bounded(lambda: _body(client, request), request.timeout_s)
            except TimeoutError:
                raise request.unanswered(f"check {self.address}, or raise `timeout_s`") from None
            except (HTTPException, OSError, ValueError) as error:
                raise DeviceError(f"{request} got no valid HTTP reply; check {self.address}") from error
            finally:
                with suppress(OSError):
                    line.shutdown(socket.SHUT_RDWR)  # ends a read that was given up


def _body(client: HTTPConnection, request: Request) -> list[str]:
    with client.getresponse() as response:
        body = response.read(MAX_RIG_REPLY_BYTES + 1)
    if response.status // 100 != 2:
        raise DeviceError(f"{request} failed with HTTP status {response.status}: {quoted(text_lines(body))}")
    if len(body) > MAX_RIG_REPLY_BYTES or response.length:
        raise DeviceError(f"the reply to {request} is cut short, or over {MAX_RIG_REPLY_BYTES} bytes")
    return text_lines(body)
