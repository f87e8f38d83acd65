import gzip
import socket
import threading
from contextlib import ExitStack, closing
from pathlib import Path

import pytest

from controller.daemon.config import parse_listen
from controller.daemon.monitoring import listener
from controller.daemon.page.app import WebApp
from drivers.errors import InputError
from drivers.limits import MAX_HTTP_CLIENTS
from tests.deploy.stack import fetch, wait_until

SCRAPE = b"GET /metrics HTTP/1.1\r\nHost: localhost\r\n\r\n"


def serve(listen="0", metrics=lambda: b"answer 42\n"):
    checks = {"/healthz": lambda: None, "/readyz": lambda: "roof is down"}
    app = WebApp(metrics, checks, dict, dict, Path())
    app.links_started.set()
    app.listener.move(listen)
    return closing(app.listener)


@pytest.fixture
def served():
    with serve() as served:
        yield served


def connect(served):
    return socket.create_connection(parse_listen(served.address), timeout=60)


def test_each_page_comes_from_its_callable(served):
    assert fetch(served.address, "/metrics?unused=1") == (200, b"answer 42\n")
    assert fetch(served.address, "/healthz") == (200, b"ok\n")
    assert fetch(served.address, "/readyz") == (503, b"roof is down\n")
    assert fetch(served.address, "/metric")[0] == 404


@pytest.mark.parametrize("accepted", ["gzip", "br, GZIP;q=0.5", "deflate;q=0, gzip; q=0.001"])
def test_metrics_are_compressed_on_request(served, accepted):
    body = fetch(served.address, "/metrics", **{"Accept-Encoding": accepted})[1]
    assert gzip.decompress(body) == b"answer 42\n"


@pytest.mark.parametrize("accepted", ["gzip;q=0", "br, gzip; q=0.0", "identity, *;q=0", ""])
def test_metrics_are_plain_where_gzip_is_refused(served, accepted):
    assert fetch(served.address, "/metrics", **{"Accept-Encoding": accepted})[1] == b"answer 42\n"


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
    before = threading.active_count()
    with serve() as first:
        fetch(address := first.address, "/metrics")
        with pytest.raises(InputError, match=f"{first.address}: the port is taken"):
            serve(first.address)
    with serve(address):
        assert fetch(address, "/healthz")[0] == 200
    wait_until(lambda: threading.active_count() <= before, "the threads to end")


def test_a_crowd_of_stalled_clients_displaces_the_oldest_and_no_scrape(monkeypatch):
    monkeypatch.setattr(listener, "CLIENT_TIMEOUT_S", 600)
    with ExitStack() as clients:

        def metrics_while_a_crowd_comes():
            crowd = [clients.enter_context(connect(served)) for _ in range(4 * MAX_HTTP_CLIENTS)]
            assert crowd[0].recv(1) == b""
            return b"answer 42\n"

        served = clients.enter_context(serve(metrics=metrics_while_a_crowd_comes))
        assert fetch(served.address, "/metrics") == (200, b"answer 42\n")
        assert fetch(served.address, "/healthz")[0] == 200


def test_a_client_that_is_silent_or_stops_reading_is_dropped(monkeypatch):
    monkeypatch.setattr(listener, "CLIENT_TIMEOUT_S", 0.3)
    size = 20_000_000
    with serve(metrics=lambda: bytes(size)) as served, connect(served) as deaf:
        deaf.sendall(2 * SCRAPE)
        assert deaf.recv(12) == b"HTTP/1.1 200"
        with connect(served) as silent:
            assert silent.recv(1) == b""
        wait_until(lambda: not served._server.active_channels, "the reader to be dropped")
        assert sum(map(len, iter(lambda: deaf.recv(size), b""))) < size


def test_a_malformed_request_is_refused_and_logs_nothing(served, capfd, caplog):
    with connect(served) as client:
        client.sendall(b"\xff\x00 one two HTTP/1.1\r\n\r\n")
        assert b" 400 " in client.recv(100)
    assert fetch(served.address, "/healthz")[0] == 200
    assert capfd.readouterr().err + caplog.text == ""
