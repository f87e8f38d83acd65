"""Beam tables, phase tables and measured patterns, read and written."""

import math

import numpy as np
import pytest

from drivers import Codebook, InputError
from drivers.codebook.design import Design
from drivers.codebook.importing import import_codebook
from drivers.codebook.radiation import Geometry
from drivers.codebook.save import save_codebook
from drivers.files.source import Hints
from drivers.shipped import shipped_dir

TABLE = "id,azimuth,omni,excluded,reg\n0,,yes,,00\n5,10.5,,,0x1\n3,-10,,,0158\n9,0,,1,no\n"
YAML = """beams:
  - {id: 0, omni: true, reg: 00}
  - {id: 5, azimuth: 10.5, reg: 0x1}
  - {id: 3, azimuth: -10, reg: 0158}
  - {id: 9, azimuth: 0, excluded: yes, reg: no}
"""
ANGLES = np.arange(-60.0, 61.0, 10.0)
GAINS = -np.abs(ANGLES - np.array([[20.0], [-30.0], [0.0]])) / 4


@pytest.fixture
def load(tmp_path):
    def write_and_load(content, name="codebook.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return Codebook.load(tmp_path / name)

    return write_and_load


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (TABLE, "a.csv"),
        (YAML, "a.yaml"),
        (TABLE.replace(",", ";").replace("10.5", "10,5").replace("\n", "\r\n").encode("utf-16"), "a.csv"),
        ("Bench 2\n\n" + TABLE.replace("id,azimuth", "Device ID,Azimuth (deg)"), "a.csv"),
        ("".join(f"{row - 1 if row else ''},{line}\n" for row, line in enumerate(TABLE.split())), "a.csv"),
    ],
)
def test_beams_come_in_angle_order_under_their_own_ids(load, content, name):
    codebook = load(content, name)
    assert (codebook.layout, codebook.probe_ids, codebook.omni_id) == ("ordered", (3, 5), 0)
    assert codebook.beam(5).azimuth_deg == 10.5
    assert codebook.beam(9).role == "excluded"
    assert [codebook.beam(beam).columns for beam in (3, 9)] == [{"reg": "0158"}, {"reg": "no"}]


@pytest.mark.parametrize(
    ("content", "layout", "ids"),
    [
        ("id,reg\n4,a\n2,b\n", "unordered", (4, 2)),
        ("7,5\n8,-5\n", "ordered", (8, 7)),
        ("id,az,el\n0,5,9\n1,-5,9\n2,5,0\n3,-5,0\n", "grid", (3, 2, 1, 0)),
        ("id,az,el\n0,5,9\n1,-5,0\n2,5,0\n", "unordered", (1, 2, 0)),
        ("id,az,el\n0,0,9\n1,0,-9\n2,0,0\n", "ordered", (1, 2, 0)),
    ],
)
def test_the_layout_follows_from_the_angles(load, content, layout, ids):
    codebook = load(content)
    assert (codebook.layout, codebook.ids) == (layout, ids)


