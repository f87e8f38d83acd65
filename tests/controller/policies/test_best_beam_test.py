"""The contest that ends `bayes` and the search on grids."""

import math

import numpy as np

from controller.policies.best_beam_test import BestBeamTest
from controller.policies.tally import Readings


def test_the_leader_is_that_of_the_exact_gaussian_belief():
    rng = np.random.default_rng(0)
    for _ in range(100):
        mixing = rng.normal(size=(5, 5))
        covariance, expected_db = mixing @ mixing.T + np.eye(5), rng.normal(size=5)
        tally = Readings(1.0)
        best_beam_test = BestBeamTest(tally, 5, 1.0)
        best_beam_test.enter(list(range(5)), expected_db.tolist(), covariance.tolist())
        beams, surprises_db = rng.integers(5, size=8), rng.uniform(-2, 2, 8)
        for beam, surprise_db in zip(beams.tolist(), surprises_db, strict=True):
            tally.add(beam, expected_db[beam] + surprise_db)
            best_beam_test.ask(1)
        weights = np.linalg.solve(covariance[np.ix_(beams, beams)] + np.eye(8), surprises_db)
        assert best_beam_test.leader() == (expected_db + covariance[:, beams] @ weights).argmax()


def test_a_favourite_that_was_not_heard_gets_one_more_probe():
    tally = Readings(1.0)
    best_beam_test = BestBeamTest(tally, 3, 1.0)
    best_beam_test.enter([0, 1], [-40.0, -44.0], [[1.0, 0.0], [0.0, 1.0]])
    for beam, rss_db in ((2, -70.0), (1, -44.0), (0, math.nan)):
        tally.add(beam, rss_db)
    assert best_beam_test.ask(1) == [0]
    tally.add(0, math.nan)
    assert (best_beam_test.ask(1), best_beam_test.leader()) == ([], 1)
