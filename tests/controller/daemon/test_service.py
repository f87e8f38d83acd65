"""Starting, isolation, reloading and stopping, with the real daemon."""

import json
import shutil
import signal
import socket
import stat
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import pytest

from benchmarks.soak import SimulatedRadio
from drivers import DeviceError, InputError
from drivers.signals import ENDING_SIGNALS
from tests.controller.daemon.puppet import PEAK
from tests.controller.daemon.running import calls, start_slow_sweep, until
from tests.drivers.rig.devices import Array, HttpDevice, TcpDevice


def test_with_no_config_the_commands_find_one_simulated_link(beamctl, daemon, tmp_path):
    env = daemon.env | {"XDG_RUNTIME_DIR": str(tmp_path), "XDG_STATE_HOME": str(tmp_path / "home")}
    with socket.create_server(("127.0.0.1", 0)) as taken, (tmp_path / "log").open("w") as log:
        # The default metrics port becomes one that the test holds, which must not stop the start.
        script = (
            f"from controller.daemon import config; config.DEFAULT_LISTEN = '{taken.getsockname()[1]}';"
            "from controller.cli.main import main; main()"
        )
        daemon.process = subprocess.Popen([sys.executable, "-c", script, "serve"], env=env, stderr=log)
        until(lambda: "Going on without metrics" in daemon.log)
    assert beamctl("wait", env=env).stdout.startswith("sim: tracking on beam")
    done = beamctl("status", "--json", env=env | {"PYTHONPROFILEIMPORTTIME": "1"})
    assert json.loads(done.stdout)["pid"] == daemon.process.pid
    assert "controller.daemon.control.client" in done.stderr
    assert "numpy" not in done.stderr
    assert daemon.stop(signal.SIGINT) == 0
    assert (tmp_path / "home" / "beamctl" / "beamctl.db").exists()


def test_bad_radios_show_their_reasons_hold_up_no_other_and_come_back(daemon):
    faults = {"hung": "hang", "failing": "fail-device", "buggy": "fail-bug"}
    for name, fault in faults.items():
        (daemon.puppet(name) / fault).touch()
    links = {name: {"device": f"puppet:{name}", "stall_s": 0.3} for name in faults}
    daemon.start(links | {"absent": "./no-port", "good": "sim,beams=64"})
    reasons = {
        "hung": "not answered",
        "failing": "the cable is out",
        "buggy": "KeyError",
        "absent": "no-port",
    }

    for name, words in reasons.items():
        link = until(lambda name=name, words=words: words in (link := daemon.link(name))["reason"] and link)
        assert (link["state"], link["up"]) == ("down", False)
    assert daemon.more_rounds("good")["up"]
    assert daemon.get("/healthz")[0] == 200
    assert daemon.get("/readyz") == (503, "not up: hung, failing, buggy, absent\n")
    for name in ("hung", "failing"):
        with pytest.raises(DeviceError, match=f"link {name} is down: .*{reasons[name]}"):
            daemon.request("align", link=name)
    until(lambda: daemon.link("failing")["device_errors"] >= 3)
    assert daemon.log.count("the cable is out") == 1
    assert "\x1b" not in daemon.log

    for name, fault in faults.items():
        (daemon.folder / name / fault).unlink()
    for name in faults:
        assert daemon.link_when(name, up=True)["beam"] == PEAK


def test_a_radio_that_fails_later_is_reopened_on_its_last_beam(daemon):
    radio = daemon.puppet("radio")
    daemon.start({"roof": "puppet:radio"}).link_when("roof", up=True)
    (radio / "fail-device").touch()
    daemon.link_when("roof", state="down")
    assert 'beamctl_link_up{link="roof"} 0.0' in daemon.get("/metrics")[1]
    (radio / "fail-device").unlink()
    assert daemon.link_when("roof", up=True)["alignments"] == 1
    assert [event["state"] for event in daemon.events(kind="state")] == ["tracking", "down", "tracking"]
    assert "close" in calls(radio)


