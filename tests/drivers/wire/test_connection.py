"""Opening, locking, losing and closing a radio."""

import fcntl
import os
import signal
import socket
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from drivers import DeviceError, InputError, open_radio
from drivers.registry import check_device
from tests.drivers.wire.peers import Firmware, PtyPeer, RouterPeer, wait_until

TIOCGEXCL = 0x80045440


def is_exclusive(descriptor):
    return any(fcntl.ioctl(descriptor, TIOCGEXCL, bytes(4)))


def mute(peer, kind=PtyPeer):
    return peer(Firmware(tricks=[lambda number, reply: []] * 99), kind)


@pytest.mark.parametrize(
    ("device", "cause"),
    [
        ("{folder}/ttyUSB0", "no such port"),
        ("{folder}/sweeps.csv", "write replay:"),
        ("socket://127.0.0.1:{port}", "nothing listens there"),
        ("rfc2217://127.0.0.1:{port}", "nothing listens there"),
        ("zmq+tcp://127.0.0.1:{port}", "nothing listens there"),
        ("zmq+ipc://{folder}/radio,boot=0,timeout=0.1", "nothing listens there"),
    ],
)
def test_an_absent_device_gives_exit_3_and_the_cause(beamctl, folder, unused_port, device, cause):
    (folder / "sweeps.csv").write_text("-50,-60\n")
    error = beamctl("doctor", "--device", device.format(folder=folder, port=unused_port), code=3).stderr
    assert cause in error and len(error.splitlines()) == 1


def test_a_terminal_server_that_hangs_up_gives_one_line(beamctl):
    """As ser2net does when its port is busy: it begins to negotiate, and closes."""
    with socket.create_server(("127.0.0.1", 0)) as server:

        def hang_up():
            with server.accept()[0] as client:
                client.recv(15, socket.MSG_WAITALL)
                client.sendall(b"\xff\xfd\x63" * 300)

        threading.Thread(target=hang_up, daemon=True).start()
        error = beamctl("align", "--device", f"rfc2217://127.0.0.1:{server.getsockname()[1]}", code=3).stderr
    assert "cannot reach" in error and len(error.splitlines()) == 1


def test_a_port_that_echoes_is_no_radio(peer):
    device = peer(lambda line: [line + b"\n"]).device + ",baud=9600,boot=0.5,timeout=0.2"
    with pytest.raises(DeviceError, match=r"INFO' instead.*baud=9600"), open_radio(device):
        pass


@pytest.mark.parametrize(
    ("device", "cause"),
    [
        ("/dev/ttyUSB0,buad=9600", "did you mean 'baud'"),
        ("/dev/ttyUSB0,timeout=0", "timeout=0 must be"),
        ("/dev/ttyUSB0,min_db=0,max_db=-1", "must be below"),
        ("serial", "give the port's path"),
        ("socket://localhost", "HOST:PORT"),
        ("rfc2217://localhost:99999", "HOST:PORT"),
        ("zmq://localhost:5555", r"zmq\+tcp://HOST:PORT"),
        ("zmq+tcp://localhost", "HOST:PORT"),
        ("zmq+ipc:///" + "x" * 200, "choose a shorter one"),
        ("zmq+tcp://localhost:5555,key=a.key_secret", "needs both"),
    ],
)
def test_bad_device_text_is_found_without_opening(device, cause):
    with pytest.raises(InputError, match=cause):
        check_device(device)


def test_the_port_is_locked_while_it_is_open(peer):
    radio_end = peer()
    with open_radio(radio_end.device):
        assert is_exclusive(radio_end.slave)
        with pytest.raises(DeviceError, match="in use"), open_radio(radio_end.device):
            pass
        assert is_exclusive(radio_end.slave)
    assert not is_exclusive(radio_end.slave)


def test_the_lock_of_a_killed_client_is_lifted(simulate):
    device = simulate().device
    watcher = os.open(device, os.O_RDWR | os.O_NOCTTY)
    client = f"import os, drivers\nwith drivers.open_radio({device!r}): os._exit(0)"
    subprocess.run([sys.executable, "-c", client], check=True)
    wait_until(lambda: not is_exclusive(watcher))
    os.close(watcher)


