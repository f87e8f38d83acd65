"""Fits the constants of controller/policies/site/fitted.py, and prints them. It takes some minutes.

python -m benchmarks.fit_site [--report]

The sites are simulated streets and the simulator's CDL channels, of which some have gone stale. No measured
data is used. Searches are run on them. The prior's constants are then set to make their readings likeliest,
and the others to make the chance of a miss truest. `--report` only scores the shipped constants, on other
sites of the same kinds.
"""

import math
import sys
from typing import NamedTuple

import numpy as np

from benchmarks.streets import Street
from controller import Site
from controller.measurement.statistics import HIT_DB
from controller.policies.gp.order import OPENING_PROBES
from controller.policies.gp.policy import create
from controller.policies.problem import Problem
from controller.policies.site.fitted import Fitted
from controller.policies.site.posterior import SitePosterior
from controller.policies.site.prior import prior_of
from controller.policies.site.record import Kinds, Record
from drivers import Codebook, open_radio

SITES, SEARCHES = 132, 30
FOR_THE_PRIOR = ("own_local", "own_shared", "own_noise", "tail", "loose", "loose_spread")
FOR_THE_MISSES = Fitted._fields[len(FOR_THE_PRIOR) : -5]
FATES = ("right",) * 6 + ("other level", "other street", "turned", "blocked", "scatterers moved")
ARRAYS = [((64,), 1), ((32, 16), 1), ((64,), 4), ((32,), 2), ((16, 12), 1), ((64,), 3)]  # and their overlap


class Case(NamedTuple):
    fate: str
    codebooks: list[Codebook]
    site: Site
    maps_db: np.ndarray
    sigma_db: float


class Search(NamedTuple):
    readings: list
    stops: list
    """What was known at each moment at which the search could have stopped, and whether it would have hit."""
    hit: bool
    confidence: float


def cdl_maps_db(rng, shape, count):
    beams = ",rx_beams=".join(map(str, shape)) + ",omni=0" * (len(shape) > 1)
    channel = f"cdl-{rng.choice(list('abcde'))}"
    with open_radio(f"sim,beams={beams},channel={channel},seed={rng.integers(999)}") as sim:
        return np.array([sim.start_trial(trial) or sim.true_rss_db() for trial in range(count)])


def draw_case(index):
    rng, fate = np.random.default_rng(index), FATES[index % len(FATES)]
    shape, overlap = ARRAYS[index % len(ARRAYS)]
    floor_db = rng.uniform(25, 45) if overlap == 1 else rng.uniform(3, 20)
    street, stored = Street(rng, shape, overlap, floor_db), int(np.exp(rng.uniform(3.5, 6.7)))
    sweeps_db = street.maps_db(stored, passes=rng.integers(3, 20))
    if fate == "other street":
        street = Street(rng, shape, overlap, floor_db)
    changes = {"turned": street.turn, "blocked": street.block, "scatterers moved": street.move_scatterers}
    if fate in changes:
        changes[fate]()
    maps_db = street.maps_db(SEARCHES) + rng.normal(0, 10) * (fate == "other level")
    if overlap == 1 and fate in ("right", "other street") and rng.random() < 0.2:
        scattered_db = cdl_maps_db(rng, shape, SEARCHES + 150 * (fate == "right"))
        maps_db = scattered_db[:SEARCHES]
        sweeps_db = scattered_db[SEARCHES:] if fate == "right" else sweeps_db
    sigma_db = float(rng.choice([0.3, 0.5, 0.5, 1, 2]))
    sweeps_db = sweeps_db + rng.normal(0, sigma_db * rng.choice([0, 1]), sweeps_db.shape)
    sweeps_db[rng.random(sweeps_db.shape) < rng.choice([0, 0, 0, 0.1])] = np.nan
    layout = Codebook.dft if overlap == 1 else Codebook.ordered
    codebooks = list(map(Codebook.unordered if len(shape) == 1 and index % 5 == 0 else layout, shape))
    return Case(fate, codebooks, Site(sweeps_db), maps_db.reshape(SEARCHES, -1), sigma_db)


