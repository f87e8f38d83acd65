"""Beam pairs: a link that steers both ends, searched one end at a time."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from time import perf_counter
from typing import TYPE_CHECKING

from controller.alignment import align
from controller.policies.problem import PolicyFactory
from controller.policies.registry import AUTO
from controller.result import Alignment
from drivers.radio import PairRadio

if TYPE_CHECKING:
    from drivers.codebook import Codebook

TX, RX = 0, 1


class _End:
    """One end of a link as a radio of its own, while the other end holds one beam."""

    def __init__(self, radio: PairRadio, end: int, held: int) -> None:
        self._radio = radio
        self._end = end
        self._held = held
        self.codebook: Codebook = radio.rx_codebook if end == RX else radio.codebook
        for name in ("max_batch", "round_trip_s", "dwell_s"):
            if hasattr(radio, name):
                setattr(self, name, getattr(radio, name))

    def pairs(self, beams: Sequence[int]) -> list[tuple[int, int]]:
        held = self._held
        return [(held, beam) for beam in beams] if self._end == RX else [(beam, held) for beam in beams]

    def measure(self, beams: Sequence[int]) -> Iterable[float]:
        return self._radio.measure_pairs(self.pairs(beams))

    def select(self, beam: int) -> None:
        """The pair is selected once, when both ends are known."""

    def close(self) -> None:
        """The link stays open."""


def align_pair(
    radio: PairRadio,
    policy: str | PolicyFactory = AUTO,
    sigma_db: float | None = None,
    expect_db: float | None = None,
    seed: int | None = 0,
    *,
    floor_db: float | None = None,
    max_probes: int | None = None,
    deadline_s: float | None = None,
) -> Alignment:
    """Find the best pair of beams and leave the link on it."""
    started = perf_counter()
    if floor_db is None:
        floor_db = getattr(radio, "floor_db", None)
    omni_id = radio.rx_codebook.omni_id
    tx_end = _End(radio, TX, radio.rx_codebook.ids[0] if omni_id is None else omni_id)
    tx = align(
        tx_end,
        policy,
        sigma_db,
        None,
        seed,
        floor_db=floor_db,
        max_probes=max_probes and max(1, max_probes // 2),
        deadline_s=deadline_s and deadline_s / 2,
    )
    rx_end = _End(radio, RX, tx.beam)
    rx = align(
        rx_end,
        policy,
        sigma_db,
        expect_db,
        seed,
        floor_db=floor_db,
        max_probes=max_probes and max(1, max_probes - tx.probes),
        deadline_s=deadline_s and deadline_s / 2,
    )
    radio.select_pair(tx.beam, rx.beam)
    pairs = tx_end.pairs(tx.probed_beams) + rx_end.pairs(rx.probed_beams)
    return replace(
        rx,
        beam=tx.beam,
        rx_beam=rx.beam,
        azimuth_deg=tx.azimuth_deg,
        elevation_deg=tx.elevation_deg,
        probes=len(pairs),
        round_trips=tx.round_trips + rx.round_trips,
        seconds=perf_counter() - started,
        probed_beams=[pair[TX] for pair in pairs],
        probed_rx_beams=[pair[RX] for pair in pairs],
        readings_db=tx.readings_db + rx.readings_db,
    )
