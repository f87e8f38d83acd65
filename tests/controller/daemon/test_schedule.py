import pytest

from controller import Alignment
from controller.daemon.config import LinkConfig
from controller.daemon.schedule import FIRST_AUDIT_S, Schedule
from controller.tracking.report import Round
from controller.tracking.states import Cause, State

PLAIN = Round(State.TRACKING, 1, None, -40.0, True, 3, 3, "")


def first_search(seconds):
    found = Alignment(1, -40.0, probes=16, round_trips=16, seconds=seconds, policy="hba")
    return Round(State.TRACKING, 1, None, -40.0, True, 16, 16, "", found, Cause.START)


def test_rounds_keep_their_pace_and_late_ones_are_not_made_up_for():
    schedule = Schedule(LinkConfig("sim", interval_s=1), now=0)
    schedule.after_round("step", [PLAIN], 64, 0.01, now=0.3)
    assert schedule.due == 1
    schedule.after_round("step", [PLAIN], 64, 0.01, now=7.5)
    assert schedule.due == 8.5


def test_retries_back_off_and_start_again_after_a_round():
    schedule, waits = Schedule(LinkConfig("sim"), now=0), []
    for _ in range(7):
        schedule.after_failure(now=0)
        waits.append(schedule.due)
    assert waits == [0.25, 0.5, 1, 2, 4, 5, 5]
    schedule.after_round("step", [PLAIN], 64, 0.01, now=0)
    schedule.after_failure(now=0)
    assert schedule.due == 0.25


@pytest.mark.parametrize(("search_s", "audit_at_s"), [(0.001, FIRST_AUDIT_S), (0.25, 100), (10, 4000)])
def test_the_first_audit_comes_early_where_a_sweep_is_cheap(search_s, audit_at_s):
    schedule = Schedule(LinkConfig("sim"), now=0)
    schedule.after_round("step", [first_search(search_s)], 64, 0.01, now=0)
    assert schedule.kind([State.TRACKING], audit_at_s - 0.1) == "step"
    assert schedule.kind([State.TRACKING], audit_at_s) == "audit"
    schedule.after_round("audit", [PLAIN], 64, 0.01, now=audit_at_s)
    assert schedule.kind([State.TRACKING], audit_at_s + 299) == "step"


def test_no_audit_when_off_and_nothing_but_steps_when_pinned_or_down():
    schedule = Schedule(LinkConfig("sim", audit_interval_s="off"), now=0)
    schedule.after_round("step", [first_search(0.001)], 64, 0.01, now=0)
    assert schedule.kind([State.TRACKING], 1e9) == "step"
    schedule = Schedule(LinkConfig("sim", realign_interval_s=1), now=0)
    assert schedule.kind([State.TRACKING], 1) == "realign"
    assert {schedule.kind([state], 1e9) for state in (State.PINNED, State.NO_LINK, State.STARTING)} == {
        "step"
    }


@pytest.mark.parametrize(("given_s", "apart_s"), [(None, 6000), (300, 300)])
def test_slow_audits_take_a_hundredth_of_the_time_unless_their_interval_is_given(given_s, apart_s):
    schedule = Schedule(LinkConfig("sim", audit_interval_s=given_s), now=0)
    schedule.after_round("audit", [PLAIN], 64, seconds=60, now=0)
    assert [schedule.kind([State.TRACKING], apart_s + more) for more in (-1, 0)] == ["step", "audit"]
