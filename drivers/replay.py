"""The `replay` device kind: recorded sweeps act as a radio, one sweep at a time."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from drivers.codebook import Codebook
from drivers.errors import InputError, suggest
from drivers.files.names import Floats
from drivers.files.source import Hints, Source
from drivers.limits import MAX_BEAMS
from drivers.radio import Radio
from drivers.recording.beams import BEAM_OPTIONS, for_beams, measurable_ids, with_stated_beams
from drivers.recording.load import load_recording
from drivers.recording.pivot import Recording
from drivers.registry import Driver
from drivers.spec import DeviceSpec


@dataclass(frozen=True)
class Replay(Recording):
    """A recording and how it is played. Any omni beam follows an end's `probe_ids` in `sweeps_db`."""

    row: int | None = None
    sigma_db: float = 0.0
    seed: int = 1
    max_batch: int = 1

    @property
    def codebook(self) -> Codebook:
        return self.codebooks[0]

    @property
    def rx_codebook(self) -> Codebook | None:
        return self.codebooks[1] if len(self.codebooks) > 1 else None

    @cached_property
    def serving_db(self) -> Floats:
        """The sweeps of the beams that may carry traffic, in the order of each codebook's `ids`."""
        return self.sweeps_db[:, *(slice(len(codebook)) for codebook in self.codebooks)]

    def for_beams(self, codebook: Codebook, rx_codebook: Codebook | None = None) -> Floats:
        """Return the sweeps in the order of another radio's `ids`, which must be the recording's beams."""
        return for_beams(self, (codebook,) if rx_codebook is None else (codebook, rx_codebook))


class _Player:
    """What every replayed radio has: the current row as its truth, and `advance` to step through the rows."""

    def __init__(self, replay: Replay) -> None:
        self.replay = replay
        self.codebook = replay.codebook
        self.unit = replay.unit
        self.sigma_db = replay.sigma_db
        self.floor_db = replay.floor_db
        self.max_batch = replay.max_batch
        self._places = _places(replay.codebook)
        self._noise_db = self._draw_noise(0)
        self._go_to(replay.row or 0)

    def close(self) -> None:
        """There is nothing to release."""

    def true_rss_db(self) -> Floats:
        rss_db: Floats = self.replay.serving_db[self.row]
        return rss_db if self.replay.is_whole else np.full_like(rss_db, np.nan)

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

    def _heard(self, beam: int) -> Any:
        """Return a beam's reading in this row, or its readings at each receive beam or station."""
        if beam not in self._places:
            raise InputError(f"the recording has no beam {beam}")
        return self._sweep_db[self._places[beam]]

    def _with_noise(self, readings_db: list[float]) -> list[float]:
        return [rss_db + next(self._noise_db) for rss_db in readings_db] if self.sigma_db else readings_db

    def _draw_noise(self, trial: int) -> Iterator[float]:
        rng = np.random.default_rng((self.replay.seed, trial, 1))
        while True:
            yield from rng.normal(0, self.sigma_db, 64).tolist()


class ReplayRadio(_Player):
    selected: int | None = None

    def measure(self, beams: Sequence[int]) -> list[float]:
        return self._with_noise([*map(self._heard, beams)])

    def select(self, beam: int) -> None:
        self.selected = self.codebook.beam(beam).id


class ReplayPairRadio(ReplayRadio):
    def __init__(self, replay: Replay) -> None:
        super().__init__(replay)
        self.rx_codebook = replay.codebooks[1]
        self.rx_selected = self.rx_codebook.ids[0]
        self._rx_places = _places(self.rx_codebook)

    def measure(self, beams: Sequence[int]) -> list[float]:
        return self.measure_pairs([(beam, self.rx_selected) for beam in beams])

    def measure_pairs(self, pairs: Sequence[tuple[int, int]]) -> list[float]:
        try:
            return self._with_noise([self._heard(tx)[self._rx_places[rx]] for tx, rx in pairs])
        except KeyError as error:
            raise InputError(f"the recording has no pair with beam {error.args[0]}") from None

    def select_pair(self, tx_beam: int, rx_beam: int) -> None:
        self.rx_selected = self.rx_codebook.beam(rx_beam).id
        self.select(tx_beam)


class ReplayStationsRadio(_Player):
    def __init__(self, replay: Replay) -> None:
        super().__init__(replay)
        self.stations = replay.stations
        self.selected: dict[str, int] = {}

    def measure_stations(self, beams: Sequence[int]) -> list[list[float]]:
        return [self._with_noise(list(self._heard(beam))) for beam in beams]

    def select_station(self, station: str, beam: int) -> None:
        if station not in self.stations:
            raise InputError(
                f"the recording has no station {station!r}; {suggest(str(station), self.stations)}"
            )
        self.selected[station] = self.codebook.beam(beam).id


def _places(codebook: Codebook) -> dict[int, int]:
    return {beam: place for place, beam in enumerate(measurable_ids(codebook))}


def replay_spec(text: str, base_dir: Path | None = None) -> DeviceSpec:
    """Return the device that a path and its options name, with `replay:` in front or without."""
    return DeviceSpec(f"replay:{text.strip().removeprefix('replay:')}", base_dir)


def read_sweeps(text: str, base_dir: Path | None = None) -> Replay:
    return parse(replay_spec(text, base_dir))


def source_of(spec: DeviceSpec) -> Source:
    if not spec.target:
        raise InputError(f"{spec.owner}: name a file or folder of sweeps, as in replay:sweeps.csv")
    spec.allow(*Hints.__struct_fields__, *BEAM_OPTIONS, "row", "sigma", "seed", "floor", "batch")
    return Source(spec.resolve(spec.target), Hints.of(spec))


def parse(spec: DeviceSpec, source: Source | None = None) -> Replay:
    source = source or source_of(spec)
    sigma_db, seed = spec.number("sigma", 0.0, 0, 30), spec.integer("seed", 1)
    floor_db, max_batch = spec.number("floor", None), spec.integer("batch", 1, 1, MAX_BEAMS)
    with source.reading():
        recording = with_stated_beams(spec, source, load_recording(source))
    recording.sweeps_db.flags.writeable = False
    fields: dict[str, Any] = vars(recording) | ({} if floor_db is None else {"floor_db": floor_db})
    row = spec.integer("row", None, 0, len(recording.sweeps_db) - 1)
    return Replay(**fields, row=row, sigma_db=sigma_db, seed=seed, max_batch=max_batch)


def _connect(replay: Replay) -> Radio:
    if replay.stations:
        return cast(Radio, ReplayStationsRadio(replay))
    return ReplayRadio(replay) if replay.rx_codebook is None else ReplayPairRadio(replay)


driver = Driver("recorded sweeps: replay:sweeps.csv,missing=-100", parse, _connect, reads_codebook=True)
