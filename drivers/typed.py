"""Values as the type that their key or option takes. msgspec checks them; this forgives their spelling.

The type decides, never the look of the text. So `no` and `007` stay text where text is wanted, `1e-3` is a
number where a number is wanted, `010` is ten, and `1:30` is not ninety.
"""

import math
import re
from contextlib import suppress
from functools import cache
from itertools import cycle
from types import NoneType, UnionType
from typing import Annotated, Any, Union, get_args, get_origin

import msgspec
from msgspec import Struct, inspect

from drivers.errors import suggest

Keys = tuple[str | int, ...]

FLAGS = dict.fromkeys(("1", "true", "yes", "on"), True) | dict.fromkeys(("0", "false", "no", "off"), False)
# 1,000 is refused, since it is one number in Berlin and another in Boston.
_NUMBER = re.compile(r"(?![-+]?[1-9]\d{0,2},\d{3}\b)([-+]?[\d_.,]+(?:e[-+]?\d+)?) ?(?:db[mi]?|deg|°)?")
_DASHES = str.maketrans("\N{MINUS SIGN}\N{EN DASH}\N{NO-BREAK SPACE}", "-- ")


class Mismatch(ValueError):
    """What is wrong with the value under `keys`."""

    def __init__(self, keys: Keys, message: str) -> None:
        super().__init__(message)
        self.keys = keys


def convert(value: Any, wanted: Any, keys: Keys = ()) -> Any:
    """Return text, None, or lists and dicts of them, as `wanted`.

    It works from the leaves up, since msgspec's own errors do not name a dict's key.
    """
    for form, parts in _forms(wanted):
        if value is None and (NoneType, ()) not in _forms(wanted):
            value = {Struct: {}, dict: {}, list: [], tuple: []}.get(form)
        if form is Struct and isinstance(value, dict):
            return _struct(value, parts[0], keys)
        if form is dict and isinstance(value, dict):
            entries = {
                convert(k, parts[0], (*keys, k)): convert(v, parts[1], (*keys, k)) for k, v in value.items()
            }
            if len(entries) < len(value):
                raise Mismatch(keys, f"{_name(keys)} has a duplicate key, spelled in two ways; remove one")
            value = entries
        elif form in (list, tuple) and isinstance(value, list):
            item_types = cycle(part for part in parts if part is not ...)
            value = [convert(item, next(item_types), (*keys, i)) for i, item in enumerate(value)]
    for meaning in _meanings(value, _kinds(wanted)) if isinstance(value, str) else [value]:
        with suppress(msgspec.ValidationError):
            return msgspec.convert(meaning, wanted, dec_hook=lambda path_type, text: path_type(text))
    if value is None:
        raise Mismatch(keys, f"{_name(keys)} has no value; it must be {describe(wanted)}")
    raise Mismatch(keys, f"{_name(keys)} must be {describe(wanted)}, not {_shown(value, wanted)}")


def describe(wanted: Any) -> str:
    """Return what a value must be, as in "a number above 0 or off"."""
    names = (_describe(kind) for kind in _kinds(wanted) if not isinstance(kind, inspect.NoneType))
    return " or ".join(dict.fromkeys(names))


def _struct(entries: dict[str, Any], struct: type[Struct], keys: Keys) -> Struct:
    fields = _fields(struct)
    for key in entries:
        if key not in fields:
            place = f" in {_name(keys)}" * bool(keys)
            raise Mismatch((*keys, key), f"unknown key {key[:40]!r}{place}; {suggest(key[:80], fields)}")
    values = {
        fields[key].name: convert(item, fields[key].type, (*keys, key)) for key, item in entries.items()
    }
    for key, field in fields.items():
        if field.required and key not in entries:
            raise Mismatch(keys, f"{_name(keys)} needs the key '{key}'")
    try:
        return struct(**values)
    except ValueError as error:  # from its `__post_init__`
        raise Mismatch(keys, f"{_name(keys)}: " * bool(keys) + str(error)) from error


@cache
def _fields(struct: type[Struct]) -> dict[str, msgspec.structs.FieldInfo]:
    return {field.encode_name: field for field in msgspec.structs.fields(struct)}