def test_a_replugged_serial_radio_and_a_paused_zeromq_radio_come_back(daemon):
    with tempfile.TemporaryDirectory() as short, ExitStack() as stack:
        radios = {}
        for name in ("serial0", "zmq0"):
            radios[name] = SimulatedRadio(Path(short, name))
            stack.callback(radios[name].kill)
        daemon.start({name: f"{radio.device},timeout=0.3,retries=0" for name, radio in radios.items()})
        for name, fault in (("serial0", SimulatedRadio.kill), ("zmq0", SimulatedRadio.pause)):
            daemon.link_when(name, up=True)
            fault(radios[name])
            assert name in daemon.link_when(name, state="down")["reason"]
            radios[name].mend()
            daemon.link_when(name, up=True)
        assert daemon.stop() == 0


def test_reload_touches_only_what_changed(daemon):
    kept, removed, changed = map(daemon.puppet, ("kept", "removed", "changed"))
    recording = daemon.folder / "sweep.csv"
    recording.write_text("-70,-40,-70,-70\n" * 2)
    links = {"kept": "puppet:kept", "changed": "puppet:changed", "edited": "replay:sweep.csv"}
    daemon.start(links | {"removed": "puppet:removed"})
    until(lambda: daemon.get("/readyz")[0] == 200)
    daemon.request("pin", link="changed", beam=5)

    recording.write_text("-70,-70,-70,-40,-70\n" * 2)
    daemon.configure(links | {"changed": {"device": "puppet:changed", "seed": 1}, "added": "sim,beams=16"})
    daemon.reload()
    assert "1 added, 2 restarted, 1 removed, 1 unchanged" in daemon.log
    daemon.link_when("added", up=True)
    daemon.link_when("edited", beam=3)
    daemon.link_when("changed", state="pinned", beam=5)
    assert [call for call in calls(changed) if call in ("open", "close")] == ["open", "close", "open"]
    assert calls(kept).count("open") == 1
    until(lambda: calls(removed)[-2:] == [f"select {PEAK}", "close"])
    assert 'link="removed"' not in daemon.get("/metrics")[1]


def test_a_command_right_after_a_reload_waits_for_the_radio(daemon):
    radio = daemon.puppet("radio")
    daemon.start({"roof": {"device": "puppet:radio", "stall_s": 0.1}}).link_when("roof", up=True)
    (radio / "hang").touch()
    daemon.link_when("roof", state="down")
    daemon.configure({"roof": {"device": "puppet:radio", "seed": 1, "stall_s": 60}})
    daemon.reload()
    with daemon.connect() as client, client.makefile("rb") as replies:
        client.sendall(b'{"command": "align"}\n')
        assert replies.readline() == b"\n", "the command waits, and keeps the connection alive"
        (radio / "hang").unlink()
        assert json.loads(replies.read())["result"]["beam"] == PEAK


@pytest.mark.parametrize("renamed", [False, True])
def test_after_a_reload_the_old_link_switches_rf_off_before_the_new_one_switches_it_on(daemon, renamed):
    in_flight, answer = threading.Event(), threading.Event()

    def slow_reading(_command):
        in_flight.set()
        answer.wait(60)
        return "-40\n"

    array, meter = HttpDevice(lambda _path: "OK"), TcpDevice(slow_reading)
    steerer = {"beams": 4, "start": "/ON", "beam": "/BEAM{id}", "stop": "/OFF"}
    rig = {
        "steerer": {"address": array.address, "timeout_s": 60, "stop_timeout_s": 60, **steerer},
        "meter": {"address": meter.address, "timeout_s": 60, "read": "RSS?", "unit": "dBm"},
    }
    for name in ("rig.yaml", "renamed.yaml"):
        (daemon.folder / name).write_text(json.dumps(rig))
    name, device = ("other", "rig:renamed.yaml") if renamed else ("bench", "rig:rig.yaml")

    def switches():
        return [command for command in array.heard if not command.startswith("/BEAM")]

    try:
        daemon.start({"bench": {"device": "rig:rig.yaml", "stall_s": 0.05}})
        assert in_flight.wait(60)
        for seed in (1, 2):
            daemon.configure({name: {"device": device, "seed": seed, "stall_s": 0.05}, "sim": "sim,beams=8"})
            daemon.reload()
        assert daemon.more_rounds("sim", 20)["up"]
        assert switches() == ["/ON"]
        assert "waiting for the old link bench to finish with rig:rig.yaml" in daemon.link(name)["reason"]
        assert daemon.get("/healthz")[0] == 200
        answer.set()
        daemon.more_rounds(name)
        assert switches() == ["/ON", "/OFF", "/ON"]
    finally:
        answer.set()
        array.stop()
        meter.stop()


