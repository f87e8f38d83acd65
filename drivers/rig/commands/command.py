"""A command: tried on every beam when the file is read, then sent once or until its answer is right."""

import re
from collections.abc import Sequence
from typing import Annotated

from msgspec import Meta, Struct

from drivers.errors import DeviceError, InputError
from drivers.rig import waits
from drivers.rig.channels.request import Channel, Request
from drivers.rig.section import Section, Timeout
from drivers.rig.template import Fields

_REGISTER = re.compile(r"^\+?(\d{1,10})$")
_QUERY = re.compile(r"(^|;)\s*[^\s;]+\?(\s|;|$)")  # in SCPI, a header that ends in ? is answered
_NUMBER = r"([-+\N{MINUS SIGN}]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?|(?i:nan|inf)))"
_STATUS_INTERVAL_S = 0.002  # short beside a power sensor's quickest reading, of some 20 ms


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
        inherits = step.expect is None and step.until is None and self.bit is None
        expect = keys.expect if inherits else step.expect
        if step.until is None and (step.value, step.tolerance, step.deadline_s) != (None, None, None):
            raise InputError("`value`, `tolerance` and `deadline_s` belong to a command with `until`")
        if self.bit is not None:
            self.value = _REGISTER
        elif inherits and not (expect or channel.ends_replies) and _QUERY.search(step.send):
            # Its answer, if it were not waited for, would pass for that of the next command.
            self.value = re.compile(r"\b1$" if step.send.upper().endswith("*OPC?") else ".")
        self.send, self.expect = section.template(step.send), section.template(expect) if expect else None
        for beam in beams:
            self._try(beam)

    def request(self, beam: Fields | None) -> Request:
        text = self.send.fill(beam, self.channel.escape) if self.is_sent else None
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
