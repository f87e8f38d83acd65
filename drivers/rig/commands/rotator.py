"""A steerer that moves an antenna, and so takes time, and may have limits to how far it can go."""

import logging
import math
import re
from collections.abc import Sequence
from contextlib import nullcontext
from itertools import pairwise
from time import monotonic

from msgspec import Struct

from drivers.errors import DeviceError, InputError
from drivers.rig.channels.request import Channel, picked, quoted
from drivers.rig.commands.command import FULL_TURN_DEG, Arrival, Command, Step, parse_value
from drivers.rig.commands.instruments import CommandSteerer
from drivers.rig.section import Section, compile_pattern
from drivers.rig.template import Fields

_MOST_TURNS = 2  # either way: enough for any end stop, and few choices on a turntable that has none
_USUAL_DEG_PER_S = 6.0  # until moves have been timed

log = logging.getLogger(__name__)


class Limits(Struct):
    """How far a rotator may turn. A limit is a number, or a pattern for the reply to `send`."""

    azimuth: tuple[float | str, float | str] | None = None
    elevation: tuple[float | str, float | str] | None = None
    send: str | None = None
    expect: str | None = None


class RotatorKeys(Struct):
    limits: Limits | None = None


class Rotator(CommandSteerer):
    """Refuses every beam that is out of reach before anything moves, and takes the short way to the rest."""

    def __init__(self, section: Section, channel: Channel) -> None:
        super().__init__(section, channel)
        self._beams = [beam for beam in self.table.beams if beam.role != "excluded"]
        self._axes = [command for command in self._on_steer if isinstance(command, Arrival)]
        for axis in self._axes:
            if axis.target.names == {"elevation"} and all(beam.elevation_deg is None for beam in self._beams):
                axis.tolerance = (
                    math.inf
                )  # a rotator of one axis may report any elevation, so it only has to rest
        self._moved, self._moving_s = _USUAL_DEG_PER_S, 1.0
        self._latest: int | None = None
        limits = section.keys(RotatorKeys).limits or Limits()
        with section.at("limits"):
            self._bounds = {
                axis: [compile_pattern("limits", end) if isinstance(end, str) else end for end in ends]
                for axis in ("azimuth", "elevation")
                if (ends := getattr(limits, axis))
            }
            if section.gives("limits") and not (self._bounds and section.uses("azimuth", "elevation")):
                raise InputError(
                    "`limits` needs `azimuth: [LOW, HIGH]` or `elevation`, and that field in `beam`"
                )
            asks = any(isinstance(bound, re.Pattern) for pair in self._bounds.values() for bound in pair)
            if asks != (limits.send is not None) or (asks and not (limits.expect or channel.keys.prompt)):
                raise InputError("give `limits` as numbers, or as patterns with `send` and `expect`")
            query = Step(limits.send or "", limits.expect or "")
            self._query = Command(query, section, channel, [None]).request(None) if asks else None
            if not asks:
                self._learn_limits([])

    def start(self) -> None:
        if self._query is not None:
            with self._advising():
                self._query.check(reply := self.channel.ask(self._query))
                self._learn_limits(reply)
        super().start()
        for axis in self._axes:
            step = min((b - a for a, b in pairwise(sorted(set(axis.goals.values())))), default=math.inf)
            if step <= axis.tolerance < math.inf:
                log.warning("beams %g apart may be read at the same angle; lower the tolerance", step)

    def steer(self, beam: Fields) -> None:
        began, latest, self._latest = monotonic(), self._latest, None
        choices = self._azimuths(present := beam["azimuth"] or 0.0)
        for axis in self._axes:
            if len(choices) > 1 and axis.wraps:
                present = parse_value(self._repeated(axis.ask, beam)[0])
        # With an offset, or south as zero, a server refuses angles within the limits that it states.
        with self._advising() if self._query else nullcontext():
            super().steer({**beam, "azimuth": min(choices, key=lambda angle: abs(angle - present))})
        if latest is not None and (distance := self._distance(latest, beam["id"])):
            self._moved += distance
            self._moving_s += monotonic() - began
        self._latest = beam["id"]

    def travel_s(self, from_beam: int, to_beam: int) -> float:
        """Return the time of a move, at the mean speed of those so far. The axes turn together."""
        return self._distance(from_beam, to_beam) * self._moving_s / self._moved

    def _distance(self, from_beam: int, to_beam: int) -> float:
        def apart(a: float, b: float, wraps: bool) -> float:
            return (
                min(abs(x - y) for x in self._azimuths(a) for y in self._azimuths(b)) if wraps else abs(a - b)
            )

        return max((apart(x.goals[from_beam], x.goals[to_beam], x.wraps) for x in self._axes), default=0.0)

    def _azimuths(self, azimuth: float) -> list[float]:
        """Return each azimuth within the limits that faces this way: -10 and 350 do."""
        if "azimuth" not in self._limits:
            return [azimuth]
        low, high = self._limits["azimuth"]
        turned = (azimuth + turn * FULL_TURN_DEG for turn in range(-_MOST_TURNS, _MOST_TURNS + 1))
        return [angle for angle in turned if low <= angle <= high]

    def _learn_limits(self, reply: Sequence[str]) -> None:
        self._limits: dict[str, list[float]] = {
            axis: [_limit(bound, reply) for bound in pair] for axis, pair in self._bounds.items()
        }
        for beam in self._beams:
            for axis, (low, high) in self._limits.items():
                angle_deg = getattr(beam, f"{axis}_deg") or 0.0
                if not (self._azimuths(angle_deg) if axis == "azimuth" else low <= angle_deg <= high):
                    raise InputError(
                        f"beam {beam.id} has the {axis} {angle_deg:g}, but the rotator's limits are "
                        f"{low:g} to {high:g}; exclude it in the codebook, or give the right `limits`"
                    )


def _limit(bound: float | re.Pattern[str], reply: Sequence[str]) -> float:
    if isinstance(bound, float):
        return bound
    if (found := picked(bound, reply)) and not math.isnan(limit := parse_value(found[0])):
        return limit
    raise DeviceError(f"`{bound.pattern}` finds no limit in the reply {quoted(reply)}; check `limits`")
