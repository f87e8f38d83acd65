import math
import tracemalloc

import pytest

from controller.alignment.result import Alignment
from controller.daemon.page import recent as module
from controller.daemon.page.recent import DEGRADED, MAX_READINGS, MAX_SAMPLES, OUTAGE, SEARCH, Recent
from controller.tracking.report import Audit, Round
from controller.tracking.states import Cause, State
from drivers import open_radio


class Link:
    def __init__(self):
        self.now = 1_000.0
        self.recent = Recent(lambda: self.now)

    def round(self, at, rss_db=-40.0, state=State.TRACKING, beam=3, **more):
        self.now = 1_000.0 + at
        self.recent.record_round(
            Round(state, beam, None, rss_db, state != State.NO_LINK, 1, 1, "", **more), list
        )

    def trend(self, at):
        self.now = 1_000.0 + at
        return [None if math.isinf(rss_db) else rss_db for rss_db in self.recent.trend_db()]


@pytest.fixture
def link():
    return Link()


def search(probes):
    lists = {"probed_beams": list(range(probes)), "readings_db": [-50.0] * probes}
    return {"alignment": Alignment(3, -40.0, probes, 1, 0.1, "sweep", **lists), "cause": Cause.DROP, **lists}


def test_a_sample_keeps_the_last_values_and_every_mark_of_its_half_second(link):
    link.round(0.0, math.nan, State.NO_LINK, **search(4))
    link.round(0.1, -41.04, beam=5, audit=Audit(False, 3.0, 3, 5, 32))
    link.round(0.5, -52.0, State.DEGRADED, audit=Audit(True, 0.0, 3, 3, 32))
    timeline = link.recent.document()["timeline"]
    assert timeline["time"] == [1_000.1, 1_000.5]
    assert (timeline["rss_db"], timeline["beam"]) == ([-41.0, -52.0], [5, 3])
    assert timeline["marks"] == [OUTAGE | SEARCH | module.AUDIT_MISS, DEGRADED | module.AUDIT_HIT]


def test_a_reason_keeps_its_time_while_only_its_remarks_change(link):
    for at, reason in enumerate(("aligned", "back on the path; not refined", "back on the path")):
        link.now = at
        link.recent.record_round(Round(State.TRACKING, 3, None, -40.0, True, 1, 1, reason), list)
    assert link.recent.document()["reason_since"] == 1


def test_the_timeline_starts_afresh_when_the_clock_is_set_back(link):
    for at in (100, 101, 5):
        link.round(at)
    assert link.recent.document()["timeline"]["time"] == [1_005]


def test_each_beam_keeps_its_latest_reading_until_the_radio_opens_again(link):
    link.round(0, probed_beams=[1, 2, 2], probed_rx_beams=[7, 7, 8], readings_db=[-60.0, -61.0, -62.0])
    link.round(1, probed_beams=[1], probed_rx_beams=[7], readings_db=[-45.0])
    assert link.recent.document()["readings"] == [(2, 7, -61, 1_000), (2, 8, -62, 1_000), (1, 7, -45, 1_001)]
    with open_radio("sim,beams=4") as radio:
        link.recent.record_opening(radio)
    assert link.recent.document()["readings"] == []


def test_the_trend_shows_dips_and_outages_and_holds_between_slow_rounds(link):
    link.round(0, -40.0)
    link.round(2.0, -41.0)
    link.round(2.6, -60.0)
    link.round(3.4, -42.0)
    link.now = 1_008.0
    link.recent.record_failure()
    link.round(12.0, -43.0)
    assert link.trend(16.5) == [None] * 22 + [-40, -60, -42, -42, None, None, -43, -43]
    assert link.trend(500) == [-43] * 30


def test_memory_stops_growing(link):
    def run(first, last):
        for step in range(first, last):
            link.round(step, probed_beams=list(range(8 * step, 8 * step + 8)), readings_db=[-50.0] * 8)

    tracemalloc.start()
    try:
        run(0, 4_000)
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak_bytes < 1_500_000
    assert link.recent.document()["timeline"]["time"] == list(range(5_000 - MAX_SAMPLES, 5_000))
    assert (
        len(link.recent.document()["readings"]) <= MAX_READINGS
        and link.recent.document()["readings"][-1][0] == 31_999
    )


def test_a_huge_search_is_kept_in_part_and_says_its_size(link):
    link.round(0, **search(3 * MAX_READINGS))
    assert len(link.recent.search["readings_db"]) == MAX_READINGS >= len(link.recent.document()["readings"])
    assert link.recent.search["probes"] == 3 * MAX_READINGS
