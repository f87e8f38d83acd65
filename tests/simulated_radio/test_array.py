"""The simulator radiates through what the codebook says."""

import numpy as np
import pytest

from drivers import InputError, open_radio
from drivers.spec import DeviceSpec
from simulated_radio.array_options import make_array
from simulated_radio.channel import Path


def gains_db(options, azimuth_deg, elevation_deg=0.0):
    array = make_array(DeviceSpec(f"sim,{options}"))
    response = array.response([Path(0.0, azimuth_deg, elevation_deg)])[:, 0]
    return array.codebook, 20 * np.log10(np.abs(response) + 1e-12)


def test_wide_beams_leave_the_narrow_ones_as_they_are():
    (plain, plain_db), (wide, wide_db) = (
        gains_db(f"beams=64{more}", 17.3) for more in ("", ",codebook=wide")
    )
    assert wide.ids == plain.ids
    assert wide_db[:64] == pytest.approx(plain_db)


@pytest.mark.parametrize(
    ("level", "beams"), [(slice(256, 260), 64), (slice(260, 276), 16), (slice(276, 340), 4)]
)
def test_each_level_of_wide_beams_covers_every_direction(level, beams):
    best_db = [
        gains_db("beams=256,codebook=wide", angle)[1][level].max() for angle in np.linspace(-89, 89, 23)
    ]
    # A beam as wide as n narrow ones has 1/n of their gain, and some 6 dB less at its edge.
    assert -8 < min(best_db) + 10 * np.log10(beams) < max(best_db) + 10 * np.log10(beams) < 3


def test_a_planar_array_has_the_product_of_two_linear_patterns():
    azimuth, elevation = np.radians([25.0, -14.0])
    codebook, planar_db = gains_db("beams=8x4", 25.0, -14.0)
    across_db = gains_db("beams=8", np.degrees(np.arcsin(np.sin(azimuth) * np.cos(elevation))))[1]
    assert codebook.shape == (4, 8)
    assert planar_db.reshape(4, 8) == pytest.approx(np.add.outer(gains_db("beams=4", -14.0)[1], across_db))


def test_angles_alone_steer_an_array_at_them(tmp_path):
    (tmp_path / "a.csv").write_text("id,azimuth\n7,20\n3,-35\n5,0\n9,50\n")
    codebook, gain_db = gains_db(f"codebook={tmp_path}/a.csv", -35)
    assert (codebook.ids[gain_db.argmax()], gain_db.max()) == (3, pytest.approx(0, abs=1e-6))


@pytest.fixture
def patterns(tmp_path):
    (tmp_path / "a.csv").write_text("angle,0,1\n-120,30,10\n-40,20,12\n40,10,26\n120,0,20\n")
    return f"codebook={tmp_path}/a.csv"


def test_patterns_are_interpolated_and_scaled_to_their_peak(patterns):
    assert gains_db(patterns, 0)[1] == pytest.approx([-15, -11])
    assert gains_db(patterns, 180)[1] == pytest.approx([-15, -15])


def test_a_pattern_error_has_its_rms_and_stays_out_of_the_codebook(patterns):
    errors_db = []
    with open_radio(f"sim,{patterns},paths=1,azimuth=0,pattern_error=1.5") as radio:
        for trial in range(500):
            radio.start_trial(trial)
            errors_db.append(radio.true_rss_db()[1] - radio.paths[0].rss_dbm + 11)
        assert radio.codebook.radiation.gain_db[1].tolist() == [10, 12, 26, 20]
    assert np.sqrt(np.mean(np.square(errors_db))) == pytest.approx(1.5, rel=0.1)


@pytest.mark.parametrize(
    ("option", "message"), [("bits=2", "patterns, not phases"), ("beams=9", "has 2 serving")]
)
def test_options_that_contradict_the_file_are_refused(patterns, option, message):
    with pytest.raises(InputError, match=message):
        gains_db(f"{patterns},{option}", 0)
