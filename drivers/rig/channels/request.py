"""One command, and what makes its reply a good one."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

from drivers.errors import DeviceError
from drivers.rig.interfaces import Connection
from drivers.rig.waits import Unanswered

LineTest = Callable[[str], object]

_TERMINAL_CODE = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]|[\x00-\x08\x0e-\x1f\x7f]")


@dataclass(frozen=True)
class Request:
    """`expect` must match a whole line of the reply; `value` and `error` are searched for in each line.

    Without `text` nothing is sent, and the request is for the next line that the device prints.
    """

    text: str | None
    timeout_s: float
    expect: re.Pattern[str] | None = None
    value: re.Pattern[str] | None = None
    error: re.Pattern[str] | None = None

    def __str__(self) -> str:
        return "the wait for a reading" if self.text is None else repr(self.text)

    def awaited(self) -> list[LineTest]:
        """Return a test for each line that the reply must have."""
        tests = (self.expect and self.expect.fullmatch, self.value and self.value.search)
        return [test for test in tests if test]

    def is_error(self, line: str) -> bool:
        return bool(self.error and self.error.search(line))

    def check(self, lines: Sequence[str]) -> str | None:
        """Raise `DeviceError` for a bad reply; return the text of the value, if one was asked for."""
        self.check_errors(lines)
        if self.expect and not any(map(self.expect.fullmatch, lines)):
            raise DeviceError(
                f"{self} was answered with {quoted(lines)}, not `{self.expect.pattern}`; "
                "check the command, and `expect`, which must match a whole line"
            )
        if self.value is None:
            return None
        if (text := picked(self.value, lines)) is not None:
            return text
        raise DeviceError(f"{self} was answered with {quoted(lines)}, which holds no reading; check `value`")

    def check_errors(self, lines: Sequence[str]) -> None:
        for index, line in enumerate(lines):
            if self.is_error(line):
                # The last line of a traceback is the one that names the cause.
                raise DeviceError(f"{self} failed: {quoted([line, *lines[index + 1 :][-1:]])}")

    def check_greeting(self, greeting: Sequence[str], lines: Sequence[str]) -> None:
        """If the first command fails after an error at start-up, report that error: it is the cause.

        On its own it is no failure, as a shell may complain and work all the same.
        """
        first = next((index for index, line in enumerate(greeting) if self.is_error(line)), None)
        if first is not None and any(map(self.is_error, lines)):
            said = quoted([*greeting[:first][-1:], greeting[-1]])
            raise DeviceError(f"{self} failed, after an error at start-up: {said}; try the device by hand")

    def unanswered(self, remedy: str, heard: Sequence[str] = ()) -> Unanswered:
        reply = f"only {quoted(heard)}" if heard else "no reply"
        return Unanswered(f"{self} got {reply} in time", remedy)


class Channel(Connection, Protocol):
    def ask(self, request: Request) -> Sequence[str]:
        """Send the command; return the lines of its own reply, whole and without any echo."""


def picked(pattern: re.Pattern[str], lines: Sequence[str]) -> str | None:
    """Return the first group, or else the whole, of the first match."""
    found = next(filter(None, map(pattern.search, lines)), None)
    return None if found is None else found[1 if pattern.groups else 0] or ""


def text_lines(data: bytes) -> list[str]:
    """Return the lines that hold anything, without colours and control characters."""
    lines = _TERMINAL_CODE.sub("", data.decode(errors="replace")).splitlines()
    return [line.strip() for line in lines if line.strip()]


def quoted(lines: Sequence[str]) -> str:
    """Return the end of a reply, fit for an error message. A long line keeps its end, where the cause is."""
    shown = [line if len(line) <= 120 else f"{line[:50]}...{line[-70:]}" for line in lines[-2:]]
    return repr(" | ".join(shown)) if lines else "nothing"
