"""Commands that are repeated until a status bit has cleared, or until a motor has arrived."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from drivers.codebook import Beam
from drivers.errors import DeviceError, InputError
from drivers.rig.template import Template
from drivers.rig.waits import CancellableWaits

_STATUS_INTERVAL_S = 0.002  # short beside a power sensor's quickest reading, of some 20 ms
_MOTOR_INTERVAL_S = 0.05  # a rotator turns some 6 degrees a second, so 0.3 degrees between two answers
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
    """Waits for a number to come to rest near `target`. If `wraps`, whole turns make no difference.

    A motor is still moving when it first comes within the tolerance. So it has arrived once two answers in
    a row are within it and the second is no nearer, which a position that jitters also soon satisfies.
    """

    target: Template
    tolerance: float
    deadline_s: float
    wraps: bool = False

    def goal(self, beam: Beam | None) -> float:
        goal = self.target.typed(beam)
        if not isinstance(goal, int | float):
            raise InputError(f"`until` must be a number, or a field that gives one, not {goal!r:.60}")
        return goal

    def wait(self, ask: Callable[[], float], what: str, beam: Beam | None, waits: CancellableWaits) -> None:
        goal, answer, error_before = self.goal(beam), math.nan, math.inf
        half_turn = FULL_TURN_DEG / 2
        for _ in waits.slices(self.deadline_s):
            answer = ask()
            error = abs(
                (answer - goal + half_turn) % FULL_TURN_DEG - half_turn if self.wraps else answer - goal
            )
            if error == 0 or error_before <= error <= self.tolerance:
                return
            error_before = error
            waits.sleep(_MOTOR_INTERVAL_S)
        if not error_before <= self.tolerance:
            raise DeviceError(
                f"{what} still answered {answer:g} after {self.deadline_s:g} s, not {goal:g} within "
                f"{self.tolerance:g}; check that it moves freely, or raise `deadline_s` or `tolerance`"
            )
