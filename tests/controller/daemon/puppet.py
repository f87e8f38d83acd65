"""A driver and a policy from "another package", which a test works through the files of a folder.

`puppet:FOLDER` has 32 beams and peaks at the beam in the file `peak`. It hangs while `hang` exists, and
raises while `fail-device` or `fail-bug` does, or once for `fail-once`. While `crawl` exists, beams far
from the peak take 0.2 s each. While `stuck` does, all beams read the same. Each call is appended to `calls`.
"""

import time

from drivers import Codebook, DeviceError

ENTRY_POINTS = """\
[beamctl.drivers]
puppet = tests.controller.daemon.puppet:PuppetRadio

[beamctl.policies]
fatal = tests.controller.daemon.puppet:fatal_policy
"""
PEAK = 20
_FAILURES = {"device": DeviceError("the cable is out"), "bug": KeyError("oops\x1b[2J")}


class PuppetRadio:
    def __init__(self, spec):
        self._folder = spec.resolve(spec.target)
        self.codebook = Codebook.ordered(spec.integer("beams", 32))
        self._obey("open")

    def measure(self, beams):
        self._obey(f"measure {beams[0]}")
        if beams[0] > 2 * PEAK and (self._folder / "crawl").exists():
            time.sleep(0.2)
        if (self._folder / "stuck").exists():
            return [-47.25] * len(beams)
        peak = self._folder / "peak"
        best = int(peak.read_text() or PEAK) if peak.exists() else PEAK
        return [-40.0 - min(30, 4 * abs(beam - best)) for beam in beams]

    def select(self, beam):
        self._obey(f"select {beam}")

    def close(self):
        self._note("close")

    def _obey(self, call):
        self._note(call)
        while (self._folder / "hang").exists():
            time.sleep(0.01)
        if (self._folder / "fail-once").exists():
            (self._folder / "fail-once").unlink()
            raise DeviceError("no reply")
        for name, error in _FAILURES.items():
            if (self._folder / f"fail-{name}").exists():
                raise error.with_traceback(None)

    def _note(self, call):
        with (self._folder / "calls").open("a") as calls:
            calls.write(f"{call}\n")


def fatal_policy(_problem):
    """Ends the thread that runs it, as no `Exception` does."""
    raise SystemExit
