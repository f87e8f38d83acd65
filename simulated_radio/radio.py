"""The simulated radio: an array in a channel, read through a noisy receiver."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from drivers.codebook import Beam, Codebook
from drivers.codebook.radiation import Complexes, Floats
from drivers.errors import InputError
from simulated_radio.array import Array, PhasedArray
from simulated_radio.channel import (
    EIRP_DBM,
    NOISE_FLOOR_DBM,
    Path,
    boresight_dbm,
    draw_fluctuation,
    draw_paths,
    mean_rss_dbm,
)

if TYPE_CHECKING:
    from simulated_radio.scene import Scene


@dataclass(frozen=True)
class SimSettings:
    array: Array
    paths: int = 2
    distance_m: float = 20.0
    eirp_dbm: float = EIRP_DBM
    noise_dbm: float = NOISE_FLOOR_DBM
    sigma_db: float = 2.0
    fluctuation: str = "gaussian"
    coherent: bool = False
    sensitivity_dbm: float = -math.inf
    azimuth_deg: float | None = None
    elevation_deg: float | None = None
    """Where the line of sight is; drawn at random if not given."""
    max_batch: int = 1
    seed: int = 1
    rx_array: Array | None = None
    """The receiver's array, where both ends steer."""
    omni: bool = True
    """Whether each of two steered ends also has a quasi-omni beam."""
    scene: Scene | None = None
    direct_db: float | None = None
    """A path that bypasses the elements, against an unblocked line of sight with all of them in phase."""
    interferers: int = 0
    interference_dbm: float = -30.0
    """What a beam that points at an interferer receives from it."""
    stations: int = 0
    """How many receivers hear each probe; 0 is a radio that knows nothing of stations."""
    station: int = 0
    """Which of them these settings are for."""


class Channel:
    """The paper's channel, which is still. Other channels change `paths` and `arrivals` as they advance."""

    moves = False

    def __init__(self, settings: SimSettings) -> None:
        self.settings = settings
        self.direct_dbm = boresight_dbm(settings.distance_m, settings.eirp_dbm)
        self.paths: list[Path] = []
        self.arrivals: list[Path] = []
        """The paths as a receiver that steers sees them; only their angles count."""

    def start(self, rng: np.random.Generator, trial: int) -> None:
        """Draw the paths that a trial starts with, and the arrays' errors."""
        settings = self.settings
        self.paths = paths = settings.array.draw(rng, settings.paths, self.direct_dbm)
        if settings.azimuth_deg is not None:
            paths[0] = replace(paths[0], azimuth_deg=settings.azimuth_deg, elevation_deg=0.0)
        if settings.elevation_deg is not None:
            paths[0] = replace(paths[0], elevation_deg=settings.elevation_deg)
        if settings.rx_array is not None:
            self.arrivals = settings.rx_array.draw(rng, len(paths), 0.0)

    def advance(self, seconds: float) -> bool:
        """Move on by one round; return whether there is more to come."""
        return False


