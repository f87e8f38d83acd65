import numpy as np
import pytest

from controller.calibration.procedure import pattern_counts
from controller.calibration.sign import check_sign
from drivers import BeamctlError, InputError
from tests.controller.calibration.arrays import Array, decibels, noise


def test_16_elements_are_within_half_a_decibel_at_other_angles_from_144_readings():
    for seed in range(20):
        array = Array(seed, source=(seed * 3 - 30, 0))
        outcome = array.calibrate(seed)
        assert outcome.fault is None and len(array.fields) <= 144
        assert max(array.loss_db(outcome.calibration, azimuth) for azimuth in (-55, -20, 8, 41)) < 0.1
        assert outcome.calibration.dead_elements == [array.dead]


def test_the_report_matches_the_array():
    array = Array(1, columns=8, rows=4, source=(10, -20))
    outcome = array.calibrate()
    live = array.gains != 0
    true_db = decibels(array.gains[live]) - np.median(decibels(array.gains[live]))
    assert np.array([e.gain_db for e in outcome.calibration.elements])[live] == pytest.approx(
        true_db, abs=0.6
    )
    assert outcome.after_db == pytest.approx(decibels(np.abs(array.gains).sum()), abs=0.5)
    assert outcome.before_db == pytest.approx(decibels(array.gains.sum()), abs=1)
    assert outcome.residual_db == pytest.approx(0.3, rel=0.25)
    assert array.loss_db(outcome.calibration, -35, 25) < 0.1


@pytest.mark.parametrize(
    "meter",
    [
        lambda fields, rng: (
            decibels(fields[-1]) + rng.choice([0, 20, -20, np.nan], p=[0.9, 0.02, 0.02, 0.06])
        ),
        lambda fields, rng: decibels(np.hypot(abs(fields[-1]), 4)),
        lambda fields, rng: decibels(fields[-1]) if abs(fields[-1]) > 2 else np.nan,
        lambda fields, rng: decibels(fields[-1]) + rng.normal(0, 1.5),
        lambda fields, rng: decibels(fields[-2:][0]),
        lambda fields, rng: decibels(fields[-4:][0]),
    ],
    ids=[
        "spikes and losses",
        "a floor as high as the mean",
        "weak unheard",
        "1.5 dB of noise",
        "1 late",
        "3 late",
    ],
)
def test_a_rough_meter_still_serves(meter):
    for seed in range(3):
        array = Array(seed, meter=meter)
        outcome = array.calibrate()
        assert outcome.fault is None and array.loss_db(outcome.calibration, 30) < 0.3


def slow(fields, _rng):
    latest = np.abs(fields[::-1][:8]) ** 2
    return decibels(np.average(latest, weights=0.6 ** np.arange(len(latest))) ** 0.5)


@pytest.mark.parametrize(
    ("cause", "meter"),
    [
        ("no_signal", lambda fields, rng: np.nan),
        ("no_signal", lambda fields, rng: -80.0),
        ("no_signal", lambda fields, rng: -80 + rng.normal(0, 2)),
        ("late_meter", slow),
        ("drift", lambda fields, rng: decibels(fields[-1]) - len(fields) / 35),
        ("drift", lambda fields, rng: decibels(fields[-1]) + 3 * np.sin(len(fields) / 16)),
        ("drift", lambda fields, rng: decibels(fields[-1]) if len(fields) < 80 else np.nan),
        ("noise", lambda fields, rng: decibels(fields[-1] + noise(rng, 2.2))),
        ("mismatch", lambda fields, rng: decibels(min(abs(fields[-1]), 8))),
        ("mismatch", lambda fields, rng: decibels(fields[-1]) / 2),
    ],
)
def test_a_bad_fit_names_its_cause(cause, meter):
    assert [Array(seed, meter=meter).calibrate().fault.cause for seed in range(3)] == [cause] * 3


def test_a_source_that_moves_is_drift():
    array = Array(0)

    def meter(fields, _rng):
        array.source = (len(fields) / 20, 0)
        return decibels(fields[-1])

    array.meter = meter
    assert array.calibrate().fault.cause == "drift"


def test_choosing_the_common_phase_helps_coarse_shifters():
    chosen_db, plain_db = [], []
    for seed in range(6):
        array = Array(seed, bits=2)
        calibration = array.calibrate().calibration
        for azimuth in (-40, 13, 52):
            chosen_db.append(array.loss_db(calibration, azimuth))
            rounded = np.round(calibration.correct(array.wavefront(azimuth)) / (np.pi / 2)) * np.pi / 2
            plain_db.append(
                decibels(np.abs(array.gains).sum()) - decibels(array.field(rounded, (azimuth, 0)))
            )
    assert np.mean(chosen_db) < np.mean(plain_db) - 0.1


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("size", "first", "second"),
    [
        ((16, 1), (0, 0), (30, 0)),
        ((4, 1), (15, 0), (-15, 0)),
        ((64, 1), (-10, 0), (20, 0)),
        ((4, 4), (10, 5), (10, -25)),
    ],
)
def test_a_second_angle_settles_the_sign(sign, size, first, second):
    array = Array(2, *size, sign=sign, source=first)
    calibration = array.calibrate().calibration
    assert (array.loss_db(calibration, *second) > 3) == (sign == -1)
    array.source = (second[0] + 2, second[1])  # nobody places it exactly
    checked = check_sign(array.reader(), calibration, second)
    assert (checked.sign, checked.sign_checked) == (sign, True)
    assert array.loss_db(checked, 47, 10 * (size[1] > 1)) < 0.1
    assert check_sign(array.reader(), checked, second) == checked


def test_a_second_angle_that_tells_nothing_is_refused():
    array = Array(0)
    calibration = array.calibrate().calibration
    for azimuth in (0, 3, 90):
        with pytest.raises(InputError, match="both signs look alike"):
            check_sign(array.reader(), calibration, (azimuth, 0))
    with pytest.raises(BeamctlError, match="check that it was moved"):
        check_sign(array.reader(), calibration, (30, 0))
    array.meter = lambda fields, rng: -80.0
    with pytest.raises(BeamctlError, match="no beam stands out"):
        check_sign(array.reader(), calibration, (30, 0))


def test_pattern_counts_stay_within_their_limits():
    assert (pattern_counts(16), pattern_counts(1024), pattern_counts(16, 50)) == ([96, 384], [6144], [50])
    with pytest.raises(InputError, match="from 48 to"):
        pattern_counts(16, 47)
    with pytest.raises(InputError, match="calibrate the array in parts"):
        pattern_counts(4096)


def test_a_second_angle_settles_what_one_bit_shifters_leave_open():
    """They cannot tell the gains from their conjugates."""
    for seed in range(6):
        array = Array(seed, columns=32, bits=1, source=(5, 0))
        calibration = array.calibrate().calibration
        array.source = (30, 0)
        assert array.loss_db(check_sign(array.reader(), calibration, (30, 0)), -40) < 4.5
