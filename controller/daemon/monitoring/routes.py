"""What the HTTP listener answers: /metrics, /healthz, /readyz, and whatever the live page takes."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from http import HTTPStatus
from typing import NamedTuple

MONITORING_PATHS = ("/metrics", "/healthz", "/readyz")
TEXT = "text/plain; charset=utf-8"
_EXPOSITION = "text/plain; version=0.0.4; charset=utf-8"


class Listener(NamedTuple):
    host: str
    """As configured."""
    bound_ip: str
    port: int
    """As bound, which tells the port if 0 was asked for."""

    @property
    def address(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


class Request(NamedTuple):
    listener: Listener
    method: str
    host: str
    path: str
    query: str


class Reply(NamedTuple):
    status: HTTPStatus
    body: bytes
    content_type: str = TEXT
    headers: Mapping[str, str] = {}


@dataclass(frozen=True)
class Pages:
    """The checks return what is wrong, or None. Each callable runs on a client's thread."""

    metrics: Callable[[], bytes]
    unhealthy_reason: Callable[[], str | None]
    unready_reason: Callable[[], str | None]
    live: Callable[[Request], Reply | None] = lambda _request: None

    def answer(self, request: Request) -> Reply:
        if reply := self.live(request):
            return reply
        if request.method not in ("GET", "HEAD"):
            return Reply(HTTPStatus.NOT_IMPLEMENTED, b"beamctl answers GET and HEAD only\n")
        match request.path:
            case "/metrics":
                return Reply(HTTPStatus.OK, self.metrics(), _EXPOSITION)
            case "/healthz":
                return _check(self.unhealthy_reason())
            case "/readyz":
                return _check(self.unready_reason())
            case path:
                status = HTTPStatus.OK if path == "/" else HTTPStatus.NOT_FOUND
                return Reply(status, b"beamctl serves /metrics, /healthz and /readyz\n")


def accepts_gzip(header: str) -> bool:
    """Judge an Accept-Encoding header, in which a weight of 0 refuses a coding."""
    entries = (entry.partition(";") for entry in header.lower().replace(" ", "").split(","))
    weights = {coding: weight for coding, _, weight in entries}
    return "gzip" in weights and not re.fullmatch(r"q=0(\.0*)?", weights["gzip"])


def _check(reason: str | None) -> Reply:
    status = HTTPStatus.SERVICE_UNAVAILABLE if reason else HTTPStatus.OK
    return Reply(status, f"{reason or 'ok'}\n".encode(errors="replace"))
