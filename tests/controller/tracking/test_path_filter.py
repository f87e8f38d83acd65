"""What the filter learns and achieves, on passes that it was not fitted to."""

import numpy as np
import pytest

from benchmarks import passes
from controller import Tracker
from drivers import Codebook
from tests.controller.tracking.radios import LobeRadio, run


def walk(width, speed, rounds=60, beams=128, sway=0):
    position = 20.0 + speed * np.arange(rounds)[:, None] + sway * np.sin(np.arange(rounds)[:, None] / 2)
    return passes.Pass(
        10 * np.log10(0.01 + 0.5 ** (2 * (np.arange(beams) - position) / width) ** 2), "ordered", 0.5
    )


@pytest.mark.parametrize(("width", "speed"), [(2, 0.3), (4, 1), (10, 1), (16, 1.5)])
def test_any_lobe_is_followed(width, speed):
    played = walk(width, speed)
    radio = passes.TableRadio(played, 1)
    tracker = Tracker(radio, 0.5, policy="sweep")
    reports = [tracker.step() for radio.sweep_db in played.sweeps_db][1:]
    losses_db = [
        row.max() - row[report.beam] for row, report in zip(played.sweeps_db[1:], reports, strict=True)
    ]
    assert np.mean(np.array(losses_db) <= 1) >= 0.92
    assert np.mean([report.probes for report in reports]) <= 4.5


def test_a_still_link_costs_fewer_probes_than_a_swaying_one():
    (hits, _, still), (_, _, moving) = (passes.score([walk(4, 0, 100, sway=sway)] * 2) for sway in (0, 3))
    assert hits == 1
    assert still < 2.7 < moving


def test_a_link_that_has_long_rested_is_followed_when_it_starts():
    played = walk(6, 1)
    sweeps_db = np.concatenate([played.sweeps_db[:1]] * 300 + [played.sweeps_db])
    assert passes.score([played._replace(sweeps_db=sweeps_db)], 1)[0] >= 1 - 5 / 359


@pytest.mark.parametrize(("kind", "least_hits", "most_probes"), [("walk", 0.92, 4.5), ("planar", 0.8, 12)])
def test_simulated_passes(kind, least_hits, most_probes):
    rng = np.random.default_rng(77)
    hits, _, probes = passes.score([passes.simulated(kind, rng) for _ in range(6)])
    assert hits >= least_hits
    assert probes <= most_probes


def test_a_backup_is_never_on_the_serving_lobe():
    radio = LobeRadio({10: -40, 40: -48}, Codebook.ordered(64), width=3)
    tracker = Tracker(radio, 1.0, policy="sweep")
    run(tracker, 5)
    assert tracker.backups[0].beam == pytest.approx(40, abs=1)
    for step in range(90):
        radio.lobes = {10 + step / 2: -40, 40: -48}
        tracker.step()
        assert all(abs(backup.beam - tracker.beam) > 1 for backup in tracker.backups)
