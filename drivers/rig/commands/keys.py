"""From the keys of the command driver to its commands, each tried on every beam before any is sent."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Annotated, Literal
from urllib.parse import quote

from msgspec import Meta, Struct

from drivers.codebook import Beam
from drivers.errors import InputError
from drivers.rig.beams import BeamKeys, Beams
from drivers.rig.channels.request import Channel
from drivers.rig.commands.connections import STREAMS, AddressKeys, Endpoint, LineKeys
from drivers.rig.commands.instrument import Command, CommandInstrument, bare_number, for_station
from drivers.rig.commands.polls import Arrival, BitClear
from drivers.rig.commands.rotator import Rotator
from drivers.rig.readings import ReadingKeys, Unit
from drivers.rig.section import Section, Timeout, compile_pattern, shared_keys
from drivers.rig.waits import CancellableWaits

_DEADLINE_S = 120.0  # a rotator of 6 degrees a second crosses its 450 degrees in 75 s
_REGISTER = re.compile(r"^\+?(\d{1,10})$")
_QUERY = re.compile(r"(^|;)\s*[^\s;]+\?(\s|;|$)")  # in SCPI, a header that ends in ? is answered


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


class Limits(Struct):
    """How far a rotator may turn. A limit is a number, or a pattern for the reply to `send`."""

    azimuth: tuple[float | str, float | str] | None = None
    elevation: tuple[float | str, float | str] | None = None
    send: str | None = None
    expect: str | None = None


class Rule(Struct):
    """For each beam, `text` with its fields filled in must match `pattern`, or else `advice` is given."""

    text: str
    pattern: str
    advice: str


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
    return section.derived(Endpoint).identity


def build(sections: Sequence[Section], waits: CancellableWaits) -> tuple[Channel, list[CommandInstrument]]:
    line = shared_keys(sections, LineKeys)
    channel = sections[0].derived(Endpoint).channel(line, waits)
    builders = (_Builder(section, line, is_shared=len(sections) > 1) for section in sections)
    return channel, [builder.instrument(channel, waits) for builder in builders]


class _Builder:
    def __init__(self, section: Section, line: LineKeys, is_shared: bool) -> None:
        self._section, self._keys, self._prompt = section, section.keys(CommandKeys), line.prompt
        self._kind = section.derived(Endpoint).kind
        self._terminator = section.derived(Endpoint).terminator(line)
        self._error = section.pattern("error", self._keys.error)
        steers = section.role == "steerer"
        self._beams = section.derived(Beams).trial_beams() if steers else []
        separator = section.keys(SteererKeys).separator if steers else ","
        self._template = partial(section.template, separator=separator)
        # A pty loses no line. And to ask a station's meter again would hold up those on its connection.
        self._retries = (
            0 if self._kind == "program" or (section.station and is_shared) else self._keys.retries
        )

    def instrument(self, channel: Channel, waits: CancellableWaits) -> CommandInstrument:
        section, keys = self._section, self._keys
        start, stop = self._commands("start", keys.start), self._commands("stop", keys.stop)
        made = CommandInstrument(channel, waits, start, stop, self._retries, keys.advice)
        if section.role == "meter":
            self._add_reading(made, section.keys(MeterKeys))
        else:
            made = self._add_steering(made, section.keys(SteererKeys))
        if keys.left_on and not section.gives("stop"):
            made.refusal = section.error(f"it would be left on: {keys.left_on}. To accept, write `stop: []`")
        return made

    def _add_steering(self, steerer: CommandInstrument, keys: SteererKeys) -> CommandInstrument:
        section, beams = self._section, self._beams
        if section.stations:
            beams = [for_station(beam, section.stations[0]) for beam in beams]
        for command in self._commands("beam", keys.beam, beams):
            stores = section.stations and command.send and "station" in command.send.names
            (steerer.on_store if stores else steerer.per_probe).append(command)
        if steerer.on_store and not steerer.per_probe:
            raise section.error("`beam` needs a command without {station}, for probes", "beam")
        section.require_beam_field("beam")
        if keys.require is not None:
            with section.at("require"):
                pattern = compile_pattern("require", keys.require.pattern)
                text = self._template(keys.require.text)
                wrong = next((beam for beam in beams if not pattern.fullmatch(text.fill(beam))), None)
            if wrong is not None:
                said = f"beam {wrong.id} gives {text.fill(wrong)!r:.100}"
                raise section.error(f"{said}; {keys.require.advice}", "codebook")
        if keys.limits is None and not any(isinstance(step.poll, Arrival) for step in steerer.per_probe):
            return steerer
        with section.at("limits"):
            return self._rotator(steerer, keys.limits)

    def _rotator(self, commands: CommandInstrument, limits: Limits | None) -> Rotator:
        if limits is None:
            return Rotator(commands, self._beams, {}, None)
        axes = {"azimuth": limits.azimuth, "elevation": limits.elevation}
        bounds = {
            axis: [compile_pattern("limits", end) if isinstance(end, str) else end for end in ends]
            for axis, ends in axes.items()
            if ends is not None
        }
        if not bounds or not self._section.uses(*axes):
            raise InputError("`limits` needs `azimuth: [LOW, HIGH]` or `elevation`, and that field in `beam`")
        asks = any(isinstance(bound, re.Pattern) for pair in bounds.values() for bound in pair)
        if asks != (limits.send is not None) or (asks and not (limits.expect or self._prompt)):
            raise InputError("give `limits` as numbers, or as patterns with `send` and `expect`")
        query = None if limits.send is None else self._command(Step(limits.send, limits.expect or ""), [None])
        return Rotator(commands, self._beams, bounds, query)

    def _add_reading(self, meter: CommandInstrument, keys: MeterKeys) -> None:
        section, steps = self._section, _listed(keys.read)
        meter.is_complex = keys.unit == "complex"
        meter.unit = "amplitude" if meter.is_complex else keys.unit
        value = section.pattern("value", keys.value) or bare_number(keys.unit)
        if meter.is_complex and value.groups != 2:
            raise section.error("a complex reading needs two groups in `value`, for its two parts", "value")
        if not steps and (self._prompt or self._kind not in STREAMS):
            raise section.error("only a stream of lines with no prompt can be read unasked", "read")
        if steps and (steps[-1].until_bit_clear is not None or steps[-1].until or steps[-1].only_with):
            raise section.error("the last command of `read` must fetch the reading, every time", "read")
        unasked = [Command(None, self._keys.timeout_s, error=self._error)]
        *before, last = self._commands("read", keys.read) or unasked
        # The reading is reply enough: the section's `expect` is for the commands that return none.
        expect = last.expect if steps and steps[-1].expect else None
        silent = section.pattern("silent", keys.silent)
        meter.per_probe += [*before, replace(last, value=value, expect=expect, silent=silent)]

    def _commands(self, key: str, steps: Steps, beams: Sequence[Beam | None] = (None,)) -> list[Command]:
        commands = []
        for index, step in enumerate(_listed(steps)):
            with self._section.at(key, index):
                command = self._command(step, beams)
                if step.only_with is None or self._template(f"{{{step.only_with}}}").fill(None):
                    commands.append(command)
        return commands

    def _command(self, step: Step, beams: Sequence[Beam | None]) -> Command:
        timeout_s = step.timeout_s or self._keys.timeout_s
        poll, value = self._poll(step, timeout_s)
        expect = self._keys.expect if step.expect is None and poll is None else step.expect
        is_unawaited = not (expect or value or self._prompt) and self._kind in (*STREAMS, "visa")
        if is_unawaited and step.expect is None and _QUERY.search(step.send):
            # Its answer, if it were not waited for, would pass for that of the next command.
            value = re.compile(r"\b1$" if step.send.upper().endswith("*OPC?") else ".")
        escape = partial(quote, safe="") if self._kind == "http" else str
        send, wanted = self._template(step.send), self._template(expect) if expect else None
        command = Command(send, timeout_s, wanted, value, self._error, poll=poll, quote=escape)
        for beam in beams:
            self._try(command, beam)
        return command

    def _poll(self, step: Step, timeout_s: float) -> tuple[BitClear | Arrival | None, re.Pattern[str] | None]:
        """Return what a command is repeated for, if anything, and the pattern of the number in its answer."""
        if step.until is None:
            if (step.value, step.tolerance, step.deadline_s) != (None, None, None):
                raise InputError("`value`, `tolerance` and `deadline_s` belong to a command with `until`")
            bit = step.until_bit_clear
            return (None, None) if bit is None else (BitClear(bit, timeout_s), _REGISTER)
        if step.until_bit_clear is not None:
            raise InputError("give `until` or `until_bit_clear`, not both")
        if step.tolerance is None:
            raise InputError("`until` needs a `tolerance`: how near the answer has to be")
        target, tolerance = self._template(step.until), self._amount("tolerance", step.tolerance)
        if target.names == {"elevation"} and all(beam.elevation_deg is None for beam in self._beams):
            tolerance = math.inf  # a rotator of one axis may report any elevation, so it only has to rest
        arrival = Arrival(target, tolerance, self._amount("deadline_s", step.deadline_s or _DEADLINE_S))
        return arrival, compile_pattern("value", step.value) if step.value else bare_number("deg")

    def _amount(self, key: str, given: float | str) -> float:
        amount = self._template(given).typed(None) if isinstance(given, str) else given
        if not isinstance(amount, int | float) or amount < 0:
            raise InputError(f"`{key}` must be a number from 0, not {amount!r:.60}")
        return amount

    def _try(self, command: Command, beam: Beam | None) -> None:
        if isinstance(command.poll, Arrival):
            command.poll.goal(beam)
        try:
            text = command.request(beam).text or ""
        except (re.error, OverflowError, RecursionError) as error:
            raise InputError(f"`expect` is not a valid regular expression: {error}") from error
        if not text.isascii():
            # Pasted from a manual, a command brings curly quotes and no-break spaces that no device takes.
            raise InputError(f"{text!a:.80} is not plain ASCII; type it afresh")
        if re.search(r"[\r\n]", text) or (self._terminator and self._terminator in text):
            raise InputError(
                f"{text!r:.80} holds a line end or the terminator, so it would be two commands; "
                "list commands one by one, and set `terminator` to end them"
            )


def _listed(steps: Steps) -> list[Step]:
    listed = steps if isinstance(steps, list) else [steps]
    return [Step(step) if isinstance(step, str) else step for step in listed]
