import csv
import json
import os
import pty
import subprocess
from contextlib import suppress

import click
import pytest

DEVICE = "sim,beams=64,paths=1,azimuth=30"  # exactly on beam 47


def strict_json(text):
    return json.loads(text, parse_constant=lambda token: pytest.fail(f"{token} is not JSON"))


def test_reports_the_beam_beside_the_truth(beamctl):
    lines = beamctl("align", "--device", DEVICE).stdout.splitlines()
    assert lines[0].split() == ["beam", "47", "at", "+30.0", "deg"]
    assert "of a full sweep of 64" in lines[2]
    assert lines[-1].endswith("47 with -40.7 dBm, loss 0.0 dB")


def test_json_trace_and_plot_tell_of_one_run(beamctl, tmp_path):
    trace, plot = tmp_path / "trace.csv", tmp_path / "probes.png"
    options = ["--policy", "sweep", "--json", "--trace", trace, "--plot", plot]
    report = strict_json(beamctl("align", "--device", f"{DEVICE},sensitivity=-60", *options).stdout)
    assert {"beam", "rss_db", "probes", "round_trips", "seconds", "policy"} <= report.keys()
    assert (report["beam"], report["best_beam"], report["loss_db"], report["probes"]) == (47, 47, 0, 64)
    rows = list(csv.DictReader(trace.read_text().splitlines()))
    assert len(rows) == 64
    assert [(row["beam"], float(row["rss_db"])) for row in rows if row["rss_db"] != "nan"] == [
        ("47", report["rss_db"])
    ]
    assert plot.read_bytes().startswith(b"\x89PNG")


def test_a_replayed_trace_has_no_truth(beamctl, here):
    beamctl("align", "--device", DEVICE, "--trace", "t.csv")
    report = strict_json(beamctl("align", "--device", "replay:t.csv", "--policy", "sweep", "--json").stdout)
    assert report["beam"] == 47 and "loss_db" not in report


def test_stations_share_one_search(beamctl, here):
    options = "--device", "sim,stations=3,sigma=0.5", "--trace", "t.csv", "--plot", "p.svg", "--json"
    report = strict_json(beamctl("align", *options).stdout)
    assert [station["loss_db"] < 1 for station in report["stations"].values()] == [True] * 3
    assert len((here / "t.csv").read_text().splitlines()) == 1 + 3 * report["probes"]
    assert "station 2" in (here / "p.svg").read_text()


def test_a_faulty_meter_exits_with_1(beamctl, here):
    (here / "stuck.csv").write_text("-50," * 15 + "-50\n")
    done = beamctl("align", "--device", "replay:stuck.csv", "--json", code=1)
    assert strict_json(done.stdout)["fault"] in done.stderr


def test_a_peak_on_a_wide_slope_stands_out(beamctl, here):
    (here / "slope.csv").write_text(",".join(str(-20 - 3 * abs(beam - 11)) for beam in range(16)))
    assert "does not stand out" not in beamctl("align", "--device", "replay:slope.csv").stdout


def test_a_terminal_gets_a_picture(beamctl_path):
    ours, theirs = pty.openpty()
    environment = os.environ | {"COLUMNS": "80", "PYTHONIOENCODING": "utf-8"}
    with subprocess.Popen([beamctl_path, "align", "--device", DEVICE], stdout=theirs, env=environment):
        os.close(theirs)
        output = b""
        with suppress(OSError):
            while chunk := os.read(ours, 4096):
                output += chunk
    os.close(ours)
    lines = click.unstyle(output.decode()).splitlines()
    beam_0 = lines[0].index("│") + 1
    assert lines[0].index("●") == lines[8].index("▲") == beam_0 + 47


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["sim,sensitivity=0"], "nothing was heard"),
        (["sim,distance=1000000"], "noise floor"),
        (["sim", "--floor", "-30"], "noise floor"),
    ],
)
def test_no_link_exits_with_1(beamctl, options, words):
    done = beamctl("align", "--json", "--device", *options, code=1)
    assert strict_json(done.stdout)["link_up"] is False
    assert "no link" in done.stderr
    assert words in done.stderr


def test_says_when_the_search_was_cut_short(beamctl):
    assert "cut short by --max-probes" in beamctl("align", "--device", "sim", "--max-probes", 9).stdout


def test_says_how_sure_it_is_and_warns_when_it_is_not(beamctl):
    options = "align", "--device", "sim,channel=cdl-b,beams=8x8,sigma=0.5", "--sigma", 0.5
    sure, unsure = beamctl(*options), beamctl(*options, "--max-probes", 4, "--json")
    assert "% that no beam is over 1 dB better" in sure.stdout and not sure.stderr
    assert strict_json(unsure.stdout)["confidence"] < 0.9
    assert "low confidence" in unsure.stderr and "raise --max-probes" in unsure.stderr


def test_says_when_the_beam_does_not_stand_out(beamctl, tmp_path):
    (tmp_path / "flat.csv").write_text("-60.1,-60.2,-60.0,-60.3,-60.2,-60.1\n")
    assert "--floor" in beamctl("align", "--device", "replay:flat.csv", cwd=tmp_path, code=1).stderr
    output = beamctl("align", "--device", "replay:flat.csv", "--floor", -90, cwd=tmp_path).stdout
    assert "RSS         -60." in output
    assert "does not stand out" in output


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ([], "--device"),
        (["--device", "simm"], "did you mean 'sim'"),
        (["--device", "sim,beam=8"], "did you mean 'beams'"),
        (["--device", "sim,beams=4097"], "from 2 to 4096"),
        (["--device", "replay:absent.csv"], "absent.csv"),
        (["--device", "/dev/absent", "--policy", "hba:rho1=x"], "rho1=x"),
        (["--device", "sim", "--sigma", "nan"], "--sigma"),
        (["--device", "sim", "--trace", "absent/trace.csv"], "does not exist"),
        (["--device", "sim", "--plot", "plot.doc"], "plot.doc"),
        (["--link", "roof", "--sigma", "2"], "--sigma goes with --device"),
    ],
)
def test_a_bad_option_gets_a_short_error_that_names_it(beamctl, tmp_path, options, words):
    done = beamctl("align", *options, code=2, cwd=tmp_path)
    assert words in done.stderr
    assert len(done.stderr.splitlines()) <= 2
    assert not done.stdout


def test_debug_shows_the_traceback(beamctl):
    assert "Traceback" in beamctl("align", "--device", "simm", "--debug", code=2).stderr
