"""Through the real pyadi-iio, libiio and iiod."""

import gc
import json
import re
import signal
import subprocess
import sys
from contextlib import ExitStack, closing

import numpy as np
import pytest
from click.testing import CliRunner

from controller import Tracker, align
from controller.cli.main import cli
from drivers import BeamctlError, DeviceError, InputError, open_radio
from drivers.registry import check_device
from tests.controller.daemon.running import Daemon
from tests.drivers.rig.phaser.stand import IN_NAMESPACES, Phaser


@pytest.fixture
def make_phaser(need_program, tmp_path):
    iiod = need_program("iiod")
    need_program("unshare", "util-linux")
    pytest.importorskip("adi")
    if subprocess.run(
        [*IN_NAMESPACES, "mount --bind /tmp /sys"], capture_output=True, check=False
    ).returncode:
        pytest.skip("user namespaces are forbidden here")
    with ExitStack() as stack:
        yield lambda name="kit", **more: stack.enter_context(closing(Phaser(tmp_path / name, iiod, **more)))


@pytest.fixture
def phaser(make_phaser):
    return make_phaser()


def run(*arguments):
    return json.loads(
        CliRunner().invoke(cli, [*map(str, arguments), "--json"], catch_exceptions=False).stdout
    )


def test_from_the_box_to_a_tracked_link(phaser, tmp_path):
    phaser.errors[2] = 0
    device = phaser.rig("beams: 25, calibration: cal.yaml")
    report = run("calibrate", "--device", device, "--out", tmp_path / "kit/cal.yaml")
    full_dbfs = 20 * np.log10(phaser.amplitude * np.abs(phaser.errors).sum() / 4096)
    assert (report["dead_elements"], report["unit"]) == ([2], "dBFS")
    assert report["after_db"] == pytest.approx(full_dbfs, abs=0.1)

    phaser.azimuth_deg = 30
    with open_radio(device) as radio:
        assert not phaser.transmit_paths()
        assert radio.codebook.beam(align(radio, "sweep", sigma_db=0.01).beam).azimuth_deg == pytest.approx(30)
        tracker = Tracker(radio, sigma_db=0.1, seed=1)
        for azimuth_deg in [*range(30, -10, -2), -10, -10, -10, -10]:
            phaser.azimuth_deg = azimuth_deg
            phaser.frequency_hz += 0.15e6  # an HB100 drifts
            beam = tracker.step().beam
        assert radio.measure([beam]) == pytest.approx([full_dbfs], abs=1)
    assert not phaser.transmit_paths() and phaser.pin("VCTRL_1") == "0"
    assert (
        phaser.board.read("adf4159", "out_altvoltage0_powerdown")
        == phaser.board.read("BEAM0", "reset")
        == "1"
    )


def test_the_source_is_found_even_where_equal_phases_have_a_null(phaser, caplog):
    phaser.errors[:], phaser.frequency_hz, phaser.azimuth_deg = 1, 10.6883e9, 30.06
    phaser.board.write("ad7291", "in_voltage7_raw", 1700)  # a tuning voltage just under its supply
    with open_radio(phaser.rig(meter="frequency_hz: search, average: 1024")) as radio:
        assert radio.uncalibrated
        assert 4 * float(phaser.board.read("adf4159", "out_altvoltage0_frequency")) < 12.7e9
    assert float(re.search(r"frequency_hz: (\S+)`", caplog.text)[1]) == pytest.approx(10.6883e9, abs=0.1e6)
    assert "takes 13.6 of 13.9 V" in caplog.text


def test_a_port_needs_a_newer_libiio(phaser, monkeypatch):
    monkeypatch.setattr("iio.version", (0, 23, "v0.23"))
    with pytest.raises(InputError, match=r"from 0\.24 on"), open_radio(phaser.rig()):
        pass


def test_with_the_source_off_the_search_takes_no_spur_for_it(phaser):
    phaser.amplitude = 0
    with pytest.raises(BeamctlError, match="no source was heard") as caught, open_radio(phaser.rig(meter="")):
        pass
    assert caught.value.exit_code == 1 and not phaser.transmit_paths() and phaser.pin("VCTRL_1") == "0"


def test_two_boards_keep_their_own_pins_and_clipping_is_reported(make_phaser, caplog):
    first, second = make_phaser("a"), make_phaser("b")
    with (
        open_radio(first.rig(meter="frequency_hz: 10.4137e9, gain_db: 30")) as radio,
        open_radio(second.rig()),
    ):
        radio.measure(range(8))
        radio.close()
        assert (first.pin("VCTRL_1"), second.pin("VCTRL_1")) == ("0", "1")
    assert caplog.text.count("the Pluto clips") == 1


