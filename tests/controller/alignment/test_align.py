import math
import time

import numpy as np
import pytest

from controller import align
from drivers import Codebook, DeviceError, InputError, open_radio
from drivers.codebook import Beam
from tests.controller.alignment.radios import TableRadio, hill


def test_the_result_accounts_for_what_the_radio_saw():
    radio = TableRadio(hill(64, 41))
    result = align(radio, policy="auto", sigma_db=2.0, expect_db=None, seed=1)
    assert (result.beam, radio.selected, result.rss_db) == (41, 41, -50)
    assert result.probes == result.round_trips == len(radio.calls)
    assert (result.link_up, result.stands_out, result.cut_short) == (True, True, None)
    assert 0 < result.decision_seconds < result.seconds


@pytest.mark.parametrize(
    ("layout", "policy"), [("dft", "hba-adaptive"), ("ordered", "gp"), ("unordered", "sweep")]
)
def test_auto_names_the_policy_that_ran(layout, policy):
    assert align(TableRadio(hill(16, 3), layout)).policy == policy


@pytest.mark.parametrize("container", [tuple, iter, np.array, lambda values: np.array(values, np.float32)])
def test_measure_may_return_any_sequence(container):
    radio = TableRadio(hill(32, 9), max_batch=8)
    measure = radio.measure
    radio.measure = lambda beams: container([int(rss_db) for rss_db in measure(beams)])
    assert align(radio, sigma_db=np.float32(0.5), expect_db=np.int64(-50), seed=np.int64(3)).beam == 9


def test_radios_and_results_use_the_devices_ids():
    radio = TableRadio(range(-100, 0))
    radio.codebook = Codebook([Beam(70), Beam(99, role="excluded"), Beam(80, 12.5), Beam(60)], "ordered")
    result = align(radio, sigma_db=0)
    assert (result.beam, radio.selected, result.azimuth_deg) == (80, 80, 12.5)
    assert set(result.probed_beams) == {60, 70, 80}


@pytest.mark.parametrize("nothing", [math.nan, -math.inf, math.inf])
@pytest.mark.parametrize("layout", ["dft", "ordered", "unordered"])
def test_hearing_nothing_on_any_beam_is_no_link(layout, nothing):
    result = align(TableRadio([nothing] * 48, layout))
    assert not result.link_up
    assert math.isnan(result.rss_db)
    assert set(result.probed_beams) == set(range(48))


@pytest.mark.parametrize("sigma_db", [2.0, None])
@pytest.mark.parametrize("policy", ["auto", "sweep"])
def test_noise_is_no_link_and_a_faint_path_is_one(policy, sigma_db):
    def links(device):
        with open_radio(device) as radio:
            return sum(radio.start_trial(t) or align(radio, policy, sigma_db).link_up for t in range(40))

    assert links("sim,distance=1000000") == 0
    assert links("sim,distance=400") >= 38  # 13 to 17 dB above the floor


def test_the_users_floor_overrides_the_radios():
    radio = TableRadio(hill(32, 5), floor_db=-40)
    assert [align(radio, floor_db=floor_db).link_up for floor_db in (None, -49, -52)] == [False, False, True]


@pytest.mark.parametrize("sigma_db", [1, None])
@pytest.mark.parametrize("layout", ["dft", "ordered", "unordered"])
def test_flat_readings_are_a_link_only_above_a_stated_floor(layout, sigma_db):
    def results(floor_db):
        radios = [TableRadio([-60] * 32, layout, sigma_db=1, seed=seed) for seed in range(20)]
        return [align(radio, sigma_db=sigma_db, floor_db=floor_db) for radio in radios]

    assert not any(result.link_up or result.confidence for result in results(None))
    assert all(result.link_up for result in results(-80))
    assert sum(result.stands_out for result in results(-80)) <= 1  # noise does so about once in 600


@pytest.mark.parametrize("policy", ["auto", "sweep"])
def test_a_wide_lobe_three_decibels_high_is_a_link(policy):
    table_db = [-60 + 3 * math.exp(-(((beam - 20) / 8) ** 2)) for beam in range(64)]
    assert all(align(TableRadio(table_db, sigma_db=0.3, seed=seed), policy).link_up for seed in range(10))


def test_a_spike_is_left_out_of_the_level():
    spikes_db = iter([30.0])
    radio = TableRadio(hill(32, 9), disturb=lambda rss_db, _: rss_db + (rss_db == -50 and next(spikes_db, 0)))
    result = align(radio, sigma_db=0.5)
    assert max(result.readings_db) == -20
    assert (result.beam, result.rss_db) == (9, -50)


@pytest.mark.parametrize("policy", ["auto", "hba", "sweep"])
def test_max_probes_gives_the_best_beam_so_far(policy):
    radio = TableRadio(range(-90, -26), max_batch=4)
    result = align(radio, policy, 0.5, max_probes=5)
    assert (result.probes, result.cut_short) == (5, "max_probes")
    assert result.beam == radio.selected == max(result.probed_beams)


