import math

import numpy as np
import pytest

from controller import Tracker
from controller.tracking.states import Cause, State
from controller.tracking.tracker import SharedTracker
from drivers import Codebook, InputError, open_radio
from tests.controller.tracking.radios import LobeRadio, run

BEST = {"desk": 10, "door": 30, "roof": 50}


class AccessPoint:
    codebook, stations = Codebook.ordered(64), tuple(BEST)

    def __init__(self):
        self.ends = {
            name: LobeRadio({beam: -40}, width=2, sigma_db=0.5, seed=beam) for name, beam in BEST.items()
        }
        self.station_errors, self.selected = {}, {}

    def measure_stations(self, beams):
        return [
            [
                math.nan if name in self.station_errors else end.measure(beams)[0]
                for name, end in self.ends.items()
            ]
        ]

    def select_station(self, station, beam):
        self.selected[station] = beam


@pytest.fixture
def tracked():
    tracker = SharedTracker(radio := AccessPoint(), 0.5)
    run(tracker, 30)
    return radio, tracker


def test_eight_still_stations_share_their_probes():
    with open_radio("sim,stations=8,sigma=0.5") as radio:
        rounds = run(SharedTracker(radio, 0.5), 200)
        truth_db = radio.true_rss_db()
    assert np.mean([reports["0"].probes for reports in rounds[20:]]) <= 10.5
    for own_db, report in zip(truth_db.T, rounds[-1].values(), strict=True):
        assert own_db.max() - own_db[report.beam] <= 1
        assert report.readings_db == pytest.approx(own_db[report.probed_beams], abs=2.5)


@pytest.mark.parametrize("failure", ["silent", "meter"])
def test_one_that_fails_does_not_hold_up_the_others_and_is_found_again(tracked, failure):
    radio, tracker = tracked
    if failure == "meter":
        radio.station_errors["door"] = "no answer"
    else:
        radio.ends["door"].lobes = {}
    rounds = run(tracker, 400)
    states = {name: {reports[name].state for reports in rounds} for name in BEST}
    assert states == {"desk": {State.TRACKING}, "door": {State.NO_LINK}, "roof": {State.TRACKING}}
    assert rounds[-1]["door"].fault == radio.station_errors.get("door")
    assert np.mean([reports["desk"].probes for reports in rounds]) < 7
    radio.station_errors.clear()
    radio.ends["door"].lobes = {41: -45}
    assert run(tracker, 70)[-1]["door"].link_up
    assert radio.selected == BEST | {"door": 41}


def test_each_has_its_own_pin_audit_and_search(tracked):
    radio, tracker = tracked
    tracker.stations["desk"].pin(14)
    assert [report.audit.hit for report in tracker.audit().values()] == [False, True, True]
    assert [report.cause for report in tracker.realign().values()] == [None, Cause.FORCED, Cause.FORCED]
    assert [report.cause for report in tracker.realign(station="roof").values()] == [None, None, Cause.FORCED]
    assert radio.selected == BEST | {"desk": 14}
    for station, message in ("desk", "unpin"), ("dor", "did you mean 'door'"):
        with pytest.raises(InputError, match=message):
            tracker.realign(station=station)


def test_a_plain_tracker_names_the_one_for_stations():
    with pytest.raises(InputError, match="SharedTracker"):
        Tracker(AccessPoint())
