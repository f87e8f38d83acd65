import json
import math
import subprocess
import sys
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller import Tracker
from controller.policies.sweep import Sweep
from controller.tracking.states import Cause, State
from drivers import Codebook, DeviceError, InputError, open_radio
from drivers.codebook import Beam
from tests.controller.tracking.radios import LobeRadio, causes, run, settled


def test_states_and_reports_import_without_numpy():
    code = "import sys, controller.tracking.report; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_every_round_counts_its_probes_and_ends_on_the_serving_beam():
    radio = LobeRadio({20: -40})
    tracker = Tracker(radio, audit_every=7)
    assert (tracker.state, tracker.beam) == (State.STARTING, None)
    for count in range(60):
        radio.lobes = {20: -40} if count < 30 else {45: -55}
        before = radio.probes
        report = tracker.step()
        assert report.probes == report.round_trips == radio.probes - before
        assert radio.active == report.beam == tracker.beam
        assert report.alignment in (None, tracker.last_alignment)
        assert len(report.probed_beams) == report.probes
        assert report.readings_db == pytest.approx(list(map(radio.level_db, report.probed_beams)), abs=5)
    assert tracker.beam == 45


def test_a_quiet_round_is_one_round_trip_where_the_radio_takes_batches():
    with open_radio("sim,batch=32,azimuth=0") as radio:
        reports = run(settled(radio, 2.0), 50)
    assert sum(report.round_trips for report in reports) <= 60
    assert sum(report.probes for report in reports) <= 4.5 * 50


def test_a_seed_repeats_a_run():
    def trace():
        with open_radio("sim,seed=4") as radio:
            return [(r.beam, r.probes, r.rss_db) for r in run(Tracker(radio, seed=3, policy="hba"), 50)]

    assert trace() == trace()


def test_a_path_midway_between_two_beams_does_not_flap():
    reports = run(settled(LobeRadio({20.5: -40}, sigma_db=2), 2.0), 2_000)
    assert sum(one.beam != other.beam for one, other in pairwise(reports)) <= 10
    assert {report.state for report in reports} == {State.TRACKING}
    assert not causes(reports)


def test_lost_probes_and_spikes_cause_no_search():
    radio = LobeRadio({20: -40}, width=2)
    tracker = settled(radio)
    radio.lost_share, radio.spike_share = 0.15, 0.02
    reports = run(tracker, 1_000)
    assert len(causes(reports)) <= 1
    assert sum(report.beam == 20 for report in reports) >= 950


@pytest.mark.parametrize("sigma_db", [0.0, 0.5, 4.0])
def test_sigma_and_the_level_are_learned(sigma_db):
    tracker = Tracker(LobeRadio({20: -40}, sigma_db=sigma_db))
    reports = run(tracker, 600)
    assert tracker.sigma_db == pytest.approx(sigma_db, rel=0.25, abs=0.1)
    assert tracker.expect_db == pytest.approx(-40, abs=sigma_db + 0.1)
    assert causes(reports) == [Cause.START]


def test_what_was_learned_goes_into_the_next_search():
    problems = []
    radio = LobeRadio({20: -40}, width=0.05)
    tracker = settled(radio, None, policy=lambda problem: problems.append(problem) or Sweep(problem))
    radio.lobes = {50: -40}
    assert causes(run(tracker, 1)) == [Cause.DROP]
    assert problems[-1].sigma_db == pytest.approx(1, abs=0.4)
    assert problems[-1].expect_db is None


def test_each_change_of_path_is_a_move_and_following_one_is_not():
    radio = LobeRadio({20: -40, 50: -50}, width=2)
    tracker, reports = Tracker(radio, 1.0, policy="sweep"), []
    walk = [{20 + step / 2: -40, 50: -50} for step in range(11)]
    for radio.lobes in walk + walk[-1:] * 20 + [{50: -50}] * 5 + walk[-1:] * 5 + [{25: -40, 50: -36}] * 60:
        reports.append(tracker.step())
    moves = [(report.move.from_beam, report.beam, report.move.reason) for report in reports if report.move]
    assert moves == [
        (25, 50, "on a backup path"),
        (50, 25, "back on the lost path"),
        (25, 50, "found a better beam"),
    ]


