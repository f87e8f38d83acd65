"""The rank-one updates against textbook algebra, and the kernels' validity."""

import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import multivariate_normal

from controller.policies.gp.model import GeneralModel
from controller.policies.gp.posterior import Posterior
from controller.policies.gp.table import Side, table_of

SIDES = [
    (Side((1,)), Side((24,), "dft")),
    (Side((1,)), Side((24,))),
    (Side((1,)), Side((9,), "unordered")),
    (Side((4,)), Side((6,))),
    (Side((8,), "dft", True), Side((5,), "dft", True)),
    (Side((2, 3), "grid"), Side((4,), "unordered", True)),
]


def prior_of(table):
    return np.stack([table.about(cell)[0][:, : table.cells] for cell in range(table.cells)], 1).astype(float)


@pytest.mark.parametrize("sides", SIDES)
def test_every_kernel_is_a_covariance(sides):
    table = table_of(*sides)
    prior = prior_of(table)
    assert prior == pytest.approx(prior.transpose(0, 2, 1), abs=1e-3)
    assert np.linalg.eigvalsh(prior).min() > 0
    assert prior.diagonal(0, 1, 2) == pytest.approx(table.variances_db2, rel=1e-5)


@pytest.mark.parametrize("sides", SIDES)
def test_updates_agree_with_solving_at_once(sides):
    table, rng = table_of(*sides), np.random.default_rng(1)
    cells, levels_db = rng.integers(table.cells, size=12), rng.normal(0, 3, 12)
    posterior = Posterior(table)
    for cell, level_db in zip(cells.tolist(), levels_db.tolist(), strict=True):
        posterior.observe(cell, table.about(cell)[0], level_db, 4.0)
    posterior.blend()

    across = prior_of(table)[:, cells]
    grams = across[:, :, cells] + 4.0 * np.eye(12)
    evidence = np.array([multivariate_normal(cov=gram).logpdf(levels_db) for gram in grams])
    weights, gains = np.exp(evidence - logsumexp(evidence)), np.linalg.solve(grams, across)
    assert posterior.levels_db == pytest.approx(weights @ (levels_db @ gains), abs=0.01)
    variances_db2 = table.variances_db2 - (across * gains).sum(1)
    assert posterior.variances_db2 == pytest.approx(weights @ variances_db2, abs=0.02)
    log_density = posterior.log_evidence - 6 * np.log(2 * np.pi)
    assert log_density == pytest.approx(logsumexp(evidence) - np.log(table.kernels), abs=0.01)


def test_imagined_readings_leave_the_model_as_it_was():
    table = table_of(*SIDES[0])
    plain, forked = GeneralModel(table, 1.0), GeneralModel(table, 1.0)
    for cell, level_db in (3, 0.0), (11, 9.0), (12, 4.0):
        forked.fork().observe(20, 30.0, 1.0)
        for model in plain, forked:
            model.observe(cell, level_db, 1.0)
    assert (plain.predict() == forked.predict()).all()
    assert (plain.chances(11) == forked.chances(11)).all()
