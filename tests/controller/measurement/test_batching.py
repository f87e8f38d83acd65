"""Batch sizes on links of known cost. The loop's clock is replaced by the link's, so nothing is timed."""

import math
from statistics import fmean

import pytest

from controller import align
from tests.controller.alignment.radios import TableRadio, channels


@pytest.fixture
def run_on_link(monkeypatch):
    """Align each channel once, on a radio of its own; return the results, link seconds and hit rate."""
    now_s = [0.0]
    monkeypatch.setattr("controller.measurement.link.perf_counter", lambda: now_s[0])

    def run(beams, link_s, beam_s, trials=60, **stated):
        class Link(TableRadio):
            def measure(self, beams):
                now_s[0] += link_s + beam_s * len(beams)
                return super().measure(beams)

        tables_db = channels(f"sim,beams={beams}", trials)
        radios = [Link(table, "dft", 2, seed, max_batch=32, **stated) for seed, table in enumerate(tables_db)]
        started_s = now_s[0]
        results = [align(radio, sigma_db=2) for radio in radios]
        return results, (now_s[0] - started_s) / trials, fmean(radio.is_hit() for radio in radios)

    return run


@pytest.mark.parametrize("stated", [{}, {"round_trip_s": 0.016}, {"round_trip_s": 1e-4}])
def test_slow_round_trips_carry_many_beams(run_on_link, stated):
    results, _, hits = run_on_link(256, 0.016, 1e-4, **stated)
    # A sweep takes 8. A radio that states no timing, or a wrong one, spends two calls on learning it.
    assert fmean(result.round_trips for result in results) <= 5.5
    assert hits >= 0.98


@pytest.mark.parametrize("stated", [{}, {"round_trip_s": 1e-4}])
def test_slow_beams_go_one_at_a_time(run_on_link, stated):
    _, seconds, hits = run_on_link(256, 1e-4, 0.01, **stated)
    assert seconds < 256 * 0.01 / 5
    assert hits >= 0.95


@pytest.mark.parametrize("beams", [16, 64, 128, 256])
@pytest.mark.parametrize(("link_s", "beam_s"), [(0.016, 1e-4), (0.016, 0.0), (0.003, 1e-3), (1e-3, 1e-3)])
def test_never_much_slower_than_a_batched_sweep_and_its_check(run_on_link, beams, link_s, beam_s):
    _, seconds, _ = run_on_link(beams, link_s, beam_s, 20, round_trip_s=link_s, dwell_s=beam_s)
    assert seconds <= 1.25 * ((math.ceil(beams / 32) + 1) * link_s + (beams + 6) * beam_s)


@pytest.mark.parametrize("link_s", [0.0005, 0.0015])
def test_a_round_trip_that_is_not_stated_is_learned(run_on_link, link_s):
    _, seconds, _ = run_on_link(256, link_s, 0.0, 20)
    assert seconds < 256 / 32 * link_s


def test_a_fast_radio_that_states_no_timing_probes_as_one_without_batches(run_on_link):
    results, _, _ = run_on_link(64, 2e-5, 1e-6, 20)
    singly = [align(TableRadio(t, "dft", 2, seed), sigma_db=2) for seed, t in enumerate(channels("sim", 20))]
    assert [result.probed_beams for result in results] == [result.probed_beams for result in singly]
