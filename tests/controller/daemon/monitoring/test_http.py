import gzip
import socket
import threading
from contextlib import ExitStack, closing
from dataclasses import replace

import pytest

from controller.daemon.config import parse_listen
from controller.daemon.monitoring import http
from controller.daemon.monitoring.http import HttpEndpoint
from controller.daemon.monitoring.routes import Pages
from drivers.errors import InputError
from drivers.limits import MAX_HTTP_CLIENTS
from tests.deploy.stack import fetch, wait_until

PAGES = Pages(lambda: b"answer 42\n", lambda: None, lambda: "roof is down")


@pytest.fixture
def endpoint():
    with closing(HttpEndpoint("0", PAGES)) as served:
        yield served


def connect(endpoint):
    return socket.create_connection(parse_listen(endpoint.address), timeout=60)


def test_each_page_comes_from_its_callable(endpoint):
    assert fetch(endpoint.address, "/metrics?unused=1") == (200, b"answer 42\n")
    assert fetch(endpoint.address, "/healthz") == (200, b"ok\n")
    assert fetch(endpoint.address, "/readyz") == (503, b"roof is down\n")
    assert fetch(endpoint.address, "/metric")[0] == 404


@pytest.mark.parametrize("accepted", ["gzip", "br, GZIP;q=0.5", "deflate;q=0, gzip; q=0.001"])
def test_metrics_are_compressed_on_request(endpoint, accepted):
    body = fetch(endpoint.address, "/metrics", **{"Accept-Encoding": accepted})[1]
    assert gzip.decompress(body) == b"answer 42\n"


@pytest.mark.parametrize("accepted", ["gzip;q=0", "br, gzip; q=0.0", "identity, *;q=0", ""])
def test_metrics_are_plain_where_gzip_is_refused(endpoint, accepted):
    assert fetch(endpoint.address, "/metrics", **{"Accept-Encoding": accepted})[1] == b"answer 42\n"


@pytest.mark.parametrize(
    ("listen", "expected"),
    [
        ("9860", ("127.0.0.1", 9860)),
        (":9860", ("127.0.0.1", 9860)),
        ("0.0.0.0:80", ("0.0.0.0", 80)),
        ("[::1]:9860", ("::1", 9860)),
        ("radio-host.lab:1", ("radio-host.lab", 1)),
    ],
)
def test_only_a_named_address_leaves_loopback(listen, expected):
    assert parse_listen(listen) == expected


@pytest.mark.parametrize(
    "listen", ["", "localhost", "127.0.0.1:65536", "::1:9860", "http://localhost:9860", "-1"]
)
def test_a_bad_address_is_refused_with_an_example(listen):
    with pytest.raises(InputError, match="HOST:PORT"):
        parse_listen(listen)


def test_a_taken_port_is_named_and_free_again_after_close():
    with closing(HttpEndpoint("0", PAGES)) as first:
        fetch(first.address, "/metrics")
        with pytest.raises(InputError, match=f"{first.address}: the port is taken"):
            HttpEndpoint(first.address, PAGES)
    with closing(HttpEndpoint(first.address, PAGES)):
        assert fetch(first.address, "/healthz")[0] == 200


def test_stalled_clients_neither_block_a_scrape_nor_pile_up(monkeypatch):
    monkeypatch.setattr(http._Handler, "timeout", None)
    before = threading.active_count()
    with ExitStack() as clients:
        with closing(HttpEndpoint("0", PAGES)) as endpoint:
            for _ in range(2 * MAX_HTTP_CLIENTS):
                clients.enter_context(connect(endpoint)).sendall(b"GET /metrics HTTP/1.1\r\nHost:")
            assert fetch(endpoint.address, "/metrics")[0] == 200
            wait_until(
                lambda: threading.active_count() <= before + 1 + MAX_HTTP_CLIENTS, "the oldest to be dropped"
            )
        wait_until(lambda: threading.active_count() <= before, "close to drop the others")


def test_a_scrape_under_way_outlasts_a_crowd_of_stalled_clients():
    with ExitStack() as clients:

        def metrics_while_a_crowd_comes():
            first, *_ = [clients.enter_context(connect(endpoint)) for _ in range(2 * MAX_HTTP_CLIENTS)]
            assert first.recv(1) == b""
            return b"answer 42\n"

        endpoint = HttpEndpoint("0", replace(PAGES, metrics=metrics_while_a_crowd_comes))
        clients.callback(endpoint.close)
        assert fetch(endpoint.address, "/metrics") == (200, b"answer 42\n")


def test_a_silent_client_is_dropped(endpoint, monkeypatch):
    monkeypatch.setattr(http._Handler, "timeout", 0.05)
    with connect(endpoint) as client:
        assert client.recv(1) == b""


def test_a_malformed_request_is_refused_and_logs_nothing(endpoint, capfd, caplog):
    with connect(endpoint) as client:
        client.sendall(b"\xff\x00 one two HTTP/1.1\r\n")
        assert b" 400 " in client.recv(100)
    assert fetch(endpoint.address, "/healthz")[0] == 200
    assert capfd.readouterr().err + caplog.text == ""
