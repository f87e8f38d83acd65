"""Batches stay short enough to interrupt, whether or not the radio states its dwell."""

from types import SimpleNamespace

import pytest

from controller.daemon.supervised_radio import FIRST_BATCH, Heartbeat, InterruptError, SupervisedRadio
from drivers import Codebook


class TimedRadio:
    """Keeps its own time, and states only its round trip."""

    codebook = Codebook.ordered(64)
    max_batch = 64

    def __init__(self, round_trip_s, dwell_s):
        self.round_trip_s = round_trip_s
        self._dwell_s = dwell_s
        self.now_s = 0.0
        self.batches = []

    def measure(self, beams):
        self.batches.append(len(beams))
        self.now_s += self.round_trip_s + len(beams) * self._dwell_s
        return [-float(beam) for beam in beams]


@pytest.mark.parametrize(("round_trip_s", "dwell_s", "longest"), [(0.001, 0.03, 16), (2.0, 0.0001, 56)])
def test_a_slow_dwell_splits_a_sweep_and_a_slow_round_trip_does_not(round_trip_s, dwell_s, longest):
    radio = TimedRadio(round_trip_s, dwell_s)
    watched = SupervisedRadio(radio, Heartbeat(), lambda: radio.now_s)
    assert watched.measure(range(64)) == [-beam for beam in range(64)]
    assert (radio.batches[0], max(radio.batches)) == (FIRST_BATCH, longest)


def test_a_sweep_ends_between_its_parts():
    radio, heartbeat = TimedRadio(0.001, 0.03), Heartbeat()

    def clock():
        heartbeat.interrupted = bool(radio.batches)
        return radio.now_s

    with pytest.raises(InterruptError):
        SupervisedRadio(radio, heartbeat, clock).measure(range(64))
    assert radio.batches == [FIRST_BATCH]


def test_a_stated_dwell_limits_the_batch():
    radio = TimedRadio(0.001, 0.03)
    radio.dwell_s = 0.03
    assert SupervisedRadio(radio, Heartbeat()).max_batch == 16


def test_a_late_meter_s_correction_reaches_the_radio():
    radio = SimpleNamespace(codebook=None, measure=None)
    assert not hasattr(SupervisedRadio(radio, Heartbeat()), "stale_readings")
    radio.stale_readings = 0
    SupervisedRadio(radio, Heartbeat()).stale_readings += 1
    assert radio.stale_readings == 1
