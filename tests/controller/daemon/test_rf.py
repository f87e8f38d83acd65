"""A transmitter is never left on unsaid, and a pin never points it elsewhere."""

import json
import random
import signal
import socket

import pytest

from controller.daemon.config import load_config
from controller.daemon.pins import PinError, fitted_pin, new_pin
from controller.daemon.state.saved import Pin
from drivers import BeamctlError, Codebook, InputError
from drivers.codebook import Beam
from tests.controller.daemon.running import until
from tests.drivers.rig.devices import BEST, Array, TcpDevice


class Bench:
    def __init__(self, folder):
        self.folder, self.array = folder, Array()
        self.steerer, self.meter = TcpDevice(self.array), TcpDevice(self.array)
        self.write(beams=64)

    def write(self, name="rig.yaml", **beams):
        commands = {"expect": "OK", "error": "^ERR", "start": "ON", "beam": "BEAM {id}", "stop": "OFF"}
        steerer = {"address": self.steerer.address, "timeout_s": 60, "stop_timeout_s": 60}
        meter = {"address": self.meter.address, "timeout_s": 60, "read": "RSS?", "unit": "dBm"}
        (self.folder / name).write_text(json.dumps({"steerer": steerer | commands | beams, "meter": meter}))

    def point(self, azimuths):
        rows = "".join(f"{beam},{azimuth}\n" for beam, azimuth in enumerate(azimuths))
        (self.folder / "book.csv").write_text(f"id,azimuth\n{rows}")
        self.write(codebook="book.csv")

    def switches(self):
        return [command for command in self.steerer.heard if command in ("ON", "OFF")]


@pytest.fixture
def bench(daemon):
    bench = Bench(daemon.folder)
    yield bench
    bench.steerer.stop()
    bench.meter.stop()


def test_a_failed_stop_shows_everywhere_until_one_succeeds(daemon, bench, run):
    daemon.start({"roof": "rig:rig.yaml"}).link_when("roof", up=True)
    bench.array.replies |= {"OFF": "ERR busy\n", "BEAM": "ERR hot\n"}
    daemon.link_when("roof", may_be_on=True)
    with pytest.raises(BeamctlError, match="roof failed, so RF MAY STILL BE ON"):
        run("status", "--config", daemon.config)
    assert 'beamctl_transmitter_may_be_on{link="roof"} 1' in daemon.get("/metrics")[1]

    del bench.array.replies["BEAM"]
    assert daemon.link_when("roof", up=True)["may_be_on"], "running again is no stop"
    assert daemon.stop() == 3
    assert "MAY STILL BE ON" in daemon.log.splitlines()[-1]


@pytest.mark.parametrize("heir", [None, "roof", "renamed"])
def test_a_failed_stop_outlasts_a_reload_and_is_tried_again(daemon, bench, heir):
    daemon.start({"roof": "rig:rig.yaml"}).link_when("roof", up=True)
    bench.array.replies["OFF"] = "ERR busy\n"
    daemon.configure({heir: {"device": "rig:rig.yaml", "seed": 1}} if heir else {"other": "sim,beams=8"})
    daemon.reload()
    until(lambda: (heir or "roof") in daemon.request("status")["problems"].get("may_be_on", ""))
    if heir:
        daemon.link_when(heir, up=True)
    del bench.array.replies["OFF"]
    if not heir:
        until(lambda: [link["name"] for link in daemon.request("status")["links"]] == ["other"])
        assert bench.switches().count("ON") == 1
    assert (daemon.stop(), bench.switches()[-1]) == (0, "OFF")


def test_a_failed_stop_is_not_handed_to_another_radio_of_the_same_name(daemon, bench):
    daemon.start({"roof": "rig:rig.yaml"}).link_when("roof", up=True)
    bench.array.replies["OFF"] = "ERR busy\n"
    daemon.configure({"roof": "sim,beams=8"})
    daemon.reload()
    until(lambda: "roof (old)" in daemon.request("status")["problems"].get("may_be_on", ""))
    assert not daemon.link_when("roof", up=True)["may_be_on"]
    del bench.array.replies["OFF"]
    until(lambda: [link["name"] for link in daemon.request("status")["links"]] == ["roof"])
    assert (daemon.stop(), bench.switches()[-1]) == (0, "OFF")


def test_a_start_that_fails_switches_off_what_a_killed_daemon_left_on(daemon, bench, beamctl):
    daemon.start({"roof": "rig:rig.yaml"}).link_when("roof", up=True)
    beamctl("serve", "--config", daemon.config, code=2, env=daemon.env)
    assert bench.switches() == ["ON"], "the rig of a daemon that runs is left alone"
    daemon.stop(signal.SIGKILL)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        daemon.configure({"roof": "rig:rig.yaml"}, metrics={"listen": str(taken.getsockname()[1])})
        beamctl("serve", "--config", daemon.config, code=2, env=daemon.env)
    assert bench.switches() == ["ON", "OFF"]
    daemon.configure({"roof": "rig:rig.yaml", "other": {"device": "sim", "policy": "mistyped"}})
    beamctl("serve", "--config", daemon.config, code=2, env=daemon.env)
    assert bench.switches() == ["ON", "OFF", "OFF"]


