"""One search on a radio that steers one end: from the policy to the radio's `select`."""

import math
from contextlib import suppress
from time import perf_counter
from weakref import WeakKeyDictionary

from controller.alignment.link_test import LinkTest
from controller.alignment.loop import ProbeLoop, checked_position
from controller.alignment.result import Alignment
from controller.compiled import plain_python_reason
from controller.measurement.batching import BatchTiming
from controller.policies.auto import policy_for
from controller.policies.problem import PolicyFactory, Problem
from controller.policies.registry import AUTO, find_policy
from drivers.options import Options
from drivers.radio import Radio, max_batch

_NO_PROBE_LIMIT = 1 << 30
_DECISION_S = 60e-6 if plain_python_reason() else 3e-6
_TIMINGS: WeakKeyDictionary[Radio, BatchTiming] = WeakKeyDictionary()


def align_one_end(
    radio: Radio,
    policy: str | PolicyFactory,
    sigma_db: float | None,
    expect_db: float | None,
    seed: int,
    *,
    floor_db: float | None,
    max_probes: int | None,
    deadline_s: float | None,
) -> Alignment:
    """Find the best beam and leave the radio on it. For `align`, which checks the arguments."""
    codebook = radio.codebook
    if isinstance(policy, str):
        name, factory, settings = find_policy(policy_for(codebook) if policy == AUTO else policy)
    else:
        name, factory, settings = getattr(policy, "__name__", repr(policy)), policy, Options("policy")
    search = factory(Problem(codebook, sigma_db, expect_db, floor_db, seed, settings))
    loop = ProbeLoop(radio.measure, codebook.probe_ids, _timing(radio))
    # The search's own clock starts here: loading a policy for the first time is no part of it.
    started = perf_counter()
    deadline = math.inf if deadline_s is None else started + deadline_s
    cut_short = loop.run(search, max_probes or _NO_PROBE_LIMIT, deadline)
    beam = codebook.beam(codebook.ids[checked_position(search.best(), len(codebook))])
    decided = perf_counter()
    radio.select(beam.id)
    link_test = LinkTest(loop.beams, loop.readings_db, beam.id, sigma_db, floor_db)
    return Alignment(
        beam=beam.id,
        rss_db=link_test.rss_db,
        probes=len(loop.beams),
        round_trips=loop.reader.round_trips,
        seconds=perf_counter() - started,
        policy=name,
        link_up=link_test.link_up,
        stands_out=link_test.stands_out,
        cut_short=cut_short,
        azimuth_deg=beam.azimuth_deg,
        elevation_deg=beam.elevation_deg,
        sigma_db=link_test.sigma_db,
        decision_seconds=decided - started - loop.reader.radio_s,
        probed_beams=loop.beams,
        readings_db=loop.readings_db,
    )


def _timing(radio: Radio) -> BatchTiming | None:
    """Return what is known of the link's timing, which is kept from one alignment of a radio to the next."""
    most = max_batch(radio)
    if most == 1:
        return None
    timing = BatchTiming(
        most, getattr(radio, "round_trip_s", None), getattr(radio, "dwell_s", None), _DECISION_S
    )
    with suppress(TypeError):  # a radio that cannot be hashed or weakly referenced starts afresh each time
        if (known := _TIMINGS.setdefault(radio, timing)).max_batch == most:
            return known
        _TIMINGS[radio] = timing
    return timing
