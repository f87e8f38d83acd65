"""A channel as lists of rays, and how an array that is turned sees them."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from drivers.codebook.radiation import Floats


class Rays(NamedTuple):
    """A value for each ray. An azimuth runs from the x axis towards y, and a zenith angle down from z."""

    gain_db: Floats
    phase_rad: Floats
    departure_azimuth_deg: Floats
    departure_zenith_deg: Floats
    arrival_azimuth_deg: Floats
    arrival_zenith_deg: Floats


class Trace:
    """The rays of one time step after another. They are kept in one piece, since steps may be very many."""

    def __init__(self, rays: Rays, ray_counts: list[int]) -> None:
        self._rays = rays
        self.ray_counts = np.array(ray_counts)
        self._starts = np.cumsum([0, *ray_counts])

    def __len__(self) -> int:
        return len(self.ray_counts)

    def __getitem__(self, step: int) -> Rays:
        return Rays(*(values[self._starts[step] : self._starts[step + 1]] for values in self._rays))


class Orientation(NamedTuple):
    """Where an array's broadside points. Its rows are level."""

    azimuth_deg: float
    tilt_deg: float = 0.0
    """Above the horizon."""

    def local_angles(self, azimuth_deg: Floats, zenith_deg: Floats) -> tuple[Floats, Floats]:
        """Return the azimuth and elevation of these directions from broadside, in degrees."""
        azimuth, zenith = np.radians(azimuth_deg - self.azimuth_deg), np.radians(zenith_deg)
        ahead, along, up = np.sin(zenith) * np.cos(azimuth), np.sin(zenith) * np.sin(azimuth), np.cos(zenith)
        cos, sin = math.cos(math.radians(self.tilt_deg)), math.sin(math.radians(self.tilt_deg))
        ahead, up = ahead * cos + up * sin, up * cos - ahead * sin
        return np.degrees(np.arctan2(along, ahead)), np.degrees(np.arctan2(up, np.hypot(ahead, along)))
