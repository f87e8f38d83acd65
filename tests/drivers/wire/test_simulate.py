"""`beamctl simulate`, and our client against it."""

import json
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import serial
import zmq

from controller import align
from drivers import DeviceError, open_radio
from drivers.transport.zmq_socket import why_absent
from tests.drivers.wire.peers import sealed, wait_until

DEVICE = "sim,beams=256,paths=3,sensitivity=-70,seed=5"


def record(device):
    """Return all that a few alignments probed, heard and chose."""
    with open_radio(device) as radio:
        radio.may_lag = True  # as every wire radio may, which costs the guard's probes
        results = [align(radio, policy, 2.0, seed=3) for policy in ("auto", "hba", "sweep")]
    return [(result.beam, result.probed_beams, list(map(repr, result.readings_db))) for result in results]


@pytest.mark.parametrize("listen", ["pty", "zmq+ipc://{}/radio", "zmq+tcp://localhost:0"])
def test_one_seed_gives_the_same_probes_on_every_transport(simulate, folder, listen):
    device = simulate("--device", DEVICE, "--listen", listen.format(folder)).device
    assert record(device + ",timeout=60") == record(DEVICE)


@pytest.mark.parametrize(("scheme", "accepter"), [("rfc2217", "telnet(rfc2217),tcp"), ("socket", "tcp")])
@pytest.mark.filterwarnings("ignore::DeprecationWarning:serial.rfc2217")
def test_and_through_ser2net(simulate, spawn, need_program, folder, scheme, accepter):
    ser2net = need_program("ser2net")
    pty = simulate("--device", DEVICE, "--crc").device
    with socket.create_server(("127.0.0.1", 0)) as finder:
        port = finder.getsockname()[1]
    (folder / "ser2net.yaml").write_text(
        f"connection: &radio\n  accepter: {accepter},127.0.0.1,{port}\n"
        f"  connector: serialdev,{pty},115200n81,local\n"
        "  options:\n    kickolduser: true\n    chardelay: false\n"
    )
    spawn(ser2net, "-n", "-u", "-c", folder / "ser2net.yaml", "-P", folder / "pid")
    # Asking by connecting would take the port from the client that follows.
    wait_until(lambda: f":{port:04X} 00000000:0000 0A" in Path("/proc/net/tcp").read_text())
    assert record(f"{scheme}://127.0.0.1:{port},timeout=60") == record(DEVICE)


class Checked:
    """A radio that compares every reading with a noiseless twin's."""

    def __init__(self, radio, twin):
        self.codebook, self.select, self.max_batch = radio.codebook, radio.select, radio.max_batch
        self._radio, self._twin = radio, twin

    def measure(self, beams):
        readings = self._radio.measure(beams)
        assert readings == self._twin.measure(beams)
        return readings


def test_60_alignments_on_a_bad_line_accept_no_wrong_reading(simulate, folder):
    clean = "sim,beams=16,sigma=0"
    faults = ("--device", clean, "--crc", "--drop", 0.05, "--corrupt", 0.05)
    listens = ["pty", "pty", f"zmq+ipc://{folder}/radio", "zmq+tcp://127.0.0.1:0"]
    devices = [simulate(*faults, "--listen", at, "--seed", seed).device for seed, at in enumerate(listens)]

    def run(device):
        # Short waits keep the test short; the many retries are for a loaded machine.
        with open_radio(device + ",timeout=0.005,retries=100") as radio, open_radio(clean) as twin:
            for seed in range(15):
                result = align(Checked(radio, twin), "sweep", 1.0, seed=seed)
                assert result.beam == twin.true_rss_db().argmax()
            return radio.retries

    with ThreadPoolExecutor(len(devices)) as pool:
        assert min(pool.map(run, devices)) > 15


@pytest.mark.parametrize("listen", ["pty", "zmq+tcp://127.0.0.1:0"])
def test_delays_echoes_and_reboots_give_no_wrong_reading(simulate, listen):
    faults = ("--delay", 0.03, "--reboot", 0.03, "--stall", 0.1, "--echo")
    device = simulate("--device", "sim,sigma=0", "--listen", listen, *faults).device
    with open_radio(device + ",timeout=0.03,retries=100") as radio, open_radio("sim,sigma=0") as twin:
        assert radio.measure(range(64)) == twin.measure(range(64))
        assert radio.retries


