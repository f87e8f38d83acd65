import json

import pytest
from click.testing import CliRunner

from controller.cli.inspect import command
from tests.drivers.codebook import test_formats as codebooks
from tests.drivers.recording import forms


def inspect(folder, text, name="a.csv"):
    (folder / name.partition(",")[0]).write_text(text.replace("|", ";"), "utf-16")
    return json.loads(CliRunner().invoke(command, [name, "--json"]).stdout)


def test_it_says_what_each_column_became_and_its_device_works(here, beamctl):
    report = inspect(here, forms.GRIDS["log of a gimbal"])
    roles = {column["name"]: column["role"] for column in report["columns"]}
    assert roles == {"t": "left out", "RxPower": "readings", "tilt": "elevation", "pan": "azimuth"}
    facts = [report[name] for name in ("kind", "encoding", "layout", "unit", "shape", "left_out")]
    assert facts == ["table", "utf-16", "a row a probe", "dB", [3, 35], ["t"]]
    assert (report["azimuth_deg"], report["elevation_deg"]) == (-20, 5)
    aligned = json.loads(beamctl("align", "--device", report["device"], "--policy", "sweep", "--json").stdout)
    assert (aligned["best_beam"], aligned["best_rss_db"]) == (report["best_beam"], report["best_rss_db"])


def test_it_prints_pairs_and_keeps_the_files_name_text(here):
    inspect(here, forms.PAIRS["matrix"], "a\x9b.csv")
    printed = CliRunner().invoke(command, ["a\x9b.csv"]).stdout
    assert "3 sweeps x 5 tx beams x 7 rx beams" in printed and "3 to rx beam 1" in printed
    assert "\x9b" not in printed + inspect(here, "", "a\x9b.csv")["error"]


@pytest.mark.parametrize("form", ["hfss curves", "ns-3 mmWave", "parts", "patterns", "theta and phi"])
def test_a_codebook_is_known_as_one(here, form):
    report = inspect(here, codebooks.FILES[form])
    assert (report["holds"], report["shape"][0], report["device"]) == ("codebook", 4, "sim,codebook=a.csv")


def test_a_question_shows_the_rows_and_an_option_answers_it(here):
    text = forms.log("roll|compass|PowerRx", lambda s, b, rss: [1, 4.7 * b, rss])
    assert "beam_column=compass" in (error := inspect(here, text)["error"]) and "| roll | compass |" in error
    assert inspect(here, text, "a.csv,beam_column=compass")["left_out"] == ["roll"]
