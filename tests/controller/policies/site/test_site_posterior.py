import math

import numpy as np
import pytest

from benchmarks.streets import Street
from controller import Site
from controller.policies.site.posterior import SitePosterior
from controller.policies.site.record import Kinds, Record
from controller.policies.site.samples import SAMPLES, Samples


def log_student(errors, covariance, tail):
    """The multivariate t density, without its factors of 1 / sqrt(2 pi)."""
    count, misfit = len(errors), errors @ np.linalg.solve(covariance, errors)
    scale = math.lgamma((tail + count) / 2) - math.lgamma(tail / 2) - count / 2 * math.log(tail / 2)
    return scale - np.linalg.slogdet(covariance)[1] / 2 - (tail + count) / 2 * math.log1p(misfit / tail)


def test_the_running_sums_give_the_density_that_full_matrices_do():
    maps_db = Street(np.random.default_rng(0), (16,), overlap=2).maps_db(21)
    prior, cells, record = Site(maps_db[1:]).prior, [3, 9, 12, 0], Record(shifts_db=(2.0,))
    posterior = SitePosterior(prior, record)
    for cell in cells:
        posterior.observe(cell, maps_db[0, cell] + 2, 0.25)
    for kind, found in enumerate(posterior.weigh()):
        densities = [
            prior.log_weights[kind, sweep]
            + math.log(level_db2) / 2
            + log_student(
                (maps_db[0] - prior.maps_db[sweep])[cells],
                np.diag(prior.own_db2[cells, kind, sweep] + 0.25) + np.float64(level_db2),
                prior.fitted.tail,
            )
            for sweep, level_db2 in enumerate(prior.level_db2[kind])
        ]
        assert found == pytest.approx(
            np.logaddexp.reduce(densities) + math.log(record.shares[kind]), abs=0.01
        )


def test_a_repeat_counts_as_one_better_reading():
    prior = Site(Street(np.random.default_rng(0), (16,)).maps_db(20)).prior
    twice, once = SitePosterior(prior, Record()), SitePosterior(prior, Record())
    twice.observe(5, -70.0, 1.0)
    twice.observe(5, -72.0, 1.0)
    once.observe(5, -71.0, 0.5)
    apart = -(2.0**2 / 2 + math.log(2)) / 2
    np.testing.assert_allclose(twice.weigh(), np.add(once.weigh(), apart), atol=1e-3)


def test_the_probe_is_the_one_that_tells_the_maps_apart():
    # Cell 0 is the best in three maps of four. Cell 3 is weak in all, but differs most in the fourth.
    maps_db = np.tile(np.float32([[0, -9, -20, -30]] * 3 + [[-1.5, 0, -20, -15]]), (SAMPLES // 4, 1))
    samples, barred = Samples(np.ones(SAMPLES, np.float32), maps_db), np.zeros(4, np.float32)
    assert samples.safest(barred) == 0
    assert samples.risk(0) == pytest.approx(0.25)
    assert samples.most_telling(0, True, 1, 1.0, barred) == [3]
    barred[3] = -np.inf
    assert samples.most_telling(0, True, 1, 1.0, barred) == [1]


def test_the_record_follows_a_lasting_change_and_not_a_passing_one():
    record, other_level = Record(), Kinds(0, 1, 0, 0)
    for _ in range(2):
        record = record.after(other_level, -15.0)
    assert record.shift_db == 0
    assert record.after(other_level, -15.0).shift_db == -15
    shares = [(record := record.after(Kinds(0, 0, 0, 1), 0.0)).shares for _ in range(50)]
    assert shares[0].unrelated < 0.2 < 0.5 < shares[6].unrelated
    assert sum(shares[-1]) == pytest.approx(1)
    assert min(shares[-1]) > 0.005
