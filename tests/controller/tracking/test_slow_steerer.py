import pytest

from controller.tracking.states import State
from tests.controller.tracking.radios import LobeRadio, run, settled


class Rotator(LobeRadio):
    """It takes a tenth of a second from one beam to the next, and adds up how long it has turned."""

    position, turned_s = 0, 0.0

    def travel_s(self, start, end):
        return abs(end - start) / 10

    def select(self, beam):
        self.turned_s += self.travel_s(self.position, beam)
        self.position = beam

    def measure(self, beams):
        self.select(*beams)
        return super().measure(beams)


@pytest.fixture
def mast():
    return Rotator({20: -40, 50: -50}, width=4, sigma_db=0.3)


def test_it_rests_while_the_level_holds(mast):
    tracker = settled(mast, None)
    mast.turned_s = 0
    assert {report.state for report in run(tracker, 500)} == {State.TRACKING}
    assert mast.turned_s == 0


def test_it_follows_a_source_that_creeps(mast):
    tracker = settled(mast, 0.3)
    mast.turned_s = 0
    for step in range(400):
        mast.lobes = {20 + step / 40: -40}
        assert mast.level_db(tracker.step().beam) > -43
    assert mast.turned_s < 0.3 * 400 * 0.1


def test_an_audit_passes_each_beam_about_once(mast):
    tracker = settled(mast, 0.3)
    mast.turned_s = 0
    assert tracker.audit().audit.hit
    assert mast.turned_s < 2.2 * mast.travel_s(0, 63)


def test_it_mostly_rests_in_a_blockage_too_and_finds_its_way_back(mast):
    tracker = settled(mast, 0.3)
    mast.lobes = {50: -50}
    assert run(tracker, 20)[-1].beam == pytest.approx(50, abs=1)
    mast.turned_s = 0
    run(tracker, 4_000)
    assert mast.turned_s < 0.2 * 4_000 * 0.1
    mast.lobes = {20: -40, 50: -50}
    assert run(tracker, 1_000)[-1].beam == pytest.approx(20, abs=1)
