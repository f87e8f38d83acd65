import numpy as np
import pytest

from controller import Tracker
from controller.tracking.states import State
from drivers import InputError, open_radio
from drivers.radio import MovingRadio
from drivers.registry import check_device
from drivers.shipped import shipped_dir
from tests.controller.tracking.radios import causes, play

BORESIGHT_DBM = -40.7


@pytest.fixture
def scene(tmp_path):
    """Write a scene file, and return device text that plays it."""

    def write(text, options=""):
        (tmp_path / "scene.yaml").write_text(text)
        return f"sim,scene={tmp_path / 'scene.yaml'}{options}"

    return write


def peaks(radio, rounds, interval_s=1.0):
    """Return the best beam and its level in each round."""
    found = []
    for _ in range(rounds):
        found.append((int(radio.true_rss_db().argmax()), float(radio.true_rss_db().max())))
        radio.advance(interval_s)
    return tuple(zip(*found, strict=True))


def test_only_a_scene_makes_the_simulator_move():
    with open_radio("sim") as still, open_radio("sim,scene=door") as moving:
        assert not isinstance(still, MovingRadio)
        assert isinstance(moving, MovingRadio)


def test_motion_and_rotation_add_up(scene):
    text = "duration_s: 9\nrotation_deg: {2: 0, 4: 120}\npaths: [{azimuth_deg: {1: 30, 0: 0}}]"
    with open_radio(scene(text)) as radio:
        # Beam 31 + 32 sin(angle); at -90 degrees the cyclic codebook has beam 63.
        assert peaks(radio, 6)[0] == (31, 47, 47, 15, 63, 63)


def test_blockage_distance_and_presence_set_the_level(scene):
    text = """
    duration_s: 20
    distance_m: {6: 20, 7: 200}
    paths:
      - {azimuth_deg: 0, from_s: 1, until_s: 8, blockages: [{from_s: 2, until_s: 6, loss_db: 20, ramp_s: 2}]}
    """
    with open_radio(scene(text, ",noise=-150")) as radio:
        levels_db = np.array(peaks(radio, 9)[1])
    assert levels_db[[0, 8]] == pytest.approx(-150)
    assert BORESIGHT_DBM - levels_db[1:8] == pytest.approx([0, 0, 10, 20, 10, 0, 17.4], abs=0.05)


def test_a_scene_ends_on_time_or_repeats(scene):
    text = "duration_s: 1\npaths: [{azimuth_deg: {0: 0, 1: 60}}]\n"
    with open_radio(scene(text)) as radio:
        assert [radio.advance(0.1) for _ in range(11)] == [True] * 9 + [False] * 2
        radio.start_trial(0)
        assert peaks(radio, 1)[0] == (31,)
    with open_radio(scene(text + "repeat: true")) as radio:
        assert peaks(radio, 4, 0.5)[0] == (31, 47, 31, 47)


def test_what_a_scene_leaves_out_is_drawn_as_without_it(scene):
    with open_radio(scene("duration_s: 1\npaths: [{}, {}]")) as moving, open_radio("sim") as still:
        for radio in (moving, still):
            radio.start_trial(5)
        assert moving.measure(range(64)) == pytest.approx(still.measure(range(64)))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("duration_s: 1\npaths:\n  - azimut_deg: 3", r"3.*did you mean 'azimuth_deg'"),
        ("duration_s: 1\npaths: []", "paths must be a list of 1 to"),
        ("duration_s: 0\npaths: [{}]", "duration_s must be a number above 0"),
        ("duration_s: 1\npaths: [{from_s: 2, until_s: 1}]", "until_s .* must be after"),
        ("duration_s: 1\npaths: [{loss_db: {0: -3}}]", "from 0 to"),
        ("version: 2\nduration_s: 1\npaths: [{}]", "version"),
    ],
)
def test_a_bad_scene_is_named(scene, text, message):
    with pytest.raises(InputError, match=rf"scene\.yaml.*{message}"):
        check_device(scene(text))


def test_a_mistyped_example_gets_the_nearest():
    with pytest.raises(InputError, match="did you mean 'blockage'"):
        check_device("sim,scene=blokage")


