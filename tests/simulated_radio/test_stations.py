import numpy as np
import pytest

from drivers import InputError, open_radio


def sim(options, folder=None):
    with open_radio(f"sim,sigma=0,{options}", base_dir=folder) as radio:
        return radio


def test_every_station_hears_every_probe_from_its_own_direction():
    radio = sim("stations=4")
    assert radio.stations == ("0", "1", "2", "3") and not hasattr(radio, "measure")
    truth_db = radio.true_rss_db()
    assert radio.measure_stations(range(64)) == pytest.approx(truth_db)
    assert truth_db[:, 0] == pytest.approx(sim("seed=1").true_rss_db())
    assert len(set(truth_db.argmax(axis=0))) == 4
    radio.select_station("2", 7)
    assert [link.selected for link in radio.links.values()] == [None, None, 7, None]
    radio.start_trial(1)
    assert (radio.true_rss_db().argmax(axis=0) != truth_db.argmax(axis=0)).all()


def test_stations_in_one_place_see_the_same_flawed_array(tmp_path):
    (tmp_path / "s.yaml").write_text("duration_s: 1\npaths: [{azimuth_deg: 9}, {azimuth_deg: 9, station: 1}]")
    truth_db = sim("stations=2,scene=s.yaml,phase_error=30,pattern_error=3", tmp_path).true_rss_db()
    assert truth_db[:, 0] == pytest.approx(truth_db[:, 1])
    with pytest.raises(InputError, match="give stations=2 or more"):
        sim("scene=s.yaml", tmp_path)


@pytest.mark.parametrize("scene", ["blockage", "drive-by"])
def test_a_scene_moves_only_the_station_that_it_names(scene):
    radio = sim(f"stations=3,scene={scene}")
    before_db = radio.true_rss_db()
    assert radio.advance(5)
    assert np.isclose(radio.true_rss_db(), before_db).all(axis=0).tolist() == [False, True, True]
