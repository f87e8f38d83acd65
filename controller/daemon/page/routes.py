"""The live page's routes: `/`, its files under /static/, and its data under /api/."""

import threading
from collections.abc import Callable
from http import HTTPStatus
from pathlib import Path
from urllib.parse import parse_qs

import msgspec

from controller.daemon.config import PageConfig
from controller.daemon.monitoring.http import CLIENT_TIMEOUT_S
from controller.daemon.monitoring.routes import TEXT, Listener, Reply, Request
from controller.daemon.page.access import allows_host, is_on
from controller.daemon.page.api import Api, Document
from drivers.errors import InputError

_CONTENT_TYPES = {
    ".html": "text/html; charset=utf-8",
    ".css": "text/css; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".svg": "image/svg+xml",
}
_HEADERS = {
    # With Trusted Types, the browser itself refuses to turn a string into markup.
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
    "require-trusted-types-for 'script'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
    "Allow": "GET, HEAD",
}
_WRONG_HOST = b"the live page does not answer to this host name; use localhost, or list it in page.hosts\n"
_ANY_ADDRESS = {"0.0.0.0": "127.0.0.1", "::": "[::1]"}

_encode = msgspec.json.Encoder(enc_hook=lambda number: number.item()).encode  # numpy's


class LivePage:
    def __init__(self, api: Api, settings: Callable[[], PageConfig]) -> None:
        self.links_started = threading.Event()
        """The listener opens first. Until this is set a request waits, rather than hear of no links."""
        self._api = api
        self._settings = settings
        self._of_link = {
            f"/api/{part.__name__}": part for part in (api.link, api.codebook, api.search, api.history)
        }
        # Read once, so that no request names a file, and an upgrade on disk leaves a running page whole.
        self._files = {
            "/" if file.suffix == ".html" else f"/static/{file.name}": _reply(
                HTTPStatus.OK, file.read_bytes(), _CONTENT_TYPES[file.suffix]
            )
            for file in Path(__file__).with_name("static").glob("[!.]*")
            if file.suffix in _CONTENT_TYPES
        }

    def announcement(self, listener: Listener) -> str:
        """Return the line for the log: where the page is, or why there is none."""
        if is_on(self._settings(), listener):
            if local := _ANY_ADDRESS.get(listener.bound_ip):
                return f"live page at http://{local}:{listener.port}/ and at this host's other addresses"
            return f"live page at http://{listener.address}/"
        if self._settings().enabled is None:
            return f"the live page is off, since {listener.address} is not loopback; page.enabled turns it on"
        return "the live page is off, as page.enabled says"

    def answer(self, request: Request) -> Reply | None:
        """Return None where the page is off, or the path is none of its own."""
        settings, path = self._settings(), request.path
        if not (path in self._files or path.startswith("/api/")) or not is_on(settings, request.listener):
            return None
        if not allows_host(settings, request.listener, request.host):
            return _reply(HTTPStatus.FORBIDDEN, _WRONG_HOST)
        if request.method not in ("GET", "HEAD"):
            return _reply(HTTPStatus.METHOD_NOT_ALLOWED, b"the live page is read-only; use GET or HEAD\n")
        return self._files.get(path) or self._answer_api(path, request.query)

    def _answer_api(self, path: str, query: str) -> Reply:
        self.links_started.wait(CLIENT_TIMEOUT_S)
        if path == "/api/links":
            return _json(self._api.links())
        if path not in self._of_link:
            routes = ", ".join(("/api/links", *self._of_link))
            return _json({"error": f"no such route; there are {routes}"}, HTTPStatus.NOT_FOUND)
        names = parse_qs(query).get("name", ())
        if len(names) != 1:
            return _json({"error": f"name one link, as in {path}?name=roof"}, HTTPStatus.BAD_REQUEST)
        try:
            return _json(self._of_link[path](names[0]))
        except InputError as error:
            return _json({"error": str(error)}, HTTPStatus.NOT_FOUND)


def _json(document: Document, status: HTTPStatus = HTTPStatus.OK) -> Reply:
    return _reply(status, _encode(document), "application/json")


def _reply(status: HTTPStatus, body: bytes, content_type: str = TEXT) -> Reply:
    return Reply(status, body, content_type, _HEADERS)
