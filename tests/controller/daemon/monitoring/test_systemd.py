"""Notification and the watchdog, against a socket of the test's own."""

import os
import signal
import socket
import threading

import pytest

from controller.daemon.monitoring.notify import Notifier
from drivers import DeviceError
from tests.controller.daemon.running import until


class Systemd:
    def __init__(self, receiver, address):
        self.env = {"NOTIFY_SOCKET": address, "WATCHDOG_USEC": "200000"}
        self.messages = []
        self._receiver = receiver

    def receive(self):
        while message := self._receiver.recv(4096):
            self.messages.append(message.decode())

    def last(self, start):
        return next((message for message in self.messages[::-1] if message.startswith(start)), "")


@pytest.fixture
def systemd():
    name = f"beamctl-test-{os.getpid()}"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as receiver:
        receiver.bind(f"\0{name}")
        systemd = Systemd(receiver, f"@{name}")
        thread = threading.Thread(target=systemd.receive)
        thread.start()
        yield systemd
        receiver.shutdown(socket.SHUT_RD)
        thread.join()


def test_the_life_cycle_is_announced_and_a_hung_radio_does_not_trip_the_watchdog(daemon, systemd):
    hang = daemon.puppet("radio") / "hang"
    hang.touch()
    daemon.start(
        {"roof": "sim,beams=16", "mast": {"device": "puppet:radio", "stall_s": 0.1}}, env=systemd.env
    )
    daemon.link_when("mast", state="down")
    until(lambda: systemd.last("STATUS=") == "STATUS=1 of 2 links up; not up: mast")
    pings = systemd.messages.count("WATCHDOG=1")
    until(lambda: systemd.messages.count("WATCHDOG=1") >= pings + 5)

    daemon.process.send_signal(signal.SIGHUP)
    until(lambda: systemd.messages.count("READY=1") == 2)
    assert systemd.last("RELOADING=").startswith("RELOADING=1\nMONOTONIC_USEC=")
    hang.unlink()
    assert daemon.stop() == 0
    until(lambda: systemd.last("STOPPING="))
    changes = [message.partition("=")[0] for message in systemd.messages]
    assert [change for change in changes if change not in ("STATUS", "WATCHDOG")] == [
        "READY",
        "RELOADING",
        "READY",
        "STOPPING",
    ]


def test_the_watchdog_starves_when_a_control_loop_dies(daemon, systemd):
    daemon.start({"roof": "sim,beams=16"}, env=systemd.env)
    until(lambda: systemd.last("WATCHDOG="))
    with pytest.raises(DeviceError, match="has been stopped"):
        daemon.request("align", policy="fatal")
    until(lambda: "control loop has stopped for roof" in systemd.last("STATUS="))
    assert daemon.get("/healthz")[0] == 503
    pings = systemd.messages.count("WATCHDOG=1")
    threading.Event().wait(0.3)
    assert systemd.messages.count("WATCHDOG=1") == pings


def test_another_process_s_watchdog_is_not_fed(monkeypatch, systemd):
    for name, value in (systemd.env | {"WATCHDOG_PID": "1"}).items():
        monkeypatch.setenv(name, value)
    notifier = Notifier()
    notifier.report("", healthy=True)
    notifier.send("READY=1")
    assert until(lambda: systemd.messages) == ["READY=1"]
    assert "NOTIFY_SOCKET" not in os.environ
