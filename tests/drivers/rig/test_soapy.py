"""The SDR meter, through the real SoapySDR library and the plug-in in fake_sdr.cpp."""

import subprocess
from pathlib import Path

import pytest

from drivers import DeviceError, InputError, open_radio
from drivers.registry import check_device
from drivers.rig.soapy import server
from drivers.shipped import shipped_dir
from tests.drivers.rig.devices import BEST, Array, TcpDevice, rss_dbm


@pytest.fixture(scope="module")
def plugin_root(need_program, tmp_path_factory):
    compiler, header = need_program("g++"), "SoapySDR/Version.h"
    if subprocess.run(
        [compiler, "-E", "-include", header, "-xc", "/dev/null"], capture_output=True
    ).returncode:
        need_program(header, "libsoapysdr-dev")  # which gives up as for a program
    folder, source = tmp_path_factory.mktemp("soapy"), Path(__file__).with_name("fake_sdr.cpp")
    options = ["-O1", "-fcx-limited-range", "-shared", "-fPIC", "-o", folder / "libfake.so", "-lSoapySDR"]
    subprocess.run([compiler, source, *options], check=True)
    return folder


@pytest.fixture
def sdr_rig(plugin_root, monkeypatch, serve, rig_file, tmp_path):
    """A rig whose beams reach the radio as `rss_dbm` says. Beam 63 makes the radio's fault happen."""
    monkeypatch.setenv("SOAPY_SDR_PLUGIN_PATH", str(plugin_root))
    level = tmp_path / "level"

    def steered():
        level.write_text("-1" if array.beam == 63 else str(10 ** (rss_dbm(array.beam) / 20)))
        return "OK\n"

    array = Array(BEAM=steered)
    device = serve(TcpDevice, array)

    def write(fault="none", **keys):
        steerer = {"address": device.address, "beams": 64, "beam": "BEAM {id}", "expect": "OK", "stop": "OFF"}
        meter = {
            "driver": "soapy",
            "address": f"driver=fake,level={level},fault={fault}",
            "frequency_hz": 1e9,
        }
        return rig_file(steerer=steerer, meter=meter | keys)

    write.heard = device.heard
    return write


def test_each_reading_is_of_its_own_beam_in_dbfs(sdr_rig, tmp_path, caplog):
    beams = [BEST, 0, BEST, 40]
    with open_radio(sdr_rig(gain_db=10)) as radio:
        assert radio.measure(beams) == pytest.approx([rss_dbm(beam) + 10 for beam in beams], abs=0.01)
        assert radio.unit == "dBFS"
    assert (tmp_path / "level.closed").exists()
    assert not caplog.text


def test_without_the_discard_the_beam_before_would_be_read(sdr_rig):
    with open_radio(sdr_rig(discard=0)) as radio:
        assert radio.measure([BEST, 0])[1] != pytest.approx(rss_dbm(0), abs=1)


def test_a_module_that_never_times_out_is_drained_only_until_it_is_live(sdr_rig):
    # Were it drained to the limit, that alone would take 4.2 s.
    with open_radio(sdr_rig("blocking", timeout_s=4)) as radio:
        assert radio.measure([BEST]) == pytest.approx([-40], abs=0.01)


def test_a_bandwidth_keeps_a_stronger_signal_out(sdr_rig):
    with open_radio(sdr_rig("spur", bandwidth_hz=10e3)) as radio:
        assert radio.measure([BEST, 0]) == pytest.approx([-40, rss_dbm(0)], abs=0.01)


def test_clipping_and_a_gain_out_of_range_are_warned_of_once(sdr_rig, caplog):
    with open_radio(sdr_rig(gain_db=70)) as radio:
        radio.measure([BEST, BEST])
    assert caplog.text.count("gain is 50 dB, not the 70") == caplog.text.count("lower `gain_db`") == 1


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"fault": "agc"}, r"automatic gain control \(AGC\) stays on"),
        ({"fault": "rate"}, r"takes 1e\+06 samples a second, not 2e\+06"),
        ({"frequency_hz": 60e9}, "cannot tune to .*behind a mixer"),
        ({"frequency_hz": 60e9, "fault": "credulous"}, "cannot tune to"),
        ({"antenna": "LNAW"}, "refused setAntenna: no such antenna"),
        ({"channel": 1}, "has 1 receive channel"),
        ({"address": "driver=absent"}, "cannot open driver=absent: .*module is installed"),
    ],
)
def test_a_radio_that_is_not_as_asked_does_not_open(sdr_rig, keys, message):
    with pytest.raises(DeviceError, match=f"^meter: .*{message}"), open_radio(sdr_rig(**keys)):
        pass


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("silent", "too few samples|hangs"),
        ("unplugged", "USB transfer failed; check that the radio is plugged in"),
        ("hang", "driver hangs"),
        ("crash", "driver ended"),
    ],
)
def test_a_radio_that_fails_is_a_device_error_and_opens_again(sdr_rig, fault, message):
    rig = sdr_rig(fault, timeout_s=0.2 if fault in ("silent", "hang") else 30)
    with open_radio(rig) as radio, pytest.raises(DeviceError, match=message):
        radio.measure([63])
    assert sdr_rig.heard[-1] == "OFF"
    with open_radio(sdr_rig(fault)) as radio:
        assert radio.measure([BEST]) == pytest.approx([-40], abs=0.01)


def test_the_example_is_valid(plugin_root):
    check_device(f"rig:{shipped_dir('config')}/rigs/soapy.yaml")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"address": "serial=1"}, "must name the radio's driver"),
        ({"frequency_hz": "search"}, "frequency_hz must be a number"),
        ({"bandwidth_hz": 5e6}, r"`bandwidth_hz` must be from 488.281 to 1e\+06"),
        ({"average": 1}, "average must be a whole number from 16"),
        ({"unit": "dBm"}, "unknown key 'unit'"),
        ({}, "^[^\n]*needs SoapySDR 0.8; run `sudo apt install libsoapysdr0.8`[^\n]*$"),
    ],
)
def test_refusals(rig_file, monkeypatch, keys, message):
    monkeypatch.setattr(server, "_FILE", "libSoapySDR.so.absent")
    meter = {"driver": "soapy", "address": "driver=fake", "frequency_hz": 1e9} | keys
    with pytest.raises(InputError, match=message):
        check_device(rig_file(steerer={"address": "./array", "beams": 2, "beam": "{id}"}, meter=meter))