def test_a_scene_and_a_path_count_exclude_each_other():
    with pytest.raises(InputError, match="remove paths=3"):
        check_device("sim,scene=door,paths=3")


# Scene, further options, seconds a round, most mean loss in dB, most probes a round, most full searches.
BOUNDS = [
    ("blockage", "", 0.1, 0.4, 7, 8),
    ("blockage", ",beams=256,codebook=wide", 0.1, 0.5, 9, 8),
    ("blockage", ",rx_beams=16", 0.1, 0.8, 11, 8),
    ("drive-by", "", 0.02, 0.4, 5, 2),
    ("drive-by", ",sensitivity=-52", 0.02, 0.6, 6, 3),
    ("rotation", "", 0.1, 0.4, 5, 2),
    ("rotation", ",beams=256", 0.1, 0.6, 7.5, 4),
    ("rotation", ",beams=16x16", 0.1, 0.4, 7, 2),
    ("rotation", ",rx_beams=32", 0.1, 0.6, 8.5, 2),
    ("rotation", ",rx_beams=32,omni=0", 0.1, 0.6, 8, 2),
    # A background scan takes 85 of the 400 rounds, at a loss of 14.4 dB: 3.1 dB on average.
    ("door", "", 0.1, 3.5, 7, 9),
]


@pytest.mark.parametrize(("name", "options", "interval_s", "loss_db", "probes", "searches"), BOUNDS)
def test_the_tracker_keeps_within_bounds(name, options, interval_s, loss_db, probes, searches):
    reports, losses_db, trials = [], [], 2
    with open_radio(f"sim,scene={name}{options}") as radio:
        for trial in range(trials):
            radio.start_trial(trial)
            played = play(radio, Tracker(radio, seed=trial), interval_s)
            reports += played[0]
            losses_db.append(np.mean(played[1]))
    assert np.median(losses_db) <= loss_db
    assert np.mean([report.probes for report in reports]) <= probes
    assert len(causes(reports)) <= trials * searches


def test_every_shipped_scene_has_bounds():
    assert {file.stem for file in (shipped_dir("config") / "scenes").iterdir()} == {row[0] for row in BOUNDS}


def test_the_door_scene_goes_through_every_measured_state():
    with open_radio("sim,scene=door") as radio:
        reports, losses_db = play(radio, Tracker(radio, 2.0))
    assert [reports[at].state for at in (240, 260, 390)] == [State.TRACKING, State.DEGRADED, State.NO_LINK]
    assert [losses_db[at] for at in (40, 240, 260)] == [0, 0, 0]


def test_a_path_is_followed_in_elevation_and_azimuth_at_once(scene):
    text = "duration_s: 10\npaths: [{azimuth_deg: {0: -30, 10: 30}, elevation_deg: {0: 40, 10: -40}}]"
    with open_radio(scene(text, ",beams=16x16")) as radio:
        reports, losses_db = play(radio, Tracker(radio, 2.0))
    assert len(causes(reports)) <= 2
    assert np.mean(losses_db) <= 0.7


def test_a_reflection_takes_over_within_three_rounds(scene):
    text = "duration_s: 8\npaths: [{blockages: [{from_s: 5, until_s: 9, loss_db: 30}]}, {}]"
    hits = 0
    with open_radio(scene(text, ",beams=256")) as radio:
        for trial in range(20):
            radio.start_trial(trial)
            hits += play(radio, Tracker(radio, 2.0, trial), 1.0)[1][-1] <= 1
    assert hits >= 18


def test_a_pair_finds_a_path_that_appears(scene):
    text = """
    duration_s: 20
    paths:
      - {azimuth_deg: 30, rx_azimuth_deg: 0, from_s: 2}
      - {azimuth_deg: -30, rx_azimuth_deg: 30, loss_db: 12}
    """
    with open_radio(scene(text, ",rx_beams=64")) as radio:
        tracker = Tracker(radio, 2.0)
        tracker.step()
        reports, losses_db = play(radio, tracker)
    assert not causes(reports)
    assert losses_db[-1] == 0
