"""The flight recorder: events and their repeats, the rounds around them, `explain` and `history --follow`."""

import json
import signal
import sqlite3
import subprocess
from contextlib import closing
from types import SimpleNamespace

import pytest

from controller import Alignment
from controller.daemon import link_recorder
from controller.daemon.config import HistoryConfig
from controller.daemon.control.client import Client
from controller.daemon.control.server import WAITING_REPLIES, Caller
from controller.daemon.explanation import explain
from controller.daemon.state.database import read_events
from controller.daemon.state.flight import read_rounds, read_search
from controller.daemon.state.saved import SavedRound
from controller.daemon.state.store import Store
from controller.tracking.report import Audit, Move, Round
from controller.tracking.states import Cause, State
from drivers import BeamctlError, InputError
from tests.controller.daemon.puppet import PEAK
from tests.controller.daemon.running import until

START = 1.8e9
NO_STATION = SimpleNamespace(beam=None, sigma_db=None, backups=[])


def a_round(state=State.TRACKING, beam=5, up=True, **more):
    level_db = -40.0 if up else float("nan")
    return Round(
        state, beam, None, level_db, up, 1, 1, str(state), probed_beams=[beam], readings_db=[level_db], **more
    )


def in_vain(beam):
    found = Alignment(
        beam, -80.0, 2, 2, 0.01, "sweep", False, confidence=0.9, probed_beams=[0, 1], readings_db=[-80, -81]
    )
    return a_round(State.NO_LINK, up=False, alignment=found, cause=Cause.RETRY)


@pytest.fixture
def link(tmp_path, monkeypatch):
    """A recorder that is given rounds a second apart."""
    now = [START]
    monkeypatch.setattr(link_recorder, "time", SimpleNamespace(time=lambda: now[0], monotonic=lambda: now[0]))
    store = Store(tmp_path, HistoryConfig())
    recorder = link_recorder.LinkRecorder("roof", "", "sim", store, dict)

    def play(*rounds):
        for report in rounds:
            recorder.record_round(report, 0.001, NO_STATION)
            now[0] += 1
        store.commit()
        return read_events(store.path, ["roof"])[::-1]

    yield SimpleNamespace(play=play, path=store.path)
    store.close(60)


def test_an_outage_is_a_few_rows_and_its_searches_give_no_result(link):
    events = link.play(a_round(), *(in_vain(beam) for beam in range(100)), a_round())
    assert [(event["kind"], event["state"], event["count"]) for event in events] == [
        ("state", "tracking", 1),
        ("failed_search", "no_link", 1),
        ("state", "no_link", 1),
        ("failed_search", "no_link", 99),
        ("state", "tracking", 1),
    ]
    assert (events[3]["time"], events[3]["last_time"]) == (START + 2, START + 100)
    search = read_search(link.path, "roof", events[1]["id"])
    assert (search["beam"], search["confidence"], search["readings_db"]) == (None, None, [-80, -81])
    told = explain(link.path, "roof", START + 50, 0.5)
    assert [search["time"] for search in told["searches"]] == [START + 50]
    assert told["story"][0]["text"].startswith("Earlier, as event 3: It became lost")
    assert "99 times" in told["story"][1]["text"]


def test_a_weak_pin_shows_two_turns_and_counts_the_rest_but_a_later_loss_is_news(link):
    heard, lost = a_round(State.PINNED), a_round(State.PINNED, up=False)
    lost.reason = "not heard"
    events = link.play(*[heard, lost] * 50, heard, *[heard] * 200, lost)
    assert [event["count"] for event in events] == [1, 1, 50, 49, 1]


def test_the_rounds_around_a_move_are_kept_and_of_an_audit_that_hit_only_its_own(link):
    audit = a_round(audit=Audit(True, 0.0, 5, 5, 1, sweep_db=[-40.0]))
    move = a_round(beam=9, move=Move(5, None, -60.0, "on a backup path"))
    link.play(*[a_round()] * 20, audit, *[a_round()] * 19, move, *[a_round(beam=9)] * 20)
    kept = [kept.time - START for kept in read_rounds(link.path, "roof", 0, 2 * START)]
    assert kept == [*range(5), 20, *range(34, 45)]
    story = [line["text"] for line in explain(link.path, "roof", START + 55, 5)["story"]]
    assert story[0].startswith("Nothing is recorded")
    assert story[3] == "It moved from beam 5 at -60.0 to beam 9 at -40.0: on a backup path."
    with pytest.raises(BeamctlError, match="no history up to"):
        explain(link.path, "roof", START - 100, 5)


