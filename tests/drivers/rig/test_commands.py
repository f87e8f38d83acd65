"""The command driver over each kind of connection, and the ways in which devices mislead it."""

import json
import math
import threading
import time

import pytest

from controller import align
from drivers import DeviceError, InputError, open_radio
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

QUICK = {"timeout_s": 0.2}
ONCE = {"retries": 0}


@pytest.mark.parametrize("kind", [SerialDevice, TcpDevice, ZmqDevice])
def test_aligns_and_leaves_the_array_on_the_best_beam(serve, array_rig, kind):
    device = serve(kind, Array())
    with open_radio(array_rig(device)) as radio:
        result = align(radio, sigma_db=0.5)
    assert (result.beam, result.rss_db) == (BEST, pytest.approx(-40))
    assert device.heard[0] == "ON"
    assert device.heard[-2:] == [f"BEAM {BEST}", "OFF"]


def test_http_meter_with_a_json_reply(serve, array_rig):
    array = Array()
    meter = serve(HttpDevice, lambda _: json.dumps({"channel": 2, "rss": rss_dbm(array.beam)}, indent=1))
    keys = {"address": meter.address + "/api/", "read": "/power?unit=d Bm", "value": r'"rss": ([-\d.]+)'}
    with open_radio(array_rig(serve(TcpDevice, array), meter=keys)) as radio:
        assert radio.measure([3, BEST]) == [rss_dbm(3), -40]
    assert meter.heard[0] == "/api/power?unit=d%20Bm"


@pytest.mark.parametrize(
    ("reply", "message"), [((500, "-40"), "HTTP status 500"), ("1\n" * 40_000, "over 65536 bytes")]
)
def test_http_failure_is_no_reading(serve, array_rig, reply, message):
    rig = array_rig(serve(TcpDevice, Array()), serve(HttpDevice, lambda _: reply))
    with open_radio(rig) as radio, pytest.raises(DeviceError, match=message):
        radio.measure([1])


def test_http_body_that_is_cut_short_is_no_reading(serve, array_rig):
    def half_reply(line):
        if line == "\r":
            meter.say("HTTP/1.1 200 OK\r\nContent-Length: 5\r\n\r\n-6")
            raise OSError("hang up")

    meter = serve(TcpDevice, half_reply)
    rig = array_rig(serve(TcpDevice, Array()), meter={"address": f"http://127.0.0.1:{meter.port}"})
    with open_radio(rig) as radio, pytest.raises(DeviceError, match="cut short"):
        radio.measure([1])


@pytest.mark.parametrize("terminator", ["CRLF", "<CR><LF>", "cr+lf", "\r\n", "\\r\\n"])
def test_ways_to_write_a_terminator(serve, array_rig, terminator):
    device = serve(SerialDevice, Array(), terminator=b"\r\n")
    with open_radio(array_rig(device, steerer={"terminator": terminator})):
        assert device.heard == ["ON"]


def test_the_reading_waits_for_the_array_to_settle(serve, array_rig):
    times = []

    def stamped(reply):
        return lambda: times.append(time.monotonic()) or reply

    device = serve(TcpDevice, Array(BEAM=stamped("OK\n"), RSS=stamped("-50\n")))
    with open_radio(array_rig(device, settle_s=0.12)) as radio:
        radio.measure([1])
    assert times[1] - times[0] >= 0.12


def test_a_reading_that_arrives_in_pieces_is_read_whole(serve, array_rig):
    def slowly():
        device.say("-6")
        time.sleep(0.15)
        return "1.5\r\n"

    device = serve(SerialDevice, Array(RSS=slowly))
    with open_radio(array_rig(device)) as radio:
        assert radio.measure([1]) == [-61.5]


def test_half_a_line_is_no_reading(serve, array_rig):
    rig = array_rig(serve(SerialDevice, Array(RSS="-6")), meter={"timeout_s": 1} | ONCE, stop_timeout_s=0.2)
    with open_radio(rig) as radio, pytest.raises(DeviceError, match=r"meter: 'RSS\?' got only '-6' in time"):
        radio.measure([1])


