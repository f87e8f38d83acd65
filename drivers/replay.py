"""The `replay` device kind: recorded sweeps act as a radio, one sweep at a time."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from drivers.codebook import Beam, Codebook
from drivers.codebook.beam import Layout
from drivers.errors import InputError
from drivers.limits import MAX_BEAMS
from drivers.recording.beams import joined, matched_to, own_codebook, readings_of
from drivers.recording.levels import UNITS
from drivers.recording.load import load_recording
from drivers.recording.model import AXIS_WORDS, Axis, Floats, Reading, Sweeps, size_text
from drivers.registry import Driver
from drivers.spec import DeviceSpec

_NAMING_OPTIONS = (
    "column",
    "beam_column",
    "rx_column",
    "azimuth_column",
    "elevation_column",
    "array",
    "sheet",
)
_FILE_OPTIONS = (*_NAMING_OPTIONS, "unit", "missing", "skip", "transpose", "axes", "join")
_RADIO_OPTIONS = ("row", "sigma", "seed", "layout", "beams", "rx_beams", "rx_codebook", "floor", "batch")
_LAYOUTS: tuple[Layout, ...] = ("ordered", "dft", "unordered")


@dataclass(frozen=True)
class Replay:
    codebook: Codebook
    sweeps_db: Floats
    """Sweeps x beams, or sweeps x tx x rx. An end has its `probe_ids` and then any omni beam."""
    unit: str = "dB"
    row: int | None = None
    sigma_db: float = 0.0
    seed: int = 1
    floor_db: float | None = None
    max_batch: int = 1
    rx_codebook: Codebook | None = None

    @property
    def codebooks(self) -> tuple[Codebook, ...]:
        return (self.codebook,) if self.rx_codebook is None else (self.codebook, self.rx_codebook)

    @cached_property
    def serving_db(self) -> Floats:
        """The sweeps of the beams that may carry traffic, in the order of each codebook's `ids`."""
        return self.sweeps_db[:, *(slice(len(codebook)) for codebook in self.codebooks)]

    def for_beams(self, codebook: Codebook, rx_codebook: Codebook | None = None) -> Floats:
        """Return the sweeps in the order of another radio's `ids`, which must be the recording's beams."""
        wanted = (codebook,) if rx_codebook is None else (codebook, rx_codebook)
        sizes = [size_text([len(book) for book in books]) for books in (self.codebooks, wanted)]
        if len(wanted) != len(self.codebooks):
            raise InputError(
                f"the sweeps are of {sizes[0]} beams, but the radio has {sizes[1]}; sweep this radio"
            )
        values = self.sweeps_db
        for axis, (own, other) in enumerate(zip(self.codebooks, wanted, strict=True), 1):
            if not set(own.ids) <= set(_measurable_ids(other)) or not set(other.ids) <= set(own.probe_ids):
                problem = f"the sweeps are of {sizes[0]} beams, but the radio has {sizes[1]}"
                problem += ", with other ids" * (sizes[0] == sizes[1])
                raise InputError(f"{problem}; sweep this radio, or give the sweeps its codebook=FILE")
            values = values.take([own.position(beam) for beam in other.ids], axis)
        return values


