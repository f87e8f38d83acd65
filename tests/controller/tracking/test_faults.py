"""Links that are dead, meters that fail, and what may be called a backup."""

import math

import pytest

from controller import Tracker
from controller.tracking.states import State
from drivers import open_radio
from tests.controller.tracking.radios import LobeRadio, causes, run, settled


@pytest.mark.parametrize(("sigma_db", "given"), [(0.3, False), (2.0, False), (2.0, True)])
def test_noise_is_never_a_link_though_no_floor_is_stated(sigma_db, given):
    tracker = Tracker(LobeRadio({}, sigma_db=sigma_db), sigma_db if given else None, audit_every=20)
    reports = [*run(tracker, 400), tracker.audit()]
    assert {(report.state, report.link_up, report.audit, report.move) for report in reports} == {
        (State.NO_LINK, False, None, None)
    }
    assert "check that the transmitter is on" in reports[-1].reason
    assert sum(report.probes for report in reports) < 10 * 400


@pytest.mark.parametrize(("level_db", "rounds"), [(-40, 1), (-70.5, 120)])
def test_a_link_that_dies_goes_down_and_comes_back(level_db, rounds):
    radio = LobeRadio({20: level_db}, width=4, sigma_db=0.5)
    tracker = settled(radio, 0.5)
    radio.lobes = {}
    assert not any(report.link_up for report in run(tracker, 200)[rounds:])
    radio.lobes = {20: level_db}
    assert (run(tracker, 40)[-1].state, tracker.beam) == (State.TRACKING, pytest.approx(20, abs=1))


def test_a_link_too_faint_for_a_search_comes_up_by_repeats():
    for seed in range(3):
        reports = run(Tracker(LobeRadio({20: -70}, width=3, sigma_db=2, seed=seed), 2.0, seed), 60)
        assert len(causes(reports)) <= 5
        assert reports[-1].link_up


def test_noise_that_rises_is_no_recovery():
    radio = LobeRadio({20: -40})
    tracker = settled(radio)
    radio.lobes = {}
    run(tracker, 5)
    for radio.background_db in -70, -60, -80:
        assert not any(report.link_up for report in run(tracker, 40))


def test_an_audit_of_noise_takes_the_link_down():
    radio = LobeRadio({20: -40})
    tracker = settled(radio)
    radio.lobes = {}
    report = tracker.audit()
    assert (report.audit, report.state) == (None, State.NO_LINK)


def test_a_restart_does_not_take_noise_at_the_old_level_for_the_link():
    radio = LobeRadio({20: -40})
    tracker = Tracker(radio)
    tracker.restore(settled(radio).snapshot())
    radio.lobes, radio.background_db = {}, -40
    assert tracker.step().state is State.NO_LINK


def test_a_pinned_link_that_dies_is_down():
    radio = LobeRadio({20: -40})
    tracker = settled(radio)
    tracker.pin()
    assert tracker.step().link_up
    radio.lobes = {}
    assert not any(report.link_up for report in run(tracker, 200))
    radio.lobes = {20: -40}
    assert tracker.step().link_up


def test_a_stated_floor_lets_a_flat_link_count():
    reports = run(Tracker(LobeRadio({}), 1.0, floor_db=-90, audit_every=100), 200)
    assert {report.state for report in reports} == {State.TRACKING}
    assert (len(causes(reports)), reports[-1].audit.hit) == (1, True)


@pytest.mark.parametrize("floor_db", [None, -80])
@pytest.mark.parametrize("stuck_db", [-30.0, -40.0, -60.0])
def test_a_stuck_meter_is_no_link_until_it_works_again(floor_db, stuck_db):
    radio = LobeRadio({20: -40})
    tracker = settled(radio, floor_db=floor_db)
    radio.measure = lambda beams: [stuck_db]
    for report in run(tracker, 60)[6:]:
        assert (report.state, report.reason) == (State.NO_LINK, report.fault)
        assert "stuck" in report.fault
    del radio.measure
    report = run(tracker, 40)[-1]
    assert (report.state, report.beam, report.fault) == (State.TRACKING, 20, None)


@pytest.mark.parametrize("lag", [1, 2, 3])
def test_an_audit_finds_a_meter_that_has_begun_to_lag(lag):
    radio = LobeRadio({20: -40}, width=3, sigma_db=0.5)
    tracker, late = settled(radio, 0.5), [[-40.0]] * lag
    radio.measure = lambda beams, true=radio.measure: late.append(true(beams)) or late.pop(0)
    assert tracker.audit().audit is None
    report = tracker.audit()
    assert (report.audit.hit, report.beam) == (True, 20)
    assert f"is {lag} reading" in report.fault


def test_a_clipping_meter_gets_no_audit_that_hits():
    radio = LobeRadio({20: -40}, width=3)
    tracker = settled(radio)
    radio.measure = lambda beams, true=radio.measure: [min(rss_db, -48.0) for rss_db in true(beams)]
    report = tracker.audit()
    assert report.audit is None
    assert "clips" in report.fault


@pytest.mark.parametrize("options", ["beams=32", "beams=8x8", "beams=16,rx_beams=16,omni=0"])
def test_one_path_has_no_backups(options):
    with open_radio(f"sim,{options},paths=1,sigma=1") as radio:
        for trial in range(4):
            radio.start_trial(trial)
            tracker = Tracker(radio, audit_every=50)
            run(tracker, 110)
            assert tracker.backups == []


def test_a_reflection_is_a_backup_and_its_sidelobes_are_not():
    radio = LobeRadio({10: -40, 40: -48})
    radio.background_db = -math.inf
    assert [path.beam for path in settled(radio, policy="sweep").backups] == [40]


@pytest.mark.parametrize("saved", ["as it is", "by an earlier release", "for another codebook"])
def test_a_pinned_link_that_starts_dead_is_down(saved):
    radio = LobeRadio({20: -40})
    snapshot = settled(radio).snapshot()
    if saved == "by an earlier release":
        del snapshot["noise_db"]
    snapshot["codebook"] += saved == "for another codebook"
    radio.lobes, tracker = {}, Tracker(radio)
    tracker.restore(snapshot)
    tracker.pin(20)
    assert not any(report.link_up for report in run(tracker, 50))
    radio.lobes = {20: -40}
    assert tracker.step().link_up


def test_a_pin_on_noise_is_no_link():
    tracker = settled(LobeRadio({}))
    tracker.pin(20)
    assert not any(report.link_up for report in run(tracker, 50))
