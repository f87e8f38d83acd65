"""The check of a whole link: of its one steered end, or of both in turn."""

from dataclasses import replace

from controller.alignment.api import align
from controller.doctor.diagnostics import LONGEST_LAG_S, Diagnostics, diagnose
from controller.doctor.prober import Clock, Prober, Settling
from controller.measurement.link import Link

_SEARCH_S = 5.0
_SEARCH_SWEEPS = 4
"""A lit pair is looked for during `_SEARCH_S`, or on slow instruments for so many sweeps of both ends."""
_WORTH_REPEATING_DB = 3.0
"""A receiver that gains this much by turning was outside its half-power width before."""


def diagnose_link(link: Link, clock: Clock, station: int = 0) -> list[Diagnostics]:
    """Return the findings of the transmitter, which hold those of the link, and of any steered receiver."""
    books, runs = link.cells.codebooks, []
    if len(books) == 1:
        return [diagnose(Prober(link, station, clock, range(len(books[0]))), 0)]
    timer = Prober(link, station, clock, [0])
    timer.held(0, Settling(readings=2))
    most_probes = max(_SEARCH_SWEEPS * sum(map(len, books)), int(_SEARCH_S / timer.probe_s))
    lit = align(link.radio, max_probes=most_probes)  # on a faulty link it may be a poor pair
    pair = [lit.beam, lit.rx_beam]

    def diagnose_end(end: int) -> Diagnostics:
        link.select(link.cells.cell(pair))
        clock.sleep(LONGEST_LAG_S)  # the end that is held may lag as well, which must not be laid to this one
        line = [link.cells.cell((pair[0], beam) if end else (beam, pair[1])) for beam in books[end].ids]
        runs.append(found := diagnose(Prober(link, station, clock, line), end))
        pair[end] = pair[end] if found.best_beam is None else found.best_beam
        return found

    tx, rx = diagnose_end(0), diagnose_end(1)
    if pair[1] != lit.rx_beam and not (
        tx.follows_beam and rx.best_rss_db < tx.best_rss_db + _WORTH_REPEATING_DB
    ):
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
