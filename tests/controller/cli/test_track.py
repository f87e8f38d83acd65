import json
import signal
import subprocess
from contextlib import nullcontext

import numpy as np
import pytest
from click.testing import CliRunner

from controller.cli.main import cli
from controller.evaluation import tracking
from controller.tracking.tracker import Tracker
from drivers import registry
from tests.controller.tracking.radios import LobeRadio


def test_a_scene_gives_changes_a_summary_and_a_plot(beamctl, tmp_path):
    done = beamctl("track", "--device", "sim,scene=blockage,rx_beams=8", "--plot", tmp_path / "track.svg")
    assert "4.00 s  degraded" in done.stdout
    assert "within 1 dB of the best beam" in done.stdout
    assert "receive beam" in (tmp_path / "track.svg").read_text()


def test_a_recording_runs_one_sweep_a_round(beamctl, tmp_path):
    sweeps_db = -40 - 0.5 * (np.arange(32) - np.arange(5, 25)[:, None]) ** 2
    np.savetxt(tmp_path / "pass.csv", np.maximum(sweeps_db, -70 - np.arange(32) / 100), delimiter=",")
    done = beamctl("track", "--device", f"replay:{tmp_path}/pass.csv", "--audit-every", 10, "--json")
    summary = json.loads(done.stdout)
    assert (summary["rounds"], summary["beam"], summary["searches"]) == (20, 24, {"start": 1})
    assert (summary["audits"], summary["audit_hits"], summary["hit_rate"]) == (2, 2, 1)


def track(*arguments):
    done = CliRunner().invoke(cli, ["track", "--json", "--device", *map(str, arguments)])
    assert done.exit_code == 0, done.output
    return json.loads(done.stdout)


@pytest.mark.parametrize(
    ("columns", "end"), [("tx_beam,rx_beam", (13, 6)), ("elevation,azimuth", (162, None))]
)
def test_a_recording_of_pairs_or_a_grid_is_followed_on_both_axes(tmp_path, columns, end):
    rows = [
        f"{sweep},{one},{other},{-40 - min(fall_db, 25) - one / 99}"
        for sweep in range(21)
        for one in range(16)
        for other in range(12)
        for fall_db in [(one - 3 - sweep / 2) ** 2 + (other - 1 - sweep / 4) ** 2]
    ]
    (tmp_path / "pass.csv").write_text("\n".join([f"sweep,{columns},rss_db", *rows]))
    summary = track(f"replay:{tmp_path}/pass.csv", "--sigma", 0.2)
    assert (summary["beam"], summary["rx_beam"], summary["searches"]) == (*end, {"start": 1})
    assert summary["hit_rate"] >= 0.9


def test_stations_share_their_probes_and_are_scored_apart(tmp_path):
    summary = track("sim,stations=3,sigma=0.5", "--rounds", 20, "--plot", tmp_path / "a.svg")
    assert list(summary["stations"]) == ["0", "1", "2"]
    assert all(
        own["hit_rate"] > 0.8 and own["probes"] == summary["probes"] for own in summary["stations"].values()
    )
    assert len({own["beam"] for own in summary["stations"].values()}) == 3
    assert "station 2" in (tmp_path / "a.svg").read_text()


@pytest.mark.parametrize("command", [["align"], ["track", "--rounds", "2"]])
def test_a_choice_by_sinr_is_named(command):
    assert "chosen by" in CliRunner().invoke(cli, [*command, "--device", "sim,interferers=1"]).stdout
    assert "SINR" not in CliRunner().invoke(cli, [*command, "--device", "sim"]).stdout


def test_a_3gpp_channel_is_tracked():
    summary = track("sim,channel=cdl-d,sigma=0.5", "--rounds", 40)
    assert summary["hit_rate"] >= 0.9
    assert summary["site_trusted"] is None


