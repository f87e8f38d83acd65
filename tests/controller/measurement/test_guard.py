"""Faulty meters on a radio of four members: the right beam, or the cause."""

import itertools
import math
from collections import deque

import pytest

from benchmarks.confidence import ARRAYS, METERS, measure
from controller import align
from controller.measurement.link import Link
from controller.measurement.readings import Readings
from tests.controller.alignment.radios import TableRadio, hill


def late_radio(late, peak=41, **stated):
    buffer = deque([-80.0] * late)
    return TableRadio(
        hill(64, peak),
        sigma_db=0.5,
        seed=peak,
        disturb=lambda db, _: buffer.append(db) or buffer.popleft(),
        **stated,
    )


@pytest.mark.parametrize("sigma_db", [0.5, None])
@pytest.mark.parametrize("late", [1, 2, 3])
def test_a_late_meter_is_allowed_for(late, sigma_db):
    for peak in range(3, 64, 12):
        found = align(late_radio(late, peak), sigma_db=sigma_db)
        assert (found.beam, found.fault_corrected) == (peak, True)
        assert f"{late} reading" in found.fault


def test_a_lag_is_remembered_for_the_radio():
    radio = late_radio(2)
    align(radio, sigma_db=0.5)
    assert Link(radio).read([41, 0, 40]) == pytest.approx([-50, -75, -53], abs=2)


def test_a_baseline_is_checked_on_hardware_alone():
    assert align(TableRadio(hill(64, 41), sigma_db=0.5), "sweep", 0.5).probes == 64
    assert align(TableRadio(hill(64, 41), sigma_db=0.5, may_lag=True), "sweep", 0.5).probes == 66
    assert align(late_radio(1, may_lag=True), "sweep", 0.5).beam == 41


def test_the_checks_keep_to_max_probes():
    assert all(align(late_radio(1), max_probes=most).probes <= most for most in range(1, 60, 5))


@pytest.mark.parametrize("digits", [1, 2, 12])
def test_a_meter_that_clips_is_named(digits):
    radio = TableRadio(hill(64, 41), sigma_db=0.5, disturb=lambda rss_db, _: round(min(rss_db, -58), digits))
    found = align(radio, sigma_db=0.5)
    assert "clips at -58" in found.fault
    assert (found.confidence, found.fault_corrected) == (None, False)


def test_clipping_is_named_though_one_weaker_beam_repeats_by_chance():
    def clip(rss_db, _):
        return round(min(rss_db, -58), 1)

    radios = (TableRadio(hill(64, 41), sigma_db=0.5, seed=seed, disturb=clip) for seed in range(150))
    assert all("clips at -58" in (align(radio, sigma_db=0.5).fault or "") for radio in radios)


def test_clipping_in_tenths_is_named_though_it_makes_an_unknown_sigma_look_small():
    def clip(rss_db, _):
        return round(min(rss_db, -58), 1)

    found = [align(TableRadio(hill(64, 41), sigma_db=0.5, seed=seed, disturb=clip)) for seed in range(20)]
    assert sum("clips at -58" in (each.fault or "") for each in found) >= 15


def test_a_power_of_few_digits_may_repeat_without_clipping():
    def in_milliwatts(rss_db, _):
        return 10 * math.log10(float(f"{10 ** (rss_db / 10):.1e}"))

    radios = [
        TableRadio(hill(32, 9, -49.5), sigma_db=0.3, seed=seed, disturb=in_milliwatts) for seed in range(40)
    ]
    assert sum(align(radio, sigma_db=0.3).fault is not None for radio in radios) <= 1


@pytest.mark.parametrize("after", [0, 6])
def test_a_stuck_meter_is_no_link(after):
    count = itertools.count()
    radio = TableRadio(hill(64, 12), sigma_db=0.5, disturb=lambda db, _: db if next(count) < after else -47.5)
    found = align(radio, sigma_db=0.5, floor_db=-90)
    assert "stuck" in found.fault
    assert not found.link_up


def test_an_understated_sigma_is_corrected():
    found = [align(TableRadio(hill(64, 41), sigma_db=2, seed=seed), sigma_db=0.3) for seed in range(20)]
    assert sum(1 < each.sigma_db < 4 for each in found) >= 16


def test_a_path_that_moves_is_named_in_most_searches():
    _, faults, _, _ = measure(METERS["a moving path"], ARRAYS["64 overlapping beams"], 30)
    assert faults >= 75


@pytest.mark.parametrize("meter", METERS)
def test_misses_are_claimed_or_named(meter):
    """The benchmark holds the same to 3 points; so few trials can show only a gross failure."""
    _, faults, missed, claimed = measure(METERS[meter], ARRAYS["64 overlapping beams"], 30)
    assert missed <= claimed + 10
    assert not (faults and METERS[meter].sound)


@pytest.mark.parametrize(
    ("readings_db", "level_db"),
    [
        ([-60, -58], -59),
        ([-60, -40], -60),
        ([-40, -60], -60),
        ([-60, -40, -41], -40.5),
        ([-60, math.nan, -62], -61),
    ],
)
def test_a_level_leaves_out_what_disagrees(readings_db, level_db):
    readings = Readings(1.0)
    for rss_db in readings_db:
        readings.add(7, rss_db)
    assert readings.heard() == {7: level_db}
