import math
import random

import pytest

from controller.measurement.statistics import measured_sigma_db, miss_chance


@pytest.mark.parametrize("sigma_db", [0.2, 2, 10])
def test_sigma_is_pooled_over_beams_and_ignores_spikes(sigma_db):
    noise = random.Random(1)
    beams_db = [[noise.gauss(-beam, sigma_db) for _ in range(8)] + [100] for beam in range(200)]
    assert measured_sigma_db(beams_db) == pytest.approx(sigma_db, rel=0.05)
    assert measured_sigma_db(beams_db, keep_outliers=True) > 30


def test_sigma_needs_a_repeat():
    assert measured_sigma_db([[-60], [-50, math.nan], []]) is None


def test_the_chance_of_a_miss_is_the_normal_tail_beyond_the_margin():
    assert miss_chance(lead_db=-1, error_db=3) == pytest.approx(0.5)
    assert miss_chance(lead_db=0.96, error_db=1) == pytest.approx(0.025, abs=1e-4)
    assert miss_chance(lead_db=1.96, error_db=1, margin_db=0) == pytest.approx(0.025, abs=1e-4)
    assert (miss_chance(0, 0), miss_chance(-2, 0)) == (0, 1)
