"""`align`: checks the user's arguments, and starts the search that suits the radio."""

import math
import operator
import os
from typing import TYPE_CHECKING

from controller.alignment.meter_check import checked_search
from controller.alignment.result import Alignment
from controller.alignment.search import run_search
from controller.policies.problem import PolicyFactory, Problem
from controller.policies.registry import AUTO
from drivers.errors import InputError
from drivers.radio import Radio

if TYPE_CHECKING:
    from controller.policies.site.memory import Site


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
    site: "Site | None" = None,
) -> Alignment:
    """Find the best beam, or the best pair where both ends steer, and leave the radio on it.

    `policy` is a name with any settings (`"hba:rho1=2"`), or a function from a `Problem` to a `Policy`.
    `sigma_db` is the spread of repeated readings of one beam; None estimates it.
    `expect_db` is the RSS that a perfectly pointed beam should give, if known.
    `seed` fixes the policy's random choices; None makes them differ from run to run.
    `floor_db` is the noise floor, and overrides the radio's. With nothing above it, `link_up` is false.
    `max_probes` and `deadline_s` end the search early, on the best beam so far; it probes at least once.
    `site` holds earlier sweeps of this place, which `gp` uses for as long as the readings fit them.
    """
    sigma_db = None if sigma_db is None else _number("sigma_db", sigma_db, 0.0)
    expect_db = None if expect_db is None else _number("expect_db", expect_db)
    floor_db = getattr(radio, "floor_db", None) if floor_db is None else floor_db
    floor_db = None if floor_db is None else _number("floor_db", floor_db)
    deadline_s = None if deadline_s is None else _number("deadline_s", deadline_s, 0.0)
    max_probes = None if max_probes is None else int(_number("max_probes", max_probes, 1.0))
    seed = int.from_bytes(os.urandom(4)) if seed is None else operator.index(seed)
    codebook, rx_codebook = radio.codebook, getattr(radio, "rx_codebook", None)
    if site is not None:
        if not hasattr(site, "check"):
            raise InputError(f"site must be a Site, as in Site(sweeps_db), not a {type(site).__name__}")
        site.check(codebook, rx_codebook)

    def search(max_probes: int | None, deadline_s: float | None) -> Alignment:
        problem = Problem(codebook, sigma_db, expect_db, floor_db, seed)
        problem.max_probes, problem.rx_codebook, problem.site = max_probes, rx_codebook, site
        return run_search(radio, policy, problem, deadline_s)

    return checked_search(radio, search, max_probes, deadline_s)


def _number(name: str, value: float, least: float = -math.inf) -> float:
    try:
        if math.isfinite(value) and value >= least:
            return float(value)
    except TypeError:
        pass
    bound = f" of at least {least:g}" if least > -math.inf else ""
    raise InputError(f"{name} must be a finite number{bound} or None, not {value!r}")
