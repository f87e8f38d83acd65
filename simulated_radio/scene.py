"""Scene files: how a simulated channel's paths move, fade, come and go. docs/simulator.md has the format."""

from typing import Annotated, Literal, Self

from msgspec import Meta, Struct, structs

from drivers.limits import MAX_SCENE_PATHS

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
    station: Annotated[int, Meta(ge=0)] = 0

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

    def of_station(self, station: int) -> Self:
        """Return the scene as one station has it. With no path here, it has the paper's still channel."""
        if paths := tuple(path for path in self.paths if path.station == station):
            return structs.replace(self, paths=paths)
        return structs.replace(self, paths=(ScenePath(), ScenePath()), distance_m=None)


def _check_order(from_s: float, until_s: float | None) -> None:
    if until_s is not None and until_s <= from_s:
        raise ValueError(f"until_s ({until_s:g}) must be after from_s ({from_s:g})")
