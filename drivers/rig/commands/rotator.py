"""A steerer that moves an antenna, and so takes time, and may have limits to how far it can go."""

import logging
import math
import re
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from itertools import pairwise
from time import monotonic

from drivers.codebook import Beam
from drivers.errors import DeviceError, InputError
from drivers.rig.channels.request import picked, quoted
from drivers.rig.commands.instrument import Command, CommandInstrument, parse_value
from drivers.rig.commands.polls import FULL_TURN_DEG, Arrival

Bound = float | re.Pattern[str]
"""A limit in degrees, or the pattern that finds it in the device's reply."""
_MOST_TURNS = 2  # either way: enough for any end stop, and few choices on a turntable that has none
_USUAL_DEG_PER_S = 6.0  # until moves have been timed

log = logging.getLogger(__name__)


class Rotator(CommandInstrument):
    """Refuses every beam that is out of reach before anything moves, and takes the short way to the rest.

    `bounds` holds the lowest and highest `azimuth` and `elevation`, of which either may be left out.
    `ask_limits` is the command whose reply holds them, if any does.
    """

    def __init__(
        self,
        commands: CommandInstrument,
        beams: Sequence[Beam],
        bounds: Mapping[str, Sequence[Bound]],
        ask_limits: Command | None,
    ) -> None:
        super().__init__(**vars(commands))
        self._beams, self._bounds, self._ask_limits = beams, bounds, ask_limits
        self._axes = [(step, step.poll) for step in self.per_probe if isinstance(step.poll, Arrival)]
        self._goals = {beam.id: [axis.goal(beam) for _, axis in self._axes] for beam in beams}
        self._limits: dict[str, list[float]] = {}
        self._moved, self._moving_s = _USUAL_DEG_PER_S, 1.0
        self._latest: int | None = None
        if ask_limits is None:
            self._learn_limits([])

    def start(self) -> None:
        with self.advising():
            if self._ask_limits is not None:
                request = self._ask_limits.request(None)
                request.check(reply := self.channel.ask(request))
                self._learn_limits(reply)
        super().start()
        for index, (_, axis) in enumerate(self._axes):
            steps = [b - a for a, b in pairwise(sorted({goals[index] for goals in self._goals.values()}))]
            if (step := min(steps, default=math.inf)) <= axis.tolerance < math.inf:
                log.warning("beams %g apart may be read at the same angle; lower the tolerance", step)

    def steer(self, beam: Beam) -> None:
        began, latest, self._latest = monotonic(), self._latest, None
        choices, present = self._azimuths(beam.azimuth_deg or 0.0), beam.azimuth_deg or 0.0
        for command, axis in self._axes:
            if len(choices) > 1 and axis.wraps:
                present = self.repeated(partial(self.number, command, beam))
        # With an offset, or south as zero, a server refuses angles within the limits that it states.
        with self.advising() if self._ask_limits else nullcontext():
            super().steer(replace(beam, azimuth_deg=min(choices, key=lambda angle: abs(angle - present))))
        if latest is not None and (distance := self._distance(latest, beam.id)):
            self._moved += distance
            self._moving_s += monotonic() - began
        self._latest = beam.id

    def travel_s(self, from_beam: int, to_beam: int) -> float:
        """Return the time of a move, at the mean speed of those so far. The axes turn together."""
        return self._distance(from_beam, to_beam) * self._moving_s / self._moved

    def _distance(self, from_beam: int, to_beam: int) -> float:
        distances = [
            min(abs(x - y) for x in self._azimuths(a) for y in self._azimuths(b))
            if axis.wraps
            else abs(a - b)
            for (_, axis), a, b in zip(self._axes, self._goals[from_beam], self._goals[to_beam], strict=True)
        ]
        return max(distances, default=0.0)

    def _azimuths(self, azimuth: float) -> list[float]:
        """Return each azimuth within the limits that faces this way: -10 and 350 do."""
        if "azimuth" not in self._limits:
            return [azimuth]
        turned = (azimuth + turn * FULL_TURN_DEG for turn in range(-_MOST_TURNS, _MOST_TURNS + 1))
        return [
            angle for angle in turned if self._limits["azimuth"][0] <= angle <= self._limits["azimuth"][1]
        ]

    def _learn_limits(self, reply: Sequence[str]) -> None:
        self._limits = {axis: [_limit(bound, reply) for bound in pair] for axis, pair in self._bounds.items()}
        for beam in self._beams:
            for axis, (low, high) in self._limits.items():
                angle_deg = getattr(beam, f"{axis}_deg") or 0.0
                if not (self._azimuths(angle_deg) if axis == "azimuth" else low <= angle_deg <= high):
                    raise InputError(
                        f"beam {beam.id} has the {axis} {angle_deg:g}, but the rotator's limits are "
                        f"{low:g} to {high:g}; exclude it in the codebook, or give the right `limits`"
                    )


def _limit(bound: Bound, reply: Sequence[str]) -> float:
    if isinstance(bound, float):
        return bound
    if (found := picked(bound, reply)) and not math.isnan(limit := parse_value(found[0])):
        return limit
    raise DeviceError(f"`{bound.pattern}` finds no limit in the reply {quoted(reply)}; check `limits`")
