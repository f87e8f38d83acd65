"""Holds this release to the state databases that releases wrote. Add a dump when the format changes."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from controller import Tracker
from drivers import open_radio

DUMPS = sorted(Path(__file__).parent.glob("state-*.sql"))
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
