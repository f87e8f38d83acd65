"""`doctor` on a link that steers both ends."""

import json
import math
import random

import numpy as np
import pytest

from controller.doctor.diagnostics import diagnose_link
from controller.doctor.prober import Clock
from controller.doctor.verdict import judge, settings
from controller.measurement import link as measured
from drivers import Codebook, open_radio

BEST = (20, 9)
each_end = pytest.mark.parametrize(("end", "prefix"), [(0, ""), (1, "rx ")])


class Link:
    """64 x 32 beams that give -40 at `BEST`, in time that passes only when it is spent.

    `points(end, beam)` is where an end really points. Below `least_db` nothing is heard.
    """

    def __init__(self, lags_s=(0, 0), points=lambda end, beam: beam, least_db=-200, beams=(64, 32)):
        self.codebook, self.rx_codebook = map(Codebook.ordered, beams)
        self._lags_s, self._points, self._least_db = lags_s, points, least_db
        self._rng = random.Random(0)
        self.steered = [(-math.inf, (0, 0))]
        self.now_s = 0.0

    def spend(self, seconds):
        self.now_s += seconds

    def select_pair(self, *pair):
        self.steered.append((self.now_s, pair))

    def measure_pairs(self, pairs):
        self.select_pair(*pairs[0])
        self.spend(0.005)
        rss_db = -40 + self._rng.gauss(0, 0.5) - self._loss_db(0) - self._loss_db(1)
        return [rss_db if rss_db > self._least_db else math.nan]

    def _loss_db(self, end):
        until_s = self.now_s - self._lags_s[end]
        beam = next(pair[end] for since_s, pair in reversed(self.steered) if since_s <= until_s)
        return min(25, 3 * abs(self._points(end, beam) - BEST[end]))


def diagnose(radio, timed_by=None):
    """Return the best pair, the checks that warn or fail, and the settings."""
    link = timed_by or radio
    found, rx = diagnose_link(cells := measured.Link(radio), Clock(lambda: link.now_s, link.spend))
    checks = judge(cells, {"": [found, rx]}, "rig", 0.0)
    faults = {check.name: check.status for check in checks if check.status in ("warn", "fail")}
    return (found.best_beam, rx.best_beam), faults, settings({"": [found, rx]}, checks, 0.0)


@pytest.mark.parametrize("least_db", [-200, -55])
def test_a_sound_link_is_fit_and_left_on_its_best_pair(least_db):
    link = Link(least_db=least_db)
    best, faults, chosen = diagnose(link)
    assert (best, link.steered[-1][1], faults) == (BEST, BEST, {})
    assert chosen == pytest.approx({"sigma_db": 0.5, "expect_db": -40}, abs=0.2)


@each_end
def test_an_end_that_does_not_steer_is_named(end, prefix):
    best, faults, _ = diagnose(Link(points=lambda which, beam: 3 if which == end else beam))
    assert faults == {f"{prefix}follows the beam": "fail"}
    assert (best[end], best[1 - end]) == (None, BEST[1 - end])


@each_end
def test_an_end_that_lags_is_named(end, prefix):
    best, faults, chosen = diagnose(Link(lags_s=(0, 0.05) if end else (0.05, 0)))
    assert (best, faults) == (BEST, {f"{prefix}lag": "fail"})
    assert 0.045 < chosen["settle_s"] < 0.1


@pytest.mark.parametrize("lags_s", [(0.02, 0.1), (0.1, 0.02)])
def test_the_settle_time_suits_the_slower_end(lags_s):
    best, faults, chosen = diagnose(Link(lags_s))
    assert (best, faults) == (BEST, {"lag": "fail", "rx lag": "fail"})
    assert 0.095 < chosen["settle_s"] < 0.2


@each_end
def test_an_end_whose_beams_are_out_of_order_is_named(end, prefix):
    count = (64, 32)[end]
    _, faults, chosen = diagnose(Link(points=lambda which, beam: beam * 13 % count if which == end else beam))
    assert (faults, chosen["policy"]) == ({f"{prefix}neighbours": "warn"}, "sweep")


@each_end
def test_an_end_with_one_beam_is_no_fault(end, prefix):
    _, faults, chosen = diagnose(Link(beams=(64, 1) if end else (1, 32)))
    assert not faults and "expect_db" in chosen


def test_a_link_that_hears_nothing_fails():
    _, faults, chosen = diagnose(Link(least_db=0))
    assert (set(faults), chosen) == ({"readings", "follows the beam", "rx follows the beam"}, {})


@pytest.mark.parametrize("omni", [0, 1])
def test_the_expected_level_is_that_of_the_aligned_pair(omni):
    with open_radio(f"sim,beams=32,rx_beams=16,paths=1,sigma=0.5,omni={omni}") as radio:
        for trial in range(3):
            radio.start_trial(trial)
            _, faults, chosen = diagnose(radio, Link())
            assert "fail" not in faults.values()
            assert chosen["expect_db"] == pytest.approx(np.max(radio.true_rss_db()), abs=1)


def test_the_command_reports_both_ends(beamctl):
    device = "sim,beams=16,rx_beams=16,paths=1,sigma=0.1"
    report = json.loads(beamctl("doctor", "--device", device, "--json").stdout)
    with open_radio(device) as twin:
        assert divmod(twin.true_rss_db().argmax(), 16) == (report["best_beam"], report["best_rx_beam"])
    assert (report["rx_follows_beam"], report["rx_lag_s"], report["rx_lag_readings"]) == (True, 0, 0)
