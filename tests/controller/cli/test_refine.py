import json

import numpy as np
import pytest

from drivers import open_radio

ARRAY = "sim,beams=16,bits=6,sigma=0.3,paths=4,coherent=1,seed=3"


def test_the_saved_beam_is_the_refined_one(beamctl, tmp_path):
    calibration, out = tmp_path / "cal.yaml", tmp_path / "beam.yaml"
    calibration.write_text(f"columns: 16\nsign: -1\nelements: {[{'offset_deg': 20 * n} for n in range(16)]}")
    device = f"{ARRAY},uncalibrated=1"
    options = "--out", out, "--plot", tmp_path / "a.svg", "--json"
    report = json.loads(beamctl("refine", "--device", f"{device},calibration={calibration}", *options).stdout)
    assert report["gain_db"] > 0 and "best beam" in (tmp_path / "a.svg").read_text()
    with open_radio(device) as radio:
        level_db = radio.true_phases_db(np.radians(report["phases_deg"]))
    with open_radio(f"{device},codebook={out}".replace("beams=16,", "")) as radio:
        assert radio.true_rss_db() == pytest.approx([level_db], abs=0.01)
    assert report["rss_db"] == pytest.approx(level_db, abs=0.7)


def test_no_signal_replaces_no_file(beamctl, tmp_path):
    (out := tmp_path / "beam.csv").write_text("# beamctl codebook")
    done = beamctl("refine", "--device", f"{ARRAY},eirp=-60", "--out", out, code=1)
    assert "no signal" in done.stderr and out.read_text() == "# beamctl codebook"


def test_a_radio_that_takes_no_phases_is_refused_in_one_line(beamctl, tmp_path):
    (path := tmp_path / "sweeps.csv").write_text("beam,rss_db\n0,-50\n1,-60\n")
    (line,) = beamctl("refine", "--device", f"replay:{path}", code=2).stderr.splitlines()
    assert "takes a beam's index" in line
