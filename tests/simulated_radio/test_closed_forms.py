import math

import numpy as np
import pytest

from drivers import open_radio

BORESIGHT_DBM = 50 - (32.5 + 20 * math.log10(60) + 17.4 * math.log10(20))
FLOOR_DBM = -174 + 10 * math.log10(2.16e9)


def true_db(options):
    with open_radio(f"sim,{options}") as radio:
        return radio.true_rss_db()


def beam_angles(beams):
    return (2 * (np.arange(beams) + 1) - beams) / beams


@pytest.mark.parametrize("beams", [2, 64, 4096])
def test_boresight_and_noise_floor(beams):
    rss_db = true_db(f"beams={beams},paths=1,azimuth=0")
    assert rss_db.argmax() == beams // 2 - 1
    assert rss_db.max() == pytest.approx(-40.7, abs=0.01)
    assert np.delete(rss_db, rss_db.argmax()) == pytest.approx(FLOOR_DBM, abs=1e-6)


def test_ten_times_the_distance_loses_17_4_db():
    near, far = (true_db(f"paths=1,azimuth=0,noise=-200,distance={metres}").max() for metres in (5, 50))
    assert near - far == pytest.approx(17.4)


@pytest.mark.parametrize("beams", [2, 3, 7, 64, 100, 4096])
def test_one_path_follows_the_directivity_function(beams):
    x = beam_angles(beams) - math.sin(math.radians(-17.3))
    directivity = (np.sin(beams * np.pi * x / 2) / np.sin(np.pi * x / 2)) ** 2
    expected_mw = 10 ** (BORESIGHT_DBM / 10) * directivity / beams**2 + 10 ** (FLOOR_DBM / 10)
    assert true_db(f"beams={beams},paths=1,azimuth=-17.3") == pytest.approx(10 * np.log10(expected_mw))


@pytest.mark.parametrize("beams", [8, 51, 256])
def test_theorem_1_one_path_gives_one_peak_around_the_circle(beams):
    for seed in range(30):
        rss_db = true_db(f"beams={beams},paths=1,seed={seed}")
        assert np.sum((rss_db > np.roll(rss_db, 1)) & (rss_db > np.roll(rss_db, -1))) == 1


@pytest.mark.parametrize("coherent", [0, 1])
def test_paths_add_as_powers_or_as_fields(coherent):
    with open_radio(f"sim,beams=16,paths=5,coherent={coherent},noise=-300") as radio:
        elements = np.arange(16)
        dft = np.exp(1j * np.pi * np.outer(beam_angles(16), elements)) / 16
        fields = [
            10 ** (path.rss_dbm / 20)
            * dft
            @ np.exp(1j * (path.phase_rad - np.pi * elements * math.sin(math.radians(path.azimuth_deg))))
            for path in radio.paths
        ]
        expected_mw = abs(sum(fields)) ** 2 if coherent else sum(abs(field) ** 2 for field in fields)
        assert radio.true_rss_db() == pytest.approx(10 * np.log10(expected_mw))


def test_reflections_lose_7_to_13_db_and_angles_are_uniform():
    with open_radio("sim,beams=2,paths=3") as radio:
        drawn = [radio.start_trial(trial) or radio.paths for trial in range(2_000)]
    losses_db = [BORESIGHT_DBM - path.rss_dbm for paths in drawn for path in paths[1:]]
    assert np.percentile(losses_db, [0, 50, 100]) == pytest.approx([7, 10, 13], abs=0.15)
    angles_deg = [path.azimuth_deg for paths in drawn for path in paths]
    assert np.percentile(angles_deg, [0, 25, 50, 75, 100]) == pytest.approx([-90, -45, 0, 45, 90], abs=3)


@pytest.mark.parametrize(
    ("kind", "skew", "kurtosis"), [("gaussian", 0, 3), ("uniform", 0, 1.8), ("rayleigh", 0.631, 3.245)]
)
def test_fluctuation_has_the_given_sigma_and_shape(kind, skew, kurtosis):
    with open_radio(f"sim,sigma=3,fluctuation={kind}") as radio:
        z = (np.array(radio.measure([5] * 40_000)) - radio.true_rss_db()[5]) / 3
    assert [z.mean(), z.std()] == pytest.approx([0, 1], abs=0.02)
    assert [np.mean(z**3), np.mean(z**4)] == pytest.approx([skew, kurtosis], abs=0.15)


def test_phase_errors_cost_the_gain_that_ruze_gives():
    loss_db = BORESIGHT_DBM - true_db("beams=4096,paths=1,azimuth=0,phase_error=30").max()
    assert loss_db == pytest.approx(10 * math.log10(math.e) * math.radians(30) ** 2, abs=0.08)


def test_two_bit_phase_shifters_cost_0_9_db():
    azimuth_deg = math.degrees(math.asin(beam_angles(256)[164]))
    loss_db = BORESIGHT_DBM - true_db(f"beams=256,paths=1,bits=2,azimuth={azimuth_deg}").max()
    assert loss_db == pytest.approx(-20 * math.log10(np.sinc(1 / 4)), abs=0.02)


def test_a_probe_below_the_sensitivity_is_nan():
    with open_radio("sim,sigma=0,sensitivity=-65") as radio:
        assert np.isnan(radio.measure(range(64))).tolist() == (radio.true_rss_db() < -65).tolist()


def test_a_seed_gives_the_same_readings_however_they_are_batched():
    with open_radio("sim,seed=5") as one, open_radio("sim,seed=5") as same, open_radio("sim,seed=6") as other:
        readings_db = one.measure([3] * 200)
        assert readings_db == [same.measure([3])[0] for _ in range(200)]
        assert readings_db != other.measure([3] * 200)
