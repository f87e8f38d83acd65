"""`site:` in a real daemon, and `beamctl site`."""

import json
import signal
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from controller.daemon.config import load_config
from controller.daemon.state.saved import LEAST_SWEEPS
from drivers import InputError
from drivers.replay import read_sweeps
from tests.controller.daemon.puppet import PEAK
from tests.controller.daemon.running import until

AUDITED = {"audit_interval_s": 0.02, "interval_s": 0.01}


def site_when(daemon, name, state):
    return until(lambda: (site := daemon.link(name)["site"])["state"] == state and site)


def test_a_site_is_learned_searched_from_exported_and_forgotten(daemon, run):
    def site(action, *arguments):
        return json.loads(run("site", action, "--config", daemon.config, "--json", *arguments))

    daemon.puppet("radio")
    roof = {"device": "puppet:radio", "site": "learn"}
    daemon.start({"roof": roof | AUDITED, "plain": "sim,beams=8"})
    site_when(daemon, "roof", "in_use")
    assert daemon.link("plain")["site"] is None
    assert daemon.request("align", link="roof")["site_trusted"]
    daemon.stop(signal.SIGKILL)

    daemon.configure({"roof": roof | {"audit_interval_s": 600, "interval_s": 600}})
    out = daemon.folder / "roof.csv"
    for running in (False, True):
        if running:
            daemon.start().link_when("roof", up=True)
        (shown,) = site("show")["sites"]
        assert (shown["link"], shown["state"]) == ("roof", "in_use")
        assert site("export", "--out", out)["sweeps"] == shown["sweeps"] >= LEAST_SWEEPS
        assert read_sweeps(str(out)).serving_db.argmax(axis=1).tolist() == [PEAK] * shown["sweeps"]
        out.unlink()

    assert site("forget")["forgotten_sweeps"] == shown["sweeps"]
    assert daemon.request("align")["site_trusted"] is None
    daemon.stop(signal.SIGKILL)
    assert "learning" in run("site", "show", "--config", daemon.config)
    with pytest.raises(InputError, match="has learned no sweeps"):
        site("export", "--out", out)


def test_a_pair_s_site_is_exported_whole_and_forgotten_while_the_daemon_is_stopped(daemon, run):
    daemon.start({"pair": {"device": "sim,beams=8,rx_beams=4,sigma=0.5", "site": "learn", **AUDITED}})
    until(lambda: daemon.link("pair")["site"]["sweeps"])
    daemon.stop()
    run("site", "export", "--config", daemon.config, "--out", daemon.folder / "pair.csv")
    assert read_sweeps(str(daemon.folder / "pair.csv")).serving_db.shape[1:] == (8, 4)
    assert "pair: forgot" in run("site", "forget", "--config", daemon.config)
    assert "has 0 of" in run("site", "show", "--config", daemon.config)


def test_a_file_that_audits_find_wrong_shows_in_the_log_status_and_a_metric(daemon, run):
    radio = daemon.puppet("radio")
    daemon.start({"roof": "puppet:radio"}).link_when("roof", up=True)
    run("sweep", "--config", daemon.config, "--repeat", 3, "--out", daemon.folder / "street.csv")
    daemon.configure({"roof": {"device": "puppet:radio", "site": "street.csv", **AUDITED}})
    daemon.reload()
    assert site_when(daemon, "roof", "in_use")["sweeps"] == 3
    assert 'beamctl_site_set_aside{link="roof"} 0.0' in daemon.get("/metrics")[1]

    (radio / "peak").write_text("3")
    site_when(daemon, "roof", "set_aside")
    until(lambda: "link roof: its site is set aside" in daemon.log)
    assert 'beamctl_site_set_aside{link="roof"} 1.0' in daemon.get("/metrics")[1]
    assert "its site is set aside: 3 audits" in run("status", "--config", daemon.config)
    assert daemon.request("align")["site_trusted"] is None
    daemon.link_when("roof", up=True, beam=3)

    run("sweep", "--config", daemon.config, "--repeat", 4, "--out", daemon.folder / "street.csv")
    daemon.reload()
    assert site_when(daemon, "roof", "in_use")["sweeps"] == 4


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"site": "absent.csv"}, "no such file"),
        ({"site": "off"}, "remove the key"),
        ({"site": "learn", "audit_interval_s": "off"}, "set audit_interval_s"),
    ],
)
def test_a_site_that_cannot_work_is_refused_with_its_line(daemon, settings, words):
    daemon.configure({"roof": {"device": "sim", **settings}})
    with pytest.raises(InputError, match=rf"line \d+: links.roof.site: .*{words}"):
        load_config(daemon.config)


@pytest.mark.parametrize("damage", ["sweeps = substr(sweeps, 1, 101)", "codebooks = '[]'"])
def test_a_damaged_site_is_not_exported_and_no_export_replaces_the_configuration(daemon, run, damage):
    daemon.configure({"kerb": {"device": "sim", "site": "learn"}})
    daemon.database.parent.mkdir()
    dump = Path(__file__).parents[1] / "state" / "state-schema-2.sql"
    with closing(sqlite3.connect(daemon.database)) as connection:
        connection.executescript(f"{dump.read_text(encoding='utf-8')} UPDATE sites SET {damage}")
    for out, words in ((daemon.folder / "out.csv", "damaged"), (daemon.config, "is no sweeps file")):
        with pytest.raises(InputError, match=words):
            run("site", "export", "--config", daemon.config, "--link", "kerb", "--out", out)