class ReplayRadio:
    """A `ModelRadio` whose truth is the current row, and a `MovingRadio` that steps through the rows."""

    def __init__(self, replay: Replay) -> None:
        self.replay = replay
        self.codebook = replay.codebook
        self.unit = replay.unit
        self.sigma_db = replay.sigma_db
        self.floor_db = replay.floor_db
        self.max_batch = replay.max_batch
        self.selected: int | None = None
        self._places = _places(replay.codebook)
        self._noise_db = self._draw_noise(0)
        self._go_to(replay.row or 0)

    def measure(self, beams: Sequence[int]) -> list[float]:
        try:
            return self._with_noise([self._sweep_db[self._places[beam]] for beam in beams])
        except KeyError as error:
            raise InputError(f"the recording has no beam {error.args[0]}") from None

    def select(self, beam: int) -> None:
        self.selected = self.codebook.beam(beam).id

    def close(self) -> None:
        """There is nothing to release."""

    def true_rss_db(self) -> NDArray[np.float64]:
        rss_db: NDArray[np.float64] = self.replay.serving_db[self.row]
        return rss_db

    def start_trial(self, trial: int) -> None:
        """Go to a row; every row is used once before any is used again."""
        self._noise_db = self._draw_noise(trial)
        fixed = self.replay.row
        self._go_to(int(self._trial_rows[trial % len(self._trial_rows)]) if fixed is None else fixed)

    def advance(self, seconds: float) -> bool:
        """Go to the next row, however long the round: recordings have no clock."""
        if self.row + 1 == len(self.replay.sweeps_db):
            return False
        self._go_to(self.row + 1)
        return True

    @cached_property
    def _trial_rows(self) -> NDArray[np.intp]:
        # A sweep in which nothing was heard has no best beam to score against.
        heard = ~np.isnan(self.replay.serving_db).all(axis=tuple(range(1, self.replay.sweeps_db.ndim)))
        return np.random.default_rng(self.replay.seed).permutation(np.flatnonzero(heard | ~heard.any()))

    def _go_to(self, row: int) -> None:
        self.row = row
        self._sweep_db = self.replay.sweeps_db[row].tolist()

    def _with_noise(self, readings_db: list[float]) -> list[float]:
        return [rss_db + next(self._noise_db) for rss_db in readings_db] if self.sigma_db else readings_db

    def _draw_noise(self, trial: int) -> Iterator[float]:
        rng = np.random.default_rng((self.replay.seed, trial, 1))
        while True:
            yield from rng.normal(0, self.sigma_db, 64).tolist()


class ReplayPairRadio(ReplayRadio):
    """A `PairRadio` that answers from recorded tables of pairs."""

    def __init__(self, replay: Replay) -> None:
        super().__init__(replay)
        self.rx_codebook = replay.codebooks[1]
        self.rx_selected = self.rx_codebook.ids[0]
        self._rx_places = _places(self.rx_codebook)

    def measure(self, beams: Sequence[int]) -> list[float]:
        return self.measure_pairs([(beam, self.rx_selected) for beam in beams])

    def measure_pairs(self, pairs: Sequence[tuple[int, int]]) -> list[float]:
        try:
            return self._with_noise(
                [self._sweep_db[self._places[tx]][self._rx_places[rx]] for tx, rx in pairs]
            )
        except KeyError as error:
            raise InputError(f"the recording has no pair with beam {error.args[0]}") from None

    def select_pair(self, tx_beam: int, rx_beam: int) -> None:
        self.rx_selected = self.rx_codebook.beam(rx_beam).id
        self.select(tx_beam)


def _measurable_ids(codebook: Codebook) -> tuple[int, ...]:
    return codebook.probe_ids + (() if codebook.omni_id is None else (codebook.omni_id,))


def _places(codebook: Codebook) -> dict[int, int]:
    return {beam: place for place, beam in enumerate(_measurable_ids(codebook))}


def read_sweeps(text: str, base_dir: Path | None = None) -> Replay:
    """Return the recording that a path and its options name, with `replay:` in front or without."""
    return parse(DeviceSpec(f"replay:{text.strip().removeprefix('replay:')}", base_dir))


def parse(spec: DeviceSpec) -> Replay:
    if not spec.target:
        raise InputError(f"{spec.owner}: name a file or folder of sweeps, as in replay:sweeps.csv")
    spec.allow(*_FILE_OPTIONS, *_RADIO_OPTIONS)
    sigma_db, seed = spec.number("sigma", 0.0, 0, 30), spec.integer("seed", 1)
    floor_db, max_batch = spec.number("floor", None), spec.integer("batch", 1, 1, MAX_BEAMS)
    sweeps, codebooks = _load(spec)
    sweeps_db = readings_of(sweeps, [_measurable_ids(codebook) for codebook in codebooks])
    sweeps_db.flags.writeable = False
    return Replay(
        codebooks[0],
        sweeps_db,
        unit=sweeps.unit or "dB",
        row=spec.integer("row", None, 0, len(sweeps_db) - 1),
        sigma_db=sigma_db,
        seed=seed,
        floor_db=sweeps.floor_db if floor_db is None else floor_db,
        max_batch=max_batch,
        rx_codebook=codebooks[1] if len(codebooks) > 1 else None,
    )