class TestRecovery:
    def test_a_small_jump_is_met_by_the_neighbours(self):
        radio = LobeRadio({20: -40})
        tracker = settled(radio)
        radio.lobes = {23: -40}
        report = tracker.step()
        assert (report.beam, report.state, report.cause) == (23, State.TRACKING, None)

    def test_a_blockage_is_met_by_a_backup_and_left_when_it_ends(self):
        radio = LobeRadio({20: -40, 50: -50})
        tracker = settled(radio, policy="sweep")
        radio.lobes = {50: -50}
        report = tracker.step()
        assert (report.beam, report.state, report.cause) == (50, State.DEGRADED, None)
        assert "backup" in report.reason
        radio.lobes = {20: -40, 50: -50}
        report = tracker.step()
        assert (report.beam, report.state, report.cause) == (20, State.TRACKING, None)

    def test_a_long_blockage_ends_the_searching_but_not_the_watch(self):
        radio = LobeRadio({20: -40, 50: -50})
        tracker = settled(radio)
        radio.lobes = {50: -50}
        reports = run(tracker, 1_000)
        assert len(causes(reports)) <= 6
        assert (tracker.beam, tracker.state) == (50, State.TRACKING)
        assert tracker.expect_db == pytest.approx(-50, abs=1)
        radio.lobes = {20: -40, 50: -50}
        assert tracker.step().beam == 20

    def test_a_one_round_fade_costs_no_search(self):
        radio = LobeRadio({20: -40})
        tracker = settled(radio)
        radio.lobes = {20: -49}
        assert tracker.step().state is State.DEGRADED
        radio.lobes = {20: -40}
        reports = run(tracker, 5)
        assert reports[0].state is State.TRACKING
        assert not causes(reports)

    def test_a_low_expectation_does_not_hold_the_link_on_a_weak_path(self):
        radio = LobeRadio({50: -55})
        tracker = settled(radio, expect_db=-55)
        radio.lobes = {50: -55, 13: -40}
        run(tracker, 90)
        assert tracker.beam == 13

    @pytest.mark.parametrize("floor_db", [None, -75.0])
    def test_no_link_backs_off_and_comes_back(self, floor_db):
        radio = LobeRadio({20: -40})
        radio.background_db = floor_db or -math.inf
        tracker = settled(radio, floor_db=floor_db)
        radio.lobes = {}
        reports = run(tracker, 300)
        assert sum(report.state is State.NO_LINK and not report.link_up for report in reports) >= 295
        assert 5 <= len(causes(reports)) <= 13
        assert sum(report.probes for report in reports) < 10 * 300
        radio.lobes = {20: -40}
        assert (tracker.step().state, tracker.beam) == (State.TRACKING, 20)

    def test_a_link_that_starts_dark_comes_up(self):
        radio = LobeRadio({})
        radio.background_db = -math.inf
        tracker = settled(radio)
        assert tracker.state is State.NO_LINK
        radio.lobes = {33: -40}
        assert (run(tracker, 2)[-1].state, tracker.beam) == (State.TRACKING, 33)


class TestCodebooks:
    def test_sparse_ids_are_followed_in_angle_order(self):
        radio = LobeRadio({5: -40}, Codebook((Beam(1_000 - 7 * i) for i in range(40)), "ordered"))
        tracker = settled(radio)
        for step in range(100):
            radio.lobes = {5 + 0.3 * step: -40}
            assert tracker.step().cause is None
        assert tracker.beam == 1_000 - 7 * 35

    def test_an_ordered_codebook_stops_at_its_edge(self):
        radio = LobeRadio({50: -40}, width=6)
        tracker = settled(radio)
        for step in range(60):
            radio.lobes = {min(50 + 0.5 * step, 64): -40}
            tracker.step()
        assert tracker.beam == 63

    def test_an_unordered_codebook_is_kept_by_background_probes(self):
        radio = LobeRadio({3: -40}, Codebook.unordered(36), width=0.1)
        tracker = settled(radio)
        radio.lobes = {3: -40, 22: -35}
        assert not causes(run(tracker, 20))
        assert tracker.beam == 22

    @given(
        st.sampled_from([Codebook.dft, Codebook.ordered, Codebook.unordered]),
        st.sampled_from([1, 2, 3, 40]),
        st.lists(st.floats(-90, -30) | st.floats(), min_size=1, max_size=40),
        st.sampled_from([None, 0.0, 2.0]),
    )
    def test_any_readings_leave_a_valid_beam_and_snapshot(self, make, beams, readings, sigma_db):
        radio = LobeRadio({}, make(beams))
        stream = iter(readings * 20_000)
        radio.measure = lambda asked: [next(stream) for _ in asked]
        tracker = Tracker(radio, sigma_db, audit_every=5, max_probes=8)
        for report in run(tracker, 12):
            assert report.beam in radio.codebook.ids
            assert report.audit is None or 0 <= report.audit.loss_db < math.inf
        json.dumps(tracker.snapshot(), allow_nan=False)


