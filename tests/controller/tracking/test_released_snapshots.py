"""Snapshots that release 0.1.0 wrote: a line, a pinned grid, a pair, and a link in a blockage."""

import json
from pathlib import Path

import pytest

from controller import Tracker
from drivers import open_radio

SAVED = json.loads(Path(__file__).with_name("snapshots-0.1.0.json").read_text())


@pytest.mark.parametrize("saved", SAVED, ids=lambda saved: saved["device"])
def test_a_released_snapshot_restores_and_needs_no_search(saved):
    snapshot = saved["snapshot"]
    with open_radio(saved["device"]) as radio:
        if "scene" in saved["device"]:
            radio.advance(saved["seconds"])
        tracker = Tracker(radio)
        assert tracker.restore(snapshot)
        again, report = tracker.snapshot(), tracker.step()
    assert again | {"backups": []} == snapshot | {"backups": []}
    assert again["backups"]
    assert all(backup in snapshot["backups"] for backup in again["backups"])
    assert (report.beam, report.rx_beam, report.cause) == (snapshot["beam"], snapshot["rx_beam"], None)
    assert report.state == ("pinned" if snapshot["pinned"] else "tracking")