@pytest.mark.parametrize("listen", ["pty:{}/radio", "zmq+ipc://{}/radio"])
def test_a_replugged_radio_comes_back(simulate, folder, listen):
    options = ("--device", "sim,sigma=0", "--listen", listen.format(folder))
    first = simulate(*options)
    with open_radio(first.device + ",timeout=0.2,retries=1") as radio:
        reading = radio.measure([7])
        if listen.startswith("pty"):
            (folder / "radio").unlink()  # or it could come to lead to another test's pty
        first.kill()
        first.wait()
        with pytest.raises(DeviceError, match=r"unplugged|nothing listens"):
            radio.measure([7])
        simulate(*options, "--crc")
        assert radio.measure([7]) == reading


def test_a_replug_between_requests_is_not_noticed_unless_the_radio_differs(peer, folder):
    def plug(info):
        radio_end = peer(Firmware(info))
        (folder / "radio").unlink(missing_ok=True)
        (folder / "radio").symlink_to(radio_end.device)
        return radio_end

    first = plug(b"beamctl=1 beams=16")
    with open_radio("./radio", base_dir=folder) as radio:
        second = plug(b"beamctl=1 beams=16")
        first.stop()
        radio.select(4)
        assert second.firmware.selected == 4
        plug(b"beamctl=1 beams=8")
        second.stop()
        with pytest.raises(DeviceError, match="another radio"):
            radio.select(4)


@pytest.mark.parametrize("kind", [PtyPeer, RouterPeer])
def test_closing_from_another_thread_ends_a_request(peer, kind):
    radio_end = mute(peer, kind)
    with ThreadPoolExecutor() as pool, open_radio(radio_end.device + ",timeout=100") as radio:
        waiting = pool.submit(radio.measure, [1])
        wait_until(lambda: radio_end.firmware.count(b"MEASURE"))
        radio.close()
        assert "is closed" in str(waiting.exception(30))
        with pytest.raises(DeviceError, match="is closed"):
            radio.select(1)


def test_closing_from_a_signal_handler_ends_a_request(peer):
    radio_end = mute(peer)

    def interrupt():
        wait_until(lambda: radio_end.firmware.count(b"MEASURE"))
        os.kill(os.getpid(), signal.SIGUSR1)

    with open_radio(radio_end.device + ",timeout=100") as radio:
        previous = signal.signal(signal.SIGUSR1, lambda *_: radio.close())
        threading.Thread(target=interrupt).start()
        with pytest.raises(DeviceError, match="is closed"):
            radio.measure([1])
        signal.signal(signal.SIGUSR1, previous)
        assert not is_exclusive(radio_end.slave)


def test_a_command_that_waits_for_a_radio_ends_on_sigterm(peer, spawn, beamctl_path):
    radio_end = mute(peer, RouterPeer)
    process = spawn(beamctl_path, "doctor", "--device", radio_end.device + ",timeout=100")
    wait_until(lambda: radio_end.firmware.count(b"MEASURE"))
    process.terminate()
    assert process.wait(30) == 128 + signal.SIGTERM


@pytest.mark.parametrize(("kind", "unused"), [(PtyPeer, "zmq"), (RouterPeer, "serial")])
def test_only_the_library_in_use_is_imported(peer, kind, unused):
    client = f"import sys, drivers\nwith drivers.open_radio({peer(kind=kind).device!r}): print(*sys.modules)"
    modules = subprocess.run(
        [sys.executable, "-c", client], capture_output=True, text=True, check=True
    ).stdout
    assert "drivers.wire" in modules.split() and unused not in modules.split()


@pytest.mark.parametrize("listen", ["pty:{}/port", "zmq+tcp://127.0.0.1:0", "zmq+ipc://{}/radio"])
def test_one_radio_has_one_user_on_a_host_however_it_is_spelled(simulate, beamctl, folder, listen):
    device = simulate("--listen", listen.format(folder)).device
    alias = device.replace("127.0.0.1", "localhost").replace(str(folder), f"{folder}/../{folder.name}")
    assert alias != device and check_device(alias).steerers == check_device(device).steerers
    with open_radio(device):
        assert f"process {os.getpid()}" in beamctl("align", "--device", alias, code=3).stderr
    with open_radio(alias) as radio:
        assert radio.measure([1])
