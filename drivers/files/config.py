"""Strict YAML into typed structures.

A scalar is read as the type that its field asks for, never by YAML's own guess. So `no` and `007` stay text
where text is wanted, `1e-3` is a number where a number is wanted, `010` is ten, and `1:30` is not ninety.
"""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from enum import Enum
from typing import Any, TypeVar

from msgspec import inspect as types

from drivers.errors import InputError, suggest
from drivers.files.cells import may_be_thousands, parse_number
from drivers.files.text import FilePath, file_error, quoted
from drivers.files.yaml_tree import Node, parse_yaml
from drivers.options import FLAGS

T = TypeVar("T")
Keys = tuple[str | int, ...]

_NULLS = ("", "~", "null", "Null", "NULL")
_LISTS = (types.CollectionType, types.TupleType)
_MAPPINGS = (types.StructType, types.DictType)
_COLLECTIONS = {types.VarTupleType: tuple, types.SetType: set, types.FrozenSetType: frozenset}
_NO_MATCH = object()


class YamlFile:
    """A parsed file. Keep it to point at a line in checks that come after `convert`."""

    def __init__(self, path: FilePath) -> None:
        self.path = path
        self._root = parse_yaml(path)

    def convert(self, target: type[T]) -> T:
        """Return the content as `target`: msgspec Structs, dicts, lists, unions, literals, paths and scalars.

        `msgspec.Meta` bounds are checked, and a `ValueError` from `__post_init__` gets its file and line.
        """
        value: T = self._convert(self._root, types.type_info(target), ())
        return value

    def line(self, *keys: str | int) -> int:
        """Return the line of a key, as in `line("links", "roof", "device")`, or of its nearest parent."""
        node = self._root
        for key in keys:
            if isinstance(node.value, dict) and str(key) in node.value:
                node = node.value[str(key)]
            elif isinstance(node.value, list) and isinstance(key, int) and key < len(node.value):
                node = node.value[key]
            else:
                break
        return node.line

    def error(self, keys: Keys, message: str) -> InputError:
        """Return an error that names this file and the line of a key."""
        return file_error(self.path, self.line(*keys), message)

    def _convert(self, node: Node, info: types.Type, keys: Keys) -> Any:
        options = _alternatives(info)
        content = node.value
        if any(isinstance(option, types.AnyType) for option in options):
            return _untyped(node)
        if node.bare and content in _NULLS:
            if any(isinstance(option, types.NoneType) for option in options):
                return None
            if any(isinstance(option, _MAPPINGS) for option in options):
                content = {}
            elif any(isinstance(option, _LISTS) for option in options):
                content = []
            else:
                raise self.error(keys, f"{_name(keys)} has no value; it must be {_describe(options)}")
        value: Any = _NO_MATCH
        if isinstance(content, dict):
            value = self._mapping(content, options, keys)
        elif isinstance(content, list):
            value = self._list(content, options, keys)
        else:
            # Text fits anything, so it is tried last; but quotes ask for it.
            ranked = sorted(
                options,
                key=lambda o: (isinstance(o, types.StrType) == node.bare, isinstance(o, types.FloatType)),
            )
            value = next((v for o in ranked if (v := _scalar(content, o)) is not _NO_MATCH), _NO_MATCH)
        if value is _NO_MATCH:
            raise self.error(
                keys, f"{_name(keys)} must be {_describe(options)}, {_instead(content, options)}"
            )
        return value

    def _list(self, items: list[Node], options: list[types.Type], keys: Keys) -> Any:
        for info in options:
            if isinstance(info, types.TupleType) and len(items) == len(info.item_types):
                return tuple(self._convert(n, info.item_types[i], (*keys, i)) for i, n in enumerate(items))
            if isinstance(info, types.CollectionType) and _length_fits(len(items), info):
                values = (self._convert(node, info.item_type, (*keys, i)) for i, node in enumerate(items))
                return _COLLECTIONS.get(type(info), list)(values)
        return _NO_MATCH

    def _mapping(self, entries: dict[str, Node], options: list[types.Type], keys: Keys) -> Any:
        structs = [info for info in options if isinstance(info, types.StructType)]
        if structs:
            return self._struct(entries, self._tagged(entries, structs, keys), keys)
        for info in options:
            if isinstance(info, types.DictType) and _length_fits(len(entries), info):
                converted = {}
                for name, node in entries.items():
                    key = self._convert(Node(name, node.line), info.key_type, (*keys, name))
                    if key in converted:
                        raise self.error((*keys, name), f"duplicate key {quoted(name)}; remove one")
                    converted[key] = self._convert(node, info.value_type, (*keys, name))
                return converted
        return _NO_MATCH

    def _tagged(
        self, entries: dict[str, Node], structs: list[types.StructType], keys: Keys
    ) -> types.StructType:
        field = structs[0].tag_field
        if field is None or (len(structs) == 1 and field not in entries):
            return structs[0]
        by_tag = {str(info.tag): info for info in structs}
        if field not in entries:
            raise self.error(keys, f"{_name(keys)} needs the key '{field}': one of {', '.join(by_tag)}")
        return by_tag[self._convert(entries[field], types.LiteralType(tuple(by_tag)), (*keys, field))]

    def _struct(self, entries: dict[str, Node], info: types.StructType, keys: Keys) -> Any:
        fields = {field.encode_name: field for field in info.fields}
        for name in entries:
            if name not in fields and name != info.tag_field:
                place = f" in {_name(keys)}" if keys else ""
                raise self.error(
                    (*keys, name), f"unknown key {quoted(name)}{place}; {suggest(name[:80], fields)}"
                )
        values = {
            fields[name].name: self._convert(node, fields[name].type, (*keys, name))
            for name, node in entries.items()
            if name in fields
        }
        for name, field in fields.items():
            if field.required and name not in entries:
                raise self.error(keys, f"{_name(keys)} needs the key '{name}'")
        try:
            return info.cls(**values)
        except ValueError as error:
            raise self.error(keys, f"{_name(keys)}: {error}" if keys else str(error)) from error