class TestControl:
    def test_a_pin_holds_through_everything(self):
        radio = LobeRadio({20: -40})
        tracker = settled(radio, audit_every=5)
        tracker.pin(24)
        assert radio.active == 24
        reports = run(tracker, 10)
        assert {(report.state, report.beam) for report in reports} == {(State.PINNED, 24)}
        assert [report.audit.hit for report in reports if report.audit] == [False, False]
        with pytest.raises(InputError, match="unpin"):
            tracker.realign()
        tracker.unpin()
        assert (tracker.step().state, tracker.beam) == (State.TRACKING, 20)

    def test_a_bad_pin_changes_nothing(self):
        codebook = Codebook([*map(Beam, range(30)), Beam(30, role="omni")], "ordered")
        tracker = settled(LobeRadio({20: -40}, codebook))
        for arguments, message in (((99,), "no beam 99"), ((30,), "omni"), ((3, 4), "one end")):
            with pytest.raises(InputError, match=message):
                tracker.pin(*arguments)
        assert (tracker.state, tracker.beam) == (State.TRACKING, 20)

    def test_realign_searches_now_and_its_policy_does_not_stick(self):
        radio = LobeRadio({20: -40})
        tracker = settled(radio)
        radio.lobes = {20: -40, 50: -30}
        report = tracker.realign("sweep")
        assert (report.beam, report.cause, report.alignment.policy) == (50, Cause.FORCED, "sweep")
        assert tracker.realign().alignment.policy != "sweep"

    def test_reselect_undoes_another_use_of_the_radio(self):
        radio = LobeRadio({20: -40})
        tracker = settled(radio)
        radio.measure([3])
        tracker.reselect()
        assert radio.active == 20

    @pytest.mark.parametrize("fail_at", range(0, 200, 9))
    def test_a_device_error_at_any_probe_leaves_the_tracker_usable(self, fail_at):
        radio = LobeRadio({20: -40})
        radio.fail_at = fail_at
        tracker, errors = Tracker(radio, 1.0), 0
        for count in range(60):
            radio.lobes = {20: -40} if count < 8 else {45: -50}
            try:
                tracker.step()
            except DeviceError:
                errors += 1
        assert (errors, tracker.beam) == (1, 45)

    @pytest.mark.parametrize(
        "options", [{"sigma_db": -1}, {"sigma_db": math.nan}, {"audit_every": 0}, {"policy": "swep"}]
    )
    def test_bad_settings_are_refused_at_once(self, options):
        with pytest.raises(InputError):
            Tracker(LobeRadio({}), **options)


