"""Scene files: how a simulated channel's paths move, fade, come and go. docs/simulator.md has the format."""

import math
from bisect import bisect_right
from dataclasses import replace
from typing import Annotated, Literal

from msgspec import Meta, Struct

from drivers.limits import MAX_SCENE_PATHS
from simulated_radio.channel import ABSENT_DBM, Path, boresight_dbm

Seconds = Annotated[float, Meta(ge=0, le=1e9)]
Degrees = Annotated[float, Meta(ge=-1e9, le=1e9)]
Decibels = Annotated[float, Meta(ge=0, le=300)]
Metres = Annotated[float, Meta(ge=0.01, le=1e6)]
# Each is a constant, or the values at given times, joined by straight lines.
Angle = Degrees | Annotated[dict[Seconds, Degrees], Meta(min_length=1)]
Loss = Decibels | Annotated[dict[Seconds, Decibels], Meta(min_length=1)]
Distance = Metres | Annotated[dict[Seconds, Metres], Meta(min_length=1)]


class Blockage(Struct):
    from_s: Seconds
    until_s: Seconds
    loss_db: Decibels = 25.0
    ramp_s: Seconds = 0.0
    """How long the loss takes to build up after `from_s`, and to fade before `until_s`."""

    def __post_init__(self) -> None:
        _check_order(self.from_s, self.until_s)

    def loss_at(self, time_s: float) -> float:
        if not self.from_s <= time_s < self.until_s:
            return 0.0
        inside_s = min(time_s - self.from_s, self.until_s - time_s)
        return self.loss_db * (inside_s / self.ramp_s if inside_s < self.ramp_s else 1.0)


class ScenePath(Struct):
    """What is left out is drawn at random, as it is without a scene."""

    azimuth_deg: Angle | None = None
    elevation_deg: Angle | None = None
    rx_azimuth_deg: Angle | None = None
    loss_db: Loss | None = None
    """Below an unblocked line of sight."""
    from_s: Seconds = 0.0
    until_s: Seconds | None = None
    blockages: tuple[Blockage, ...] = ()

    def __post_init__(self) -> None:
        _check_order(self.from_s, self.until_s)

    def exists_at(self, time_s: float) -> bool:
        return self.from_s <= time_s and (self.until_s is None or time_s < self.until_s)


class Scene(Struct):
    duration_s: Annotated[float, Meta(gt=0, le=1e9)]
    paths: Annotated[tuple[ScenePath, ...], Meta(min_length=1, max_length=MAX_SCENE_PATHS)]
    version: Literal[1] = 1
    repeat: bool = False
    distance_m: Distance | None = None
    rotation_deg: Angle = 0.0
    rx_rotation_deg: Angle = 0.0

    def departures(self, time_s: float, drawn: list[Path], distance_m: float, eirp_dbm: float) -> list[Path]:
        """Return the paths at the transmitter. `drawn` was drawn for this distance and EIRP."""
        direct_dbm = boresight_dbm(_value_at(self.distance_m, time_s, distance_m), eirp_dbm)
        rotation_deg = _value_at(self.rotation_deg, time_s, 0.0)
        paths = []
        for script, path in zip(self.paths, drawn, strict=True):
            loss_db = _value_at(script.loss_db, time_s, drawn[0].rss_dbm - path.rss_dbm)
            loss_db += sum(blockage.loss_at(time_s) for blockage in script.blockages)
            paths.append(
                Path(
                    direct_dbm - loss_db if script.exists_at(time_s) else ABSENT_DBM,
                    _in_front(_value_at(script.azimuth_deg, time_s, path.azimuth_deg) - rotation_deg),
                    _in_front(_value_at(script.elevation_deg, time_s, path.elevation_deg)),
                    path.phase_rad,
                )
            )
        return paths

    def arrivals(self, time_s: float, drawn: list[Path]) -> list[Path]:
        """Return the paths at a receiver that steers."""
        rotation_deg = _value_at(self.rx_rotation_deg, time_s, 0.0)
        azimuths_deg = (
            _value_at(script.rx_azimuth_deg, time_s, path.azimuth_deg) - rotation_deg
            for script, path in zip(self.paths, drawn, strict=True)
        )
        return [replace(path, azimuth_deg=_in_front(a)) for path, a in zip(drawn, azimuths_deg, strict=True)]


def _check_order(from_s: float, until_s: float | None) -> None:
    if until_s is not None and until_s <= from_s:
        raise ValueError(f"until_s ({until_s:g}) must be after from_s ({from_s:g})")


def _value_at(course: float | dict[float, float] | None, time_s: float, default: float) -> float:
    if not isinstance(course, dict):
        return default if course is None else course
    times_s = sorted(course)
    passed = bisect_right(times_s, time_s)
    before_s, after_s = times_s[max(passed - 1, 0)], times_s[min(passed, len(times_s) - 1)]
    share = (time_s - before_s) / (after_s - before_s) if after_s > before_s else 0.0
    return course[before_s] + share * (course[after_s] - course[before_s])


def _in_front(angle_deg: float) -> float:
    """The modelled array has no back plane: it sees a path behind it as that path's mirror image."""
    return angle_deg if abs(angle_deg) <= 90 else math.degrees(math.asin(math.sin(math.radians(angle_deg))))
