"""The `replay` device kind: recorded sweeps act as a radio, one sweep at a time."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from drivers.codebook import Beam, Codebook
from drivers.codebook.beam import Layout
from drivers.errors import InputError
from drivers.limits import MAX_BEAMS
from drivers.recording.levels import UNITS
from drivers.recording.load import column_ids, columns_of, joined, load_recording, matched_to, own_beams
from drivers.recording.model import Floats, Reading, Sweeps
from drivers.registry import Driver
from drivers.spec import DeviceSpec

_FILE_OPTIONS = ("unit", "missing", "column", "beam_column", "array", "skip", "transpose", "join")
_RADIO_OPTIONS = ("row", "sigma", "seed", "layout", "beams", "floor", "batch")
_LAYOUTS: tuple[Layout, ...] = ("ordered", "dft", "unordered")


@dataclass(frozen=True)
class Replay:
    codebook: Codebook
    sweeps_db: Floats
    """A row a sweep, with the columns of `codebook.probe_ids` and then the omni beam's, if there is one."""
    unit: str = "dB"
    row: int | None = None
    sigma_db: float = 0.0
    seed: int = 1
    floor_db: float | None = None
    max_batch: int = 1


class ReplayRadio:
    """A `ModelRadio` whose truth is the current row, and a `MovingRadio` that steps through the rows."""

    def __init__(self, replay: Replay) -> None:
        self._replay = replay
        self.codebook = replay.codebook
        self.unit = replay.unit
        self.sigma_db = replay.sigma_db
        self.floor_db = replay.floor_db
        self.max_batch = replay.max_batch
        self.selected: int | None = None
        self._ids = _measurable_ids(replay.codebook)
        self._noise_db = self._draw_noise(0)
        self._go_to(replay.row or 0)

    def measure(self, beams: Sequence[int]) -> list[float]:
        try:
            readings = [self._rss_by_id[beam] for beam in beams]
        except KeyError as error:
            raise InputError(f"the recording has no beam {error.args[0]}") from None
        return [rss_db + next(self._noise_db) for rss_db in readings] if self.sigma_db else readings

    def select(self, beam: int) -> None:
        self.selected = self.codebook.beam(beam).id

    def close(self) -> None:
        """There is nothing to release."""

    def true_rss_db(self) -> NDArray[np.float64]:
        return self._replay.sweeps_db[self.row, : len(self.codebook)]

    def start_trial(self, trial: int) -> None:
        """Go to a row; every row is used once before any is used again."""
        self._noise_db = self._draw_noise(trial)
        fixed = self._replay.row
        self._go_to(int(self._trial_rows[trial % len(self._trial_rows)]) if fixed is None else fixed)

    def advance(self, seconds: float) -> bool:
        """Go to the next row, however long the round: recordings have no clock."""
        if self.row + 1 == len(self._replay.sweeps_db):
            return False
        self._go_to(self.row + 1)
        return True

    @cached_property
    def _trial_rows(self) -> NDArray[np.intp]:
        # A sweep in which nothing was heard has no best beam to score against.
        heard = ~np.isnan(self._replay.sweeps_db[:, : len(self.codebook)]).all(axis=1)
        return np.random.default_rng(self._replay.seed).permutation(np.flatnonzero(heard | ~heard.any()))

    def _go_to(self, row: int) -> None:
        self.row = row
        self._rss_by_id = dict(zip(self._ids, self._replay.sweeps_db[row].tolist(), strict=True))

    def _draw_noise(self, trial: int) -> Iterator[float]:
        rng = np.random.default_rng((self._replay.seed, trial, 1))
        while True:
            yield from rng.normal(0, self.sigma_db, 64).tolist()


def _measurable_ids(codebook: Codebook) -> tuple[int, ...]:
    return codebook.probe_ids + (() if codebook.omni_id is None else (codebook.omni_id,))


def parse(spec: DeviceSpec) -> Replay:
    if not spec.target:
        raise InputError(f"{spec.owner}: name a file or folder of sweeps, as in replay:sweeps.csv")
    spec.allow(*_FILE_OPTIONS, *_RADIO_OPTIONS)
    sigma_db, seed = spec.number("sigma", 0.0, 0, 30), spec.integer("seed", 1)
    floor_db, max_batch = spec.number("floor", None), spec.integer("batch", 1, 1, MAX_BEAMS)
    sweeps, codebook = _load(spec)
    sweeps_db = columns_of(sweeps, _measurable_ids(codebook))
    sweeps_db.flags.writeable = False
    return Replay(
        codebook,
        sweeps_db,
        unit=sweeps.unit or "dB",
        row=spec.integer("row", None, 0, len(sweeps_db) - 1),
        sigma_db=sigma_db,
        seed=seed,
        floor_db=sweeps.floor_db if floor_db is None else floor_db,
        max_batch=max_batch,
    )


def _reading(spec: DeviceSpec) -> Reading:
    no_sentinel = (spec.text("missing") or "").lower() in ("none", "nan", "-inf")
    return Reading(
        unit=spec.choice("unit", "", UNITS) or None,
        missing=math.nan if no_sentinel else spec.number("missing", None),
        column=spec.text("column"),
        beam_column=spec.text("beam_column"),
        array=spec.text("array"),
        skip=spec.integer("skip", None),
        transpose=spec.flag("transpose") if "transpose" in spec else None,
    )


def _load(spec: DeviceSpec) -> tuple[Sweeps, Codebook]:
    reading = _reading(spec)
    sweeps = load_recording(spec.resolve(spec.target), reading)
    beams, layout = own_beams(sweeps)
    shape = sweeps.codebook.shape if sweeps.codebook else None
    if (path := spec.path("join")) is not None:
        sweeps = joined(sweeps, load_recording(path, reading))
        beams += [Beam(beam, role="probe") for beam in column_ids(sweeps)[len(beams) :]]
    if (path := spec.path("codebook")) is not None:
        for name in ("layout", "beams"):
            if name in spec:
                raise InputError(
                    f"{spec.owner}: the codebook file settles the beams and layout; drop {name}="
                )
        codebook = Codebook.load(path)
        return matched_to(sweeps, codebook, path), codebook
    if "beams" in spec:
        beams, shape = _chosen_beams(spec, beams), None
        # Part of a circle or of a grid is neither.
        layout = "ordered" if layout in ("dft", "ordered") else "unordered"
    if "layout" in spec:
        layout, shape = spec.choice("layout", layout, _LAYOUTS), None
    return sweeps, Codebook(beams, layout, shape)


def _chosen_beams(spec: DeviceSpec, beams: list[Beam]) -> list[Beam]:
    parts = [re.fullmatch(r"(\d{1,10})-(\d{1,10})", part) for part in spec.values["beams"].split("+")]
    ranges = [range(int(part[1]), int(part[2]) + 1) for part in parts if part]
    chosen = [beam for beam in beams if any(beam.id in ids for ids in ranges)]
    if len(ranges) < len(parts) or not all(ranges) or not chosen:
        ids = [beam.id for beam in beams]
        raise spec.refuse("beams", f"a range of the recording's ids, such as {min(ids)}-{max(ids)}")
    return chosen


driver = Driver("recorded sweeps: replay:sweeps.csv,missing=-100", parse, ReplayRadio, reads_codebook=True)