class TestRestart:
    @pytest.mark.parametrize("sigma_db", [0.0, 2.0, 5.0])
    def test_nothing_moved(self, sigma_db):
        radio = LobeRadio({20: -40}, sigma_db=sigma_db)
        before = settled(radio, None)
        tracker = Tracker(radio)
        assert tracker.restore(json.loads(json.dumps(before.snapshot())))
        report = tracker.step()
        assert (report.state, report.beam, report.cause) == (State.TRACKING, before.beam, None)
        assert report.probes <= 8
        assert tracker.sigma_db == before.sigma_db

    def test_the_path_moved(self):
        radio = LobeRadio({20: -40})
        tracker = Tracker(radio)
        tracker.restore(settled(radio).snapshot())
        radio.lobes = {40: -40}
        report = tracker.step()
        assert (report.beam, report.cause) == (40, Cause.START)

    def test_a_restart_during_a_blockage_still_watches_the_lost_path(self):
        radio = LobeRadio({20: -40, 50: -50})
        before = settled(radio)
        radio.lobes = {50: -50}
        run(before, 3)
        tracker = Tracker(radio)
        tracker.restore(before.snapshot())
        assert tracker.step().cause is None
        radio.lobes = {20: -40, 50: -50}
        assert tracker.step().beam == 20

    def test_a_pin_is_kept(self):
        radio = LobeRadio({20: -40})
        before, tracker = Tracker(radio), Tracker(radio)
        before.pin(7)
        tracker.restore(before.snapshot())
        assert (tracker.step().state, radio.active) == (State.PINNED, 7)

    @pytest.mark.parametrize(
        "damage", [{"version": 2}, {"beam": 64}, {"beam": "x"}, {"expect_db": math.nan}, {"backups": [3]}]
    )
    def test_a_damaged_snapshot_is_ignored(self, damage):
        radio = LobeRadio({20: -40})
        tracker = Tracker(radio)
        assert not tracker.restore(settled(radio).snapshot() | damage)
        assert tracker.beam is None

    @pytest.mark.parametrize("codebook", [Codebook.ordered(128), Codebook.dft(64)])
    def test_a_snapshot_of_another_codebook_is_ignored(self, codebook):
        assert not Tracker(LobeRadio({}, codebook)).restore(settled(LobeRadio({20: -40})).snapshot())

    def test_number_types_and_an_angle_s_last_bits_do_not_make_another_codebook(self):
        angles_deg = np.linspace(-60, 60, 31)
        plain = Codebook((Beam(i, int(angle)) for i, angle in enumerate(angles_deg)), "ordered")
        computed = Codebook(map(Beam, range(31), angles_deg - 1e-13), "ordered")
        turned = Codebook(map(Beam, range(31), angles_deg + 0.01), "ordered")
        snapshot = json.loads(json.dumps(settled(LobeRadio({20: -40}, computed)).snapshot()))
        assert Tracker(LobeRadio({}, plain)).restore(snapshot)
        assert not Tracker(LobeRadio({}, turned)).restore(snapshot)

    @pytest.mark.parametrize("number", [np.float64, np.float32])
    def test_a_sigma_from_numpy_does_not_round_the_saved_level(self, number):
        tracker = Tracker(LobeRadio({20: -40.4}, sigma_db=0), number(0.5))
        tracker.step()
        assert json.loads(json.dumps(tracker.snapshot()))["expect_db"] == pytest.approx(-40.9)


class TestAudit:
    def test_audits_are_off_unless_asked_for(self):
        assert not any(report.audit for report in run(Tracker(LobeRadio({20: -40})), 100))
        reports = run(Tracker(LobeRadio({20: -40}), audit_every=25), 100)
        assert [index for index, report in enumerate(reports) if report.audit] == [24, 49, 74, 99]

    def test_a_miss_corrects_the_beam(self):
        radio = LobeRadio({20: -40})
        tracker = settled(radio)
        radio.lobes = {20: -40, 50: -35}
        report = tracker.audit()
        assert (report.audit.hit, report.audit.beam, report.audit.best_beam) == (False, 20, 50)
        assert report.audit.loss_db == pytest.approx(5, abs=2)
        assert radio.active == report.beam == 50
        assert report.audit.sweep_db == pytest.approx(list(map(radio.level_db, range(64))), abs=4)
        assert tracker.backups[0].beam == 20

    def test_the_audited_hit_rate_is_the_true_one(self):
        true_hits = audited_hits = 0
        with open_radio("sim") as radio:
            for trial in range(200):
                radio.start_trial(trial)
                tracker, truth_db = Tracker(radio, 2.0, trial, policy="hba"), radio.true_rss_db()
                true_hits += truth_db.max() - truth_db[tracker.step().beam] <= 1
                audited_hits += tracker.audit().audit.hit
        assert true_hits < 180
        assert abs(audited_hits - true_hits) <= 4
