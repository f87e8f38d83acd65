"""Each shipped profile, against a stand-in that behaves as the published code or manual says."""

import math
import os
import random
import re
import shutil
import sys
import threading
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace

import pytest
import yaml

from controller import align
from drivers import DeviceError, InputError, open_radio
from drivers.registry import check_device
from drivers.rig.section import list_profiles
from drivers.shipped import shipped_dir
from tests.drivers.rig.devices import (
    BEST,
    PATIENCE_S,
    Array,
    HttpDevice,
    SerialDevice,
    TcpDevice,
    ZmqDevice,
    rss_dbm,
    wait_until,
)

READ = {"read": "RSS?", "unit": "dBm"}


def test_the_profiles_are_listed():
    profiles = list_profiles()
    assert set(profiles) >= {
        "amotech",
        "hamlib-rotctld",
        "nebraska-zmq",
        "nyu-http",
        "rs-nrp",
        "sivers-evk06002",
    }
    assert profiles["rs-nrp"].startswith("meter: Rohde")


def test_sivers_shell(rig_file, serve, sivers):
    meter = serve(TcpDevice, lambda _: f"{rss_dbm(int(re.findall(r'[0-9]+', sivers.calls()[-1])[0]))}\n")
    rig = rig_file(steerer=sivers.keys, meter={"address": meter.address, "read": "RSS?", "unit": "dBm"})
    with open_radio(rig) as radio:
        result = align(radio, sigma_db=0.5)
    assert (result.beam, result.azimuth_deg) == (BEST, pytest.approx(9 * 45 / 31, abs=0.01))
    calls = sivers.calls()
    assert calls[:3] == ["eder.init()", "eder.tx_setup(60480000000.0)", "eder.tx_enable()"]
    assert calls[-2:] == [f"eder.tx.set_beam({BEST})", "eder.tx_disable()"]
    assert "eder.tx.set_beam(0)" not in calls


@pytest.mark.parametrize("sign", [1, -1])
def test_sivers_receiver_and_the_sign_of_its_table(rig_file, sivers, flat_meter, sign):
    sivers.keys["settings"]["side"] = "RX"
    with open_radio(rig_file(steerer=sivers.keys | {"azimuth_sign": sign}, meter=flat_meter)) as radio:
        radio.select(0)
    codebook = radio.codebook
    assert (codebook.omni_id, codebook.ids) == (0, tuple(range(1, 64))[::sign])
    for beam in codebook.ids:
        assert codebook.beam(beam).azimuth_deg == pytest.approx(sign * (beam - 32) * 45 / 31, abs=0.006)
    assert sivers.calls()[2:] == ["eder.rx_enable()", "eder.rx.set_beam(0)", "eder.rx_disable()"]


def test_a_traceback_before_the_prompt_is_an_error(rig_file, sivers, flat_meter, monkeypatch):
    monkeypatch.setenv("EDER_RAISES", "eder.tx.set_beam(5)")
    with open_radio(rig_file(steerer=sivers.keys, meter=flat_meter)) as radio:
        with pytest.raises(DeviceError, match=r"set_beam\(5\)' failed: .*OSError: SPI write failed"):
            radio.measure([5])
        assert radio.measure([6]) == [-50]


def test_an_absent_board_is_reported_in_the_words_of_the_sdk(rig_file, sivers, flat_meter, monkeypatch):
    monkeypatch.setenv("EDER_RAISES", "before")
    rig = rig_file(steerer=sivers.keys, meter=flat_meter)
    with pytest.raises(DeviceError, match=r"start-up: .*SN0240 \| OSError: no such board"), open_radio(rig):
        pass


