"""`align` and `align_stations`: the loop of a search, around a radio."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING

from controller.alignment.result import Alignment
from controller.alignment.search import JointSearch, checked_problem
from controller.alignment.station import StationSearch
from controller.measurement.link import Link
from controller.policies.problem import PolicyFactory, Problem
from controller.policies.registry import AUTO
from drivers.errors import InputError
from drivers.radio import Radio, StationRadio

if TYPE_CHECKING:
    from controller.policies.site.memory import Site

_CALLS_TO_LEARN_TIMING = 2  # calls of two sizes tell the round trip from the dwell
_PROBES_A_JOURNEY = 3  # a slow steerer passes so many on one way; more would waste probes


def align(
    radio: Radio,
    policy: str | PolicyFactory = AUTO,
    sigma_db: float | None = None,
    expect_db: float | None = None,
    seed: int | None = 0,
    *,
    floor_db: float | None = None,
    max_probes: int | None = None,
    deadline_s: float | None = None,
    site: Site | None = None,
) -> Alignment:
    """Find the best beam, or the best pair where both ends steer, and leave the radio on it.

    `policy` is a name with any settings (`"hba:rho1=2"`), or a function from a `Problem` to a `Policy`.
    `sigma_db` is the spread of repeated readings of one beam; None estimates it.
    `expect_db` is the RSS that a perfectly pointed beam should give, if known.
    `seed` fixes the policy's random choices; None makes them differ from run to run.
    `floor_db` is the noise floor, and overrides the radio's. With nothing above it, `link_up` is false.
    `max_probes` and `deadline_s` end the search early, on the best beam so far; it probes at least once.
    `site` holds earlier sweeps of this place, which count for as much as the readings fit them.
    """
    link = Link(radio)
    if link.stations:
        raise InputError(f"this radio has {len(link.stations)} stations; use align_stations")
    floor_db = link.floor_db if floor_db is None else floor_db
    problem = checked_problem(link.cells, sigma_db, expect_db, floor_db, seed, site)
    return run_search(link, policy, {0: problem}, max_probes, deadline_s)[0]


def align_stations(
    radio: StationRadio,
    policy: str | PolicyFactory = AUTO,
    sigma_db: float | None = None,
    expect_db: float | None = None,
    seed: int | None = 0,
    *,
    floor_db: float | None = None,
    max_probes: int | None = None,
    deadline_s: float | None = None,
) -> dict[str, Alignment]:
    """Find and select each station's best beam in one search, whose probes they share. See `align`."""
    link = Link(radio)
    if not link.stations:
        raise InputError("this radio has no stations; use align")
    floor_db = link.floor_db if floor_db is None else floor_db
    problem = checked_problem(link.cells, sigma_db, expect_db, floor_db, seed, None)
    problems = dict.fromkeys(range(len(link.stations)), problem)
    found = run_search(link, policy, problems, max_probes, deadline_s)
    return dict(zip(link.stations, found.values(), strict=True))


def run_search(
    link: Link,
    policy: str | PolicyFactory,
    problems: dict[int, Problem],
    max_probes: int | None = None,
    deadline_s: float | None = None,
) -> dict[int, Alignment]:
    """Search for these stations, which are named by their index, and select the beam of each."""
    searches = {
        station: StationSearch(policy, replace(problem), link.cells, link.lags[station], link.may_lag or None)
        for station, problem in problems.items()
    }
    joint = JointSearch(list(searches.values()), max_probes, deadline_s)
    batch = 1
    while True:
        if link.is_slow:  # its first journey passes all beams, and later ones stay near the best
            batch = _PROBES_A_JOURNEY if joint.probes else math.isqrt(link.cells.sweep_probes) + 1
        elif link.max_batch > 1 and joint.round_trips <= _CALLS_TO_LEARN_TIMING:
            batch = link.timing.batch(link.cells.sweep_probes)
        if not (cells := joint.ask(batch)):
            break
        if link.is_slow:
            joint.reorder(link.in_travel_order(cells))
            cells = joint.ask(batch)
        cells = cells[: link.most_at_once()]
        stations_db = link.measure(cells)
        joint.tell(cells, [stations_db[station] for station in searches])
    results = {}
    for station, search in searches.items():
        link.lags[station] = search.guard.lag
        link.select(best := search.best(), station)
        results[station] = found = joint.result(search)
        found.azimuth_deg, found.elevation_deg = link.angles_deg(best)
        if not found.link_up and found.fault is None:
            found.fault = link.fault_of(station)
    return results