def test_a_search_that_ends_on_its_last_allowed_probe_is_not_cut_short():
    assert align(TableRadio(hill(8, 2)), "sweep", 0.5, max_probes=8).cut_short is None


def test_a_deadline_gives_the_best_beam_so_far():
    radio = TableRadio(hill(64, 9), disturb=lambda rss_db, _: time.sleep(0.02) or rss_db)
    result = align(radio, deadline_s=0.01)
    assert (result.probes, result.cut_short, result.beam) == (1, "deadline", radio.calls[0][0])


def test_a_policy_of_ones_own_runs_in_the_same_loop():
    class LastBeam:
        def __init__(self, problem):
            self.last = len(problem.codebook) - 1
            self.todo = [self.last]

        def ask(self, batch):
            return self.todo

        def tell(self, beam, rss_db):
            self.todo = []

        def best(self):
            return self.last

    result = align(TableRadio(hill(8, 2)), LastBeam)
    assert (result.beam, result.probes, result.policy) == (7, 1, "LastBeam")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"sigma_db": -1}, "sigma_db must be"),
        ({"expect_db": math.nan}, "expect_db must be"),
        ({"floor_db": "low"}, "floor_db must be"),
        ({"max_probes": 0}, "max_probes must be"),
        ({"policy": "hba-adaptiv"}, "did you mean 'hba-adaptive'"),
        ({"policy": "auto:effort=2"}, "takes no settings"),
    ],
)
def test_a_bad_argument_is_named_before_any_probe(arguments, message):
    radio = TableRadio(hill(8, 2))
    with pytest.raises(InputError, match=message):
        align(radio, **arguments)
    assert not radio.calls


def test_a_wrong_number_of_readings_is_a_device_error():
    radio = TableRadio(hill(8, 2))
    radio.measure = lambda beams: [-50, -51]
    with pytest.raises(DeviceError, match="2 readings for 1 beams"):
        align(radio)


@pytest.mark.parametrize("absurd_db", [113.0, 255.0])
@pytest.mark.parametrize("policy", ["auto", "gp", "sweep", "ucb"])
def test_no_result_rests_on_an_absurd_reading(policy, absurd_db):
    def disturb(rss_db, random):
        return absurd_db if random.random() < 0.04 else rss_db

    for seed in range(12):
        result = align(TableRadio(hill(64, 41), "dft", 0.1, seed, disturb), policy, 0.1)
        assert (result.beam, round(result.rss_db)) == (41, -50)


def test_a_peak_that_is_absurdly_high_every_time_is_real():
    result = align(TableRadio([-10 if beam == 5 else -120 for beam in range(16)]), "sweep", 0.5)
    assert (result.beam, result.rss_db, result.probes) == (5, -10, 19)


@pytest.mark.parametrize("position", [-1, 8, 1.5, math.nan, None, "3"])
def test_a_policy_that_names_no_beam_fails_before_the_radio_is_touched(position):
    class Wrong:
        def __init__(self, problem):
            pass

        def ask(self, batch):
            return [0, position]

    radio = TableRadio(hill(8, 2))
    with pytest.raises(InputError, match="the whole numbers 0 to 7"):
        align(radio, Wrong)
    assert not radio.calls


def test_a_sound_meter_costs_at_most_a_sweep_and_a_few_probes():
    for seed in range(10):
        radio = TableRadio(
            np.random.default_rng(seed).normal(-60, 1, 24), sigma_db=2, seed=seed, floor_db=-90
        )
        assert align(radio, sigma_db=2).probes <= 24 + 12


def test_an_uncalibrated_array_has_no_angle():
    assert align(TableRadio(hill(16, 3), "dft")).azimuth_deg == pytest.approx(-30)
    assert align(TableRadio(hill(16, 3), "dft", uncalibrated=True)).azimuth_deg is None


@pytest.mark.parametrize("policy", ["auto", "gp"])
def test_a_slow_steerer_travels_less(policy):
    def travel(**stated):
        radios = [TableRadio(hill(90, peak), sigma_db=0.5, **stated) for peak in range(5, 90, 7)]
        return sum(np.abs(np.diff(align(radio, policy, 0.5).probed_beams)).sum() for radio in radios)

    assert travel(travel_s=lambda start, end: abs(end - start)) < 0.9 * travel()


@pytest.mark.parametrize("device", ["sim,eirp=110,noise=-20.7", "sim,eirp=-20,noise=-150"])
def test_rewards_that_clip_stop_hba_and_name_the_settings(device):
    with open_radio(device) as radio:
        found = align(radio, "hba", 2)
    assert found.probes <= 64
    assert "rss_min" in found.fault and "rss_max" in found.fault
