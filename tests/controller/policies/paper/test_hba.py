import math

import pytest

from controller import align
from controller.evaluation.trials import run_trials
from drivers import InputError, open_radio
from tests.controller.alignment.radios import TableRadio, channels


@pytest.mark.parametrize("seed", range(8))
def test_a_trace_worked_out_on_paper(seed):
    """Rewards 0.1, 0.2, 0.9, 0.5; sigma 0; rho1 1; zeta 0.6, so the search ends at depth 3.

    Rounds 1 and 2 take both halves, at beams 1 and 3: E is 0.2 + 0.5 on the left, 0.5 + 0.5 on the right.
    Rounds 3 and 4 take the right's quarters, at beams 2 and 3: E is 0.9 + 0.25 and 0.5 + 0.25.
    Round 5 takes an eighth inside the better quarter, narrower than 0.6 / 4. Only the ties are random.
    """
    radio = TableRadio([-80 + 60 * reward for reward in (0.1, 0.2, 0.9, 0.5)])
    result = align(radio, "hba:rho1=1:zeta=0.6", sigma_db=0, seed=seed)
    probed = result.probed_beams
    assert (sorted(probed[:2]), sorted(probed[2:4]), probed[4:]) == ([1, 3], [2, 3], [2])
    assert result.beam == 2


def allowed_by_the_paper(result, beams, sigma, rho1, gamma, zeta, low_db, high_db):
    """Replay a run through Algorithm 1, written recursively over (h, j), trying each side of every tie."""

    def q_value(rewards, h, j, t):
        if (h, j) not in rewards:
            return math.inf
        seen = rewards[h, j]
        e_value = sum(seen) / len(seen) + math.sqrt(2 * sigma**2 * math.log(t) / len(seen)) + rho1 * gamma**h
        return min(e_value, max(q_value(rewards, h + 1, child, t) for child in (2 * j - 1, 2 * j)))

    def new_nodes(rewards, h, j, t):
        if h and (h, j) not in rewards:
            return [(h, j)]
        q = {child: q_value(rewards, h + 1, child, t) for child in (2 * j - 1, 2 * j)}
        best = [child for child in q if q[child] >= max(q.values()) - 1e-12]
        return [node for child in best for node in new_nodes(rewards, h + 1, child, t)]

    def continues(rewards, t):
        beam, rss_db = result.probed_beams[t], result.readings_db[t]
        reward = min(max((rss_db - low_db) / (high_db - low_db), 0), 1)
        for h, j in new_nodes(rewards, 0, 1, t):
            if math.floor((j - 0.5) / 2**h * beams) != beam:
                continue
            last, stops = t == result.probes - 1, 2**-h < zeta / beams
            if last or stops:
                if last and stops and result.beam == beam:
                    return True
                continue
            path = [(depth, math.ceil(j / 2 ** (h - depth))) for depth in range(1, h + 1)]
            if continues(rewards | {node: [*rewards.get(node, []), reward] for node in path}, t + 1):
                return True
        return False

    return continues({}, 0)


@pytest.mark.parametrize(
    ("beams", "settings"), [(64, (3, 0.5, 0.1, -80, -20)), (100, (1.5, 0.6, 0.4, -70, -45))]
)
def test_every_probe_follows_algorithm_1(beams, settings):
    policy = "hba:rho1={}:gamma={}:zeta={}:rss_min={}:rss_max={}".format(*settings)
    sigma = 2 / (settings[4] - settings[3])
    refused_with_another_sigma = 0
    for seed, table_db in enumerate(channels(f"sim,beams={beams}", 6)):
        result = align(TableRadio(table_db, sigma_db=2, seed=seed), policy, sigma_db=2, seed=seed)
        assert allowed_by_the_paper(result, beams, sigma, *settings)
        refused_with_another_sigma += not allowed_by_the_paper(result, beams, 3 * sigma, *settings)
    assert refused_with_another_sigma >= 3


@pytest.mark.parametrize(
    ("beams", "paths", "probes", "exact", "hits"),
    [
        (64, 2, 37, 0.77, 0.79),
        (256, 1, 57, 0.79, 0.81),
        (256, 2, 50, 0.66, 0.69),
        (256, 5, 49, 0.59, 0.61),
    ],
)
def test_agrees_with_independent_prototypes(beams, paths, probes, exact, hits):
    with open_radio(f"sim,beams={beams},paths={paths}") as radio:
        outcomes = run_trials(radio, "hba", 400)
    assert outcomes.mean_probes.value == pytest.approx(probes, rel=0.1)
    assert outcomes.exact_rate.value == pytest.approx(exact, abs=0.06)
    assert outcomes.hit_rate.value == pytest.approx(hits, abs=0.06)


def test_an_unknown_sigma_is_estimated_with_probes_that_count():
    radio = TableRadio(channels("sim", 1)[0], sigma_db=2)
    result = align(radio, "hba")
    assert result.probed_beams[:6] == result.probed_beams[:1] * 6
    assert result.probes == len(radio.calls)
    assert 1 < result.sigma_db < 3


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        ("hba:rho=1", "did you mean 'rho1'"),
        ("hba:gamma=2", "from 0 to 1"),
        ("hba:rss_max=-90", "above rss_min"),
    ],
)
def test_bad_settings_are_named(policy, message):
    with pytest.raises(InputError, match=message):
        align(TableRadio([0, 1]), policy)
