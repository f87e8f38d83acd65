import math
from statistics import fmean

import pytest

from benchmarks.confidence import ARRAYS, METERS, measure
from controller import align
from controller.evaluation.trials import run_trials
from drivers import open_radio
from tests.controller.alignment.radios import TableRadio, channels, hill


def outcome(
    tables_db, told_db=2.0, policy="auto", expect_db=None, layout="dft", sigma_db=2.0, **radio_options
):
    """Return mean probes and the hit rate."""
    radios = [
        TableRadio(table, layout, sigma_db, seed, **radio_options) for seed, table in enumerate(tables_db)
    ]
    probes = [align(radio, policy, told_db, expect_db).probes for radio in radios]
    return fmean(probes), fmean(radio.is_hit() for radio in radios)


@pytest.fixture(scope="module")
def tables_db():
    return channels("sim,beams=64,seed=7", 100)


@pytest.mark.parametrize(
    ("device", "expect_db", "probes", "hits"),
    [
        ("sim,beams=64,paths=2", None, 23, 0.94),
        ("sim,beams=256,paths=2", None, 38, 0.94),
        ("sim,beams=256,paths=5", -40.7, 48, 0.97),
        ("sim,beams=100,paths=2,fluctuation=rayleigh", None, 33, 0.94),
        ("sim,beams=64,paths=2,sensitivity=-72", None, 68, 0.94),
    ],
)
def test_figures_in_the_simulator(device, expect_db, probes, hits):
    with open_radio(device) as radio:
        outcomes = run_trials(radio, "auto", 80, expect_db=expect_db)
    assert outcomes.mean_probes.value <= probes
    assert outcomes.hit_rate.value >= hits


@pytest.mark.parametrize(
    "recording",
    [
        "ucla/multipath_sweeps.csv,missing=-100",
        "deepsense/scenario1_unit1_pwr_60ghz_1-2422.npy,unit=linear",
        "blockage/sweeps.npz",
    ],
)
def test_figures_on_measured_sweeps(measured_data, recording):
    with open_radio(f"replay:{measured_data}/{recording},sigma=0.5") as radio:
        outcomes = run_trials(radio, "auto", 100)
    assert outcomes.mean_probes.value <= 33
    assert outcomes.hit_rate.value >= 0.95


@pytest.mark.parametrize("layout", ["dft", "ordered"])
@pytest.mark.parametrize("offset_db", [-300, 500])
def test_an_rss_offset_changes_no_probe(tables_db, layout, offset_db):
    for seed, table_db in enumerate(tables_db[:3]):
        plain, shifted = (
            align(TableRadio([rss_db + shift_db for rss_db in table_db], layout, 2, seed))
            for shift_db in (0, offset_db)
        )
        assert shifted.probed_beams == plain.probed_beams


@pytest.mark.parametrize("layout", ["dft", "ordered"])
@pytest.mark.parametrize("scale", [0.1, 0.5, 2.5])
def test_any_dynamic_range_will_do(tables_db, layout, scale):
    scaled_db = [[scale * rss_db for rss_db in table_db] for table_db in tables_db]
    assert outcome(scaled_db, scale, layout=layout, sigma_db=scale)[1] >= 0.92


def test_spikes_do_not_win(tables_db):
    def spike(rss_db, random):
        return rss_db + random.uniform(10, 50) * (random.random() < 0.03)

    assert outcome(tables_db, disturb=spike)[1] >= 0.94
    assert outcome(tables_db, policy="sweep", disturb=spike)[1] < 0.75


@pytest.mark.parametrize("depth_db", [20, 60])
def test_downward_spikes_do_not_hide_the_best_beam(tables_db, depth_db):
    def dip(rss_db, random):
        return rss_db - depth_db * (random.random() < 0.05)

    probes, hits = outcome(tables_db, disturb=dip)
    assert probes < 57
    assert hits >= 0.92


@pytest.mark.parametrize("peak", [0, 20])
def test_no_single_bad_reading_on_a_smooth_lobe_changes_the_answer(peak):
    for bad in range(align(TableRadio(hill(40, peak)), sigma_db=0.2).probes):
        for error_db in (-30, 30, math.nan):
            errors_db = iter([0] * bad + [error_db])
            radio = TableRadio(
                hill(40, peak), disturb=lambda rss_db, _, rest=errors_db: rss_db + next(rest, 0)
            )
            assert align(radio, sigma_db=0.2).beam == peak, (bad, error_db)


def test_lost_readings_are_asked_for_again(tables_db):
    def lose(rss_db, random):
        return math.nan if random.random() < 0.1 else rss_db

    probes, hits = outcome(tables_db, disturb=lose)
    assert probes < 28
    assert hits >= 0.95


@pytest.mark.parametrize("sigma_db", [0.3, 2.0])
def test_an_unknown_sigma_costs_few_probes_and_no_hits(tables_db, sigma_db):
    known_probes, known_hits = outcome(tables_db, sigma_db, sigma_db=sigma_db)
    probes, hits = outcome(tables_db, None, sigma_db=sigma_db)
    assert probes < known_probes + 9
    assert hits > known_hits - 0.02


@pytest.mark.parametrize("peak", [0, 1, 17, 38, 39])
def test_a_line_that_does_not_wrap_is_searched_to_its_ends(peak):
    result = align(TableRadio(hill(40, peak)), sigma_db=0.2)
    assert result.beam == peak
    assert result.probes < 25


def test_narrow_beams_are_found_without_knowing_their_width(tables_db):
    probes, hits = outcome(tables_db, layout="ordered")
    assert probes < 38
    assert hits >= 0.92


def test_a_link_that_is_barely_heard_is_searched_thoroughly(tables_db):
    def deaf(rss_db, _random):
        return rss_db if rss_db > -62 else math.nan

    assert outcome(tables_db, layout="ordered", disturb=deaf)[1] >= 0.92


def test_too_high_an_expectation_costs_probes_not_hits(tables_db):
    probes, hits = outcome(tables_db, expect_db=-30.7)
    assert 64 <= probes <= 76
    assert hits >= outcome(tables_db)[1] - 0.015


def test_with_an_expectation_a_path_without_sidelobes_is_found():
    with open_radio("sim,beams=256,azimuth=30") as radio:  # exactly on beam 191
        assert run_trials(radio, "auto", 40, expect_db=-40.7).hit_rate.value == 1


def test_effort_buys_hits_with_probes(tables_db):
    (few, worse), (many, better) = (outcome(tables_db, policy=f"hba-adaptive:effort={e}") for e in (0.1, 4))
    assert few < 0.7 * many
    assert worse < better - 0.02


@pytest.mark.parametrize("case", ["two equal paths", "short range"])
def test_a_path_that_may_be_hidden_is_found_or_doubted(case):
    _, _, missed, claimed = measure(METERS[case], ARRAYS["64 DFT beams"], 100)
    assert missed < claimed + 5


def test_a_beam_that_stays_silent_is_given_up():
    table_db = hill(64, 30)
    table_db[29] = math.nan
    assert align(TableRadio(table_db, sigma_db=0.5), sigma_db=0.5).probed_beams.count(29) <= 3


def test_one_beam_above_a_clipped_floor_is_found():
    assert align(TableRadio([-50 if beam == 22 else -90 for beam in range(64)]), sigma_db=0.5).beam == 22
