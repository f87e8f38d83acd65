"""What the HTTP listener answers: /metrics, /healthz and /readyz, the live page, and its data under /api/."""

import gzip
import re
import threading
from collections.abc import Callable
from http import HTTPStatus
from pathlib import Path
from typing import NamedTuple
from urllib.parse import parse_qs
from wsgiref.types import StartResponse, WSGIEnvironment

import msgspec

from controller.daemon.config import PageConfig
from controller.daemon.monitoring.listener import CLIENT_TIMEOUT_S, Address, Listener
from controller.daemon.page.access import allows_host, is_on
from controller.daemon.page.api import Api

_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_HEADERS = {
    # With Trusted Types, the browser itself refuses to turn a string into markup.
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
    "require-trusted-types-for 'script'",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
    "Allow": "GET, HEAD",
}
_GZIP = re.compile(r"gzip(?!\s*;\s*q=0[.0]*\s*(,|$))", re.IGNORECASE)
"""In Accept-Encoding, a weight of 0 refuses a coding."""
_WRONG_HOST = b"the live page does not answer to this host name; use localhost, or list it in page.hosts\n"
_ANY_ADDRESS = {"0.0.0.0": "127.0.0.1", "::": "[::1]"}

_encode = msgspec.json.Encoder(enc_hook=lambda number: number.item()).encode  # numpy's


class Reply(NamedTuple):
    body: bytes
    status: int = 200
    content_type: str = "text/plain; charset=utf-8"


class WebApp:
    """The two checks return what is wrong, or None. Each callable runs on a thread of the listener."""

    def __init__(
        self,
        metrics: Callable[[], bytes],
        unhealthy_reason: Callable[[], str | None],
        unready_reason: Callable[[], str | None],
        api: Api,
        settings: Callable[[], PageConfig],
    ) -> None:
        self.links_started = threading.Event()
        """The listener opens first. Until this is set the page waits, rather than hear of no links."""
        self._metrics, self._api, self._settings = metrics, api, settings
        self._checks = {"/healthz": unhealthy_reason, "/readyz": unready_reason}
        # Read once, so that no request names a file, and an upgrade on disk leaves a running page whole.
        self._files = {
            f"/static/{file.name}": Reply(file.read_bytes(), 200, f"{_TYPES[file.suffix]}; charset=utf-8")
            for file in Path(__file__).with_name("static").glob("[!.]*")
            if file.suffix in _TYPES
        }
        self._files["/"] = self._files.pop("/static/index.html")

    def announcement(self, listener: Listener) -> str:
        """Return the line for the log: where the page is, or why there is none."""
        address = listener.bound
        if is_on(self._settings(), address):
            if local := _ANY_ADDRESS.get(address.ip):
                return f"live page at http://{local}:{address.port}/ and at this host's other addresses"
            return f"live page at http://{address}/"
        if self._settings().enabled is None:
            return f"the live page is off, since {address} is not loopback; page.enabled turns it on"
        return "the live page is off, as page.enabled says"

    def __call__(self, address: Address, request: WSGIEnvironment, respond: StartResponse) -> list[bytes]:
        body, status, content_type = self._answer(address, request)
        headers = _HEADERS | {"Content-Type": content_type}
        if _GZIP.search(request.get("HTTP_ACCEPT_ENCODING", "")):
            body, headers["Content-Encoding"] = gzip.compress(body, compresslevel=1), "gzip"
        headers["Content-Length"] = str(len(body))
        respond(f"{status} {HTTPStatus(status).phrase}", list(headers.items()))
        return [] if request["REQUEST_METHOD"] == "HEAD" else [body]

    def _answer(self, address: Address, request: WSGIEnvironment) -> Reply:
        path, settings = request["PATH_INFO"], self._settings()
        if request["REQUEST_METHOD"] not in ("GET", "HEAD"):
            return Reply(b"beamctl is read-only here; use GET or HEAD\n", 405)
        if path == "/metrics":
            return Reply(self._metrics(), 200, "text/plain; version=0.0.4; charset=utf-8")
        if check := self._checks.get(path):
            reason = check()
            return Reply(f"{reason or 'ok'}\n".encode(errors="replace"), 503 if reason else 200)
        if not (is_on(settings, address) and (path in self._files or path.startswith("/api/"))):
            return Reply(b"beamctl serves /metrics, /healthz and /readyz\n", 200 if path == "/" else 404)
        if not allows_host(settings, address, request.get("HTTP_HOST", "")):
            return Reply(_WRONG_HOST, 403)
        if path in self._files:
            return self._files[path]
        self.links_started.wait(CLIENT_TIMEOUT_S)
        document, status = self._api.get(path, parse_qs(request["QUERY_STRING"]))
        return Reply(_encode(document), status, "application/json")
