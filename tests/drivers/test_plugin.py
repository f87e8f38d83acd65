"""A driver in a package of its own."""

import json
import os
import subprocess
import sys

PYPROJECT = """
[project]
name = "lab-radio"
version = "1"

[project.entry-points."beamctl.drivers"]
lab = "lab_radio:connect"
broken = "lab_radio:missing"
"""
MODULE = '''
from drivers import Codebook


class LabRadio:
    codebook = Codebook.ordered(32)

    def __init__(self, peak):
        self.peak = peak

    def measure(self, beams):
        return [-40.0 - 2 * abs(beam - self.peak) for beam in beams]

    def select(self, beam): ...

    def close(self): ...


def connect(spec):
    """our own array"""
    spec.allow("peak")
    return LabRadio(spec.integer("peak", 0))
'''


def test_it_is_found_through_its_entry_point(beamctl, tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    source.mkdir()
    (source / "pyproject.toml").write_text(PYPROJECT)
    (source / "lab_radio.py").write_text(MODULE)
    offline = ["--quiet", "--no-deps", "--no-index", "--no-build-isolation"]
    subprocess.run([sys.executable, "-m", "pip", "install", *offline, "--target", site, source], check=True)
    env = os.environ | {"PYTHONPATH": str(site)}

    assert json.loads(beamctl("align", "--device", "lab,peak=21", "--json", env=env).stdout)["beam"] == 21
    listed = json.loads(beamctl("devices", "--json", env=env).stdout)
    drivers = {entry["name"]: entry["summary"] for entry in listed["drivers"]}
    assert drivers["lab"] == "our own array"
    assert "does not load" in drivers["broken"]


def test_devices_lists_the_shipped_drivers_and_profiles(beamctl):
    words = beamctl("devices").stdout.split()
    assert {"ports", "serial", "zmq", "rig", "sim", "sivers-evk06002", "rs-nrp"} <= set(words)
