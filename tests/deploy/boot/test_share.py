"""`beamctl-share.service` under a booted systemd, set up as the manual says. `make test-boot` runs this."""

import os

import pytest

from tests.deploy.boot.guest import booted

pytestmark = [
    pytest.mark.skipif(os.environ.get("BEAMCTL_TEST_BOOT") != "1", reason="`make test-boot` runs this"),
    pytest.mark.timeout(3_600),
]

# The array is outside the sandbox, and notes what it is told. The meter is a program inside it.
ARRAY = """
import socketserver
class Array(socketserver.StreamRequestHandler):
    def handle(self):
        for line in self.rfile:
            with open("/root/heard", "ab") as heard:
                heard.write(line)
            self.wfile.write(b"OK\\n")
socketserver.ThreadingTCPServer(("127.0.0.1", 5025), Array).serve_forever()
"""
SHARED = """
steerer: {address: "tcp://127.0.0.1:5025", beams: 4, expect: OK, start: "ON", beam: "BEAM {id}", stop: "OFF",
  timeout_s: 60, stop_timeout_s: 4}
meter: {program: [sh, -c, "while read line; do echo -50; done"], read: "RSS?", unit: dBm, timeout_s: 60}
"""
LAB = """
steerer: &far {driver: remote, address: "zmq+tcp://127.0.0.1:9861", server_key: /etc/beamctl/share.key,
  key: lab.key_secret, timeout_s: 5}
meter: *far
"""
# It tries until the server is there, and again whenever that has gone.
CLIENT = """
import contextlib, time, drivers
while True:
    with contextlib.suppress(drivers.DeviceError), drivers.open_radio("rig:/root/lab.yaml") as radio:
        while radio.measure([2]) == [-50]:
            open("/root/read", "w").write("a reading")
            time.sleep(1)
"""
SWITCHED = "grep -E 'ON|OFF' /root/heard | xargs"


def test_the_shared_rig_is_on_only_while_a_client_and_its_server_live(tmp_path, need_program, beamctl_path):
    need_program("debootstrap"), need_program("mkfs.ext4", "e2fsprogs")
    with booted(tmp_path, need_program("qemu-system-x86_64", "qemu-system-x86"), beamctl_path) as guest:
        guest.run("beamctl init /opt/lab >/dev/null; /opt/lab/deploy/install.sh")
        files = {"array.py": ARRAY, "client.py": CLIENT, "lab.yaml": LAB, "../etc/beamctl/share.yaml": SHARED}
        for name, text in files.items():
            guest.write(f"/root/{name}", text)
        guest.run("beamctl keygen /etc/beamctl/share; beamctl keygen /root/lab")
        guest.run("mkdir -p /etc/beamctl/clients; cp /root/lab.key /etc/beamctl/clients")
        # Only this time-out changes, for the sake of an emulated processor.
        guest.write("/etc/systemd/system/beamctl-share.service.d/slow.conf", "[Service]\nTimeoutStopSec=600")
        guest.run("systemd-run python3 /root/array.py; systemctl daemon-reload")
        guest.run("systemctl enable --now beamctl-share")
        guest.wait_for(SWITCHED, "OFF")
        pid = "$(systemctl show --property MainPID --value beamctl-share)"
        assert guest.run(f"ps -o user= -p {pid}").strip() == "beamctl"

        guest.run("systemd-run --unit client /opt/beamctl/bin/python /root/client.py")
        guest.wait_for("cat /root/read", "a reading")
        for signalled, ending in (
            ("systemctl kill --signal STOP client", "silent client"),
            (f"systemctl kill --signal STOP client; kill -9 {pid}", "killed server"),
            ("systemctl stop beamctl-share", "stopped server"),
        ):
            guest.wait_for(f"{SWITCHED} | sed 's/ON$/is on/'", "is on")
            guest.run(signalled)
            guest.wait_for(f"{SWITCHED} | sed 's/OFF$/is off after a {ending}/'", "is off")
            guest.run("systemctl kill --signal CONT client")
        assert "is no longer heard" in guest.run("journalctl --unit beamctl-share")
        assert guest.run("systemctl show --property Result --value beamctl-share").strip() == "success"