def test_a_ray_file_runs_a_time_step_a_round(tmp_path):
    same = {key: [[value]] * 20 for key, value in (("Delay", 0), ("Gain", -80), ("Phase", 0), ("AOAAZ", 0))}
    level = {key: [[90]] * 20 for key in ("AODEL", "AOAEL")}
    link = {"TX": 0, "RX": 1, "PAA_TX": 0, "PAA_RX": 0, "AODAZ": [[20 - 2 * step] for step in range(20)]}
    (tmp_path / "rays.json").write_text(json.dumps(link | same | level))
    summary = track(f"sim,rays={tmp_path}/rays.json,sigma=0.5")
    assert (summary["rounds"], summary["state"]) == (20, "tracking")
    assert summary["beam_changes"] >= 10
    assert summary["hit_rate"] >= 0.8


def test_a_site_shortens_the_first_search_and_must_fit_the_radio(tmp_path):
    sweeps_db = -40 - np.minimum(
        0.5 * (np.arange(32) - np.arange(5, 25)[:, None]) ** 2, 25 + np.arange(32) / 99
    )
    np.savetxt(site := tmp_path / "pass.csv", sweeps_db, delimiter=",")
    plain, led = (
        track(f"replay:{site}", "--sigma", 0.5, "--rounds", 1, *more) for more in ((), ("--site", site))
    )
    assert (led["site_trusted"], led["hit_rate"]) == (True, 1)
    assert led["probes"] < plain["probes"]
    done = CliRunner().invoke(cli, ["track", "--device", "sim", "--site", str(site)])
    assert "32" in str(done.exception) + done.output and "64" in str(done.exception) + done.output


def test_no_link_is_exit_1_with_valid_json(beamctl):
    done = beamctl("track", "--device", "sim,sensitivity=0", "--json", code=1)
    assert json.loads(done.stdout)["rss_db"] is None
    assert "no link" in done.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(("sim,scene=nowhere.yaml",), "nowhere.yaml"), (("sim", "--plot", "track.doc"), "not a plot format")],
)
def test_bad_input_is_exit_2(beamctl, tmp_path, arguments, message):
    assert message in beamctl("track", "--device", *arguments, code=2, cwd=tmp_path).stderr


@pytest.mark.parametrize(("ending", "code"), [(signal.SIGINT, 0), (signal.SIGTERM, 143), ("unplug", 3)])
def test_a_real_radio_runs_until_stopped_and_still_reports(beamctl_path, tmp_path, ending, code):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    # A link that goes with the server: the pty's own name may pass to another test's radio.
    with subprocess.Popen([beamctl_path, "simulate", "--listen", f"pty:{tmp_path}/port"], **pipes) as server:
        try:
            device = server.stdout.readline().strip()
            with subprocess.Popen([beamctl_path, "track", "--device", device, "--json"], **pipes) as track:
                try:
                    assert "tracking" in track.stderr.readline()
                    if ending == "unplug":
                        server.terminate()
                    else:
                        track.send_signal(ending)
                    summary = json.loads(track.communicate(timeout=90)[0])
                finally:
                    track.kill()
        finally:
            server.kill()
    assert track.returncode == code
    assert (summary["state"], summary["mean_loss_db"]) == ("tracking", None)


@pytest.mark.parametrize("stop", [KeyboardInterrupt, SystemExit(143)])
def test_a_signal_between_two_probes_leaves_the_radio_on_its_beam(monkeypatch, stop):
    class Stopped(LobeRadio):
        def measure(self, beams):
            readings = super().measure(beams)
            if self.probes == 200:
                raise stop
            return readings

    radio = Stopped({20: -40})
    monkeypatch.setattr(registry, "open_radio", lambda _device: nullcontext(radio))
    done = CliRunner().invoke(cli, ["track", "--device", "own", "--interval", "1e-6", "--json"])
    assert radio.active == json.loads(done.stdout)["beam"] == 20


def test_a_long_run_thins_its_samples_evenly(monkeypatch):
    monkeypatch.setattr(tracking, "MOST_SAMPLES", 10)
    radio = LobeRadio({20: -40})
    tracker, record = Tracker(radio), tracking.TrackRecord(radio)
    for time_s in range(100):
        record.add(time_s, tracker.step())
    assert [sample.time_s for sample in record.samples] == list(range(0, 100, 16))
    assert record.summary()["probes"] == radio.probes
