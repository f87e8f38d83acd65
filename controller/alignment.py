"""`align`: one search for the best beam, from the user's arguments to the radio's `select`."""

import math
import sys
from time import perf_counter

from controller.loop import Loop
from controller.policies.auto import policy_for
from controller.policies.problem import PolicyFactory, Problem
from controller.policies.registry import AUTO, find_policy
from controller.result import Alignment
from drivers.options import Options
from drivers.radio import Radio, max_batch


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
    """Find the best beam and leave the radio on it."""
    started = perf_counter()
    codebook = radio.codebook
    if isinstance(policy, str):
        name, factory, settings = find_policy(policy_for(codebook) if policy == AUTO else policy)
    else:
        name, factory, settings = getattr(policy, "__name__", repr(policy)), policy, Options("policy")
    if floor_db is None:
        floor_db = getattr(radio, "floor_db", None)
    search = factory(Problem(codebook, sigma_db, expect_db, floor_db, seed or 0, settings))
    loop = Loop(radio.measure, codebook.probe_ids, max_batch(radio))
    cut_short = loop.run(search, max_probes or sys.maxsize, started + (deadline_s or math.inf))
    beam = codebook.beam(codebook.ids[search.best()])
    decided = perf_counter()
    radio.select(beam.id)
    heard = [r for b, r in zip(loop.beams, loop.readings_db, strict=True) if b == beam.id and r == r]
    rss_db = sum(heard) / len(heard) if heard else math.nan
    return Alignment(
        beam=beam.id,
        rss_db=rss_db,
        probes=len(loop.beams),
        round_trips=loop.round_trips,
        seconds=perf_counter() - started,
        policy=name,
        link_up=rss_db > (-math.inf if floor_db is None else floor_db + 3 * (sigma_db or 2.0)),
        cut_short=cut_short,
        azimuth_deg=beam.azimuth_deg,
        elevation_deg=beam.elevation_deg,
        sigma_db=sigma_db,
        decision_seconds=decided - started - loop.radio_s,
        probed_beams=loop.beams,
        readings_db=loop.readings_db,
    )