def load_yaml(path: FilePath, target: type[T]) -> T:
    """Read a file as `target`; see `YamlFile.convert`."""
    return YamlFile(path).convert(target)


def _alternatives(info: types.Type) -> list[types.Type]:
    if isinstance(info, types.Metadata):
        return _alternatives(info.type)
    if isinstance(info, types.UnionType):
        return [option for member in info.types for option in _alternatives(member)]
    return [info]


def _choices(info: types.Type) -> Mapping[str, object]:
    if isinstance(info, types.EnumType):
        members: list[Enum] = list(info.cls)
        return {str(member.value): member for member in members}
    return {str(value): value for value in info.values} if isinstance(info, types.LiteralType) else {}


def _scalar(text: str, info: types.Type) -> Any:
    """Return text as the type `info`, or `_NO_MATCH`."""
    if isinstance(info, types.StrType):
        fits = _length_fits(len(text), info) and re.search(info.pattern or "", text)
        return text if fits else _NO_MATCH
    if isinstance(info, types.BoolType):
        return FLAGS.get(text.lower(), _NO_MATCH)
    if isinstance(info, types.IntType | types.FloatType):
        number = _number(text)
        if number is None or not _within(number, info):
            return _NO_MATCH
        if isinstance(info, types.FloatType):
            return float(number)
        return int(number) if number == int(number) else _NO_MATCH
    if isinstance(info, types.CustomType):
        return info.cls(text)
    choices = _choices(info)
    return choices.get(text, {name.lower(): v for name, v in choices.items()}.get(text.lower(), _NO_MATCH))


