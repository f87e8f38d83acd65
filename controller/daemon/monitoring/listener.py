"""The daemon's HTTP listener: waitress, on a thread of its own, with a limit on clients that stall."""

import errno
import logging
import socket
import threading
import time
from typing import Any
from wsgiref.types import WSGIApplication

from waitress import wasyncore
from waitress.server import create_server

from controller.daemon.config import DEFAULT_LISTEN, OFF, parse_listen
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

log = logging.getLogger(__name__)
logging.getLogger("waitress").setLevel(logging.ERROR)  # it warns of each request that has to queue


def bind(listen: str) -> socket.socket:
    host, port = parse_listen(listen)
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, port), family=family, dualstack_ipv6=":" in host)
    except (OSError, TypeError, ValueError) as error:  # also a name that DNS cannot spell, or no IPv6
        remedy = _REMEDIES.get(getattr(error, "errno", 0), f"{error}; set an address of this host instead")
        raise InputError(f"cannot serve metrics on {listen}: {remedy}") from error


class Listener:
    """Serves a WSGI application wherever it was last moved to."""

    def __init__(self, app: WSGIApplication) -> None:
        self.address: str | None = None
        self.host, self.ip, self.port = "", "", 0
        """The host as configured, and the address as bound."""
        self._app = app
        self._listen: str | None = OFF

    def move(self, listen: str | None) -> None:
        """An address that the user gave must work, or the old one stays. The default one may be taken."""
        if listen == (before := self._listen):
            return
        self.close()  # first, since the new address may overlap the old one
        try:
            if listen != OFF:
                self._open(listen or DEFAULT_LISTEN)
        except InputError as error:
            if listen is not None:
                self.move(before)
                raise
            log.warning("%s. Going on without metrics.", error)
        self._listen = listen

    def close(self) -> None:
        address, self.address, self._listen = self.address, None, OFF
        if address is not None:
            self._server.pull_trigger()
            self._thread.join()

    def _open(self, listen: str) -> None:
        bound, sockets = bind(listen), dict[Any, Any]()
        self.host, (self.ip, self.port) = parse_listen(listen)[0], bound.getsockname()[:2]
        self.address = f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"
        self._server: Any = create_server(self._app, sockets, sockets=[bound], **_SETTINGS)
        self._thread = threading.Thread(target=self._serve, args=[sockets], name="http", daemon=True)
        self._thread.start()

    def _serve(self, sockets: dict[Any, Any]) -> None:
        while self.address is not None:
            wasyncore.loop(1.0, use_poll=True, map=sockets, count=1)
            # Once full, waitress makes newcomers wait, so that stalled clients could lock Prometheus out.
            clients = self._server.active_channels.values()
            awaited = [client for client in clients if len(client.requests) != 1]  # the others wait for us
            for rank, client in enumerate(sorted(awaited, key=lambda client: -client.last_activity)):
                if rank >= MAX_HTTP_CLIENTS or time.time() - client.last_activity > CLIENT_TIMEOUT_S:
                    client.handle_close()
        self._server.task_dispatcher.shutdown(timeout=0.1)
        wasyncore.close_all(sockets)
