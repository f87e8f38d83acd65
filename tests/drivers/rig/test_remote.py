"""`beamctl share` and `driver: remote`."""

import json
import math
import re
import signal
import subprocess
import sys
import threading
import time
from contextlib import closing, suppress
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
import yaml
import zmq

from controller import align, refine
from drivers import DeviceError, InputError, open_radio
from drivers.errors import StopError
from drivers.rig import remote_server, unopened_rig, worker
from drivers.rig.remote_description import describe, read_description
from drivers.shipped import shipped_dir
from drivers.wire.keys import write_key_pair
from drivers.wire.server.zmq_port import ZmqPort
from tests.deploy.stack import run
from tests.drivers.rig.devices import BEST, PATIENCE_S, Array, TcpDevice, wait_until

STEERER = {
    "beams": 64,
    "expect": "OK",
    "error": "ERROR",
    "start": "ON",
    "beam": "BEAM {id}",
    "stop": "OFF",
    "stop_timeout_s": 9,
}
METER = {"read": "RSS?", "unit": "dBm", "floor_db": -90}


def write_rig(path, **sections):
    path.write_text(yaml.safe_dump(sections))
    return f"rig:{path}"


def far(address, **keys):
    return {"driver": "remote", "address": address, "exclusive": False, "stop_timeout_s": PATIENCE_S} | keys


def switching(device):
    return [command for command in device.heard if command in ("ON", "OFF")]


class Gate:
    """Stands before a shared rig. While it is `shut`, requests do not arrive."""

    def __init__(self, shared):
        self.shared, self.shut, self.ending = shared, False, False

    def answer(self, line):
        self.keep_time()
        return b"" if self.shut else self.shared.answer(line)

    def keep_time(self):
        if self.ending:
            raise SystemExit
        self.shared.keep_time()


@pytest.fixture
def share(tmp_path, serve):
    """Share a stand-in's `steerer`, `meter` or both from this process. Return the stand-in."""
    servers = []

    def start(array=None, **sections):
        device = serve(TcpDevice, array or Array())
        sections = {
            name: {"address": device.address, "timeout_s": 30} | keys for name, keys in sections.items()
        }
        text = write_rig(tmp_path / f"far{len(servers)}.yaml", **sections)
        port = ZmqPort("zmq+tcp://127.0.0.1:0", None, ())
        device.gate = Gate(remote_server.SharedRig(partial(unopened_rig, text, half=True), print))
        device.far_address = port.address

        def serve_until_ending():
            with closing(port), suppress(SystemExit, StopError), closing(device.gate.shared):
                port.serve(device.gate)

        servers.append((threading.Thread(target=serve_until_ending), device.gate))
        servers[-1][0].start()
        return device

    yield start
    for thread, gate in servers:
        gate.ending = True
        thread.join()


@pytest.fixture
def whole(tmp_path, share):
    """Share a whole rig. Return its stand-in, and the device text of a rig that uses it."""

    def start(array=None, **keys):
        device = share(array, steerer=STEERER, meter=METER)
        section = far(device.far_address, **keys)
        return device, write_rig(tmp_path / "near.yaml", steerer=section, meter=section)

    return start


@pytest.fixture
def short_lease(monkeypatch):
    monkeypatch.setattr(remote_server, "LEASE_S", 1.0)
    monkeypatch.setattr(worker, "_IDLE_S", 0.05)


def test_each_half_may_be_on_a_host_of_its_own(tmp_path, share):
    array = Array()
    steerer, meter = share(array, steerer=STEERER), share(array, meter=METER)
    text = write_rig(
        tmp_path / "a.yaml", steerer=far(steerer.far_address), meter=far(meter.far_address, offset_db=3)
    )
    with open_radio(text) as radio:
        assert (len(radio.codebook), radio.unit, radio.floor_db) == (64, "dBm", -87)
        result = align(radio, sigma_db=0.2)
    assert (result.beam, result.rss_db, array.beam) == (BEST, -37, BEST)
    assert switching(steerer) == ["OFF", "ON", "OFF"]
    with pytest.raises(InputError, match="come from the other host"):
        unopened_rig(text + ",codebook=wide")
    swapped = write_rig(tmp_path / "b.yaml", steerer=far(meter.far_address), meter=far(steerer.far_address))
    with pytest.raises(DeviceError, match="shares no"), open_radio(swapped):
        pass


