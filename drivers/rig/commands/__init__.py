"""`driver: commands`: any steerer or meter that is told what to do in lines of text."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import Literal

from msgspec import Struct

from drivers.errors import DeviceError
from drivers.rig.channels import AddressKeys, locate
from drivers.rig.channels.program import ProgramChannel
from drivers.rig.channels.request import Channel, LineKeys
from drivers.rig.channels.stream import StreamChannel
from drivers.rig.commands.command import Command, CommandKeys, Step, Steps, bare_number, listed, parse_value
from drivers.rig.commands.rotator import Arrival, Limits, Rotator
from drivers.rig.meter import Meter, ReadingKeys, Unit
from drivers.rig.section import Section, compile_pattern, shared_keys
from drivers.rig.steerer import BeamKeys, Steerer
from drivers.rig.template import Fields
from drivers.rig.waits import Result, Unanswered
from drivers.rig.worker import Instrument


class Rule(Struct):
    """For each beam, `text` with its fields filled in must match `pattern`, or else `advice` is given."""

    text: str
    pattern: str
    advice: str


class SteererKeys(Struct):
    beam: Steps
    separator: str = ","
    limits: Limits | None = None
    require: Rule | None = None


class MeterKeys(Struct):
    read: Steps
    unit: Unit | Literal["complex"]
    value: str | None = None
    silent: str | None = None


KEYS = {
    "steerer": (AddressKeys, LineKeys, CommandKeys, SteererKeys, BeamKeys),
    "meter": (AddressKeys, LineKeys, CommandKeys, MeterKeys, ReadingKeys),
}


def identity(section: Section) -> str:
    return locate(section)[0]


def build(sections: Sequence[Section]) -> tuple[Channel, list[Instrument]]:
    channel = locate(sections[0])[1](shared_keys(sections, LineKeys))
    return channel, [(CommandMeter if s.role == "meter" else CommandSteerer)(s, channel) for s in sections]


class _Commanded(Instrument):
    def __init__(self, section: Section, channel: Channel) -> None:
        super().__init__(section)  # type: ignore[call-arg]
        keys = section.keys(CommandKeys)
        self._section, self.channel, self._keys = section, channel, keys
        section.pattern("error", keys.error)
        self.start_steps = [command.run for command in self._commands("start", keys.start)]
        self.stop_steps = [command.run for command in self._commands("stop", keys.stop)]
        if keys.left_on and "stop" not in section.given:
            self.refusal = section.error(f"it would be left on: {keys.left_on}. To accept, write `stop: []`")

    def start(self) -> None:
        with self._advising():
            super().start()

    def _run(self, jobs: Sequence[Callable[[Fields | None], Result]], beam: Fields | None) -> list[Result]:
        """Send commands, and again from the first if one gets no reply.

        A beam or a reading can be asked for twice. One command out of several might not bear it.
        """
        # A pty loses no line. And to ask a station's meter again would hold up those on its connection.
        holds_up = self._section.station and len(self.worker.instruments) > 1
        for _ in range(0 if isinstance(self.channel, ProgramChannel) or holds_up else self._keys.retries):
            try:
                return [job(beam) for job in jobs]
            except Unanswered:
                self.channel.retries += 1
        return [job(beam) for job in jobs]

    @contextmanager
    def _advising(self) -> Iterator[None]:
        try:
            yield
        except DeviceError as error:
            if not self._keys.advice:
                raise
            raise DeviceError(f"{error}\n{self._keys.advice}") from error

    def _commands(self, key: str, steps: Steps, beams: Sequence[Fields | None] = (None,)) -> list[Command]:
        commands, section = [], self._section
        for index, step in enumerate(listed(steps)):
            with section.at(key, index):
                command = (Command if step.until is None else Arrival)(step, section, self.channel, beams)
                if step.only_with is None or section.template(f"{{{step.only_with}}}").fill(None):
                    commands.append(command)
        return commands


class CommandSteerer(_Commanded, Steerer):
    def __init__(self, section: Section, channel: Channel) -> None:
        keys = section.keys(SteererKeys)
        section.separator = keys.separator
        super().__init__(section, channel)
        station = next((other.station for other in section.siblings if other.station), None)
        beams = [{**beam, "station": station} if station else beam for beam in self.trial_beams()]
        commands = self._commands("beam", keys.beam, beams)
        steering = [command for command in commands if not (station and "station" in command.send.names)]
        self._moves = [command.run for command in steering]
        self._stores = [command.run for command in commands if command not in steering]
        if self._stores and not steering:
            raise section.error("`beam` needs a command without {station}, for probes")
        self.learn_fields("beam")
        if rule := keys.require:
            with section.at("require"):
                pattern, text = compile_pattern("require", rule.pattern), section.template(rule.text)
                wrong = next((beam for beam in beams if not pattern.fullmatch(text.fill(beam))), None)
            if wrong is not None:
                raise section.error(
                    f"beam {wrong['id']} gives {text.fill(wrong)!r:.100}; {rule.advice}", "codebook"
                )
        axes = [command for command in steering if isinstance(command, Arrival)]
        self._rotator = None
        if beams and (axes or keys.limits):
            with section.at("limits"):
                self._rotator = Rotator(axes, keys.limits, self.table, section, channel)
            self.travel_s, self.start_steps = self._rotator.travel_s, [self._rotator.start, *self.start_steps]

    def steer(self, beam: Fields) -> None:
        if self._rotator is None:
            self._run(self._moves, beam)
            return
        # With an offset, or south as zero, a server refuses angles within the limits that it states.
        with self._advising() if self._rotator.query else nullcontext():
            self._rotator.turn(beam, self._moves, self._run)

    def store(self, beam: Fields) -> None:
        """Send the commands that name {station}."""
        self._run(self._stores, beam)


class CommandMeter(_Commanded, Meter):
    def __init__(self, section: Section, channel: Channel) -> None:
        super().__init__(section, channel)
        keys = section.keys(MeterKeys)
        steps, self._is_complex = listed(keys.read), keys.unit == "complex"
        self.unit = "amplitude" if self._is_complex else keys.unit
        value = section.pattern("value", keys.value) or bare_number(keys.unit)
        if self._is_complex and value.groups != 2:
            raise section.error("a complex reading needs two groups in `value`, for its two parts", "value")
        if not steps and (channel.keys.prompt or not isinstance(channel, StreamChannel)):
            raise section.error("only a stream of lines with no prompt can be read unasked", "read")
        step = steps[-1] if steps else Step("")
        if step.until_bit_clear is not None or step.until or step.only_with:
            raise section.error("the last command of `read` must fetch the reading, every time")
        *_, last = commands = self._commands("read", [*steps[:-1], step])
        self._on_read = [command.run for command in commands]
        last.value, last.silent, last.is_sent = value, section.pattern("silent", keys.silent), bool(steps)
        # The reading is reply enough: the section's `expect` is for the commands that return none.
        last.expect = last.expect if step.expect else None

    def read(self) -> float:
        if not (parts := self._run(self._on_read, None)[-1]):
            return math.nan
        return math.hypot(*map(parse_value, parts)) if self._is_complex else parse_value(parts[0])