def test_stale_lines_and_the_rest_of_a_begun_line_are_no_reading(serve, array_rig):
    meter = serve(SerialDevice, Array(RSS="1.5\n-70.25\n"))
    with open_radio(array_rig(serve(TcpDevice, Array()), meter)) as radio:
        meter.say_unasked("-11\n-6")
        assert radio.measure([1]) == [-70.25]


@pytest.mark.parametrize("kind", [SerialDevice, TcpDevice, ZmqDevice, HttpDevice])
def test_a_late_reply_is_not_taken_for_a_later_command(serve, array_rig, kind):
    array, opened = Array(), []

    def answer(_command):
        reply = f"{rss_dbm(array.beam)}\n"
        if len(meter.heard) == 1:
            wait_until(lambda: opened[0].retries)
        time.sleep(0.03)
        return reply

    meter = serve(kind, answer)
    with open_radio(array_rig(serve(TcpDevice, array), meter, meter={"timeout_s": 0.5})) as radio:
        opened.append(radio)
        assert radio.measure([1, BEST, 3]) == [rss_dbm(1), -40, rss_dbm(3)]


def test_a_beam_whose_command_is_lost_is_set_again_from_the_first(serve, array_rig):
    array = Array()
    device = serve(SerialDevice, lambda command: None if len(device.heard) == 3 else array(command))
    with open_radio(array_rig(device, steerer={"beam": ["HOLD", "BEAM {id}"], "timeout_s": 0.5})) as radio:
        assert (radio.measure([BEST]), radio.retries) == ([-40], 1)
    assert device.heard == ["ON", "HOLD", "BEAM 41", "HOLD", "BEAM 41", "RSS?", "OFF"]


@pytest.mark.parametrize(("keys", "tries"), [({}, 3), ({"retries": 0}, 1)])
def test_retries_end(serve, array_rig, keys, tries):
    meter = serve(TcpDevice, lambda _: None)
    rig = array_rig(serve(TcpDevice, Array()), meter, meter={"timeout_s": 0.05} | keys)
    with open_radio(rig) as radio, pytest.raises(DeviceError, match="no reply"):
        radio.measure([1])
    wait_until(lambda: len(meter.heard) == tries)


@pytest.fixture(params=["tcp", "visa socket", "visa serial", "visa library"])
def scpi_meter(request, serve, monkeypatch):
    """Start a meter, and return the keys that reach it. The last goes through pyvisa, as USB and GPIB do."""

    def start(answer):
        if request.param == "visa serial":
            return {"address": f"visa:ASRL{serve(SerialDevice, answer).address}::INSTR", "baud": 9600}
        device = serve(TcpDevice, answer)
        resource = f"visa:TCPIP0::127.0.0.1::{device.port}::SOCKET"
        return {"address": device.address if request.param == "tcp" else resource}

    if request.param == "visa library":
        monkeypatch.setattr("drivers.rig.channels._SPELLINGS", ())
    return start


@pytest.mark.parametrize("echoes", [False, True])
def test_every_query_is_awaited(serve, array_rig, scpi_meter, echoes):
    array = Array(**{"*RST": "", "*OPC": "1\n", "INIT;*OPC": "1\n"})
    keys = scpi_meter(lambda command: time.sleep(0.01) or f"{command}\n" * echoes + array(command))
    keys |= {"start": ["*OPC?"], "read": ["INIT;*OPC?", "RSS?"]}
    with open_radio(array_rig(serve(TcpDevice, array), meter=keys)) as radio:
        assert radio.measure([1, BEST, 3]) == [rss_dbm(1), -40, rss_dbm(3)]