def _number(text: str) -> float | None:
    if re.fullmatch(r"[-+]?\d{1,30}(_\d{3}){0,9}", text):
        return int(text)
    if re.fullmatch(r"0x[0-9a-f]{1,30}", text, re.IGNORECASE):
        return int(text, 16)
    value = None if may_be_thousands(text) else parse_number(text)
    return value if value is not None and math.isfinite(value) else None


def _untyped(node: Node) -> Any:
    """Return a value whose field takes anything. Only what JSON would take as such is not text."""
    content = node.value
    if isinstance(content, dict):
        return {key: _untyped(value) for key, value in content.items()}
    if isinstance(content, list):
        return [_untyped(item) for item in content]
    if not node.bare:
        return content
    if re.fullmatch(r"-?(0|[1-9]\d{0,30})(\.\d+)?([eE][-+]?\d{1,2})?", content):
        return _number(content)
    return None if content in _NULLS else {"true": True, "false": False}.get(content.lower(), content)


def _within(number: float, info: types.IntType | types.FloatType) -> bool:
    return (
        (info.gt is None or number > info.gt)
        and (info.ge is None or number >= info.ge)
        and (info.lt is None or number < info.lt)
        and (info.le is None or number <= info.le)
    )


def _length_fits(length: int, info: types.StrType | types.CollectionType | types.DictType) -> bool:
    return (info.min_length or 0) <= length and (info.max_length is None or length <= info.max_length)


def _name(keys: Keys) -> str:
    parts = [f"[{key}]" if isinstance(key, int) else f".{quoted(key)[1:-1]}" for key in keys]
    return "".join(parts).removeprefix(".") or "the file"


def _describe(options: list[types.Type]) -> str:
    wanted = (_describe_one(info) for info in options if not isinstance(info, types.NoneType))
    return " or ".join(dict.fromkeys(wanted))


def _describe_one(info: types.Type) -> str:
    if isinstance(info, types.IntType | types.FloatType):
        bounds = {"above": info.gt, "of at least": info.ge, "below": info.lt, "of at most": info.le}
        limits = " and".join(f" {words} {bound:.10g}" for words, bound in bounds.items() if bound is not None)
        return ("a whole number" if isinstance(info, types.IntType) else "a number") + limits.replace(
            "and of", "and"
        )
    if isinstance(info, types.BoolType):
        return "true or false"
    if isinstance(info, types.TupleType):
        return f"a list of {len(info.item_types)} items"
    if isinstance(info, types.StructType):
        return f"a mapping (keys: {', '.join(field.encode_name for field in info.fields)})"
    if isinstance(info, types.StrType):
        pattern = f" that matches {info.pattern}" if info.pattern else ""
        return f"text{_describe_length(info, 'character')}{pattern}"
    if isinstance(info, types.CollectionType):
        return f"a list{_describe_length(info, 'item')}"
    if isinstance(info, types.DictType):
        return f"a mapping{_describe_length(info, 'key')}"
    if len(choices := _choices(info)) > 1:
        return f"one of {', '.join(choices)}"
    return ", ".join(choices) or "text"


def _describe_length(info: types.StrType | types.CollectionType | types.DictType, noun: str) -> str:
    if info.max_length is not None:
        return f" of {info.min_length or 0} to {info.max_length:,} {noun}s"
    return f" of at least {info.min_length} {noun}{'s' * (info.min_length > 1)}" if info.min_length else ""


def _instead(content: str | list[Node] | dict[str, Node], options: list[types.Type]) -> str:
    """Say what stood in the file and, where one can be told, the remedy."""
    if isinstance(content, str):
        choices = [name for info in options for name in _choices(info)]
        remedy = suggest(content[:80], choices)
        return f"not {quoted(content)}" + (f"; {remedy}" if remedy.endswith("?") else "")
    found = f"not a {'list' if isinstance(content, list) else 'mapping'} of {len(content):,}"
    wants_text = any(isinstance(info, types.StrType) for info in options)
    return found + ("; put quotes round text that holds { } [ ] or a colon" if wants_text else "")
