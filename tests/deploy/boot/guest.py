"""A running guest: qemu with no network device, commanded through qemu's guest agent."""

import base64
import json
import socket
import time
from contextlib import contextmanager
from pathlib import Path

from tests.deploy.boot.image import build_disk
from tests.deploy.stack import started, wait_until

TIMEOUT_S = 900
"""Of any one step. The processor is emulated, and the host may be busy."""
RADIO_SERIAL = "ROOF1"
# The journal goes to console.log in the test's folder, where it explains a failure.
_KERNEL_OPTIONS = "root=/dev/vda rw console=ttyS0 systemd.journald.forward_to_console=1"


class Port:
    """A socket of qemu that takes and gives a line of JSON at a time: its monitor, or the guest agent."""

    def __init__(self, path):
        wait_until(path.exists, path.name, TIMEOUT_S)
        self._socket = socket.socket(socket.AF_UNIX)
        self._socket.settimeout(TIMEOUT_S)
        self._socket.connect(str(path))
        self._lines = self._socket.makefile("rb")

    def ask(self, command, **arguments):
        self._socket.sendall(json.dumps({"execute": command, "arguments": arguments}).encode() + b"\n")
        for reply in map(json.loads, self._lines):
            assert "error" not in reply, reply
            if "return" in reply:
                return reply["return"]
        raise AssertionError("qemu has ended")

    def close(self):
        self._lines.close()
        self._socket.close()


class Guest:
    def __init__(self, folder):
        self._monitor, self._agent = Port(folder / "monitor"), Port(folder / "agent")
        self._monitor.ask("qmp_capabilities")

    def run(self, script, code=0):
        """Run a shell script as root, check its exit code unless that is None, and return its output."""
        call = {"path": "/bin/sh", "arg": ["-ec", f"exec 2>&1\n{script}"], "capture-output": True}
        pid = self._agent.ask("guest-exec", **call)["pid"]
        deadline = time.monotonic() + TIMEOUT_S
        while not (status := self._agent.ask("guest-exec-status", pid=pid))["exited"]:
            assert time.monotonic() < deadline, script
            time.sleep(0.3)
        output = base64.b64decode(status.get("out-data", "")).decode()
        assert code in (None, status.get("exitcode")), f"{script}\n{output}"
        return output

    def wait_for(self, script, words):
        """Return the script's output once it has these words."""
        deadline = time.monotonic() + TIMEOUT_S / 3
        while words not in (output := self.run(script, code=None)):
            assert time.monotonic() < deadline, f"{script}\n{output}"
            time.sleep(1)
        return output

    def write(self, path, text):
        self.run(f"mkdir -p {Path(path).parent}; cat >{path} <<'END'\n{text}\nEND")

    def plug_in_radio(self):
        adapter = {"driver": "usb-serial", "chardev": "radio", "serial": RADIO_SERIAL, "always-plugged": True}
        self._monitor.ask("device_add", id="adapter", **adapter)

    def unplug_radio(self):
        self._monitor.ask("device_del", id="adapter")

    def reset(self):
        """Press the reset button, and return once the guest has booted again."""
        self._monitor.ask("system_reset")
        self._monitor.ask("query-status")  # by its reply the reset has happened
        self.wait_for_boot()

    def wait_for_boot(self):
        self.run("systemctl is-system-running --wait", code=None)

    def close(self):
        self._monitor.close()
        self._agent.close()


@contextmanager
def booted(folder, qemu, beamctl_path):
    """Boot a fresh guest, whose USB serial adapter leads to `beamctl simulate` on the host."""
    kernel, ram_disk = build_disk(folder / "disk")
    radio = (beamctl_path, "simulate", "--device", "sim,beams=16", "--listen", f"pty:{folder}/radio")
    # NumPy needs more than qemu's default processor has, and AVX is slow to emulate.
    options = f"""
        -accel tcg -cpu Nehalem -m 1024 -nodefaults -nic none -display none -serial file:{folder}/console.log
        -kernel {kernel} -initrd {ram_disk} -drive file={folder}/disk,format=raw,if=virtio,cache=unsafe
        -qmp unix:{folder}/monitor,server=on,wait=off
        -chardev socket,id=agent,path={folder}/agent,server=on,wait=off
        -device virtio-serial -device virtserialport,chardev=agent,name=org.qemu.guest_agent.0
        -device qemu-xhci -chardev serial,id=radio,path={folder}/radio
    """.split()
    with started(*radio, log=folder / "radio.log"):
        wait_until((folder / "radio").exists, "the simulated radio", TIMEOUT_S)
        with started(qemu, *options, "-append", _KERNEL_OPTIONS, log=folder / "qemu.log"):
            guest = Guest(folder)
            try:
                guest.wait_for_boot()
                yield guest
            finally:
                guest.close()
                (folder / "disk").unlink()
