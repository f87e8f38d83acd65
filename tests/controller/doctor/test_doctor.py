import json
import math
import random
import sys

import pytest

from controller.doctor.diagnostics import diagnose_link
from controller.doctor.prober import Clock
from controller.doctor.verdict import judge, settings
from controller.measurement.link import Link
from drivers import Codebook, open_radio


class Bench:
    """A radio with a broad peak at beam 20, in time that passes only when it is spent."""

    def __init__(self, probe_s=0.001, lag_s=0.0, lag_readings=0, level=None, sigma_db=0.5, seed=0):
        self.codebook = Codebook.ordered(64)
        self._level = level or (lambda beam: max(-70, -40 - 2 * abs(beam - 20)))
        self._probe_s, self._lag_s, self._sigma_db = probe_s, lag_s, sigma_db
        self._rng = random.Random(seed)
        self._steered = [(-math.inf, 0)]
        self._pipeline = [-70.0] * lag_readings
        self.now_s = 0.0

    def spend(self, seconds):
        self.now_s += seconds

    def select(self, beam):
        self._steered.append((self.now_s, beam))

    def measure(self, beams):
        (beam,) = beams
        self.select(beam)
        self.spend(self._probe_s)
        seen = next(beam for since_s, beam in reversed(self._steered) if since_s <= self.now_s - self._lag_s)
        self._pipeline.append(self._level(seen) + self._rng.gauss(0, self._sigma_db))
        return [self._pipeline.pop(0)]


def check_up(radio, timed_by=None):
    """Return the findings, and the checks that warn or fail. The bench keeps the settings."""
    bench = timed_by or radio
    link = Link(radio)
    [found] = diagnose_link(link, Clock(lambda: bench.now_s, bench.spend))
    checks = judge(link, {"": [found]}, "rig", 0.0)
    bench.settings = settings({"": [found]}, checks, 0.0)
    return found, {check.name: check.status for check in checks if check.status in ("warn", "fail")}


@pytest.mark.parametrize("probe_s", [1e-5, 0.001, 0.3])
@pytest.mark.parametrize("sigma_db", [0.01, 0.5, 2.0])
def test_a_sound_set_up_is_fit(probe_s, sigma_db):
    found, faults = check_up(Bench(probe_s, sigma_db=sigma_db))
    assert not faults
    assert abs(found.best_beam - 20) <= 1
    assert found.round_trip_s == pytest.approx(probe_s)
    assert found.sigma_db == pytest.approx(sigma_db, rel=0.3, abs=1e-9)


def test_no_simulated_channel_fails():
    with open_radio("sim") as radio:
        for trial in range(10):
            radio.start_trial(trial)
            assert "fail" not in check_up(radio, Bench())[1].values()


@pytest.mark.parametrize("seed", range(10))
def test_an_array_that_does_not_steer_fails(seed):
    radio = Bench(level=lambda beam: -55, sigma_db=2, seed=seed)
    _, faults = check_up(radio)
    assert faults == {"follows the beam": "fail"}
    assert radio.settings == {}


@pytest.mark.parametrize("level", [-55.0, math.nan])
def test_a_stuck_or_deaf_meter_fails(level):
    radio = Bench(1e-4, level=lambda beam: level, sigma_db=0)
    found, faults = check_up(radio)
    assert radio.now_s < 5
    assert faults == {"readings": "fail", "follows the beam": "fail"}
    assert found.stuck == (level == -55)


@pytest.mark.parametrize(("probe_s", "lag_s"), [(0.001, 0.0035), (0.001, 0.03), (1e-4, 0.05), (0.05, 0.12)])
def test_a_lag_in_time_gives_a_settle_time_that_cures_it(probe_s, lag_s):
    radio = Bench(probe_s, lag_s)
    found, faults = check_up(radio)
    assert faults == {"lag": "fail"}
    assert (found.best_beam, found.lag_readings) == (20, 0)
    settle_s = radio.settings["settle_s"]
    assert settle_s < 2 * lag_s
    assert not check_up(Bench(probe_s + settle_s, lag_s))[1]


@pytest.mark.parametrize("lag_s", [0.16, 0.2, 0.31, 0.4, 0.5, 1.0])
@pytest.mark.parametrize("seed", range(3))
def test_no_long_lag_passes_for_fit(lag_s, seed):
    assert "fail" in check_up(Bench(0.005, lag_s, sigma_db=2, seed=seed))[1].values()


@pytest.mark.parametrize("readings", [1, 3, 8])
def test_a_lag_in_readings_is_counted(readings):
    found, faults = check_up(Bench(lag_readings=readings))
    assert faults == {"lag": "fail"}
    assert (found.best_beam, found.lag_readings, found.lag_s) == (20, readings, 0)


def test_beams_out_of_order_are_noticed():
    order = random.Random(1).sample(range(64), 64)
    radio = Bench(level=lambda beam: -40 - abs(order[beam] - 20))
    _, faults = check_up(radio)
    assert faults == {"neighbours": "warn"}
    assert radio.settings["policy"] == "sweep"