def test_http_post(serve, array_rig):
    device = serve(HttpDevice, lambda _: "OK")
    keys = {"beam": 'POST /beam {"id": {id}}'}
    with open_radio(array_rig(device, serve(TcpDevice, Array()), keys)) as radio:
        radio.select(7)
    assert device.heard[1] == '/beam application/json {"id": 7}'


@pytest.mark.parametrize(
    ("kind", "reply", "silent"), [(TcpDevice, "ERR no link\n", "no link"), (ZmqDevice, "", "^$")]
)
def test_a_reply_that_means_nothing_heard(serve, array_rig, kind, reply, silent):
    array = Array(RSS=lambda: "-40\n" if array.beam == BEST else reply)
    with open_radio(array_rig(serve(kind, array), meter={"silent": silent, "error": "ERR"})) as radio:
        assert radio.measure([1, BEST]) == pytest.approx([math.nan, -40], nan_ok=True)


def test_echoes_are_no_readings(serve, array_rig):
    array = Array(ON="", BEAM="", OFF="")

    def echoing(command):
        time.sleep(0.02)
        return f"{command}\r\n{array(command)}"

    rig = array_rig(serve(SerialDevice, echoing), steerer={"expect": ""}, meter={"value": r"-?[\d.]+"})
    with open_radio(rig) as radio:
        assert radio.measure([7, 8]) == [rss_dbm(7), rss_dbm(8)]


def test_a_device_may_acknowledge_by_repeating_the_command(serve, array_rig):
    device = serve(TcpDevice, Array(BEAM="BEAM 7\n"))
    with open_radio(
        array_rig(device, steerer={"beam": {"send": "BEAM {id}", "expect": "BEAM {id}"}})
    ) as radio:
        assert radio.measure([7]) == [rss_dbm(7)]


def test_the_acknowledgement_of_another_beam_does_not_count(serve, array_rig):
    beam = {"send": "BEAM {id}", "expect": "SET {id}"}
    with open_radio(array_rig(serve(ZmqDevice, Array(BEAM="SET 12")), steerer={"beam": beam})) as radio:
        radio.select(12)
        with pytest.raises(DeviceError, match="answered with 'SET 12', not `SET 1`"):
            radio.select(1)


@pytest.mark.parametrize("noise", ["x" * 1000, "busy\n" * 200])
def test_a_device_that_babbles_meets_the_deadline(serve, array_rig, noise):
    def babble(_command):
        while True:
            meter.say(noise)

    meter = serve(TcpDevice, babble)
    rig = array_rig(serve(TcpDevice, Array()), meter, meter=QUICK | ONCE)
    with open_radio(rig) as radio, pytest.raises(DeviceError, match="in time") as caught:
        radio.measure([1])
    assert len(str(caught.value)) < 500


def test_a_reply_above_the_limit_is_not_called_missing(serve, array_rig):
    meter = serve(TcpDevice, lambda _: "x" * 70_000 + "\n")
    rig = array_rig(serve(TcpDevice, Array()), meter, meter={"timeout_s": 1} | ONCE)
    with open_radio(rig) as radio, pytest.raises(DeviceError, match="sent over 65536 bytes"):
        radio.measure([1])


def test_an_error_reply_is_quoted(serve, array_rig):
    rig = array_rig(serve(TcpDevice, Array(BEAM="\x1b[31mERR too hot\x1b[0m\n")), steerer={"error": "^ERR"})
    with open_radio(rig) as radio, pytest.raises(DeviceError, match="'BEAM 5' failed: 'ERR too hot'"):
        radio.measure([5])


def test_an_error_after_a_command_that_awaits_no_reply_is_noticed(serve, array_rig):
    device = serve(SerialDevice, lambda _: None)
    rig = array_rig(device, serve(TcpDevice, Array()), steerer={"expect": "", "error": "^ERR"})
    with open_radio(rig) as radio:
        radio.select(5)
        device.say_unasked("ERR too hot\n")
        with pytest.raises(DeviceError, match="'BEAM 5' failed: 'ERR too hot'"):
            radio.select(6)


