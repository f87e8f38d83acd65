import numpy as np
import pytest
from numpy.testing import assert_array_equal

from drivers import Codebook, InputError, open_radio
from drivers.codebook import Beam
from drivers.radio import ModelRadio, MovingRadio
from drivers.recording.saved import save_sweeps
from drivers.replay import read_sweeps

RSS = -50.0 - np.arange(40).reshape(10, 4)


@pytest.fixture(autouse=True)
def recording(here):
    np.save(here / "a.npy", RSS)


def trial_rows(options, trials=10):
    with open_radio(f"replay:a.npy{options}") as radio:
        rows = []
        for trial in range(trials):
            radio.start_trial(trial)
            rows.append(RSS.tolist().index(radio.true_rss_db().tolist()))
    return rows


def test_it_starts_at_the_row_and_advances_to_the_end():
    with open_radio("replay:a.npy,row=8,floor=-90,batch=4,layout=dft") as radio:
        assert isinstance(radio, ModelRadio) and isinstance(radio, MovingRadio)
        assert (radio.floor_db, radio.max_batch, radio.codebook.layout) == (-90, 4, "dft")
        assert radio.measure([3, 0]) == [RSS[8, 3], RSS[8, 0]]
        assert [radio.advance(0.1), radio.advance(0.1)] == [True, False]
        assert_array_equal(radio.true_rss_db(), RSS[9])
        with pytest.raises(InputError, match="no beam 4"):
            radio.measure([4])


def test_trials_cover_the_rows_in_a_seeded_order():
    assert sorted(trial_rows("")) == list(range(10))
    assert trial_rows(",seed=2") == trial_rows(",seed=2") != trial_rows(",seed=3")
    assert set(trial_rows(",row=7")) == {7}


def test_trials_leave_out_sweeps_that_heard_nothing():
    np.save("a.npy", np.vstack([RSS[:2], np.full((5, 4), np.nan)]))
    assert set(trial_rows("")) == {0, 1}


def test_noise_has_its_sigma_and_does_not_depend_on_batching():
    with open_radio("replay:a.npy,sigma=0.5,row=0") as radio:
        together = radio.measure([0] * 4000)
        radio.start_trial(0)
        assert [radio.measure([0])[0] for _ in range(100)] == together[:100]
    assert (np.mean(together), np.std(together)) == pytest.approx((-50, 0.5), abs=0.03)


def test_columns_take_a_codebooks_ids_in_rising_order(here):
    (here / "beams.csv").write_text("id,azimuth,omni\n60,-10,0\n2,10,0\n0,,1\n61,0,0\n")
    with open_radio("replay:a.npy,codebook=beams.csv") as radio:
        assert radio.codebook.ids == (60, 61, 2)
        assert radio.true_rss_db().tolist() == [-52, -53, -51]
        assert radio.measure([0]) == [-50]


def test_a_codebook_may_use_some_columns_but_not_absent_ones(here, replayed):
    (here / "beams.csv").write_text("id,azimuth\n1,0\n3,10\n")
    assert_array_equal(replayed("a.npy,codebook=beams.csv"), RSS[:, [1, 3]])
    (here / "beams.csv").write_text("id,azimuth\n1,0\n7,10\n")
    with pytest.raises(InputError, match="beam 7"):
        replayed("a.npy,codebook=beams.csv")


def test_a_joined_file_adds_probe_only_beams(replayed):
    np.save("wide.npy", RSS[:, :2] - 0.5)
    with open_radio("replay:a.npy,join=wide.npy") as radio:
        assert (radio.codebook.ids, radio.codebook.probe_ids) == ((0, 1, 2, 3), (0, 1, 2, 3, 4, 5))
        assert radio.measure([5]) == [-51.5]
    np.save("wide.npy", RSS[:5])
    with pytest.raises(InputError, match="the same rows"):
        replayed("a.npy,join=wide.npy")


