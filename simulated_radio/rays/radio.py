"""Simulated radios in a channel of rays."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from drivers.codebook.radiation import Floats
from simulated_radio.array import Array
from simulated_radio.channel import ABSENT_DBM, Path, boresight_dbm
from simulated_radio.pair import SimPairRadio
from simulated_radio.radio import SimRadio, SimSettings
from simulated_radio.rays.cdl import draw_cdl
from simulated_radio.rays.cdl_tables import Profile
from simulated_radio.rays.model import Orientation, Rays, Trace

MOST_TILT_DEG = 15.0
"""About a beam width of an 8 x 8 array, so that a path's elevation falls anywhere between its beams."""
_GOLDEN_SHARE = (math.sqrt(5) - 1) / 2  # its multiples, however few, spread evenly between 0 and 1


@dataclass(frozen=True, kw_only=True)
class RaySettings(SimSettings):
    source: Profile | Trace
    rotation_deg: float | None
    """The azimuth of the transmitter's broadside; None draws an orientation for each trial."""
    rx_rotation_deg: float | None
    step: int | None = None
    """The time step at which every trial starts."""


class RayRadio(SimRadio):
    """A trace starts at its first time step. Trials are spread over the steps that have rays."""

    settings: RaySettings

    def __init__(self, settings: RaySettings) -> None:
        super().__init__(settings)
        self._show(settings.step or 0)

    def start_trial(self, trial: int) -> None:
        settings = self.settings
        rng = np.random.default_rng((settings.seed, trial))
        # The channel is drawn before the arrays' errors, so that every array meets the same one.
        self._orientations = _orient(rng, settings.rotation_deg), _orient(rng, settings.rx_rotation_deg)
        self._steps: Trace | list[Rays]
        if isinstance(settings.source, Trace):
            self._steps, self._level_dbm = settings.source, settings.eirp_dbm
            heard = np.flatnonzero(settings.source.ray_counts)
            step = int(heard[int(trial * _GOLDEN_SHARE % 1 * len(heard))]) if len(heard) else 0
        else:
            self._steps, step = [draw_cdl(settings.source, rng)], 0
            self._level_dbm = boresight_dbm(settings.distance_m, settings.eirp_dbm)
        for array in filter(None, (settings.array, settings.rx_array)):
            array.draw(rng, 0, 0.0)
        self._fluctuation_db = self._fluctuate(rng)
        self._show(step if settings.step is None else settings.step)

    def _show(self, step: int) -> None:
        self._step = step
        settings, rays = self.settings, self._steps[step]
        if settings.rx_array is not None:
            angles = self._orientations[1].local_angles(rays.arrival_azimuth_deg, rays.arrival_zenith_deg)
            self.arrivals = self._paths(settings.rx_array, rays, *angles)
        angles = self._orientations[0].local_angles(rays.departure_azimuth_deg, rays.departure_zenith_deg)
        self.set_paths(self._paths(settings.array, rays, *angles))

    def _paths(self, array: Array, rays: Rays, azimuth_deg: Floats, elevation_deg: Floats) -> list[Path]:
        columns = (self._level_dbm + rays.gain_db, *array.sees(azimuth_deg, elevation_deg), rays.phase_rad)
        return list(map(Path, *(column.tolist() for column in columns))) or [Path(ABSENT_DBM, 0.0)]


class MovingRayRadio(RayRadio):
    def advance(self, seconds: float) -> bool:
        """Go to the next time step, however long the round: a trace has no clock."""
        if self._step + 1 == len(self._steps):
            return False
        self._show(self._step + 1)
        return True


class RayPairRadio(RayRadio, SimPairRadio):
    pass


class MovingRayPairRadio(MovingRayRadio, SimPairRadio):
    pass


def connect_rays(settings: RaySettings) -> RayRadio:
    if isinstance(settings.source, Trace) and len(settings.source) > 1:
        return MovingRayRadio(settings) if settings.rx_array is None else MovingRayPairRadio(settings)
    return RayRadio(settings) if settings.rx_array is None else RayPairRadio(settings)


def _orient(rng: np.random.Generator, rotation_deg: float | None) -> Orientation:
    drawn = Orientation(rng.uniform(-180, 180), rng.uniform(-MOST_TILT_DEG, MOST_TILT_DEG))
    return drawn if rotation_deg is None else Orientation(rotation_deg)
