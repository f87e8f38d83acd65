"""A channel of rays, and its options: `channel=cdl-...` or `rays=FILE`."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from drivers.codebook.radiation import Floats
from drivers.errors import InputError
from drivers.limits import MAX_RAYS_TIMES_BEAMS
from drivers.spec import DeviceSpec
from simulated_radio.array import Array
from simulated_radio.channel import ABSENT_DBM, CARRIER_GHZ, Path
from simulated_radio.radio import Channel, SimSettings
from simulated_radio.rays.cdl import draw_cdl
from simulated_radio.rays.cdl_tables import PROFILES, Profile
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


class RayChannel(Channel):
    """A trace is opened at its first time step. Trials are spread over the steps that have rays."""

    settings: RaySettings

    def __init__(self, settings: RaySettings) -> None:
        super().__init__(settings)
        self.moves = isinstance(settings.source, Trace) and len(settings.source) > 1

    def start(self, rng: np.random.Generator, trial: int) -> None:
        settings, step = self.settings, 0
        # The channel is drawn before the arrays' errors, so that every array meets the same one.
        self._orientations = _orient(rng, settings.rotation_deg), _orient(rng, settings.rx_rotation_deg)
        self._steps: Trace | list[Rays]
        if isinstance(settings.source, Trace):
            self._steps, self._level_dbm = settings.source, settings.eirp_dbm
            heard = np.flatnonzero(settings.source.ray_counts)
            if self.paths and len(heard):
                step = int(heard[int(trial * _GOLDEN_SHARE % 1 * len(heard))])
        else:
            self._steps, self._level_dbm = [draw_cdl(settings.source, rng)], self.direct_dbm
        for array in filter(None, (settings.array, settings.rx_array)):
            array.draw(rng, 0, 0.0)
        self._show(step if settings.step is None else settings.step)

    def advance(self, seconds: float) -> bool:
        """Go to the next time step, however long the round: a trace has no clock."""
        if self._step + 1 == len(self._steps):
            return False
        self._show(self._step + 1)
        return True

    def _show(self, step: int) -> None:
        self._step = step
        settings, rays = self.settings, self._steps[step]
        if settings.rx_array is not None:
            angles = self._orientations[1].local_angles(rays.arrival_azimuth_deg, rays.arrival_zenith_deg)
            self.arrivals = self._seen(settings.rx_array, rays, *angles)
        angles = self._orientations[0].local_angles(rays.departure_azimuth_deg, rays.departure_zenith_deg)
        self.paths = self._seen(settings.array, rays, *angles)

    def _seen(self, array: Array, rays: Rays, azimuth_deg: Floats, elevation_deg: Floats) -> list[Path]:
        columns = (self._level_dbm + rays.gain_db, *array.sees(azimuth_deg, elevation_deg), rays.phase_rad)
        return list(map(Path, *(column.tolist() for column in columns))) or [Path(ABSENT_DBM, 0.0)]


def with_rays(spec: DeviceSpec, channel: str, settings: SimSettings) -> RaySettings:
    """Return the settings with the trace that `rays=` names, or else with the CDL profile `channel`."""
    source: Profile | Trace = _trace(spec, settings) if "rays" in spec else PROFILES[channel]
    return RaySettings(
        **vars(settings),
        source=source,
        rotation_deg=_rotation_deg(spec, "rotation"),
        rx_rotation_deg=_rotation_deg(spec, "rx_rotation"),
        step=spec.integer("step", None, 0, len(source) - 1),
    )


def _trace(spec: DeviceSpec, settings: SimSettings) -> Trace:
    from simulated_radio.rays.qd_file import LINK_OPTIONS, read_trace

    wanted = {option: spec.integer(option, 0) for option in LINK_OPTIONS if option in spec}
    carrier_ghz = spec.number("carrier", CARRIER_GHZ, 0.1, 1_000)
    trace = read_trace(spec.resolve(spec.values["rays"]), wanted, carrier_ghz)
    rays = int(trace.ray_counts.max())
    beams = max(array.size for array in (settings.array, settings.rx_array) if array)
    if rays * beams > MAX_RAYS_TIMES_BEAMS:
        raise InputError(
            f"{spec.owner}: {rays:,} rays in one time step, times {beams:,} beams or elements, is over the "
            f"limit of {MAX_RAYS_TIMES_BEAMS:,}; use a smaller array, or trace fewer reflections"
        )
    return trace


def _rotation_deg(spec: DeviceSpec, option: str) -> float | None:
    """A trace's angles are already those at its arrays, so only a CDL channel is turned unasked."""
    if (spec.text(option) or ("0" if "rays" in spec else "random")).lower() == "random":
        return None
    try:
        return spec.number(option, 0.0, -360, 360)
    except InputError:
        raise spec.refuse(option, "random, or a number from -360 to 360") from None


def _orient(rng: np.random.Generator, rotation_deg: float | None) -> Orientation:
    drawn = Orientation(rng.uniform(-180, 180), rng.uniform(-MOST_TILT_DEG, MOST_TILT_DEG))
    return drawn if rotation_deg is None else Orientation(rotation_deg)