@pytest.mark.parametrize("options", ["beams=16,codebook=wide", "beams=4x2", "codebook=patterns.yaml"])
def test_a_codebook_arrives_whole(options):
    with open_radio(
        f"sim,{options}", base_dir=shipped_dir("config").parent / "tests/drivers/files/saved/v1"
    ) as radio:
        sent = radio.codebook
    rig = SimpleNamespace(ends={"steerer": SimpleNamespace(codebook=sent, shifters=None)}, meters={})
    received = read_description(describe(rig)).steerers["steerer"].codebook()
    entries = [
        [(b.id, b.azimuth_deg, b.elevation_deg, b.role) for b in book.beams] for book in (sent, received)
    ]
    assert entries[0] == entries[1] and (sent.layout, sent.shape) == (received.layout, received.shape)
    numbers = "gain_db" if "patterns" in options else "values"
    known = getattr(sent.radiation.of(sent.probe_ids), numbers)
    assert np.allclose(known, getattr(received.radiation, numbers), atol=1e-4)


def test_a_second_client_is_told_who_holds_the_lease_and_stops_nothing(whole):
    device, text = whole()
    with open_radio(text) as first:
        with (
            pytest.raises(DeviceError, match=r"process \d+ on \S+ holds the lease") as caught,
            open_radio(text),
        ):
            pass
        assert not isinstance(caught.value, StopError) and switching(device) == ["OFF", "ON"]
        assert first.measure([BEST]) == [-40]
    with open_radio(text):
        assert switching(device) == ["OFF", "ON", "OFF", "ON"]


def test_a_client_can_send_no_command_of_its_own(whole):
    device, text = whole()
    with open_radio(text) as radio, zmq.Context.instance().socket(zmq.REQ) as other:
        token = radio._workers[0].connection._token
        other.connect(device.far_address.removeprefix("zmq+"))
        steerings = (b"steerer 1\nOFF", b"steerer 1;OFF", b"steerer 64", b"steerer -1", b"OFF 1", b"\xff 1")
        own = [b"STEER %b %b" % (token, words) for words in steerings]
        own += [
            b"PHASES %b steerer AAAA" % token,
            b"STORE %b steerer 1 ;OFF" % token,
            b"OFF %b steerer" % token,
        ]
        guesses = (b"STEER guess steerer 1", b"READ guess meter 1")
        for request in (b"OFF", b"SELECT 1", b"DESCRIBE x", b"DESCRIBE 0 steerer 1", b"", *guesses, *own):
            other.send(b"7 " + request)
            assert other.recv().startswith(b"7 ERR ")
    assert device.heard == ["OFF", "ON", "OFF"]


def test_a_lease_outlasts_idling_and_a_slow_command_that_is_sent_once(whole, short_lease):
    device, text = whole(Array(BEAM=lambda: time.sleep(1.3) or "OK\n"))
    with open_radio(text) as radio:
        time.sleep(1.3)
        radio.select(5)
        assert device.heard == ["OFF", "ON", "BEAM 5"]


def test_after_a_split_the_rig_is_started_again_on_its_beam(whole, short_lease):
    device, text = whole(timeout_s=0.05)
    with open_radio(text) as radio:
        radio.select(BEST)
        device.gate.shut = True
        wait_until(lambda: device.heard[-1] == "OFF")
        device.gate.shut = False
        assert radio.read() == -40
        assert device.heard[-4:] == ["OFF", "ON", f"BEAM {BEST}", "RSS?"]


def test_a_stop_that_fails_is_told_and_tried_again(whole, monkeypatch):
    monkeypatch.setattr(remote_server, "_STOP_AGAIN_S", 0.1)
    array = Array()
    device, text = whole(array)
    with pytest.raises(StopError, match="MAY STILL BE ON"), open_radio(text):
        array.replies["OFF"] = "ERROR\n"
    del array.replies["OFF"]
    wait_until(lambda: device.gate.shared._stop_error is None)
    unopened_rig(text).switch_off()
    assert switching(device).count("ON") == 1


def test_a_stop_that_is_not_confirmed_may_leave_it_on(whole):
    device, text = whole(stop_timeout_s=0.2)
    with pytest.raises(StopError, match="did not confirm"), open_radio(text):
        device.gate.shut = True


def test_silence_and_a_far_fault_stay_apart(whole):
    array = Array(RSS="9.91E37\n")
    _, text = whole(array)
    with open_radio(text) as radio:
        assert math.isnan(radio.measure([1])[0])
        array.replies["RSS"] = "9.9E37\n"
        with pytest.raises(DeviceError, match="overloaded"):
            radio.measure([1])


