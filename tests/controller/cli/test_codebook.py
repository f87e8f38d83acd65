"""`beamctl codebook`, run as a user runs it."""

import json

import numpy as np
import pytest

from drivers import Codebook


@pytest.fixture
def run(beamctl, tmp_path):
    return lambda line, code=0: beamctl(*line.split(), code=code, cwd=tmp_path)


def test_make_export_and_align(run, tmp_path):
    made = json.loads(run("codebook make wide --elements 16 --bits 2 --random 3 -o w.yaml --json").stdout)
    assert (made["serving"], made["probe_only"], made["policy"]) == (16, 7, "bayes")
    run("codebook export w.yaml --unit code --bits 2 -o codes.csv")
    table = np.loadtxt(tmp_path / "codes.csv", delimiter=",", skiprows=1, dtype=int)
    assert table[:, 0].tolist() == list(range(23))
    # Beam 11 points at 30 degrees: a quarter turn from each element to the next.
    assert table[11, 1:].tolist() == [0, 1, 2, 3] * 4
    result = json.loads(run("align --device sim,codebook=w.yaml,azimuth=30,paths=1 --json").stdout)
    assert (result["policy"], result["beam"]) == ("bayes", 11)


def test_exported_phases_import_again(run, tmp_path):
    run("codebook make sector --elements 8x4 --beams 6x3 --span 90x30 -o made.csv")
    run("codebook export made.csv --unit rad -o phases.csv")
    run("codebook import phases.csv --elements 8x4 --only 0-11 --probe-only 3,7 -o again.yaml")
    made, again = (Codebook.load(tmp_path / name) for name in ("made.csv", "again.yaml"))
    assert (made.shape, again.probe_ids[len(again) :]) == ((3, 6), (3, 7))
    assert again.radiation.of(range(12)).values == pytest.approx(made.radiation.values[:12], abs=1e-4)


def test_patterns_join_a_beam_table(run, tmp_path):
    (tmp_path / "beams.csv").write_text("id,omni,reg\n0,1,a\n1,0,b\n2,0,c\n")
    (tmp_path / "gains.csv").write_text("angle,1,2\n-30,-9,0\n-10,-5,-2\n10,-2,-5\n30,0,-9\n")
    run("codebook import beams.csv --patterns gains.csv -o both.yaml")
    shown = run("codebook show both.yaml --list").stdout
    assert "patterns in 4 directions" in shown
    assert ["2", "-30.00", "serving", "c"] in map(str.split, shown.splitlines())


def test_labels_choose_beams_and_rows_are_renumbered(run, tmp_path, measured_data):
    run(f"codebook import {measured_data}/ucla/codebook_mixed.csv --only dft* -o ucla.yaml")
    codebook = Codebook.load(tmp_path / "ucla.yaml")
    assert (len(codebook), codebook.probe_ids[64:]) == (64, tuple(range(64, 74)))
    assert codebook.beam(73).columns == {"BeamLabel": "dftsa9"}


@pytest.mark.parametrize("elements", ["8", "4x4"])
def test_plot(run, tmp_path, elements):
    run(f"codebook make wide --elements {elements} -o w.csv")
    run("codebook plot w.csv --beam 5 -o w.svg")
    assert "beam 5" in (tmp_path / "w.svg").read_text()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("make dft --elements 8by8 -o a.yaml", "--elements 8by8 must be"),
        ("make dft --elements 8 --beams 16 -o a.yaml", "make sector"),
        ("make sector --elements 8 --beams 4x4 -o a.yaml", "steers only along itself"),
        ("make dft --elements 8 -o a.npz", ".yaml or .csv"),
        ("export ids.csv -o a.csv", "no phases to export"),
        ("export ids.csv -o ids.csv", "is no phases file"),
        ("import ids.csv --only 7-9 -o a.csv", "matches no beam"),
    ],
)
def test_a_mistake_is_named_and_writes_nothing(run, tmp_path, line, message):
    (tmp_path / "ids.csv").write_text("id\n1\n2\n")
    assert message in run(f"codebook {line}", code=2).stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["id\n1\n2\n"]


def test_import_does_not_write_over_its_source(run, tmp_path):
    table = "id,azimuth\n1,-10\n2,0\n3,10\n"
    (tmp_path / "beams.csv").write_text(table)
    assert "is no codebook file" in run("codebook import beams.csv --only 1-2 -o ./beams.csv", code=2).stderr
    assert (tmp_path / "beams.csv").read_text() == table


def test_export_does_not_put_a_table_in_a_yaml_file(run, tmp_path):
    run("codebook make dft --elements 4 -o made.csv")
    assert "end the name in .csv" in run("codebook export made.csv -o phases.yaml", code=2).stderr
    assert not (tmp_path / "phases.yaml").exists()
