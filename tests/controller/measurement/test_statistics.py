import math
import random

import pytest

from controller.measurement.statistics import (
    BeamReadings,
    PooledSigma,
    measured_sigma_db,
    miss_chance,
    outlier_tolerance_db,
    summarise,
)

TOLERANCE_DB = outlier_tolerance_db(2.0)


@pytest.mark.parametrize(
    ("readings_db", "level_db", "disputed"),
    [
        ([-60, -58], -59, False),
        ([-60, -40], -60, True),
        ([-40, -60], -60, True),
        ([-60, -40, -41], -40.5, False),
        ([-60, -60, -47], -60, False),
        ([-60, math.nan, -62], -61, False),
    ],
)
def test_the_outlier_rule_is_the_same_one_by_one_and_at_once(readings_db, level_db, disputed):
    one_by_one = BeamReadings(0)
    for rss_db in readings_db:
        one_by_one.add(rss_db, TOLERANCE_DB)
    for beam in (one_by_one, summarise(readings_db, TOLERANCE_DB)):
        assert (beam.level_db, beam.disputed) == (level_db, disputed)


@pytest.mark.parametrize("sigma_db", [0.2, 2, 10])
def test_sigma_is_pooled_over_beams_and_ignores_spikes(sigma_db):
    noise = random.Random(1)
    beams_db = [[noise.gauss(-beam, sigma_db) for _ in range(8)] + [100] for beam in range(200)]
    assert measured_sigma_db(beams_db) == pytest.approx(sigma_db, rel=0.05)
    assert measured_sigma_db(beams_db, keep_outliers=True) > 30


def test_sigma_needs_a_repeat():
    assert measured_sigma_db([[-60], [-50, math.nan], []]) is None


def test_only_a_sigma_with_a_memory_follows_a_change():
    lasting, fading = PooledSigma(1), PooledSigma(1, memory=20)
    for sigma_db in [4] * 200 + [1] * 200:
        lasting.pool(sigma_db**2, 1)
        fading.pool(sigma_db**2, 1)
    assert lasting.sigma_db() == pytest.approx(math.sqrt(8.5), abs=0.01)
    assert fading.sigma_db() == pytest.approx(1, abs=0.01)


def test_the_chance_of_a_miss_is_the_normal_tail_beyond_the_margin():
    assert miss_chance(lead_db=-1, error_db=3) == pytest.approx(0.5)
    assert miss_chance(lead_db=0.96, error_db=1) == pytest.approx(0.025, abs=1e-4)
    assert miss_chance(lead_db=1.96, error_db=1, margin_db=0) == pytest.approx(0.025, abs=1e-4)
    assert (miss_chance(0, 0), miss_chance(-2, 0)) == (0, 1)
