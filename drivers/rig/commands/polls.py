"""Commands that are repeated until a status bit has cleared, or until a motor has arrived."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from time import monotonic

from drivers.codebook import Beam
from drivers.errors import DeviceError, InputError
from drivers.rig.template import Template
from drivers.rig.waits import CancellableWaits, Unanswered

_STATUS_INTERVAL_S = 0.002  # short beside a power sensor's quickest reading, of some 20 ms
_MOTOR_INTERVAL_S = 0.05  # a rotator turns some 6 degrees a second, so 0.3 degrees between two answers
_REST_S = 1.0  # a motor may start 0.3 s late, and a GS-232 reports whole degrees
_FAILED_POLLS = 2  # in a row: a controller that is busy turning may miss a question
FULL_TURN_DEG = 360.0


@dataclass(frozen=True)
class BitClear:
    """Waits for a bit of a status register to be 0."""

    bit: int
    deadline_s: float

    def wait(self, ask: Callable[[], float], what: str, _beam: Beam | None, waits: CancellableWaits) -> None:
        for _ in waits.slices(self.deadline_s):
            if not int(ask()) >> self.bit & 1:
                return
            waits.sleep(_STATUS_INTERVAL_S)
        raise DeviceError(
            f"bit {self.bit} of {what} was still set after {self.deadline_s:g} s; "
            "check the trigger source, average less, or raise `timeout_s`"
        )


@dataclass(frozen=True)
class Arrival:
    """Waits for a number to reach `target`, or else to come to rest near it.

    Equal answers do not show rest, since a position comes in steps, and one that jitters never gives them.
    So a motor rests once its answers have kept within their own range for `_REST_S`.
    """

    target: Template
    tolerance: float
    deadline_s: float

    @property
    def wraps(self) -> bool:
        """Whether whole turns make no difference: a table that is sent to 360 may answer 0."""
        return self.target.names == {"azimuth"}

    def goal(self, beam: Beam | None) -> float:
        goal = self.target.typed(beam)
        if not isinstance(goal, int | float):
            raise InputError(f"`until` must be a number, or a field that gives one, not {goal!r:.60}")
        return goal

    def wait(self, ask: Callable[[], float], what: str, beam: Beam | None, waits: CancellableWaits) -> None:
        goal, answer, error, failures = self.goal(beam), math.nan, math.nan, 0
        low, high, moved_at = math.inf, -math.inf, monotonic()
        for _ in waits.slices(self.deadline_s):
            try:
                answer, failures = ask(), 0
            except DeviceError as failure:
                if isinstance(failure, Unanswered) or (failures := failures + 1) > _FAILED_POLLS:
                    raise
                continue
            if answer == goal:
                return
            error = answer - goal
            if self.wraps and math.isfinite(error):
                error = math.remainder(error, FULL_TURN_DEG)
            if not abs(error) <= self.tolerance:
                low, high = math.inf, -math.inf
            elif not low <= error <= high:
                low, high, moved_at = min(low, error), max(high, error), monotonic()
            elif monotonic() - moved_at >= _REST_S:
                return
            waits.sleep(_MOTOR_INTERVAL_S)
        if not abs(error) <= self.tolerance:
            raise DeviceError(
                f"{what} still answered {answer:g} after {self.deadline_s:g} s, not {goal:g} within "
                f"{self.tolerance:g}; check that it moves freely, or raise `deadline_s` or `tolerance`"
            )