def test_a_shell_may_complain_at_start_up_and_work(rig_file, sivers, flat_meter, monkeypatch):
    monkeypatch.setenv("EDER_RAISES", "after")
    with open_radio(rig_file(steerer=sivers.keys, meter=flat_meter)) as radio:
        assert radio.measure([6]) == [-50]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"program": "no-such-shell -i"}, "cannot run no-such-shell: .*check `program`"),
        ({"directory": "absent"}, "`directory` .*absent is missing"),
        ({"program": ["{python}", "deep/" * 30 + "absent.py"]}, "ended.*absent.py.*No such file"),
        ({"prompt": "$ ", "boot_s": 0.3}, r"but no prompt '\$ ' in 0.3 s"),
    ],
)
def test_a_shell_that_does_not_come_up(rig_file, sivers, flat_meter, keys, message):
    steerer = sivers.keys | keys | {"start": "{python} {serial}"}
    rig = rig_file(steerer=steerer, meter=flat_meter, stop_timeout_s=0.2)
    with pytest.raises(DeviceError, match=message), open_radio(rig):
        pass


def test_a_shell_that_may_not_write_in_its_folder_is_told_of_the_sandbox(
    rig_file, sivers, flat_meter, monkeypatch
):
    monkeypatch.setenv("RUNTIME_DIRECTORY", "/run/beamctl")
    monkeypatch.setattr("os.statvfs", lambda _path: SimpleNamespace(f_flag=os.ST_RDONLY))
    program = ["{python}", "-c", "raise OSError(30, 'Read-only file system', 'eder.info')"]
    steerer = sivers.keys | {"program": program, "start": "{python} {serial}"}
    rig = rig_file(steerer=steerer, meter=flat_meter, stop_timeout_s=0.2)
    with pytest.raises(DeviceError, match=r"eder\.info.*ReadWritePaths=/"), open_radio(rig):
        pass


@pytest.mark.parametrize(
    ("variable", "value", "message"),
    [
        ("EDER_SAYS", "  HARDWARE FAILURE: 3.3V not reaching chip.", "start-up with 'HARDWARE FAILURE"),
        ("EDER_SAYS", "  Device initialization failed!", "start-up with 'Device initialization failed!'"),
        ("EDER_NO_CHIP", "1", r"'eder.init\(\)' was answered with .*False"),
        ("EDER_RAISES", "before", "no such board"),
    ],
)
def test_a_sivers_board_that_is_not_ready_is_never_enabled(
    rig_file, sivers, flat_meter, monkeypatch, caplog, variable, value, message
):
    monkeypatch.setenv(variable, value)
    rig = rig_file(steerer=sivers.keys, meter=flat_meter)
    with pytest.raises(DeviceError, match=f"(?s){message}.*ftdi_sio.*ReadWritePaths"), open_radio(rig):
        pass
    assert "eder.tx_enable()" not in sivers.calls()
    assert not caplog.text


def test_the_sivers_library_path_goes_before_the_user_s(rig_file, sivers, flat_meter, monkeypatch, tmp_path):
    monkeypatch.setenv("LD_LIBRARY_PATH", own := os.environ.get("LD_LIBRARY_PATH") or "/opt/lib")
    with open_radio(rig_file(steerer=sivers.keys, meter=flat_meter)):
        assert (tmp_path / "eder.info").read_text() == f"/usr/local/lib:{own}"


class Nyu:
    """The array is dead until /setup. Beam 8 is refused, and beam 9 raises, which leaves the body empty."""

    mode = beam = None

    def __call__(self, path):
        request, _, value = re.split("[?=]", path)
        if request == "/setup":
            self.mode = value
        elif request == "/setfreq":
            value = float(value)
        else:
            self.beam = int(value)
        return {"8": "Error\n", "9": ""}.get(value, f"{value}\n")


