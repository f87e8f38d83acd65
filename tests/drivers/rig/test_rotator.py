"""Steerers that have to arrive: Hamlib's real server with its dummy rotator, and a stand-in turntable."""

import socket
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import chain, cycle

import pytest

from drivers import DeviceError, InputError, open_radio
from drivers.errors import StopError
from drivers.registry import check_device
from tests.drivers.rig.devices import PATIENCE_S, TcpDevice, wait_until


class Rotctld:
    """The dummy starts at 0, 0 and turns 6 degrees a second."""

    def __init__(self, program, *options):
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = free.getsockname()[1]
        self.process = subprocess.Popen(
            [program, "-m", "1", "-T", "127.0.0.1", "-t", str(self.port), *options]
        )
        self.keys = {
            "profile": "hamlib-rotctld",
            "address": f"tcp://127.0.0.1:{self.port}",
            "codebook": "b.csv",
        }
        self._client = None
        wait_until(self._connect)

    def _connect(self):
        with suppress(ConnectionRefusedError):
            self._client = socket.create_connection(("127.0.0.1", self.port), PATIENCE_S)
            self._lines = self._client.makefile()
        return self._client

    def position(self):
        self._client.sendall(b"p\n")
        return float(self._lines.readline()), float(self._lines.readline())

    def stop(self):
        self.process.kill()
        self.process.wait()
        self._lines.close()
        self._client.close()


@pytest.fixture
def rotctld(serve, need_program, tmp_path):
    def start(angles, *options):
        rows = "".join(
            f"{index},{azimuth},{elevation}\n" for index, (azimuth, elevation) in enumerate(angles)
        )
        (tmp_path / "b.csv").write_text("id,azimuth,elevation\n" + rows)
        return serve(Rotctld, need_program("rotctld", "libhamlib-utils"), *options)

    return start


def test_a_probe_and_select_return_once_the_rotator_has_arrived(rotctld, rig_file, serve):
    rotator = rotctld([(2, 0), (-1, 4), (358, 3)])
    meter = serve(TcpDevice, lambda _: f"{rotator.position()[0]}\n")
    rig = rig_file(steerer=rotator.keys, meter={"address": meter.address, "read": "RSS?", "unit": "dB"})
    with open_radio(rig) as radio:
        assert radio.measure([0]) == [2]
        radio.select(1)
        assert rotator.position() == (-1, 4)
        # The short way round: 358 would take a minute.
        assert radio.measure([2]) == [-2]
        assert radio.travel_s(0, 2) == radio.travel_s(1, 0) == 4 * radio.travel_s(1, 2) > 0


def test_it_is_stopped_on_closing(rotctld, rig_file, flat_meter, caplog):
    rotator = rotctld([(179, 0)])
    with ThreadPoolExecutor() as pool, open_radio(rig_file(steerer=rotator.keys, meter=flat_meter)) as radio:
        pool.submit(radio.select, 0)
        wait_until(lambda: rotator.position()[0] > 0)
    stopped_at = rotator.position()
    time.sleep(0.2)
    assert rotator.position() == stopped_at != (179, 0)
    assert not caplog.text


@pytest.mark.parametrize(
    ("angles", "message"),
    [((120, 0), "azimuth 120, but the rotator's limits are 0 to 90"), ((9, -5), "elevation -5, but")],
)
def test_an_angle_out_of_reach_is_refused_before_anything_moves(
    rotctld, rig_file, flat_meter, angles, message
):
    rotator = rotctld([(5, 0), angles], "-C", "min_az=0,max_az=90")
    rig = rig_file(steerer=rotator.keys, meter=flat_meter)
    with pytest.raises(InputError, match=f"beam 1 has the {message}"), open_radio(rig):
        pass
    assert rotator.position() == (0, 0)


def test_a_move_that_outlasts_its_deadline_and_a_server_that_dies(rotctld, rig_file, flat_meter):
    rotator = rotctld([(170, 0)])
    rig = rig_file(steerer=rotator.keys | {"settings": {"deadline_s": 0.2}}, meter=flat_meter)
    with pytest.raises(StopError), open_radio(rig) as radio:
        with pytest.raises(DeviceError, match=r"'p' still answered .* after 0.2 s, not 170 within 1"):
            radio.select(0)
        rotator.process.kill()
        rotator.process.wait()
        with pytest.raises(DeviceError, match="lost tcp"):
            radio.select(0)


