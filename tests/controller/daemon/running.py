"""A real daemon in a process of its own, for tests."""

import json
import os
import signal
import socket
import subprocess
import time
import urllib.error
import urllib.request
from pathlib import Path

from controller.daemon.control.client import Client, NotRunningError, socket_address
from tests.controller.daemon.puppet import ENTRY_POINTS

ROOT = Path(__file__).parents[3]


def until(condition, timeout_s=60):
    """Return the condition's first true value."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.02)
    return value


class Daemon:
    def __init__(self, program, folder):
        self.folder = folder
        self.config = folder / "beamctl.yaml"
        self.socket = folder / "control.sock"
        self.database = folder / "state" / "beamctl.db"
        self.process = None
        self._program = program
        package = folder / "plugins" / "puppet-1.dist-info"
        package.mkdir(parents=True)
        (package / "METADATA").write_text("Name: puppet\nVersion: 1\n")
        (package / "entry_points.txt").write_text(ENTRY_POINTS)
        self.env = os.environ | {
            "PYTHONPATH": f"{package.parent}:{ROOT}",
            "XDG_STATE_HOME": str(folder / "home"),
        }
        self.env.pop("NOTIFY_SOCKET", None)

    def configure(self, links, **settings):
        """`links` maps each name to its device text, or to its settings."""
        links = {
            name: {"interval_s": 0.02, "audit_interval_s": "off"}
            | (link if isinstance(link, dict) else {"device": link})
            for name, link in links.items()
        }
        paths = {"control_socket": self.socket.name, "state_dir": "state"}
        document = {"links": links, "metrics": {"listen": "127.0.0.1:0"}, **paths, **settings}
        self.config.write_text(json.dumps(document, indent=2))

    def start(self, links=None, env=None, **settings):
        if links is not None:
            self.configure(links, **settings)
        with (self.folder / "log").open("w") as log:
            command = [self._program, "serve", "--config", self.config]
            self.process = subprocess.Popen(command, stderr=log, env=self.env | (env or {}))
        self.request = Client(self.config, silence_s=60).request
        until(self.answers)
        return self

    def stop(self, number=signal.SIGTERM):
        self.process.send_signal(number)
        return self.process.wait(60)

    def reload(self):
        before = self.log.count("reload")
        self.process.send_signal(signal.SIGHUP)
        until(lambda: self.log.count("reload") > before)

    @property
    def log(self):
        return (self.folder / "log").read_text().replace(str(self.folder), ".")

    def link(self, name):
        return self.request("status", link=name)["links"][0]

    def link_when(self, name, **wanted):
        return until(lambda: (link := self.link(name)).items() >= wanted.items() and link)

    def more_rounds(self, name, count=3):
        rounds = self.link(name)["rounds"] + count
        return until(lambda: (link := self.link(name))["rounds"] >= rounds and link)

    def events(self, **filters):
        return self.request("history", **filters)["events"][::-1]

    def connect(self):
        connection = socket.socket(socket.AF_UNIX)
        connection.settimeout(60)
        with socket_address(self.socket) as address:
            connection.connect(address)
        return connection

    def get(self, path):
        """Return the status and body of a page of the HTTP endpoint."""
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            response = opener.open(f"http://{self.request('status')['metrics']}{path}", timeout=60)
        except urllib.error.HTTPError as error:
            response = error
        with response:
            return response.status, response.read().decode()

    def puppet(self, name):
        """Make the folder of `puppet:NAME`."""
        (self.folder / name).mkdir()
        return self.folder / name

    def kill(self):
        if self.process is not None:
            self.process.kill()
            self.process.wait()

    def answers(self):
        assert self.process.poll() is None, self.log
        try:
            return self.request("status")
        except NotRunningError:
            return None


def start_slow_sweep(daemon, name, puppet):
    """Start a sweep of `puppet:FOLDER,beams=256` that would take long, and return its connection."""
    (puppet / "crawl").touch()
    before = len(calls(puppet))
    connection = daemon.connect()
    connection.sendall(json.dumps({"command": "sweep", "link": name}).encode() + b"\n")
    until(lambda: "measure 0 measure 1 measure 2 " in " ".join(calls(puppet)[before:]))
    return connection


def calls(puppet):
    return (puppet / "calls").read_text().splitlines()
