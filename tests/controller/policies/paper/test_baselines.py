import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PyXAB.algos.HOO import T_HOO

from controller import Problem, align
from controller.evaluation.trials import run_trials
from controller.policies.paper.hoo import Hoo
from controller.policies.paper.uba import kl_upper_bound
from drivers import Codebook, InputError, open_radio
from drivers.codebook import Beam
from drivers.options import Options

BASELINES = ["ucb", "hoo", "uba"]


def hill(beams, top, level_db=-40.0):
    return [level_db - 1.5 * abs(beam - top) for beam in range(beams)]


@pytest.mark.parametrize("policy", BASELINES)
@settings(max_examples=30)
@given(
    rss_db=st.lists(st.floats(-200, 100) | st.just(math.nan), min_size=1, max_size=20),
    layout=st.sampled_from(["dft", "ordered", "unordered"]),
    seed=st.integers(0, 2**40),
)
def test_any_readings_end_within_the_budget_and_a_seed_repeats(table_radio, policy, rss_db, layout, seed):
    radio = table_radio(rss_db, getattr(Codebook, layout)(len(rss_db)))
    first, second = (align(radio, f"{policy}:budget=50", seed=seed) for _ in range(2))
    # `align` itself reads a beam three more times if it is absurdly far above the others.
    heard_db = [db for db in rss_db if not math.isnan(db)] or [0]
    assert 0 < first.probes <= 50 + 3 * sum(db - min(heard_db) > 72 for db in heard_db)
    assert first.probed_beams == second.probed_beams
    assert first.beam in first.probed_beams


@pytest.mark.parametrize("policy", BASELINES)
@pytest.mark.parametrize("top", [0, 11, 23])
def test_a_single_hill_is_climbed_with_sigma_unknown(table_radio, policy, top):
    assert align(table_radio(hill(24, top)), policy, sigma_db=None, seed=3).beam == top


@pytest.mark.parametrize("policy", BASELINES)
def test_the_answer_survives_levels_outside_the_reward_range(table_radio, policy):
    assert align(table_radio(hill(16, 9, level_db=30.0)), policy).beam == 9


@pytest.mark.parametrize("policy", BASELINES)
def test_silence_is_crossed_and_total_silence_is_no_link(table_radio, policy):
    rss_db = [math.nan] * 16
    assert not align(table_radio(rss_db), policy).link_up
    rss_db[12] = -45.0
    assert align(table_radio(rss_db, Codebook.dft(16)), policy).beam == 12


@pytest.mark.parametrize("policy", BASELINES)
def test_an_unknown_setting_is_named(table_radio, policy):
    with pytest.raises(InputError, match=r"budgte.*did you mean 'budget'"):
        align(table_radio(hill(8, 3)), f"{policy}:budgte=9")


def test_ucb_follows_the_papers_bound():
    with open_radio("sim,beams=8") as radio:
        result = align(radio, "ucb:budget=120")
    beams, rewards = np.array(result.probed_beams), np.clip((np.array(result.readings_db) + 80) / 60, 0, 1)
    assert beams[:8].tolist() == list(range(8))
    for t in range(8, 120):
        counts = np.bincount(beams[:t])
        bounds = np.bincount(beams[:t], rewards[:t]) / counts + 0.2 * np.sqrt(2 * np.log(t) / counts)
        assert bounds[beams[t]] == pytest.approx(bounds.max())


@pytest.mark.parametrize(("mean", "allowance"), [(0.1, 0.05), (0.5, 0.3), (0.8, 0.2)])
def test_the_kl_bound_uses_up_its_allowance(mean, allowance):
    q = kl_upper_bound(mean, allowance)
    assert q > mean
    divergence = mean * math.log(mean / q) + (1 - mean) * math.log((1 - mean) / (1 - q))
    assert divergence == pytest.approx(allowance, abs=2e-3)


def test_uba_probes_only_beside_beams_it_has_probed_and_stops_on_a_clear_summit(table_radio):
    result = align(table_radio(hill(40, 20)), "uba", seed=2)
    for index, beam in enumerate(result.probed_beams[1:], 1):
        assert min(abs(beam - earlier) for earlier in result.probed_beams[:index]) <= 1
    assert result.beam == 20
    sharp = table_radio([-70, -69, -68, -40, -68, -69, -70, -71])
    assert align(sharp, "uba:budget=99").probes < 20
    assert align(sharp, "uba:budget=99:peak=0").probes == 99


def test_uba_climbs_a_grid_along_both_axes(table_radio):
    rss_db = [-40 - 3 * (abs(row - 4) + abs(column - 1)) for row in range(6) for column in range(5)]
    radio = table_radio(rss_db, Codebook(map(Beam, range(30)), "grid", (6, 5)))
    assert {align(radio, "uba", seed=seed).beam for seed in range(8)} == {21}


@pytest.mark.parametrize("trial", range(3))
def test_every_step_of_hoo_is_one_that_pyxab_ranks_highest(trial):
    """PyXAB breaks ties to the right, truncates its tree and has log(horizon) where the paper has log t.

    So its tree is led along our path, with its horizon moved on at each step, and asked for its B-values.
    """
    eta = 0.1
    peer = T_HOO(nu=3 / eta, rho=0.5, domain=[[0, 1]])
    with open_radio("sim,beams=64") as radio:
        radio.start_trial(trial)
        ours = Hoo(Problem(radio.codebook, seed=trial, settings=Options("hoo", ["zeta=0"])))
        for step in range(1, 61):
            (beam,) = ours.ask(1)
            node = ours.tree.nodes[-1]
            path = [peer.partition.get_root()]
            while children := path[-1].get_children():
                path.append(children[node.x_low >= path[-1].get_cpoint()[0]])
                assert path[-1].get_b_value() >= max(child.get_b_value() for child in children) - 1e-9
            assert path[-1].get_domain() == [[node.x_low, node.x_high]]
            assert beam == int(path[-1].get_cpoint()[0] * 64)

            (rss_db,) = radio.measure([beam])
            ours.tell(beam, rss_db)
            peer.rounds = step
            peer.updateRewardTree(path, min(max((rss_db + 80) / 60, 0), 1) / eta)
            peer.updateUvalueTree()
            peer.expand(path[-1])
            peer.updateBackwardTree()


def test_hoo_and_unmodified_pyxab_settle_on_the_same_beam(table_radio):
    rss_db = [-30 - 4 * abs(beam - 11) for beam in range(16)]
    peer = T_HOO(nu=30, rho=0.5, rounds=120, domain=[[0, 1]])
    theirs = []
    for step in range(1, 121):
        theirs.append(int(peer.pull(step)[0] * 16))
        peer.receive_reward(step, (rss_db[theirs[-1]] + 80) / 60 / 0.1)
    ours = align(table_radio(rss_db), "hoo:zeta=0:budget=120").probed_beams
    assert np.bincount(ours).argmax() == np.bincount(theirs).argmax() == 11


def test_hoo_explores_for_longer_than_hba():
    with open_radio("sim,beams=64") as radio:
        hoo, hba = (run_trials(radio, policy, 60) for policy in ("hoo", "hba"))
    assert hoo.mean_probes.low > hba.mean_probes.high