def test_a_greeting_is_not_taken_for_a_reply(serve, array_rig):
    array = Array()
    device = serve(TcpDevice, lambda command: array(command) + "rf> ", greeting="Array 2.1\r\nrf> ")
    with open_radio(array_rig(device, steerer={"prompt": "rf> ", "boot_s": PATIENCE_S})) as radio:
        assert radio.measure([1, 2]) == [rss_dbm(1), rss_dbm(2)]


def test_boot_s_outwaits_a_reset(serve, array_rig):
    heard_at = []
    device = serve(SerialDevice, Array(ON=lambda: heard_at.append(time.monotonic()) or "OK\n"))
    opened_at = time.monotonic()
    with open_radio(array_rig(device, steerer={"boot_s": 0.3})):
        assert heard_at[0] - opened_at >= 0.3


def test_a_device_that_is_deaf_at_first_gets_the_remedy(serve, array_rig):
    rig = array_rig(serve(SerialDevice, lambda _: None), steerer=QUICK, stop_timeout_s=0.1)
    with pytest.raises(DeviceError, match=r"'ON' got no reply.*set `boot_s`"), open_radio(rig):
        pass


def test_a_meter_that_prints_unasked(serve, array_rig):
    array, done = Array(), threading.Event()
    meter = serve(SerialDevice, None)

    def print_readings():
        while not done.wait(0.005):
            with printing:
                meter.say(f"{rss_dbm(array.beam)} dBm\r\n")

    def steer(command):
        with printing:
            return array(command)

    printing = threading.Lock()
    printer = threading.Thread(target=print_readings)
    with open_radio(array_rig(serve(TcpDevice, steer), meter, meter={"read": []}, settle_s=0.05)) as radio:
        printer.start()
        try:
            assert radio.measure([1, BEST, 3]) == [rss_dbm(1), -40, rss_dbm(3)]
        finally:
            done.set()
            printer.join()
    assert meter.heard == []


def test_an_unplugged_port_is_an_error_and_never_nan(serve, array_rig):
    meter = serve(SerialDevice, Array())
    with open_radio(array_rig(serve(TcpDevice, Array()), meter)) as radio:
        meter.stop()
        with pytest.raises(DeviceError, match=r"meter: lost /dev/.*unplugged"):
            radio.measure([1])


def test_a_port_and_its_udev_link_share_one_connection(serve, array_rig, tmp_path):
    device = serve(SerialDevice, Array())
    (tmp_path / "by-id").symlink_to(device.address)
    with open_radio(array_rig(device, meter={"address": "./by-id"})) as radio:
        assert radio.measure([3]) == [pytest.approx(rss_dbm(3), abs=0.1)]


def test_tcp_and_socket_addresses_share_one_connection(serve, array_rig):
    device = serve(TcpDevice, Array())
    with open_radio(array_rig(device, meter={"address": device.address.replace("tcp:", "socket:")})) as radio:
        assert radio.measure([3]) == [pytest.approx(rss_dbm(3), abs=0.1)]


def test_the_port_is_locked(serve, array_rig):
    rig = array_rig(serve(SerialDevice, Array()))
    with open_radio(rig), pytest.raises(DeviceError, match="in use"), open_radio(rig):
        pass


@pytest.mark.parametrize("scheme", ["tcp", "http", "zmq+tcp", "rfc2217"])
def test_an_absent_meter_leaves_no_transmitter_on(serve, array_rig, closed_port, scheme, monkeypatch):
    monkeypatch.setattr("drivers.rig.waits.CONNECT_TIMEOUT_S", 0.1)
    device = serve(TcpDevice, Array())
    rig = array_rig(device, meter={"address": f"{scheme}://127.0.0.1:{closed_port}"})
    with pytest.raises(DeviceError, match=r"meter: .*nothing listens there"), open_radio(rig):
        pass
    assert device.heard == ["OFF"]


