"""Which measurements the doctor makes on each end of a link, and the figures that they give."""

import math
from dataclasses import dataclass, replace

import numpy as np

from controller.alignment.api import align
from controller.doctor.prober import PROMPT_READINGS, Array, Clock, Prober, heard, level_db
from controller.measurement.guard import Guard
from controller.measurement.link import Link
from controller.measurement.statistics import measured_sigma_db

# These times are the doctor's budget: about 3 s for a sound set-up, and 5 s for one that hears only noise.
_STEP_S, _LONGEST_LAG_S = 0.15, 0.3
_SLOW_SETTLING_S, _SLOW_SWEEP_S = 0.1, 2.0
_SPARE_S = 1.0  # for further readings that only sharpen a figure
_SEARCH_S, _SEARCH_SWEEPS = 5.0, 4  # to find a lit pair; or on slow instruments, sweeps of both ends
_WORTH_REPEATING_DB = 3.0  # a receiver that gains this by turning was outside its half-power width before
_LOBE_DB = 8.0  # below its top, a lobe is well above its sidelobes and most reflections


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


def diagnose_link(link: Link, clock: Clock, station: int = 0) -> list[Diagnostics]:
    """Return the findings of the transmitter, which hold those of the link, and of any steered receiver."""
    books, runs = link.cells.codebooks, []
    if len(books) == 1:
        return [_diagnose(Prober(link, station, clock, range(len(books[0]))), 0)]
    timer = Prober(link, station, clock, [0])
    timer.probe(0, hold_readings=2)
    most_probes = max(_SEARCH_SWEEPS * sum(map(len, books)), int(_SEARCH_S / timer.probe_s))
    lit = align(link.radio, max_probes=most_probes)  # on a faulty link it may be a poor pair
    pair = [lit.beam, lit.rx_beam]

    def diagnose_end(end: int) -> Diagnostics:
        link.select(link.cells.cell(pair))
        clock.sleep(
            _LONGEST_LAG_S
        )  # the end that is held may lag as well, which must not be laid to this one
        line = [link.cells.cell((pair[0], beam) if end else (beam, pair[1])) for beam in books[end].ids]
        runs.append(found := _diagnose(Prober(link, station, clock, line), end))
        pair[end] = pair[end] if found.best_beam is None else found.best_beam
        return found

    tx, rx = diagnose_end(0), diagnose_end(1)
    was_aimed = tx.follows_beam and rx.best_rss_db < tx.best_rss_db + _WORTH_REPEATING_DB
    if pair[1] != lit.rx_beam and not was_aimed:
        tx = diagnose_end(0)  # it was judged through a receiver that pointed away
    link.select(link.cells.cell(pair))
    # The level, its spread and the meter's health are those of the last run that ended on a peak.
    aligned = next((run for run in reversed(runs) if run.follows_beam), tx)
    whole = replace(
        tx,
        probes=link.probes + lit.probes,
        round_trip_s=max(run.round_trip_s for run in runs),
        heard_share=sum(run.heard_share * run.probes for run in runs) / sum(run.probes for run in runs),
        absurd_readings=sum(run.absurd_readings for run in runs),
        frozen=all(run.frozen for run in runs),
        **{name: getattr(aligned, name) for name in ("best_rss_db", "sigma_db", "stuck", "fault")},
    )
    return [whole, rx]


