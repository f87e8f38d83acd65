import math
import tracemalloc
from statistics import fmean

import numpy as np
import pytest

from controller import align
from controller.evaluation.truth import score
from controller.policies.registry import policy_names
from drivers import Codebook, open_radio
from tests.controller.alignment.radios import TableRadio, hill

PAIRS = "beams=32,rx_beams=16"


def results(options, trials, policy="gp", **told):
    """Return each trial's result, and whether it hit."""
    with open_radio(f"sim,sigma=0.5,seed=3,{options}") as radio:
        found = []
        for trial in range(trials):
            radio.start_trial(trial)
            result = align(radio, policy, **{"sigma_db": 0.5} | told)
            found.append((result, score(radio, result).loss_db <= 1))
        return found


@pytest.mark.parametrize(
    ("options", "trials", "most_probes", "least_hits"),
    [
        ("beams=64,channel=cdl-b", 20, 55, 0.9),
        ("beams=8x8,channel=cdl-c", 20, 30, 0.9),
        (f"{PAIRS},omni=0,channel=cdl-d", 10, 50, 0.9),
        (f"{PAIRS},channel=cdl-e", 10, 36, 0.9),
        (f"{PAIRS},channel=cdl-c", 7, 130, 0.85),
        ("beams=4x4,rx_beams=8,channel=cdl-d", 10, 40, 0.9),
    ],
)
def test_figures_on_3gpp_channels(options, trials, most_probes, least_hits):
    found = results(options, trials, "auto")
    assert fmean(result.probes for result, _ in found) <= most_probes
    assert fmean(hit for _, hit in found) >= least_hits


@pytest.mark.parametrize(
    ("policy", "options"), [("gp", "beams=8x8,channel=cdl-b"), ("hba-adaptive", "paths=3")]
)
def test_confidence_follows_the_hit_rate_of_searches_cut_short(policy, options):
    found = [each for limit in (4, 7, 11, 60) for each in results(options, 45, policy, max_probes=limit)]
    found.sort(key=lambda each: each[0].confidence)
    hits = [fmean(hit for _, hit in found[start : start + 60]) for start in (0, 60, 120)]
    said = [fmean(result.confidence for result, _ in found[start : start + 60]) for start in (0, 60, 120)]
    assert said == pytest.approx(hits, abs=0.25)
    assert hits[0] < 0.6 < 0.93 < hits[2]


@pytest.mark.parametrize("policy", ["hba", "sweep"])
def test_a_policy_with_no_chance_of_a_miss_has_no_confidence(policy):
    assert results("beams=64,paths=1", 1, policy)[0][0].confidence is None


@pytest.mark.parametrize("error_db", [math.nan, 20, -20])
def test_bad_readings_do_not_mislead_a_pair_search(error_db):
    rng, hits = np.random.default_rng(1), 0
    with open_radio(f"sim,{PAIRS},channel=cdl-d,sigma=0.5") as radio:
        measure = radio.measure_pairs
        radio.measure_pairs = lambda pairs: (
            measure(pairs) + np.where(rng.random(len(pairs)) < 0.04, error_db, 0)
        )
        for trial in range(10):
            radio.start_trial(trial)
            hits += score(radio, align(radio, "gp", 0.5)).loss_db <= 1
    assert hits >= 9


def test_batches_save_round_trips():
    with open_radio(f"sim,{PAIRS},channel=cdl-d,sigma=0.5,batch=8") as radio:
        radio.round_trip_s, radio.dwell_s = 10.0, 0.01  # these outweigh any time that the calls really take
        result = align(radio, "gp", 0.5)
        assert score(radio, result).loss_db <= 1
    assert result.round_trips <= 10 and result.probes >= 6 * result.round_trips


def test_effort_buys_confidence_with_probes():
    low, high = (results("channel=cdl-a", 20, f"gp:effort={effort}") for effort in (0.2, 5))
    assert sum(r.probes for r, _ in low) < 0.8 * sum(r.probes for r, _ in high)
    assert max(r.confidence for r, _ in low) < 1 and min(r.confidence for r, _ in high) > 0.96


def test_an_unknown_sigma_is_learned():
    found = results("beams=8x8,channel=cdl-d", 30, sigma_db=None)
    assert fmean(hit for _, hit in found) >= 0.93
    assert 0.3 < fmean(result.sigma_db for result, _ in found) < 0.8


@pytest.mark.parametrize(("apart_db", "least_hits"), [(0.5, 26), (3, 37)])
def test_the_right_expectation_never_costs_hits(apart_db, least_hits):
    rng, hits = np.random.default_rng(2), {None: 0, -40.0: 0}
    for seed in range(40):
        offsets = np.pi * (np.arange(64)[:, None] - rng.uniform(0, 64, 2))
        gains = (np.sin(offsets) / (64 * np.sin(offsets / 64))) ** 2
        table_db = 10 * np.log10(gains @ [1, 10 ** (-apart_db / 10)] + 1e-4) - 40
        for expect_db in hits:
            radio = TableRadio(table_db, "dft", 0.5, seed)
            align(radio, "auto", 0.5, expect_db)
            hits[expect_db] += radio.is_hit()
    assert hits[-40.0] >= max(hits[None] - 2, least_hits)


@pytest.mark.parametrize("omni", [0, 1])
@pytest.mark.parametrize("policy", policy_names())
def test_a_pair_search_is_cut_short_only_when_its_probes_are_spent(policy, omni):
    for limit in 1, 30, 120:
        ((result, _),) = results(f"{PAIRS},omni={omni}", 1, policy, max_probes=limit)
        assert result.probes == limit if result.cut_short else result.probes <= limit
        assert result.beam < 32 and result.rx_beam < 16


def test_beams_in_no_order_are_all_probed():
    radio = TableRadio(np.random.default_rng(0).permutation(hill(30, 4)), "unordered", 0.5)
    result = align(radio, "gp", 0.5)
    assert set(result.probed_beams) == set(range(30))
    assert radio.is_hit() and result.confidence > 0.95


def test_close_beams_in_no_order_leave_a_noisy_search_unsure():
    radios = [TableRadio(np.random.default_rng(n).normal(-60, 3, 30), "unordered", 2, n) for n in range(100)]
    said = fmean(align(radio, "gp", 2, floor_db=-90).confidence for radio in radios)
    assert 0.5 < said < min(fmean(radio.is_hit() for radio in radios) + 0.05, 0.9)


@pytest.mark.parametrize("shape", [(1, 1), (1, 2), (2, 1), (1, 5000), (1, 65536), (100, 100)])
def test_a_table_of_any_size_is_searched_in_bounded_memory(shape):
    peak = np.array(shape) * 0.7 // 1
    widths = np.array(shape)[:, None] / 25 + 1
    distances = np.hypot(*(np.indices(shape).reshape(2, -1) - peak[:, None]) / widths)
    radio = TableRadio(-50 - 20 * np.log10(1 + distances**2), sigma_db=0.3)
    radio.codebook = Codebook(radio.codebook.beams, "grid" if shape[0] > 1 else "ordered", shape)
    tracemalloc.start()
    try:
        result = align(radio, "gp", 0.3)
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert radio.is_hit()
    assert result.probes < 500 and peak_bytes < 150e6


def test_a_dead_link_is_given_up_only_after_every_pair():
    ((result, _),) = results("beams=12,rx_beams=10,omni=0,distance=1000000", 1)
    assert not result.link_up
    assert len(set(zip(result.probed_beams, result.probed_rx_beams, strict=True))) == 120


def test_hearing_nothing_leaves_no_confidence():
    assert align(TableRadio([math.nan] * 8), "gp").confidence is None
