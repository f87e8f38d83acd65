"""One command, what makes its reply a good one, and what every channel has."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated

from msgspec import Meta, Struct

from drivers.errors import DeviceError
from drivers.rig.section import Pause
from drivers.rig.waits import Unanswered
from drivers.rig.worker import Connection

KEPT_LINES = 64  # bounds the memory that a device which never stops printing can take
Argument = Annotated[str, Meta(pattern=r"^[^\x00]*\Z")]
_TERMINAL_CODE = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]|[\x00-\x08\x0e-\x1f\x7f]")


@dataclass(frozen=True)
class Request:
    """`expect` must match a whole line of the reply; `value`, `silent` and `error` are searched for in each.

    Without `text` nothing is sent, and the request is for the next line that the device prints.
    """

    text: str | None
    timeout_s: float
    expect: re.Pattern[str] | None = None
    value: re.Pattern[str] | None = None
    error: re.Pattern[str] | None = None
    silent: re.Pattern[str] | None = None

    def __str__(self) -> str:
        return "the wait for a reading" if self.text is None else repr(self.text)

    def is_answered(self, lines: Sequence[str]) -> bool:
        """Whether these lines hold an error, or all that is awaited."""
        if any(map(self.is_error, lines)) or (lines and self._is_silent(lines)):
            return True
        return self._is_expected(lines) and not (self.value and picked(self.value, lines) is None)

    def is_error(self, line: str) -> bool:
        return bool(self.error and self.error.search(line))

    def check(self, lines: Sequence[str]) -> Sequence[str]:
        """Raise `DeviceError` for a bad reply; return the groups of `value`, or none if nothing was heard."""
        if self._is_silent(lines):
            return ()
        self.check_errors(lines)
        if self.expect and not self._is_expected(lines):
            raise DeviceError(
                f"{self} was answered with {quoted(lines)}, not `{self.expect.pattern}`; "
                "check the command, and `expect`, which must match a whole line"
            )
        if (groups := picked(self.value, lines) if self.value else ()) is not None:
            return groups
        raise DeviceError(f"{self} was answered with {quoted(lines)}, which holds no reading; check `value`")

    def check_errors(self, lines: Sequence[str]) -> None:
        for index, line in enumerate(lines):
            if self.is_error(line):
                # The last line of a traceback is the one that names the cause.
                raise DeviceError(f"{self} failed: {quoted([line, *lines[index + 1 :][-1:]])}")

    def unanswered(self, remedy: str, heard: Sequence[str] = ()) -> Unanswered:
        reply = f"only {quoted(heard)}" if heard else "no reply"
        return Unanswered(f"{self} got {reply} in time", remedy)

    def _is_expected(self, lines: Sequence[str]) -> bool:
        return not self.expect or any(map(self.expect.fullmatch, _spans(self.expect, lines)))

    def _is_silent(self, lines: Sequence[str]) -> bool:
        return bool(self.silent and any(map(self.silent.search, lines or [""])))


class LineKeys(Struct):
    """Any of the sections that share a connection may give these."""

    environment: dict[Annotated[str, Meta(pattern=r"^\w+\Z")], Argument] = {}
    baud: Annotated[int, Meta(ge=50, le=50_000_000)] | None = None
    terminator: str | None = None
    prompt: str | None = None
    boot_s: Pause | None = None
    boot_error: str | None = None


class Channel(Connection):
    ask: Callable[[Request], Sequence[str]]
    """Send the command; return the lines of its own reply, whole and without any echo."""
    terminator = "\n"
    escape: Callable[[str], str] = str
    """Makes a field's value safe to stand in a command."""
    ends_replies = False
    """Whether every command gets a reply with a clear end, such as a message or a prompt."""

    def __init__(self, address: str, keys: LineKeys) -> None:
        self.address, self.keys = address, keys
        self.ends_replies |= bool(keys.prompt)
        if keys.terminator is not None:
            self.terminator = keys.terminator


def picked(pattern: re.Pattern[str], lines: Sequence[str]) -> Sequence[str] | None:
    """Return the groups, or else the whole, of the first match."""
    found = next(filter(None, map(pattern.search, _spans(pattern, lines))), None)
    return found and (found.groups("") or [found[0]])


def _spans(pattern: re.Pattern[str], lines: Sequence[str]) -> Sequence[str]:
    r"""Return what a pattern is tried on: each line, then each run of as many as it has `\n` between."""
    sizes = sorted({1, 1 + pattern.pattern.count(r"\n")})
    return ["\n".join(lines[at : at + size]) for size in sizes for at in range(len(lines) - size + 1)]


def text_lines(data: bytes) -> list[str]:
    """Return the lines that hold anything, without colours and control characters."""
    lines = _TERMINAL_CODE.sub("", data.decode(errors="replace")).splitlines()
    return [line.strip() for line in lines if line.strip()]


def quoted(lines: Sequence[str]) -> str:
    """Return the end of a reply, fit for an error message. A long line keeps its end, where the cause is."""
    shown = [line if len(line) <= 120 else f"{line[:50]}...{line[-70:]}" for line in lines[-2:]]
    return repr(" | ".join(shown)) if lines else "nothing"