def test_the_transmit_pin_is_never_raised(phaser):
    phaser.board.write("one-bit-adc-dac", "out_voltage7_raw", 0)
    written = []
    with pytest.MonkeyPatch.context() as patch:
        import iio

        write = iio.ChannelAttr._write
        patch.setattr(iio.ChannelAttr, "_write", lambda s, v: (written.append((s.filename, v)), write(s, v)))
        with open_radio(phaser.rig()):
            pass
    assert {value for name, value in written if name == "out_voltage7_raw"} == {"0"}


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (lambda kit: kit.board.close(), "the Phaser at ip:127.0.0.1:.* failed: Connection refused"),
        (lambda kit: setattr(kit.board, "silent", True), "the Phaser at .* does not answer in time"),
    ],
    ids=["unreachable", "silent"],
)
def test_a_board_that_is_not_there_is_a_device_error(phaser, fault, message):
    fault(phaser)
    with pytest.raises(DeviceError, match=message), open_radio(phaser.rig(timeout_s=1)):
        pass


def test_swapped_addresses_and_a_pluto_with_one_receiver_are_named(make_phaser):
    phaser = make_phaser(receivers=1)
    with pytest.raises(DeviceError, match="2r2t"), open_radio(phaser.rig()):
        pass
    phaser.board.uri, phaser.pluto.uri = phaser.pluto.uri, phaser.board.uri
    with pytest.raises(DeviceError, match="is not the Phaser"), open_radio(phaser.rig()):
        pass


def test_noise_is_not_heard_and_a_pluto_that_stops_sampling_is_a_device_error(phaser):
    with open_radio(phaser.rig()) as radio:
        phaser.amplitude = phaser.spur = 0
        assert np.isnan(radio.measure([0, 1])).all()
        phaser.sampling = False
        with pytest.raises(DeviceError, match=r"the Pluto at .* does not answer"):
            radio.measure([0])
        # One that outlived the error would crash the process, should its connection be collected first.
        assert not [item for item in gc.get_objects() if type(item) is sys.modules["iio"].Buffer]


def test_the_daemon_reopens_a_kit_that_was_unplugged(phaser, beamctl_path, tmp_path):
    phaser.errors[:] = 1
    daemon = Daemon(beamctl_path, tmp_path)
    try:
        daemon.start({"bench": {"device": phaser.rig()}})
        daemon.link_when("bench", up=True, beam=3)
        phaser.board.signal(signal.SIGKILL)
        phaser.pluto.signal(signal.SIGKILL)
        phaser.azimuth_deg = -31
        daemon.link_when("bench", up=True, beam=1)
        daemon.stop()
    finally:
        daemon.kill()
    assert phaser.pin("VCTRL_1") == "0" and not phaser.transmit_paths()


@pytest.mark.parametrize(
    ("steerer", "meter", "message"),
    [
        ("", "address: 'ip:127.0.0.1:2'", "`address` must say where the Phaser is"),
        ("address: 'ip:127.0.0.1:1'", "address: 'ip:'", "never searched for"),
        ("address: 'ip:127.0.0.1:1'", "address: 'usb:'", "never searched for"),
        ("address: 'ip::1'", "address: 'ip:127.0.0.1:2'", "never searched for"),
        ("elements: 16", "", "`elements` does not apply"),
        ("", "frequency_hz: 10.525", "from 9500000000 to"),
        ("", "gain_db: 80", "from -3 to 71"),
    ],
)
def test_a_wrong_rig_file_is_refused_unopened(tmp_path, steerer, meter, message):
    (tmp_path / "a.yaml").write_text(
        f"steerer: {{driver: phaser, {steerer}}}\nmeter: {{driver: phaser, {meter}}}"
    )
    with pytest.raises(InputError, match=message):
        check_device(f"rig:{tmp_path}/a.yaml")


@pytest.mark.parametrize(
    ("missing", "remedy"), [("adi", r"beamctl\[phaser\]"), ("iio", "apt install libiio0")]
)
def test_what_is_missing_is_named(phaser, monkeypatch, missing, remedy):
    for name in [name for name in sys.modules if name.partition(".")[0] == "adi"]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, missing, None)
    with pytest.raises(InputError, match=remedy), open_radio(phaser.rig()):
        pass
