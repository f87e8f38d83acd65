"""`refine: true`, surfaces and interference, in one running daemon."""

import re

import pytest

from drivers import InputError
from tests.controller.daemon.running import ROOT, until


def test_refined_links_show_their_gain_and_a_pin_goes_back_to_the_plain_beam(daemon, run):
    daemon.start(
        {
            "array": {"device": "sim,channel=cdl-b,coherent=1,beams=16,bits=6,sigma=0.2", "refine": True},
            "surface": "sim,surface=4x4,bits=2,sigma=0.2",
            "floorless": f"rig:{ROOT}/config/rigs/surface.yaml",
            "jammed": {"device": "sim,beams=8,bits=6,interferers=1,sigma=0.2", "refine": True},
        }
    )
    for name in ("array", "surface", "jammed"):
        until(lambda name=name: (link := daemon.link(name))["up"] and (link["gain_db"] or 0) > 0.5)
        assert daemon.events(link=name, kind="refine")[0]["probes"] > 8
        link = daemon.more_rounds(name, 40)
        assert (link["state"], link["device_errors"]) == ("tracking", 0)
        assert sum(event["count"] for event in daemon.events(link=name, kind="refine")) <= 2
    assert re.search(r"jammed .* dB SINR \(\+[\d.]+ dB refined\)", run("status", "--config", daemon.config))
    assert "It refined the phases" in run("explain", "--config", daemon.config, "--link", "array")

    assert daemon.request("align", link="floorless")["link_up"], "its one beam alone is no link"
    with pytest.raises(InputError, match="no beam to pin"):
        daemon.request("pin", link="surface")
    refined = daemon.link("array")
    pinned = daemon.request("pin", link="array")
    assert (pinned["gain_db"], pinned["rss_db"] < refined["rss_db"]) == (None, True)
    daemon.request("unpin", link="array")
    daemon.request("sweep", link="array")
    until(lambda: daemon.link("array")["gain_db"])
