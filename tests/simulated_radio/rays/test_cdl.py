import json

import numpy as np
import pytest

from drivers import InputError, open_radio
from simulated_radio.channel import boresight_dbm
from simulated_radio.rays.cdl import draw_cdl
from simulated_radio.rays.cdl_tables import PROFILES
from simulated_radio.rays.model import Orientation


def truth(options, trial=0):
    with open_radio(f"sim,{options}") as radio:
        radio.start_trial(trial)
        return radio.true_rss_db()


@pytest.mark.parametrize(("name", "count"), [*zip(PROFILES, (460, 460, 480, 261, 281), strict=True)])
def test_clusters_have_the_angles_and_spreads_of_their_table(name, count):
    profile = PROFILES[name]
    rays = np.array(draw_cdl(profile, np.random.default_rng(0)))
    angles_deg = rays[2:, count % 20 :].reshape(4, -1, 20)
    assert rays.shape == (6, count)
    assert np.allclose(angles_deg.mean(axis=2).T, np.array(profile.clusters)[:, 1:])
    assert angles_deg.std(axis=2)[:, 3] == pytest.approx(profile.spreads_deg, rel=1e-3)
    assert (angles_deg[0].argsort() != angles_deg[2].argsort()).mean() > 0.8


@pytest.mark.parametrize(("name", "k_factor_db"), [("cdl-d", 13.3), ("cdl-e", 22.0)])
def test_the_line_of_sight_has_the_standards_k_factor(name, k_factor_db):
    power = 10 ** (draw_cdl(PROFILES[name], np.random.default_rng(0)).gain_db / 10)
    assert 10 * np.log10(power[0] / power[1:21].sum()) == pytest.approx(k_factor_db)


@pytest.mark.parametrize("beams", ["32", "8x4"])
def test_orthogonal_beams_share_out_the_link_budget(beams):
    total_dbm = 10 * np.log10(
        np.sum(10 ** (truth(f"channel=cdl-b,beams={beams},noise=-300,distance=7") / 10))
    )
    assert total_dbm == pytest.approx(boresight_dbm(7))


def test_each_end_finds_the_line_of_sight_where_it_is_turned():
    # CDL-D's line of sight leaves at azimuth 0, 8.5 degrees down, and arrives from 180, 8.5 degrees up.
    with open_radio("sim,channel=cdl-d,beams=32x32,rx_beams=32x32,rotation=-30,rx_rotation=200") as radio:
        tx, rx = np.unravel_index(radio.true_rss_db().argmax(), (1024, 1024))
        beams = radio.codebook.beam(tx), radio.rx_codebook.beam(rx)
    angles_deg = [angle for beam in beams for angle in (beam.azimuth_deg, beam.elevation_deg)]
    assert angles_deg == pytest.approx([30, -8.5, -20, 8.5], abs=2.2)


def test_a_tilted_array_has_at_broadside_what_it_points_at():
    angles_deg = Orientation(40, 12).local_angles(np.array([40.0, 130, 40]), np.array([78.0, 90, 90]))
    assert np.array(angles_deg) == pytest.approx(np.array([[0, 90, 0], [0, 0, -12]]))


def test_seed_and_trial_settle_the_channel_whatever_the_array():
    one = truth("channel=cdl-a,seed=3", 5)
    assert one == pytest.approx(truth("channel=CDL-A,seed=3,codebook=wide", 5))
    assert len({truth(f"channel=cdl-d,seed={seed}", seed % 2).argmax() for seed in range(12)}) > 6


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("channel=cdl-f", "must be one of cdl-a, cdl-b"),
        ("channel=cdl-a,paths=3", "'paths' goes with the paper's channel"),
        ("channel=cdl-a,rays=a.json", "not with rays=FILE"),
        ("rotation=3", "'rotation' goes with channel=cdl-a"),
        ("channel=cdl-a,rx_rotation=3", "add rx_beams"),
        ("channel=cdl-a,rotation=left", "random, or a number"),
        ("rx_beams=1", "rx_beams=1 must be"),
    ],
)
def test_options_that_would_be_ignored_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        truth(options)


def test_bench_scores_a_pair_on_it(beamctl):
    device = "sim,channel=cdl-c,beams=8,rx_beams=4,sigma=0"
    done = beamctl("bench", "--device", device, "--policy", "auto", "--trials", 5, "--json")
    report = json.loads(done.stdout)
    assert (report["beams"], report["rx_beams"]) == (8, 4) and report["results"][0]["mean_loss_db"] < 3
