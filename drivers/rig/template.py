"""Commands with fields, such as `BEAM {id}` or `ANGLE {azimuth:.1f}`, and the values that fill them.

Only `{name}` and `{name:format}` are fields, so JSON and the counts of a regular expression need no escaping.
"""

import math
import re
from collections.abc import Callable, Mapping

from drivers.codebook import Beam
from drivers.errors import InputError, suggest

Value = int | float | str

_FIELD = re.compile(r"\{(\{[A-Za-z_][^{}]*\})\}|\{([A-Za-z_]\w*)(?::([^{}]*))?\}")
_FORMAT = re.compile(r"[+ ]?#?\d{0,3}(?:[dxXob]|(?:\.\d{1,2})?[feEg])")
# Nothing that separates commands, quotes, or calls a function in SCPI, a URL, Python or a shell.
_PLAIN_CELL = re.compile(r"(?!.*\.\.)[A-Za-z0-9_.,+\- ]+")


class Template:
    """`settings` are the fields that are the same for every beam."""

    def __init__(self, text: str, settings: Mapping[str, str]) -> None:
        self.text = text
        self._settings = settings
        self.names: set[str] = set()
        for field in _FIELD.finditer(text):
            if field[2]:
                self.names.add(field[2])
            if field[3] is not None and not _FORMAT.fullmatch(field[3]):
                raise InputError(f"{field[0]} has an unknown format; write one such as d, 02x or .1f")

    def fill(self, beam: Beam | None, quote: Callable[[str], str] = str) -> str:
        """Return the text for this beam; `quote` escapes each value for the place where it stands."""
        return _FIELD.sub(
            lambda field: field[1] or quote(_formatted(self._value(field[2], beam), field)), self.text
        )

    def typed(self, beam: Beam | None) -> Value:
        """Return the filled text as a whole number, or else a real one, if it is. An angle stays real."""
        field = _FIELD.fullmatch(self.text)
        if field and field[2] and not field[3] and isinstance(value := self._value(field[2], beam), float):
            return value
        return _as_number(self.fill(beam))

    def _value(self, name: str, beam: Beam | None) -> Value:
        if name in self._settings:
            return self._settings[name]
        if beam is None:
            known = suggest(name, self._settings) if self._settings else "give it under `settings`"
            raise InputError(f"{{{name}}} is not a setting, and there is no beam to take it from; {known}")
        fields = _beam_fields(beam)
        if name not in fields:
            known = suggest(name, [*fields, *self._settings])
            raise InputError(f"{{{name}}} is neither a setting nor a column of beam {beam.id}; {known}")
        value = fields[name]
        if value is None or value == "":
            raise InputError(f"beam {beam.id} has no {name}; give it in the codebook, or exclude the beam")
        if isinstance(value, str) and not _PLAIN_CELL.fullmatch(value):
            raise InputError(
                f"the {name} of beam {beam.id}, {value!r:.60}, could add a command; "
                "a value may hold letters, digits, spaces, single dots and _ , + -"
            )
        return value


def _beam_fields(beam: Beam) -> dict[str, Value | None]:
    azimuth, elevation = beam.azimuth_deg, beam.elevation_deg
    theta = phi = None
    if azimuth is not None:
        azimuth, elevation = float(azimuth), float(elevation or 0.0)
        level = math.cos(math.radians(elevation))
        theta = round(math.degrees(math.acos(level * math.cos(math.radians(azimuth)))), 6)
        up, across = math.sin(math.radians(elevation)), level * math.sin(math.radians(azimuth))
        phi = round(math.degrees(math.atan2(up, across)), 6) % 360 if theta else 0.0
    columns = {re.sub(r"\W+", "_", name.lower()): cell for name, cell in beam.columns.items()}
    return {"theta": theta, "phi": phi, **columns, "id": beam.id, "azimuth": azimuth, "elevation": elevation}


def _as_number(text: str) -> Value:
    if re.fullmatch(r"[+-]?\d{1,30}", text):
        return int(text)
    if re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,2})?", text) and math.isfinite(float(text)):
        return float(text)
    return text


def _formatted(value: Value, field: re.Match[str]) -> str:
    form = field[3]
    if not form:
        return f"{value + 0.0:g}" if isinstance(value, float) else str(value)
    number = _as_number(value) if isinstance(value, str) else value
    if isinstance(number, str):
        raise InputError(f"{field[0]} needs a number, but its value is {number!r:.60}")
    return format(round(number) if form[-1] in "dxXob" else number, form)
