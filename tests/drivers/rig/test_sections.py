"""Rigs beyond one steerer and one meter: interference, stations, a turntable, and half a rig."""

import math
import threading

import pytest

from drivers import DeviceError, InputError, open_radio
from drivers.rig import stations, unopened_rig
from drivers.shipped import shipped_dir
from tests.drivers.rig.devices import BEST, PATIENCE_S, Array, TcpDevice, rss_dbm, wait_until

EXAMPLES = shipped_dir("config") / "rigs"
STEERING = {"beams": 64, "expect": "OK", "beam": "BEAM {id}"}
READING = {"read": "RSS?", "unit": "dBm", "timeout_s": PATIENCE_S}


@pytest.mark.parametrize(
    ("replies", "keys", "sinr_db"),
    [
        (["-50", "-70", "nan"], {}, [10, 30, 30]),
        (["nan", "-95", "-60"], {"floor_db": -90}, [50, 50, 20]),
        (["-50", "0", "-60"], {"max_db": -10}, [10, math.nan, 20]),
    ],
    ids=["silence is the quietest so far", "or the floor", "a glitch is not silence"],
)
def test_sinr(serve, array_rig, replies, keys, sinr_db):
    unwanted = serve(TcpDevice, lambda _: replies[len(unwanted.heard) - 1] + "\n")
    rig = array_rig(serve(TcpDevice, Array()), interference={"address": unwanted.address, **READING, **keys})
    with open_radio(rig) as radio:
        assert radio.measure([BEST] * 3) == pytest.approx(sinr_db, nan_ok=True)
        assert radio.unit == "dB SINR"


def test_a_signal_under_its_floor_has_no_sinr(serve, array_rig, flat_meter):
    rig = array_rig(serve(TcpDevice, Array()), meter={"floor_db": -60}, interference=flat_meter)
    with open_radio(rig) as radio:
        assert radio.measure([BEST, 0]) == pytest.approx([10, math.nan], nan_ok=True)


def test_phases_read_the_signal_and_the_interference_apart():
    with open_radio(f"rig:{EXAMPLES}/interference.yaml") as radio:
        signal_db = radio.measure_phases(radio.beam_phases(10))
        assert signal_db == pytest.approx(-40, abs=1)
        assert radio.measure([10]) == pytest.approx([signal_db - radio.measure_interference()], abs=2)


@pytest.fixture
def access_point(serve, rig_file, monkeypatch):
    """An array, and the meters of a desk and a door. `door` may change what the door's meter replies."""
    monkeypatch.setattr(stations, "_PATIENCE_S", 0.5)
    array = Array()

    def write(door=lambda reply: reply, door_keys=(), steerer=(), **top):
        devices = {
            "array": serve(TcpDevice, array),
            "desk": serve(TcpDevice, lambda _: f"{rss_dbm(array.beam)}\n"),
            "door": serve(TcpDevice, lambda _: door(f"{rss_dbm(array.beam, 7)}\n")),
        }
        meters = {name: {"address": devices[name].address, **READING} for name in ("desk", "door")}
        meters["door"] |= {"error": "ERR", **dict(door_keys)}
        steerer = {"address": devices["array"].address, **STEERING, **dict(steerer)}
        return rig_file(steerer=steerer, meters=meters, **top), devices

    return write


def test_every_station_hears_every_probe_and_the_array_rests_on_one(access_point):
    rig, devices = access_point(steerer={"beam": ["BEAM {id}", "KEEP {station} {id}"]}, rest_on="door")
    with open_radio(rig) as radio:
        assert radio.stations == ("desk", "door") and not hasattr(radio, "measure")
        assert radio.measure_stations([BEST, 7]) == [[-40, rss_dbm(BEST, 7)], [rss_dbm(7), -40]]
        radio.select_station("door", 8)
        radio.measure_stations([1])
        radio.select_station("desk", BEST)
    assert devices["array"].heard[2:] == ["KEEP door 8", "BEAM 8", "BEAM 1", "KEEP desk 41", "BEAM 8"]