def _reading(spec: DeviceSpec) -> Reading:
    no_sentinel = (spec.text("missing") or "").lower() in ("none", "nan", "-inf")
    return Reading(
        unit=spec.choice("unit", "", UNITS) or None,
        missing=math.nan if no_sentinel else spec.number("missing", None),
        skip=spec.integer("skip", None),
        transpose=spec.flag("transpose") if "transpose" in spec else None,
        axes=_axes(spec) if "axes" in spec else None,
        **{name: spec.text(name) for name in _NAMING_OPTIONS},
    )


def _axes(spec: DeviceSpec) -> tuple[Axis | None, ...]:
    words = spec.values["axes"].lower().split("+")
    if sorted(word for word in words if word != "sweep") not in (
        ["beam"],
        ["az"],
        ["el"],
        ["rx", "tx"],
        ["az", "el"],
    ):
        raise spec.refuse(
            "axes", "a word for each dimension: sweep, and beam, tx+rx or el+az, as in sweep+tx+rx"
        )
    return tuple(AXIS_WORDS[word] for word in words)


def _load(spec: DeviceSpec) -> tuple[Sweeps, list[Codebook]]:
    reading = _reading(spec)
    sweeps = load_recording(spec.resolve(spec.target), reading)
    codebooks = [own_codebook(end) for end in sweeps.ends]
    if len(codebooks) == 1 and ("rx_beams" in spec or "rx_codebook" in spec):
        raise InputError(f"{spec.owner}: it was read as sweeps of one end; if it holds pairs, add axes=tx+rx")
    if (path := spec.path("join")) is not None:
        sweeps, own = joined(sweeps, load_recording(path, reading)), codebooks[0]
        more = [Beam(beam, role="probe") for beam in sweeps.ends[0].beam_ids[len(own.beams) :]]
        codebooks = [Codebook([*own.beams, *more], own.layout, own.shape)]
    ends = list(sweeps.ends)
    for index, prefix in enumerate(("", "rx_")[: len(ends)]):
        if (path := spec.path(f"{prefix}codebook")) is None:
            codebooks[index] = _as_stated(spec, f"{prefix}beams", codebooks[index])
            continue
        for name in (f"{prefix}beams", *["layout"] * (len(ends) == 1)):
            if name in spec:
                raise InputError(
                    f"{spec.owner}: the codebook file settles the beams and layout; drop {name}="
                )
        codebooks[index] = Codebook.load(path)
        ends[index] = matched_to(sweeps.path, ends[index], codebooks[index], path)
    return replace(sweeps, ends=tuple(ends)), codebooks


def _as_stated(spec: DeviceSpec, option: str, codebook: Codebook) -> Codebook:
    """Return a recording's own codebook, cut down to the beams that `option` names and in any `layout`."""
    if option in spec:
        parts = [re.fullmatch(r"(\d{1,10})-(\d{1,10})", part) for part in spec.values[option].split("+")]
        ranges = [range(int(part[1]), int(part[2]) + 1) for part in parts if part]
        chosen = [beam for beam in codebook.beams if any(beam.id in ids for ids in ranges)]
        if len(ranges) < len(parts) or not all(ranges) or not chosen:
            ids = [beam.id for beam in codebook.beams]
            raise spec.refuse(option, f"a range of the recording's ids, such as {min(ids)}-{max(ids)}")
        # Part of a circle or of a grid is neither.
        codebook = Codebook(chosen, "ordered" if codebook.layout in ("dft", "ordered") else "unordered")
    if "layout" in spec:
        codebook = Codebook(codebook.beams, spec.choice("layout", codebook.layout, _LAYOUTS))
    return codebook


def _connect(replay: Replay) -> ReplayRadio:
    return ReplayRadio(replay) if replay.rx_codebook is None else ReplayPairRadio(replay)


driver = Driver("recorded sweeps: replay:sweeps.csv,missing=-100", parse, _connect, reads_codebook=True)