def test_a_stations_far_meter_comes_back_after_a_split(tmp_path, share, serve, short_lease):
    array = Array()
    door, near = share(array, meter=METER), {"address": serve(TcpDevice, array).address}
    meters = {"desk": near | METER, "door": far(door.far_address, timeout_s=0.05)}
    with open_radio(write_rig(tmp_path / "a.yaml", steerer=near | STEERER, meters=meters)) as radio:
        wait_until(lambda: radio.measure_stations([BEST]) == [[-40, -40]])
        door.gate.shut = True
        wait_until(
            lambda: radio.measure_stations([BEST]) and "answer" in radio.station_errors.get("door", "")
        )
        door.gate.shut = False
        wait_until(lambda: radio.measure_stations([BEST]) == [[-40, -40]])


def test_phases_cross_as_they_are_and_return_after_a_split(tmp_path, share, short_lease):
    keys = {
        "beams": None,
        "elements": 2048,
        "codebook": "none",
        "phase_bits": 16,
        "beam": "SET {phase_codes}",
    }
    device = share(steerer=STEERER | keys, meter=METER)
    section, codes = far(device.far_address, timeout_s=0.2), np.random.default_rng(1).integers(0, 2**16, 2048)
    with open_radio(write_rig(tmp_path / "a.yaml", steerer=section, meter=section)) as radio:
        assert (radio.elements, radio.phase_bits, radio.uncalibrated) == (2048, 16, True)
        assert radio.beam_phases(0).tolist() == [0] * 2048
        with pytest.raises(InputError, match="2048 phases"):
            radio.select_phases([0, 1])
        radio.select_phases(codes / 2**15 * np.pi)
        device.gate.shut = True
        wait_until(lambda: device.heard[-1] == "OFF")
        device.gate.shut = False
        radio.read()
    assert device.heard.count("SET " + ",".join(map(str, codes))) == 2


@pytest.mark.parametrize("example", ["interference", "stations", "turntable"])
def test_each_section_stands_for_the_far_one_of_its_name(tmp_path, spawn, beamctl_path, example):
    path = shipped_dir("config") / "rigs" / f"{example}.yaml"
    listen = "--listen", "zmq+tcp://127.0.0.1:0"
    server = spawn(beamctl_path, "share", "--device", f"rig:{path}", *listen, stdout=subprocess.PIPE)
    section, content = far(server.stdout.readline().decode().strip()), yaml.safe_load(path.read_text())
    sections = {name: section for name, keys in content.items() if isinstance(keys, dict)}
    if "meters" in content:
        sections["meters"] = dict.fromkeys(content["meters"], section)

    def best_beams(text):
        with open_radio(text) as radio:
            if example == "turntable":
                radio.turntable.select(40)
            if example == "stations":
                radio.select_station(radio.stations[1], 3)
            sweep = getattr(radio, "measure_stations", None) or radio.measure
            return radio.unit, np.argmax(sweep(radio.codebook.ids), axis=0).tolist()

    through = best_beams(write_rig(tmp_path / "near.yaml", **sections))
    assert through == best_beams(f"rig:{path}")


def test_an_array_on_another_host_is_calibrated_and_refined(tmp_path, spawn, beamctl, beamctl_path):
    example = f"rig:{shipped_dir('config')}/rigs/phased.yaml"

    def shared(device):
        listen = "--listen", "zmq+tcp://127.0.0.1:0"
        server = spawn(beamctl_path, "share", "--device", device, *listen, stdout=subprocess.PIPE)
        section = far(server.stdout.readline().decode().strip())
        return write_rig(tmp_path / "near.yaml", steerer=section, meter=section)

    beamctl("calibrate", "--device", shared(example), "--out", tmp_path / "cal.yaml")
    calibrated = f"{example},calibration={tmp_path}/cal.yaml"
    with open_radio(calibrated) as local:
        phases_rad, calibration = local.beam_phases(3), local.calibration
    with open_radio(shared(calibrated)) as radio:
        assert np.exp(1j * radio.beam_phases(3)) == pytest.approx(np.exp(1j * phases_rad), abs=1e-4)
        assert (radio.calibration, radio.uncalibrated) == (calibration, False)
        assert radio.codebook.beam(align(radio, "sweep", 0.5).beam).azimuth_deg == 0
        assert refine(radio, sigma_db=0.5, seed=1).rss_db == pytest.approx(-40, abs=1.5)


def test_beyond_loopback_it_demands_keys(beamctl, tmp_path):
    text = write_rig(tmp_path / "far.yaml", steerer=STEERER | {"address": str(tmp_path / "absent")})
    assert "--key" in beamctl("share", "--device", text, "--listen", "zmq+tcp://0.0.0.0:0", code=2).stderr


