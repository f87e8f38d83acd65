import json
import math
import subprocess

import pytest

from controller.evaluation.reference import ReferencedRadio
from drivers import BeamctlError


@pytest.fixture(scope="module")
def bench(beamctl):
    return lambda *arguments: json.loads(beamctl("bench", "--json", *arguments).stdout)


def test_a_policy_scores_the_same_in_any_company(bench):
    together = bench("--device", "sim,beams=32", "--policy", "sweep,auto,hba", "--trials", 40)["results"]
    alone = bench("--device", "sim,beams=32", "--policy", "hba", "--trials", 40)["results"]
    assert [(result["policy"], result["ran"]) for result in together[:2]] == [
        ("sweep", "sweep"),
        ("auto", "hba-adaptive"),
    ]
    assert together[2] == alone[0]
    assert together[0]["mean_probes"] == 32
    for name, (low, high) in alone[0]["intervals"].items():
        assert low <= alone[0][name] <= high
    assert 0 < alone[0]["exact_rate"] <= alone[0]["hit_rate"] <= 1


def test_confidence_is_averaged_for_the_policies_that_have_one(bench):
    gp, sweep = bench("--device", "sim,beams=4x4", "--policy", "gp,sweep", "--trials", 10)["results"]
    assert 0.8 < gp["mean_confidence"] < 1 and gp["low_confidence_rate"] < 0.5
    assert sweep["mean_confidence"] is sweep["low_confidence_rate"] is None


def test_stations_share_a_trials_probes(bench):
    done = bench("--device", "sim,stations=4,sigma=0.5", "--policy", "auto,sweep", "--trials", 5)
    auto, sweep = done["results"]
    assert len(done["stations"]) == 4 and auto["hit_rate"] >= 0.9
    assert auto["mean_probes"] < sweep["mean_probes"] < 2 * 64


def test_sigma_is_the_devices_unless_given_or_estimated(bench):
    common = ("--device", "sim,beams=16,sigma=1", "--policy", "hba", "--trials", 20)
    runs = [bench(*common, *more) for more in ((), ("--sigma", 8), ("--estimate-sigma",))]
    assert [run["sigma_db"] for run in runs] == [1, 8, None]
    known, overstated, estimated = (run["results"][0]["mean_probes"] for run in runs)
    assert known < min(overstated, estimated)


def test_a_recording_gets_noise_and_its_silent_rows_are_no_trials(bench, tmp_path):
    path = tmp_path / "sweeps.csv"
    path.write_text("-50.1,-50,-70,-100\n-100,-100,-100,-100\n-70,-100,-50,-50.1\n")
    noisy, clean = (
        bench("--device", f"replay:{path},missing=-100{more}", "--policy", "sweep", "--trials", 50)
        for more in ("", ",sigma=0")
    )
    assert (noisy["sigma_db"], clean["sigma_db"]) == (0.5, 0)
    assert noisy["results"][0]["hit_rate"] == clean["results"][0]["exact_rate"] == 1
    assert noisy["results"][0]["exact_rate"] < 0.9


def test_a_real_radio_is_scored_against_reference_sweeps(beamctl, beamctl_path):
    command = [beamctl_path, "simulate", "--device", "sim,beams=16,sigma=0.5"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            device = server.stdout.readline().strip()
            done = beamctl("bench", "--device", device, "--policy", "sweep", "--trials", 5)
        finally:
            server.terminate()
    assert "A real radio has no known best beam" in done.stdout
    assert "100.0%" in done.stdout
    assert not done.stderr


def test_a_reference_notices_a_link_that_moved_or_is_down(table_radio):
    radio = table_radio([-70, -50, math.nan, -60])
    referenced = ReferencedRadio(radio)
    assert not referenced.has_moved()
    assert radio.selected == 1
    radio.rss_db[3] = -45
    assert referenced.has_moved()
    with pytest.raises(BeamctlError, match="no link"):
        ReferencedRadio(table_radio([math.nan] * 4))


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (("--policy", "hba,swep"), "did you mean 'sweep'"),
        (("--policy", "hba,"), "a name is missing"),
        (("--trials", 0), "--trials"),
        (("--sigma", 1, "--estimate-sigma"), "exclude each other"),
    ],
)
def test_wrong_usage_is_named(beamctl, arguments, named):
    assert named in beamctl("bench", "--device", "sim", *arguments, code=2).stderr
