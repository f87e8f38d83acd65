"""Fits the constants of the `gp` search, and writes them to controller/policies/gp/fitted.json.

python -m benchmarks.fit_gp [--family NAME] [--rays FILE]... [--recording FILE,OPTIONS]... [--searches N]
python -m benchmarks.fit_gp --report [the same options]     # the shipped fit on other maps, at three efforts

The kernels are those of a list that best predict the readings of searches. The log odds are fitted by
maximum likelihood to which cell was truly the best, if the best so far was a miss. Each round searches with
the last round's fit, so the fit is made on the states that it leads to.
"""

import argparse
import itertools
import json
import math
import re

import numpy as np
from scipy.optimize import minimize

from benchmarks.maps import training_maps
from controller.measurement.statistics import HIT_DB
from controller.policies.gp.fitted import FILE, Fitted, shipped
from controller.policies.gp.model import CELL_FEATURES, MAP_FEATURES
from controller.policies.gp.search import GpSearch
from controller.policies.gp.table import Table
from controller.policies.problem import Problem
from drivers import Codebook

FAMILIES = {"dft": 1.0, "line": 1.0, "grid": 0.8, "pairs": 0.5}  # with their share of `--searches`
FIT_SEED, REPORT_SEED = 11, 12
KERNELS = 8
HINGES = 14
SIGMAS_DB = (0.3, 0.5, 0.5, 0.5, 1, 2, 2)
MOST_PROBES = 200
STATES_A_SEARCH, CELLS_A_STATE = 8, 12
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


def searches(sets, fitted, count, rng, effort=1.0, faults=True):
    """Yield each search with its map after every reading, and then with `None` in the map's place."""
    tables = {maps.sides: Table(*maps.sides, fitted) for maps in sets}
    shares = np.array([maps.share for maps in sets])
    for index in rng.choice(len(sets), count, p=shares / shares.sum()):
        maps = sets[index]
        table, map_db = tables[maps.sides], maps.maps_db[rng.integers(len(maps.maps_db))]
        if maps.sides[1].layout == "unordered":
            map_db = rng.permutation(map_db)
        is_paper = maps.name.startswith("sim") and "channel" not in maps.name and "rays" not in maps.name
        sigma_db = 2.0 if is_paper and rng.random() < 0.7 else rng.choice(SIGMAS_DB)
        errors_db = rng.normal(0, sigma_db, MOST_PROBES)
        if faults and rng.random() < 0.15:
            errors_db += rng.choice([0, math.nan, 20, -20], MOST_PROBES, p=[0.93, 0.04, 0.015, 0.015])
        if faults and rng.random() < 0.05:  # a receiver that hears only the strongest beams
            map_db = np.where(map_db > np.nanmax(map_db) - rng.uniform(10, 30), map_db, np.nan)
        search = GpSearch(Problem(Codebook.dft(1), sigma_db), table, effort)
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
    for search, truth_db, done in searches(sets, fitted, count, rng, effort=1.5):
        if not done and rng.random() > STATES_A_SEARCH / 2 / max(search.readings.probes, 12):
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


def fit_odds(states, start, iterations):
    """Maximise the likelihood that the true best, or else no cell, wins. `start` has the kernels to keep."""
    features, sampling, missed = states
    inputs, log_sampling = (
        features.reshape(-1, FEATURES),
        np.log(np.where(sampling, sampling, 1)) - 1e4 * (sampling == 0),
    )
    log_sampling = log_sampling.astype(np.float32)
    # Whitened inputs let L-BFGS converge in a few hundred steps, and one penalty suit all weights.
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

    def loss(flat):
        terms = flat.reshape(weights.shape).astype(np.float32) @ inputs
        np.maximum(terms[1:], 0, out=terms[1:])
        log_odds = (signs @ terms).reshape(sampling.shape)
        shift = np.maximum((weighted := log_odds + log_sampling).max(1), 0)
        odds = np.exp(np.maximum(weighted - shift[:, None], -40))
        total = np.exp(-np.minimum(shift, 40)) + odds.sum(1)
        slopes = odds / total[:, None]
        slopes[:, 0] -= missed
        np.multiply(terms[1:] > 0, slopes.ravel(), out=terms[1:])
        terms[0] = slopes.ravel()
        value = (np.log(total) + shift - missed * log_odds[:, 0]).sum(dtype=float) + flat @ flat
        return value / len(missed), ((terms @ inputs.T * signs[:, None]).ravel() + 2 * flat) / len(missed)

    found = minimize(loss, weights.ravel(), jac=True, method="L-BFGS-B", options={"maxiter": iterations})
    print(f"  {len(missed)} states, log loss {found.fun:.3f}", flush=True)
    return Fitted(start.kernels, (found.x.reshape(weights.shape) @ transform).astype(np.float32), signs)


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
    fitted = fit_odds(sample_states(sets, fitted, 150, rng), fitted, 40)
    fitted = first_guess(choose_kernels(family, sets, fitted, 200, rng))
    rounds = []
    for share in 0.05, 0.1, 0.25, 0.6:
        rounds.append(sample_states(sets, fitted, int(share * count), rng))
        fitted = fit_odds(
            [np.concatenate(part) for part in zip(*rounds, strict=True)], fitted, int(50 + 250 * share)
        )
    return fitted


def save(family, fitted):
    families = json.loads(FILE.read_text()) if FILE.exists() else {}
    families[family] = {
        name: np.round(part.astype(float), 4).tolist() for name, part in fitted._asdict().items()
    }
    text = json.dumps(families, indent=1, sort_keys=True)
    FILE.write_text(re.sub(r"\[([^][]*)\]", lambda row: f"[{' '.join(row[1].split())}]", text) + "\n")


def report(family, sets, count):
    print(f"{family}: probes, hits and mean confidence at an effort of 0.5, 1 and 2")
    for maps in sets:
        line = f"  {maps.name[:64]:64}"
        for effort in 0.5, 1, 2:
            outcomes = [
                (
                    search.readings.probes,
                    truth_db[search.best()] >= truth_db.max() - HIT_DB,
                    search.confidence(),
                )
                for search, truth_db, done in searches(
                    [maps], shipped(family), count, np.random.default_rng(REPORT_SEED), effort, faults=False
                )
                if done
            ]
            line += "{:7.1f} {:6.1%} {:6.1%}".format(*np.mean(outcomes, 0))
        print(line, flush=True)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--family", choices=FAMILIES, action="append")
    parser.add_argument("--rays", action="append", default=[], help="a Q-D ray file")
    parser.add_argument(
        "--recording", action="append", default=[], help="sweeps in angle order, as for replay:"
    )
    parser.add_argument("--searches", type=int, help="for each family; with --report, for each set")
    parser.add_argument("--report", action="store_true")
    arguments = parser.parse_args()
    for family in arguments.family or FAMILIES:
        sources = arguments.rays, arguments.recording
        if arguments.report:
            count = arguments.searches or 40
            report(family, training_maps(family, count, REPORT_SEED, *sources), count)
        else:
            print(family)
            count = int((arguments.searches or 8_000) * FAMILIES[family])
            save(family, fit(family, training_maps(family, count // 16, FIT_SEED, *sources), count))


if __name__ == "__main__":
    main()