def test_a_removed_radio_that_hangs_holds_up_only_a_link_that_may_be_the_same(daemon):
    hung, _ = daemon.puppet("hung"), daemon.puppet("apart")
    daemon.start({"old": {"device": "puppet:hung", "stall_s": 0.1}}).link_when("old", up=True)
    (hung / "hang").touch()
    daemon.link_when("old", state="down")
    daemon.configure({"apart": "puppet:apart", "same": "puppet:hung"})
    daemon.reload()
    daemon.link_when("apart", up=True)
    assert calls(hung).count("open") == 1
    (hung / "hang").unlink()
    daemon.link_when("same", up=True)


def test_a_hang_that_ends_in_an_error_is_counted_once(daemon):
    radio = daemon.puppet("radio")
    daemon.start({"roof": {"device": "puppet:radio", "stall_s": 1}})
    for count in (1, 2):
        daemon.link_when("roof", up=True)
        (radio / "hang").touch()
        daemon.link_when("roof", state="down")
        (radio / "fail-once").touch()
        (radio / "hang").unlink()
        assert daemon.link_when("roof", up=True)["device_errors"] == count
    (radio / "fail-once").touch()
    until(lambda: daemon.link("roof")["device_errors"] == 3)


def test_a_search_s_confidence_is_in_status_and_the_log(daemon):
    daemon.start({"roof": {"device": "sim,beams=32", "policy": "gp", "interval_s": 600}})
    confidence = daemon.link_when("roof", up=True)["last_alignment"]["confidence"]
    until(lambda: f"confidence {min(int(100 * confidence), 99)}%" in daemon.log)


def test_a_stuck_meter_is_named_in_status_the_metrics_and_once_in_the_log(daemon, run):
    (stuck := daemon.puppet("radio") / "stuck").touch()
    daemon.start({"roof": "puppet:radio"})
    for _ in range(2):
        assert "stuck" in daemon.request("align")["fault"]
    assert not daemon.link("roof")["up"]
    assert "link roof: the meter" in run("status", "--config", daemon.config)
    assert 'beamctl_meter_fault{link="roof"} 1.0' in daemon.get("/metrics")[1]
    assert until(lambda: daemon.log.count("warning link roof: the meter")) == 1
    stuck.unlink()
    daemon.request("align")
    assert daemon.link_when("roof", up=True)["fault"] is None


def test_a_deleted_control_socket_comes_back(daemon):
    daemon.start({"roof": "sim,beams=8"}, control_socket="run/control.sock")
    path = daemon.folder / "run/control.sock"
    for remove in (path.unlink, partial(shutil.rmtree, path.parent)):
        remove()
        until(daemon.answers, 10)
        assert stat.S_IMODE(path.stat().st_mode) == 0o660
    assert daemon.stop() == 0
    assert not path.exists()


def test_a_bad_reload_keeps_the_old_configuration_and_stays_reachable(daemon, run):
    daemon.start({"roof": "sim,beams=16"})
    good = daemon.config.read_text()
    daemon.config.write_text(good.replace('"links": {', '"links": [{'))
    daemon.reload()
    assert "reload refused: " in run("status", "--config", daemon.config)
    assert "beamctl_config_last_reload_successful 0.0" in daemon.get("/metrics")[1]

    with socket.create_server(("127.0.0.1", 0)) as taken:
        daemon.configure({"other": "sim"}, metrics={"listen": f"127.0.0.1:{taken.getsockname()[1]}"})
        daemon.reload()
    assert "port is taken" in daemon.request("status")["problems"]["config"]
    assert daemon.more_rounds("roof")["up"]
    assert daemon.get("/readyz")[0] == 200

    daemon.configure({"roof": "sim,beams=16"}, metrics={"listen": "off"})
    daemon.reload()
    status = daemon.request("status")
    assert (status["problems"], status["metrics"]) == ({}, None)