def test_nyu_is_started_and_its_errors_come_with_status_200(rig_file, serve):
    server = serve(HttpDevice, array := Nyu())
    meter = serve(TcpDevice, lambda _: "-50\n" if array.mode else "-90\n")
    steerer = {"profile": "nyu-http", "address": server.address, "stop": []}
    with open_radio(rig_file(steerer=steerer, meter={"address": meter.address, **READ})) as radio:
        assert radio.measure([7]) == [-50]
        with pytest.raises(DeviceError, match="failed: 'Error'"):
            radio.measure([8])
        with pytest.raises(DeviceError, match="answered with nothing"):
            radio.measure([9])
    assert server.heard[:2] == ["/setup?mode=TX", "/setbeam?index=7"]


def test_nyu_as_the_receiver_of_a_pair_and_at_a_given_frequency(rig_file, serve, flat_meter):
    tx, rx = serve(HttpDevice, Nyu()), serve(HttpDevice, Nyu())
    keys = {"profile": "nyu-http", "stop": []}
    rig = rig_file(
        steerer=keys | {"address": tx.address, "settings": {"frequency_hz": "58.32e9"}},
        rx_steerer=keys | {"address": rx.address},
        meter=flat_meter,
    )
    with open_radio(rig):
        assert (tx.heard, rx.heard) == (["/setfreq?freq=58.32e9", "/setup?mode=TX"], ["/setup?mode=RX"])


@pytest.mark.parametrize(("name", "kind"), [("nyu-http", HttpDevice), ("nebraska-zmq", ZmqDevice)])
def test_a_server_that_would_be_left_on_is_not_started_unasked(rig_file, serve, flat_meter, name, kind):
    server = serve(kind, lambda _: "")
    rig = rig_file(steerer={"profile": name, "address": server.address}, meter=flat_meter)
    with pytest.raises(InputError, match=r"would be left on.*`stop: \[]`"), open_radio(rig):
        pass
    assert server.heard == []


class Nebraska:
    """Answers once a command is typed; it is done only by the next prompt. STOP_TX closes the shell's log."""

    def __init__(self):
        self.beam = self.typed = 0
        self.is_on, self.since_stop = True, None
        self.hung = threading.Event()

    def __call__(self, command):
        self.beam = self.typed
        if self.since_stop is not None:
            self.since_stop += 1
            return (
                "ERROR: Internal server error" if self.since_stop == 1 else self.hung.wait(PATIENCE_S) and ""
            )
        if command == "STOP_TX":
            self.is_on, self.since_stop = False, 0
            return "TX_STOPPED"
        if command == "START_TX":
            return "TX_READY"
        self.typed = int(command.removeprefix("SET_TX_BEAM:"))
        return f"TX_BEAM_SET:{self.typed}"


@pytest.fixture
def nebraska(rig_file, serve):
    array = Nebraska()
    server, meter = serve(ZmqDevice, array), serve(TcpDevice, lambda _: f"{rss_dbm(array.beam)}\n")
    steerer = {"profile": "nebraska-zmq", "address": server.address}
    yield array, lambda **keys: rig_file(steerer=steerer | keys, meter={"address": meter.address, **READ})
    array.hung.set()


def test_nebraska_reads_the_beam_that_was_set_and_serves_a_second_run(nebraska):
    array, rig = nebraska
    for _ in range(2):
        with open_radio(rig(stop=[])) as radio:
            assert radio.measure([7, BEST]) == [rss_dbm(7), -40]
    assert array.is_on


def test_nebraska_turned_off_asks_for_a_restart(nebraska, caplog):
    array, rig = nebraska
    with open_radio(rig(stop="STOP_TX")):
        pass
    assert not array.is_on and not caplog.text
    with pytest.raises(DeviceError, match=r"(?s)Internal server error.*restart it"), open_radio(rig(stop=[])):
        pass


def test_a_server_that_dies_in_a_long_command_is_not_waited_for(rig_file, serve, flat_meter):
    class Dying(ZmqDevice):
        def serve(self):
            with self._socket:
                self._socket.poll(PATIENCE_S * 1e3)

    steerer = {"profile": "nebraska-zmq", "address": serve(Dying, None).address, "stop": []}
    rig = rig_file(steerer=steerer, meter=flat_meter, stop_timeout_s=0.1)
    with pytest.raises(DeviceError, match=r"lost .* before the reply to 'START_TX'"), open_radio(rig):
        pass


