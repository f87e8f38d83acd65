"""One search, of one end or of a pair: from the policy to the radio's `select`."""

import math
from contextlib import suppress
from time import perf_counter
from typing import Any
from weakref import WeakKeyDictionary

from controller.alignment.link_test import LinkTest
from controller.alignment.loop import ProbeLoop, checked_position
from controller.alignment.pairs import PairSearch
from controller.alignment.result import Alignment
from controller.measurement.batching import BatchTiming
from controller.policies.auto import create_policy
from controller.policies.problem import PolicyFactory, Problem
from drivers.radio import Radio, max_batch

_NO_PROBE_LIMIT = 1 << 30
_TIMINGS: WeakKeyDictionary[Radio, BatchTiming] = WeakKeyDictionary()


def run_search(
    radio: Any, policy: str | PolicyFactory, problem: Problem, deadline_s: float | None
) -> Alignment:
    """Find the best beam or pair and leave the radio on it. For `align`, which checks the arguments."""
    codebook, pairs = problem.codebook, None
    if problem.rx_codebook is None:
        name, search = create_policy(policy, problem)
        loop = ProbeLoop(radio.measure, codebook.probe_ids, _timing(radio))
    else:
        pairs = PairSearch(policy, problem)
        search, pair_at = pairs.policy, pairs.pair_at
        loop = ProbeLoop(lambda at: radio.measure_pairs([*map(pair_at, at)]), pairs.positions, _timing(radio))
    # The search's own clock starts here: loading a policy for the first time is no part of it.
    started = perf_counter()
    deadline = math.inf if deadline_s is None else started + deadline_s
    cut_short = loop.run(search, problem.max_probes or _NO_PROBE_LIMIT, deadline)
    best, confidence = search.best(), getattr(search, "confidence", None)
    confidence = confidence and confidence()
    decided = perf_counter()
    if pairs is None:
        judged = beam_id = codebook.ids[checked_position(best, len(codebook.ids))]
        rx_beam, probed_beams, probed_rx_beams = None, loop.beams, []
        radio.select(beam_id)
    else:
        name, judged = pairs.name(), pairs.evidence_for(best, loop.beams, loop.readings_db)
        beam_id, rx_beam = pairs.pair_at(best)
        probed_beams, probed_rx_beams = map(list, zip(*map(pairs.pair_at, loop.beams), strict=True))
        radio.select_pair(beam_id, rx_beam)
    link_test = LinkTest(loop.beams, loop.readings_db, judged, problem.sigma_db, problem.floor_db)
    beam = codebook.beam(beam_id)
    return Alignment(
        beam=beam_id,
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
        rx_beam=rx_beam,
        probed_beams=probed_beams,
        readings_db=loop.readings_db,
        probed_rx_beams=probed_rx_beams,
        confidence=confidence,
        site_trusted=getattr(search, "site_trusted", None),
    )


def _timing(radio: Radio) -> BatchTiming | None:
    """Return what is known of the link's timing, which is kept from one alignment of a radio to the next."""
    most = max_batch(radio)
    if most == 1:
        return None
    timing = BatchTiming(most, getattr(radio, "round_trip_s", None), getattr(radio, "dwell_s", None))
    with suppress(TypeError):  # a radio that cannot be hashed or weakly referenced starts afresh each time
        if (known := _TIMINGS.setdefault(radio, timing)).max_batch == most:
            return known
        _TIMINGS[radio] = timing
    return timing
