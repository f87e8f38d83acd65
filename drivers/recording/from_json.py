"""JSON and JSON Lines, as a table if they hold records and as arrays if they hold lists of numbers."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from drivers.files.arrays import Arrays
from drivers.files.notices import record
from drivers.files.table import RecordTable, Rows, Table
from drivers.files.text import TextFile, file_error, open_input, over_limit, quoted
from drivers.limits import MAX_FILE_ARRAYS, MAX_FILE_NUMBERS, MAX_JSON_VALUES
from drivers.recording import names
from drivers.recording.levels import known_unit

_SUFFIXES = (".json", ".jsonl", ".ndjson")
_START = re.compile(rb'(?:\[\s*)?(?:\{\s*"|\[\s*\[)')
_SPACE = re.compile(r"[\s,]*")

Record = dict[str, Any]


def is_json(path: Path) -> bool:
    with open_input(path) as stream:
        start = stream.read(256).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    return start.startswith((b"{", b"[")) if path.suffix.lower() in _SUFFIXES else bool(_START.match(start))


def read_json(path: Path) -> tuple[Table | Arrays, str | None]:
    """Return a file's readings, and the unit that a field `unit` gives them."""
    record(kind="JSON")
    file = TextFile(path, in_lines=False)
    try:
        documents = _documents(path, file.read())
        document = documents[0] if len(documents) == 1 else documents
        content, head = _content(file, document), documents[0]
    except RecursionError:
        raise file_error(
            path, None, "its JSON is nested too deeply; save a list of probes or sweeps"
        ) from None
    unit = head.get("unit", head.get("units")) if isinstance(head, dict) else None
    return content, known_unit(unit) if isinstance(unit, str) else None


def _documents(path: Path, text: str) -> list[Any]:
    if sum(map(text.count, ",[{\n")) > MAX_JSON_VALUES:
        raise over_limit(path, f"{MAX_JSON_VALUES:,} values in JSON")
    decoder, documents, place = json.JSONDecoder(parse_int=float), [], 0
    while (space := _SPACE.match(text, place)) and space.end() < len(text):
        try:
            document, place = decoder.raw_decode(text, space.end())
        except json.JSONDecodeError as error:
            problem = f"is not valid JSON: {error.msg.removesuffix(' at').lower()} at character {error.colno}"
            raise file_error(
                path, error.lineno, f"{problem}; correct it, or delete a line that is cut short"
            ) from None
        documents.append(document)
    if not documents:
        raise file_error(path, None, "is empty; it must hold JSON")
    return documents


def _content(file: TextFile, node: Any) -> Table | Arrays:
    if (
        isinstance(node, dict)
        and isinstance(node.get("columns"), list)
        and isinstance(node.get("data"), list)
    ):
        # pandas' orient="split"
        rows = (row for row in node["data"] if isinstance(row, list))
        node = [dict(zip(map(_text, node["columns"]), row, strict=False)) for row in rows]
    if isinstance(node, list) and not _are_records(node):
        return {"readings": _array(file, "readings", node)}
    if isinstance(node, dict):
        lists = {key: value for key, value in _leaves(node) if isinstance(value, list) and value}
        nested = [value for value in lists.values() if _are_records(value)]
        lists = {key: value for key, value in lists.items() if _is_numbers(value, fewest=1)}
        if nested and (any(map(_has_readings, nested)) or not any(map(names.names_rss, lists))):
            node = max(nested, key=lambda records: (_has_readings(records), len(records)))
        elif lists:
            return _of_lists(file, lists)
        else:
            node = _of_mappings(node)
    fields: dict[str, dict[int, Any]] = {}
    count = 0
    for count, one in enumerate(_flat_records(node if isinstance(node, list) else [], {}), 1):
        for key, value in one.items():
            fields.setdefault(key, {})[count - 1] = value
        if count * len(fields) > MAX_FILE_NUMBERS:
            raise over_limit(file.path, f"{MAX_FILE_NUMBERS:,} numbers")
    if not fields:
        raise file_error(file.path, None, "its JSON holds no list of probes or of sweeps")
    stacks = {key: [*own.values()] for key, own in fields.items() if any(map(_is_numbers, own.values()))}
    readings = [own for key, own in fields.items() if names.names_rss(key) and key not in stacks]
    if stacks and not (readings and not any(map(names.names_rss, stacks))):
        axes = {
            key: [*own.values()] for key, own in fields.items() if names.axis_of(key) and key not in stacks
        }
        if len(stacks) > 1 or not axes or any(len(own) < count for own in (*axes.values(), *stacks.values())):
            return _of_lists(file, stacks)
        # Whether such a list runs through beams or sweeps is for the layouts of a table to judge.
        ((key, stack),) = stacks.items()
        if (matrix := _array(file, key, stack)).ndim != 2:
            return {key: matrix}
        unit = f" ({unit})" if (unit := known_unit(names.declared_unit(key))) else ""
        return _table(file, axes | {f"{n}{unit}": column for n, column in enumerate(matrix.T.tolist())})
    # A record without a reading, such as one of settings at the top, is no probe.
    kept = sorted(set().union(*readings)) if readings else [*range(count)]
    used = [key for key, own in fields.items() if not own.keys().isdisjoint(kept)]
    return _table(file, {key: [fields[key].get(row) for row in kept] for key in used})


