"""What holds for every policy, whatever the radio answers."""

import itertools
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller import align
from tests.controller.alignment.radios import TableRadio, most_probes

BUDGETS = {
    **dict.fromkeys(("auto", "hba-adaptive", "gp", "sweep"), most_probes),
    **dict.fromkeys(("hba", "hoo", "ucb", "uba"), lambda _beams: 1_004),
}

cases = st.fixed_dictionaries(
    {
        "beams": st.integers(1, 130),
        "layout": st.sampled_from(["dft", "ordered", "unordered"]),
        "readings_db": st.lists(
            st.floats(-90, -20) | st.sampled_from([math.nan, math.inf, -1e300]), min_size=1, max_size=50
        ),
        "max_batch": st.sampled_from([1, 1, 2, 5, 32]),
        "sigma_db": st.none() | st.floats(0, 30) | st.floats(0, 1e300),
        "expect_db": st.none() | st.floats(-100, 0),
        "floor_db": st.none() | st.floats(-100, 0),
        "seed": st.integers(-(2**70), 2**70),
    }
)


def run(policy, beams, layout, readings_db, max_batch, **arguments):
    script = itertools.cycle(readings_db)
    radio = TableRadio([0] * beams, layout, disturb=lambda *_: next(script))
    if max_batch > 1:
        # A stated round trip this long outweighs any time that the calls really take.
        vars(radio).update(max_batch=max_batch, round_trip_s=1e3, dwell_s=0.0)
    return radio, align(radio, policy, **arguments)


@pytest.mark.parametrize("policy", BUDGETS)
@settings(max_examples=20)
@given(cases)
def test_ends_within_its_budget_on_a_valid_beam(policy, case):
    radio, result = run(policy, **case)
    assert 1 <= result.probes <= BUDGETS[policy](case["beams"])
    assert result.beam == radio.selected
    assert result.beam in range(case["beams"])
    assert [beam for call in radio.calls for beam in call] == result.probed_beams
    assert set(result.probed_beams) <= set(range(case["beams"]))
    assert max(map(len, radio.calls)) <= case["max_batch"]


@pytest.mark.parametrize("policy", BUDGETS)
@settings(max_examples=10)
@given(cases)
def test_a_seed_repeats_a_run(policy, case):
    (_, first), (_, second) = (run(policy, **case | {"max_batch": 1}) for _ in range(2))
    assert (first.probed_beams, first.beam) == (second.probed_beams, second.beam)


def test_another_seed_breaks_ties_another_way():
    runs = {tuple(align(TableRadio(range(-70, -38)), "hba", 1, seed=seed).probed_beams) for seed in range(10)}
    assert len(runs) == 10
