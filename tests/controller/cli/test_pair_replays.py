"""What `sweep` saves of a link that steers both ends plays back as such a link."""

import json

import numpy as np
import pytest
from click.testing import CliRunner
from numpy.testing import assert_array_equal
from scipy.io import savemat

from controller.cli.main import cli
from drivers.replay import read_sweeps


def run(*arguments):
    result = CliRunner().invoke(cli, [*arguments, "--json"], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


@pytest.fixture
def swept(here):
    device = "sim,beams=8,rx_beams=4,paths=1,sigma=0.1"
    report = json.loads(run("sweep", "--device", device, "--repeat", "6", "--out", "a.csv"))
    sweeps_db = read_sweeps("a.csv").serving_db
    np.testing.assert_allclose(sweeps_db, report["sweeps_db"], atol=1e-3)
    np.save("a.npy", sweeps_db)
    np.savez("a.npz", rss=sweeps_db)
    savemat("a.mat", {"P": sweeps_db})
    return report


@pytest.mark.parametrize("name", ["a.csv", "a.npy", "a.npz", "a.mat"])
def test_pairs_are_aligned_and_swept_again(swept, name):
    aligned = json.loads(run("align", "--device", f"replay:{name}", "--policy", "sweep"))
    assert (aligned["best_beam"], aligned["best_rx_beam"]) == (swept["beam"], swept["rx_beam"])
    run("sweep", "--device", f"replay:{name},row=2", "--out", "b.csv")
    assert_array_equal(read_sweeps("b.csv").serving_db[0], read_sweeps("a.csv").serving_db[2])


def test_pairs_are_benched_and_tracked(swept):
    benched = CliRunner().invoke(
        cli, ["bench", "--device", "replay:a.npy", "--policy", "sweep", "--trials", "3"]
    )
    assert "8 x 4 pairs" in benched.stdout and "100.0%" in benched.stdout
    tracked = CliRunner().invoke(cli, ["track", "--device", "replay:a.mat"])
    assert f"tracking, beams {swept['beam']} and {swept['rx_beam']}" in tracked.stdout
