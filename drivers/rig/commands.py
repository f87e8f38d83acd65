"""The generic driver: a steerer or a meter that is told what to do in lines of text."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from drivers.codebook import Beam
from drivers.errors import DeviceError
from drivers.rig.channels.request import Channel, Request
from drivers.rig.template import Template
from drivers.rig.waits import CancellableWaits

_POLL_INTERVAL_S = 0.002
_REGISTER = re.compile(r"^\+?(\d{1,10})$")


def bare_number(unit: str) -> re.Pattern[str]:
    """Return the pattern of a line that is one number, alone, with its unit, or first in a SCPI list.

    A whole number before a comma is left out: `-61,5` may have a decimal comma.
    """
    number = r"[-+\N{MINUS SIGN}]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?|(?i:nan|inf))"
    return re.compile(rf"^(?![-+\N{{MINUS SIGN}}]?\d+,)({number})\s*(?:(?i:{unit})|,.*)?$")


@dataclass(frozen=True)
class Command:
    """`quote` escapes a field's value for the channel. With `until_bit_clear` the command is a poll."""

    send: Template | None
    timeout_s: float
    expect: Template | None = None
    value: re.Pattern[str] | None = None
    error: re.Pattern[str] | None = None
    until_bit_clear: int | None = None
    quote: Callable[[str], str] = str

    def request(self, beam: Beam | None) -> Request:
        text = self.send.fill(beam, self.quote) if self.send else None
        expect = re.compile(self.expect.fill(beam, re.escape)) if self.expect else None
        value = self.value if self.until_bit_clear is None else _REGISTER
        return Request(text, self.timeout_s, expect, value, self.error)


@dataclass(frozen=True)
class CommandInstrument:
    """A steerer if `per_probe` sets a beam; a meter if the last of those commands returns a reading."""

    channel: Channel
    waits: CancellableWaits
    on_start: Sequence[Command]
    per_probe: Sequence[Command]
    on_stop: Sequence[Command]

    def start(self) -> None:
        for command in self.on_start:
            self._run(command)

    def stop_steps(self) -> Sequence[Callable[[], object]]:
        return [partial(self._run, command) for command in self.on_stop]

    def steer(self, beam: Beam) -> None:
        for command in self.per_probe:
            self._run(command, beam)

    def read(self) -> float:
        text = [self._run(command) for command in self.per_probe][-1] or ""
        try:
            return float(text.replace("\N{MINUS SIGN}", "-").replace(",", "."))
        except ValueError:
            raise DeviceError(f"`value` picked {text!r:.60} from the reply, which is no number") from None

    def _run(self, command: Command, beam: Beam | None = None) -> str | None:
        request = command.request(beam)
        if command.until_bit_clear is None:
            return request.check(self.channel.ask(request))
        for _ in self.waits.slices(command.timeout_s):
            if not int(request.check(self.channel.ask(request)) or 0) >> command.until_bit_clear & 1:
                return None
            self.waits.sleep(_POLL_INTERVAL_S)
        raise DeviceError(
            f"bit {command.until_bit_clear} of {request} was still set after {command.timeout_s:g} s; "
            "check the trigger source, average less, or raise `timeout_s`"
        )
