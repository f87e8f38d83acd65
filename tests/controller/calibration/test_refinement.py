import math

import numpy as np
import pytest

from controller import refine
from controller.calibration.refinement import Interrupted
from controller.calibration.refiner import Refiner
from drivers import Codebook, InputError
from tests.controller.calibration.arrays import Channel, paths, scattered

THREE_PATHS = paths([0.31, -0.52, 0.77], 32, [0, -2, -5]).sum(axis=0)


def line(seed=0, gains=THREE_PATHS, **options):
    return Channel(seed, gains, spacing=0.5, **options)


@pytest.mark.parametrize(
    ("array", "most_an_element", "most_loss_db"),
    [
        (Channel(0, scattered(0, 24), bits=2), 4, 0.5),
        (Channel(1, scattered(1, 3), bits=8), 14, 0.3),
        (Channel(2, scattered(2, 48), bits=1, direct=20j, elements=(8, 6)), 3.5, 0.6),
        (line(), 2.2, 0.3),
        (line(floor_db=-14), 3.5, 0.5),
        (
            line(gains=paths([0.2], 16)[0] * np.tile([1, 1j, -1, -1j], (4, 1)).T.ravel(), elements=(4, 4)),
            4,
            0.3,
        ),
    ],
    ids=["uncalibrated", "three elements", "surface", "few paths", "weak link", "planar"],
)
def test_it_ends_near_the_best_phases(array, most_an_element, most_loss_db):
    result = refine(array, sigma_db=0.5)
    assert result.fault is None and array.loss_db() < most_loss_db
    assert result.probes == len(array.levels) <= most_an_element * array.gains.size
    assert result.phases_rad is array.selected
    assert result.rss_db == pytest.approx(array.true_db(array.selected), abs=1)
    assert (result.gain_db is None) == (not hasattr(array, "spacing"))


def test_a_wide_band_gains_over_the_codebook():
    clusters = [
        paths(np.linspace(centre, centre + 0.3, 4), 24).T @ scattered(seed, 4)
        for seed, centre in enumerate((0, 0.1, 0.2, -0.6))
    ]
    array = line(gains=np.array(clusters))
    result = refine(array, sigma_db=0.5)
    assert array.true_db(array.selected) > array.beam_db() + 1 and result.refined


def test_an_interferer_is_nulled():
    array = line(gains=paths([0.3], 12), unwanted=10 * paths([-0.21], 12), floor_db=-28)
    result = refine(array, sigma_db=0.5)
    assert array.loss_db() < 1.5 and result.gain_db > 10
    assert result.rss_db == pytest.approx(array.true_db(array.selected), abs=1.5)


def test_a_second_interferer_does_not_pass_for_diffuse_power():
    gains_db = []
    for seed in range(4):
        unwanted = 10 * paths([-0.21 - 0.1 * seed, 0.65], 12) * (1 + 0.1 * scattered(seed, 12))
        array = line(seed, paths([0.3], 12), unwanted=unwanted, floor_db=-28)
        refine(array, sigma_db=0.5, seed=seed)
        gains_db.append(array.true_db(array.selected))
    assert min(gains_db) > 22  # the floor allows 28 dB


def test_a_beam_that_reads_better_is_kept():
    """This array's gains hold only for whole beams, which no fit can know."""
    array = line(gains=paths([0.25], 16))
    measure = array.measure_phases
    array.measure_phases = lambda phases: measure(phases) - 3 * (np.ptp(np.diff(np.unwrap(phases))) > 1e-3)
    result = refine(array, sigma_db=0.5)
    assert array.loss_db() < 0.01 and result.gain_db < 0.7


@pytest.mark.parametrize(
    ("meter", "warns"),
    [
        (
            lambda levels, rng: levels[-1] + rng.choice([0, 20, -20, np.nan], p=[0.92, 0.02, 0.02, 0.04]),
            False,
        ),
        (lambda levels, rng: levels[-1] if levels[-1] > -50 else np.nan, False),
        (lambda levels, rng: levels[-2:][0], True),
    ],
    ids=["spikes and losses", "weak patterns unheard", "late"],
)
def test_a_rough_meter_still_serves(meter, warns):
    array = line(meter=meter)
    result = refine(array)
    assert (result.fault, bool(result.warning)) == (None, warns) and array.loss_db() < 0.6


@pytest.mark.parametrize("regular", [True, False])
@pytest.mark.parametrize(
    ("cause", "meter"),
    [
        ("no_signal", lambda levels, rng: np.nan),
        ("no_signal", lambda levels, rng: -90.0),
        ("drift", lambda levels, rng: levels[-1] - len(levels) / 6),
        ("drift", lambda levels, rng: levels[-1] if len(levels) < 30 else np.nan),
    ],
)
def test_a_fault_is_named_and_ends_on_what_was_known(cause, meter, regular):
    array = Channel(0, THREE_PATHS[:16], meter=meter, spacing=0.5 * regular)
    result = refine(array, sigma_db=0.5)
    assert (result.fault, result.refined) == (cause, False) and array.selected is not None
    if regular and cause == "drift":
        assert np.ptp(np.diff(np.unwrap(array.selected))) < 0.1


