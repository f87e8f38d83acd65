"""Fits the constants of the `gp` search, and writes them to controller/policies/gp/fitted.json.

python -m benchmarks.fit_gp --data FOLDER [--family NAME] [--searches N]

`benchmarks.maps` says what it is fitted on, and `benchmarks.channels` reports on other maps.

The kernels are those of a list that best predict the readings of searches. The log odds are fitted by
maximum likelihood to which cell was truly the best, if the best so far was a miss. Each round searches with
the last round's fit, so the fit is made on the states that it leads to.
"""

import argparse
import itertools
import json
import math
import re
from pathlib import Path

import numpy as np
from scipy.special import expit

from benchmarks.maps import training_maps
from controller.measurement.statistics import HIT_DB
from controller.policies.gp.fitted import FILE, Fitted
from controller.policies.gp.model import CELL_FEATURES, MAP_FEATURES
from controller.policies.gp.search import GpSearch
from controller.policies.gp.table import Table
from controller.policies.problem import Problem
from drivers import Codebook

FAMILIES = {
    "dft": 1.0,
    "line": 1.0,
    "grid": 0.7,
    "pairs": 0.4,
    "omni": 0.35,
}  # with their share of `--searches`
FIT_SEED = 10  # an even seed takes a table's even rows
MAPS_A_SHARE = 500
KERNELS = 8
HINGES = 11
WHETHER_WEIGHT = 3  # stopping and confidence rest on this part of the loss, so it counts more
STATES_A_STEP = 256
SIGMAS_DB = (0.3, 0.5, 0.5, 0.5, 1, 2, 2)
MOST_PROBES = 200
STATES_A_SEARCH, CELLS_A_STATE = 6, 12
FEATURES = len(CELL_FEATURES) + len(MAP_FEATURES)


def candidate_kernels(family):
    if family in ("dft", "line"):
        lobes = [(1, length, length in (4, 8, 16)) for length in (1.5, 3, 4, 5, 8, 9, 16, 32)]
        choices = lobes, [0], (1.5, 3, 6, 11), (0.15, 0.7, 2, 5)
    else:
        lobes = [(1, 1, 0), (2, 2, 0), (4, 4, 0), (6, 6, 1), (1, 3, 0), (3, 1, 0)]
        choices = lobes, (0.3, 0.6, 0.85), (3, 10, 22), (0.3, 2)
    return np.array([(*lobe, *rest) for lobe, *rest in itertools.product(*choices)], np.float32)


def first_guess(kernels):
    """Return a fit whose log odds are simply steep in z, to make the first searches with."""
    weights = np.zeros((1, FEATURES), np.float32)
    weights[0, CELL_FEATURES.index("z")], weights[0, -1] = 4, -1
    return Fitted(kernels, weights, np.ones(1, np.float32))


def turned(map_db, table, rng):
    """Return the map as an array in another orientation would see it."""
    map_db = map_db.reshape(table.shape).copy()
    for axis, side in enumerate((table.rows, table.columns)):
        order = np.arange(side.beams)[:: rng.choice([1, -1])]
        if side.layout == "unordered":
            order = rng.permutation(order)
        elif side.layout == "dft" and len(side.shape) == 1:
            order = np.roll(order, rng.integers(side.beams))
        map_db = map_db.take([*order, *[side.beams] * side.omni], axis)
    return map_db.ravel()


def searches(sets, fitted, count, rng, faults=True):
    """Yield each search after every reading, with its map and whether it is done."""
    tables = {maps.sides: Table(*maps.sides, fitted) for maps in sets}
    shares = np.array([maps.share for maps in sets])
    for index in rng.choice(len(sets), count, p=shares / shares.sum()):
        maps = sets[index]
        table, map_db = tables[maps.sides], maps.maps_db[rng.integers(len(maps.maps_db))]
        map_db = turned(map_db, table, rng)
        is_paper = maps.name.startswith("sim") and "channel" not in maps.name and "rays" not in maps.name
        sigma_db = 2.0 if is_paper and rng.random() < 0.7 else rng.choice(SIGMAS_DB)
        if faults and table.shape[0] == 1 and rng.random() < 0.06:  # a meter whose decibels are not true
            map_db = map_db * rng.choice([0.1, 0.3, 0.6, 1.6, 2.5])
        errors_db = rng.normal(0, sigma_db, MOST_PROBES)
        if faults and rng.random() < 0.15:
            errors_db += rng.choice([0, math.nan, 20, -20], MOST_PROBES, p=[0.93, 0.04, 0.015, 0.015])
        if faults and rng.random() < 0.05:  # a receiver that hears only the strongest beams
            map_db = np.where(map_db > np.nanmax(map_db) - rng.uniform(10, 30), map_db, np.nan)
        search = GpSearch(Problem(Codebook.dft(1), sigma_db), table, 1.0)
        truth_db = np.where(table.serves & np.isfinite(map_db), map_db, -np.inf)
        levels_db, errors_db = map_db.tolist(), errors_db.tolist()
        while len(errors_db) > (asked := len(cells := search.ask(1))) > 0:
            if asked == 1 and search.general is not None:
                yield search, truth_db, False
            for cell in cells:
                search.tell(cell, levels_db[cell] + errors_db.pop())
        if search.confidence():
            yield search, truth_db, True


