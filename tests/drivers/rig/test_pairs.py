"""Two steerers and a meter."""

import pytest

from controller import align
from drivers import open_radio
from tests.drivers.rig.devices import BEST, Array, TcpDevice, ZmqDevice, rss_dbm

BEST_RX = 9
OMNI = 32


@pytest.fixture
def link(serve, rig_file, tmp_path):
    """Return a function that writes the rig; the receiver has 32 beams and perhaps an omni one."""
    tx, rx = Array(), Array()

    def power(_command):
        rx_gain_db = -15 if rx.beam == OMNI else rss_dbm(rx.beam, BEST_RX) + 40
        return f"{rss_dbm(tx.beam) + rx_gain_db}\n"

    def write(omni):
        rows = [f"{beam},{3 * beam - 45}," for beam in range(32)] + [f"{OMNI},,yes"] * omni
        (tmp_path / "rx.csv").write_text("\n".join(["id,azimuth,omni", *rows]))
        keys = {"expect": "OK", "start": "ON", "beam": "BEAM {id}", "stop": "OFF"}
        devices = serve(TcpDevice, tx), serve(ZmqDevice, rx)
        rig = rig_file(
            steerer={"address": devices[0].address, "beams": 64, **keys},
            rx_steerer={"address": devices[1].address, "codebook": "rx.csv", "stop_timeout_s": 30, **keys},
            meter={"address": serve(TcpDevice, power).address, "read": "RSS?", "unit": "dBm"},
        )
        return rig, *devices

    return write


@pytest.mark.parametrize("omni", [True, False])
def test_align_steers_both_ends(link, omni):
    rig, tx, rx = link(omni)
    with open_radio(rig) as radio:
        result = align(radio, sigma_db=0.5)
    assert (result.beam, result.rx_beam, result.rss_db) == (BEST, BEST_RX, pytest.approx(-40))
    assert tx.heard[-2:] == [f"BEAM {BEST}", "OFF"]
    assert rx.heard[-2:] == [f"BEAM {BEST_RX}", "OFF"]


def test_an_end_that_stays_put_is_not_steered_again(link):
    rig, tx, rx = link(omni=True)
    with open_radio(rig) as radio:
        radio.measure_pairs([(1, 5), (2, 5), (2, 6), (2, 6)])
    assert tx.heard[1:-1] == ["BEAM 1", "BEAM 2", "BEAM 2"]
    assert rx.heard[1:-1] == ["BEAM 5", "BEAM 6", "BEAM 6"]


def test_measure_listens_on_omni_and_then_on_the_selected_beam(link):
    with open_radio(link(omni=True)[0]) as radio:
        assert radio.measure([BEST]) == [-55]
        radio.select_pair(3, BEST_RX)
        radio.measure_pairs([(3, 20)])
        assert radio.measure([BEST]) == [-40]