@pytest.fixture
def turntable(serve, rig_file, flat_meter, tmp_path):
    """A table that answers each `POS?` with the next of `positions`, and is silent once they are used up."""

    def write(positions, wait=(), angles="0,-10", **keys):
        (tmp_path / "b.csv").write_text(f"id,azimuth\n{angles}\n")
        answers = (f"{position}\n" for position in positions)
        device = serve(TcpDevice, lambda command: next(answers, None) if command == "POS?" else None)
        beam = ["GO {azimuth}", {"send": "POS?", "until": "{azimuth}", "tolerance": 0.5} | dict(wait)]
        steerer = {"address": device.address, "codebook": "b.csv", "beam": beam} | keys
        return rig_file(steerer=steerer, meter=flat_meter), device

    return write


@pytest.mark.parametrize(
    "positions",
    [[-9.6] * 3 + [-10], [-9.9, -11, -10.4, -10], ["nan", "inf", "-10 deg"], ["ERR", "ERR", -10]],
    ids=["starting late", "overshooting", "unsure", "busy"],
)
def test_any_device_is_asked_until_it_is_there(turntable, positions):
    rig, device = turntable(positions, error="ERR")
    with open_radio(rig) as radio:
        radio.select(0)
    assert device.heard == ["GO -10"] + ["POS?"] * len(positions)


@pytest.mark.parametrize("resting", [[-9.8, -9.7], [350]], ids=["jittering", "a turn away"])
def test_or_until_it_rests_within_the_tolerance(turntable, resting):
    rig, device = turntable(chain([-3, -9.6, -9.6], cycle(resting)), {"deadline_s": 3600})
    with open_radio(rig) as radio:
        radio.select(0)
    assert device.heard.count("POS?") > 4


def test_beams_within_the_tolerance_of_each_other_get_a_warning(turntable, caplog):
    with open_radio(turntable([], angles="0,0\n1,0.5")[0]):
        assert "beams 0.5 apart" in caplog.text


@pytest.fixture
def plain_server(serve, rig_file, flat_meter, tmp_path):
    """A server that knows only p, P and S, and a codebook with no elevation."""

    def write(position):
        (tmp_path / "b.csv").write_text("id,azimuth\n0,20\n")
        device = serve(TcpDevice, lambda line: {"p": position, "P": "RPRT 0\n", "S": "RPRT 0\n"}[line[0]])
        keys = {"profile": "hamlib-rotctld", "address": device.address, "codebook": "b.csv"}
        return rig_file(steerer=keys | {"limits": {"azimuth": [0, 360]}}, meter=flat_meter), device

    return write


def test_a_rotator_of_one_axis_may_report_any_elevation(plain_server):
    rig, device = plain_server("20.00\n37.00\n")
    with open_radio(rig) as radio:
        assert radio.measure([0]) == [-50]
    assert device.heard[:2] == ["p", "P 20.00 0.00"]


def test_a_rotator_that_cannot_tell_its_position_is_never_moved(plain_server):
    rig, device = plain_server("RPRT -4\n")
    with pytest.raises(DeviceError, match="must report its position"), open_radio(rig):
        pass
    assert device.heard == ["p", "S"]


@pytest.mark.parametrize(
    ("limits", "positions", "sent"),
    [([0, 360], [350], "GO 350"), ([-180, 450], [300, 350], "GO 350"), ([-180, 450], [19, -10], "GO -10")],
)
def test_the_turn_is_the_nearest_within_the_limits(turntable, limits, positions, sent):
    rig, device = turntable(positions, limits={"azimuth": limits})
    with open_radio(rig) as radio:
        radio.select(0)
    assert device.heard[-2:] == [sent, "POS?"]


def test_silence_is_an_error_within_the_timeout_not_the_deadline(turntable):
    rig, _ = turntable([], {"deadline_s": 3600}, timeout_s=0.1)
    with open_radio(rig) as radio, pytest.raises(DeviceError, match=r"'POS\?' got no reply"):
        radio.select(0)


@pytest.mark.parametrize(
    ("wait", "keys", "message"),
    [
        ({"tolerance": None}, {}, "needs a `tolerance`"),
        ({"tolerance": "{near}"}, {"settings": {"near": "close"}}, "`tolerance` must be a number from 0"),
        ({"until": "home"}, {}, "`until` must be a number"),
        ({"until": None}, {}, "belong to a command with `until`"),
        ({"until_bit_clear": 1}, {}, "not both"),
        ({"value": "("}, {}, "not a valid regular expression"),
        ({}, {"limits": {"azimuth": [0, 90]}}, "beam 0 has the azimuth -10"),
        ({}, {"limits": {"azimuth": ["low=(.*)", 90]}}, "patterns with `send` and `expect`"),
        ({}, {"limits": {}}, "`limits` needs `azimuth"),
    ],
)
def test_refusals(turntable, wait, keys, message):
    with pytest.raises(InputError, match=message):
        check_device(turntable([], wait, **keys)[0])
