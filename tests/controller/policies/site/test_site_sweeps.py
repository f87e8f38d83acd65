import numpy as np
import pytest

from controller import Site
from controller.policies.site.sweeps import filled, varied_sweeps
from drivers import Codebook, InputError


@pytest.mark.parametrize(
    ("sweeps", "words"),
    [
        ([], "shape"),
        ([-60.0, -50.0], r"as \[sweep\]"),
        (np.zeros((2, 2, 2, 2)), "shape"),
        ([[-60, -50], [-60]], "as many in every sweep"),
        ("sweeps.csv", "real numbers"),
        (np.ones((2, 4), complex), "real numbers"),
        (np.full((3, 4), np.nan), "nothing was heard"),
    ],
)
def test_what_is_no_table_of_sweeps_is_refused(sweeps, words):
    with pytest.raises(InputError, match=words):
        Site(sweeps)


def test_a_site_keeps_its_own_copy_of_what_was_heard():
    sweeps = np.array([[-60, -np.inf, 1e300], [np.nan] * 3, [-50, -51, -52]])
    site = Site(sweeps)
    sweeps[:] = 0
    np.testing.assert_array_equal(site.sweeps_db, [[-60, np.nan, np.nan], [-50, -51, -52]])


def test_a_site_of_other_beams_is_refused_naming_both_shapes():
    site = Site(np.zeros((3, 32, 16)))
    site.check(Codebook.dft(32), Codebook.dft(16))
    with pytest.raises(InputError, match="of 32 x 16 beams, but the radio has 16 x 32 beams"):
        site.check(Codebook.dft(16), Codebook.dft(32))
    with pytest.raises(InputError, match="of 32 x 16 beams, but the radio has 512 beams"):
        site.check(Codebook.dft(512))


def test_a_varied_few_hold_each_kind_of_sweep_and_the_latest():
    peaks = [3] * 40 + [9] + [3] * 40 + [14] + [3] * 5
    sweeps = 20 * np.eye(16)[peaks] + np.random.default_rng(0).normal(-70, 0.5, (len(peaks), 16))
    sweeps[::7, 0] = np.nan
    assert varied_sweeps(sweeps, 3) == [40, 81, 86]
    assert varied_sweeps(sweeps[:2], 3) == [0, 1]
    assert len(set(varied_sweeps(np.zeros((9, 4)), 5))) == 5


def test_a_lost_peak_is_filled_from_a_similar_sweep_at_its_own_level():
    lobe_db = -60 - 6.0 * np.abs(np.arange(16) - 5)
    sweeps = np.float32([lobe_db - 10, *[lobe_db] * 4, *[lobe_db[::-1]] * 9])
    sweeps[0, 5] = np.nan
    assert filled(sweeps)[0, 5] == pytest.approx(-70, abs=0.2)


def test_an_audit_fits_despite_a_lost_reading_but_not_with_its_peak_elsewhere():
    lobes_db = -60 - 6.0 * np.abs(np.arange(16) - np.arange(2, 7)[:, None])
    site, today_db = Site(lobes_db), lobes_db[2] + 7
    today_db[4] = np.nan
    assert site.fits(today_db, 0.5)
    assert not site.fits(today_db[::-1], 0.5)
