import pytest

from controller import align
from controller.evaluation.trials import run_trials
from drivers import Codebook, open_radio


def loss_db(radio, found):
    truth_db = radio.true_rss_db()
    return truth_db.max() - truth_db[found.beam, found.rx_beam]


@pytest.mark.parametrize(("omni", "trials", "most_probes"), [(1, 30, 60), (0, 3, 260)])
def test_64_by_64(omni, trials, most_probes):
    with open_radio(f"sim,rx_beams=64,omni={omni}") as link:
        outcomes = run_trials(link, trials=trials)
    assert outcomes.mean_probes.value <= most_probes
    assert outcomes.hit_rate.value >= 0.93


def test_without_an_omni_beam_many_reflections_seldom_win():
    with open_radio("sim,beams=32,rx_beams=16,omni=0,paths=5") as link:
        assert run_trials(link, trials=30).hit_rate.value >= 0.86


def test_the_transmitter_goes_first_and_the_record_is_whole():
    with open_radio("sim,beams=32,rx_beams=8,sigma=0,batch=8") as link:
        found = align(link, "sweep", 0.0)
        assert (link.selected, link.rx_selected, loss_db(link, found)) == (found.beam, found.rx_beam, 0)
        pairs = list(zip(found.probed_beams, found.probed_rx_beams, strict=True))
        assert found.readings_db == link.measure_pairs(pairs)
    assert pairs == [(tx, 8) for tx in range(32)] + [(found.beam, rx) for rx in range(8)]
    assert (found.probes, found.round_trips, found.policy) == (40, 5, "sweep")


def test_an_omni_beam_at_the_transmitter_alone_is_used():
    with open_radio("sim,rx_beams=16,sigma=0.5") as link:
        link.rx_codebook = Codebook.dft(16)
        found = align(link, sigma_db=0.5)
        assert found.probed_beams[0] == link.codebook.omni_id
        assert loss_db(link, found) <= 1


def test_a_link_too_weak_for_the_omni_beam_is_still_found():
    with open_radio("sim,beams=16,rx_beams=16,paths=1,sigma=0.5,sensitivity=-38") as link:
        found = align(link, sigma_db=0.5)
        assert found.link_up
        assert loss_db(link, found) <= 1


def test_no_link_is_said_only_after_every_pair_was_tried():
    with open_radio("sim,beams=6,rx_beams=10,omni=0,sensitivity=0") as link:
        found = align(link)
    assert not found.link_up
    assert len(set(zip(found.probed_beams, found.probed_rx_beams, strict=True))) == 60


@pytest.mark.parametrize("options", ["omni=1", "omni=0", "sensitivity=0"])
@pytest.mark.parametrize("limit", [1, 2, 3, 6])
def test_max_probes_holds_for_both_ends_together(options, limit):
    with open_radio(f"sim,rx_beams=64,{options}") as link:
        found = align(link, max_probes=limit)
    assert found.probes <= limit
    assert found.cut_short == "max_probes"
    assert found.beam < 64 and found.rx_beam < 64


@pytest.mark.parametrize("omni", [0, 1])
def test_a_deadline_gives_a_serving_pair(omni):
    with open_radio(f"sim,rx_beams=64,omni={omni}") as link:
        found = align(link, deadline_s=1e-9)
    assert found.cut_short == "deadline"
    assert found.beam < 64 and found.rx_beam < 64
