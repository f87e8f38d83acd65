"""Which measurements the doctor makes on one end of a link, and the figures that they give."""

import math
from dataclasses import dataclass

import numpy as np

from controller.doctor import analysis
from controller.doctor.analysis import NO_RESPONSE, StepResponse, heard, strong_and_weak
from controller.doctor.prober import PROMPT_READINGS, Array, Prober, Settling
from controller.measurement.readings import Readings

# These times are the doctor's budget: about 3 s for a sound set-up, and 5 s for one that hears only noise.
_STEP_S = 0.15
LONGEST_LAG_S = 2 * _STEP_S
_SLOW_SETTLING_S = 0.1
_SLOW_SWEEP_S = 2.0
_SPARE_S = 1.0
"""Time to spend on further readings that only sharpen a figure."""
_FEWEST_REPEATS, _MOST_REPEATS = 24, 400
"""They give sigma to 15% and to 3.5%, which is 1 / sqrt(2 n)."""


@dataclass(frozen=True)
class Diagnostics:
    """A figure that could not be measured is nan."""

    probes: int
    round_trip_s: float
    """The time to measure one beam."""
    dwell_s: float
    """What each further beam of a batch adds."""
    best_beam: int | None
    best_rss_db: float
    sigma_db: float
    heard_share: float
    absurd_readings: int
    stuck: bool
    fault: str | None
    """What the guard on the meter says of one that is stuck or clips."""
    follows_beam: bool
    contrast_db: float
    lag_s: float
    lag_readings: int
    """By how many readings the radio stays behind, however long one waits."""
    neighbour_correlation: float
    lone_peaks: int
    frozen: bool
    """Whether beams differ, but none ever gave two different readings."""


def diagnose(prober: Prober, end: int) -> Diagnostics:
    """Measure the transmitter (end 0) or the receiver, and leave it on any beam that stands out."""
    beams, cells = prober.cells, prober.link.cells
    sweep_db = prober.first_sweep()
    response, strong, weak = _step_between_extremes(prober, sweep_db, _STEP_S)
    if not response.follows and len(beams) > 1:
        # Readings that lag by much of a sweep hide the strong beam, so look again slowly.
        count = int(min(PROMPT_READINGS, max(1, 8 * _SLOW_SWEEP_S / len(beams) / prober.probe_s)))
        prober.held(beams[0], Settling(count, LONGEST_LAG_S))
        sweep_db = prober.sweep(Settling(count, min(_SLOW_SETTLING_S, _SLOW_SWEEP_S / len(beams))))
        readings = _logged([sweep_db])
        for rss_db in _repeats_db(prober, beams[-1], _SPARE_S / 4).tolist():
            readings.add(len(beams) - 1, rss_db)
        if readings.stands_out(strong_and_weak(sweep_db)[0]):
            response, strong, weak = _step_between_extremes(prober, sweep_db, LONGEST_LAG_S)
    settling = Settling()
    if response.stale_readings:
        settling = _settling_needed(prober, response, strong, weak)
        sweep_db = prober.sweep(settling)
        # The true extremes give a larger step, which takes longer to die away.
        again, strong, weak = _step_between_extremes(prober, sweep_db, max(_STEP_S, 3 * settling.seconds))
        if again.stale_readings:
            response, settling = again, _settling_needed(prober, again, strong, weak)
    elif response.follows:
        spare = min(3, int(_SPARE_S / len(beams) / prober.probe_s))
        levels = _logged([sweep_db, *(prober.sweep(settling) for _ in range(spare))]).levels
        sweep_db = np.array([level.db for level in levels.values()])
        strong = beams[strong_and_weak(sweep_db)[0]]
    prober.held(strong, settling)
    repeats_db = _repeats_db(prober, strong, _SPARE_S)
    if response.follows and prober.is_frozen():
        # A quiet meter with coarse steps repeats itself too, but not on every beam.
        prober.sweep(settling)
    dwell_s = prober.dwell_s()
    if response.follows:
        prober.link.select(strong, prober.station)
    every_db, fault = np.array([rss_db for _, rss_db in prober.probed]), prober.fault()
    columns, ordered = cells.codebooks[end].shape[1], response.follows and len(heard(sweep_db)) > 0
    return Diagnostics(
        probes=len(every_db),
        round_trip_s=prober.probe_s,
        dwell_s=dwell_s,
        best_beam=cells.beams(strong)[end] if response.follows else None,
        best_rss_db=float(np.median(repeats_db)) if len(repeats_db) else math.nan,
        sigma_db=analysis.spread_db(repeats_db) if len(repeats_db) > 1 else math.nan,
        heard_share=len(heard(every_db)) / len(every_db),
        absurd_readings=int((every_db > prober.max_db).sum()),
        stuck=fault is not None and fault.kind == "stuck",
        fault=fault.message if fault else None,
        frozen=response.follows and prober.is_frozen(),
        follows_beam=response.follows,
        contrast_db=response.strong_db - response.weak_db,
        lag_s=settling.seconds if response.follows else math.nan,
        lag_readings=settling.readings,
        neighbour_correlation=analysis.neighbour_correlation(sweep_db, columns) if ordered else math.nan,
        lone_peaks=analysis.lone_peaks(sweep_db, columns) if ordered else 0,
    )


def _step_between_extremes(prober: Prober, sweep_db: Array, length_s: float) -> tuple[StepResponse, int, int]:
    strong, weak = (prober.cells[position] for position in strong_and_weak(sweep_db))
    if np.isnan(sweep_db).all() or not np.ptp(sweep_db):
        return NO_RESPONSE, strong, weak
    return analysis.step_response(prober.steps(strong, weak, length_s)), strong, weak


def _settling_needed(prober: Prober, response: StepResponse, strong: int, weak: int) -> Settling:
    """Tell a lag that passes with time from one that passes only with further readings."""
    ample = Settling(response.stale_readings, 3 * response.stale_s + 0.01)
    first_db = np.array([prober.after_pause(weak, strong, ample) for _ in range(3)])
    if (first_db > (response.strong_db + response.weak_db) / 2).sum() >= 2:
        return Settling(seconds=response.stale_s)
    return Settling(readings=response.stale_readings)


def _logged(sweeps_db: list[Array]) -> Readings:
    readings = Readings()
    for (_, position), rss_db in np.ndenumerate(sweeps_db):
        readings.add(position, float(rss_db))
    return readings


def _repeats_db(prober: Prober, beam: int, seconds: float) -> Array:
    repeats = int(min(_MOST_REPEATS, max(_FEWEST_REPEATS, seconds / prober.probe_s)))
    return heard(np.array([prober.probe(beam) for _ in range(repeats)]))
