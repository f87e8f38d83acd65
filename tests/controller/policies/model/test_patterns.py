"""`bayes`, `gp` on grids, and what `auto` makes of a codebook."""

import itertools
import math
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller import Search, Tracker, align
from controller.evaluation.trials import run_trials
from controller.policies.auto import policy_for
from controller.policies.model.patterns import Gains
from drivers import Codebook, InputError, open_radio
from drivers.codebook.design import Design
from drivers.codebook.radiation import Geometry, Patterns
from drivers.shipped import shipped_dir
from tests.controller.alignment.radios import most_probes

WIDE = "sim,beams=256,codebook=wide"
EXAMPLES = shipped_dir("config") / "codebooks"


def designed(geometry, wide=False):
    design = Design.dft(geometry)
    if wide:
        design.add_wide_beams()
    return design.codebook()


def with_radiation(codebook, radiation):
    return Codebook(codebook.beams, codebook.layout, codebook.shape, radiation)


def irregular(beams):
    """Sectors as a commercial array has them: several lobes each, in no order."""
    angles = np.linspace(-90, 90, 121)
    phases = np.random.default_rng(1).uniform(0, math.tau, (beams, 6, 1))
    field = np.exp(1j * (phases + np.pi * np.outer(range(6), np.sin(np.radians(angles))))).sum(axis=1)
    patterns = Patterns(tuple(range(beams)), 10 * np.log10(abs(field) ** 2 + 0.3), angles, 0 * angles)
    return with_radiation(Codebook.unordered(beams), patterns)


CODEBOOKS = {
    "wide": designed(Geometry(32), wide=True),
    "large": designed(Geometry(256), wide=True),
    "tiny": designed(Geometry(2), wide=True),
    "planar wide": designed(Geometry(6, 4), wide=True),
    "planar": designed(Geometry(7, 5)),
    "grid": Codebook(Codebook.ordered(6).beams, "grid", (2, 3)),
    "irregular": irregular(12),
    "single": irregular(1),
    "widths": Codebook.load(EXAMPLES / "wide-beams.yaml"),
}


def figures(device, trials=25, spoil=None, **told):
    with open_radio(device) as radio:
        if spoil:
            radio.codebook = with_radiation(radio.codebook, spoil(radio.codebook.radiation))
        found = run_trials(radio, "auto", trials, seed=2, **told)
    return found.mean_probes.value, found.hit_rate.value


def test_auto_uses_what_the_codebook_offers():
    chosen = {name: policy_for(codebook) for name, codebook in CODEBOOKS.items()}
    assert {name for name, policy in chosen.items() if policy != "bayes"} == {"planar", "grid"}
    assert chosen["planar"] == chosen["grid"] == "gp"
    assert policy_for(designed(Geometry(8))) == "hba-adaptive"


@pytest.mark.parametrize(
    ("device", "told", "most_probes", "least_hits"),
    [
        (f"{WIDE},paths=2", {}, 19, 0.96),
        (f"{WIDE},paths=2", {"sigma_db": None}, 26, 0.92),
        (f"{WIDE},paths=2,bits=2,distance=50", {}, 40, 0.92),
        ("sim,beams=16x16,paths=2", {}, 50, 0.92),
        (f"sim,codebook={EXAMPLES}/grid.csv", {}, 30, 0.9),
        (f"sim,codebook={EXAMPLES}/wide-beams.yaml,sigma=1", {}, 18, 0.92),
    ],
)
def test_figures_in_the_simulator(device, told, most_probes, least_hits):
    probes, hits = figures(device, **told)
    assert probes <= most_probes
    assert hits >= least_hits


def shuffled(radiation):
    return replace(radiation, ids=tuple(np.random.default_rng(0).permutation(radiation.ids).tolist()))


def reversed_rows(radiation):
    return replace(radiation, ids=radiation.ids[::-1])


def wide_beams_mirrored(weights):
    return replace(weights, values=np.vstack([weights.values[:256], weights.values[256:].conj()]))


@pytest.mark.parametrize("spoil", [shuffled, reversed_rows, wide_beams_mirrored])
def test_wrong_phases_cost_probes_but_not_hits(spoil):
    (probes, hits), (_, hits_without) = figures(WIDE, 12, spoil), figures(WIDE, 12, lambda _: None)
    assert probes > 30
    assert hits >= hits_without - 0.17


@pytest.mark.parametrize(("spoil", "most_probes"), [(None, 18), (shuffled, 46), (reversed_rows, 46)])
def test_talon_sectors(measured_data, spoil, most_probes):
    probes, hits = figures(
        f"sim,codebook={measured_data}/talon,paths=1,sigma=0.5,pattern_error=1", spoil=spoil
    )
    assert probes <= most_probes
    assert hits >= 0.92


@pytest.mark.parametrize(
    ("recording", "sigma_db"),
    [("scenario1_unit1_pwr_60ghz_1-2422", 0.5), ("scenario6_unit1_pwr_60ghz_1-915", 0)],
)
def test_deepsense_sweeps_with_their_patterns(measured_data, recording, sigma_db):
    folder = measured_data / "deepsense"
    sweeps = f"{folder}/{recording}.npy,unit=linear,sigma={sigma_db}"
    probes, hits = figures(f"replay:{sweeps},codebook={folder}/patterns.npz")
    assert probes <= 32
    assert hits >= 0.92


