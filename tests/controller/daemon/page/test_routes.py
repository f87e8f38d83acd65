"""The page's routes, on a real daemon."""

import json
import re
import socket
from contextlib import ExitStack, closing
from http.client import HTTPConnection
from urllib.parse import quote

import pytest

from controller.daemon.config import parse_listen
from drivers.limits import MAX_HTTP_CLIENTS
from tests.controller.daemon.running import ROOT, Daemon, calls, until

ODD_NAME = "../<i>mast</i> &name=50% #1 é"
OF_LINK = ("link", "codebook", "search", "history")
ROUTES = ("/", "/static/main.js", "/api/links", *(f"/api/{part}?name=still" for part in OF_LINK))


@pytest.fixture(scope="module")
def served(beamctl_path, tmp_path_factory):
    daemon = Daemon(beamctl_path, tmp_path_factory.mktemp("routes"))
    daemon.puppet("still")
    links = {
        "still": {"device": "puppet:still", "interval_s": 3_600},
        ODD_NAME: {"device": "sim,beams=16,rx_beams=8", "interval_s": 0.1},
        "unplugged": str(daemon.folder / "absent"),
    }
    try:
        daemon.start(links, page={"hosts": ["radio.example"]})
        daemon.link_when("still", up=True)
        daemon.link_when(ODD_NAME, up=True)
        daemon.link_when("unplugged", state="down")
        yield daemon
    finally:
        daemon.kill()


def address(daemon):
    return "127.0.0.1", parse_listen(daemon.request("status")["metrics"])[1]


def ask(daemon, path, method="GET", **headers):
    with closing(HTTPConnection(*address(daemon), timeout=60)) as connection:
        connection.request(method, path, headers=headers)
        reply = connection.getresponse()
        reply.body = reply.read()
        return reply


def api(daemon, route, name=None):
    reply = ask(daemon, f"/api/{route}" + (f"?name={quote(name, safe='')}" if name else ""))
    assert (reply.status, reply.headers["Content-Type"]) == (200, "application/json")
    return json.loads(reply.body, parse_constant=pytest.fail)


def test_the_daemon_prints_the_address_of_the_page(served):
    assert "live page at http://{}:{}/\n".format(*address(served)) in served.log
    assert b"<title>beamctl</title>" in ask(served, "/").body


def test_the_overview_has_what_status_has(served):
    links = api(served, "links")["links"]
    assert [link["name"] for link in links] == ["still", ODD_NAME, "unplugged"]
    assert len(links[0].pop("trend_db")) == 30
    assert links[0] == {key: value for key, value in served.link("still").items() if key != "last_alignment"}


def test_a_link_shows_what_its_radio_was_asked(served):
    probed = [int(call.split()[1]) for call in calls(served.folder / "still") if call.startswith("measure")]
    search = api(served, "search", "still")["search"]
    assert search["probed_beams"] == probed[: search["probes"]] and search["cause"] == "start"
    link = api(served, "link", "still")
    levels_db = {beam: rss_db for beam, _rx_beam, rss_db, _time in link["readings"]}
    assert levels_db == {beam: -40 - min(30, 4 * abs(beam - 20)) for beam in probed}
    assert (link["timeline"]["beam"], link["timeline"]["marks"]) == ([20], [1])
    assert [event["kind"] for event in api(served, "history", "still")["events"]] == ["state", "alignment"]


def test_a_pair_has_two_codebooks_and_a_radio_that_never_opened_has_none(served):
    assert [len(api(served, "codebook", ODD_NAME)[end]["ids"]) for end in ("codebook", "rx_codebook")] == [
        16,
        8,
    ]
    assert api(served, "codebook", "unplugged") == {
        "codebook": None,
        "rx_codebook": None,
        "uncalibrated": False,
    }
    assert api(served, "search", "unplugged") == {"search": None}
    assert set(api(served, "link", "unplugged")["timeline"]["marks"]) == {8}


def test_the_manual_names_every_field(served):
    manual = (ROOT / "docs" / "page.md").read_text()
    link, book = api(served, "link", "still"), api(served, "codebook", "still")["codebook"]
    documents = [api(served, part, "still") for part in OF_LINK]
    documents += [api(served, "links"), link["timeline"], book]
    assert [key for part in documents for key in part if not re.search(rf"[`.]{key}[`\[.]", manual)] == []


def test_looking_never_touches_the_radio(served):
    before = calls(served.folder / "still")
    assert {ask(served, route).status for route in ROUTES} == {200}
    assert calls(served.folder / "still") == before


@pytest.mark.parametrize("route", ROUTES)
def test_only_get_and_head_are_answered_under_a_strict_policy(served, route):
    head = ask(served, route, "HEAD")
    assert (head.status, head.body) == (200, b"") and int(head.headers["Content-Length"]) > 0
    policy = head.headers["Content-Security-Policy"]
    sources = {word for directive in policy.split(";") for word in directive.split()[1:]}
    assert policy.startswith("default-src 'none'") and sources == {"'none'", "'self'", "'script'"}
    for method in ("POST", "PUT", "DELETE", "PATCH", "OPTIONS", "BREW"):
        reply = ask(served, route, method)
        assert (reply.status, reply.headers["Allow"]) == (405, "GET, HEAD")


def test_a_foreign_host_is_refused_by_the_page_alone(served):
    for route in ROUTES:
        refused = ask(served, route, Host="other.example")
        assert refused.status == 403 and b"page.hosts" in refused.body
        assert ask(served, route, Host="radio.example:9860").status == 200
    paths = ("/metrics", "/healthz", "/readyz")
    assert [ask(served, path, Host="other.example").status for path in paths] == [200, 200, 503]


@pytest.mark.parametrize(
    ("path", "status", "words"),
    [
        ("/api/link", 400, b"?name=roof"),
        ("/api/link?name=stil", 404, b"did you mean 'still'"),
        ("/api/history?name=%ff%00", 404, b"no link"),
        ("/api/search?name=still&event=" + "9" * 30, 404, b"keeps no probes"),
        ("/api/pin?name=still", 404, b"/api/links"),
        ("/static/../routes.py", 404, b"/metrics"),
    ],
)
def test_a_bad_request_is_told_why(served, path, status, words):
    reply = ask(served, path)
    assert reply.status == status and words in reply.body


def test_stalled_viewers_hold_up_neither_a_scrape_nor_a_link(served):
    target = address(served)
    with ExitStack() as viewers:
        for request in (b"GET /api/links HTTP/1.1\r\nHost: localhost\r\n\r\n", b"GET / HTTP/1.1\r\nHo"):
            for _ in range(MAX_HTTP_CLIENTS + 1):
                viewers.enter_context(socket.create_connection(target, timeout=60)).sendall(request)
        assert b"beamctl_link_up" in ask(served, "/metrics").body
        assert served.more_rounds(ODD_NAME)["up"]


def test_beyond_loopback_the_page_is_off_until_turned_on(daemon):
    links, everywhere = {"still": "sim"}, {"listen": "0.0.0.0:0"}
    daemon.start(links, metrics=everywhere)
    assert "page.enabled turns it on" in daemon.log
    assert [ask(daemon, path).status for path in ("/metrics", *ROUTES)] == [200, 200] + [404] * len(
        ROUTES[1:]
    )
    assert ask(daemon, "/").headers["Content-Type"].startswith("text/plain")

    daemon.configure(links, metrics=everywhere, page={"enabled": True})
    daemon.reload()
    until(lambda: "live page at http://127.0.0.1:" in daemon.log)
    assert {ask(daemon, route, Host="radio.example").status for route in ROUTES} == {200}
