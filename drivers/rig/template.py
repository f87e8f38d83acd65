"""Commands with fields, such as `BEAM {id}` or `ANGLE {azimuth:.1f}`, and the values that fill them.

Only `{name}` and `{name:format}` are fields, so JSON and the counts of a regular expression need no escaping.
"""

import math
import re
from collections.abc import Callable, Mapping
from typing import Any

from drivers.errors import InputError, suggest

Scalar = int | float | str
Value = Scalar | list[float]
Fields = Mapping[str, Any]
"""What a command may name of a beam: each a `Value`, or None if the codebook lacks it."""

_FIELD = re.compile(r"\{(\{[A-Za-z_][^{}]*\})\}|\{([A-Za-z_]\w*)(?::([^{}]*))?\}")
_FORMAT = re.compile(r"[+ ]?#?\d{0,3}(?:[dxXob]|(?:\.\d{1,2})?[feEg])")
# Nothing that separates commands, quotes, or calls a function in SCPI, a URL, Python or a shell.
_PLAIN_CELL = re.compile(r"(?!.*\.\.)[A-Za-z0-9_.,+\- ]+")
_PHASE_FIELDS = ("phases", "phase_codes", "packed_codes", "amplitudes")
_PHASE_DIGITS = 8  # writes each step of an 8-bit shifter exactly: 358.59375


class Template:
    """`settings` are the fields that are the same for every beam. `separator` parts a list's values."""

    def __init__(self, text: str, settings: Mapping[str, str], separator: str) -> None:
        self.text, self._settings, self._separator = text, settings, separator
        self.names: set[str] = set()
        for field in _FIELD.finditer(text):
            if field[2]:
                self.names.add(field[2])
            if field[3] is not None and not _FORMAT.fullmatch(field[3]):
                raise InputError(f"{field[0]} has an unknown format; write one such as d, 02x or .1f")

    def fill(self, beam: Fields | None, quote: Callable[[str], str] = str) -> str:
        """Return the text for this beam; `quote` escapes each value for the place where it stands."""

        def filled(field: re.Match[str]) -> str:
            value = self._value(field[2], beam)
            if field[2] == "phase_codes" and isinstance(value, list) and not field[3]:
                return self._separator.join(map(str, value))  # a large surface is sent thousands of patterns
            if isinstance(value, list):
                return self._separator.join(quote(_formatted(item, field, _PHASE_DIGITS)) for item in value)
            return quote(_formatted(value, field))

        return _FIELD.sub(lambda field: field[1] or filled(field), self.text)

    def typed(self, beam: Fields | None) -> Value:
        """Return the filled text as a whole number, or else a real one, if it is.

        A field that stands alone keeps its type: an angle stays real, and phases stay a list.
        """
        field = _FIELD.fullmatch(self.text)
        value = self._value(field[2], beam) if field and field[2] and not field[3] else None
        if isinstance(value, float | list):
            return value
        return _as_number(self.fill(beam))

    def _value(self, name: str, beam: Fields | None) -> Value:
        if name in self._settings:
            return self._settings[name]
        if beam is None:
            known = suggest(name, self._settings) if self._settings else "give it under `settings`"
            raise InputError(f"{{{name}}} is not a setting, and there is no beam to take it from; {known}")
        if name not in beam:
            if name in _PHASE_FIELDS:
                needed = "`phase_bits`" if "phases" in beam else "`elements`, or a codebook with phases"
                raise InputError(f"{{{name}}} needs {needed}")
            known = suggest(name, [*beam, *self._settings])
            raise InputError(f"{{{name}}} is neither a setting nor a column of beam {beam['id']}; {known}")
        value: Value | None = beam[name]
        if value is None or value == "":
            raise InputError(f"beam {beam['id']} has no {name}; give it in the codebook, or exclude the beam")
        if isinstance(value, str) and not _PLAIN_CELL.fullmatch(value):
            raise InputError(
                f"the {name} of beam {beam['id']}, {value!r:.60}, could add a command; "
                "a value may hold letters, digits, spaces, single dots and _ , + -"
            )
        return value


def _as_number(text: str) -> Scalar:
    if re.fullmatch(r"[+-]?\d{1,30}", text):
        return int(text)
    if re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,2})?", text) and math.isfinite(float(text)):
        return float(text)
    return text


def _formatted(value: Scalar, field: re.Match[str], digits: int = 6) -> str:
    form = field[3]
    if not form:
        return f"{value + 0.0:.{digits}g}" if isinstance(value, float) else str(value)
    number = _as_number(value) if isinstance(value, str) else value
    if isinstance(number, str):
        raise InputError(f"{field[0]} needs a number, but its value is {number!r:.60}")
    if form[-1] in "dxXob":
        # An angle round the circle that is rounded up to 360 is 0: devices take 0 to 359.
        number = round(number) % 360 if field[2] in ("phi", "phases") else round(number)
    return format(number, form)
