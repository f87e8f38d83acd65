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
from drivers.rig.schema import Keys, Step, Steps
from drivers.rig.section import Section
from drivers.rig.waits import CancellableWaits

_TIMEOUT_S = 2.0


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

    def instrument(
        self, channel: Channel, waits: CancellableWaits, beams: Sequence[Beam]
    ) -> CommandInstrument:
        """Return a steerer of `beams`, or a meter."""
        per_probe = self._steering(beams) if self._section.role == "steerer" else self._reading()
        start, stop = self._commands("start", self._keys.start), self._commands("stop", self._keys.stop)
        return CommandInstrument(channel, waits, start, per_probe, stop)

    def _steering(self, beams: Sequence[Beam]) -> list[Command]:
        if self._keys.beam is None:
            raise self._section.error("`beam` is missing; give the command that sets a beam, or a `profile`")
        commands = self._commands("beam", self._keys.beam, beams)
        self._section.require_beam_field("beam", [command.send for command in commands if command.send])
        return commands

    def _reading(self) -> list[Command]:
        if self._keys.read is None:
            raise self._section.error("`read` is missing; give the command that reads power, or a `profile`")
        value = self._pattern("value", self._keys.value) or bare_number(self._keys.unit or "")
        steps = _listed(self._keys.read)
        if not steps:
            if self._prompt or self._place.kind not in ("serial", "tcp", "program"):
                raise self._section.error("only a stream of lines with no prompt can be read unasked", "read")
            return [Command(None, self._timeout_s, value=value, error=self._error)]
        if steps[-1].until_bit_clear is not None:
            raise self._section.error("the last command of `read` must fetch the reading, not poll", "read")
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
            commands.append(command)
        return commands

    def _command(self, step: Step) -> Command:
        expect = self._keys.expect if step.expect is None and step.until_bit_clear is None else step.expect
        return Command(
            send=self._section.template(step.send),
            timeout_s=step.timeout_s or self._timeout_s,
            expect=self._section.template(expect) if expect else None,
            error=self._error,
            until_bit_clear=step.until_bit_clear,
            quote=partial(quote, safe="") if self._place.kind == "http" else str,
        )

    def _try(self, command: Command, beam: Beam | None) -> None:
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
        if not text:
            return None
        try:
            pattern = re.compile(text)
        except (re.error, OverflowError, RecursionError) as error:
            raise self._section.error(f"`{key}` is not a valid regular expression: {error}", key) from error
        if pattern.search(""):
            raise self._section.error(f"`{key}` matches even an empty reply; make it stricter", key)
        return pattern


def _listed(steps: Steps | None) -> list[Step]:
    listed = steps if isinstance(steps, list) else [] if steps is None else [steps]
    return [Step(step) if isinstance(step, str) else step for step in listed]