def searches(case, fitted):
    """Yield a search of each map in turn, with no site if `fitted` is None."""
    site = case.site if fitted else None
    if site:
        site.prior, site.record = prior_of(site.sweeps_db, fitted), Record()
    for seed, map_db in enumerate(case.maps_db):
        problem = Problem(case.codebooks[0], case.sigma_db)
        problem.rx_codebook, problem.site = (*case.codebooks, None)[1], site
        search, readings, stops, rng = create(problem), [], [], np.random.default_rng(seed)
        hits, shares = map_db >= map_db.max() - HIT_DB, case.site.record.shares
        while True:
            cells, mixture = search.ask(1), getattr(search, "mixture", None)
            if mixture is not None and mixture.maps is not None:
                best, probed = mixture.maps.safest(0), search.readings.cells
                if best in probed and len(probed) >= OPENING_PROBES and mixture.maps.risk(best) < 0.1:
                    risks = mixture.maps.risk(best), search.general.chances(best).sum()
                    traits = site.prior.novelty, search.table.unordered, mixture.weaker_db
                    stops.append((*mixture.kinds, *shares, *traits, *risks, hits[best]))
            if not cells:
                break
            for cell in cells:
                readings.append((cell, map_db[cell] + rng.normal(0, case.sigma_db)))
                search.tell(*readings[-1])
        yield Search(readings, stops, hits[search.best()], search.confidence())


def readings_cost(fitted, runs):
    """Minus the log density of the first readings: as a new site expects them, or as loose if it is stale."""
    costs = []
    for case, results in runs:
        prior = prior_of(case.site.sweeps_db, fitted)
        record = Record() if case.fate == "right" else Record(Kinds(0.2, 0.1, 0.7, 0))
        for result in results[:12]:
            posterior = SitePosterior(prior, record)
            for cell, rss_db in result.readings[:7]:
                posterior.observe(cell, rss_db, case.sigma_db**2)
            costs.append(-np.logaddexp.reduce(posterior.weigh()))
    return np.mean(costs)


def misses_cost(fitted, stops):
    """Minus the log likelihood of the hits and misses, under the chance of a miss that the mixture gave."""
    novelty, unordered, weaker_db, site_risk, general_risk, hit, weights = stops.T[8:]
    doubt = fitted.doubt(stops.T[:4], stops.T[4:8], novelty, unordered, weaker_db)
    risk = ((1 - doubt) * fitted.risk_factor * site_risk + doubt * general_risk).clip(1e-6, 1 - 1e-6)
    return -np.average(np.log(np.where(hit, 1 - risk, risk)), weights=weights)


def minimised(cost, data, fitted, names, steps):
    """Scale one constant after the other, up or down, for as long as that lowers the cost."""
    least = cost(fitted, data)
    for step in steps:
        for name in names:
            for factor in step, 1 / step:
                before = fitted
                for _ in range(4):
                    tried = fitted._replace(**{name: getattr(fitted, name) * factor})
                    if (value := cost(tried, data)) > least * (1 - 3e-4):
                        break
                    fitted, least = tried, value
                if fitted != before:
                    break
    for name in names:
        print(f"{name} = {getattr(fitted, name):.2g}", flush=True)
    return fitted


def report(fitted):
    cases = [draw_case(index) for index in range(SITES, 2 * SITES)]
    print("the site is        probes   hits  confidence   with no site: probes   hits")
    for fate in dict.fromkeys(FATES):
        chosen = [case for case in cases if case.fate == fate][:36]
        (probes, hits, confidence), (alone, alone_hits, _) = (
            np.mean([(len(s.readings), s.hit, s.confidence) for c in chosen for s in searches(c, given)], 0)
            for given in (fitted, None)
        )
        print(f"{fate:18} {probes:6.1f} {hits:6.1%} {confidence:11.1%} {alone:22.1f} {alone_hits:6.1%}")


def main():
    fitted = Fitted()
    if "--report" not in sys.argv:
        cases = [draw_case(index) for index in range(SITES)]
        related = [case for case in cases if case.fate in ("right", "scatterers moved")]
        runs = [(case, list(searches(case._replace(maps_db=case.maps_db[:12]), fitted))) for case in related]
        fitted = minimised(readings_cost, runs, fitted, FOR_THE_PRIOR, [2, math.sqrt(2)])
        results = [result for case in cases for result in searches(case, fitted)]
        stops = np.array([(*stop, 1 / len(result.stops)) for result in results for stop in result.stops])
        fitted = minimised(misses_cost, stops, fitted, FOR_THE_MISSES, [2, 2, 1.4, 1.4, 1.1, 1.1])
    report(fitted)


if __name__ == "__main__":
    main()