def test_it_falls_back_when_no_wide_beam_is_heard():
    probes, hits = figures("sim,beams=64,codebook=wide,paths=1,sigma=0.5,sensitivity=-45.5", 15)
    assert probes > 40
    assert hits >= 0.95


def test_it_backs_up_from_a_wide_beam_that_misled():
    with open_radio(f"{WIDE},paths=1,azimuth=40,sigma=0.5") as radio:
        honest, lies = radio.measure, {256: -50.0}
        radio.measure = lambda beams: [lies.pop(beam, None) or honest([beam])[0] for beam in beams]
        result = align(radio, sigma_db=0.5)
        assert not lies
        assert result.beam == radio.true_rss_db().argmax()


def test_a_radio_that_hears_nothing_has_no_link():
    with open_radio("sim,beams=32,codebook=wide,sensitivity=0") as radio:
        result = align(radio)
    assert not result.link_up
    assert set(radio.codebook.ids) <= set(result.probed_beams)


def test_more_effort_takes_more_probes():
    with open_radio(WIDE) as radio:
        low, high = (
            run_trials(radio, f"bayes:effort={effort}", 12).mean_probes.value for effort in (0.1, 10)
        )
    assert high > low + 2


def test_bayes_says_what_it_needs():
    with pytest.raises(InputError, match="phases or patterns"):
        Search(Codebook.ordered(8), "bayes")


def test_the_tracker_serves_only_on_serving_beams():
    with open_radio(WIDE) as radio:
        tracker = Tracker(radio, sigma_db=2.0, seed=1)
        for _ in range(20):
            tracker.step()
            assert radio.true_rss_db()[radio.selected] > radio.true_rss_db().max() - 4


def drive(search, measure):
    asks = []
    while beams := search.ask():
        asks.append(beams)
        search.tell(beams, map(measure, beams))
    return asks


@pytest.mark.parametrize("device", [WIDE, "sim,beams=16x16"])
def test_batches_take_few_round_trips(device):
    rounds, losses_db = [], []
    with open_radio(device) as radio:
        for trial in range(12):
            radio.start_trial(trial)
            search = Search(radio.codebook, sigma_db=2.0, floor_db=radio.floor_db, batch=32)
            rounds.append(len(drive(search, lambda beam: radio.measure([beam])[0])))
            losses_db.append(radio.true_rss_db().max() - radio.true_rss_db()[search.result().beam])
    assert np.mean(rounds) <= 8
    assert np.mean(np.array(losses_db) <= 1) >= 0.96


@pytest.mark.filterwarnings("error")
@settings(max_examples=20)
@given(
    name=st.sampled_from(sorted(CODEBOOKS)),
    readings_db=st.lists(
        st.floats(-90, -40) | st.floats(-999, 999) | st.just(math.nan), min_size=1, max_size=40
    ),
    sigma_db=st.none() | st.floats(0, 3) | st.floats(0, 100),
    expect_db=st.none() | st.floats(-100, 0),
    floor_db=st.none() | st.floats(-100, 0) | st.floats(-1e6, 1e6),
    batch=st.sampled_from([1, 1, 3, 32, 1000]),
    seed=st.integers(),
)
def test_any_readings_end_on_a_serving_beam_and_repeat(name, readings_db, **told):
    codebook, runs = CODEBOOKS[name], []
    for _ in range(2):
        search = Search(codebook, **told)
        assert search.result().beam in codebook.ids
        script = itertools.cycle(readings_db)
        probes = list(itertools.chain(*drive(search, lambda _, script=script: next(script))))
        assert 1 <= len(probes) <= most_probes(len(codebook.probe_ids))
        assert set(probes) <= set(codebook.probe_ids)
        assert search.result().beam in codebook.ids
        runs.append((probes, search.result().beam))
    assert runs[0] == runs[1]


@pytest.mark.parametrize(
    ("device", "error_db", "share", "most_probes", "least_hits"),
    [
        (WIDE, math.nan, 0.1, 32, 0.92),
        ("sim,beams=16x16", math.nan, 0.1, 60, 0.92),
        ("sim,beams=16x16", -20, 0.05, 70, 0.88),
    ],
)
def test_lost_probes_and_spikes_cost_few_hits(device, error_db, share, most_probes, least_hits):
    with open_radio(device) as radio:
        measure, rng = radio.measure, np.random.default_rng(0)
        radio.measure = lambda beams: np.where(rng.random(len(beams)) < share, error_db, 0) + measure(beams)
        found = run_trials(radio, "auto", 25, seed=2)
    assert found.mean_probes.value <= most_probes
    assert found.hit_rate.value >= least_hits


def test_a_large_codebook_keeps_the_gains_of_its_wide_beams_alone():
    codebook = designed(Geometry(2048), wide=True)
    tracemalloc.start()
    try:
        Gains(codebook)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


def test_a_direction_where_two_beams_cross_is_listed_under_both():
    gains = Gains(designed(Geometry(64), wide=True))
    for beam in 10, 31, 50:
        own_db = gains.db[gains.of(beam)[gains.beam_of == beam]]
        assert np.count_nonzero(own_db < -3.5) == 2  # one at either side


def test_wide_beams_still_spare_probes_on_a_large_array():
    """The widest lie 27 dB under a narrow beam there, which is no sidelobe of theirs."""
    with open_radio("sim,beams=2048,codebook=wide") as radio:
        found = run_trials(radio, "auto", 4, seed=2)
    assert found.mean_probes.value < 60 and found.hit_rate.value >= 0.75
