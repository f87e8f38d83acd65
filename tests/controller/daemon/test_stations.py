"""A link with several stations, in one running daemon."""

import json

import pytest

from drivers import InputError
from tests.controller.daemon.running import until


def test_each_station_has_its_own_state_pin_history_site_and_metrics(daemon, run):
    ap = {"device": "sim,beams=16,stations=2,sigma=0.5", "site": "learn", "audit_interval_s": 0.1}
    daemon.start({"ap": ap, "roof": "sim,beams=8"})

    def ask(*words):
        return json.loads(run(*words, "--config", daemon.config, "--json"))

    first, second = ask("wait", "--link", "ap")["links"]
    assert [(link["name"], link["station"]) for link in (first, second)] == [("ap/0", "0"), ("ap/1", "1")]
    metrics = daemon.get("/metrics")[1]
    assert ['link="ap/1"' in metrics, 'link="ap"' in metrics] == [True, False]
    for action in ("pin", "explain"):
        with pytest.raises(InputError, match="give --link, one of ap/0, ap/1"):
            ask(action, "--link", "ap")

    assert ask("align", "--link", "ap")["stations"].keys() == {"0", "1"}
    assert ask("align", "--link", "ap/1")["beam"] == second["beam"]
    assert ask("sweep", "--link", "ap/1")["beam"] == second["beam"]
    until(
        lambda: [site["link"] for site in ask("site", "show")["sites"] if site["sweeps"]] == ["ap/0", "ap/1"]
    )
    ask("pin", "--link", "ap/1", "--beam", other := (second["beam"] + 1) % 16)
    daemon.stop()
    assert {event["link"] for event in ask("history", "--link", "ap")["events"]} == {"ap/0", "ap/1"}
    assert [event["link"] for event in ask("history", "--kind", "pin")["events"]] == ["ap/1"]
    assert ask("explain", "--link", "ap/1")["probes"]

    daemon.start()
    assert [link["state"] for link in ask("wait", "--link", "ap/0")["links"]] == ["tracking"]
    daemon.link_when("ap/1", state="pinned", beam=other)


def test_a_station_may_not_take_another_link_s_name(daemon):
    daemon.start({"ap": "sim,beams=8,stations=2", "ap/1": "sim,beams=8"})
    assert "rename one" in daemon.link_when("ap", state="down")["reason"]
    daemon.link_when("ap/1", up=True, station=None)