def test_a_crash_s_rig_is_switched_off_whatever_has_become_of_its_files(daemon, bench, beamctl):
    daemon.start({"roof": "rig:rig.yaml"}).link_when("roof", up=True)
    daemon.config.write_text("links: [")
    beamctl("serve", "--config", daemon.config, code=2, env=daemon.env)
    assert bench.switches() == ["ON"], "the rig of a daemon that runs is left alone"
    daemon.stop(signal.SIGKILL)
    (daemon.folder / "rig.yaml").unlink()
    bench.array.replies["OFF"] = "ERR busy\n"
    assert "MAY STILL BE ON" in beamctl("serve", "--config", daemon.config, code=2, env=daemon.env).stderr
    del bench.array.replies["OFF"]
    bench.steerer.heard.clear()
    for _ in range(2):
        beamctl("serve", "--config", daemon.config, code=2, env=daemon.env)
        assert bench.steerer.heard == ["OFF"]


def test_a_crash_s_rig_is_switched_off_though_it_is_no_longer_configured(daemon, bench):
    daemon.start({"roof": "rig:rig.yaml"}).link_when("roof", up=True)
    daemon.stop(signal.SIGKILL)
    (daemon.folder / "rig.yaml").unlink()
    daemon.start({"other": "sim,beams=8"})
    until(lambda: [link["name"] for link in daemon.request("status")["links"]] == ["other"])
    assert (daemon.stop(), bench.switches()[:2]) == (0, ["ON", "OFF"])
    assert not list((daemon.folder / "home").rglob("rigs-*")), "an orderly stop leaves no record"


def test_a_pin_keeps_its_direction_or_the_link_stays_off(daemon, bench):
    bench.point(range(-40, 41, 5))
    daemon.start({"roof": "rig:rig.yaml"})
    daemon.request("pin", beam=7)
    daemon.stop()
    bench.point(range(-15, 41, 10))
    daemon.start().link_when("roof", state="pinned", beam=1)
    daemon.stop(signal.SIGKILL)

    bench.point(range(-40, 41, 10))
    bench.steerer.heard.clear()
    assert "it was on azimuth -5" in daemon.start().link_when("roof", state="down")["reason"]
    with pytest.raises(InputError, match="no beam 9"):
        daemon.request("pin", beam=9)
    assert bench.steerer.heard == ["OFF"]
    assert daemon.request("pin", beam=4)["state"] == "pinned"
    assert set(bench.steerer.heard) == {"OFF", "ON", "BEAM 4"}


def test_a_pinned_link_that_starts_dead_is_not_up_until_it_is_heard(daemon, bench):
    daemon.start({"roof": "rig:rig.yaml"}).link_when("roof", up=True)
    daemon.request("pin", beam=BEST)
    daemon.stop()
    noise = random.Random(1)
    bench.array.replies["RSS"] = lambda: f"{noise.gauss(-74, 0.5):.2f}\n"
    bench.steerer.heard.clear()
    link = daemon.start().more_rounds("roof")
    assert (link["state"], link["up"]) == ("pinned", False)
    del bench.array.replies["RSS"]
    daemon.link_when("roof", state="pinned", up=True)
    assert set(bench.steerer.heard) == {"ON", f"BEAM {BEST}"}


def test_a_setting_that_does_not_suit_the_rig_keys_it_only_once(daemon, bench):
    daemon.start({"roof": {"device": "rig:rig.yaml", "refine": True}, "clock": "sim,beams=8"})
    assert "stays off until a reload" in daemon.link_when("roof", state="down")["reason"]
    daemon.more_rounds("clock", 40)
    assert bench.switches() == ["ON", "OFF"]


class Radio:
    def __init__(self, codebook, uncalibrated=False):
        self.codebook, self.uncalibrated = codebook, uncalibrated


def pointing(*azimuths):
    return Codebook([Beam(beam, azimuth) for beam, azimuth in enumerate(azimuths)], "ordered")


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (Radio(Codebook.ordered(16)), Radio(Codebook.ordered(8))),
        (Radio(Codebook.dft(4), uncalibrated=True), Radio(Codebook.dft(4))),
        (Radio(pointing(0, 10)), Radio(pointing(10, 0, 10))),
        (Radio(pointing(0, 10)), Radio(Codebook.ordered(2))),
    ],
    ids=["other beams", "calibrated since", "two point there", "no angles"],
)
def test_a_pin_whose_direction_cannot_be_told_does_not_fit(before, after):
    pin = new_pin(before, 1, None)
    assert fitted_pin(before, pin) == pin
    with pytest.raises(PinError):
        fitted_pin(after, pin)


def test_a_pin_of_schema_2_takes_the_direction_that_it_first_meets():
    assert fitted_pin(Radio(pointing(0, -7.5)), Pin(1)) == Pin(1, None, "azimuth -7.5")


def test_links_that_steer_one_array_are_refused(daemon, bench):
    bench.write("other.yaml", beams=8)
    daemon.configure({"desk": "rig:rig.yaml", "door": "rig:other.yaml"})
    with pytest.raises(InputError, match=r"links\.door\.device: link desk steers .* stations"):
        load_config(daemon.config)
