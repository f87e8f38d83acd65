"""The daemon's HTTP listener: the standard library's server, with a limit on its clients.

A connection carries one request and one whole reply, which `routes.py` makes. Nothing streams or stays open.
"""

import errno
import gzip
import logging
import socket
import socketserver
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from http.server import BaseHTTPRequestHandler
from typing import Any

from controller.daemon.config import parse_listen
from controller.daemon.monitoring.routes import MONITORING_PATHS, Listener, Pages, Request, accepts_gzip
from drivers.errors import InputError
from drivers.limits import MAX_HTTP_CLIENTS

CLIENT_TIMEOUT_S = 10.0

_REMEDIES = {
    errno.EADDRINUSE: "the port is taken; stop the program that holds it, or set another in metrics.listen",
    errno.EACCES: "permission denied; set a port above 1023 in metrics.listen",
}

log = logging.getLogger(__name__)


class HttpEndpoint:
    """Serves `pages` from a thread of its own, from construction until `close`."""

    def __init__(self, listen: str, pages: Pages) -> None:
        host, port = parse_listen(listen)
        try:
            self._server = _Server(host, port, pages)
        except (OSError, UnicodeError) as error:
            remedy = _REMEDIES.get(getattr(error, "errno", 0))
            remedy = remedy or f"{error}; set an address of this host in metrics.listen"
            raise InputError(f"cannot serve metrics on {listen}: {remedy}") from error
        self.listener = self._server.listener
        self.address = self.listener.address
        self._thread = threading.Thread(
            target=self._server.serve_forever, kwargs={"poll_interval": 0.1}, name="http", daemon=True
        )
        self._thread.start()

    def close(self) -> None:
        self._server.shutdown()
        self._server.server_close()
        self._server.keep_newest_clients(0)
        self._thread.join()


class _Server(socketserver.ThreadingTCPServer):
    allow_reuse_address = True
    daemon_threads = True
    request_queue_size = 128

    def __init__(self, host: str, port: int, pages: Pages) -> None:
        self.pages = pages
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self._clients: dict[socket.socket, bool] = {}
        """The oldest first, and whether each is a scrape or a check, which is dropped last."""
        self._clients_lock = threading.Lock()
        super().__init__((host, port), _Handler)
        self.listener = Listener(host, *self.socket.getsockname()[:2])

    def spare(self, client: socket.socket) -> None:
        with self._clients_lock:
            self._clients[client] = True

    def keep_newest_clients(self, count: int) -> None:
        with self._clients_lock:
            while len(self._clients) > count:
                del self._clients[client := min(self._clients, key=self._clients.__getitem__)]
                with suppress(OSError):
                    client.shutdown(socket.SHUT_RDWR)

    def process_request(self, request: Any, client_address: Any) -> None:
        # Refusing newcomers instead would let a few stalled clients lock Prometheus out.
        self.keep_newest_clients(MAX_HTTP_CLIENTS - 1)
        with self._clients_lock:
            self._clients[request] = False
        super().process_request(request, client_address)

    def close_request(self, request: Any) -> None:
        with self._clients_lock:
            self._clients.pop(request, None)
        super().close_request(request)

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), OSError):  # a client that hangs up is no news
            log.exception("an HTTP request failed")


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = CLIENT_TIMEOUT_S

    def __getattr__(self, name: str) -> Callable[[], None]:
        """The base class looks for `do_GET`, `do_POST` and so on."""
        if not name.startswith("do_"):
            raise AttributeError(name)
        return self._answer

    def _answer(self) -> None:
        path, _, query = self.path.partition("?")
        if path in MONITORING_PATHS:
            self.server.spare(self.request)
        host = ",".join(self.headers.get_all("Host", ()))
        request = Request(self.server.listener, self.command, host, path, query)
        status, body, content_type, headers = self.server.pages.answer(request)
        self.send_response(status)
        # With nosniff, link names are never rendered as HTML.
        for header in {"Content-Type": content_type, "X-Content-Type-Options": "nosniff", **headers}.items():
            self.send_header(*header)
        if accepts_gzip(self.headers.get("Accept-Encoding", "")):
            body = gzip.compress(body, compresslevel=1)
            self.send_header("Content-Encoding", "gzip")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(body)

    def version_string(self) -> str:
        return "beamctl"

    def log_message(self, format: str, *args: Any) -> None:
        """Log nothing: a line a scrape would flood the journal."""
