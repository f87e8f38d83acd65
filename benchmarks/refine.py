"""`refine` beside greedy flipping and the conditional sample mean, and `calibrate` beside REV."""

import resource
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from time import process_time

import numpy as np

from benchmarks.table import Table
from controller import refine
from drivers import open_radio
from drivers.calibration import Calibration, Element, geometry_of
from tests.controller.calibration.arrays import Array

SIGMA_DB = 0.5
CASES = {
    "3 paths, 64 elements": ("beams=64,bits=6,paths=3,coherent=1", 8),
    "CDL-B, narrow band, 32": ("channel=cdl-b,beams=32,bits=6,coherent=1", 8),
    "CDL-B, wide band, 32": ("channel=cdl-b,beams=32,bits=6", 8),
    "uncalibrated, 2 bits, 32": ("beams=32,bits=2,uncalibrated=1,coherent=1", 8),
    "surface, 1 bit, 256": ("surface=16x16,direct=-10,coherent=1", 3),
    "1 interferer, 16": ("beams=16,bits=6,paths=1,interferers=1", 6),
    "2 interferers, 16": ("beams=16,bits=6,paths=1,interferers=2", 6),
}
MOST_SECONDS, MOST_MB = {64: 0.5, 256: 3, 1024: 15}, 400


def level_db(radio, phases_rad):
    rss_db = np.nan_to_num(radio.measure_phases(phases_rad), nan=-200)
    return rss_db - radio.measure_interference() if "SINR" in radio.unit else rss_db


def settings_rad(radio):
    """The peers try at most four phases an element, as they are usually run."""
    return np.linspace(0, 2 * np.pi, min(2**radio.phase_bits, 4), endpoint=False)


def greedy(radio, phases_rad, readings, _rng):
    """Turn one element at a time, and keep the change if it reads higher."""
    best_db, turns_rad = level_db(radio, phases_rad), settings_rad(radio)[1:]
    for probe in range(readings - 1):
        element, turn = divmod(probe, len(turns_rad))
        tried_rad = phases_rad.copy()
        tried_rad[element % len(phases_rad)] += turns_rad[turn]
        if (tried_db := level_db(radio, tried_rad)) > best_db:
            phases_rad, best_db = tried_rad, tried_db
    return phases_rad


def conditional_sample_mean(radio, phases_rad, readings, rng):
    """Read random patterns, and give each element the phase with which the mean power was highest."""
    choices_rad = settings_rad(radio)
    codes = rng.integers(len(choices_rad), size=(readings, len(phases_rad)))
    power = 10 ** (np.array([level_db(radio, choices_rad[row]) for row in codes]) / 10)
    means = [
        power @ (codes == code) / np.maximum((codes == code).sum(axis=0), 1)
        for code in range(len(choices_rad))
    ]
    return choices_rad[np.argmax(means, axis=0)]


def refine_trial(options, seed):
    """Return the readings an element, and each method's true gain over the codebook's true best beam."""
    with open_radio(f"sim,{options},sigma={SIGMA_DB},seed={seed}") as radio:
        result, beams_db = refine(radio, sigma_db=SIGMA_DB, seed=seed), radio.true_rss_db()
        beam_rad, rng = radio.beam_phases(radio.codebook.ids[beams_db.argmax()]), np.random.default_rng(seed)
        peers_rad = (peer(radio, beam_rad, result.probes, rng) for peer in (greedy, conditional_sample_mean))
        gains_db = [radio.true_phases_db(each) - beams_db.max() for each in (result.phases_rad, *peers_rad)]
        return result.probes / geometry_of(radio).elements, *gains_db


def rev(array, readings):
    """The rotating-element method: turn one element through a circle, hold the others, and fit a cosine."""
    reader, count = array.reader(), len(array.gains)
    turns_rad = reader.settable(np.linspace(0, 2 * np.pi, readings // count, endpoint=False))
    cosines = np.column_stack([np.ones(len(turns_rad)), np.cos(turns_rad), -np.sin(turns_rad)])
    elements = []
    for turned in np.eye(count):
        power = 10 ** (np.array(reader.read(np.outer(turns_rad, turned))) / 10)
        mean, real, imaginary = np.linalg.lstsq(cosines, power)[0]
        # The power is |rest + element e^(j turn)|^2. As usual, the rest is taken to be the larger of the two.
        product = (real + 1j * imaginary) / 2
        rest = np.sqrt((mean + np.sqrt(max(mean**2 - 4 * abs(product) ** 2, 0))) / 2)
        element = product / rest
        elements.append(Element(-np.degrees(np.angle(element / (rest + element)))))
    return Calibration(columns=count, elements=tuple(elements))


def calibrate_trial(count, seed):
    """Return what a beam at another angle loses after `calibrate` and after REV."""
    array = Array(seed, count, sigma_db=SIGMA_DB)
    found, readings = array.calibrate(seed).calibration, len(array.fields)
    return [array.loss_db(each, 25) for each in (found, rev(array, readings))]


def cost(method, count):
    """Return the CPU seconds and peak megabytes on an uncalibrated array, whose fit has no short cut."""
    array, started = Array(0, count, sigma_db=SIGMA_DB), process_time()
    array.select_phases = lambda _phases_rad: None
    outcome = refine(array, sigma_db=SIGMA_DB) if method == "refine" else array.calibrate()
    assert outcome.fault is None
    return process_time() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def tables():
    gains = Table(["Channel", "Probes an element", "`refine`, dB", "Greedy", "Sample mean"])
    for name, (options, trials) in CASES.items():
        probes, ours, *peers = np.mean([refine_trial(options, seed) for seed in range(trials)], axis=0)
        gains.add(name, f"{probes:.1f}", *(f"{gain_db:+.1f}" for gain_db in (ours, *peers)))
        gains.require(ours > max(-0.2, *peers), "refine keeps the best beam's level, and beats its peers")
    yield gains

    costs = Table(["Elements", "`refine`", "`calibrate`", "Its loss, dB", "REV's"])
    # A process for each, so that its peak memory is its own.
    with ProcessPoolExecutor(1, get_context("forkserver"), max_tasks_per_child=1) as pool:
        for count, most_s in MOST_SECONDS.items():
            spent = [pool.submit(cost, method, count).result() for method in ("refine", "calibrate")]
            trials = [calibrate_trial(count, seed) for seed in range(512 // count)]
            losses = [f"{loss_db:.2f}" for loss_db in np.mean(trials, axis=0)] if trials else ["", ""]
            costs.add(count, *(f"{seconds:.1f} s, {mb:.0f} MB" for seconds, mb in spent), *losses)
            costs.require(
                all(s <= most_s and mb <= MOST_MB for s, mb in spent), f"{most_s} s and {MOST_MB} MB"
            )
    yield costs