def sample_states(sets, fitted, count, rng):
    """Return, for some states of searches: cells' features, their sampling weights, and whether it missed.

    The first cell is the true best. The others stand for all the rest, drawn mostly where chances are high.
    """
    states = []
    for search, truth_db, done in searches(sets, fitted, count, rng):
        near_the_end = 3 if search.confidence() > 0.6 else 1
        if not done and rng.random() > near_the_end * STATES_A_SEARCH / 2 / max(search.readings.probes, 12):
            continue
        best, truly_best = search.best(), int(truth_db.argmax())
        chances = search.general.chances(best)
        missed = truth_db[best] < truth_db[truly_best] - HIT_DB
        density = 0.7 * chances / (chances.sum() + 1e-30) + 0.3 * np.isfinite(truth_db) / len(truth_db)
        density[best] = 0
        total = np.cumsum(density, dtype=float)
        cells = np.searchsorted(total, (np.arange(CELLS_A_STATE) + rng.random()) / CELLS_A_STATE * total[-1])
        weights = total[-1] / (CELLS_A_STATE * density[cells] + 1e-12) * ((cells != truly_best) | ~missed)
        features = np.empty((1 + CELLS_A_STATE, FEATURES), np.float32)
        features[:, : len(CELL_FEATURES)] = search.general.features[:-1, [truly_best, *cells]].T
        features[:, len(CELL_FEATURES) :] = search.general.map_features
        states.append((features, [missed, *weights], missed))
    return [np.array(part, np.float32) for part in zip(*states, strict=True)]


def fit_odds(states, start, steps):
    """Maximise the likelihood that the true best, or else no cell, wins. `start` has the kernels to keep."""
    features, sampling, missed = states
    inputs, log_sampling = (
        features.reshape(-1, FEATURES),
        np.log(np.where(sampling, sampling, 1)) - 1e4 * (sampling == 0),
    )
    log_sampling = log_sampling.astype(np.float32)
    # Whitened inputs let one rate and one penalty suit all weights.
    centre, scale = inputs.mean(0, dtype=float), inputs.std(0, dtype=float) + 0.2
    centre[-1], scale[-1] = 0, 1
    standard = np.diag(1 / scale)
    standard[:, -1] -= centre / scale
    inputs = standard.astype(np.float32) @ inputs.T
    values, vectors = np.linalg.eigh(
        (inputs @ inputs.T).astype(float) / inputs.shape[1] + 0.02 * np.eye(FEATURES)
    )
    whiten = vectors / np.sqrt(values) @ vectors.T
    inputs, transform = whiten.astype(np.float32) @ inputs, whiten @ standard
    signs = np.resize(np.float32([1, -1, -1]), 1 + HINGES)
    weights = np.random.default_rng(FIT_SEED).normal(0, 0.1, (1 + HINGES, FEATURES))
    weights[0, -1] = -6
    if start.weights.shape == weights.shape:
        weights = start.weights @ np.linalg.inv(transform)

    weights, momentum, squares = weights.astype(np.float32), 0, 0
    inputs = np.ascontiguousarray(inputs.T).reshape(features.shape)
    rng, losses = np.random.default_rng(FIT_SEED), []
    for step in range(1, steps + 1):  # Adam, at a rate that falls to zero
        chosen = rng.integers(len(missed), size=STATES_A_STEP)
        loss, slope = loss_and_slope(weights, signs, inputs[chosen], log_sampling[chosen], missed[chosen])
        slope += 2 * weights / len(missed)
        momentum, squares = 0.9 * momentum + 0.1 * slope, 0.99 * squares + 0.01 * slope**2
        weights -= 0.02 * (1 - step / steps) * momentum / (np.sqrt(squares / (1 - 0.99**step)) + 1e-8)
        losses.append(loss)
    print(f"  {len(missed)} states, log loss {np.mean(losses[-steps // 5 :]):.3f}", flush=True)
    return Fitted(start.kernels, (weights @ transform).astype(np.float32), signs)


