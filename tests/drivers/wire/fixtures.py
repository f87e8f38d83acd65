"""Fixtures for tests that speak the wire protocol. tests/conftest.py offers them to every folder."""

import socket
import subprocess
import tempfile
from pathlib import Path

import pytest

from tests.drivers.wire.peers import Firmware, PtyPeer


@pytest.fixture
def folder():
    """A temporary folder whose path is short enough for a Unix socket."""
    with tempfile.TemporaryDirectory() as path:
        yield Path(path)


@pytest.fixture
def unused_port():
    """A port on which nothing listens, held so that nothing else can."""
    with socket.socket() as holder:
        holder.bind(("127.0.0.1", 0))
        yield holder.getsockname()[1]


@pytest.fixture
def spawn():
    """Start a process that is stopped at the end of the test."""
    processes = []

    def start(*command, **options):
        processes.append(subprocess.Popen(list(map(str, command)), **options))
        return processes[-1]

    yield start
    for process in processes:
        process.kill()
        process.communicate(timeout=30)


@pytest.fixture
def simulate(spawn, beamctl_path):
    """Start `beamctl simulate`, and return its process, with the text that it printed as `device`."""

    def start(*options):
        process = spawn(beamctl_path, "simulate", *options, stdout=subprocess.PIPE, text=True)
        process.device = process.stdout.readline().strip()
        assert process.device
        return process

    return start


@pytest.fixture
def peer():
    """Start a third party's radio."""
    peers = []

    def start(firmware=None, kind=PtyPeer):
        peers.append(kind(firmware or Firmware()))
        return peers[-1]

    yield start
    for started in peers:
        started.stop()
