"""What `align` does about a meter that is stuck, late or in the wrong unit: repair the result, or say why."""

import math
from collections.abc import Callable, Hashable, Sequence
from time import perf_counter
from typing import Any

from controller.alignment.result import Alignment
from controller.measurement.meter_faults import LAG_TEST_PROBES, SCREENING_PROBES, LagTest, is_stuck
from controller.measurement.reader import Reader
from drivers.radio import Radio, max_batch

Search = Callable[[int | None, float | None], Alignment]
"""Runs a search within so many probes and seconds."""


def checked_search(
    radio: Radio, search: Search, max_probes: int | None, deadline_s: float | None
) -> Alignment:
    found = search(max_probes, deadline_s)
    if is_stuck(_probes(found), found.readings_db, len(radio.codebook)):
        found.link_up = False
        found.fault = (
            f"all {found.probes} readings are exactly {found.readings_db[0]:g}, so the meter is stuck, "
            "overloaded or at its floor; restart it, and check that the far end transmits"
        )
    elif hasattr(radio, "stale_readings") and found.cut_short is None:
        found = _check_lag(radio, search, found, max_probes, deadline_s)
    if not found.link_up and found.fault is None:
        found.fault = getattr(radio, "reading_fault", None)
    return found


def _check_lag(
    radio: Any, search: Search, found: Alignment, max_probes: int | None, deadline_s: float | None
) -> Alignment:
    """If the meter is late, make the radio drop the stale readings from now on, and search again."""
    started, is_pair = perf_counter() - found.seconds, found.rx_beam is not None
    room = math.inf if max_probes is None else max_probes - found.probes
    reader = Reader(radio.measure_pairs if is_pair else radio.measure, max_batch(radio))
    test = LagTest(reader, _probes(found), found.readings_db)
    late = 0
    if room >= SCREENING_PROBES and test.is_suspect():
        if room > SCREENING_PROBES + LAG_TEST_PROBES:
            late = test.late_readings()
        else:
            found.fault = "the meter may lag behind the beam; allow more probes, or run `beamctl doctor`"
    probes, readings_db = [*_probes(found), *test.probes], found.readings_db + test.readings_db
    round_trips = found.round_trips + reader.round_trips
    if late:
        radio.stale_readings += late
        found = search(
            None if max_probes is None else max_probes - len(probes),
            None if deadline_s is None else max(started + deadline_s - perf_counter(), 0.0),
        )
        found.fault = (
            f"the meter is {late} reading{'s' * (late > 1)} late, so the search was repeated without them; "
            "make `read` start a new measurement, or raise `settle_s`"
        )
        probes, readings_db = [*probes, *_probes(found)], readings_db + found.readings_db
        round_trips += found.round_trips
    elif test.probes and is_pair:
        radio.select_pair(found.beam, found.rx_beam)
    elif test.probes:
        radio.select(found.beam)
    _record(found, probes, readings_db)
    found.round_trips, found.seconds = round_trips, perf_counter() - started
    return found


def _probes(found: Alignment) -> Sequence[Hashable]:
    if found.rx_beam is None:
        return found.probed_beams
    return list(zip(found.probed_beams, found.probed_rx_beams, strict=True))


def _record(found: Alignment, probes: list[Any], readings_db: list[float]) -> None:
    found.probes, found.readings_db = len(probes), readings_db
    if found.rx_beam is None:
        found.probed_beams = probes
    else:
        found.probed_beams, found.probed_rx_beams = map(list, zip(*probes, strict=True))
