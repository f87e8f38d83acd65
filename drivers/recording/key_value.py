"""Logs whose lines hold `key=value` or `key: value` fields, as a table with a row for each reading."""

import re
from collections import Counter
from collections.abc import Iterator
from functools import lru_cache
from itertools import dropwhile, islice

from drivers.files.cells import plain_name, plain_signs
from drivers.files.dialect import comment_text
from drivers.files.log_lines import as_sent, without_times
from drivers.files.table import RecordTable, Rows, Table
from drivers.files.text import TextFile, file_error, over_limit, quoted
from drivers.limits import MAX_FILE_NUMBERS, MAX_TABLE_COLUMNS
from drivers.recording import names
from drivers.recording.levels import known_unit
from drivers.recording.model import Reading

_JUDGED_LINES, _JUDGED_CHARACTERS = 200, 4_000
_WORD = r"[^\W\d][\w.-]{0,40}"
_KEY = rf"((?:{_WORD} ){{0,2}}{_WORD}(?: ?[(\[][\w°]{{1,8}}[)\]])?)[\"']? {{0,8}}[=:]"
_BEAM_WORD = r"((?:[rt]x[ _]?)?(?:beam|sector)) #?(?=\d+\b(?![.=]))"  # `Beam 3` needs no sign
_NUMBER = r"0x[\da-f]+|[-+]?(?:\d+(?:[.,]\d+)?|\.\d+)(?:e[-+]?\d+)?"
_VALUE = rf"[ \t]{{0,12}}[\"']?({_NUMBER}|-?(?:nan|inf)\b|n/a|none\b|null\b|--|(?=[,;]|$))"
_UNIT = r"(?: ?(db[miw]?|dbfs|db[uµ]v|[munµ]?w|rad)\b(?! ?[=:]))?"
_FIELD = re.compile(rf"(?<![\w.-])(?:{_KEY}|{_BEAM_WORD}){_VALUE}{_UNIT}", re.IGNORECASE)
_INDEXED = re.compile(r"^([^\[]{0,80}\w)\[(\d{1,9})\](?= ?[=:] ?-?[\d.]+[^\[]*$)")
_LIST = re.compile(
    r"\b([a-z_]{1,40})(?: ?= ?\[?|: ?\[)((?: ?-[\d.]+,){3,} ?-[\d.]+)\]?(?=\s|$)", re.IGNORECASE
)
_SUMMARY = re.compile(r"[^=]{0,80}?\b(?:best|selected|chosen)[ :]", re.IGNORECASE)
_LOOSE_READING = re.compile(r"(?:^|[\s,;|])-\d|^[\W\d]*\d[\W\d]*$")

Fields = dict[str, tuple[str, str]]
"""Each key's value and unit."""


def key_value_table(file: TextFile, reading: Reading) -> Table | None:
    """Return the file as a table, or None if its readings do not stand in such fields."""
    lines = [
        line[:_JUDGED_CHARACTERS]
        for line in islice(dropwhile(_is_banner, as_sent(file)), _JUDGED_LINES)
        if comment_text(line) is None
    ]
    sample = [_fields(line) for line in lines]
    if (anchor := _reading_key(sample, reading)) is None:
        return None
    rests = [
        (fields, without_times(_FIELD.sub("", _without_lists(line))))
        for line, fields in zip(lines, sample, strict=True)
    ]
    probes = [(fields, rest) for fields, rest in rests if anchor in fields]
    # A number that stands outside the fields may be a reading or its beam, so the line is a table's row.
    is_crowded = 2 * sum(bool(_LOOSE_READING.search(rest)) for _, rest in rests) >= len(probes)
    if is_crowded and any(len(fields) < 2 or re.search(r"(?:^|[\s,;|])-\d", rest) for fields, rest in probes):
        return None
    # Where each field has a line to itself, a reading may come before its beam.
    first = next((fields for fields in sample if anchor in fields or any(map(names.axis_of, fields))), {})
    beam_follows = anchor in first and not any(any(map(names.axis_of, fields)) for fields, _ in probes)
    units: dict[str, str] = {}
    rows: list[tuple[int, str]] = []
    for line, fields in _records(file, anchor, beam_follows):
        for key, (_, unit) in fields.items():
            if units.setdefault(key, unit) != unit and unit and fields[key][0][-1:].isdigit():
                if units[key]:
                    raise file_error(
                        file.path, line, f"{quoted(key)} changes from {units[key]} to {unit}; use one unit"
                    )
                units[key] = unit
        if len(units) > MAX_TABLE_COLUMNS or len(rows) * len(units) > MAX_FILE_NUMBERS:
            raise over_limit(file.path, f"{MAX_FILE_NUMBERS:,} numbers")
        rows.append((line, "\t".join(fields[key][0] if key in fields else "" for key in units)))

    # Lines with one key are a table's labelled rows, and in a table `dBm` after a number only means decibels.
    keyed = (line for line, fields in zip(lines, sample, strict=True) if anchor in fields)
    if units.get(anchor, "").lower() == "dbm" and all(
        sum(bool(f[0]) for f in _FIELD.findall(line)) == 1 for line in keyed
    ):
        units[anchor] = "dB"

    def scan() -> Rows:
        for line, text in rows:
            cells = text.split("\t")
            yield line, cells + [""] * (len(units) - len(cells))

    return RecordTable(
        file, [f"{key} ({unit})" if unit else key for key, unit in units.items()], len(rows), scan
    )


