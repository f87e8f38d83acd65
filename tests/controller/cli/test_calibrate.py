import csv
import errno
import json

import numpy as np
import pytest
from click.testing import CliRunner

from controller import align
from controller.cli.main import cli
from drivers import Codebook, InputError, open_radio
from drivers.calibration import load_calibration
from drivers.codebook.radiation import Geometry

ARRAY = "sim,beams=16,bits=6,sigma=0.3"
FLAWED = f"{ARRAY},uncalibrated=4,dead_element=9,phase_sign=-1"


def run(*arguments):
    return CliRunner().invoke(cli, [*map(str, arguments)], catch_exceptions=False).stdout


@pytest.fixture(scope="module")
def calibrated(tmp_path_factory):
    path = tmp_path_factory.mktemp("calibrate") / "cal.yaml"
    options = "calibrate", "--device", f"{FLAWED},calibration={path}", "--out", path, "--json"
    first = json.loads(run(*options, "--azimuth", -10))
    return path, first, json.loads(run(*options, "--azimuth", 20, "--check-sign"))


def best_db(device, azimuth):
    with open_radio(f"{device},paths=1,azimuth={azimuth},seed=5") as radio:
        result = align(radio, "sweep", sigma_db=0.3)
        return result.beam, radio.true_rss_db()[result.beam]


def test_from_an_uncalibrated_array_to_an_aligned_link(calibrated):
    path, first, second = calibrated
    assert (first["saved"], first["dead_elements"], second["sign"]) == (True, [9], -1)
    assert first["readings"] + second["readings"] <= 144 and first["improvement_db"] > 6
    for azimuth in (-48, 7, 31):
        (beam, level_db), ideal = best_db(f"{FLAWED},calibration={path}", azimuth), best_db(ARRAY, azimuth)
        assert beam == ideal[0] and level_db > ideal[1] - 1 > best_db(FLAWED, azimuth)[1] + 2


def test_a_checked_sign_outlives_a_new_calibration(calibrated, tmp_path):
    (path := tmp_path / "cal.yaml").write_text(calibrated[0].read_text())
    text = run("calibrate", "--device", FLAWED, "--out", path, "--azimuth", 25, "--plot", tmp_path / "a.svg")
    assert "-1, as checked earlier" in text and "dead elements  9" in text
    assert best_db(f"{FLAWED},calibration={path}", -48)[0] == best_db(ARRAY, -48)[0]
    assert "phase offset" in (tmp_path / "a.svg").read_text()


@pytest.mark.parametrize("name", ["table.csv", "table.yaml"])
def test_a_corrected_table_steers_that_array_and_keeps_its_true_patterns(calibrated, tmp_path, name):
    make = "codebook", "make", "wide", "--elements", 16, "--bits", 6, "--out"
    run(*make, tmp_path / name, "--calibration", calibrated[0])
    run(*make, tmp_path / "ideal.csv")
    corrected, ideal = (Codebook.load(tmp_path / each).radiation.values for each in (name, "ideal.csv"))
    assert np.abs((corrected * ideal.conj()).mean(axis=1)) == pytest.approx(1, abs=0.01)
    assert best_db(f"{FLAWED},codebook={tmp_path / name}", 31) == pytest.approx(best_db(ARRAY, 31), abs=1)

    run("codebook", "export", tmp_path / name, "--out", tmp_path / "phases.csv")
    phases_deg = np.array([*csv.reader((tmp_path / "phases.csv").open())][1 + 11][1:], float)
    assert phases_deg / 5.625 == pytest.approx(np.round(phases_deg / 5.625), abs=1e-3)
    with open_radio(f"{FLAWED},paths=1,azimuth=30") as radio:
        assert radio.measure_phases(np.radians(phases_deg)) > -42.5


def test_a_bad_fit_leaves_the_good_file(calibrated, beamctl, tmp_path):
    path, before = calibrated[0], calibrated[0].read_text()
    done = beamctl("calibrate", "--device", f"{FLAWED},eirp=-50", "--out", path, "--json", code=1)
    assert json.loads(done.stdout)["fault"] == "no_signal" and "is left as it was" in done.stderr
    assert path.read_text() == before


def test_a_noisy_signal_gets_more_patterns(tmp_path):
    device = "sim,beams=16,uncalibrated=1,sigma=3.5"
    report = json.loads(run("calibrate", "--device", device, "--out", tmp_path / "a.yaml", "--json"))
    assert (report["saved"], report["patterns"]) == (True, 384)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("--device", "sim,stations=2", "--out", "cal.yaml"), "one station at a time"),
        (("--device", "sim", "--out", "rig.yaml"), "exists and is no calibration"),
        (("--device", "sim", "--out", "cal.yaml", "--check-sign"), "calibrate first"),
        (("--device", "sim", "--out", "cal.yaml", "--end", "rx"), "rx end of this device takes no phases"),
    ],
)
def test_wrong_usage_is_refused(arguments, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "rig.yaml").write_text("steerer: {}\n")
    with pytest.raises(InputError, match=message):
        run("calibrate", *arguments)
    assert [path.name for path in tmp_path.iterdir()] == ["rig.yaml"]


@pytest.mark.parametrize("as_json", [True, False])
def test_a_calibration_that_cannot_be_saved_is_printed(as_json, tmp_path, monkeypatch):
    def disk_full(_descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("os.fsync", disk_full)
    arguments = ["calibrate", "--device", FLAWED, "--out", str(tmp_path / "cal.yaml"), *["--json"] * as_json]
    done = CliRunner().invoke(cli, arguments)
    assert "printed instead" in str(done.exception)
    if as_json:
        assert json.loads(done.stdout)["dead_elements"] == [9] and not json.loads(done.stdout)["saved"]
    else:
        (tmp_path / "cal.yaml").write_text(done.stdout.partition("\n\n")[2])
        assert load_calibration(tmp_path / "cal.yaml", Geometry(16)).dead_elements == [9]
