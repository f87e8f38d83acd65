"""From the keys of the command driver to its commands, each tried on every beam before any is sent."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from urllib.parse import quote

from drivers.codebook import Beam
from drivers.errors import InputError
from drivers.rig.channels.request import Channel
from drivers.rig.commands import Command, CommandInstrument, bare_number
from drivers.rig.connections import Endpoint, terminator_of
from drivers.rig.interfaces import Instrument
from drivers.rig.polls import Arrival, BitClear
from drivers.rig.rotator import Rotator
from drivers.rig.schema import Keys, Limits, Rule, Step, Steps
from drivers.rig.section import Section, compile_pattern
from drivers.rig.waits import CancellableWaits

_TIMEOUT_S = 2.0  # a power sensor that averages 16 times answers in 0.66 s
_DEADLINE_S = 120.0  # a rotator of 6 degrees a second crosses its 450 degrees in 75 s
_REGISTER = re.compile(r"^\+?(\d{1,10})$")


class CommandKeys:
    """Reads one section. `shared` holds the keys of its connection."""

    def __init__(self, section: Section, place: Endpoint, shared: Keys) -> None:
        self._section = section
        self._keys = section.keys
        self._place = place
        self._prompt = shared.prompt
        self._terminator = terminator_of(place, shared)
        self._timeout_s = self._keys.timeout_s or _TIMEOUT_S
        self._error = self._pattern("error", self._keys.error)

    def instrument(self, channel: Channel, waits: CancellableWaits, beams: Sequence[Beam]) -> Instrument:
        """Return a steerer of `beams`, or a meter."""
        per_probe = self._steering(beams) if self._section.role == "steerer" else self._reading()
        start, stop = self._commands("start", self._keys.start), self._commands("stop", self._keys.stop)
        left_on = self._keys.left_on and f"{self._section.name} is left on: {self._keys.left_on}"
        commands = CommandInstrument(channel, waits, start, per_probe, stop, self._keys.advice, left_on)
        return commands if self._keys.limits is None else self._rotator(commands, self._keys.limits, beams)

    def _rotator(self, commands: CommandInstrument, limits: Limits, beams: Sequence[Beam]) -> Rotator:
        axes = {"azimuth": limits.azimuth, "elevation": limits.elevation}
        bounds = {
            axis: [self._section.pattern("limits", end) if isinstance(end, str) else end for end in ends]
            for axis, ends in axes.items()
            if ends is not None
        }
        asks = any(isinstance(bound, re.Pattern) for pair in bounds.values() for bound in pair)
        with self._section.at("limits"):
            if not bounds or not self._section.uses(*axes):
                raise InputError(
                    "`limits` needs `azimuth: [LOW, HIGH]` or `elevation`, and that field in `beam`"
                )
            if asks != (limits.send is not None) or (asks and not (limits.expect or self._prompt)):
                raise InputError("give `limits` as numbers, or as patterns with `send` and `expect`")
            query = None if limits.send is None else self._command(Step(limits.send, limits.expect or ""))
            if query is not None:
                self._try(query, None)
            position = next((command for command in commands.per_probe if _awaits_azimuth(command)), None)
            return Rotator(commands, beams, bounds, query, position)

    def _steering(self, beams: Sequence[Beam]) -> list[Command]:
        if self._keys.beam is None:
            raise self._section.error("`beam` is missing; give the command that sets a beam, or a `profile`")
        commands = self._commands("beam", self._keys.beam, beams)
        self._section.require_beam_field("beam", [command.send for command in commands if command.send])
        if self._keys.require is not None:
            self._check(self._keys.require, beams)
        return commands

    def _check(self, rule: Rule, beams: Sequence[Beam]) -> None:
        pattern = self._section.pattern("require", rule.pattern)
        with self._section.at("require"):
            template = self._section.template(rule.text)
            texts = [(beam, template.fill(beam)) for beam in beams]
        for beam, text in texts:
            if not pattern.fullmatch(text):
                raise self._section.error(f"beam {beam.id} gives {text!r:.100}; {rule.advice}", "codebook")

    def _reading(self) -> list[Command]:
        if self._keys.read is None:
            raise self._section.error("`read` is missing; give the command that reads power, or a `profile`")
        value = self._pattern("value", self._keys.value) or bare_number(self._keys.unit or "")
        steps = _listed(self._keys.read)
        if not steps:
            if self._prompt or self._place.kind not in ("serial", "tcp", "program"):
                raise self._section.error("only a stream of lines with no prompt can be read unasked", "read")
            return [Command(None, self._timeout_s, value=value, error=self._error)]
        if steps[-1].until_bit_clear is not None or steps[-1].until or steps[-1].only_with:
            raise self._section.error("the last command of `read` must fetch the reading, every time", "read")
        *before, last = self._commands("read", self._keys.read)
        # The reading is reply enough: the section's `expect` is for the commands that return none.
        return [*before, replace(last, value=value, expect=last.expect if steps[-1].expect else None)]

    def _commands(
        self, key: str, steps: Steps | None, beams: Sequence[Beam | None] = (None,)
    ) -> list[Command]:
        commands = []
        for index, step in enumerate(_listed(steps)):
            with self._section.at(key, index):
                command = self._command(step)
                for beam in beams:
                    self._try(command, beam)
                if step.only_with is None or self._section.setting(step.only_with):
                    commands.append(command)
        return commands

    def _command(self, step: Step) -> Command:
        timeout_s = step.timeout_s or self._timeout_s
        poll, value = self._poll(step, timeout_s)
        expect = self._keys.expect if step.expect is None and poll is None else step.expect
        return Command(
            send=self._section.template(step.send),
            timeout_s=timeout_s,
            value=value,
            expect=self._section.template(expect) if expect else None,
            error=self._error,
            poll=poll,
            switches_on=step.switches_on,
            quote=partial(quote, safe="") if self._place.kind == "http" else str,
        )

    def _poll(self, step: Step, timeout_s: float) -> tuple[BitClear | Arrival | None, re.Pattern[str] | None]:
        """Return what a command is repeated for, if anything, and the pattern of the number in its answer."""
        if step.until is None:
            if (step.value, step.tolerance, step.deadline_s) != (None, None, None):
                raise InputError("`value`, `tolerance` and `deadline_s` belong to a command with `until`")
            if step.until_bit_clear is None:
                return None, None
            return BitClear(step.until_bit_clear, timeout_s), _REGISTER
        if step.until_bit_clear is not None:
            raise InputError("give `until` or `until_bit_clear`, not both")
        if step.tolerance is None:
            raise InputError("`until` needs a `tolerance`: how near the answer has to be")
        target = self._section.template(step.until)
        limits = self._keys.limits
        arrival = Arrival(
            target,
            self._amount("tolerance", step.tolerance),
            self._amount("deadline_s", step.deadline_s or _DEADLINE_S),
            wraps=target.names == {"azimuth"} and limits is not None and limits.azimuth is not None,
        )
        return arrival, compile_pattern("value", step.value) if step.value else bare_number("deg")

    def _amount(self, key: str, given: float | str) -> float:
        amount = self._section.template(given).typed(None) if isinstance(given, str) else given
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

    def _pattern(self, key: str, text: str | None) -> re.Pattern[str] | None:
        return self._section.pattern(key, text) if text else None


def _awaits_azimuth(command: Command) -> bool:
    return isinstance(command.poll, Arrival) and command.poll.wraps


def _listed(steps: Steps | None) -> list[Step]:
    listed = steps if isinstance(steps, list) else [] if steps is None else [steps]
    return [Step(step) if isinstance(step, str) else step for step in listed]