@pytest.mark.parametrize(
    ("content", "name", "message"),
    [
        ("id,azimuth\n1,0\n1,5\n", "a.csv", "3.*beam 1 is listed twice"),
        ("id,azimuth\n1,0\n2,\n3,5\n", "a.csv", "beam 2 has no azimuth"),
        ("id,azimuth\n1,0\n2,5\n3,9\n-4,12\n", "a.csv", "'-4' must be a whole number"),
        ("id,azimuth\n1,0\n2,5\n3,900\n", "a.csv", "'900' must be an angle"),
        ("id,azimut\n1,0\n", "a.csv", "looks like 'azimuth'"),
        ("id,omni\n1,no\n2,maybe\n", "a.csv", "must be yes or no"),
        ("id,omni\n1,yes\n", "a.csv", "at least one beam that may carry traffic"),
        ("name,colour\na,b\n", "a.csv", "needs a column named id or azimuth"),
        ("0,90,180\n0,45,90\n", "a.csv", "no header.*--unit deg"),
        ("ant1,ant2\n0,1.5\n0,3.1\n", "a.csv", "may be radians"),
        ("ant1,ant2,ant3,ant4\n0,2.5,5,7.5\n0,-3,-6,-9\n", "a.csv", "may be radians"),
        ("ant1,ant2,ant3\n0,16,32\n0,48,32\n", "a.csv", "phase shifter's codes"),
        (",0,1,2\n0,0,-90,-180\n1,0,45,90\n", "a.csv", "--unit deg"),
        ("az,gain_0,gain_1\n-9,-1,-7\n0,-3,-3\n9,-7,-1\n", "a.csv", "at least 4 directions"),
        ("ant1,ant2\n0,90\n0,\n", "a.csv", "beam 1 lacks a phase"),
        ("# beamctl codebook version=2\nid\n1\n", "a.csv", "version '2'"),
        ("version: 2\nbeams: [{id: 1}]\n", "a.yaml", "version '2'"),
        ("layot: dft\nbeams: [{id: 1}]\n", "a.yaml", "did you mean 'layout'"),
        ("beams: []\n", "a.yaml", "lists 0 beams"),
        ("beams:\n- {phases_deg: 0 9}\n- {phases_deg: 0}\n", "a.yaml", "beam 1 has 1 values"),
        ("elements: 2x2\nbeams: [{phases_deg: 0 9}]\n", "a.yaml", "2 phases, but the array has 2 x 2"),
        ("beams: [{pattern_db: 0 -1 -2 -3}]\n", "a.yaml", "pattern_azimuth_deg.* 4 angles"),
        ("az,0,1\n-9,0.1,1\n-3,0.5,0.5\n3,1,0.1\n9,0.2,0\n", "a.csv", "--unit linear"),
    ],
)
def test_a_bad_file_is_refused_with_its_name_and_the_cause(load, content, name, message):
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        load(content, name)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_phase_table_gives_its_spacing_sign_and_wide_beams(load, sign):
    angles, elements = [-30, -15, 0, 15, 30], np.arange(16)
    phases = [sign * 360 * 0.6 * math.sin(math.radians(angle)) * elements for angle in angles]
    rows = zip([*angles, 0], [*phases, 8.0 * (elements - 7.5) ** 2], strict=True)
    header = ",".join(["Angle", *(f"Ant{element + 1}" for element in elements)])
    codebook = load("\n".join([header, *(",".join(map(str, [angle, *row])) for angle, row in rows)]))
    assert (codebook.radiation.geometry.spacing, codebook.probe_ids[len(codebook) :]) == (0.6, (5,))
    patterns = codebook.radiation.of(codebook.ids).patterns(32)
    assert patterns.azimuth_deg[patterns.gain_db.argmax(axis=1)] == pytest.approx(angles, abs=0.3)


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("azimuth_degrees", 30),
        ("AzDeg", 30),
        ("Angle_deg_", 30),
        ("az (radians)", math.pi / 6),
        ("AzRad", math.pi / 6),
    ],
)
def test_an_angles_unit_in_any_spelling(load, name, cell):
    assert load(f"id,{name}\n0,{cell}\n1,0\n").beam(0).azimuth_deg == pytest.approx(30)


PHASES_DEG = np.outer([-50, 10, 70], np.arange(20))


@pytest.mark.parametrize(
    ("header", "rows", "unit"),
    [
        ([f"ant{n} (radians)" for n in range(20)], np.radians(PHASES_DEG), None),
        ([f"ant{n}" for n in range(20)], np.radians(PHASES_DEG), "rad"),
        ([f"ant_{1 + n // 10}_{1 + n % 10}" for n in range(20)], PHASES_DEG, None),
        ([], PHASES_DEG, "deg"),
        (["", *map(str, range(20))], np.c_[0:3, PHASES_DEG], "deg"),
        ([f"Var{n + 1}" for n in range(20)], PHASES_DEG, "deg"),
    ],
)
def test_every_form_of_phases_gives_the_same_weights(tmp_path, header, rows, unit):
    np.savetxt(tmp_path / "a.csv", rows, "%.10g", ",", header=",".join(header), comments="")
    weights = import_codebook(tmp_path / "a.csv", Hints(unit=unit)).radiation
    assert weights.values == pytest.approx(np.exp(1j * np.radians(PHASES_DEG)))


def test_amplitudes_in_decibels(load):
    weights = load("ant1,ant2,amp1 (dB),amp2 (dB)\n0,90,0,-20\n").radiation
    assert weights.values[0] == pytest.approx([1, 0.1j])


def write_patterns(folder, form):
    if form == "folder":
        (folder / "README.txt").write_text("Measured on the roof")
        for beam, gains in enumerate(GAINS):
            lines = [f"{math.radians(angle)},{gain}" for angle, gain in zip(ANGLES, gains, strict=True)]
            (folder / f"run2_sector_{beam:02}.csv").write_text(
                "\n".join(["pan_rad,snr_mean", "-1.5,", *lines])
            )
        return folder
    if form == "arrays":
        np.savez(folder / "a.npz", gain_db=GAINS.T[::-1], angles_deg=ANGLES[::-1], steer_deg=[9, 9, 0])
        return folder / "a.npz"
    if form == "long":
        rows = [(beam, angle, GAINS[beam, index]) for index, angle in enumerate(ANGLES) for beam in range(3)]
        np.savetxt(folder / "a.csv", rows, delimiter=",", header="beam,azimuth,gain_db", comments="")
    else:
        np.savetxt(folder / "a.csv", np.c_[ANGLES, GAINS.T], delimiter=",", header="angle,0,1,2", comments="")
    return folder / "a.csv"


@pytest.mark.parametrize("form", ["folder", "arrays", "long", "wide"])
def test_every_form_of_patterns_gives_the_same_codebook(tmp_path, form):
    codebook = Codebook.load(write_patterns(tmp_path, form))
    assert (codebook.layout, codebook.ids) == ("unordered", (0, 1, 2))
    assert [beam.azimuth_deg for beam in codebook.beams] == [20, -30, 0]
    assert codebook.radiation.gain_db == pytest.approx(GAINS)
    assert codebook.radiation.azimuth_deg == pytest.approx(ANGLES)