def loss_and_slope(weights, signs, inputs, log_sampling, missed):
    """The loss has two parts: whether the best so far is a miss, and if so, which cell is the true best."""
    inputs = inputs.reshape(-1, FEATURES)
    terms = weights @ inputs.T
    np.maximum(terms[1:], 0, out=terms[1:])
    log_odds = (signs @ terms).reshape(log_sampling.shape)
    most = (log_odds + log_sampling).max(1, keepdims=True)
    shares = np.exp(np.maximum(log_odds + log_sampling - most, -40))
    log_total = np.log(shares.sum(1)) + most[:, 0]
    whether = np.logaddexp(0, log_total) - missed * log_total
    slopes = shares * ((WHETHER_WEIGHT * (expit(log_total) - missed) + missed) / shares.sum(1))[:, None]
    slopes[:, 0] -= missed
    np.multiply(terms[1:] > 0, slopes.ravel(), out=terms[1:])
    terms[0] = slopes.ravel()
    loss = np.mean(WHETHER_WEIGHT * whether + missed * (log_total - log_odds[:, 0]))
    return loss, terms @ inputs * signs[:, None] / len(missed)


def choose_kernels(family, sets, fitted, count, rng):
    """Return the few candidates whose mixture gives the readings of these searches the most evidence."""
    candidates = candidate_kernels(family)
    sets = [maps for maps in sets if maps.maps_db.shape[1] <= (128 if family == "line" else 1000)]
    tables = {maps.sides: Table(*maps.sides, first_guess(candidates)) for maps in sets}
    evidence = []
    for search, _, done in searches(sets, fitted, count, rng, faults=False):
        if done:
            cells, levels_db, noises_db2 = np.array(search.readings.observations()[:40]).T
            table, cells = tables[search.table.rows, search.table.columns], cells.astype(int)
            gram = np.stack([table.about(cell)[0][:, cells] for cell in cells], 1) + np.diag(noises_db2)
            fits = levels_db @ np.linalg.solve(gram, levels_db[:, None])
            evidence.append(-(fits[:, 0] + np.linalg.slogdet(gram)[1]) / 2 * 20 / max(len(cells), 20))
    likelihood = np.exp(evidence - np.max(evidence, 1, keepdims=True)) + 1e-12
    chosen = []
    for _ in range(3 * KERNELS):  # greedily, then replacing the oldest in turn
        chosen = chosen[1 - KERNELS :]
        scores = np.log(likelihood[:, chosen].sum(1, keepdims=True) + likelihood).mean(0)
        scores[chosen] = -np.inf
        chosen.append(int(scores.argmax()))
    return candidates[sorted(chosen)]


def fit(family, sets, count):
    rng = np.random.default_rng(FIT_SEED)
    candidates = candidate_kernels(family)
    fitted = first_guess(candidates[:: len(candidates) // KERNELS + 1])
    fitted = fit_odds(sample_states(sets, fitted, 150, rng), fitted, 300)
    fitted = first_guess(choose_kernels(family, sets, fitted, 250, rng))
    rounds = []
    for share in 0.02, 0.08, 0.2, 0.3, 0.4:
        rounds.append(sample_states(sets, fitted, int(share * count), rng))
        fitted = fit_odds(
            [np.concatenate(part) for part in zip(*rounds, strict=True)], fitted, int(500 + 12_000 * share)
        )
    return fitted


def save(family, fitted):
    families = json.loads(FILE.read_text()) if FILE.exists() else {}
    families[family] = {
        name: np.round(part.astype(float), 4).tolist() for name, part in fitted._asdict().items()
    }
    text = json.dumps(families, indent=1, sort_keys=True)
    FILE.write_text(re.sub(r"\[([^][]*)\]", lambda row: f"[{' '.join(row[1].split())}]", text) + "\n")


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--family", choices=FAMILIES, action="append")
    parser.add_argument("--data", type=Path, help="the folder of ray-traced and measured sets")
    parser.add_argument("--searches", type=int, default=12_000, help="for each family, times its share")
    arguments = parser.parse_args()
    for family in arguments.family or FAMILIES:
        print(family)
        sets = training_maps(family, MAPS_A_SHARE, FIT_SEED, arguments.data)
        save(family, fit(family, sets, int(arguments.searches * FAMILIES[family])))


if __name__ == "__main__":
    main()