def test_storage_is_bounded_and_routine_pushes_out_nothing_else(tmp_path):
    def fill(max_mb, *routines):
        store = Store(tmp_path, HistoryConfig(max_mb=max_mb))
        sizes = []
        for routine in routines:
            store.keep([], [SavedRound(START, str(routine), routine, bytes(300), None)] * 50)
            store.commit()
            sizes.append(sum(file.stat().st_size for file in tmp_path.iterdir()))
        store.close(60)
        with closing(sqlite3.connect(store.path)) as connection:
            return sizes, dict(connection.execute("SELECT link, count() FROM rounds GROUP BY link"))

    sizes, kept = fill(4, *[False] * 20, *[True] * 500)
    assert (3e6 < max(sizes) < 4e6, kept["False"]) == (True, 1000)
    sizes, kept = fill(2, *[False] * 200)
    assert max(sizes[5:]) < 2e6
    assert kept["True"] == pytest.approx(kept["False"], rel=0.2)


def test_a_move_is_followed_explained_after_kill_9_and_its_audit_replays(daemon, run, beamctl_path):
    radio = daemon.puppet("radio")
    daemon.start({"roof": {"device": "puppet:radio", "audit_interval_s": 0.3}})
    until(lambda: daemon.events(kind="audit"))
    command = [beamctl_path, "history", "--config", daemon.config, "--follow", "--json", "--limit", "1"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as follower:
        lines = map(json.loads, follower.stdout)
        next(lines)
        (radio / "next").write_text("3")
        (radio / "next").rename(radio / "peak")
        move = next(event for event in lines if event["kind"] == "move")
        next(event for event in lines if event["kind"] == "audit" and event["beam"] == 3)
        daemon.stop(signal.SIGKILL)
    assert (move["from_beam"], move["beam"], follower.returncode) == (PEAK, 3, 3)

    def explained(*options):
        return run("explain", "--config", daemon.config, *options)

    told = json.loads(explained("--at", move["time"], "--json"))
    assert {"beam": PEAK, "rss_db": -70}.items() <= next(
        probe for probe in told["probes"] if probe["time"] == move["time"] and probe["beam"] == PEAK
    ).items()
    assert told["searches"][0]["beam"] == PEAK
    plot, sweep, probes = (daemon.folder / name for name in ("move.png", "audit.csv", "probes.csv"))
    words = explained("--event", move["id"], "--around", 600, "--plot", plot, "--out", sweep)
    assert f"It moved from beam {PEAK}" in words
    assert plot.read_bytes().startswith(b"\x89PNG")
    assert json.loads(run("align", "--device", f"replay:{sweep}", "--policy", "sweep", "--json"))["beam"] == 3
    probes.write_text(explained("--csv"))
    assert probes.read_text().startswith("probe,beam,rss_db,time")
    with pytest.raises(InputError, match="no event 999"):
        explained("--event", 999)


def test_pins_are_named_and_a_sweep_refreshes_the_page(daemon):
    daemon.puppet("radio")
    daemon.start({"roof": {"device": "puppet:radio", "interval_s": 600}}).link_when("roof", up=True)
    with closing(Client(daemon.config).replies("follow", kind="unpin")) as unpins:
        next(unpins)
        daemon.request("pin", beam=17)
        daemon.request("unpin")
        assert next(unpins)["beam"] == 17
    named = [(event["kind"], event["beam"], event["from_beam"]) for event in daemon.events()]
    assert named[2:6] == [("pin", 17, None), ("move", 17, PEAK), ("state", 17, None), ("unpin", 17, None)]
    assert ("move", PEAK, 17) in named[6:]
    daemon.request("sweep")
    assert len(json.loads(daemon.get("/api/link?name=roof")[1])["readings"]) == 32


def test_a_follower_that_does_not_read_is_dropped_and_not_waited_for():
    caller = Caller()
    for _ in range(WAITING_REPLIES + 5):
        caller.push({})
    assert (caller.gone.is_set(), caller.replies.qsize()) == (True, WAITING_REPLIES)