@pytest.mark.parametrize("fault", ["error", "hang", "hang up"])
def test_a_meter_that_fails_holds_up_no_other_and_comes_back(access_point, fault):
    sound = threading.Event()

    def door(reply):
        if fault == "error" and not sound.is_set():
            return "ERR\n"
        sound.wait(PATIENCE_S)
        return reply

    sound.set()
    rig, devices = access_point(door)
    with open_radio(rig) as radio:
        radio.measure_stations([7])
        if fault == "hang up":
            devices["door"].hang_up()
        else:
            sound.clear()
        desk_db, door_db = radio.measure_stations([BEST])[0]
        assert desk_db == -40 and math.isnan(door_db)
        assert list(radio.station_errors) == ["door"]
        assert math.isnan(radio.measure_stations([BEST])[0][1])
        sound.set()
        wait_until(lambda: not math.isnan(heard(radio)))
        assert radio.station_errors == {}


def heard(radio):
    door_db = radio.measure_stations([7])[0][1]
    assert not door_db < -40, "that is the reading of an earlier beam"
    return door_db


def test_when_every_meter_is_late_the_probe_is_not_taken_for_silence(serve, rig_file):
    array, was_late = Array(), threading.Event()

    def desk(_):
        if array.beam == BEST and not was_late.is_set():
            wait_until(lambda: radio.station_errors)
            was_late.set()
        return f"{rss_dbm(array.beam)}\n"

    steerer = {"address": serve(TcpDevice, array).address, **STEERING}
    meters = {"desk": {"address": serve(TcpDevice, desk).address, **READING}}
    with open_radio(rig_file(steerer=steerer, meters=meters)) as radio:
        assert radio.measure_stations([7, BEST]) == [[rss_dbm(7)], [-40]]
        assert was_late.is_set() and radio.station_errors == {}


def test_a_rig_opens_without_one_meter_but_fails_without_all(access_point, closed_port):
    rig, devices = access_point(door_keys={"address": f"tcp://127.0.0.1:{closed_port}"})
    with open_radio(rig) as radio:
        assert "nothing listens" in radio.station_errors["door"]
        assert radio.measure_stations([BEST])[0][0] == -40
        devices["desk"].stop()
        with pytest.raises(DeviceError, match="every meter fails"):
            radio.measure_stations([BEST])


def test_a_probe_needs_a_command_that_names_no_station(access_point):
    with pytest.raises(InputError, match="a command without"):
        unopened_rig(access_point(steerer={"beam": "BEAM {station} {id}"})[0])


def test_stations_on_one_connection():
    with open_radio(f"rig:{EXAMPLES}/stations.yaml") as radio:
        sweeps = zip(*radio.measure_stations(radio.codebook.ids), strict=True)
        best = [radio.codebook.beam(sweep.index(max(sweep))).azimuth_deg for sweep in sweeps]
    assert best == pytest.approx([-30, 14.5, 48.6], abs=0.1)


def test_a_turntable_moves_only_when_it_is_told():
    with open_radio(f"rig:{EXAMPLES}/turntable.yaml") as radio:
        radio.turntable.select(40)
        sweep = radio.measure(radio.codebook.ids)
        assert radio.turntable.codebook.beam(40).azimuth_deg == 30
        assert radio.codebook.beam(sweep.index(max(sweep))).azimuth_deg == pytest.approx(30)
        assert not hasattr(radio, "travel_s")


def test_half_a_rig(serve, tmp_path):
    device = serve(TcpDevice, Array())
    (tmp_path / "a.yaml").write_text(f"steerer: {STEERING | {'address': device.address}}")
    (tmp_path / "b.yaml").write_text(f"meter: {READING | {'address': device.address}}")
    steerer = unopened_rig("rig:a.yaml", tmp_path, half=True).open()
    steerer.select(BEST)
    steerer.close()
    meter = unopened_rig("rig:b.yaml", tmp_path, half=True).open()
    assert (meter.read(), meter.unit, meter.codebook, steerer.unit) == (-40, "dBm", None, None)
    meter.close()
