"""Records, which name their own fields, as a table: those of JSON, and those in the lines of a log."""

import json
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import lru_cache
from sys import getsizeof
from typing import Any

from drivers.errors import InputError
from drivers.files.arrays import Arrays, arrays_in
from drivers.files.names import LEVEL, role_of
from drivers.files.table import Row, Table
from drivers.files.text import FilePath, check_limit, file_error
from drivers.limits import MAX_TABLE_CELLS, MAX_UNPACKED_BYTES

Record = dict[str, Any]

# `rssi=-71.5 dBm`, `Beam ID: 3`, `beam 3` or `rss=[-71, -58]`, but no part of a time or an address.
_FIELD = re.compile(
    r"(?<![\w:])((?:[A-Za-z]\w{0,30} )?[A-Za-z]\w{0,30})(?:'? ?[=:] {0,9}|(?i:(?<=beam)|(?<=sector)) )"
    r"(0x\w+|[-+]?\d+(?:[.,]\d+)?(?:e[-+]?\d+)?|nan|-inf|\[[^][]*\])(?: ?(dB\w*|[mun]?W|[kMG]?Hz))?"
    r"(?!:?\w|[,.][-\d])"
)
_LISTED = re.compile(r"[^][,\s]+")


def _table_of(path: FilePath, records: Iterable[tuple[int, Record]]) -> Table:
    """Return records, each with its line, as a table."""
    columns: Record = {}
    rows, size = [], 0  # a row is kept as one text, which takes a fraction of the memory of its cells
    for line, record in records:
        for one in _unzipped(record) if list in map(type, record.values()) else [record]:
            if not one.keys() <= columns.keys():
                columns |= dict.fromkeys(one, "")
            rows.append("\0".join(map(str, (line, *(columns | one).values()))))
            check_limit(path, size := size + getsizeof(rows[-1]), MAX_UNPACKED_BYTES, "of records")
    if not columns:
        raise file_error(path, None, "holds no readings, or none that the pattern matches")

    def each() -> Iterator[Row]:
        for line, *cells in (row.split("\0") for row in rows):
            yield int(line), cells + [""] * (len(columns) - len(cells))

    return Table(path, each, list(columns))


def _unzipped(record: Record) -> list[Record]:
    """Return a record for each reading in a list. Unless the record names beams, the list is a sweep."""
    lists = {key: value for key, value in record.items() if isinstance(value, list)}
    count = next((len(value) for key, value in lists.items() if role_of(key) == LEVEL), 0)
    if all(role_of(key) not in ("beam", "azimuth", "rx_beam") for key in record):
        lists["beam"] = [*range(count)]
    single = {key: value for key, value in record.items() if key not in lists}
    lists = {key: value for key, value in lists.items() if len(value) == count}
    each = [single | {key: value[index] for key, value in lists.items()} for index in range(count)]
    return each or [single]


def log_table(path: FilePath, lines: Iterable[tuple[int, Record]], levels: set[str]) -> Table:
    """Return a row for each line's or match's fields that have a reading. Other fields carry over."""

    def records(held: Record) -> Iterator[tuple[int, Record]]:
        for number, fields in lines:
            if levels.isdisjoint(fields):
                held |= fields
            else:
                yield number, held | fields

    return _table_of(path, records({}))


def matches(pattern: str, text: str) -> Iterator[tuple[int, Record]]:
    line, start = 1, 0
    for found in re.finditer(pattern, text, re.MULTILINE):
        line, start = line + text.count("\n", start, found.start()), found.start()
        yield line, {name: value for name, value in found.groupdict().items() if value is not None}


def logged_levels(head: list[str]) -> set[str]:
    """Return the keys of readings, if these lines are a log of keys and values."""
    lines = [line for line in head if line[0] not in "#%!"]
    counts = Counter(key for line in lines for key in fields_in(line) if role_of(key) == LEVEL)
    return {key for key, count in counts.items() if count > 1 and 5 * count >= len(lines)}


def fields_in(line: str) -> Record:
    found = [] if "best" in line.lower() else _FIELD.findall(line)  # the best beam's line repeats a reading
    return {_key(key, unit): _LISTED.findall(one) if one[0] == "[" else one for key, one, unit in found}


@lru_cache(1024)
def _key(words: str, unit: str) -> str:
    """Return a key with its unit, and without a word that only stands before it, as INFO does."""
    last = words.rpartition(" ")[2]
    is_one_name = role_of(words) not in (None, role_of(last)) or last.lower() == "id"
    return (words if is_one_name else last) + f" ({unit})" * bool(unit)


def read_json(path: FilePath, text: bytes) -> Table | Arrays:
    """Return the records of JSON or JSON Lines as a table or, if it has none, its lists as arrays."""
    check_limit(path, sum(map(text.count, b",[{")), MAX_TABLE_CELLS, "values")
    try:
        # No line break lies inside a string, so one between two brackets parts JSON Lines.
        documents = json.loads(b"[%s]" % re.sub(rb"(?<=[]}])[ \t]*\n(?=\s*[\[{])", b",\n", text))
        document = documents[0] if len(documents) == 1 else documents
        keyed = document.values() if isinstance(document, dict) and len(document) > 1 else [{}]
        if all(map(_has_reading, keyed)) and len({*map(tuple, keyed)}) == 1:
            document = [{"key": key} | record for key, record in document.items()]
        if not _holds_records(document):
            fields = document if isinstance(document, dict) else {"data": document}
            unit = f" ({fields['unit']})" if "unit" in fields else ""
            named = {key + unit * (role_of(key) in (LEVEL, None)): one for key, one in fields.items()}
            arrays = arrays_in(path, named)
            if any(array.size > 1 for array in arrays.values()):
                return arrays
        return _table_of(path, enumerate(_records(document), 1))
    except InputError:
        raise
    except (ValueError, RecursionError, OverflowError) as error:
        raise file_error(path, None, f"is not valid JSON ({error}); correct it") from None


def _has_reading(node: Any) -> bool:
    return isinstance(node, dict) and LEVEL in map(role_of, node)


def _holds_records(node: Any) -> bool:
    if isinstance(node, dict):
        return any(map(_holds_records, node.values()))
    return isinstance(node, list) and any(isinstance(one, dict) or _holds_records(one) for one in node[:1])


def _flat(record: Record, parent: str = "") -> Record:
    """Return nested objects' fields side by side. One keeps its parent's name if they say more together."""
    flat: Record = {}
    for key, value in record.items():
        name = f"{parent}.{key}" if parent and (role_of(f"{parent} {key}") or not role_of(key)) else key
        flat |= _flat(value, key) if isinstance(value, dict) else {name: value}
    return flat


def _records(node: Any) -> Iterator[Record]:
    """Yield the innermost records that have a reading, each with the fields of those that hold it."""
    for record in node if isinstance(node, list) else [node]:
        if isinstance(record, list):
            yield from _records(record)
        elif not isinstance(record, dict):
            raise ValueError("a value stands among records")
        elif {dict, list}.isdisjoint(map(type, record.values())):
            yield record
        else:
            fields = _flat(record)
            nested = [fields.pop(key) for key in list(fields) if _holds_records(fields[key])]
            nested = [one for one in nested if _has_reading(next(_records(one), {}))] or nested
            yield from (fields | inner for inner in _records(nested)) if nested else [fields]
