"""`align`: one search for the best beam, from the user's arguments to the radio's `select`."""

import math
import operator
import os
from contextlib import suppress
from time import perf_counter
from typing import cast
from weakref import WeakKeyDictionary

from controller.compiled import plain_python_reason
from controller.loop import Loop
from controller.pacing import Pace
from controller.policies.auto import policy_for
from controller.policies.problem import PolicyFactory, Problem
from controller.policies.registry import AUTO, find_policy
from controller.result import Alignment
from controller.verdict import Verdict
from drivers.errors import InputError
from drivers.options import Options
from drivers.radio import PairRadio, Radio, max_batch

_NO_PROBE_LIMIT = 1 << 30
_DECISION_S = 60e-6 if plain_python_reason() else 3e-6
_PACES: WeakKeyDictionary[Radio, Pace] = WeakKeyDictionary()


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
) -> Alignment:
    """Find the best beam, or the best pair where both ends steer, and leave the radio on it.

    `policy` is a name with any settings (`"hba:rho1=2"`), or a function from a `Problem` to a `Policy`.
    `sigma_db` is the spread of repeated readings of one beam; None estimates it.
    `expect_db` is the RSS that a perfectly pointed beam should give, if known.
    `seed` fixes the policy's random choices; None makes them differ from run to run.
    `floor_db` is the noise floor, and overrides the radio's. With nothing above it, `link_up` is false.
    `max_probes` and `deadline_s` end the search early, on the best beam so far; it probes at least once.
    """
    sigma_db = None if sigma_db is None else _number("sigma_db", sigma_db, 0.0)
    expect_db = None if expect_db is None else _number("expect_db", expect_db)
    floor_db = getattr(radio, "floor_db", None) if floor_db is None else floor_db
    floor_db = None if floor_db is None else _number("floor_db", floor_db)
    deadline_s = None if deadline_s is None else _number("deadline_s", deadline_s, 0.0)
    max_probes = None if max_probes is None else int(_number("max_probes", max_probes, 1.0))
    seed = int.from_bytes(os.urandom(4)) if seed is None else operator.index(seed)
    if getattr(radio, "rx_codebook", None) is not None:
        from controller.pairs import align_pair  # which runs `align` on one end at a time

        pair = cast(PairRadio, radio)
        return align_pair(
            pair,
            policy,
            sigma_db,
            expect_db,
            seed,
            floor_db=floor_db,
            max_probes=max_probes,
            deadline_s=deadline_s,
        )

    codebook = radio.codebook
    if isinstance(policy, str):
        name, factory, settings = find_policy(policy_for(codebook) if policy == AUTO else policy)
    else:
        name, factory, settings = getattr(policy, "__name__", repr(policy)), policy, Options("policy")
    search = factory(Problem(codebook, sigma_db, expect_db, floor_db, seed, settings))
    loop = Loop(radio.measure, codebook.probe_ids, _pace(radio))
    # The search's own clock starts here: loading a policy for the first time is no part of it.
    started = perf_counter()
    deadline = math.inf if deadline_s is None else started + deadline_s
    cut_short = loop.run(search, max_probes or _NO_PROBE_LIMIT, deadline)
    beam = codebook.beam(codebook.ids[search.best()])
    decided = perf_counter()
    radio.select(beam.id)
    verdict = Verdict(loop.beams, loop.readings_db, beam.id, sigma_db, floor_db)
    return Alignment(
        beam=beam.id,
        rss_db=verdict.rss_db,
        probes=len(loop.beams),
        round_trips=loop.round_trips,
        seconds=perf_counter() - started,
        policy=name,
        link_up=verdict.link_up,
        stands_out=verdict.stands_out,
        cut_short=cut_short,
        azimuth_deg=beam.azimuth_deg,
        elevation_deg=beam.elevation_deg,
        sigma_db=verdict.sigma_db,
        decision_seconds=decided - started - loop.radio_s,
        probed_beams=loop.beams,
        readings_db=loop.readings_db,
    )


def _number(name: str, value: float, least: float = -math.inf) -> float:
    try:
        if math.isfinite(value) and value >= least:
            return float(value)
    except TypeError:
        pass
    bound = f" of at least {least:g}" if least > -math.inf else ""
    raise InputError(f"{name} must be a finite number{bound} or None, not {value!r}")


def _pace(radio: Radio) -> Pace | None:
    """Return what is known of the link's timing, which is kept from one alignment of a radio to the next."""
    most = max_batch(radio)
    if most == 1:
        return None
    pace = Pace(most, getattr(radio, "round_trip_s", None), getattr(radio, "dwell_s", None), _DECISION_S)
    with suppress(TypeError):  # a radio that cannot be hashed or weakly referenced starts afresh each time
        if (known := _PACES.setdefault(radio, pace)).max_batch == most:
            return known
        _PACES[radio] = pace
    return pace