def amotech_table(folder, modes):
    words = [f"000{mode}f1{chip}e03a2c400" for chip, mode in enumerate(modes)]
    (folder / "words.csv").write_text(f"id,azimuth,reg1,reg2,reg3,reg4\n0,0,{','.join(words)}\n")
    return words


@pytest.mark.parametrize("ending", ["", "\r", "\r\n"])
def test_amotech_is_enabled_after_every_beam(rig_file, serve, flat_meter, tmp_path, ending):
    words = [f"AT+REG={word}" for word in amotech_table(tmp_path, "1101")]
    array = serve(
        SerialDevice,
        lambda command: ("AMO:4 chip setting complite ok" if command == "AT+SEND?" else "AMO:ok") + ending,
        terminator=b"\r",
    )
    steerer = {"profile": "amotech", "address": array.address, "codebook": "words.csv"}
    with open_radio(rig_file(steerer=steerer, meter=flat_meter)) as radio:
        assert "AT+TXEN=1" not in array.heard
        radio.measure([0, 0])
    assert array.heard[:3] == ["AT+DUT=0158", "AT+AIPCONFIG=0202", "AT+ADRNUM=001"]
    assert array.heard[8:] == [*words, "AT+SEND?", "AT+TXEN=1"] * 2 + ["AT+TXEN=0", "AT+RXEN=0"]


@pytest.mark.parametrize(("side", "modes"), [("tx", "2222"), ("rx", "1111"), ("rx", "2212"), ("tx", "0000")])
def test_amotech_words_must_be_for_its_side(rig_file, flat_meter, tmp_path, side, modes):
    steerer = {
        "profile": "amotech",
        "address": "./array",
        "codebook": "words.csv",
        "settings": {"side": side},
    }
    rig = rig_file(steerer=steerer, meter=flat_meter)
    amotech_table(tmp_path, modes)
    with pytest.raises(InputError, match=r"beam 0 gives .*fourth digit .* set `side`"):
        check_device(rig)
    amotech_table(tmp_path, "1111" if side == "tx" else "2222")
    check_device(rig)


def test_the_example_s_floor_is_above_a_thermal_sensor_s_noise(rig_file, serve):
    example = yaml.safe_load((shipped_dir("config") / "rigs/sivers-nrp.yaml").read_text())
    noise = random.Random(1)
    sensor = serve(TcpDevice, Nrp(lambda: f"{noise.gauss(0, 10 ** (-46 / 10 - 3)):.6E}", polls=1))
    steerer = {"address": serve(TcpDevice, Array()).address, "beams": 64, "beam": "BEAM {id}", "expect": "OK"}
    with open_radio(rig_file(steerer=steerer, meter=example["meter"] | {"address": sensor.address})) as radio:
        assert not align(radio, seed=1).link_up


def test_the_visa_extra_brings_what_usb_resources_need():
    assert find_spec("usb") is not None


class Nrp:
    """Fetches the result of the last finished measurement, which takes `polls` polls after its trigger."""

    def __init__(self, watts, polls=2, error='0,"No error"'):
        self.watts, self.polls, self.error = watts, polls, error
        self.result = self.coming = "9.91E37"
        self.polls_left = 0

    def __call__(self, command):
        if command == "INIT:IMM":
            self.coming, self.polls_left = self.watts(), self.polls
        elif command == "STAT:OPER:COND?":
            self.polls_left -= 1
            if self.polls_left > 0:
                return "+48\n"
            self.result = self.coming
            return "32\n"
        return {"FETCH?": f"{self.result},0.0,0.0\n", "SYST:ERR?": f"{self.error}\n"}.get(command)