@cache
def _forms(wanted: Any) -> tuple[tuple[Any, tuple[Any, ...]], ...]:
    """Return the container and the item types of each member of a union."""
    form, parts = get_origin(wanted) or wanted, get_args(wanted)
    if form in (Annotated, Union, UnionType):
        return sum(map(_forms, parts[:1] if form is Annotated else parts), ())
    return ((Struct, (form,)) if isinstance(form, type(Struct)) else (form, parts),)


@cache
def _kinds(wanted: Any) -> tuple[inspect.Type, ...]:
    info = inspect.type_info(wanted)
    return info.types if isinstance(info, inspect.UnionType) else (info,)


def _meanings(text: str, among: tuple[inspect.Type, ...]) -> list[object]:
    """Return what text may mean. The text itself fits most types, so it comes last."""
    meanings: list[object] = []
    word = text.translate(_DASHES).strip().lower()
    for kind in among:
        if isinstance(kind, inspect.IntType | inspect.FloatType):
            meanings += _numbers(word)
        elif isinstance(kind, inspect.BoolType) and word in FLAGS:
            meanings.append(FLAGS[word])
        elif isinstance(kind, inspect.LiteralType):
            meanings += (value for value in kind.values if str(value).lower() == word.removeprefix("+"))
    return [*meanings, text]


def _numbers(word: str) -> list[float]:
    digits = found[1].replace(",", ".") if (found := _NUMBER.fullmatch(word)) else ""
    with suppress(ValueError):
        return [int(word, 16) if word.startswith("0x") else int(digits)]
    with suppress(ValueError):
        if math.isfinite(number := float(digits)):
            return [int(number) if number.is_integer() and abs(number) < 2**53 else number]
    return []


def _describe(kind: inspect.Type) -> str:
    if isinstance(kind, inspect.LiteralType):
        return "one of " * (len(kind.values) > 1) + ", ".join(map(str, kind.values))
    if isinstance(kind, inspect.IntType | inspect.FloatType):
        noun = "a whole number" if isinstance(kind, inspect.IntType) else "a number"
        if kind.ge is not None and kind.le is not None:
            return f"{noun} from {kind.ge:.10g} to {kind.le:.10g}"
        bounds = {"above": kind.gt, "at least": kind.ge, "below": kind.lt, "at most": kind.le}
        limits = " and".join(f" {words} {bound:.10g}" for words, bound in bounds.items() if bound is not None)
        return noun + " of" * limits.startswith(" at") + limits
    least, most = getattr(kind, "min_length", None), getattr(kind, "max_length", None)
    size = f" of {least or 0} to {most:,} items" if most else ", and not empty" if least else ""
    if isinstance(kind, inspect.StructType):
        return f"a mapping (keys: {', '.join(field.encode_name for field in kind.fields)})"
    if isinstance(kind, inspect.DictType | inspect.CollectionType):
        return ("a mapping" if isinstance(kind, inspect.DictType) else "a list") + size
    if isinstance(kind, inspect.TupleType):
        return f"a list of {len(kind.item_types)} items"
    if isinstance(kind, inspect.BoolType):
        return "true or false (1 or 0)"
    return f"text that matches {pattern}" if (pattern := getattr(kind, "pattern", None)) else f"text{size}"


def _shown(value: Any, wanted: Any) -> str:
    if not isinstance(value, str):
        found = f"a {'list' if isinstance(value, list) else 'mapping'} of {len(value):,}"
        return found + "; put quotes round text that holds { } [ ] or a colon" * ((str, ()) in _forms(wanted))
    remedy = suggest(value[:80], (str(v) for kind in _kinds(wanted) for v in getattr(kind, "values", ())))
    return repr(value[:40]) + f"; {remedy}" * remedy.endswith("?")


def _name(keys: Keys) -> str:
    parts = (f"[{key}]" if isinstance(key, int) else f".{repr(key[:40])[1:-1]}" for key in keys)
    return "".join(parts).removeprefix(".") or "the file"