class SimRadio:
    """A `ModelRadio` that takes phases. The n-th probe gets the same fluctuation in any batching."""

    def __init__(self, settings: SimSettings, channel: Channel | None = None) -> None:
        self.settings = settings
        self.channel = channel or Channel(settings)
        self.sigma_db = settings.sigma_db
        self.floor_db = None if settings.interferers else settings.noise_dbm
        self.unit = "dB SINR" if settings.interferers else "dBm"
        self.max_batch = settings.max_batch
        self.selected: int | None = None
        self.selected_phases: Floats | None = None
        array = self._array = settings.array
        self.uncalibrated = isinstance(array, PhasedArray) and array.uncalibrated
        self.codebook = self._offered(
            _without_angles(array.codebook) if self.uncalibrated else array.codebook
        )
        if isinstance(array, PhasedArray):
            geometry = array.geometry
            self.elements = geometry.columns if geometry.rows == 1 else (geometry.columns, geometry.rows)
            self.phase_bits, self.calibration = array.elements.bits, array.elements.calibration
            self.spacing = geometry.spacing
        # Callers look for these two members, so a radio has them only where they mean something.
        if self.channel.moves:
            self.advance = self._advance
        if settings.interferers:
            self.measure_interference = self._measure_interference
        self._last_set: int | Floats = self.codebook.ids[0]
        self.start_trial(0)

    def start_trial(self, trial: int) -> None:
        settings, self.trial = self.settings, trial
        rng = np.random.default_rng((settings.seed, trial, settings.station))
        paths = self.draw_paths(rng)
        self._bypass: list[Path] = []
        if settings.direct_db is not None:
            self._bypass = [
                Path(self.channel.direct_dbm + settings.direct_db, 0, 0, rng.uniform(0, math.tau))
            ]
        self.interferers = [
            replace(path, rss_dbm=settings.interference_dbm)
            for path in self._array.place(rng, draw_paths(rng, settings.interferers, 0.0))
        ]
        self._fluctuation_db = self._fluctuate(rng)
        self.set_paths(paths)

    def draw_paths(self, rng: np.random.Generator) -> list[Path]:
        """Draw the channel that a trial starts with."""
        self.channel.start(rng, self.trial)
        return self.channel.paths

    def set_paths(self, paths: list[Path]) -> None:
        """Replace the channel."""
        self.paths = paths
        signal_dbm = self._signal_dbm(self._array.response(paths))
        unwanted_dbm = np.zeros_like(signal_dbm)
        if self.interferers:
            unwanted_dbm = self._unwanted_dbm(self._array.response(self.interferers))
        self._true_db = signal_dbm - unwanted_dbm
        levels = zip(signal_dbm.tolist(), unwanted_dbm.tolist(), strict=True)
        self._levels_by_id = dict(zip(self.codebook.probe_ids, levels, strict=True))

    def true_rss_db(self) -> Floats:
        return self._true_db[: len(self.codebook)]

    def true_phases_db(self, phases_rad: Floats) -> float:
        """Return the mean reading of these phases, in `unit`. Like `true_rss_db`, it is for evaluation."""
        signal_dbm = self._phases_dbm(phases_rad)
        return signal_dbm - self._interference_dbm(phases_rad) if self.interferers else signal_dbm

    def measure(self, beams: Sequence[int]) -> list[float]:
        readings = []
        for beam in beams:
            try:
                signal_dbm, unwanted_dbm = self._levels_by_id[beam]
            except KeyError:
                raise InputError(f"the simulated radio has no beam {beam}") from None
            readings.append(self._read(signal_dbm) - unwanted_dbm)
            self._last_set = beam
        return readings

    def select(self, beam: int) -> None:
        self.selected, self.selected_phases = self.codebook.beam(beam).id, None
        self._last_set = beam

    def measure_phases(self, phases_rad: Floats) -> float:
        """Return the signal with the shifters set to these phases, to which no calibration is added."""
        self._last_set = np.array(phases_rad, float)
        return self._read(self._phases_dbm(self._last_set))

    def select_phases(self, phases_rad: Floats) -> None:
        self._last_set = self.selected_phases = np.array(phases_rad, float)
        self.selected = None

    def beam_phases(self, beam: int) -> Floats:
        """Return the phases that the shifters are set to for a beam of the codebook."""
        return self._phased().phases_of(self.codebook.position(beam))

    def close(self) -> None:
        """There is nothing to release."""

    def _offered(self, codebook: Codebook) -> Codebook:
        """Return the beams that the radio offers with an array's codebook."""
        return codebook

    def _advance(self, seconds: float) -> bool:
        goes_on = self.channel.advance(seconds)
        self.set_paths(self.channel.paths)
        return goes_on

    def _measure_interference(self) -> float:
        last = self._last_set
        mean_dbm = (
            self._interference_dbm(last) if isinstance(last, np.ndarray) else self._levels_by_id[last][1]
        )
        return self._read(mean_dbm)

    def _phased(self) -> PhasedArray:
        if not isinstance(self._array, PhasedArray):
            raise InputError("an array known only by its patterns takes no phases; leave out codebook=")
        return self._array

    def _phases_dbm(self, phases_rad: Floats) -> float:
        return self._signal_dbm(self._phased().response_to(phases_rad, self.paths)).item()

    def _interference_dbm(self, phases_rad: Floats) -> float:
        return self._unwanted_dbm(self._phased().response_to(phases_rad, self.interferers)).item()

    def _signal_dbm(self, response: Complexes) -> Floats:
        if self._bypass:
            response = np.column_stack([response, np.ones(len(response))])
        return mean_rss_dbm(
            response, self.paths + self._bypass, self.settings.noise_dbm, self.settings.coherent
        )

    def _unwanted_dbm(self, response: Complexes) -> Floats:
        """Interferers are separate transmitters, so their powers add in any band."""
        return mean_rss_dbm(response, self.interferers, self.settings.noise_dbm, coherent=False)

    def _read(self, mean_dbm: float) -> float:
        rss_db = mean_dbm + next(self._fluctuation_db)
        return rss_db if rss_db >= self.settings.sensitivity_dbm else math.nan

    def _fluctuate(self, rng: np.random.Generator) -> Iterator[float]:
        while True:
            yield from (self.sigma_db * draw_fluctuation(rng, self.settings.fluctuation, 64)).tolist()


def _without_angles(codebook: Codebook) -> Codebook:
    """Nobody knows where the beams of an uncalibrated array point."""
    return Codebook((Beam(beam.id, role=beam.role) for beam in codebook.beams), "unordered")
