"""A steerer that turns an antenna, and so has limits to how far it may go."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

from drivers.codebook import Beam
from drivers.errors import DeviceError, InputError
from drivers.rig.channels.request import picked, quoted
from drivers.rig.commands import Command, CommandInstrument, parse_value
from drivers.rig.polls import FULL_TURN_DEG

Bound = float | re.Pattern[str]
"""A limit in degrees, or the pattern that finds it in the device's reply."""
_MOST_TURNS = 100  # keeps the list of choices short for a turntable that has no end stop


@dataclass
class Travel:
    """The lowest and highest `azimuth` and `elevation`, of which either may be left out."""

    limits: Mapping[str, Sequence[float]]

    def azimuths(self, beam: Beam) -> list[float]:
        """Return each azimuth within the limits that faces the beam's way: -10 and 350 do."""
        azimuth = beam.azimuth_deg or 0.0
        if "azimuth" not in self.limits:
            return [azimuth]
        low, high = ((limit - azimuth) / FULL_TURN_DEG for limit in self.limits["azimuth"])
        turns = range(math.ceil(max(low, -_MOST_TURNS)), math.floor(min(high, _MOST_TURNS)) + 1)
        return [azimuth + turn * FULL_TURN_DEG for turn in turns]

    def check(self, beams: Sequence[Beam]) -> None:
        low, high = self.limits.get("elevation", (-math.inf, math.inf))
        for beam in beams:
            if not self.azimuths(beam):
                raise self._refusal(beam, "azimuth", beam.azimuth_deg)
            if not low <= (beam.elevation_deg or 0.0) <= high:
                raise self._refusal(beam, "elevation", beam.elevation_deg)

    def _refusal(self, beam: Beam, axis: str, angle_deg: float | None) -> InputError:
        low, high = self.limits[axis]
        return InputError(
            f"beam {beam.id} has the {axis} {angle_deg or 0:g}, but the rotator's limits are {low:g} to "
            f"{high:g}; exclude the beam in the codebook, or remove it"
        )


class Rotator:
    """Refuses every beam that is out of reach before anything moves, and takes the short way to the rest.

    `ask_limits` is the command whose reply holds them, if any does. `ask_azimuth` tells where it points.
    """

    def __init__(
        self,
        commands: CommandInstrument,
        beams: Sequence[Beam],
        bounds: Mapping[str, Sequence[Bound]],
        ask_limits: Command | None,
        ask_azimuth: Command | None,
    ) -> None:
        self._commands = commands
        self._beams = beams
        self._bounds = bounds
        self._ask_limits = ask_limits
        self._ask_azimuth = ask_azimuth
        if ask_limits is None:
            self._learn_limits([])

    @property
    def may_be_on(self) -> bool:
        return self._commands.may_be_on

    def start(self) -> None:
        if self._ask_limits is not None:
            with self._commands.advising():
                self._learn_limits(self._commands.reply(self._ask_limits))
        self._commands.start()

    def stop_steps(self) -> Sequence[Callable[[], object]]:
        return self._commands.stop_steps()

    def steer(self, beam: Beam) -> None:
        choices, present = self._travel.azimuths(beam), beam.azimuth_deg or 0.0
        if len(choices) > 1 and self._ask_azimuth is not None:
            present = self._commands.number(self._ask_azimuth, beam)
        self._commands.steer(replace(beam, azimuth_deg=min(choices, key=lambda angle: abs(angle - present))))

    def _learn_limits(self, reply: Sequence[str]) -> None:
        limits = {axis: [_limit(bound, reply) for bound in pair] for axis, pair in self._bounds.items()}
        self._travel = Travel(limits)
        self._travel.check(self._beams)


def _limit(bound: Bound, reply: Sequence[str]) -> float:
    if isinstance(bound, float):
        return bound
    if (text := picked(bound, reply)) is not None and not math.isnan(limit := parse_value(text)):
        return limit
    raise DeviceError(f"`{bound.pattern}` finds no limit in the reply {quoted(reply)}; check `limits`")
