import json

import pytest
from click.testing import CliRunner

from controller.cli.inspect import command
from tests.drivers.codebook import test_formats as codebooks
from tests.drivers.recording import test_layouts as recordings


def inspect(folder, text, name="a.csv"):
    (folder / name.partition(",")[0]).write_text(text.replace("|", ";"), "utf-16")
    return json.loads(CliRunner().invoke(command, [name, "--json"]).stdout)


def test_it_says_what_each_column_became_and_its_device_works(here, beamctl):
    report = inspect(here, recordings.GRIDS["log of a gimbal"])
    roles = {column["name"]: column["role"] for column in report["columns"]}
    assert roles == {"t": "left out", "RxPower": "readings", "tilt": "elevation", "pan": "azimuth"}
    facts = [report[name] for name in ("kind", "encoding", "layout", "unit", "shape", "left_out")]
    assert facts == ["text", "utf-16", "a row a probe", "dB", [3, 35], ["t"]]
    assert (report["azimuth_deg"], report["elevation_deg"]) == (-20, 5)
    aligned = beamctl("align", "--device", report["device"], "--policy", "sweep", "--json")
    assert json.loads(aligned.stdout)["best_beam"] == report["best_beam"]


def test_it_prints_a_table_of_pairs(here):
    inspect(here, recordings.PAIRS["matrix"])
    printed = CliRunner().invoke(command, ["a.csv"]).stdout
    assert "1 sweep x 5 tx beams x 7 rx beams" in printed and "3 to rx beam 1" in printed


@pytest.mark.parametrize("form", ["hfss curves", "ns-3 mmWave", "parts", "patterns", "theta and phi"])
def test_a_codebook_is_known_as_one(here, form):
    report = inspect(here, codebooks.FILES[form])
    assert (report["holds"], report["shape"][0], report["device"]) == ("codebook", 4, "sim,codebook=a.csv")


def test_a_refusal_shows_each_layouts_verdict_and_options_mend_it(here, beamctl):
    text = recordings.attitude(["roll", "pitch", "compass", "PowerRx"])
    report = inspect(here, text)
    assert [one["layout"] for one in report["layouts"] if one["fits"]] == ["a row a probe"]
    assert "beam_column=" in beamctl("inspect", "a.csv", code=2).stderr
    assert inspect(here, text, "a.csv,beam_column=compass")["left_out"] == ["roll", "pitch"]
