import json
import math

import numpy as np
import pytest

from drivers import InputError, open_radio
from drivers.radio import MovingRadio
from simulated_radio.rays import channel, qd_file


def link(**changes):
    """Four time steps: two rays, one ray as MATLAB writes it, none, and one from 60 degrees up."""
    return json.dumps(
        {
            **{"TX": 0, "RX": 1, "PAA_TX": 0, "PAA_RX": 0},
            "Delay": [[1e-8, 2e-8], 1e-8, [], [1e-8]],
            "Gain": [[-80, -90], -85, [], [-70]],
            "Phase": [[0, 3.14], 0, [], [0]],
            "AODEL": [[90, 90], 90, [], [30]],
            "AODAZ": [[30, 0], 330, [], [90]],
            "AOAEL": [[90, 90], 90, [], [90]],
            "AOAAZ": [[210, 0], 180, [], [150]],
        }
        | changes
    )


@pytest.fixture
def play(tmp_path):
    def opened(text, more="", encoding="utf-8"):
        (tmp_path / "qd.json").write_bytes(text.encode(encoding))
        with open_radio(f"sim,rays=qd.json,beams=16,sigma=0{more}", base_dir=tmp_path) as radio:
            return radio

    return opened


def best(radio):
    truth_db = radio.true_rss_db()
    return round(radio.codebook.beam(int(truth_db.argmax())).azimuth_deg), round(truth_db.max(), 1)


def test_a_round_is_a_time_step(play):
    radio = play(link())
    seen = [best(radio)]
    while radio.advance(0.001):
        seen.append(best(radio))
    assert [seen[0], seen[1], seen[2][1], seen[3]] == [(30, -30), (-30, -35), -80.7, (30, -20)]
    assert len(seen) == 4 and best(radio) == seen[3]


def test_a_pair_sees_the_angles_of_arrival(play):
    radio = play(link(), ",rx_beams=8,rx_rotation=180")
    tx, rx = np.unravel_index(radio.true_rss_db().argmax(), (16, 8))
    assert radio.rx_codebook.beam(rx).azimuth_deg == pytest.approx(30)
    assert radio.measure_pairs([(tx, rx)]) == pytest.approx([-30 + 10 * math.log10(8)], abs=0.01)


def test_fields_add_with_the_phase_of_their_delay(play):
    half_wave_s = 0.5 / 60e9
    twins = {"Gain": [[-80, -80]], "Phase": [[0, math.pi]], "Delay": [[0, half_wave_s]]}
    radio = play(
        link(**twins, **{key: [[90, 90]] for key in ("AODEL", "AODAZ", "AOAEL", "AOAAZ")}), ",coherent=1"
    )
    assert best(radio)[1] == -24 and not isinstance(radio, MovingRadio)


def test_trials_cover_the_steps_that_have_rays_unless_one_is_named(play):
    for more, levels_db in (("", {-30, -35, -20}), (",step=1", {-35})):
        radio = play(link(), more)
        assert {radio.start_trial(trial) or best(radio)[1] for trial in range(6)} == levels_db


def test_a_link_is_chosen_by_its_nodes_and_arrays(play, caplog):
    text = "\n".join([link(), link(TX=1, RX=0), link(PAA_RX=1, Gain=[[-60, -90], -85, None, -70])])
    assert best(play(text, ",tx=0,rx_paa=1"))[1] == -10 and not caplog.text
    assert best(play(text))[1] == -30 and "first of 3 links" in caplog.text
    with pytest.raises(InputError, match="no link rx=5; choose tx=0,rx=1 or tx=1,rx=0 or tx=0,rx=1,rx_paa=1"):
        play(text, ",rx=5")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_reads_the_same(play, encoding):
    assert best(play(f"\r\n{link()}\r\n\r\n", encoding=encoding)) == (30, -30)


def test_an_indented_file_reads_the_same(play):
    indented = json.dumps(json.loads(link(TX=1.0)), indent=2)
    assert best(play(f"{indented}\n{indented}\n", ",tx=1")) == (30, -30)


