"""Exhaustive sweeps that only measure: no beam is chosen, and none is selected."""

from __future__ import annotations

from collections.abc import Callable
from itertools import islice, product
from typing import cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from controller.measurement.reader import Reader
from drivers.errors import InputError
from drivers.limits import MAX_FILE_LINES, MAX_FILE_NUMBERS
from drivers.radio import PairRadio, Radio, max_batch, unit_of
from drivers.recording.saved import describe_beams

_ROOM_FOR_COMMENTS = 20  # a saved file has at most 15 lines above its readings


def sweep_once(radio: Radio, on_probes: Callable[[int], None] | None = None) -> NDArray[np.float64]:
    """Return the RSS in dB of each beam of `codebook.probe_ids`, measured in the radio's largest batches.

    Where both ends steer, every pair is measured, and the result is tx x rx.
    """
    ends = [book.probe_ids for book in (radio.codebook, getattr(radio, "rx_codebook", None)) if book]
    measure = cast(PairRadio, radio).measure_pairs if len(ends) > 1 else radio.measure
    probes, reader = product(*ends) if len(ends) > 1 else iter(ends[0]), Reader(measure, max_batch(radio))
    rss_db: list[float] = []
    while batch := list(islice(probes, reader.max_batch)):
        rss_db += reader.read(batch)
        if on_probes is not None:
            on_probes(len(batch))
    return np.array(rss_db).reshape([len(ids) for ids in ends])


def repeat_sweeps(radio: Radio, repeats: int = 1) -> NDArray[np.float64]:
    """Return `repeats` sweeps, one a row. The radio may be left on any beam."""
    return np.array([sweep_once(radio) for _ in range(repeats)])


def describe(radio: Radio) -> dict[str, str]:
    """Return what a saved file says about this radio's sweeps: layout, unit, angles and noise floor."""
    floor_db, rx_codebook = getattr(radio, "floor_db", None), getattr(radio, "rx_codebook", None)
    return describe_beams(radio.codebook, unit_of(radio), floor_db, rx_codebook)


def strongest(sweeps_db: NDArray[np.float64]) -> tuple[tuple[int, ...], float] | None:
    """Return where the best mean RSS is among the beams or pairs, and that mean; None if none was heard."""
    heard = np.count_nonzero(~np.isnan(sweeps_db), axis=0)
    if not heard.any():
        return None
    # A beam that was seldom heard is not strong, whatever it read then.
    mean_db = np.where(2 * heard >= heard.max(), np.nansum(sweeps_db, axis=0) / np.maximum(heard, 1), -np.inf)
    return tuple(map(int, np.unravel_index(mean_db.argmax(), mean_db.shape))), float(mean_db.max())


class SweepRecording:
    """The sweeps finished so far, held apart from the radio so that they outlive its failure."""

    def __init__(self, wanted: int) -> None:
        self.wanted = wanted
        self.ids: tuple[int, ...] = ()
        self.rx_ids: tuple[int, ...] = ()
        self.description: dict[str, str] = {}
        self.sweeps_db: list[NDArray[np.float64]] = []
        self.seconds = 0.0

    @property
    def probes_a_sweep(self) -> int:
        return len(self.ids) * max(1, len(self.rx_ids))

    @property
    def size(self) -> str:
        """What one sweep covers, in words."""
        return (
            f"{len(self.ids):,} x {len(self.rx_ids):,} pairs" if self.rx_ids else f"{len(self.ids):,} beams"
        )

    def start(self, ids: tuple[int, ...], description: dict[str, str]) -> None:
        """Name the beams, and refuse more sweeps than `replay:` would read back."""
        self.ids, self.description = ids, description
        self.rx_ids = tuple(map(int, description.get("rx_ids", "").split()))
        lines, cells = (len(ids), len(self.rx_ids) + 2) if self.rx_ids else (1, len(ids))
        most = max(0, min(MAX_FILE_NUMBERS // cells, MAX_FILE_LINES) - _ROOM_FOR_COMMENTS) // lines
        if self.wanted > most:
            raise InputError(f"a file holds at most {most:,} sweeps of {self.size}; ask for fewer")

    def add(self, sweep_db: ArrayLike, seconds: float) -> None:
        self.sweeps_db.append(np.asarray(sweep_db, dtype=np.float64))
        self.seconds += seconds

    def strongest(self) -> tuple[int, int | None, float] | None:
        """Return the best serving beam, any receive beam, and their mean RSS; None if none was heard."""
        ends = {"probe_only": self.ids, "rx_probe_only": self.rx_ids}
        serving = [
            slice(len(ids) - len(self.description.get(key, "").split())) for key, ids in ends.items() if ids
        ]
        if (best := strongest(np.array(self.sweeps_db)[:, *serving])) is None:
            return None
        place, rss_db = best
        return self.ids[place[0]], self.rx_ids[place[1]] if self.rx_ids else None, rss_db
