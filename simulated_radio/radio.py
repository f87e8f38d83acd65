"""The simulated radio: an array in a channel, read through a noisy receiver."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from drivers.errors import InputError
from simulated_radio.array import Array, PhasedArray
from simulated_radio.channel import (
    EIRP_DBM,
    NOISE_FLOOR_DBM,
    Path,
    boresight_dbm,
    draw_fluctuation,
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


class SimRadio:
    """A `ModelRadio`. The n-th probe gets the same fluctuation however the probes are batched."""

    def __init__(self, settings: SimSettings) -> None:
        self.settings = settings
        self.codebook = settings.array.codebook
        self.sigma_db = settings.sigma_db
        self.floor_db = settings.noise_dbm
        self.max_batch = settings.max_batch
        self.selected: int | None = None
        self.start_trial(0)

    def start_trial(self, trial: int) -> None:
        rng = np.random.default_rng((self.settings.seed, trial))
        paths = self.draw_paths(rng)
        self._fluctuation_db = self._fluctuate(rng)
        self.set_paths(paths)

    def draw_paths(self, rng: np.random.Generator) -> list[Path]:
        """Draw the channel that a trial starts with."""
        settings = self.settings
        paths = settings.array.draw(
            rng, settings.paths, boresight_dbm(settings.distance_m, settings.eirp_dbm)
        )
        if settings.azimuth_deg is not None:
            paths[0] = replace(paths[0], azimuth_deg=settings.azimuth_deg, elevation_deg=0.0)
        if settings.elevation_deg is not None:
            paths[0] = replace(paths[0], elevation_deg=settings.elevation_deg)
        return paths

    def set_paths(self, paths: list[Path]) -> None:
        """Replace the channel."""
        settings = self.settings
        self.paths = paths
        self._mean_dbm = mean_rss_dbm(
            settings.array.response(paths), paths, settings.noise_dbm, settings.coherent
        )
        self._mean_by_id = dict(zip(self.codebook.probe_ids, self._mean_dbm.tolist(), strict=True))

    def true_rss_db(self) -> NDArray[np.float64]:
        return self._mean_dbm[: len(self.codebook)]

    def measure(self, beams: Sequence[int]) -> list[float]:
        readings = []
        for beam in beams:
            try:
                rss_db = self._mean_by_id[beam] + next(self._fluctuation_db)
            except KeyError:
                raise InputError(f"the simulated radio has no beam {beam}") from None
            readings.append(rss_db if rss_db >= self.settings.sensitivity_dbm else math.nan)
        return readings

    def phase_shifters(self, end: str) -> SimShifters:
        array = self.settings.array
        if end != "tx":
            raise InputError("the simulator takes phases at its transmitter only; leave out --end")
        if not isinstance(array, PhasedArray):
            raise InputError("an array known only by its patterns takes no phases; leave out codebook=")
        return SimShifters(self, array)

    def read_response(self, response: NDArray[np.complex128]) -> float:
        """Return a reading of a beam that is not in the codebook, from its response to the paths."""
        settings = self.settings
        mean_dbm: float = mean_rss_dbm(response, self.paths, settings.noise_dbm, settings.coherent).item()
        rss_db = mean_dbm + next(self._fluctuation_db)
        return rss_db if rss_db >= settings.sensitivity_dbm else math.nan

    def select(self, beam: int) -> None:
        self.selected = self.codebook.beam(beam).id

    def close(self) -> None:
        """There is nothing to release."""

    def _fluctuate(self, rng: np.random.Generator) -> Iterator[float]:
        while True:
            yield from (self.sigma_db * draw_fluctuation(rng, self.settings.fluctuation, 64)).tolist()


class SimShifters:
    """The `PhaseShifters` of a simulated transmitter, heard by a quasi-omni receiver."""

    def __init__(self, radio: SimRadio, array: PhasedArray) -> None:
        self._radio, self._array = radio, array
        self.geometry, self.phase_bits = array.geometry, array.elements.bits

    def measure_phases(self, phases_rad: NDArray[np.float64]) -> float:
        return self._radio.read_response(self._array.response_to(phases_rad, self._radio.paths))
