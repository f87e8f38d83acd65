"""Exhaustive sweeps that only measure: no beam is chosen, and none is selected."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from controller.measurement.reader import Reader
from drivers.errors import InputError
from drivers.limits import MAX_FILE_LINES, MAX_FILE_NUMBERS
from drivers.radio import Radio, max_batch, unit_of
from drivers.recording.saved import describe_beams

_ROOM_FOR_COMMENTS = 10


def sweep_once(radio: Radio, on_probes: Callable[[int], None] | None = None) -> NDArray[np.float64]:
    """Return the RSS in dB of each beam of `codebook.probe_ids`, measured in the radio's largest batches."""
    ids, reader = list(radio.codebook.probe_ids), Reader(radio.measure, max_batch(radio))
    rss_db: list[float] = []
    for start in range(0, len(ids), reader.max_batch):
        rss_db += reader.read(ids[start : start + reader.max_batch])
        if on_probes is not None:
            on_probes(len(rss_db) - start)
    return np.array(rss_db)


def repeat_sweeps(radio: Radio, repeats: int = 1) -> NDArray[np.float64]:
    """Return `repeats` sweeps, one a row. The radio may be left on any beam."""
    return np.array([sweep_once(radio) for _ in range(repeats)])


def describe(radio: Radio) -> dict[str, str]:
    """Return what a saved file says about this radio's sweeps: layout, unit, angles and noise floor."""
    return describe_beams(radio.codebook, unit_of(radio), getattr(radio, "floor_db", None))


class SweepRecording:
    """The sweeps finished so far, held apart from the radio so that they outlive its failure."""

    def __init__(self, wanted: int) -> None:
        self.wanted = wanted
        self.ids: tuple[int, ...] = ()
        self.description: dict[str, str] = {}
        self.sweeps_db: list[NDArray[np.float64]] = []
        self.seconds = 0.0

    def start(self, ids: tuple[int, ...], description: dict[str, str]) -> None:
        """Name the columns, and refuse more sweeps than `replay:` would read back."""
        most = min(MAX_FILE_NUMBERS // len(ids), MAX_FILE_LINES) - _ROOM_FOR_COMMENTS
        if self.wanted > most:
            raise InputError(f"a file holds at most {most:,} sweeps of {len(ids):,} beams; ask for fewer")
        self.ids, self.description = ids, description

    def add(self, sweep_db: Sequence[float | None] | NDArray[np.float64], seconds: float) -> None:
        self.sweeps_db.append(np.asarray(sweep_db, dtype=np.float64))
        self.seconds += seconds

    def strongest(self) -> tuple[int, float] | None:
        """Return the serving beam with the best mean RSS, and that mean; None if nothing was heard."""
        serving = len(self.ids) - len(self.description.get("probe_only", "").split())
        sweeps_db = np.array(self.sweeps_db)[:, :serving]
        heard = np.count_nonzero(~np.isnan(sweeps_db), axis=0)
        if not heard.any():
            return None
        # A beam that was seldom heard is not strong, whatever it read then.
        mean_db = np.where(
            2 * heard >= heard.max(), np.nansum(sweeps_db, axis=0) / np.maximum(heard, 1), -np.inf
        )
        return self.ids[mean_db.argmax()], float(mean_db.max())