def test_the_unit_verifies_and_has_the_daemons_sandbox(need_program):
    units = [
        shipped_dir("deploy") / "systemd" / name for name in ("beamctl-share.service", "beamctl.service")
    ]
    assert run(need_program("systemd-analyze", "systemd"), "verify", units[0]) == ""
    sandbox = r"(?m)^(?:Protect|Private|Restrict|Device|SystemCall|Capability|NoNew|User).*"
    shared, daemon = (re.findall(sandbox, unit.read_text()) for unit in units)
    assert shared == daemon != []


# An array and a meter on different hosts, which see each other through the file `air`.
INSTRUMENT = """
import pathlib, sys
air = pathlib.Path("air")
for line in sys.stdin:
    if line.strip() != "RSS?":
        with air.open("a") as file:
            file.write(line)
        print("OK", flush=True)
    else:
        last = air.read_text().split()[-1]
        print(-40 - 3 * abs(int(last) - 5) if last.isdigit() else -90, flush=True)
"""


@pytest.fixture
def two_hosts(need_program, spawn):
    """Return the command prefixes that enter two new network namespaces, joined by the cable `wire`."""
    unshare, nsenter, ip = (need_program(*name) for name in (("unshare",), ("nsenter",), ("ip", "iproute2")))
    hosts = []
    for make in ([unshare, "--map-root-user", "--net"], [unshare, "--net"]):
        wait = ("sh", "-c", "echo made; exec cat")
        holder = spawn(
            *(hosts[0] if hosts else ()), *make, *wait, stdin=subprocess.PIPE, stdout=subprocess.PIPE
        )
        if not holder.stdout.readline():
            pytest.skip("this machine allows no network namespaces")
        hosts.append([nsenter, f"--target={holder.pid}", "--user", "--net", "--preserve-credentials"])
    cable = f"link add name wire type veth peer name wire netns {holder.pid}".split()
    if subprocess.run([*hosts[0], ip, *cable], check=False).returncode:
        pytest.skip("this machine allows no veth devices")
    for number, host in enumerate(hosts, 1):
        for command in (f"address add 10.0.0.{number}/24 dev wire", "link set wire up", "link set lo up"):
            run(*host, ip, *command.split())
    return hosts, partial(run, *hosts[0], ip, "link", "set", "wire")


def test_a_real_split_stops_the_rig_and_the_link_comes_back(two_hosts, spawn, beamctl_path, folder):
    (mast, lab), set_cable = two_hosts
    for name in ("mast", "lab"):
        write_key_pair(folder / name)
    program = {"program": [sys.executable, "-c", INSTRUMENT], "timeout_s": 30}
    keys = ("--key", "mast.key_secret", "--allow", "lab.key", "--listen", "zmq+tcp://10.0.0.1:0")
    far_rig = write_rig(folder / "mast.yaml", steerer=STEERER | program | {"beams": 16})
    server = spawn(
        *mast, beamctl_path, "share", "--device", far_rig, *keys, cwd=folder, stdout=subprocess.PIPE
    )
    steerer = {"driver": "remote", "address": server.stdout.readline().decode().strip()}
    steerer |= {"server_key": "mast.key", "key": "lab.key_secret"}
    link = {"device": write_rig(folder / "lab.yaml", steerer=steerer, meter=METER | program), "sigma_db": 0.2}
    (folder / "d.yaml").write_text(yaml.safe_dump({"links": {"roof": link}, "metrics": {"listen": "off"}}))
    daemon = spawn(*lab, beamctl_path, "serve", "--config", folder / "d.yaml")

    def switched(*expected):
        wait_until(
            lambda: (
                (folder / "air").exists()
                and re.findall("ON|OFF", (folder / "air").read_text()) == [*expected]
            )
        )

    def beam_once_up():
        run(beamctl_path, "wait", "--config", folder / "d.yaml", "--timeout", "60")
        status = json.loads(run(beamctl_path, "status", "--config", folder / "d.yaml", "--json"))
        return status["links"][0]["beam"]

    switched("OFF", "ON")
    assert beam_once_up() == 5
    set_cable("down")
    switched("OFF", "ON", "OFF")
    set_cable("up")
    switched("OFF", "ON", "OFF", "ON")
    assert beam_once_up() == 5
    server.send_signal(signal.SIGTERM)
    switched("OFF", "ON", "OFF", "ON", "OFF")
    daemon.terminate()
