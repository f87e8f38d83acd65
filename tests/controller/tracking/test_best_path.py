"""Ways in which a link could be left on a weak path, or pay too much to leave it."""

import math

import pytest

from controller import Tracker
from controller.tracking.states import Cause, State
from drivers import Codebook
from tests.controller.tracking.radios import LobeRadio, causes, run, settled


def test_a_backup_found_by_chance_does_not_hide_a_better_one():
    radio = LobeRadio({20: -40, 50: -53}, Codebook.ordered(256))
    tracker = Tracker(radio, 1.0, policy="sweep", max_probes=60)
    tracker.step()
    restarted = Tracker(radio, 1.0, policy="sweep")
    restarted.restore(tracker.snapshot())
    restarted.step()
    radio.lobes = {50: -53, 200: -47}
    assert [report.beam for report in run(restarted, 2)] == [50, 200]


@pytest.mark.parametrize("weak_db", [12, math.inf])
def test_a_moving_path_is_followed_past_weak_beams(weak_db):
    class Pitted(LobeRadio):
        def level_db(self, beam):
            return super().level_db(beam) - (weak_db if beam % 12 < 2 else 0)

    losses_db = []
    for seed in range(4):
        radio = Pitted({6: -40}, width=4, seed=seed)
        tracker = settled(radio)
        for step in range(200):
            radio.lobes = {6 + 0.2 * step: -40}
            losses_db.append(max(map(radio.level_db, range(64))) - radio.level_db(tracker.step().beam))
    assert sum(losses_db) / len(losses_db) < 0.85


def test_a_search_that_finds_a_reflection_is_not_repeated_at_once():
    radio = LobeRadio({20: -40})
    tracker = settled(radio)
    radio.lobes = {50: -50}
    assert causes(run(tracker, 8)) == [Cause.DROP]


def test_a_reflection_close_beside_a_long_blocked_path_does_not_end_the_watch():
    radio = LobeRadio({20: -40}, Codebook.dft(256), width=0.1)
    tracker = settled(radio, policy="sweep")
    radio.lobes = {23: -50}
    assert (run(tracker, 400)[-1].state, tracker.beam) == (State.TRACKING, 23)
    radio.lobes = {20: -40, 23: -50}
    assert tracker.step().beam == 20


def test_a_search_wins_with_a_small_lead():
    taken = []
    for seed in range(25):
        radio = LobeRadio({20: -40}, sigma_db=2, seed=seed)
        tracker = settled(radio, 2.0, policy="sweep")
        radio.lobes = {20: -56, 50: -52}
        report = tracker.step()
        if report.alignment and report.alignment.beam == 50:
            taken.append(report.beam == 50)
    assert len(taken) >= 15
    assert sum(taken) >= len(taken) - 1


def test_two_moves_in_a_row_are_not_taken_for_speed():
    radio = LobeRadio({20: -40}, Codebook.dft(256))
    tracker = Tracker(radio, 1.0, policy="sweep")
    tracker.step()
    radio.lobes = {20: -55, 36: -48}
    assert [report.beam for report in run(tracker, 4)] == [36] * 4


def test_a_reflection_that_seems_as_good_does_not_end_the_watch():
    radio = LobeRadio({20: -40}, Codebook.dft(256))
    tracker = settled(radio, policy="sweep")
    radio.lobes = {150: -39}
    assert run(tracker, 5)[-1].state is State.TRACKING
    radio.lobes = {20: -34, 150: -39}
    assert tracker.step().beam == 20


def test_a_slow_fade_gets_a_search_and_its_end_is_noticed():
    radio = LobeRadio({20: -40}, Codebook.dft(1_024), width=0.2)
    tracker = settled(radio, policy="sweep")
    for step in range(40):
        radio.lobes = {20: -40 - step / 2, 700: -48}
        tracker.step()
    assert tracker.beam == 700
    radio.lobes = {20: -40, 700: -48}
    assert tracker.step().beam == 20


@pytest.mark.parametrize("position", [90, 131, 172, 213])
def test_background_probes_climb_the_slope_of_a_new_path(position):
    radio = LobeRadio({20: -50}, Codebook.dft(256))
    tracker = settled(radio, policy="sweep")
    radio.lobes = {20: -50, position: -42}
    assert not causes(run(tracker, 60))
    assert tracker.beam == position


def test_a_moving_link_does_not_stay_on_a_sidelobe():
    radio = LobeRadio({40: -40}, Codebook.ordered(512), width=6)
    tracker = Tracker(radio, 1.0, policy="sweep")
    for step in range(22):
        radio.lobes = {40 + step: -44, 52 + step: -38} if step > 5 else {40 + step: -40}
        tracker.step()
    assert tracker.beam == pytest.approx(73, abs=2)


def test_a_lobe_narrower_than_the_flanks_is_followed_without_searches():
    radio = LobeRadio({5: -40}, width=0.05)
    tracker = Tracker(radio, 1.0, policy="sweep")
    reports = []
    for step in range(40):
        radio.lobes = {5 + step: -40}
        reports.append(tracker.step())
    assert (tracker.beam, causes(reports)) == (44, [Cause.START])
