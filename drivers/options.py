"""`name=value` options with typed, range-checked access, as devices and policies take them."""

import math
from collections.abc import Iterable, Sequence
from typing import TypeVar, overload

from drivers.errors import InputError, suggest

Choice = TypeVar("Choice", bound=str)

FLAGS = dict.fromkeys(("1", "true", "yes", "on"), True) | dict.fromkeys(("0", "false", "no", "off"), False)


class Options:
    """The options of `owner`. Every error names the owner, the option and what it accepts."""

    def __init__(self, owner: str, items: Iterable[str] = ()) -> None:
        self.owner = owner
        self.values: dict[str, str] = {}
        for item in items:
            name, equals, value = (part.strip() for part in item.partition("="))
            if not (name and equals and value):
                raise InputError(f"{owner}: option '{item}' must be written name=value")
            if name in self.values:
                raise InputError(f"{owner}: option '{name}' is given twice")
            self.values[name] = value

    def __contains__(self, name: str) -> bool:
        return name in self.values

    def allow(self, *names: str) -> None:
        """Refuse any option that is not among `names`."""
        for name in self.values:
            if name not in names:
                raise InputError(f"{self.owner}: unknown option '{name}'; {suggest(name, names)}")

    def refuse(self, name: str, wanted: str) -> InputError:
        """Return the error for an option whose value is not `wanted`."""
        return InputError(f"{self.owner}: {name}={self.values[name]} must be {wanted}")

    def text(self, name: str) -> str | None:
        return self.values.get(name)

    @overload
    def number(self, name: str, default: float, low: float = ..., high: float = ...) -> float: ...
    @overload
    def number(self, name: str, default: None, low: float = ..., high: float = ...) -> float | None: ...
    def number(
        self, name: str, default: float | None, low: float = -math.inf, high: float = math.inf
    ) -> float | None:
        if name not in self.values:
            return default
        try:
            value = float(self.values[name].replace("\N{MINUS SIGN}", "-"))
        except ValueError:
            value = math.nan
        if not (math.isfinite(value) and low <= value <= high):
            raise self.refuse(name, f"a number{_range(low, high)}")
        return value

    @overload
    def integer(self, name: str, default: int, low: float = ..., high: float = ...) -> int: ...
    @overload
    def integer(self, name: str, default: None, low: float = ..., high: float = ...) -> int | None: ...
    def integer(self, name: str, default: int | None, low: float = 0, high: float = math.inf) -> int | None:
        if name not in self.values:
            return default
        try:
            value = int(self.values[name].replace("\N{MINUS SIGN}", "-"))
        except ValueError:
            value = None
        if value is None or not low <= value <= high:
            raise self.refuse(name, f"a whole number{_range(low, high)}")
        return value

    def choice(self, name: str, default: Choice, choices: Sequence[Choice]) -> Choice:
        """Return the entry of `choices` that the option names, in any letter case."""
        if name not in self.values:
            return default
        for choice in choices:
            if choice.lower() == self.values[name].lower():
                return choice
        raise self.refuse(name, f"one of {', '.join(choices)}")

    def flag(self, name: str, default: bool = False) -> bool:
        if name not in self.values:
            return default
        if self.values[name].lower() not in FLAGS:
            raise self.refuse(name, "1 or 0")
        return FLAGS[self.values[name].lower()]


def _range(low: float, high: float) -> str:
    if high == math.inf:
        return "" if low == -math.inf else f" of at least {low:.10g}"
    return f" of at most {high:.10g}" if low == -math.inf else f" from {low:.10g} to {high:.10g}"
