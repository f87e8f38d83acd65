"""The commands on a rig whose instrument is a socket: a stop that fails, and a run that is killed."""

import json
import socketserver
import subprocess
import threading

import pytest

RIG = """
steerer: {{address: '{0}', beams: 16, expect: OK, error: ^ERR, beam: 'BEAM {{id}}', stop: RF OFF}}
meter: {{address: '{0}', read: 'READ?', unit: dBm}}
"""
DEVICE = ("--device", "rig:rig.yaml")


class Instrument(socketserver.StreamRequestHandler):
    def handle(self):
        bench = self.server
        for line in map(str.strip, map(bytes.decode, self.rfile)):
            reply = "ERR busy" if line == bench.refused else "OK"
            if line.startswith("BEAM"):
                beam = int(line[5:])
            elif line == "READ?":
                if len(bench.read) == bench.hangs_at:
                    bench.hung.set()
                    continue
                bench.read.append(beam)
                reply = -50 - 2 * abs(beam - 5) + len(bench.read) * 7 % 11 / 50
            self.wfile.write(f"{reply}\n".encode())


@pytest.fixture
def bench(here):
    """Return a function that starts an instrument on a new port, and writes the rig file for it."""
    servers = []

    def start(refused=None, hangs_at=None):
        server = socketserver.ThreadingTCPServer(("127.0.0.1", 0), Instrument)
        server.daemon_threads, server.read, server.hung = True, [], threading.Event()
        server.refused, server.hangs_at = refused, hangs_at
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        (here / "rig.yaml").write_text(RIG.format(f"tcp://127.0.0.1:{server.server_address[1]}"))
        servers.append(server)
        return server

    yield start
    for server in servers:
        server.shutdown()
        server.server_close()


@pytest.mark.parametrize("command", [["align"], ["sweep"], ["track", "--rounds", 1]], ids=str)
def test_a_failed_stop_exits_3_and_keeps_the_result(bench, beamctl, command):
    bench(refused="RF OFF")
    done = beamctl(*command, *DEVICE, "--json", code=3)
    report = json.loads(done.stdout)
    assert (report["may_be_on"], report["beam"]) == (True, 5) and "MAY STILL BE ON" in done.stderr


def test_a_failed_stop_outranks_another_error(bench, beamctl):
    bench(refused="RF OFF")
    done = beamctl("sweep", *DEVICE, "--repeat", 10**9, "--json", code=3)
    assert json.loads(done.stdout) == {"may_be_on": True} and "ask for fewer" in done.stderr


def test_kill_loses_no_reading_and_the_sweep_goes_on_at_another_port(here, bench, beamctl, beamctl_path):
    for command in (["align", "--trace", "t.csv", "--policy", "sweep"], ["sweep", "--out", "a.csv"]):
        first = bench(hangs_at=11)
        with subprocess.Popen([beamctl_path, *command, *DEVICE]) as run:
            assert first.hung.wait(60)
            run.kill()
    assert len((here / "t.csv").read_text().splitlines()) == 1 + 11
    second = bench()
    report = json.loads(beamctl(*command, *DEVICE, "--resume", "--json").stdout)
    assert first.read + second.read == [*range(16), 5]  # and the check for a late meter
    assert (report["complete"], report["may_be_on"]) == (True, False)
    (here / "rig.yaml").write_text((here / "rig.yaml").read_text().replace("dBm", "dBm, offset_db: 3"))
    assert "another rig" in beamctl(*command, *DEVICE, "--resume", code=2).stderr
