"""Motors: waiting for one to arrive, the time that it takes, and the limits to how far it can go."""

import logging
import math
import re
from collections.abc import Callable, Sequence
from itertools import pairwise, product
from time import monotonic
from typing import Any, cast

from msgspec import Struct

from drivers.codebook import Codebook
from drivers.errors import DeviceError, InputError
from drivers.rig import waits
from drivers.rig.channels.request import Channel, picked, quoted
from drivers.rig.commands.command import Command, Step, bare_number, parse_value
from drivers.rig.section import Section, compile_pattern
from drivers.rig.template import Fields

_TURN_DEG = 360.0
_DEADLINE_S = 120.0  # a rotator of 6 degrees a second crosses its 450 degrees in 75 s
_MOTOR_INTERVAL_S = 0.05  # a rotator turns some 6 degrees a second, so 0.3 degrees between two answers
_REST_S = 1.0  # a motor may start 0.3 s late, and a GS-232 reports whole degrees
_FAILED_POLLS = 2  # in a row: a controller that is busy turning may miss a question
_MOST_TURNS = 2  # either way: enough for any end stop, and few choices on a turntable that has none
_USUAL_DEG_PER_S = 6.0  # until moves have been timed

log = logging.getLogger(__name__)


class Limits(Struct):
    """How far a rotator may turn. A limit is a number, or a pattern for the reply to `send`."""

    azimuth: tuple[float | str, float | str] | None = None
    elevation: tuple[float | str, float | str] | None = None
    send: str | None = None
    expect: str | None = None


class Arrival(Command):
    """Waits for a number to reach `target`, or else to come to rest near it.

    Equal answers do not show rest, since a position comes in steps, and one that jitters never gives them.
    So a motor rests once its answers have kept within their own range for `_REST_S`.
    """

    def __init__(
        self, step: Step, section: Section, channel: Channel, beams: Sequence[Fields | None]
    ) -> None:
        def amount(key: str, given: float | str) -> float:
            number = section.template(given).typed(None) if isinstance(given, str) else given
            if not isinstance(number, int | float) or number < 0:
                raise InputError(f"`{key}` must be a number from 0, not {number!r:.60}")
            return number

        if step.until_bit_clear is not None:
            raise InputError("give `until` or `until_bit_clear`, not both")
        if step.tolerance is None:
            raise InputError("`until` needs a `tolerance`: how near the answer has to be")
        super().__init__(step, section, channel, beams)
        self.value = compile_pattern("value", step.value) if step.value else bare_number("deg")
        self.target, self.tolerance = section.template(step.until or ""), amount("tolerance", step.tolerance)
        self._deadline_s = amount("deadline_s", step.deadline_s or _DEADLINE_S)
        self.wraps = self.target.names == {"azimuth"}
        """Whether whole turns make no difference: a table that is sent to 360 may answer 0."""
        self.goals: dict[int | None, float] = {}
        for beam in beams:
            if not isinstance(goal := self.target.typed(beam), int | float):
                raise InputError(f"`until` must be a number, or a field that gives one, not {goal!r:.60}")
            self.goals[beam["id"] if beam else None] = goal

    def run(self, beam: Fields | None = None) -> Sequence[str]:
        goal, answer, error, failures = cast(float, self.target.typed(beam)), math.nan, math.nan, 0
        low, high, moved_at = math.inf, -math.inf, monotonic()
        for _ in waits.slices(self._deadline_s):
            try:
                answer, failures = parse_value(self.ask(beam)[0]), 0
            except DeviceError as failure:
                if isinstance(failure, waits.Unanswered) or (failures := failures + 1) > _FAILED_POLLS:
                    raise
                continue
            if answer == goal:
                return ()
            error = answer - goal
            if self.wraps and math.isfinite(error):
                error = math.remainder(error, _TURN_DEG)
            if not abs(error) <= self.tolerance:
                low, high = math.inf, -math.inf
            elif not low <= error <= high:
                low, high, moved_at = min(low, error), max(high, error), monotonic()
            elif monotonic() - moved_at >= _REST_S:
                return ()
            waits.sleep(_MOTOR_INTERVAL_S)
        if not abs(error) <= self.tolerance:
            raise DeviceError(
                f"{self.request(beam)} still answered {answer:g} after {self._deadline_s:g} s, not {goal:g} "
                f"within {self.tolerance:g}; check that it moves freely, or raise `deadline_s` or `tolerance`"
            )
        return ()