def _is_banner(line: str) -> bool:
    return not _LOOSE_READING.search(start := line[:_JUDGED_CHARACTERS]) and not re.search(r"[=:,;\t]", start)


def _fields(line: str) -> Fields:
    if ("=" not in line and ":" not in line) or _SUMMARY.match(line):
        return {}
    line = _without_lists(line)
    line = _INDEXED.sub(r"beam=\2 \1", line) if "]" in line and "beam" not in line.lower() else line
    return {
        _key(words or beam): (
            str(int(value, 16)) if value[1:2] in ("x", "X") and len(value) < 20 else value,
            unit,
        )
        for words, beam, value, unit in _FIELD.findall(plain_signs(line))
    }


def _without_lists(line: str) -> str:
    """Spell `rss=[-61, -58, ...]` as `rss0=-61 rss1=-58 ...`."""
    if line.count(",") < 3 or not (field := _LIST.search(line)):
        return line
    fields = " ".join(f"{field[1]}{index}={value}" for index, value in enumerate(field[2].split(",")))
    return line[: field.start()] + fields + line[field.end() :]


@lru_cache(maxsize=1024)
def _key(words: str) -> str:
    """Return the last word before the sign, with those before it that belong to a name such as `tx beam`."""
    parts = re.split(r" (?![(\[])", words)
    for count in (3, 2):
        name = " ".join(parts[-count:])
        is_known = names.axis_of(name) or names.names_power(name) or names.names_other_quantity(name)
        if is_known and not known_unit(parts[-count:][0]):
            return name.lower()
    return parts[-1].lower()


def _reading_key(sample: list[Fields], reading: Reading) -> str | None:
    """Return the key that marks the lines with a reading."""
    counts = Counter(key for fields in sample for key, (value, _) in fields.items() if value)
    keys = [key for key, count in counts.most_common() if count > 1]
    if reading.column is not None:
        keys = [key for key in keys if plain_name(key) == plain_name(reading.column)] or keys
    if named := [key for key in keys if names.names_rss(key)]:
        return named[0]
    # Under an unknown name, it is the last key of lines that have several.
    full = [fields for fields in sample if len(fields) > 1]
    return [*full[len(full) // 2]][-1] if 2 * len(full) > len(sample) else None


def _records(file: TextFile, anchor: str, beam_follows: bool) -> Iterator[tuple[int, Fields]]:
    """Yield each reading's line and fields. A beam or sweep named on another line holds until it changes."""
    standing: Fields = {}
    waiting: tuple[int, Fields] | None = None
    own: set[str] = set()
    for number, line in enumerate(as_sent(file), 1):
        fields = {} if comment_text(line) is not None else _fields(line)
        if anchor not in fields:
            standing |= {key: one for key, one in fields.items() if key not in own and _places_reading(key)}
            continue
        own.update(fields)
        if waiting is not None:
            yield waiting[0], standing | waiting[1]
        waiting = (number, fields) if beam_follows else None
        if not beam_follows:
            yield number, {key: one for key, one in standing.items() if key not in own} | fields
    if waiting is not None:
        yield waiting[0], standing | waiting[1]


@lru_cache(maxsize=1024)
def _places_reading(key: str) -> bool:
    return bool(names.axis_of(key)) or names.names_sweep(key)