def test_a_session_typed_by_hand(simulate):
    device = simulate("--device", "sim,beams=8,sigma=0,noise=-80", "--batch", 2).device
    with open_radio("sim,beams=8,sigma=0,noise=-80") as twin:
        readings = b"%r %r" % tuple(twin.measure([1, 7]))
    with serial.Serial(device, timeout=30) as port:
        for request, reply in [
            (b"1 INFO\r", b"1 OK beamctl=1 beams=8 layout=dft batch=2 unit=dBm crc=0 floor_db=-80.0"),
            (b"\nnoise\n65536 INFO\n9 OK\n2 MEASURE 1 7", b"2 OK " + readings),
            (b"3 MEASURE 1 2 3", b"3 ERR MEASURE takes 1 to 2 beams"),
            (b"4 SELECT 7", b"4 OK"),
            (b"5 SELECT 8", b"5 ERR no such beam"),
            (b"6 MEASURE -1", b"6 ERR no such beam"),
            (b"7 " + b"x" * 99_999 + b"\n0 RESET", b"0 ERR unknown command"),
        ]:
            port.write(request + b"\n")
            assert port.readline() == reply + b"\n"


def test_a_plain_req_socket_is_served_whatever_it_sends(simulate):
    device = json.loads(simulate("--listen", "zmq+tcp://127.0.0.1:0", "--crc", "--json").device)["device"]
    with zmq.Context.instance().socket(zmq.REQ) as client:
        client.rcvtimeo = 30_000
        client.connect(device.removeprefix("zmq+"))
        for frames, start in [
            ([b""], b"ERR a request starts with a sequence number"),
            ([b"two", b"1 INFO\n"], b"1 OK beamctl=1"),
            ([b"2 SELECT 3"], sealed(b"2 ERR bad crc")),
            ([sealed(b"3 SELECT 3") + b"\n"], sealed(b"3 OK")),
        ]:
            client.send_multipart(frames)
            assert client.recv().startswith(start)


def test_timing_is_stated_and_spent(simulate):
    with open_radio(simulate("--latency", 0.02, "--dwell", 0.002, "--batch", 32).device) as radio:
        assert (radio.max_batch, radio.dwell_s) == (32, 0.002)
        assert radio.round_trip_s >= 0.02
        started = time.monotonic()
        radio.measure(range(32))
        assert time.monotonic() - started >= 0.02 + 32 * 0.002


def test_a_recording_stays_on_its_row_unless_asked_to_move(simulate, folder):
    (folder / "sweeps.csv").write_text("-50,-60\n-70,-40\n")
    still = simulate("--device", f"replay:{folder}/sweeps.csv,sigma=0")
    moving = simulate("--device", f"replay:{folder}/sweeps.csv,sigma=0", "--round", 0.2)
    with open_radio(moving.device) as radio:
        wait_until(lambda: radio.measure([0, 1]) == [-70, -40])
    with open_radio(still.device) as radio:
        assert radio.measure([0, 1]) == [-50, -60]


def test_a_codebook_file_is_passed_on_to_the_client(simulate, folder):
    rows = "".join(f"{id_},{azimuth}\n" for id_, azimuth in ((9, -30), (2, -10), (5, 10), (20, 30)))
    (folder / "beams.csv").write_text("id,azimuth\n" + rows)
    device = f"sim,codebook={folder}/beams.csv"
    assert record(simulate("--device", device).device + ",timeout=60") == record(device)


@pytest.mark.parametrize("listen", ["pty:{}/radio", "zmq+ipc://{}/radio"])
def test_it_leaves_nothing_behind(simulate, folder, listen):
    server = simulate("--listen", listen.format(folder))
    assert (folder / "radio").exists()
    server.terminate()
    server.wait(30)
    assert not list(folder.iterdir())


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--listen", "pty:{}/notes"], "not a link to a pty"),
        (["--listen", "zmq+ipc://{}/notes"], "not a socket"),
        (["--listen", "tcp://127.0.0.1:0"], "must be pty"),
        (["--listen", "zmq+tcp://0.0.0.0:0"], "anyone on the network"),
        (["--listen", "zmq+tcp://127.0.0.1:0", "--key", "radio.key_secret"], "both --key and --allow"),
    ],
)
def test_an_unsafe_or_wrong_address_is_refused(beamctl, folder, options, cause):
    (folder / "notes").write_text("mine")
    assert cause in beamctl("simulate", *(option.format(folder) for option in options), code=2).stderr
    assert (folder / "notes").read_text() == "mine"


def test_a_second_server_does_not_take_over_a_socket(simulate, beamctl, folder):
    device = simulate("--listen", f"zmq+ipc://{folder}/radio").device
    assert "another server" in beamctl("simulate", "--listen", device, code=2).stderr
    assert why_absent(device.removeprefix("zmq+")) is None


def test_stations_cross_the_wire(simulate):
    device = "sim,stations=5,sigma=0,batch=64,interferers=1"
    with open_radio(simulate("--device", device, "--crc").device) as radio, open_radio(device) as twin:
        assert (radio.stations, radio.max_batch, radio.unit) == (twin.stations, 51, "dB SINR")
        assert radio.measure_stations(range(64)) == pytest.approx(twin.true_rss_db())
        radio.select_station("4", 63)
        with pytest.raises(DeviceError, match="no such beam"):
            radio.select_station("4", 64)