class Rotator:
    """Refuses every beam that is out of reach before anything moves, and takes the short way to the rest."""

    def __init__(
        self, axes: list[Arrival], limits: Limits | None, table: Codebook, section: Section, channel: Channel
    ) -> None:
        self._axes, self._beams = axes, [beam for beam in table.beams if beam.role != "excluded"]
        for axis in axes:
            if axis.target.names == {"elevation"} and all(beam.elevation_deg is None for beam in self._beams):
                # A rotator of one axis may report any elevation, so it only has to rest.
                axis.tolerance = math.inf
        self._moved, self._moving_s = _USUAL_DEG_PER_S, 1.0
        self._latest: int | None = None
        self._bounds = {
            axis: [compile_pattern("limits", end) if isinstance(end, str) else end for end in ends]
            for axis in ("azimuth", "elevation")
            if (ends := getattr(limits, axis, None))
        }
        if limits and not (self._bounds and section.uses("azimuth", "elevation")):
            raise InputError("`limits` needs `azimuth: [LOW, HIGH]` or `elevation`, and that field in `beam`")
        asks = any(isinstance(bound, re.Pattern) for pair in self._bounds.values() for bound in pair)
        send, expect = (limits.send, limits.expect) if limits else (None, None)
        if asks != bool(send) or (asks and not (expect or channel.keys.prompt)):
            raise InputError("give `limits` as numbers, or as patterns with `send` and `expect`")
        self.query = Command(Step(send, expect or ""), section, channel, [None]) if send else None
        if not send:
            self._learn_limits([])

    def start(self) -> None:
        if self.query is not None:
            request = self.query.request(None)
            request.check(reply := self.query.channel.ask(request))
            self._learn_limits(reply)
        for axis in self._axes:
            step = min((b - a for a, b in pairwise(sorted(set(axis.goals.values())))), default=math.inf)
            if step <= axis.tolerance < math.inf:
                log.warning("beams %g apart may be read at the same angle; lower the tolerance", step)

    def turn(self, beam: Fields, moves: Sequence[object], run: Callable[..., list[Any]]) -> None:
        """Have `run` send `moves` for the azimuth that faces the beam's way and is nearest."""
        began, latest, self._latest = monotonic(), self._latest, None
        choices = self._azimuths(present := beam["azimuth"] or 0.0)
        for axis in self._axes:
            if len(choices) > 1 and axis.wraps:
                present = parse_value(run([axis.ask], beam)[0][0])
        run(moves, {**beam, "azimuth": min(choices, key=lambda angle: abs(angle - present))})
        if latest is not None and (distance := self._distance(latest, beam["id"])):
            self._moved += distance
            self._moving_s += monotonic() - began
        self._latest = beam["id"]

    def travel_s(self, from_beam: int, to_beam: int) -> float:
        """Return the time of a move, at the mean speed of those so far. The axes turn together."""
        return self._distance(from_beam, to_beam) * self._moving_s / self._moved

    def _distance(self, from_beam: int, to_beam: int) -> float:
        def distance(axis: Arrival) -> float:
            a, b = axis.goals[from_beam], axis.goals[to_beam]
            ways = product(self._azimuths(a), self._azimuths(b)) if axis.wraps else [(a, b)]
            return min(abs(x - y) for x, y in ways)

        return max(map(distance, self._axes), default=0.0)

    def _azimuths(self, azimuth: float) -> list[float]:
        """Return each azimuth within the limits that faces this way: -10 and 350 do."""
        if "azimuth" not in self._limits:
            return [azimuth]
        low, high = self._limits["azimuth"]
        turned = (azimuth + turn * _TURN_DEG for turn in range(-_MOST_TURNS, _MOST_TURNS + 1))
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