def _diagnose(prober: Prober, end: int) -> Diagnostics:
    """Measure the transmitter (end 0) or the receiver, and leave it on any beam that stands out."""
    line, cells = prober.cells, prober.link.cells
    response = prober.step(swept := prober.sweep(), _STEP_S)
    range_db = np.ptp([*swept.heard().values()] or [0.0])
    if (not response.follows or response.contrast_db < range_db - _LOBE_DB) and len(line) > 1:
        # Readings that lag by much of a sweep hide the strong beam, so look again slowly.
        count = int(min(PROMPT_READINGS, max(1, 8 * _SLOW_SWEEP_S / len(line) / prober.probe_s)))
        prober.probe(line[0], _LONGEST_LAG_S, count)
        swept = prober.sweep(min(_SLOW_SETTLING_S, _SLOW_SWEEP_S / len(line)), count)
        for rss_db in prober.repeats_db(line[-1], _SPARE_S / 4).tolist():
            swept.add(line[-1], rss_db)
        if swept.stands_out(max(levels_db := swept.heard(), key=levels_db.__getitem__, default=line[0])):
            response = prober.step(swept, _LONGEST_LAG_S)
    if response.lag_s or response.lag_readings:
        # The true extremes give a larger step, which takes longer to die away.
        swept = prober.sweep(response.lag_s, response.lag_readings)
        again = prober.step(swept, max(_STEP_S, 3 * response.lag_s))
        response = again if again.lag_s or again.lag_readings else response
    elif response.follows:
        for _ in range(min(3, int(_SPARE_S / len(line) / prober.probe_s))):
            prober.sweep(log=swept)
    sweep_db = np.array([swept.levels[cell].db for cell in line])
    strong = line[np.nan_to_num(sweep_db, nan=-math.inf).argmax()]
    prober.probe(strong, response.lag_s, response.lag_readings)
    repeats_db = prober.repeats_db(strong, _SPARE_S)
    if response.follows and prober.is_frozen():  # a quiet meter with coarse steps is too, but on few beams
        prober.sweep(response.lag_s, response.lag_readings)
    dwell_s, guard = prober.dwell_s(), Guard()
    if response.follows:
        prober.link.select(strong, prober.station)
    for cell, rss_db in (
        prober.probed[len(line) :] + prober.probed[: len(line)]
    ):  # it judges by the last beams
        guard.add(cell, rss_db if rss_db <= prober.max_db else math.nan)
    fault = fault if (fault := guard.fault()) and fault.kind in ("stuck", "clipping") else None
    every_db = np.array([rss_db for _, rss_db in prober.probed])
    sigma_db = measured_sigma_db([repeats_db.tolist()])
    is_lit = response.follows and len(heard(sweep_db))
    correlation, peaks = _order(sweep_db.reshape(cells.codebooks[end].shape)) if is_lit else (math.nan, 0)
    return Diagnostics(
        probes=len(every_db),
        round_trip_s=prober.probe_s,
        dwell_s=dwell_s,
        best_beam=cells.beams(strong)[end] if response.follows else None,
        best_rss_db=level_db(repeats_db),
        sigma_db=math.nan if sigma_db is None else sigma_db,
        heard_share=len(heard(every_db)) / len(every_db),
        absurd_readings=int((every_db > prober.max_db).sum()),
        stuck=fault is not None and fault.kind == "stuck",
        fault=fault.message if fault else None,
        frozen=response.follows and prober.is_frozen(),
        follows_beam=response.follows,
        contrast_db=response.contrast_db,
        lag_s=response.lag_s if response.follows else math.nan,
        lag_readings=response.lag_readings,
        neighbour_correlation=correlation,
        lone_peaks=peaks,
    )


def _order(sweep_db: Array) -> tuple[float, int]:
    """Return how adjacent beams correlate, and how many strong ones stand alone, as when ids are shuffled."""
    rows = np.nan_to_num(sweep_db, nan=float(np.nanmin(sweep_db)))
    left, right = rows[:, :-1].ravel(), rows[:, 1:].ravel()
    varies = len(left) > 1 and np.ptp(left) and np.ptp(right)
    strong = np.pad(sweep_db >= rows.max() - min(_LOBE_DB, np.ptp(rows) / 2), 1)
    beside = np.any([np.roll(strong, step, axis) for step in (-1, 1) for axis in (0, 1)], axis=0)
    return float(np.corrcoef(left, right)[0, 1]) if varies else math.nan, int((strong & ~beside).sum())