@pytest.mark.parametrize(
    ("damaged", "message"),
    [
        (link()[:150], "cut short"),
        (link().replace("-85", "-8 5"), "malformed"),
        (link().replace("-85", "NaN"), "malformed"),
        (link().replace("-90", "null"), "in Gain, time step 0, ray 1"),
        (link().replace("-85", '"x"'), "in Gain, time step 1"),
        (link().replace("-85", "1e300"), "<= 100"),
        (link().replace("AOAAZ", "AZ"), "missing required field `AOAAZ`"),
        (link(Phase=[[0, 0]]), "Phase has 1 time steps, but Gain has 4"),
        (link(AODAZ=[[30], 330, [], [90]]), "in time step 0, AODAZ has 1 rays, but Gain has 2"),
        (link(Gain=[]), "no time step"),
        ("1,2,3", "is not a link"),
        ('{"more":' + "[" * 100_000 + "}", "mend the line"),
    ],
    ids=lambda value: value[:12],
)
def test_damage_is_reported_with_its_line(play, damaged, message):
    with pytest.raises(InputError, match=rf"qd.json, line 3: .*{message}"):
        play(f"{link()}\n\n{damaged}\n")


def test_limits_and_an_empty_file(play, monkeypatch):
    with pytest.raises(InputError, match="is empty"):
        play("\n")
    with pytest.raises(InputError, match="step=4 must be a whole number from 0 to 3"):
        play(link(), ",step=4")
    monkeypatch.setattr(channel, "MAX_RAYS_TIMES_BEAMS", 31)
    with pytest.raises(InputError, match="2 rays in one time step, times 16 beams"):
        play(link())
    monkeypatch.setattr(qd_file, "MAX_RAY_LINK_NUMBERS", 20)
    with pytest.raises(InputError, match="line 1: over the limit of 20 numbers"):
        play(link())


def test_track_ends_with_the_file(beamctl, tmp_path):
    (tmp_path / "qd.json").write_text(link())
    done = beamctl("track", "--device", "sim,rays=qd.json,beams=4x4", "--json", cwd=tmp_path)
    assert json.loads(done.stdout)["rounds"] == 4


def test_published_output_plays_to_its_end(measured_data):
    with open_radio(f"sim,rays={measured_data}/channels/qd/L-Room.json") as radio:
        levels_db = [radio.true_rss_db().max()]
        while radio.advance(0.1):
            levels_db.append(radio.true_rss_db().max())
    assert len(levels_db) == 200 and levels_db[0] == pytest.approx(50 - 76.6, abs=0.2)
    assert np.isfinite(levels_db).all()


def test_a_scene_with_targets_spells_its_keys_otherwise(play):
    keys = ("tx", "rx", "paaTx", "paaRx", "delay", "gain", "phase", "aodEl", "aodAz", "aoaEl", "aoaAz")
    text = json.dumps(dict(zip(keys, json.loads(link()).values(), strict=True)))
    assert best(play(text, ",rx=1")) == (30, -30)


@pytest.mark.parametrize("carrier_ghz", [60, 28])
def test_the_way_counts_once_whether_or_not_the_phase_includes_it(play, carrier_ghz):
    delays_s, reflections_rad = np.array([23e-9, 23.3037e-9, 31.0411e-9]), np.array([0, math.pi, 0])
    travel_rad = 2 * np.pi * carrier_ghz * 1e9 * delays_s
    rays = {key: [[90] * 3] for key in ("AODEL", "AODAZ", "AOAEL", "AOAAZ")}
    rays |= {"Gain": [[-80] * 3], "Delay": [delays_s.tolist()]}
    expected_dbm = -30 + 20 * math.log10(abs(np.exp(1j * (reflections_rad - travel_rad)).sum()))
    for phases_rad in (reflections_rad, reflections_rad + travel_rad % (2 * np.pi)):
        radio = play(link(**rays, Phase=[phases_rad.tolist()]), f",coherent=1,carrier={carrier_ghz}")
        assert best(radio)[1] == round(expected_dbm, 1)