@pytest.mark.parametrize(
    ("reply", "keys", "unit", "rss_db"),
    [
        ("-61.5 dBm", {}, "dBm", -61.5),
        ("-61.5DBM", {}, "dBm", -61.5),
        ("\N{MINUS SIGN}61.5", {"unit": "dBFS", "offset_db": 10}, "dBFS", -51.5),
        ("RSS=-61,5", {"value": r"=(\S+)"}, "dBm", -61.5),
        ("+1.0E-06,2.0E-03", {"unit": "W"}, "dBm", -30),
        ("0.01 mW", {"unit": "mW"}, "dBm", -20),
        ("100", {"unit": "linear"}, "dB", 20),
        ("-0.06, 0.08", {"unit": "complex"}, "dB", -20),
        ("I=6 Q=-8", {"unit": "complex", "value": r"I=(\S+) Q=(\S+)"}, "dB", 20),
        ("NaN", {}, "dBm", math.nan),
        ("0", {"unit": "W"}, "dBm", math.nan),
        ("-100", {"min_db": -99}, "dBm", math.nan),
        ("113", {"unit": "dB", "max_db": 60}, "dB", math.nan),
    ],
)
def test_units(serve, array_rig, reply, keys, unit, rss_db):
    with open_radio(array_rig(serve(TcpDevice, Array(RSS=reply + "\n")), meter=keys)) as radio:
        assert radio.measure([1]) == [pytest.approx(rss_db, nan_ok=True)]
        assert radio.unit == unit


@pytest.mark.parametrize("reply", ["-61,5", "1.2 mW", "2024 booting", ""])
def test_what_may_not_be_the_reading_is_not_guessed_at(serve, array_rig, reply):
    rig = array_rig(serve(ZmqDevice, Array(RSS=reply)))
    with open_radio(rig) as radio, pytest.raises(DeviceError, match="holds no reading; check `value`"):
        radio.measure([1])


def test_a_meter_that_repeats_one_reading_for_ever(serve, array_rig):
    with open_radio(array_rig(serve(TcpDevice, Array(RSS="-50\n")), meter={"stuck_after": 3})) as radio:
        assert radio.measure([1, 1, 1, 2, 2, 1]) == [-50] * 6
        with pytest.raises(DeviceError, match="stuck: it read exactly -50 for 3 different beams"):
            radio.measure([3])


def test_nothing_above_the_floor_is_no_link(serve, array_rig, beamctl):
    device = serve(TcpDevice, Array(RSS="-80\n"))
    beamctl("align", "--device", array_rig(device, meter={"floor_db": -78}), code=1)
    assert device.heard[-1] == "OFF"


def test_fields_of_a_beam(serve, array_rig, tmp_path):
    table = "id,azimuth,elevation,Phase Word,gain,excluded\n10,-30,0,007,12,\n11,0,20,0a1,3,\n12,5,0,,,yes\n"
    (tmp_path / "beams.csv").write_text(table)
    device = serve(TcpDevice, Array())
    command = (
        '{"n":{id}} {id:02x} {azimuth} {elevation:.1f} {theta} {phi:d} {phase_word} {gain:03d} {{id}} {f}'
    )
    keys = {"beams": None, "codebook": "beams.csv", "beam": command, "settings": {"f": "60e9"}}
    with open_radio(array_rig(device, steerer=keys)) as radio:
        radio.measure([10, 11])
        for beam, message in ((12, "excluded"), (64, "no beam 64")):
            with pytest.raises(InputError, match=message):
                radio.select(beam)
    wait_until(lambda: "OFF" in device.heard)
    assert device.heard[1::2] == [
        '{"n":10} 0a -30 0.0 30 180 007 012 {id} 60e9',
        '{"n":11} 0b 0 20.0 20 90 0a1 003 {id} 60e9',
        "OFF",
    ]
