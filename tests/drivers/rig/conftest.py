import shutil
import socket
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

import pytest
import yaml

from tests.drivers.rig.devices import PATIENCE_S, TcpDevice


@pytest.fixture
def serve():
    """Start a stand-in device, and stop it after the test: `serve(TcpDevice, answer)`."""
    started = []

    def start(kind, *arguments, **options):
        started.append(kind(*arguments, **options))
        return started[-1]

    yield start
    for device in started:
        device.stop()


@pytest.fixture
def rig_file(tmp_path):
    """Write a rig file and return its device text. Unless a test sets them, no time limit is ever met."""

    def write(**content):
        for name, section in content.items():
            if (
                isinstance(section, dict)
                and name != "meters"
                and not (section.get("driver") and name != "meter")
            ):
                content[name] = {"timeout_s": PATIENCE_S} | section
        stop_timeout_s = content.pop("stop_timeout_s", PATIENCE_S)
        content["steerer"] = {"stop_timeout_s": stop_timeout_s} | content["steerer"]
        path = tmp_path / "rig.yaml"
        path.write_text(yaml.safe_dump(content))
        return f"rig:{path}"

    return write


@pytest.fixture
def array_rig(rig_file):
    """A rig on devices that speak as `devices.Array` does; one device plays both parts if alone."""

    def write(device, meter_device=None, steerer=(), meter=(), **top):
        steering = {"beams": 64, "expect": "OK", "start": "ON", "beam": "BEAM {id}", "stop": "OFF"}
        reading = {"read": "RSS?", "unit": "dBm"}
        return rig_file(
            steerer={"address": device.address, **steering, **dict(steerer)},
            meter={"address": (meter_device or device).address, **reading, **dict(meter)},
            **top,
        )

    return write


@pytest.fixture
def closed_port():
    """A loopback port that this test holds, and on which nothing listens."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield held.getsockname()[1]


@pytest.fixture
def short_dir():
    """A folder whose path is short enough for Unix sockets."""
    with tempfile.TemporaryDirectory(prefix="rig") as folder:
        yield Path(folder)


@pytest.fixture
def sivers(tmp_path):
    """A stand-in for the Sivers SDK: the keys of a steerer that runs it, and what it was told."""
    shutil.copy(Path(__file__).with_name("eder_shell.py"), tmp_path / "eder.py")
    record = tmp_path / "calls.txt"
    record.touch()
    return SimpleNamespace(
        keys={"profile": "sivers-evk06002", "settings": {"serial": "SN0240", "python": sys.executable}},
        calls=lambda: record.read_text().splitlines(),
        pid=lambda: int((tmp_path / "pid.txt").read_text()),
    )


@pytest.fixture
def flat_meter(serve):
    """The keys of a meter that always reads -50 dBm."""
    return {"address": serve(TcpDevice, lambda _: "-50\n").address, "read": "RSS?", "unit": "dBm"}
