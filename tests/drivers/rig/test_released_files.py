"""Rig files and profiles of version 1 still open. Those in saved/v1 are as released: never edit them."""

import shutil
from pathlib import Path

import pytest
import yaml

from controller import align
from drivers import open_radio
from drivers.registry import check_device
from drivers.shipped import shipped_dir
from tests.drivers.rig.devices import BEST, HttpDevice, SerialDevice, TcpDevice, ZmqDevice

SAVED = Path(__file__).parent / "saved/v1"


@pytest.mark.parametrize("path", sorted(SAVED.glob("rigs/*.yaml")), ids=lambda path: path.name)
def test_a_rig_file_passes_its_check(path):
    check_device(f"rig:{path}")


def test_the_demo_aligns(tmp_path):
    shutil.copy(SAVED / "rigs/demo.yaml", tmp_path)
    shutil.copy(shipped_dir("config") / "rigs/demo_array.py", tmp_path)
    with open_radio(f"rig:{tmp_path}/demo.yaml") as radio:
        assert align(radio, seed=1).beam == BEST


@pytest.mark.parametrize(
    ("name", "kind", "replies"),
    [
        ("nyu-http", HttpDevice, {"/setbeam?index=7": "7\n"}),
        (
            "nebraska-zmq",
            ZmqDevice,
            {"START_TX": "TX_READY", "SET_TX_BEAM:7": "TX_BEAM_SET:7", "STOP_TX": "TX_STOPPED"},
        ),
    ],
)
def test_a_copy_of_a_server_s_profile_sends_what_it_did(rig_file, serve, flat_meter, name, kind, replies):
    server = serve(kind, replies.get)
    steerer = {"profile": f"{SAVED}/profiles/{name}.yaml", "address": server.address}
    with open_radio(rig_file(steerer=steerer, meter=flat_meter)) as radio:
        assert radio.measure([7]) == [-50]
    assert server.heard == list(replies)


def test_copies_of_the_sivers_and_nrp_profiles(rig_file, serve, sivers, monkeypatch):
    monkeypatch.setenv("LD_LIBRARY_PATH", "/usr/local/lib", prepend=":")
    replies = {"SYST:ERR?": '0,"No error"\n', "STAT:OPER:COND?": "0\n", "FETCH?": "1.0E-6\n"}
    meter = yaml.safe_load((SAVED / "rigs/sivers-nrp.yaml").read_text())["meter"]
    meter |= {"profile": f"{SAVED}/profiles/rs-nrp.yaml", "address": serve(TcpDevice, replies.get).address}
    steerer = sivers.keys | {"profile": f"{SAVED}/profiles/sivers-evk06002.yaml"}
    with open_radio(rig_file(steerer=steerer, meter=meter)) as radio:
        assert radio.measure([7]) == pytest.approx([-30])
    assert sivers.calls()[2:] == ["eder.tx_enable()", "eder.tx.set_beam(7)", "eder.tx_disable()"]


def test_a_copy_of_the_amotech_profile(rig_file, serve, flat_meter, tmp_path):
    (tmp_path / "words.csv").write_text("id,azimuth,reg1,reg2,reg3,reg4\n0,0,5,6,7,8\n")
    array = serve(SerialDevice, lambda _: "AMO:ok", terminator=b"\r")
    steerer = {"profile": f"{SAVED}/profiles/amotech.yaml", "address": array.address, "codebook": "words.csv"}
    with open_radio(rig_file(steerer=steerer, meter=flat_meter)) as radio:
        radio.select(0)
    assert array.heard[-4:] == ["AT+REG=8", "AT+SEND?", "AT+TXEN=0", "AT+RXEN=0"]