def test_sigterm_cuts_a_sweep_short_and_closes_even_a_hung_radio(daemon):
    slow, hung = daemon.puppet("slow"), daemon.puppet("hung")
    (daemon.puppet("unopened") / "hang").touch()
    links = {"slow": "puppet:slow,beams=256", "unopened": "puppet:unopened"}
    daemon.start(links | {"hung": {"device": "puppet:hung", "stall_s": 0.2}})
    daemon.link_when("slow", up=True)
    daemon.link_when("hung", up=True)
    (hung / "hang").touch()
    daemon.link_when("hung", state="down")
    with start_slow_sweep(daemon, "slow", slow):
        assert daemon.stop() == 0
    assert calls(slow)[-2:] == [f"select {PEAK}", "close"]
    assert calls(hung)[-1] == "close"
    assert "link hung: the radio did not answer in time" in daemon.log
    assert "link unopened: the radio did not answer in time" not in daemon.log
    assert not daemon.socket.exists()
    assert "Traceback" not in daemon.log


@pytest.mark.parametrize("first", [signal.SIGTERM, signal.SIGQUIT], ids=lambda n: n.name)
def test_signals_run_a_rig_s_stop_commands_while_its_meter_hangs(daemon, first):
    array, meter = TcpDevice(Array()), TcpDevice(lambda _command: None)
    steerer = {"beams": 64, "expect": "OK", "start": "ON", "beam": "BEAM {id}", "stop": "OFF"}
    rig = {
        "steerer": {"address": array.address, "timeout_s": 60, "stop_timeout_s": 60, **steerer},
        "meter": {"address": meter.address, "timeout_s": 600, "read": "RSS?", "unit": "dBm"},
    }
    (daemon.folder / "rig.yaml").write_text(json.dumps(rig))
    try:
        daemon.start({"bench": "rig:rig.yaml"})
        until(lambda: meter.heard)
        daemon.process.send_signal(first)
        until(lambda: f"stopping on {first.name}" in daemon.log)
        # No further signal cuts the stop short.
        while daemon.process.poll() is None and array.heard[-1] != "OFF":
            for number in ENDING_SIGNALS:
                daemon.process.send_signal(number)
            time.sleep(0.01)
        assert daemon.process.wait(60) == 0
        assert array.heard[-1] == "OFF"
        assert not daemon.socket.exists()
    finally:
        array.stop()
        meter.stop()


def test_a_second_daemon_refuses_and_a_stale_socket_does_not_block(daemon, beamctl):
    daemon.start({"roof": "sim,beams=16"})
    assert stat.S_IMODE(daemon.socket.stat().st_mode) == 0o660
    second = daemon.folder / "second.yaml"
    for old, new, shared in (
        ('"state"', '"other"', "control_socket"),
        ("control.sock", "other.sock", "state_dir"),
    ):
        second.write_text(daemon.config.read_text().replace(old, new))
        refusal = beamctl("serve", "--config", second, code=2).stderr
        assert "already running" in refusal
        assert shared in refusal
    assert daemon.more_rounds("roof")["up"]

    daemon.stop(signal.SIGKILL)
    assert daemon.socket.exists()
    assert "no daemon listens" in beamctl("status", "--config", daemon.config, code=3).stderr
    daemon.start().link_when("roof", up=True)


def test_audits_recordings_and_pairs_run_on_schedule(daemon):
    rows = [",".join(str(-40 - 5 * abs(beam - row // 3)) for beam in range(12)) for row in range(30)]
    (daemon.folder / "drive.csv").write_text("\n".join(rows))
    daemon.start(
        {
            "audited": {"device": "sim,beams=16,sigma=0", "audit_interval_s": 0.05},
            "periodic": {"device": "sim,beams=16", "realign_interval_s": 0.05},
            "drive": "replay:drive.csv",
            "pair": "sim,beams=16,rx_beams=16,sigma=0.5",
        }
    )
    until(lambda: daemon.link("audited")["audit_hits"] >= 2)
    assert daemon.events(link="audited", kind="audit")[-1]["reason"] == "hit"
    until(lambda: daemon.link("periodic")["alignments"] >= 3)
    until(lambda: "link drive: the scene or recording has ended" in daemon.log)
    daemon.link_when("drive", beam=9, up=True)
    assert daemon.events(link="drive")[0]["beam"] == 0

    assert daemon.link_when("pair", up=True)["rx_beam"] is not None
    assert daemon.request("align", link="pair")["rx_beam"] is not None
    pinned = daemon.request("pin", link="pair", beam=3, rx_beam=7)
    assert (pinned["beam"], pinned["rx_beam"]) == (3, 7)
    with pytest.raises(InputError, match="one end only"):
        daemon.request("pin", link="audited", beam=3, rx_beam=7)
