"""`name=value` options with typed, range-checked access, as devices and policies take them."""

import math
from collections.abc import Iterable, Sequence
from typing import Annotated, Any, Literal, TypeVar, cast

from drivers.errors import InputError, suggest

Choice = TypeVar("Choice", bound=str)
Default = TypeVar("Default", bound=float | None)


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

    def number(
        self, name: str, default: Default, low: float = -math.inf, high: float = math.inf
    ) -> float | Default:
        return float(self._bounded(name, float, low, high)) if name in self else default

    def integer(self, name: str, default: Default, low: float = 0, high: float = math.inf) -> int | Default:
        return int(self._bounded(name, int, low, high)) if name in self else default

    def choice(self, name: str, default: Choice, choices: Sequence[Choice]) -> Choice:
        """Return the entry of `choices` that the option names, in any letter case."""
        return cast(Choice, self._convert(name, Literal[*choices])) if name in self else default

    def flag(self, name: str, default: bool = False) -> bool:
        return bool(self._convert(name, bool)) if name in self else default

    def _bounded(self, name: str, kind: type, low: float, high: float) -> Any:
        from msgspec import Meta

        least, most = (kind(bound) if math.isfinite(bound) else None for bound in (low, high))
        return self._convert(name, Annotated[kind, Meta(ge=least, le=most)])

    def _convert(self, name: str, wanted: Any) -> Any:
        # Loaded only now, so that a command with no options starts without msgspec.
        from drivers.typed import Mismatch, convert, describe

        try:
            return convert(self.values[name], wanted)
        except Mismatch:
            raise self.refuse(name, describe(wanted)) from None