def test_a_meter_that_clips_is_a_fault():
    array = line()
    measure = array.measure_phases
    array.measure_phases = lambda phases: min(measure(phases), -31.0)
    assert "clips" in refine(array, sigma_db=0.5).reason


@pytest.mark.parametrize("max_probes", [1, 9, 30, 45])
def test_max_probes_is_never_passed(max_probes):
    array = line()
    result = refine(array, sigma_db=0.5, max_probes=max_probes)
    assert len(array.levels) == result.probes <= max_probes and result.cut_short == "max_probes"
    assert max_probes < 30 or array.true_db(array.selected) > array.beam_db() - 0.5


def test_a_deadline_ends_it():
    result = refine(Channel(0, scattered(0, 64)), sigma_db=0.5, deadline_s=0)
    assert result.cut_short == "deadline" and result.probes < 30


@pytest.mark.parametrize("at", [1, 5, 55])
def test_ctrl_c_keeps_the_best_so_far(at):
    def meter(levels, _rng):
        if len(levels) == at:
            raise KeyboardInterrupt
        return levels[-1]

    array = Channel(0, scattered(0, 24), meter=meter)
    with pytest.raises(Interrupted) as caught:
        refine(array, sigma_db=0.5)
    assert caught.value.result.phases_rad is array.selected and (at < 55 or array.loss_db() < 2)


class Pair:
    """Both ends take phases, and each reads through the other as it was last set."""

    codebook = rx_codebook = Codebook.dft(8)

    def __init__(self):
        self.ends = tx, self.rx_array = [Channel(seed, scattered(seed, 8)) for seed in range(2)]
        for end, other in (self.ends, self.ends[::-1]):
            end.meter = lambda levels, _rng, other=other: levels[-1] + other.true_db(other.selected) + 60
            end.beam_phases = lambda beam: np.pi * np.arange(8) * (beam - 3) / 4
        for name in ("elements", "phase_bits", "measure_phases", "select_phases", "beam_phases"):
            setattr(self, name, getattr(tx, name))

    def select_pair(self, *beams):
        for end, beam in zip(self.ends, beams, strict=True):
            end.select_phases(end.beam_phases(beam))

    def measure_pairs(self, pairs):
        return [self.select_pair(*pair) or self.measure_phases(self.ends[0].selected) for pair in pairs]


def test_both_ends_are_refined_in_turn():
    pair = Pair()
    result = refine(pair, sigma_db=0.5)
    assert max(end.loss_db() for end in pair.ends) < 0.5 and result.rx_phases_rad is pair.rx_array.selected
    gains_db = [end.true_db(end.selected) - end.beam_db() for end in pair.ends]
    assert result.gain_db == pytest.approx(sum(gains_db), abs=1.5)


def test_what_takes_no_phases_and_bad_limits_are_refused():
    with pytest.raises(InputError, match="takes a beam's index"):
        refine(object())
    with pytest.raises(InputError, match="sigma_db must be"):
        refine(line(), sigma_db=math.nan)


def rounds(refiner, array, count, beam):
    """Run as the daemon does, and return the refinements."""
    results = []
    for _ in range(count):
        if not refiner.holds():
            if beam is not None:
                array.select_phases(array.beam_phases(beam))
            results.append(refiner.follow(beam))
    return [result for result in results if result]


def test_a_link_is_refined_again_when_it_falls_and_returns_to_a_better_beam():
    array = line(beam_phases=lambda beam: np.pi * np.arange(32) * beam / 16)
    refiner = Refiner(array, sigma_db=0.5)
    (first,) = rounds(refiner, array, 40, 5)
    assert refiner.active and refiner.gain_db > 1 and array.loss_db() < 0.4
    assert refiner.probes == len(array.levels) < first.probes + 70

    array.gains = array.gains - 2 * paths([0.31, -0.52], 32, [0, -2])[1]
    assert len(rounds(refiner, array, 10, 5)) == 1 and array.loss_db() < 0.4

    array.gains = paths([-0.25], 32)
    assert len(rounds(refiner, array, 40, -4)) <= 4 and array.loss_db() < 0.3


def test_a_surface_with_no_beam_is_found_and_a_dead_one_is_tried_ever_more_rarely():
    array = Channel(0, scattered(0, 16), bits=1, direct=4, meter=lambda levels, rng: -90.0)
    refiner = Refiner(array, sigma_db=0.5)
    assert len(rounds(refiner, array, 30, None)) == 4 and not refiner.active and "no signal" in refiner.fault
    array.meter = lambda levels, rng: levels[-1]
    assert len(rounds(refiner, array, 70, None)) == 1 and refiner.active and refiner.gain_db is None
    assert array.loss_db() < 1
    array.meter = lambda levels, rng: -90.0
    rounds(refiner, array, 1, None)
    assert not refiner.active