@pytest.fixture(params=["tcp://127.0.0.1:{}", "visa:TCPIP0::127.0.0.1::{}::SOCKET"], ids=["socket", "visa"])
def nrp_rig(request, serve, rig_file, monkeypatch):
    # So the socket goes through pyvisa, as USB and GPIB do.
    monkeypatch.setattr("drivers.rig.channels._SPELLINGS", ())

    def write(array, sensor, **keys):
        device = serve(TcpDevice, sensor)
        steerer = {
            "address": serve(TcpDevice, array).address,
            "beams": 64,
            "beam": "BEAM {id}",
            "expect": "OK",
        }
        meter = {"profile": "rs-nrp", "address": request.param.format(device.port), **keys}
        return rig_file(steerer=steerer, meter=meter | {"settings": {"frequency_hz": "60e9"}}), device

    return write


def test_nrp_is_triggered_after_steering_and_fetched_when_done(nrp_rig):
    array = Array()
    rig, sensor = nrp_rig(array, Nrp(lambda: f"{10 ** (rss_dbm(array.beam) / 10 - 3):.6E}"))
    with open_radio(rig) as radio:
        assert radio.measure([3, BEST, 60]) == pytest.approx([rss_dbm(3), -40, rss_dbm(60)])
    assert {"INIT:CONT OFF", 'SENS:FUNC "POW:AVG"', "SENS:FREQ 60e9"} <= set(sensor.heard)


def test_nrp_negative_watts_not_a_number_and_overload(nrp_rig):
    readings = iter(["-2.1E-11", "9.91E37", "-9.9E37", "+9.90000000E+37"])
    with open_radio(nrp_rig(Array(), Nrp(lambda: next(readings)))[0]) as radio:
        assert all(map(math.isnan, radio.measure([1, 2, 3])))
        with pytest.raises(DeviceError, match="overloaded; add attenuation"):
            radio.measure([4])


def test_nrp_refuses_a_setting(nrp_rig):
    rig, _ = nrp_rig(Array(), Nrp(None, error='-222,"Data out of range"'))
    with pytest.raises(DeviceError, match="Data out of range"), open_radio(rig):
        pass


def test_nrp_that_never_finishes(nrp_rig):
    rig, _ = nrp_rig(Array(), Nrp(lambda: "1.0E-6", polls=10**9), timeout_s=1)
    with open_radio(rig) as radio, pytest.raises(DeviceError, match=r"bit 4 of .* still set"):
        radio.measure([1])


def test_a_scpi_meter_that_hangs_is_still_stopped(nrp_rig):
    def sensor(command):
        if command == "FETCH?":
            closer.start()
        return None if command == "FETCH?" else nrp(command)

    nrp = Nrp(lambda: "1.0E-6")
    stop = {"send": "SYST:ERR?", "expect": "0,.*", "timeout_s": PATIENCE_S}
    rig, device = nrp_rig(Array(), sensor, timeout_s=5, stop=stop, stop_timeout_s=PATIENCE_S)
    with open_radio(rig) as radio:
        closer = threading.Thread(target=radio.close)
        with pytest.raises(DeviceError, match="closed"):
            radio.measure([1])
        closer.join(PATIENCE_S)
    assert device.heard[-2:] == ["FETCH?", "SYST:ERR?"]


def test_nebraska_gets_its_stop_command_although_it_is_still_starting(rig_file, serve, flat_meter):
    given_up = threading.Event()
    server = serve(ZmqDevice, lambda _: given_up.wait(PATIENCE_S) and "TX_READY")
    start = {"send": "START_TX", "timeout_s": 0.3}
    steerer = {"profile": "nebraska-zmq", "address": server.address, "start": start, "stop": "STOP_TX"}
    rig = rig_file(steerer=steerer, meter=flat_meter, stop_timeout_s=0.5)
    with pytest.raises(DeviceError, match=r"(?s)'START_TX' got no reply.*MAY STILL BE ON"), open_radio(rig):
        pass
    given_up.set()
    wait_until(lambda: server.heard[:2] == ["START_TX", "STOP_TX"])


