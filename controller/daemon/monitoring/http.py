"""The daemon's read-only HTTP endpoint: /metrics, /healthz and /readyz."""

import errno
import gzip
import logging
import socket
import socketserver
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any

from controller.daemon.config import parse_listen
from drivers.errors import InputError
from drivers.limits import MAX_HTTP_CLIENTS

CLIENT_TIMEOUT_S = 10.0

_TEXT = "text/plain; charset=utf-8"
_EXPOSITION = "text/plain; version=0.0.4; charset=utf-8"
_REMEDIES = {
    errno.EADDRINUSE: "the port is taken; stop the program that holds it, or set another in metrics.listen",
    errno.EACCES: "permission denied; set a port above 1023 in metrics.listen",
}

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Pages:
    """What the endpoint serves. The checks return what is wrong, or None. Each runs on a client's thread."""

    metrics: Callable[[], bytes]
    unhealthy_reason: Callable[[], str | None]
    unready_reason: Callable[[], str | None]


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
        bound_port = self._server.server_address[1]
        self.address = f"[{host}]:{bound_port}" if ":" in host else f"{host}:{bound_port}"
        """`HOST:PORT` as bound, which tells the port if 0 was asked for."""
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
        self._clients: list[socket.socket] = []
        self._clients_lock = threading.Lock()
        super().__init__((host, port), _Handler)

    def keep_newest_clients(self, count: int) -> None:
        with self._clients_lock:
            while len(self._clients) > count:
                with suppress(OSError):
                    self._clients.pop(0).shutdown(socket.SHUT_RDWR)

    def process_request(self, request: Any, client_address: Any) -> None:
        # Refusing newcomers instead would let a few stalled clients lock Prometheus out.
        self.keep_newest_clients(MAX_HTTP_CLIENTS - 1)
        with self._clients_lock:
            self._clients.append(request)
        super().process_request(request, client_address)

    def close_request(self, request: Any) -> None:
        with self._clients_lock, suppress(ValueError):
            self._clients.remove(request)
        super().close_request(request)

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), OSError):  # a client that hangs up is no news
            log.exception("an HTTP request failed")


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = CLIENT_TIMEOUT_S

    def do_GET(self) -> None:
        pages = self.server.pages
        match self.path.partition("?")[0]:
            case "/metrics":
                self._reply(HTTPStatus.OK, pages.metrics(), _EXPOSITION)
            case "/healthz":
                self._reply_check(pages.unhealthy_reason())
            case "/readyz":
                self._reply_check(pages.unready_reason())
            case path:
                status = HTTPStatus.OK if path == "/" else HTTPStatus.NOT_FOUND
                self._reply(status, b"beamctl serves /metrics, /healthz and /readyz\n")

    do_HEAD = do_GET

    def _reply_check(self, reason: str | None) -> None:
        status = HTTPStatus.SERVICE_UNAVAILABLE if reason else HTTPStatus.OK
        self._reply(status, f"{reason or 'ok'}\n".encode(errors="replace"))

    def _reply(self, status: HTTPStatus, body: bytes, content_type: str = _TEXT) -> None:
        self.send_response(status)
        self.send_header("Content-Type", content_type)
        self.send_header("X-Content-Type-Options", "nosniff")  # link names are never rendered as HTML
        if "gzip" in self.headers.get("Accept-Encoding", ""):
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
