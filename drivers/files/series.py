"""Column names that differ only in their numbers, such as `beam_0` to `beam_63` or `az-30_el5`."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

from drivers.files.cells import parse_number, plain_name, plain_signs

_NUMBER = re.compile(r"(\d{1,9}(?:\.\d{1,18})?)")
_DECIMAL_COMMA = re.compile(r"^([^(\[,]*\d),(?=\d[^,]*$)")
_LONGEST_NAME = 400
# Names that must be identifiers spell an angle's sign and point with letters: az_m7p5 is -7.5.
_SPELT_ANGLE = re.compile(
    r"(az|azimuth|el|elevation|angle|theta|phi)[ _]?(?:(m|n|neg|minus)|p|pos|plus)?_?(\d+)(?:p(\d+))?"
)


class Slot(NamedTuple):
    """One of the numbers in a series' names, with the text on either side of it."""

    before: str
    numbers: list[float]
    after: str

    @property
    def ids(self) -> tuple[int, ...] | None:
        """The numbers, if all are whole and none is negative."""
        is_whole = all(number >= 0 and number.is_integer() for number in self.numbers)
        return tuple(map(int, self.numbers)) if is_whole else None


class Series(NamedTuple):
    """`slots` holds the numbers that change from column to column, and `stem` the plain text before them."""

    columns: list[int]
    stem: str
    slots: list[Slot]


def find_series(names: Sequence[str], accept: Callable[[Series], bool] = lambda _: True) -> list[Series]:
    """Return the accepted series among these names, the longest first."""
    families: dict[tuple[str, ...], dict[int, list[str]]] = defaultdict(dict)
    for column, name in enumerate(names):
        if len(parts := _split(name)) > 1 and not name.startswith("Unnamed"):
            families[tuple(map(plain_name, parts[::2]))][column] = parts
    found = (_series(texts, members) for texts, members in families.items())
    return sorted((one for one in found if one.slots and accept(one)), key=lambda one: -len(one.columns))


def _split(name: str) -> list[str]:
    """Return a name's texts and unsigned numbers in turn."""
    number = parse_number(name)
    if number is not None and abs(number) < 1e9:
        return ["-" * (number < 0), repr(abs(number)), ""]
    text = _SPELT_ANGLE.sub(_with_sign, plain_signs(name[:_LONGEST_NAME]).lower())
    return _NUMBER.split(_DECIMAL_COMMA.sub(r"\1.", text))


def _with_sign(angle: re.Match[str]) -> str:
    return f"{angle[1]} {'-' * bool(angle[2])}{angle[3]}{f'.{angle[4]}' if angle[4] else ''}"


def _series(texts: tuple[str, ...], members: dict[int, list[str]]) -> Series:
    rows = list(members.values())
    slots = [_slot(rows, place) for place in range(1, len(rows[0]), 2)]
    changing = [index for index, slot in enumerate(slots) if len(set(slot.numbers)) > 1]
    changing = changing or [0] * (len(slots) == 1)
    stem = "".join(texts[: changing[0] + 1]) if changing else ""
    return Series(list(members), stem, [slots[index] for index in changing])


def _slot(rows: list[list[str]], place: int) -> Slot:
    numbers = [float(parts[place]) for parts in rows]
    dashed = [parts[place - 1].endswith("-") for parts in rows]
    before = rows[0][place - 1]
    # The dash of beam-1, beam-2 only joins. That of az-20, az-10 or az_-20 is a sign.
    follows_word = before[-2:-1].isalpha() or (before == "-" and place > 1)
    falls = "beam" not in before and len(numbers) > 1 and all(a > b for a, b in pairwise(numbers))
    is_angle = re.search(r"(az|azimuth|el|angle|theta|phi)-$", before) and numbers[-1] - numbers[0] >= len(
        numbers
    )
    if not (all(dashed) and follows_word) or falls or is_angle:
        numbers = [-number + 0.0 if dash else number for number, dash in zip(numbers, dashed, strict=True)]
    return Slot(before, numbers, rows[0][place + 1])
