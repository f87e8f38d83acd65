"""A command: tried on every beam when the file is read, then sent once or until its answer is right."""

import math
import re
from collections.abc import Callable, Sequence
from functools import partial
from time import monotonic
from typing import Annotated, cast
from urllib.parse import quote

from msgspec import Meta, Struct

from drivers.errors import DeviceError, InputError
from drivers.rig import waits
from drivers.rig.channels.request import Channel, Request
from drivers.rig.section import Section, Timeout, compile_pattern
from drivers.rig.template import Fields

FULL_TURN_DEG = 360.0
_DEADLINE_S = 120.0  # a rotator of 6 degrees a second crosses its 450 degrees in 75 s
_REGISTER = re.compile(r"^\+?(\d{1,10})$")
_QUERY = re.compile(r"(^|;)\s*[^\s;]+\?(\s|;|$)")  # in SCPI, a header that ends in ? is answered
_NUMBER = r"([-+\N{MINUS SIGN}]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?|(?i:nan|inf)))"
_STATUS_INTERVAL_S = 0.002  # short beside a power sensor's quickest reading, of some 20 ms
_MOTOR_INTERVAL_S = 0.05  # a rotator turns some 6 degrees a second, so 0.3 degrees between two answers
_REST_S = 1.0  # a motor may start 0.3 s late, and a GS-232 reports whole degrees
_FAILED_POLLS = 2  # in a row: a controller that is busy turning may miss a question


class Step(Struct):
    """A command in its long form. `tolerance` and `deadline_s` are text where they name a setting."""

    send: str
    expect: str | None = None
    timeout_s: Timeout | None = None
    until_bit_clear: Annotated[int, Meta(ge=0, le=31)] | None = None
    until: str | None = None
    value: str | None = None
    tolerance: Annotated[float, Meta(ge=0)] | str | None = None
    deadline_s: Timeout | str | None = None
    only_with: str | None = None
    switches_on: bool = False
    """Stored files have it. It changes nothing, since an earlier run may have left any instrument on."""


Steps = str | Step | list[str | Step]


class CommandKeys(Struct):
    timeout_s: Timeout = 2.0  # a power sensor that averages 16 times answers in 0.66 s
    retries: Annotated[int, Meta(ge=0, le=10)] = 2
    expect: str | None = None
    error: str | None = None
    start: Steps = []
    stop: Steps = []
    advice: str | None = None
    left_on: str | None = None


def listed(steps: Steps) -> list[Step]:
    items = steps if isinstance(steps, list) else [steps]
    return [Step(step) if isinstance(step, str) else step for step in items]


def bare_number(unit: str) -> re.Pattern[str]:
    """Return the pattern of a line that is one number, alone, with its unit, or first in a SCPI list.

    A whole number before a comma is left out: `-61,5` may have a decimal comma.
    """
    rest = rf"[,\s]\s*{_NUMBER}" if unit == "complex" else rf"\s*(?:(?i:{unit})|,.*)?"
    return re.compile(rf"^(?![-+\N{{MINUS SIGN}}]?\d+,{'[0-9]' * (unit == 'complex')}){_NUMBER}{rest}$")


def parse_value(text: str) -> float:
    try:
        return float(text.replace("\N{MINUS SIGN}", "-").replace(",", "."))
    except ValueError:
        raise DeviceError(f"`value` picked {text!r:.60} from the reply, which is no number") from None


class Command:
    """`value` finds the number in its answer. Unless it `is_sent`, it waits for a line that comes unasked."""

    is_sent = True
    silent: re.Pattern[str] | None = None

    def __init__(
        self, step: Step, section: Section, channel: Channel, beams: Sequence[Fields | None]
    ) -> None:
        keys, self.channel = section.keys(CommandKeys), channel
        self.timeout_s, self._error = step.timeout_s or keys.timeout_s, section.pattern("error", keys.error)
        self.value: re.Pattern[str] | None = None
        self.bit = step.until_bit_clear
        expect = (
            keys.expect if step.expect is None and step.until is None and self.bit is None else step.expect
        )
        if step.until is None and (step.value, step.tolerance, step.deadline_s) != (None, None, None):
            raise InputError("`value`, `tolerance` and `deadline_s` belong to a command with `until`")
        if self.bit is not None:
            self.value = _REGISTER
        elif not expect and step.expect is None and not channel.ends_replies and _QUERY.search(step.send):
            # Its answer, if it were not waited for, would pass for that of the next command.
            self.value = re.compile(r"\b1$" if step.send.upper().endswith("*OPC?") else ".")
        self.send, self.expect = section.template(step.send), section.template(expect) if expect else None
        self._quote: Callable[[str], str] = (
            partial(quote, safe="") if channel.address.startswith("http:") else str
        )
        for beam in beams:
            self._try(beam)

    def request(self, beam: Fields | None) -> Request:
        text = self.send.fill(beam, self._quote) if self.is_sent else None
        expect = re.compile(self.expect.fill(beam, re.escape)) if self.expect else None
        return Request(text, self.timeout_s, expect, self.value, self._error, self.silent)

    def ask(self, beam: Fields | None) -> Sequence[str]:
        """Send it once, and return what `value` found."""
        request = self.request(beam)
        return request.check(self.channel.ask(request))

    def run(self, beam: Fields | None = None) -> Sequence[str]:
        if self.bit is None:
            return self.ask(beam)
        for _ in waits.slices(self.timeout_s):
            if not int(self.ask(beam)[0]) >> self.bit & 1:
                return ()
            waits.sleep(_STATUS_INTERVAL_S)
        raise DeviceError(
            f"bit {self.bit} of {self.request(beam)} was still set after {self.timeout_s:g} s; "
            "check the trigger source, average less, or raise `timeout_s`"
        )

    def _try(self, beam: Fields | None) -> None:
        try:
            text = self.request(beam).text or ""
        except (re.error, OverflowError, RecursionError) as error:
            raise InputError(f"`expect` is not a valid regular expression: {error}") from error
        if not text.isascii():
            # Pasted from a manual, a command brings curly quotes and no-break spaces that no device takes.
            raise InputError(f"{text!a:.80} is not plain ASCII; type it afresh")
        if re.search(r"[\r\n]", text) or (self.channel.terminator and self.channel.terminator in text):
            raise InputError(
                f"{text!r:.80} holds a line end or the terminator, so it would be two commands; "
                "list commands one by one, and set `terminator` to end them"
            )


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
                error = math.remainder(error, FULL_TURN_DEG)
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
