import csv
import json
import math
import shutil
from pathlib import Path

import pytest
from click.testing import CliRunner

from controller.cli.main import cli
from drivers import BeamctlError, Codebook, DeviceError, InputError, registry
from drivers.codebook import Beam

ANGLES = range(-40, 41, 10)
PEAKS = (-30, -10, 10, 30)
SAVED = Path(__file__).parent / "saved/v1/book.readings.csv"


class Turntable:
    def __init__(self, angles):
        self.codebook = Codebook([Beam(n, angle) for n, angle in enumerate(angles)], "ordered")
        self.visited = []

    def select(self, angle):
        self.visited.append(self.codebook.beam(angle).azimuth_deg)


class Chamber:
    """Four beams with a lobe each, and a fifth that is dead. It is unplugged after so many readings."""

    codebook = Codebook.unordered(5)

    def __init__(self, readings=math.inf, drift_db=0.0, angles=ANGLES):
        self.turntable, self.read = Turntable(angles), []
        self._readings, self._drift_db = readings, drift_db

    def measure(self, beams):
        if len(self.read) >= self._readings:
            raise DeviceError("unplugged")
        angle, (beam,) = self.turntable.visited[-1], beams
        self.read.append((angle, beam))
        drift_db = (
            self._drift_db * (len(self.read) > 20) + beam / 1024
        )  # beams that tie get the meter checked
        return [math.nan if beam == 4 else -40 - abs((angle + 180) % 360 - 180 - PEAKS[beam]) / 4 + drift_db]

    def close(self):
        pass


@pytest.fixture
def patterns(here, monkeypatch):
    def run(radio, *options):
        monkeypatch.setattr(registry, "load_plugin", lambda *_: lambda _spec: radio)
        arguments = ["patterns", "--device", "chamber", "--out", "book.yaml", "--json", *options]
        return CliRunner().invoke(cli, arguments, catch_exceptions=False)

    return run


@pytest.mark.parametrize("angles", [ANGLES, [angle % 360 for angle in ANGLES]])
def test_the_table_stops_once_at_each_angle_and_the_codebook_has_the_lobes(patterns, angles):
    done = patterns(chamber := Chamber(angles=angles, drift_db=-1.5))
    assert chamber.turntable.visited == [0, *(angle for angle in angles if angle), 0]
    report = json.loads(done.stdout)
    assert (report["drift_db"], report["unheard_beams"], report["table_moves"]) == (-1.5, [4], 10)
    assert "drifted" in done.stderr
    book = Codebook.load("book.yaml")
    assert [book.beam(beam).azimuth_deg for beam in book.ids] == list(PEAKS)
    assert book.radiation.gain_db.shape == (4, 9)


@pytest.mark.parametrize("readings", [3, 6, 23, 50])
def test_an_interrupted_campaign_goes_on_and_measures_nothing_twice(here, patterns, readings):
    with pytest.raises(DeviceError):
        patterns(first := Chamber(readings))
    assert not (here / "book.yaml").exists()
    patterns(second := Chamber(), "--resume")
    resumed = (here / "book.yaml").read_text()
    rows = list(
        csv.DictReader(line for line in (here / SAVED.name).read_text().splitlines() if line[0] != "#")
    )
    assert [(float(row["azimuth_deg"]), int(row["beam"])) for row in rows] == first.read + second.read
    assert all(float(row["time_s"]) > 1e9 for row in rows)
    patterns(whole := Chamber())
    assert (first.read + second.read, resumed) == (whole.read, (here / "book.yaml").read_text())


def test_readings_of_version_1_are_resumed_and_those_of_other_angles_refused(here, patterns):
    shutil.copy(SAVED, here)
    with pytest.raises(InputError, match="another rig or codebook"):
        patterns(Chamber(angles=range(-40, 41, 20)), "--resume")
    assert (here / SAVED.name).read_bytes() == SAVED.read_bytes()
    patterns(rest := Chamber(), "--resume")
    assert len(rest.read) == 5 * 9 + 6 - 23


def test_a_meter_that_sticks_stops_the_campaign_and_makes_no_codebook(here, patterns):
    chamber = Chamber()
    chamber.measure = lambda beams: Chamber.measure(chamber, beams) if len(chamber.read) < 25 else [-41]
    with pytest.raises(BeamctlError, match="stuck"):
        patterns(chamber)
    assert [file.name for file in here.iterdir()] == [SAVED.name]


def test_a_radio_with_no_turntable_is_refused(here, beamctl):
    assert "`turntable`" in beamctl("patterns", "--device", "sim", "--out", "book.yaml", code=2).stderr
