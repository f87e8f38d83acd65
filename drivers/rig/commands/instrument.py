"""A steerer or a meter at work: its commands, and what is repeated when one gets no reply."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial

from drivers.codebook import Beam
from drivers.errors import DeviceError, InputError
from drivers.rig.channels.request import Channel, Request
from drivers.rig.commands.polls import Arrival, BitClear
from drivers.rig.template import Template
from drivers.rig.waits import CancellableWaits, Result, Unanswered

_NUMBER = r"([-+\N{MINUS SIGN}]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?|(?i:nan|inf)))"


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


def for_station(beam: Beam, station: str) -> Beam:
    return replace(beam, columns={**beam.columns, "station": station})


@dataclass(frozen=True)
class Command:
    """`quote` escapes a field's value for the channel. With a `poll`, the command is repeated."""

    send: Template | None
    timeout_s: float
    expect: Template | None = None
    value: re.Pattern[str] | None = None
    error: re.Pattern[str] | None = None
    silent: re.Pattern[str] | None = None
    poll: BitClear | Arrival | None = None
    quote: Callable[[str], str] = str

    def request(self, beam: Beam | None) -> Request:
        text = self.send.fill(beam, self.quote) if self.send else None
        expect = re.compile(self.expect.fill(beam, re.escape)) if self.expect else None
        return Request(text, self.timeout_s, expect, self.value, self.error, self.silent)


@dataclass
class CommandInstrument:
    """A steerer if `per_probe` sets a beam; a meter if the last of those commands returns a reading.

    `advice` goes with any failure to start. `retries` counts what was repeated, `most_retries` at a time.
    """

    channel: Channel
    waits: CancellableWaits
    on_start: Sequence[Command]
    on_stop: Sequence[Command]
    most_retries: int
    advice: str | None
    per_probe: list[Command] = field(default_factory=list)
    on_store: list[Command] = field(default_factory=list)
    unit: str = "dBm"
    is_complex: bool = False
    refusal: InputError | None = None
    retries: int = 0

    def start(self) -> None:
        with self.advising():
            self._run(self.on_start)

    def stop_steps(self) -> Sequence[Callable[[], object]]:
        return [partial(self._run, [command]) for command in self.on_stop]

    def steer(self, beam: Beam) -> None:
        self.repeated(partial(self._run, self.per_probe, beam))

    def store(self, station: str, beam: Beam) -> None:
        self.repeated(partial(self._run, self.on_store, for_station(beam, station)))

    def read(self) -> float:
        parts = self.repeated(partial(self._run, self.per_probe))
        if not parts:
            return math.nan
        return math.hypot(*map(parse_value, parts)) if self.is_complex else parse_value(parts[0])

    def number(self, command: Command, beam: Beam | None) -> float:
        """Send a command once, and return the number that its `value` finds."""
        request = command.request(beam)
        return parse_value(request.check(self.channel.ask(request))[0])

    def repeated(self, job: Callable[[], Result]) -> Result:
        """Do a job again from its first command if one gets no reply.

        A beam or a reading can be asked for twice. One command out of several might not bear it.
        """
        for _ in range(self.most_retries):
            try:
                return job()
            except Unanswered:
                self.retries += 1
        return job()

    @contextmanager
    def advising(self) -> Iterator[None]:
        try:
            yield
        except DeviceError as error:
            if not self.advice:
                raise
            raise DeviceError(f"{error}\n{self.advice}") from error

    def _run(self, commands: Sequence[Command], beam: Beam | None = None) -> Sequence[str]:
        """Return what the last command's `value` found."""
        found: Sequence[str] = ()
        for command in commands:
            request = command.request(beam)
            if command.poll is None:
                found = request.check(self.channel.ask(request))
            else:
                command.poll.wait(partial(self.number, command, beam), str(request), beam, self.waits)
        return found
