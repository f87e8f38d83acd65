"""The daemon's HTTP listener: waitress, on a thread of its own, with a limit on clients that stall."""

import errno
import logging
import socket
import threading
import time
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple
from wsgiref.types import StartResponse, WSGIEnvironment

from waitress import wasyncore
from waitress.server import create_server

from controller.daemon.config import parse_listen
from drivers.errors import InputError
from drivers.limits import MAX_HTTP_CLIENTS

CLIENT_TIMEOUT_S = 10.0
_REMEDIES = {
    errno.EADDRINUSE: "the port is taken; stop the program that holds it, or set another in metrics.listen",
    errno.EACCES: "permission denied; set a port above 1023 in metrics.listen",
}
_SETTINGS: dict[str, Any] = {
    "log_socket_errors": False,  # a client that hangs up is no news
    "max_request_body_size": 65_536,  # no route takes a body
    "outbuf_overflow": 2**30,  # or a large scrape would go through a file, and fail on a full disk
}


class Address(NamedTuple):
    host: str
    """As configured, while `ip` and `port` are as bound."""
    ip: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def bind(listen: str) -> socket.socket:
    host, port = parse_listen(listen)
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, port), family=family, dualstack_ipv6=":" in host)
    except (OSError, TypeError, ValueError) as error:  # also a name that DNS cannot spell, or no IPv6
        remedy = _REMEDIES.get(getattr(error, "errno", 0), f"{error}; set an address of this host instead")
        raise InputError(f"cannot serve metrics on {listen}: {remedy}") from error


class Listener:
    """Serves a WSGI application, which is first given the address, from construction until `close`."""

    def __init__(
        self, listen: str, app: Callable[[Address, WSGIEnvironment, StartResponse], Iterable[bytes]]
    ) -> None:
        logging.getLogger("waitress").setLevel(logging.ERROR)  # it warns of each request that has to queue
        bound = bind(listen)
        self.bound = Address(parse_listen(listen)[0], *bound.getsockname()[:2])
        self.address = str(self.bound)
        self._sockets: dict[Any, Any] = {}
        self._server: Any = create_server(
            partial(app, self.bound), self._sockets, sockets=[bound], **_SETTINGS
        )
        self._closing = False
        self._thread = threading.Thread(target=self._serve, name="http", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closing = True
        self._server.pull_trigger()
        self._thread.join()
        self._server.task_dispatcher.shutdown(timeout=0.1)
        wasyncore.close_all(self._sockets)

    def _serve(self) -> None:
        while not self._closing:
            wasyncore.loop(1.0, use_poll=True, map=self._sockets, count=1)
            # Once full, waitress makes newcomers wait, so that stalled clients could lock Prometheus out.
            clients = self._server.active_channels.values()
            awaited = [client for client in clients if len(client.requests) != 1]  # the others wait for us
            for rank, client in enumerate(sorted(awaited, key=lambda client: -client.last_activity)):
                if rank >= MAX_HTTP_CLIENTS or time.time() - client.last_activity > CLIENT_TIMEOUT_S:
                    client.handle_close()