@pytest.mark.parametrize("peaks", [{20: -40}, {20: -40, 21: -41, 45: -44, 7: -46}])
def test_narrow_beams_in_order_are_not_told_to_sweep(peaks):
    radio = Bench(level=lambda beam: peaks.get(beam, -70 + beam * 37 % 11))
    assert not check_up(radio)[1]
    assert "policy" not in radio.settings


def test_a_clipping_meter_fails():
    radio = Bench()
    radio.measure = lambda beams, true=radio.measure: [min(rss_db, -46.0) for rss_db in true(beams)]
    found, faults = check_up(radio)
    assert faults == {"readings": "fail"}
    assert "clips at -46" in found.fault


def test_an_uncalibrated_array_is_not_fit():
    radio = Bench()
    radio.uncalibrated = True
    assert check_up(radio)[1] == {"calibration": "fail"}


def test_the_command_checks_each_station(beamctl):
    device = "sim,stations=2,sigma=0.1"
    report = json.loads(beamctl("doctor", "--device", device, "--json").stdout)
    with open_radio(device) as twin:
        assert [found["best_beam"] for found in report["stations"].values()] == [
            *twin.true_rss_db().argmax(0)
        ]
    assert {"0: lag", "1: lag"} < {check["name"] for check in report["checks"]}


def test_a_lone_audible_beam_follows():
    found, _ = check_up(Bench(level=lambda beam: -50 if beam == 9 else math.nan))
    assert (found.best_beam, found.lag_s, found.lag_readings) == (9, 0, 0)


def test_absurd_values_are_reported_and_not_taken_for_the_peak():
    found, faults = check_up(
        Bench(level=lambda beam: 113 if beam == 50 else -40 - abs(beam - 20), sigma_db=0.1)
    )
    assert faults == {"readings": "warn"}
    assert found.best_beam == 20


def test_an_uncalibrated_scale_is_not_absurd():
    assert not check_up(Bench(level=lambda beam: 130 - abs(beam - 20)))[1]


LAGGING_ARRAY = """
import sys, time
steered = [(0, 0)]
for line in sys.stdin:
    if line.startswith("BEAM"):
        steered.append((time.monotonic(), int(line.split()[1])))
        print("OK")
    else:
        seen = next(beam for since, beam in reversed(steered) if since < time.monotonic() - 0.06)
        print(-40 - 5 * seen)
"""


def test_a_rig_is_told_its_settle_time(beamctl, folder):
    (folder / "array.py").write_text(LAGGING_ARRAY)
    program = {"program": [sys.executable, "array.py"], "timeout_s": 30}
    rig = {
        "steerer": program | {"beams": 4, "beam": "BEAM {id}", "expect": "OK"},
        "meter": program | {"read": "READ", "unit": "dBm"},
        "settle_s": 0.01,
    }
    (folder / "rig.yaml").write_text(json.dumps(rig))
    report = json.loads(beamctl("doctor", "--device", f"rig:{folder}/rig.yaml", "--json", code=1).stdout)
    assert report["best_beam"] == 0
    assert report["settings"]["settle_s"] == pytest.approx(0.01 + 1.25 * report["lag_s"], rel=0.01)
    assert report["lag_s"] > 0.02


def test_the_command_reports_on_a_served_radio(beamctl, simulate):
    device = simulate("--device", "sim,sigma=1", "--batch", 8).device
    report = json.loads(beamctl("doctor", "--device", device, "--json").stdout)
    with open_radio("sim") as twin:
        assert report["best_beam"] == twin.true_rss_db().argmax()
    assert report["fit"] and report["settings"]["sigma_db"] == pytest.approx(1, abs=0.4)


def test_the_command_fails_on_a_radio_that_gives_the_previous_reading(beamctl, peer):
    bench = Bench(lag_readings=1)

    def firmware(line):
        number, command, *beams = line.split()
        said = b"%.2f" % bench.measure([int(beams[0])])[0] if command == b"MEASURE" else b"beamctl=1 beams=64"
        return [b"%b OK %b\n" % (number, said)]

    done = beamctl("doctor", "--device", peer(firmware).device + ",timeout=30", code=1)
    assert "1 reading behind the beam" in done.stdout and "failed: lag" in done.stderr


@pytest.mark.parametrize("probe_s", [1e-5, 0.001])
@pytest.mark.parametrize("seed", range(5))
def test_noise_alone_is_judged_within_six_seconds(probe_s, seed):
    radio = Bench(probe_s, level=lambda beam: -55, sigma_db=2, seed=seed)
    assert check_up(radio)[1] == {"follows the beam": "fail"}
    assert radio.now_s < 6


def test_a_frozen_table_gets_a_warning_but_coarse_steps_do_not():
    assert check_up(Bench(sigma_db=0))[1] == {"readings": "warn"}
    radio = Bench(sigma_db=0.25)
    radio.measure = lambda beams, fine=radio.measure: [round(rss_db) for rss_db in fine(beams)]
    assert not check_up(radio)[1]
