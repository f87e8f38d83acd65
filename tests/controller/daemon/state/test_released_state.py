"""Holds this release to a state database of each schema version. Add a dump when the version rises."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from controller import Tracker
from drivers import open_radio
from drivers.replay import read_sweeps

DUMPS = sorted(Path(__file__).parent.glob("state-*.sql"))
WITH_SITES = [dump for dump in DUMPS if 'INTO "sites"' in dump.read_text(encoding="utf-8")]
WITH_ROUNDS = [dump for dump in DUMPS if 'INTO "rounds"' in dump.read_text(encoding="utf-8")]
FOR_EVER = {"max_days": 36_500}


@pytest.fixture(params=DUMPS, ids=lambda dump: dump.stem)
def written(request, daemon):
    """Put the database in the daemon's folder, and return its events and links as they were written."""
    daemon.database.parent.mkdir()
    (daemon.folder / "blocked.yaml").write_text("{duration_s: 1, paths: [{azimuth_deg: 40, loss_db: 10}]}")
    with closing(sqlite3.connect(daemon.database)) as connection:
        connection.executescript(request.param.read_text(encoding="utf-8"))
        connection.execute("PRAGMA journal_mode = WAL")
        connection.row_factory = sqlite3.Row
        events = [dict(row) for row in connection.execute("SELECT * FROM events ORDER BY id")]
        links = {row["name"]: dict(row) for row in connection.execute("SELECT * FROM links")}
    return events, links


def same_fields(found, wanted):
    """A later release may add fields."""
    return {key: found[key] for key in wanted} == wanted


def test_the_history_is_whole_before_and_after_a_daemon_has_run(written, daemon, run):
    events, _ = written

    def listed():
        found = json.loads(run("history", "--config", daemon.config, "--json"))["events"]
        assert len(found) >= len(events)
        assert all(map(same_fields, found, events))
        return found

    daemon.configure({"roof": "sim,beams=16"}, history=FOR_EVER)
    assert len(listed()) == len(events)
    daemon.start().link_when("roof", up=True)
    daemon.stop()
    assert listed()[len(events)]["id"] > events[-1]["id"]


def test_links_resume_on_their_beams_and_pins_without_a_search(written, daemon):
    _, links = written
    settings = {name: {"device": link["device"], "interval_s": 600} for name, link in links.items()}
    daemon.start(settings, history=FOR_EVER)
    for name, link in links.items():
        saved, status = json.loads(link["snapshot"]), daemon.link_when(name, rounds=1)
        assert status["pinned"] == (link["pin_beam"] is not None)
        if saved["expect_db"] is not None:
            assert status["alignments"] == 0
            assert all(status[key] == saved[key] for key in ("beam", "rx_beam", "sigma_db"))
    assert not daemon.request("status")["problems"]


def test_nothing_that_was_learned_is_lost(written, daemon):
    _, links = written
    for link in links.values():
        saved = json.loads(link["snapshot"])
        with open_radio(link["device"], base_dir=daemon.folder) as radio:
            tracker = Tracker(radio)
            assert tracker.restore(saved)
            again = tracker.snapshot()
        for snapshot in (again, saved):
            snapshot["backups"].sort(key=lambda path: path["rss_db"])  # their order means nothing
        assert same_fields(again, saved)


@pytest.mark.parametrize("written", WITH_ROUNDS, ids=lambda dump: dump.stem, indirect=True)
def test_stored_rounds_are_explained_and_exported_and_a_pin_keeps_its_direction(written, daemon, run):
    daemon.configure({"mât": "sim,beams=16"})
    first, out = written[0][0], daemon.folder / "audit.csv"
    options = ("--config", daemon.config, "--event", first["id"], "--around", 60, "--out", out, "--json")
    told = json.loads(run("explain", *options))
    assert told["searches"][0]["confidence"] == first["confidence"]
    assert len(told["probes"]) > first["probes"] == len(told["searches"][0]["readings_db"])
    assert read_sweeps(str(out)).serving_db.argmax() == first["beam"]
    daemon.start().link_when("mât", state="pinned", beam=11)


@pytest.mark.parametrize("written", WITH_SITES, ids=lambda dump: dump.stem, indirect=True)
def test_sites_are_taken_up_with_their_sweeps_and_verdicts(written, daemon, run):
    def sites():
        with closing(sqlite3.connect(daemon.database)) as connection:
            rows = connection.execute("SELECT link, sweeps, streak, audited_wrong, misfit FROM sites")
            return {name: values for name, *values in rows}

    _, links = written
    before = sites()
    sources = {"kerb": "learn", "pair": "learn", "moved": str(Path(__file__).with_name("street.csv"))}
    rarely = {"interval_s": 600, "audit_interval_s": 600}
    daemon.start(
        {name: {"device": links[name]["device"], "site": sources[name], **rarely} for name in sources}
    )
    states = {name: daemon.link_when(name, rounds=1)["site"]["state"] for name in sources}
    assert states == {"kerb": "in_use", "pair": "learning", "moved": "in_use"}
    for name in ("kerb", "pair"):
        run("site", "export", "--config", daemon.config, "--link", name, "--out", daemon.folder / "out.csv")
        exported_db = read_sweeps(str(daemon.folder / "out.csv")).serving_db
        assert exported_db.ravel() == pytest.approx(np.frombuffer(before[name][0], "<f4"), abs=1e-4)
    daemon.stop()
    assert sites() == before
