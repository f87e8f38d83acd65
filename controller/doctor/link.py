"""The check of a whole link: of its one steered end, or of both in turn."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, cast

from controller.alignment.api import align
from controller.doctor.diagnostics import LONGEST_LAG_S, Diagnostics, diagnose
from controller.doctor.prober import REAL_TIME, Clock, Prober
from controller.measurement.pair_view import PairView
from drivers.radio import PairRadio, Radio

_SEARCH_S = 5.0
_SEARCH_SWEEPS = 4
"""A lit pair is looked for during `_SEARCH_S`, or on slow instruments for so many sweeps of both ends."""
_WORTH_REPEATING_DB = 3.0
"""A receiver that gains this much by turning was outside its half-power width before."""


class _End(PairView):
    """One end of a link, while the other stays on the beam `held`. Selecting a beam steers the link."""

    def __init__(self, radio: PairRadio, receives: bool, held: int) -> None:
        codebook = radio.rx_codebook if receives else radio.codebook
        super().__init__(radio, codebook, lambda beam: (held, beam) if receives else (beam, held))

    def select(self, beam: int) -> None:
        self._radio.select_pair(*self._pair_of(beam))


def diagnose_link(
    radio: Radio, clock: Clock = REAL_TIME, on_probe: Callable[[], None] = lambda: None
) -> tuple[Diagnostics, Diagnostics | None]:
    """Return the findings of the transmitter, which hold those of the link, and of any steered receiver."""
    if getattr(radio, "rx_codebook", None) is None:
        return diagnose(radio, clock, on_probe), None
    link = cast(PairRadio, radio)
    tx_beam, rx_beam, searched = _lit_pair(link, clock, on_probe)
    runs: list[Diagnostics] = []

    def diagnose_end(receives: bool) -> Diagnostics:
        link.select_pair(tx_beam, rx_beam)
        # The end that is held may lag as well, and that must not be laid to the other.
        clock.sleep(LONGEST_LAG_S)
        runs.append(diagnose(_End(link, receives, tx_beam if receives else rx_beam), clock, on_probe))
        return runs[-1]

    tx = diagnose_end(receives=False)
    tx_beam = tx_beam if tx.best_beam is None else tx.best_beam
    rx = diagnose_end(receives=True)
    if rx.best_beam is not None and rx.best_beam != rx_beam:
        rx_beam = rx.best_beam
        if not (tx.follows_beam and rx.best_rss_db < tx.best_rss_db + _WORTH_REPEATING_DB):
            # The transmitter was judged through a receiver that pointed away.
            tx = diagnose_end(receives=False)
            tx_beam = tx_beam if tx.best_beam is None else tx.best_beam
    link.select_pair(tx_beam, rx_beam)
    found = _with_link_figures(tx, runs, searched)
    return replace(found, absurd_readings=found.absurd_readings or getattr(link, "absurd_readings", 0)), rx


def _lit_pair(link: PairRadio, clock: Clock, on_probe: Callable[[], None]) -> tuple[int, int, int]:
    """Return a pair to start from, and the probes that it took. On a faulty link it may be a poor one."""
    prober = Prober(_End(link, False, link.rx_codebook.ids[0]), clock, on_probe)
    for _ in range(3):
        prober.probe(link.codebook.ids[0])
    beams = len(link.codebook) + len(link.rx_codebook)
    with _lag_left_in_place(link):
        found = align(link, max_probes=max(_SEARCH_SWEEPS * beams, int(_SEARCH_S / prober.probe_s)))
    return found.beam, cast(int, found.rx_beam), len(prober.readings_db) + found.probes


@contextmanager
def _lag_left_in_place(link: Any) -> Iterator[None]:
    """`align` makes a rig drop stale readings, which would hide the lag that is to be reported."""
    stale_readings = getattr(link, "stale_readings", None)
    yield
    if stale_readings is not None:
        link.stale_readings = stale_readings


def _with_link_figures(tx: Diagnostics, runs: list[Diagnostics], searched: int) -> Diagnostics:
    """Add up the runs. The level and its spread are those of the last run that ended on a peak."""
    aligned = next((run for run in reversed(runs) if run.follows_beam), tx)
    probes = sum(run.probes for run in runs)
    return replace(
        tx,
        probes=searched + probes,
        round_trip_s=max(run.round_trip_s for run in runs),
        best_rss_db=aligned.best_rss_db,
        sigma_db=aligned.sigma_db,
        heard_share=sum(run.heard_share * run.probes for run in runs) / probes,
        absurd_readings=sum(run.absurd_readings for run in runs),
        frozen=all(run.frozen for run in runs),
        stuck=any(run.stuck for run in runs) and not aligned.follows_beam,
    )