def test_opensource_ris_gets_the_top_left_element_in_the_top_bit(rig_file, serve, flat_meter):
    surface = serve(SerialDevice, lambda line: "#OK\n" if re.fullmatch("!0x[0-9A-F]{64}", line) else None)
    steerer = {"profile": "opensource-ris", "address": surface.address}
    with open_radio(rig_file(steerer=steerer, meter=flat_meter)) as radio:
        assert (radio.elements, radio.phase_bits, radio.codebook.ids) == ((16, 16), 1, (0,))
        radio.select_phases([math.pi * (element in (0, 17, 255)) for element in range(256)])
        radio.select(0)
    assert surface.heard == ["!0x80004000" + "0" * 55 + "1", "!0x" + "0" * 64]


@pytest.mark.parametrize(("profile", "rss_db"), [("nanovna", -20), ("tinysa", -61.5)])
def test_the_shell_of_a_nanovna_and_a_tinysa(rig_file, serve, profile, rss_db):
    def shell(line):
        """It echoes, takes 47 characters and whole numbers, and the tinySA refuses a single point."""
        _, start, stop, points, mask = line[:47].split()
        rows = {("nanovna", "4"): "-0.060000000 0.080000000 ", ("tinysa", "2"): "-6.150000e+01 0.000000000 "}
        reply = f"{rows[profile, mask]}\r\n" * int(points)
        if not 0 < int(start) <= int(stop) < 2e9 or (profile, points) == ("tinysa", "1"):
            reply = "frequency range is invalid\r\n"
        return f"{line}\r\n{reply}ch> "

    def reading(frequency_hz):
        meter = {"profile": profile, "address": port, "boot_s": 0, "settings": {"frequency_hz": frequency_hz}}
        steerer = {"address": serve(TcpDevice, Array()).address, "beams": 2, "beam": "BEAM {id}"}
        with open_radio(rig_file(steerer=steerer, meter=meter)) as radio:
            return radio.measure([0])

    port = serve(SerialDevice, shell, terminator=b"\r").address
    assert reading("0.9e9") == [pytest.approx(rss_db)]
    with pytest.raises(DeviceError, match="frequency range is invalid"):
        reading("28e9")


@pytest.fixture
def bbox(rig_file, flat_meter, tmp_path):
    shutil.copy(Path(__file__).with_name("tlkcore_stand_in.py"), tmp_path / "tlkcore.py")
    (tmp_path / "b.csv").write_text("id,azimuth,elevation\n0,40,-0.2\n1,-20,0\n")
    settings = {"serial": "D2", "host": "127.0.0.1", "device_type": 9, "antenna_kit": "4x4", "gain_db": 5}
    settings |= {"python": sys.executable, "channels": 2}
    steerer = {"profile": "tmytek-bbox", "codebook": "b.csv"}
    return lambda **more: rig_file(steerer=steerer | {"settings": settings | more}, meter=flat_meter)


def test_tmytek_bbox(bbox, tmp_path):
    with open_radio(bbox()) as radio:
        radio.measure([0, 1])
    assert (tmp_path / "calls.txt").read_text().splitlines() == [
        *("initDev D2 127.0.0.1 9", "setRFMode D2 RFMode.TX", "setOperatingFreq D2 28.0"),
        *("selectAAKit D2 4x4", "switchChannel D2 1 False", "switchChannel D2 2 False"),
        *("setBeamAngle D2 5.0 40 0", "setBeamAngle D2 5.0 20 180"),
        *("switchChannel D2 1 True", "switchChannel D2 2 True", "DeInitDev D2"),
    ]


def test_a_tmytek_call_that_fails_only_by_its_code(bbox):
    with open_radio(bbox(gain_db=99)) as radio, pytest.raises(DeviceError, match="answered with 'ERROR'"):
        radio.select(0)
