"""Files that earlier releases saved must open whole.

`saved/v1` holds what `beamctl sweep` and `beamctl codebook` wrote from the simulator. Never edit or remake
those files: a new format gets a new folder. What they must give is parsed here without our readers.
"""

import csv
from pathlib import Path

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose, assert_array_equal

from drivers import Codebook, open_radio
from drivers.codebook import Beam
from drivers.codebook.entries import FORMAT_VERSION
from drivers.codebook.radiation import Geometry
from drivers.recording.saved import VERSION
from drivers.replay import read_sweeps

SAVED = Path(__file__).parent / "saved"
V1 = SAVED / "v1"
ROLES = {"omni": "omni", "excluded": "excluded", "probe_only": "probe"}


def numbers(text):
    return [float(word) for word in str(text).split()]


def entries_in(path):
    """Return a codebook's beams, each with the keys that it has in YAML."""
    text = path.read_text(encoding="utf-8")
    if path.suffix == ".yaml":
        return yaml.safe_load(text)["beams"]
    entries = list(csv.DictReader(text.splitlines()[1:]))
    for entry in entries:
        for key, stem in (("phases_deg", "ant"), ("amplitudes", "amp")):
            entry[key] = " ".join(entry.pop(name) for name in list(entry) if name[:3] == stem and name != key)
    return [{key: cell.removeprefix("'") for key, cell in entry.items() if cell} for entry in entries]


def beam_of(entry):
    angles = [float(entry[key]) if key in entry else None for key in ("azimuth_deg", "elevation_deg")]
    role = next((role for key, role in ROLES.items() if key in entry), "serve")
    return Beam(int(entry["id"]), *angles, role, {key: entry[key] for key in entry.keys() & {"register"}})


def test_the_formats_that_are_written_have_their_files():
    assert any((SAVED / f"v{VERSION}").glob("sweeps-*.csv"))
    assert any((SAVED / f"v{FORMAT_VERSION}").glob("*.yaml"))


@pytest.mark.parametrize(
    ("name", "layout", "shape", "geometry"),
    [
        ("wide.yaml", "dft", (1, 16), Geometry(16)),
        ("grid.csv", "grid", (2, 3), Geometry(4, 2, 0.45)),
        ("roles.csv", "ordered", (1, 2), Geometry(2)),
        ("roles.yaml", "ordered", (1, 2), Geometry(2)),
    ],
)
def test_a_codebook_of_phases(caplog, name, layout, shape, geometry):
    codebook, entries = Codebook.load(V1 / name), entries_in(V1 / name)
    assert (codebook.layout, codebook.shape, codebook.radiation.geometry) == (layout, shape, geometry)
    assert codebook.beams == tuple(map(beam_of, entries))
    for entry in entries:
        phasors = np.exp(1j * np.radians(numbers(entry["phases_deg"])))
        weights = codebook.radiation.of([int(entry["id"])]).values[0]
        assert_allclose(weights, phasors * numbers(entry.get("amplitudes", 1)), atol=1e-6)
    assert not caplog.text


def test_a_codebook_of_patterns(caplog):
    codebook, saved = Codebook.load(V1 / "patterns.yaml"), yaml.safe_load((V1 / "patterns.yaml").read_text())
    assert (codebook.layout, codebook.beams) == ("unordered", tuple(map(beam_of, saved["beams"])))
    patterns = codebook.radiation.of(codebook.ids)
    assert_allclose(patterns.gain_db, [numbers(entry["pattern_db"]) for entry in saved["beams"]])
    assert_allclose(patterns.azimuth_deg, numbers(saved["pattern_azimuth_deg"]))
    assert_allclose(patterns.elevation_deg, numbers(saved["pattern_elevation_deg"]))
    assert not caplog.text


@pytest.mark.parametrize(
    ("name", "layout", "shape", "beams"),
    [
        ("sweeps-dft.csv", "dft", (1, 8), Codebook.dft(8).beams),
        (
            "sweeps-grid.csv",
            "grid",
            (2, 3),
            [Beam(n, 30 * (n % 3 - 1), 20 * (n // 3) - 10) for n in range(6)],
        ),
        ("sweeps-roles.csv", "ordered", (1, 2), [Beam(7, -30), Beam(2, 30), Beam(4, 0, role="probe")]),
    ],
)
def test_sweeps(replayed, caplog, name, layout, shape, beams):
    rows = [line for line in (V1 / name).read_text().splitlines() if line[0] != "#"][1:]
    assert_array_equal(replayed(V1 / name), np.loadtxt(rows, delimiter=","))
    with open_radio(f"replay:{V1 / name}") as radio:
        codebook = radio.codebook
        assert (codebook.layout, codebook.shape, radio.unit, radio.floor_db) == (
            layout,
            shape,
            "dBm",
            -80.65546249,
        )
    for read, beam in zip(codebook.beams, beams, strict=True):
        assert (read.id, read.role, read.elevation_deg) == (beam.id, beam.role, beam.elevation_deg)
        assert read.azimuth_deg == pytest.approx(beam.azimuth_deg)
    assert not caplog.text


def test_sweeps_of_pairs(caplog):
    rows = [line for line in (V1 / "sweeps-pairs.csv").read_text().splitlines() if line[0].isdigit()]
    replay = read_sweeps(str(V1 / "sweeps-pairs.csv"))
    assert_array_equal(replay.serving_db, np.loadtxt(rows, delimiter=",")[:, 2:].reshape(2, 4, 6))
    assert [(book.layout, book.shape) for book in replay.codebooks] == [("dft", (1, 4)), ("grid", (2, 3))]
    assert [beam.azimuth_deg for beam in replay.codebook.beams] == [-30, 0, 30, 90]
    assert (replay.unit, replay.floor_db, caplog.text) == ("dBm", -80.65546249, "")


def test_a_codebook_with_a_calibration():
    weights, entries = Codebook.load(V1 / "calibrated.csv").radiation, entries_in(V1 / "calibrated.csv")
    offsets_deg = (V1 / "calibrated.csv").read_text().splitlines()[0].rpartition("=")[2].replace("/", " ")
    assert_allclose(np.degrees(weights.correction.offsets_rad), numbers(offsets_deg))
    assert_allclose(weights.sent(), np.exp(1j * np.radians([numbers(one["phases_deg"]) for one in entries])))