def _is_numbers(value: Any, fewest: int = 2) -> bool:
    return type(value) is list and len(value) >= fewest and not (type(value[0]) is str or _are_records(value))


def _has_readings(records: list[Any]) -> bool:
    return any(map(names.names_rss, next(_flat_records(records, {}), {})))


def _are_records(value: Any) -> bool:
    while isinstance(value, list) and value and isinstance(value[0], list):
        value = value[0]
    return isinstance(value, list) and bool(value) and isinstance(value[0], dict)


def _leaves(node: Record, parent: str = "") -> Iterator[tuple[str, Any]]:
    """Yield what nested objects hold. The beam in {"tx": {"beam": 3}} is `tx beam`."""
    for key, value in node.items():
        is_part = parent and (names.axis_of(f"{parent} {key}") or key.isdecimal() or key == "value")
        name = f"{parent} {key}" if is_part else key
        if isinstance(value, dict):
            yield from _leaves(value, name)
        else:
            yield name.removesuffix(" value"), value


def _flat_records(items: list[Any], outer: Record) -> Iterator[Record]:
    """Yield the innermost records, each with the fields of those that hold it."""
    for item in items:
        if isinstance(item, list):
            yield from _flat_records(item, outer)
        elif isinstance(item, dict):
            fields = outer | (dict(_leaves(item)) if dict in map(type, item.values()) else item)
            if inner := [key for key, value in fields.items() if type(value) is list and _are_records(value)]:
                longest = max((fields[key] for key in inner), key=len)
                yield from _flat_records(longest, {k: v for k, v in fields.items() if k not in inner})
            else:
                yield fields


def _of_mappings(node: Record) -> list[Record]:
    """Return the records of an object with no lists: one sweep by beam, or objects of such."""
    inner = {key: value for key, value in node.items() if isinstance(value, dict)}
    if not inner:
        return [node]
    if len(inner) == 1 or len({frozenset(value) for value in inner.values()}) > 1:
        return _of_mappings(max(inner.values(), key=len))
    rows = next(iter(inner.values()))
    are_columns = any(map(names.axis_of, inner)) or all(names.axis_ending(key) for key in inner)
    if are_columns and all(key.isdecimal() for key in rows):  # pandas' orient="columns"
        return [{key: column[row] for key, column in inner.items()} for row in rows]
    if any(map(names.names_rss, rows)) and not any(map(names.axis_of, rows)):
        return [{"beam": key, **value} for key, value in inner.items()]
    return list(inner.values())


def _of_lists(file: TextFile, lists: dict[str, list[Any]]) -> Table | Arrays:
    is_flat = not any(isinstance(value[0], list) for value in lists.values())
    if is_flat and len(lists) > 1 and len({len(value) for value in lists.values()}) == 1:
        return _table(file, lists)
    if len(lists) > MAX_FILE_ARRAYS:
        raise over_limit(file.path, f"{MAX_FILE_ARRAYS:,} arrays")
    return {key: _array(file, key, value) for key, value in lists.items()}


def _array(file: TextFile, name: str, value: list[Any]) -> Any:
    try:
        return np.array(value, dtype=np.float64)
    except (TypeError, ValueError):
        problem = f"the JSON lists of {quoted(name)} differ in length, or hold something other than numbers"
        raise file_error(file.path, None, f"{problem}; write null for a missing reading") from None


def _table(file: TextFile, columns: dict[str, list[Any]]) -> Table:
    def scan() -> Rows:
        return ((0, [*map(_text, row)]) for row in zip(*columns.values(), strict=True))

    return RecordTable(file, list(columns), len(next(iter(columns.values()))), scan)


def _text(value: Any) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return "" if value is None else value if isinstance(value, str) else type(value).__name__
