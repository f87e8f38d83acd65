"""What the HTTP listener answers: /metrics, /healthz and /readyz, the live page, and its data under /api/."""

import gzip
import logging
import re
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from http import HTTPStatus
from ipaddress import ip_address
from pathlib import Path
from typing import Any
from urllib.parse import parse_qs
from wsgiref.types import StartResponse, WSGIEnvironment

import msgspec

from controller.daemon.config import PageConfig
from controller.daemon.formatting import plain_number, printable
from controller.daemon.monitoring.listener import CLIENT_TIMEOUT_S, Listener
from controller.daemon.page.recent import Recent
from controller.daemon.state.database import read_events
from controller.daemon.state.flight import read_search
from drivers.errors import BeamctlError, InputError

HISTORY_EVENTS = 50
_OF_LINK = ("/api/link", "/api/codebook", "/api/search", "/api/history")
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
_HOST = re.compile(r"(?:\[(?P<ipv6>[0-9a-f:.]+)\]|(?P<name>[\w.-]+?)\.?)(?::[0-9]{0,5})?")
_WRONG_HOST = b"the live page does not answer to this host name; use localhost, or list it in page.hosts\n"
_ANY_ADDRESS = {"0.0.0.0": "127.0.0.1", "::": "[::1]"}
_TEXT = "text/plain; charset=utf-8"

Document = dict[str, Any]

log = logging.getLogger(__name__)


@dataclass
class WebApp:
    """The callables run on a viewer's thread, and raise `InputError` for a link that does not exist."""

    metrics: Callable[[], bytes]
    checks: dict[str, Callable[[], str | None]]
    """By path. Each returns what is wrong, or None."""
    status: Callable[[str | None], Document]
    recent: Callable[[str], Recent]
    database: Path

    def __post_init__(self) -> None:
        self.listener, self._settings = Listener(self), PageConfig()
        self.links_started = threading.Event()
        """The listener opens first. Until this is set a request waits, rather than hear of no links."""
        # Read once, so that no request names a file, and an upgrade on disk leaves a running page whole.
        self._files = {
            f"/static/{file.name}": (200, f"{_TYPES[file.suffix]}; charset=utf-8", file.read_bytes())
            for file in Path(__file__).with_name("static").glob("[!.]*")
            if file.suffix in _TYPES
        }
        self._files["/"] = self._files.pop("/static/index.html")

    def configure(self, settings: PageConfig) -> None:
        """Take up the page's settings, and log where it is or why there is none."""
        self._settings, address = settings, self.listener.address
        if not is_on(settings, self.listener):
            reason = f"since {address} is not loopback; page.enabled turns it on"
            page = f"the live page is off, {reason if settings.enabled is None else 'as page.enabled says'}"
        elif local := _ANY_ADDRESS.get(self.listener.ip):
            page = f"live page at http://{local}:{self.listener.port}/ and at this host's other addresses"
        else:
            page = f"live page at http://{address}/"
        for line in (f"metrics at http://{address}/metrics", page) if address else ():
            log.info("%s", line)

    def __call__(self, request: WSGIEnvironment, respond: StartResponse) -> list[bytes]:
        self.links_started.wait(CLIENT_TIMEOUT_S)
        status, content_type, body = self._answer(request["PATH_INFO"], request)
        headers = _HEADERS | {"Content-Type": content_type}
        if _GZIP.search(request.get("HTTP_ACCEPT_ENCODING", "")):
            body, headers["Content-Encoding"] = gzip.compress(body, compresslevel=1), "gzip"
        headers["Content-Length"] = str(len(body))
        respond(f"{status} {HTTPStatus(status).phrase}", list(headers.items()))
        return [] if request["REQUEST_METHOD"] == "HEAD" else [body]

    def _answer(self, path: str, request: WSGIEnvironment) -> tuple[int, str, bytes]:
        if request["REQUEST_METHOD"] not in ("GET", "HEAD"):
            return 405, _TEXT, b"beamctl is read-only here; use GET or HEAD\n"
        if path == "/metrics":
            return 200, "text/plain; version=0.0.4; charset=utf-8", self.metrics()
        if check := self.checks.get(path):
            reason = check()
            return 503 if reason else 200, _TEXT, f"{reason or 'ok'}\n".encode(errors="replace")
        if not (is_on(self._settings, self.listener) and (path in self._files or path.startswith("/api/"))):
            return 200 if path == "/" else 404, _TEXT, b"beamctl serves /metrics, /healthz and /readyz\n"
        if not allows_host(self._settings, self.listener, request.get("HTTP_HOST", "")):
            return 403, _TEXT, _WRONG_HOST
        if path in self._files:
            return self._files[path]
        query = parse_qs(request["QUERY_STRING"])
        if path not in ("/api/links", *_OF_LINK):
            return _json(404, {"error": f"no such route; there are /api/links, {', '.join(_OF_LINK)}"})
        if path in _OF_LINK and len(query.get("name", ())) != 1:
            return _json(400, {"error": f"name one link, as in {path}?name=roof"})
        try:
            name = query["name"][0] if path in _OF_LINK else None
            return _json(200, self._document(path, name, query.get("event", [""])[0]))
        except BeamctlError as error:
            return _json(404, {"error": str(error)})

    def _document(self, path: str, name: str | None, event: str) -> Document:
        full = self.status(name)
        status, links = {key: full[key] for key in ("version", "time", "started")}, full["links"]
        status["problems"] = {subject: printable(text) for subject, text in full["problems"].items()}
        if name is None:
            for link in links:
                del link["last_alignment"]  # it would double the size
                link["trend_db"] = []
                with suppress(InputError):  # a reload has just removed it
                    link["trend_db"] = self.recent(link["name"]).trend_db()
            return status | {"links": links}
        link, recent = links[0], self.recent(name)
        if link["name"] != name:
            raise InputError(f"link {name} has stations; name one, as in {link['name']}")
        if path == "/api/link":
            return status | {"link": link} | recent.document()
        if path == "/api/codebook":
            return recent.beams()
        if path == "/api/search":
            stored = re.fullmatch("[0-9]{1,18}", event) and read_search(self.database, name, int(event))
            if event and not stored:
                raise InputError(f"link {name} keeps no probes of event {event}")
            return {"search": stored or recent.search}
        try:
            return {"events": read_events(self.database, [name], HISTORY_EVENTS), "problem": None}
        except BeamctlError as error:
            return {"events": [], "problem": printable(str(error))}


def _json(status: int, document: Document) -> tuple[int, str, bytes]:
    return status, "application/json", msgspec.json.encode(document, enc_hook=plain_number)


def is_on(settings: PageConfig, listener: Listener) -> bool:
    return bool(_is_loopback(listener.ip)) if settings.enabled is None else settings.enabled


def allows_host(settings: PageConfig, listener: Listener, header: str) -> bool:
    """Judge a Host header.

    Any web site can point a name of its own at 127.0.0.1, and then read what answers there (DNS rebinding).
    The browser still sends that name, which is how such a request is told from the user's own.
    """
    on_loopback = _is_loopback(listener.ip)
    if not (on_loopback or settings.hosts):
        return True
    match = _HOST.fullmatch(header.strip().lower())
    host = match["ipv6"] or match["name"] if match else ""
    if host in (name.lower().removesuffix(".") for name in ("localhost", listener.host, *settings.hosts)):
        return True
    return bool(_is_loopback(host)) if on_loopback else _is_loopback(host) is not None


def _is_loopback(host: str) -> bool | None:
    """Return None for what is no IP address."""
    try:
        address = ip_address(host)
    except ValueError:
        return None
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback
