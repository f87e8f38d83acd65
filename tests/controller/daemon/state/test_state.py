"""The database: restarts, crashes, versions, retention and faults of the disk."""

import json
import resource
import signal
import sqlite3
import time
from contextlib import closing, suppress
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from msgspec.structs import replace

from controller.daemon.config import HistoryConfig
from controller.daemon.state import store as store_module
from controller.daemon.state import writer
from controller.daemon.state.database import FILE_NAME, link_names, read_events
from controller.daemon.state.saved import HistoryEvent, Pin, SavedSnapshot
from controller.daemon.state.store import Store
from drivers import BeamctlError, InputError
from tests.controller.daemon.puppet import PEAK
from tests.controller.daemon.running import calls, until

VERSION_1 = Path(__file__).with_name("state-0.1.0.sql").read_text(encoding="utf-8")


def build(path, script):
    path.parent.mkdir(exist_ok=True)
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript(script)


def event(reason, age_days=0):
    return HistoryEvent(time.time() - age_days * 86_400, "roof", "state", "down", str(reason))


def reasons(folder):
    return [row["reason"] for row in read_events(folder / FILE_NAME, None, 100)[::-1]]


@pytest.fixture(autouse=True)
def quick_store(monkeypatch):
    monkeypatch.setattr(store_module, "FLUSH_S", 0.02)
    monkeypatch.setattr(store_module, "COMMIT_WAIT_S", 60)


@pytest.fixture
def open_store(tmp_path):
    stores = []

    def open_one(**retention):
        stores.append(Store(tmp_path, HistoryConfig(**retention)))
        return stores[-1]

    yield open_one
    for store in stores:
        store.close(60)


def test_a_restart_checks_the_last_beam_and_searches_only_if_it_moved(daemon):
    radio = daemon.puppet("radio")
    daemon.start({"roof": {"device": "puppet:radio", "interval_s": 600}}).link_when("roof", up=True)
    daemon.stop(signal.SIGKILL)
    (radio / "calls").unlink()
    link = daemon.start().link_when("roof", up=True)
    probes = [call for call in calls(radio) if call.startswith("measure")]
    assert (link["beam"], link["alignments"]) == (PEAK, 0)
    assert f"measure {PEAK}" in probes
    assert len(probes) <= 10

    daemon.stop()
    (radio / "peak").write_text("4")
    assert daemon.start().link_when("roof", up=True)["beam"] == 4


def test_kill_9_loses_no_alignment_that_was_counted_and_no_pin(daemon, run):
    busy = {"device": "sim,beams=16", "interval_s": 0.001, "realign_interval_s": 0.001}
    daemon.start({"busy": busy, "held": "sim,beams=16"})
    daemon.link_when("held", up=True)
    until(lambda: daemon.link("busy")["alignments"] > 50)
    daemon.request("pin", link="held", beam=11)
    counted = daemon.link("busy")["alignments"]
    daemon.stop(signal.SIGKILL)
    listed = run("history", "--config", daemon.config, "--link", "busy", "--kind", "alignment", "--json")
    assert len(json.loads(listed)["events"]) >= counted

    daemon.start({"held": "sim,beams=6"})
    assert "pin does not fit" in daemon.link_when("held", state="down")["reason"]
    assert not daemon.request("unpin")["pinned"]
    daemon.link_when("held", up=True)
    assert "state" not in daemon.request("status")["problems"]


def test_pins_that_were_locked_away_at_the_start_resume_unless_the_user_has_spoken_since(daemon):
    links = {name: {"device": "sim,beams=16", "interval_s": 600} for name in ("kept", "moved", "freed")}
    daemon.start(links)
    for name in links:
        daemon.request("pin", link=name, beam=11)
    daemon.stop(signal.SIGKILL)
    with closing(sqlite3.connect(daemon.database)) as other:
        other.executescript("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE;")
        daemon.start().link_when("kept", up=True)
        assert "another program" in daemon.request("status")["problems"]["state"]
        daemon.request("pin", link="moved", beam=3)
        daemon.request("unpin", link="freed")
    until(lambda: not daemon.request("status")["problems"])
    for restart in (False, True):
        if restart:
            daemon.stop()
            daemon.start()
        daemon.link_when("kept", state="pinned", beam=11)
        daemon.link_when("moved", state="pinned", beam=3)
        daemon.link_when("freed", up=True, pinned=False)


def test_a_full_disk_is_reported_stops_nothing_and_is_made_up_for(daemon):
    daemon.start({"roof": "sim,beams=16"}).link_when("roof", up=True)
    limit = resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (4_096, limit[1]))
    for _ in range(3):
        assert daemon.request("align")["link_up"]
    assert "cannot write" in until(lambda: daemon.request("status")["problems"])["state"]
    until(lambda: "beamctl_state_writable 0.0" in daemon.get("/metrics")[1])
    assert daemon.more_rounds("roof")["up"]

    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, limit)
    until(lambda: not daemon.request("status")["problems"])
    assert [event["reason"] for event in daemon.events(kind="alignment")].count("forced") == 3
    assert daemon.log.count("cannot write") == 1


def damage_a_page(path):
    build(path, VERSION_1)
    content = bytearray(path.read_bytes())
    content[4_096:8_192] = b"\xff" * 4_096
    path.write_bytes(content)


@pytest.mark.parametrize(
    "damage",
    [
        lambda path: path.write_bytes(b"not a database" * 100),
        lambda path: build(path, "CREATE TABLE recipes (name);"),
        lambda path: build(path, "PRAGMA user_version = 1;"),
        damage_a_page,
    ],
    ids=["noise", "foreign", "no tables", "page"],
)
def test_a_damaged_file_is_set_aside_whole(tmp_path, open_store, damage):
    for _ in range(2):
        (tmp_path / FILE_NAME).unlink(missing_ok=True)
        damage(tmp_path / FILE_NAME)
        content = (tmp_path / FILE_NAME).read_bytes()
        with pytest.raises(BeamctlError, match="sets it aside"):
            reasons(tmp_path)
        store = open_store()
        store.record([event("fresh")])
        assert (store.problem, reasons(tmp_path)) == (None, ["fresh"])
        assert "set aside" in store.damage
        store.close(60)
    assert [path.read_bytes() for path in tmp_path.glob("*.damaged-*")] == [content, content]


def test_damage_under_a_running_daemon_is_set_aside_once_it_is_read(daemon):
    build(daemon.database, VERSION_1)
    daemon.start({"roof": {"device": "sim,beams=16", "interval_s": 600}}).link_when("roof", up=True)
    with closing(sqlite3.connect(daemon.database, timeout=60)) as connection:
        connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    with daemon.database.open("r+b") as file:
        file.seek(4_096)
        file.write(b"\xff" * 4_096)
    with suppress(BeamctlError):
        daemon.events()
    assert "set aside" in until(lambda: daemon.request("status")["problems"])["state"]
    daemon.request("align")
    until(lambda: daemon.events(kind="alignment"))


@pytest.mark.parametrize(
    "change",
    [
        "UPDATE links SET snapshot = CAST(x'7bff7d' AS TEXT)",
        "UPDATE links SET pin_beam = 'x'",
        "PRAGMA writable_schema = ON; UPDATE sqlite_master SET sql = CAST(x'ff' AS TEXT) || sql",
    ],
)
def test_a_garbled_link_or_schema_is_damage_too(tmp_path, open_store, change):
    build(tmp_path / FILE_NAME, VERSION_1 + change)
    store = open_store()
    store.record([event("fresh")])
    assert (store.problem, reasons(tmp_path)) == (None, ["fresh"])
    assert "set aside" in store.damage


@pytest.mark.parametrize("change", ["reason = CAST(x'ff' AS TEXT)", "reason = x'41'", "time = 1e300"])
def test_a_garbled_event_is_set_aside_once_it_is_read_and_pins_stay(tmp_path, open_store, change):
    build(tmp_path / FILE_NAME, f"{VERSION_1} UPDATE events SET {change} WHERE id = 3")
    store = open_store(max_days=36_500)
    with pytest.raises(BeamctlError, match="sets it aside"):
        reasons(tmp_path)
    store.check_soon()
    until(lambda: store.damage)
    store.close(60)
    assert reasons(tmp_path) == []
    assert open_store().saved["mât", "pin"].beam == 9


def test_numpy_s_numbers_are_stored_as_numbers(tmp_path, open_store):
    store = open_store()
    store.save(("roof", "pin"), Pin(np.int64(4), np.uint8(2)))
    store.record([replace(event("numpy"), beam=np.int64(4), rss_db=np.float32(-40.5))])
    store.close(60)
    (row,) = read_events(tmp_path / FILE_NAME, None, 1)
    assert (row["beam"], row["rss_db"], open_store().saved["roof", "pin"][:2]) == (4, -40.5, (4, 2))


def test_a_mistyped_link_is_refused_while_the_daemon_is_stopped_too(daemon, run):
    build(daemon.database, VERSION_1)
    daemon.configure({"roof": "sim"})
    with pytest.raises(InputError, match="did you mean 'roof'"):
        run("history", "--config", daemon.config, "--link", "rof")
    listed = run("history", "--config", daemon.config, "--link", "absent", "--kind", "audit", "--json")
    assert json.loads(listed) == {"events": []}


