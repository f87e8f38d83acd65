"""The generic driver: a steerer or a meter that is told what to do in lines of text."""

import logging
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

from drivers.codebook import Beam
from drivers.errors import DeviceError
from drivers.rig.channels.request import Channel, Request
from drivers.rig.polls import Arrival, BitClear
from drivers.rig.template import Template
from drivers.rig.waits import CancellableWaits

log = logging.getLogger(__name__)


def bare_number(unit: str) -> re.Pattern[str]:
    """Return the pattern of a line that is one number, alone, with its unit, or first in a SCPI list.

    A whole number before a comma is left out: `-61,5` may have a decimal comma.
    """
    number = r"[-+\N{MINUS SIGN}]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?|(?i:nan|inf))"
    return re.compile(rf"^(?![-+\N{{MINUS SIGN}}]?\d+,)({number})\s*(?:(?i:{unit})|,.*)?$")


def parse_value(text: str) -> float:
    try:
        return float(text.replace("\N{MINUS SIGN}", "-").replace(",", "."))
    except ValueError:
        raise DeviceError(f"`value` picked {text!r:.60} from the reply, which is no number") from None


@dataclass(frozen=True)
class Command:
    """`quote` escapes a field's value for the channel. With a `poll`, the command is repeated."""

    send: Template | None
    timeout_s: float
    expect: Template | None = None
    value: re.Pattern[str] | None = None
    error: re.Pattern[str] | None = None
    poll: BitClear | Arrival | None = None
    quote: Callable[[str], str] = str
    switches_on: bool = False

    def request(self, beam: Beam | None) -> Request:
        text = self.send.fill(beam, self.quote) if self.send else None
        expect = re.compile(self.expect.fill(beam, re.escape)) if self.expect else None
        return Request(text, self.timeout_s, expect, self.value, self.error)


@dataclass
class CommandInstrument:
    """A steerer if `per_probe` sets a beam; a meter if the last of those commands returns a reading.

    `advice` goes with any failure to start. `left_on` is the warning for closing without a stop command.
    """

    channel: Channel
    waits: CancellableWaits
    on_start: Sequence[Command]
    per_probe: Sequence[Command]
    on_stop: Sequence[Command]
    advice: str | None = None
    left_on: str | None = None
    may_be_on: bool = False

    def start(self) -> None:
        # Unless one command is known to be the switch, any may be, or the user has switched it on by hand.
        self.may_be_on = not any(command.switches_on for command in (*self.on_start, *self.per_probe))
        with self.advising():
            for command in self.on_start:
                self._run(command)

    def stop_steps(self) -> Sequence[Callable[[], object]]:
        if self.left_on and not self.on_stop:
            return [self._warn_left_on]
        return [partial(self._run, command) for command in self.on_stop]

    def steer(self, beam: Beam) -> None:
        for command in self.per_probe:
            self._run(command, beam)

    def read(self) -> float:
        for command in self.per_probe[:-1]:
            self._run(command)
        return self.number(self.per_probe[-1])

    def reply(self, command: Command, beam: Beam | None = None) -> Sequence[str]:
        """Send a command once, and return its reply, which has passed the checks."""
        request = command.request(beam)
        self.may_be_on |= command.switches_on
        lines = self.channel.ask(request)
        request.check(lines)
        return lines

    def number(self, command: Command, beam: Beam | None = None) -> float:
        """Send a command once, and return the number that its `value` finds."""
        request = command.request(beam)
        return parse_value(request.check(self.channel.ask(request)) or "")

    @contextmanager
    def advising(self) -> Iterator[None]:
        try:
            yield
        except DeviceError as error:
            if not self.advice:
                raise
            raise DeviceError(f"{error}\n{self.advice}") from error

    def _run(self, command: Command, beam: Beam | None = None) -> None:
        if command.poll is None:
            self.reply(command, beam)
        else:
            command.poll.wait(
                partial(self.number, command, beam), str(command.request(beam)), beam, self.waits
            )

    def _warn_left_on(self) -> None:
        if self.may_be_on:
            log.warning("%s", self.left_on)