def test_pattern_arrays_keep_their_ids_and_radians_are_asked_about(tmp_path, caplog):
    np.savez(
        tmp_path / "a.npz", gain_db=GAINS, azimuth_deg=ANGLES, steer_deg=[0, 0, 5], sector_ids=[61, 2, 7]
    )
    assert Codebook.load(tmp_path / "a.npz").beam(2).azimuth_deg == -30 and not caplog.text
    np.savez(tmp_path / "a.npz", gain_db=GAINS, azimuth=np.radians(ANGLES))
    with pytest.raises(InputError, match="--angles rad"):
        Codebook.load(tmp_path / "a.npz")


@pytest.mark.parametrize("name", ["saved.yaml", "saved.csv"])
@pytest.mark.parametrize("geometry", [Geometry(16), Geometry(8, 4, 0.45), Geometry(1, 8)])
def test_a_saved_codebook_reads_back(tmp_path, name, geometry):
    design = Design.dft(geometry, bits=5)
    design.add_wide_beams()
    design.add_random_beams(2)
    made = design.codebook()
    save_codebook(made, tmp_path / name)
    read = Codebook.load(tmp_path / name)
    assert (read.layout, read.shape, read.ids, read.probe_ids) == (
        made.layout,
        made.shape,
        made.ids,
        made.probe_ids,
    )
    assert read.radiation.geometry == geometry
    assert read.radiation.values == pytest.approx(made.radiation.values, abs=1e-5)


def test_saved_patterns_keep_an_order_that_their_peaks_do_not_show(tmp_path):
    angles = np.arange(-60.0, 61.0)
    centres = np.array([[-30, -27, -24, -19, -21, -15, -12, -8, -9, -3]]).T
    np.savez(
        tmp_path / "a.npz", gain_db=np.maximum(-(((angles - centres) / 8) ** 2), -20), azimuth_deg=angles
    )
    save_codebook(Codebook.load(tmp_path / "a.npz"), tmp_path / "a.yaml")
    read = Codebook.load(tmp_path / "a.yaml")
    assert (read.layout, read.ids, read.beam(3).azimuth_deg) == ("ordered", tuple(range(10)), -19)


def test_the_shipped_examples_load():
    layouts = {
        path.name: Codebook.load(path).layout for path in (shipped_dir("config") / "codebooks").iterdir()
    }
    assert layouts == {"sectors.csv": "ordered", "grid.csv": "grid", "wide-beams.yaml": "ordered"}


@pytest.mark.parametrize(
    ("name", "layout", "serving", "probing"),
    [
        ("talon", "unordered", 36, 36),
        ("deepsense/patterns.npz", "ordered", 64, 64),
        ("ucla/codebook_dft64.csv", "ordered", 64, 64),
        ("ucla/codebook_mixed.csv", "ordered", 64, 120),
    ],
)
def test_published_files_load_as_they_are(measured_data, name, layout, serving, probing):
    codebook = Codebook.load(measured_data / name)
    assert (codebook.layout, len(codebook), len(codebook.probe_ids)) == (layout, serving, probing)


def test_a_pattern_or_a_log_is_not_taken_for_a_beam_table(load):
    assert len(load("pan_rad,snr_mean\n-0.2,3\n-0.1,9\n0,14\n0.1,8\n")) == 1
    with pytest.raises(InputError, match="as in a log"):
        load("site,angle,serving_beam\na,-30,1\na,-30,2\n")
    with pytest.raises(InputError, match="--repeats mean"):
        load("beam,angle,gain\n" + "".join(f"0,{angle},-3\n" for angle in [*ANGLES, 0]))
    assert load("id,azimuth,gain\n1,-10,3\n2,10,4\n").beam(2).columns == {"gain": "4"}


@pytest.mark.parametrize("cell", ["0 90 180 270 0", "1;2;3;4", "1|2|3|4", "Ant # 2"])
def test_free_columns_that_hold_delimiters_survive_saving(load, tmp_path, cell):
    save_codebook(load(f'id,command\n1,"{cell}"\n2,"{cell}"\n'), tmp_path / "saved.csv")
    assert [beam.columns for beam in Codebook.load(tmp_path / "saved.csv").beams] == [{"command": cell}] * 2


def test_free_columns_that_look_like_formulas_survive_saving(load, tmp_path):
    save_codebook(load("id,command\n1,@A1\n2,=7\n3,'a'\n"), tmp_path / "saved.csv")
    saved = Codebook.load(tmp_path / "saved.csv")
    assert [beam.columns["command"] for beam in saved.beams] == ["@A1", "=7", "'a'"]


def test_a_grid_with_no_serving_beam_is_refused(tmp_path):
    (tmp_path / "a.yaml").write_text("layout: grid\nbeams: [{id: 0, omni: yes}]\n")
    with pytest.raises(InputError, match="at least one beam"):
        Codebook.load(tmp_path / "a.yaml")
