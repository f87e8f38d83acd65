"""Runs the programs of a deployment on loopback, and reads the unit that would run them."""

import os
import signal
import socket
import subprocess
import time
import urllib.error
import urllib.request
from contextlib import contextmanager, suppress

from drivers.shipped import shipped_dir

UNIT = shipped_dir("deploy") / "systemd/beamctl.service"

_OPENER = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def unit_settings(key):
    return [line.partition("=")[2] for line in UNIT.read_text().splitlines() if line.startswith(f"{key}=")]


def run(*command, code=0, **options):
    """Run a program, check its exit code, and return all that it printed."""
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, check=False, **options)
    assert done.returncode == code, done.stdout + done.stderr
    return done.stdout + done.stderr


@contextmanager
def started(*command, log):
    """Run a program, and any that it starts, until the block ends."""
    with log.open("ab") as output:
        process = subprocess.Popen(command, stdout=output, stderr=output, start_new_session=True)
    try:
        yield process
    finally:
        try:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGTERM)
            process.wait(30)
        finally:
            process.kill()


def free_address():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return f"127.0.0.1:{server.getsockname()[1]}"


def fetch(address, path, **headers):
    """Return the status and body of a GET; the status is None if nothing listens."""
    try:
        with _OPENER.open(
            urllib.request.Request(f"http://{address}{path}", headers=headers), timeout=60
        ) as reply:
            return reply.status, reply.read()
    except urllib.error.HTTPError as reply:
        with reply:
            return reply.code, reply.read()
    except OSError:
        return None, b""


def wait_until(condition, what, timeout_s=90):
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.1)
    return value
