import json
import resource
import signal
import subprocess
from pathlib import Path

import click
import numpy as np
import pytest
from numpy.testing import assert_allclose

from controller.campaigns.repeated import SweepCampaign
from controller.campaigns.sweeps import LinkSweeps, description_of, sweep_once
from controller.cli.sweep import command
from drivers import BeamctlError, Codebook, DeviceError, InputError, open_radio, registry
from drivers.codebook import Beam


class BenchRadio:
    """Reads 0.01 dB times the beam's id, and fails after so many calls. It has no `select` to call."""

    unit = "dBFS"
    max_batch = 3
    floor_db = -80.5

    def __init__(self, calls=100, failure=None):
        beams = [Beam(7 - i, 10.0 * (i % 2), 5.0 * (i // 2)) for i in range(4)] + [Beam(90, role="probe")]
        self.codebook = Codebook(beams, "grid", (2, 2))
        self.batches = []
        self._calls, self._failure = calls, failure

    def measure(self, beams):
        if len(self.batches) == self._calls:
            raise self._failure
        self.batches.append(beams)
        return np.array(beams) / 100

    def close(self):
        pass


@pytest.fixture
def sweep(here, monkeypatch):
    """Run the command on a radio of this process, into a.csv."""

    def run(radio, *options, device="bench"):
        with monkeypatch.context() as patch:
            patch.setattr(registry, "load_plugin", lambda *_: lambda _spec: radio)
            command.main(["--device", device, "--out", "a.csv", *map(str, options)], standalone_mode=False)

    return run


def test_a_survey_measures_every_beam_in_batches():
    radio = BenchRadio()
    assert_allclose([sweep_once(radio), sweep_once(radio)], [[0.07, 0.06, 0.05, 0.04, 0.9]] * 2)
    assert radio.batches == [[7, 6, 5], [4, 90]] * 2


@pytest.mark.parametrize("resave", [str, lambda text: text.replace(",", ";").replace("\n", ";;\r\n")])
def test_a_saved_file_replays_as_the_same_radio(here, sweep, resave):
    source = BenchRadio()
    sweep(source)
    (here / "a.csv").write_text(resave((here / "a.csv").read_text()))
    with open_radio("replay:a.csv") as radio:
        assert radio.codebook.beams == source.codebook.beams
        assert radio.codebook.shape == (2, 2)
        assert description_of(radio).comments() == description_of(source).comments()
        assert_allclose(sweep_once(radio), sweep_once(source))


def test_sorted_columns_keep_their_beams(here):
    saved = "# beamctl sweeps: version 1\n# ids: 7 2\n# layout: ordered\n# azimuth_deg: -5 5\n"
    (here / "a.csv").write_text(saved + "beam_2,beam_7\n-60,-70\n")
    with open_radio("replay:a.csv") as radio:
        assert (radio.codebook.beams[0], radio.measure([7])) == (Beam(7, -5), [-70])


def test_a_later_format_is_refused(here, replayed):
    (here / "a.csv").write_text("# beamctl sweeps: version 2\nbeam_0,beam_1\n-1,-2\n")
    with pytest.raises(InputError, match="upgrade"):
        replayed("a.csv")


@pytest.mark.parametrize(
    "failure", [DeviceError("unplugged"), KeyboardInterrupt(), SystemExit(143)], ids=repr
)
def test_readings_outlive_a_failure_and_none_is_measured_twice(here, sweep, replayed, capsys, failure):
    with pytest.raises((type(failure), click.Abort)):
        sweep(BenchRadio(5, failure), "--repeat", 4)
    assert (here / "a.csv").read_text().endswith("0.9\n0.07,0.06,0.05,")
    assert replayed("a.csv").shape == (2, 5)
    assert "2 of 4 sweeps" in capsys.readouterr().out
    sweep(rest := BenchRadio(), "--repeat", 4, "--resume")
    assert rest.batches == [[4, 90], [7, 6, 5], [4, 90]]
    assert_allclose(replayed("a.csv"), [[0.07, 0.06, 0.05, 0.04, 0.9]] * 4)


def test_pairs_go_on_from_wherever_a_power_cut_left_the_file(here):
    arguments = ["--device", "sim,beams=2,rx_beams=2,sigma=0", "--repeat", "2", "--out", "a.csv", "--resume"]
    command.main(arguments, standalone_mode=False)
    whole = (here / "a.csv").read_text()
    for end in range(whole.index("\n0,0,") + 1, len(whole) + 1, 2):
        (here / "a.csv").write_text(whole[:end])
        command.main(arguments, standalone_mode=False)
        assert (here / "a.csv").read_text() == whole


def test_a_file_of_another_radio_or_codebook_is_not_resumed(here, sweep):
    sweep(BenchRadio())
    saved, other = (here / "a.csv").read_text(), BenchRadio()
    other.codebook = Codebook.ordered(5)
    for radio, device in ((other, "bench"), (BenchRadio(), "bench:two")):
        with pytest.raises(InputError, match="another rig or codebook"):
            sweep(radio, "--repeat", 2, "--resume", device=device)
        assert not radio.batches and [file.read_text() for file in here.iterdir()] == [saved]


def test_an_empty_row_is_not_resumed_as_a_sweep(here, sweep):
    sweep(BenchRadio())
    (here / "a.csv").write_text((here / "a.csv").read_text() + ",,,,\n")
    with pytest.raises(InputError, match="no row of readings"):
        sweep(BenchRadio(), "--repeat", 2, "--resume")


def test_a_full_disk_leaves_whole_readings_to_go_on_from(here, beamctl, replayed):
    arguments = ["sweep", "--device", "sim,beams=16,sigma=0", "--repeat", 30, "--out", "a.csv"]
    done = beamctl(
        *arguments, code=2, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))
    )
    assert "--resume" in done.stdout and (here / "a.csv").read_text()[-1] in ",\n"
    beamctl(*arguments, "--resume")
    assert_allclose(replayed("a.csv"), replayed("a.csv")[[0] * 30])


class Lobe(BenchRadio):
    """A lobe around beam `peak`, and a meter that is `lag` readings late and gives `shown(count, rss_db)`."""

    may_lag, max_batch = True, 1

    def __init__(self, lag=0, shown=lambda _count, rss_db: rss_db, peak=9, seed=1):
        self.codebook, self.lag, self.asked = Codebook.ordered(32), lag, [0] * lag
        self.noise, self.shown, self.peak = np.random.default_rng(seed), shown, peak

    def measure(self, beams):
        self.asked += beams
        rss_db = -40 - 2 * abs(self.asked[-1 - self.lag] - self.peak) + self.noise.normal(0, 0.3)
        return [self.shown(len(self.asked), rss_db)]


@pytest.mark.parametrize("peak", [9, 30])
def test_a_late_meter_stops_the_sweep_and_a_sound_one_costs_one_probe(sweep, peak):
    sweep(sound := Lobe(peak=peak), "--repeat", 2)
    assert len(sound.asked) == 2 * 32 + 1
    for lag in (1, 2):
        with pytest.raises(BeamctlError, match=f"the meter is {lag} readings? late"):
            sweep(Lobe(lag, peak=peak), "--repeat", 2)
    with pytest.raises(InputError, match="without --resume"):
        sweep(Lobe(), "--repeat", 2, "--resume")


@pytest.mark.parametrize(
    ("shown", "fault", "sweeps"),
    [
        (lambda _count, _rss_db: -50, "stuck", 1),
        (lambda count, rss_db: rss_db if count < 6 else -48, "stuck", 1),
        (lambda count, rss_db: rss_db if count < 6 else -99, "stuck", 1),
        (lambda count, rss_db: rss_db if count < 6 else -52, "stuck", 1),
        (lambda count, rss_db: rss_db if count < 70 else -48, "stuck", 3),
        (lambda _count, rss_db: min(rss_db, -47), "clips", 1),
        (lambda _count, rss_db: min(rss_db, -41), "clips", 2),
        (lambda count, rss_db: min(rss_db + 20 * (count > 65), -30), "clips", 3),
    ],
)
def test_a_stuck_or_clipping_meter_names_no_beam_and_loses_no_reading(
    sweep, replayed, capsys, shown, fault, sweeps
):
    with pytest.raises(BeamctlError, match=fault):
        sweep(Lobe(shown=shown), "--repeat", 4, "--json")
    report = json.loads(capsys.readouterr().out)
    assert (report["beam"], report["sweeps"]) == (None, sweeps) and fault in report["fault"]
    assert_allclose(replayed("a.csv"), report["sweeps_db"], atol=1e-4)


@pytest.mark.parametrize(
    "shown",
    [
        lambda _count, rss_db: round(rss_db),
        lambda _count, rss_db: max(rss_db, -60),
        lambda count, rss_db: -60 if 40 < count < 110 else max(rss_db, -60),
        lambda count, rss_db: round(rss_db / 2 - count / 20, 1),
    ],
    ids=["whole decibels", "a floor", "a blockage", "a drift"],
)
def test_a_sound_meter_is_not_refused(sweep, shown):
    for seed in range(10):
        sweep(radio := Lobe(shown=shown, peak=9.5, seed=seed), "--repeat", 4)
        assert len(radio.asked) < 5 * 32


def test_a_few_beams_that_happen_to_read_alike_are_no_stuck_meter(sweep):
    radio = Lobe(shown=lambda count, rss_db: -50 if 6 < count < 13 else rss_db - 9 * (count < 4))
    radio.codebook, radio.may_lag, radio.peak = Codebook.ordered(3), False, 1
    sweep(radio, "--repeat", 5)
    assert len(radio.asked) == 15


def test_beams_that_read_the_same_as_the_strongest_are_counted(sweep, capsys):
    sweep(Lobe(shown=lambda _count, rss_db: min(6 * round(rss_db / 6), -48)))
    assert "more read the same" in capsys.readouterr().out


def test_a_daemons_link_with_a_clipping_meter_is_refused():
    radio = Lobe(shown=lambda _count, rss_db: min(rss_db, -47))
    said = description_of(radio).comments() | {"ids": radio.codebook.ids}
    source = LinkSweeps(lambda *_, link: said | {"sweep_db": sweep_once(radio).tolist()}, "roof")
    with pytest.raises(BeamctlError, match="clips"):
        SweepCampaign(source, 1).run(int)


def test_stations_share_a_sweep_and_a_failed_meter_is_not_measured(here, sweep):
    with open_radio("sim,beams=4,stations=2,sigma=0") as radio:
        radio.station_errors = {"1": "unplugged"}
        sweep(radio)
    header, *rows = (here / "a.csv").read_text().splitlines()[-5:]
    assert header == "sweep,beam,station_0,station_1"
    assert rows == [f"0,{beam},{rss_db:.7g}," for beam, rss_db in enumerate(radio.true_rss_db()[:, 0])]


def test_stations_of_version_1_open():
    with open_radio(f"replay:{Path(__file__).parent}/saved/v1/sweeps-stations.csv") as radio:
        assert (radio.stations, radio.unit, radio.codebook.layout) == (
            ("desk", "back door"),
            "dBm",
            "ordered",
        )
        assert_allclose(radio.measure_stations([7, 2]), [[-61.5, np.nan], [-40.25, -55]])


def test_the_command_saves_what_it_reports(here, beamctl, replayed):
    done = beamctl("sweep", "--device", "sim,beams=16,sigma=0", "--repeat", 3, "--out", "a.csv", "--json")
    report = json.loads(done.stdout)
    assert (report["sweeps"], report["probes"], report["layout"]) == (3, 48, "dft")
    assert_allclose(replayed("a.csv"), report["sweeps_db"], atol=1e-4)
    with open_radio("sim,beams=16") as radio:
        assert report["beam"] == radio.true_rss_db().argmax()


def test_silence_is_printed_and_reported_as_no_link(beamctl):
    done = beamctl("sweep", "--device", "sim,beams=2,sensitivity=0", code=1)
    assert done.stdout.endswith("beam_0,beam_1\nnan,nan\n") and "no link" in done.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "either --device"),
        (["--device", ""], "device"),
        (["--device", "sim", "--out", "a.npy"], "name it a.csv"),
        (["--device", "sim", "--repeat", 10**9], "ask for fewer"),
    ],
)
def test_wrong_usage_is_refused_before_measuring(here, beamctl, arguments, message):
    assert message in beamctl("sweep", *arguments, code=2).stderr
    assert not list(here.iterdir())


def test_a_daemons_link_is_swept(here, beamctl, beamctl_path, replayed):
    settings = "metrics:\n  listen: off\ncontrol_socket: ./s\nstate_dir: ./state\n"
    (here / "c.yaml").write_text("links:\n  roof:\n    device: sim,beams=16\n" + settings)
    with subprocess.Popen([beamctl_path, "serve", "--config", "c.yaml"], stderr=subprocess.DEVNULL) as daemon:
        try:
            beamctl("wait", "--config", "c.yaml", "--timeout", 100)
            beamctl("sweep", "--config", "c.yaml", "--link", "roof", "--repeat", 3, "--out", "a.csv")
        finally:
            daemon.send_signal(signal.SIGTERM)
    assert replayed("a.csv").shape == (3, 16)
    with open_radio("replay:a.csv") as radio:
        assert radio.codebook.layout == "dft"