def test_what_a_full_disk_leaves_behind_hides_no_pin_and_no_history(tmp_path, open_store):
    build(tmp_path / FILE_NAME, VERSION_1 + "PRAGMA journal_mode = WAL;")
    (tmp_path / f"{FILE_NAME}-wal").touch()
    (tmp_path / f"{FILE_NAME}-shm").symlink_to("no-room/index")
    assert len(reasons(tmp_path)) == 20
    assert open_store(max_days=36_500).saved["mât", "pin"].beam == 9


def test_a_newer_database_is_left_untouched(tmp_path, open_store):
    build(tmp_path / FILE_NAME, "CREATE TABLE future (x); PRAGMA user_version = 99;")
    content = (tmp_path / FILE_NAME).read_bytes()
    store = open_store()
    store.record([event("lost")])
    store.close(60)
    assert "schema version 99" in store.problem
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [content]
    with pytest.raises(BeamctlError, match="left untouched"):
        reasons(tmp_path)


def test_retention_is_bounded_by_count_and_age_but_keeps_pins(tmp_path, open_store):
    store = open_store(max_events=4)
    old = "('gone', 0, 'sim', NULL), ('pinned', 0, 'sim', 4)"
    build(tmp_path / FILE_NAME, f"INSERT INTO links (name, time, device, pin_beam) VALUES {old}")
    store.record([event(0), event(1, age_days=9), event(2), event("clock behind", age_days=9), event(4)])
    assert reasons(tmp_path) == ["1", "2", "clock behind", "4"]
    store.close(60)
    open_store(max_days=7).close(60)
    assert reasons(tmp_path) == ["2", "clock behind", "4"]
    store = open_store()
    assert (store.saved, link_names(store.path)) == ({("pinned", "pin"): Pin(4)}, ["pinned", "roof"])


@pytest.mark.parametrize("released", [False, True])
def test_a_clock_that_leaps_ahead_erases_nothing_but_time_that_passes_does(tmp_path, monkeypatch, released):
    wall, running = [time.time()], [0.0]
    monkeypatch.setattr(writer, "time", SimpleNamespace(time=lambda: wall[0], monotonic=lambda: running[0]))

    def run_for(days):
        with closing(writer.Writer(tmp_path / FILE_NAME)) as daemon:
            daemon.prune_if_due(HistoryConfig())
            daemon.write([replace(event("start"), time=wall[0])], [], {}, 100)
            for clock in (wall, running):
                clock[0] += days * 86_400
            daemon.prune_if_due(HistoryConfig())
        return len(reasons(tmp_path))

    if released:
        build(tmp_path / FILE_NAME, f"{VERSION_1} UPDATE events SET time = {wall[0]}")
    else:
        run_for(1)
    before = len(reasons(tmp_path))
    wall[0] += 365 * 86_400
    assert [run_for(1), run_for(1)] == [before + 1, before + 2]
    assert run_for(50) == 3


def test_a_locked_database_keeps_a_bounded_backlog(tmp_path, open_store, monkeypatch, caplog):
    monkeypatch.setattr(store_module, "BACKLOG_EVENTS", 3)
    store = open_store()
    with closing(sqlite3.connect(tmp_path / FILE_NAME, timeout=60)) as other:
        other.execute("BEGIN IMMEDIATE")
        for number in range(5):
            store.record([event(number)])
        assert "locked" in store.problem
    until(lambda: store.problem is None)
    assert reasons(tmp_path) == ["2", "3", "4"]
    assert "2 events were lost" in caplog.text


def test_a_deleted_database_is_made_again_with_the_links_state(tmp_path, open_store):
    store = open_store()
    store.save(("roof", "pin"), Pin(4))
    store.record([event("before")])
    (tmp_path / FILE_NAME).unlink()
    store.record([event("after")])
    store.close(60)
    assert reasons(tmp_path) == ["after"]
    assert open_store().saved["roof", "pin"].beam == 4


def test_a_database_that_is_put_in_place_later_keeps_its_pins(tmp_path, open_store):
    store = open_store(max_days=36_500)
    store.save(("mât", "snapshot"), SavedSnapshot(time.time(), "sim", "{}"))
    store.record([])
    build(tmp_path / "restored", VERSION_1)
    (tmp_path / "restored").rename(tmp_path / FILE_NAME)
    until(lambda: (pin := store.saved.get(("mât", "pin"))) and pin.beam == 9)


def test_a_state_dir_that_is_a_file_is_refused(tmp_path):
    (tmp_path / "state").touch()
    with pytest.raises(InputError, match="name a folder"):
        Store(tmp_path / "state", HistoryConfig())