def test_a_codebook_with_more_beams_leads_to_the_command_that_cuts_it(here, beamctl):
    labels = ["dft0", "dft1", "dft2", "cs0", "cs1", "dftsa0"]
    (here / "all.csv").write_text("label,azimuth\n" + "".join(f"{x},{9 * n}\n" for n, x in enumerate(labels)))
    with pytest.raises(InputError) as caught, open_radio("replay:a.npy,codebook=all.csv"):
        pass
    beamctl(*str(caught.value).splitlines()[1].replace("LIST", "dft*").split()[1:])
    with open_radio("replay:a.npy,codebook=recorded.yaml") as radio:
        assert radio.codebook.beam(radio.codebook.ids[3]).columns == {"label": "dftsa0"}


def test_beams_that_a_log_never_names_are_pointed_out(here, replayed, caplog):
    (here / "beams.csv").write_text("id,azimuth\n0,0\n1,5\n2,10\n")
    (here / "log.csv").write_text("beam,rss\n0,-60\n1,-70\n")
    assert_array_equal(replayed("log.csv,codebook=beams.csv"), [[-60, -70, np.nan]])
    assert "1 of the codebook's beams" in caplog.text


def test_stations_hear_every_probe_and_have_a_truth(here):
    (here / "a.csv").write_text("beam,station,rss\n0,desk,-60\n0,door,-50\n1,desk,-55\n1,door,-70\n")
    with open_radio("replay:a.csv") as radio:
        assert radio.stations == ("desk", "door") and not hasattr(radio, "measure")
        assert radio.measure_stations([1, 0]) == [[-55, -70], [-60, -50]]
        assert radio.true_rss_db().tolist() == [[-60, -50], [-55, -70]]
        radio.select_station("door", 0)
        with pytest.raises(InputError, match="did you mean 'door'"):
            radio.select_station("dor", 0)


def test_a_trace_plays_but_is_no_truth_and_no_site(here):
    (here / "t.csv").write_text("probe,beam,rss_db,kind\n1,2,-70,a\n2,0,-75,a\n3,2,-72,b\n")
    with open_radio("replay:t.csv") as radio:
        assert radio.measure([0, 2]) == [-75, -71] and np.isnan(radio.true_rss_db()).all()
        with pytest.raises(InputError, match="no whole sweep"):
            radio.replay.for_beams(radio.codebook)


@pytest.mark.parametrize("rx_codebook", [None, Codebook.ordered(2)])
def test_an_unfinished_sweep_is_left_out_or_has_no_truth(here, rx_codebook):
    sweeps_db = RSS[:2] if rx_codebook is None else RSS[:4].reshape(2, 4, 2)
    for count in (2, 1):
        save_sweeps(path := here / f"{count}.csv", sweeps_db[:count], Codebook.dft(4), rx_codebook)
        path.write_text(path.read_text().rpartition(",")[0] + ",")
        replay = read_sweeps(str(path))
        assert (len(replay.sweeps_db), replay.is_whole) == (1, count == 2)
        assert_array_equal(replay.sweeps_db.ravel()[:-1], sweeps_db[0].ravel()[:-1])


def test_sweeps_of_other_beams_are_no_site_for_a_radio(here):
    save_sweeps(here / "a.csv", RSS, Codebook.dft(4))
    replay = read_sweeps("a.csv")
    assert_array_equal(replay.for_beams(Codebook.ordered(4)), RSS)
    grid = Codebook(map(Beam, range(4)), "grid", (2, 2))
    for other in (grid, Codebook([Beam(beam, 5 * beam) for beam in range(4)], "ordered")):
        with pytest.raises(InputError, match="other beams"):
            replay.for_beams(other)


def test_a_folder_of_saved_sweeps_keeps_what_they_say(here):
    (here / "runs").mkdir()
    for name, rows in (("9.csv", RSS[:3]), ("10.csv", RSS[3:])):
        save_sweeps(here / "runs" / name, rows, Codebook.dft(4))
    assert read_sweeps("runs").codebook.layout == "dft"
    assert_array_equal(read_sweeps("runs").serving_db, RSS)
    save_sweeps(here / "runs" / "11.csv", RSS, Codebook.ordered(4))
    with pytest.raises(InputError, match="the same beams"):
        read_sweeps("runs")
