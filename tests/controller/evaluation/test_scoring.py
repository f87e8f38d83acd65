import math

import numpy as np
import pytest
from scipy import stats

from controller import Alignment
from controller.evaluation.intervals import Estimate, mean_of, rate_of, ratio_of
from controller.evaluation.paper.claims import Band
from controller.evaluation.trials import Outcomes, run_trials
from controller.evaluation.truth import score
from drivers import Codebook, open_radio
from drivers.codebook import Beam


def answer(beam, rx_beam=None):
    return Alignment(beam, rss_db=0.0, probes=1, round_trips=1, seconds=0.0, policy="sweep", rx_beam=rx_beam)


@pytest.fixture
def known(table_radio):
    def make(rss_db, codebook=None):
        radio = table_radio(rss_db, codebook)
        radio.true_rss_db = lambda: np.array(rss_db, dtype=float)
        return radio

    return make


def test_a_score_names_beams_by_their_ids(known):
    radio = known([-60, -50, -52.5], Codebook(map(Beam, (30, 7, 12)), "ordered"))
    assert score(radio, answer(12)) == (7, None, -50, 2.5)


def test_an_unheard_beam_is_a_miss_with_a_finite_loss(known):
    assert score(known([math.nan, -50, -70]), answer(0)).loss_db == 20
    assert 1 < score(known([math.nan, -50]), answer(0)).loss_db < math.inf


def test_there_is_no_score_without_a_truth(known, table_radio):
    assert score(table_radio([-50, -60]), answer(0)) is None
    assert score(known([math.nan, math.nan]), answer(0)) is None


def test_a_pair_is_scored_at_both_ends():
    with open_radio("sim,beams=16,rx_beams=8") as radio:
        result = answer(3, rx_beam=5)
        truth_db, scored = radio.true_rss_db(), score(radio, result)
    assert truth_db[scored.best_beam, scored.best_rx_beam] == truth_db.max()
    assert scored.loss_db == truth_db.max() - truth_db[3, 5]


def test_hits_and_exact_answers_are_counted_apart():
    outcomes = Outcomes([(10, 0.0), (20, 1.0), (30, 0.5), (40, 2.5)])
    assert [estimate.value for estimate in outcomes.estimates().values()] == [25, 0.75, 0.25, 1.0]


def test_a_seed_alone_sets_the_trials():
    with open_radio("sim") as radio:
        first, other, again = (run_trials(radio, "hba", 20, seed=seed).probes.tolist() for seed in (1, 2, 1))
    assert first == again != other


@pytest.mark.parametrize("count", [2, 3, 4, 10, 500])
def test_a_means_interval_is_students(count):
    samples = np.random.default_rng(count).normal(-3, 2, count)
    _, low, high = mean_of(samples)
    theirs = stats.ttest_1samp(samples, 0).confidence_interval()
    assert high - low == pytest.approx(theirs.high - theirs.low, rel=0.01)


@pytest.mark.parametrize("hits", [0, 7, 50])
def test_a_rates_interval_is_wilsons(hits):
    theirs = stats.binomtest(hits, 50).proportion_ci(method="wilson")
    assert rate_of(np.arange(50) < hits)[1:] == pytest.approx(theirs, abs=1e-6)


def test_a_ratios_interval_covers_the_truth_19_times_in_20():
    rng = np.random.default_rng(1)
    covered = 0
    for _ in range(600):
        shared = rng.exponential(1, 200)
        ratio = ratio_of(shared + rng.exponential(2, 200), shared + rng.exponential(1, 200))
        covered += ratio.low <= 1.5 <= ratio.high
    assert 0.92 < covered / 600 < 0.98


@pytest.mark.parametrize(
    ("low", "high", "verdict"),
    [(97.5, 99, True), (96, 98, None), (90, 96, False), (math.nan, math.nan, None)],
)
def test_a_verdict_rests_on_the_whole_interval(low, high, verdict):
    assert Band(low=97).verdict(Estimate((low + high) / 2, low, high)) is verdict
