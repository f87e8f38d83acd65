"""A file or folder to be read: its format, what the user has said about it, and how to ask for more."""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from itertools import chain, islice
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from msgspec import Meta, Struct

from drivers.errors import InputError
from drivers.files.arrays import Arrays, read_arrays, read_sheets
from drivers.files.names import LEVEL, parse_number, plain_signs, role_of
from drivers.files.records import fields_in, log_table, logged_levels, matches, read_json
from drivers.files.table import Table, text_table
from drivers.files.text import FilePath, check_limit, encoding_of, file_error, open_input, quoted, text_blocks
from drivers.limits import MAX_LINE_CHARACTERS, MAX_WHOLE_TEXT_BYTES
from drivers.options import Options
from drivers.typed import Mismatch, convert
from drivers.units import CONVERSIONS

_FIGURE = r"[-+]?[\d.][\d.,]*(?:e[-+]?\d+)?"
# Each format's name, what its files' names end in, and what its first lines match.
CODEBOOK_FORMATS = {
    "yaml": ("a YAML codebook", r"\.ya?ml", ""),
    "hfss": ("an HFSS report", "", r"^(?=.*(theta|phi) ?\[).*(gain|dir|re)(total|phi|theta|[lr]hcp|l3)"),
    "ffd": ("an HFSS far field", r"\.ffd", rf"\A((?:{_FIGURE}[ \t,;]+){{2}}\d+\n){{2}}frequenc"),
    "cst": ("a CST far field", "", r"^(theta|phi|elev|azim)[. ]*\[[^]]*\][^]]*\]\W*abs ?\("),
    "msi": ("an MSI Planet pattern", r"\.msi|\.pln", r"^horizontal[ \t,;]+\d+$"),
    "ns3-mmwave": ("an ns-3 mmWave codebook", "", r"\Ans3::"),
    "ns3-wigig": ("an ns-3 802.11ad codebook", "", r"\A([1-8]\n){4}-?[\d.]+\n(\d+(\.\d*)?\n){40}"),
    "complex": ("complex weights", "", r"\d ?[-+] ?-?[\d.,]+(e[-+]?\d+)?(im?|j)\b|\d,-?[\d.e-]+\).\("),
}
_FORMATS = CODEBOOK_FORMATS | {
    "arrays": ("arrays", r"\.(np[yz]|mat|h5|hdf5)", ""),
    "touchstone": ("Touchstone", r"\.s\d+p|\.ts", ""),
    "json": ("JSON", r"\.(json|jsonl|ndjson)", ""),
}
_AS_TABLE = "export theta, phi and the gain in dB as CSV"
_NOT_READ = {
    r"NUMERICAL ELECTROMAGNETICS CODE": f"the output of NEC; {_AS_TABLE}",
    r"^##File Type:": f"a FEKO export; {_AS_TABLE}",
    rf"^(?i:({_FIGURE} +){{2}}\d+ +{_FIGURE} +-?\d +[12] +[23]|\+{{4}})$": f"a GRASP file; {_AS_TABLE}",
    r"\A[\d-]{10}, ?[\d:.]+(, ?\d{6,}){2},": "a spectrum, as rtl_power writes; save one level for each beam",
    r"\AType;FS[^\n]*\nVersion;": "a spectrum, as R&S analysers write; save one level for each beam",
    r"\A([1-8]\n){4}([-\d.]+\n){5}([^,\n]*,){90}": "ns-3's parametric codebook; save the numerical form",
}
# What a terminal adds to a device's lines: colours, and the time.
_COLOUR, _TIME = r"\x1b\[[\d;]*[A-Za-z]", r"^\[[\w :./-]{0,30}\d:\d\d[\w :.]{0,20}\] |^[\d:.]{8,15} -> "
_TERMINAL = re.compile(f"{_COLOUR}|{_TIME}", re.MULTILINE)
_DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "bar": "|", "space": " "}
_AXES = {"tx": "beam", "rx": "rx_beam", "az": "azimuth", "el": "elevation"}
_AXES |= {word: word for word in ("sweep", "beam", "station", "theta", "phi", "frequency")}
_FEWEST_NUMBERS = 8  # a sheet with fewer holds notes or settings


class Hints(Struct, frozen=True):
    """The options that state what a file leaves open. docs/files.md describes each."""

    format: Literal[*_FORMATS, "table"] | None = None  # type: ignore[valid-type]
    delimiter: Literal[*_DELIMITERS] | None = None  # type: ignore[valid-type]
    header: bool | None = None
    sheet: str | None = None
    array: str | None = None
    pattern: str | None = None
    column: str | None = None
    beam_column: str | None = None
    rx_column: str | None = None
    azimuth_column: str | None = None
    elevation_column: str | None = None
    sweep_column: str | None = None
    station_column: str | None = None
    ignore: str = ""
    skip: Annotated[int, Meta(ge=0)] | None = None
    axes: str = ""
    transpose: bool | None = None
    unit: Literal[*CONVERSIONS, "deg", "rad"] | None = None  # type: ignore[valid-type]
    missing: float | Literal["none", "nan", "-inf"] | None = None
    angles: Literal["deg", "rad"] | None = None
    frequency: float | Literal["mean"] | None = None
    repeats: Literal["sweeps", "mean"] | None = None
    beams_in: Literal["rows", "columns"] | None = None
    elements: str | None = None
    side: Literal["tx", "rx"] | None = None

    @staticmethod
    def of(options: Options) -> "Hints":
        stated = {name: value for name, value in options.values.items() if name in Hints.__struct_fields__}
        try:
            hints: Hints = convert(stated, Hints)
            re.compile(hints.pattern or "")
        except Mismatch as error:
            raise InputError(f"{options.owner}: {error}") from None
        except (re.error, OverflowError) as error:
            raise options.refuse("pattern", f"a regular expression: {error}") from None
        if "" in hints.dimensions or len(set(hints.dimensions)) < len(hints.dimensions):
            raise options.refuse("axes", f"a word for each dimension, as in sweep+tx+rx: {', '.join(_AXES)}")
        return hints

    @property
    def dimensions(self) -> list[str]:
        """The axis that each dimension of a matrix runs through, if that is stated."""
        turned = {True: "beam+sweep", False: "sweep+beam", "rows": "beam+az", "columns": "az+beam", None: ""}
        words = self.axes or turned[self.beams_in or self.transpose]
        return [_AXES.get(word, "") for word in words.lower().split("+") if word]

    @property
    def columns(self) -> dict[str, str]:
        """The name or number of each column whose role is stated."""
        roles = {LEVEL: self.column, "beam": self.beam_column, "rx_beam": self.rx_column}
        roles |= {"azimuth": self.azimuth_column, "elevation": self.elevation_column}
        roles |= {"sweep": self.sweep_column, "station": self.station_column}
        return {role: column for role, column in roles.items() if column}


class Source:
    """Each view of the file is made when it is first asked for. `facts` gathers what `inspect` shows."""

    def __init__(self, path: FilePath, hints: Hints | None = None, *, as_codebook: bool = False) -> None:
        self.path, self.hints, self.as_codebook = Path(path), hints or Hints(), as_codebook
        self.facts: dict[str, Any] = {}

    @cached_property
    def format(self) -> str:
        key = self.hints.format or self._format_by_name() or self._format_by_lines()
        self.facts["kind"] = _FORMATS[key][0] if key in _FORMATS else key
        return key

    def _format_by_name(self) -> str | None:
        suffix = self.path.suffix.lower() or "none"
        if os.path.isdir(self.path):  # noqa: PTH112, since a path that cannot be examined is reported below
            return "folder"
        with open_input(self.path) as stream:
            if suffix in (".xlsx", ".xlsm") and stream.read(2) == b"PK":  # scripts also give that name to CSV
                return "workbook"
        return next((key for key, (_, ends, _) in _FORMATS.items() if re.fullmatch(ends, suffix)), None)

    def _format_by_lines(self) -> str:
        if self.hints.pattern or re.match(r'\s*(\{\s*"|\[\s*[\[{])', next(self._blocks(), "")):
            return "log" if self.hints.pattern else "json"
        for mark, description in _NOT_READ.items():
            if re.search(mark, "\n".join(self.head), re.MULTILINE):
                raise self.error(f"this format is not read: it is {description}")
        head = "\n".join(line for line in self.head if line[0] not in "#%!")
        marked = (key for key, (*_, mark) in _FORMATS.items() if mark and re.search(mark, head, re.M | re.I))
        return next(marked, "log" if logged_levels(self.head) else "table")

    def _blocks(self) -> Iterator[str]:
        self.facts["encoding"] = encoding = self.facts.get("encoding") or encoding_of(self.path)
        is_terminal = None
        for block in text_blocks(self.path, encoding):
            is_terminal = is_terminal or _TERMINAL.search(block, 0, 4000)
            yield plain_signs(_TERMINAL.sub("", block) if is_terminal else block)

    def text(self) -> str:
        """Return all of the text, for a parser that cannot take it line by line."""
        check_limit(self.path, self.path.stat().st_size, MAX_WHOLE_TEXT_BYTES, "for its format")
        return "".join(self._blocks())

    def lines(self) -> Iterator[str]:
        for block in self._blocks():
            lines = block.removesuffix("\n").split("\n")
            check_limit(self.path, len(lines[-1]), MAX_LINE_CHARACTERS, "characters a line")
            yield from lines

    def open_line(self) -> tuple[int, str]:
        """Return the number and the text of the line after the last line break."""
        number, block = 1, ""
        for block in self._blocks():
            number += block.count("\n")
        return number, block.rpartition("\n")[2]

    @cached_property
    def head(self) -> list[str]:
        """The starts of the first lines that are not blank, without a spreadsheet's padding."""
        lines = (line[:1000].strip(' \t,;"') for line in self.lines())
        return list(islice(filter(None, lines), 60))

    @cached_property
    def content(self) -> Table | Arrays:
        if self.format == "arrays":
            return read_arrays(self.path)
        if self.format == "json":  # as text, one emoji would make each copy four times as large
            return read_json(self.path, self.text().encode())
        if self.format == "workbook":
            return self._sheet()
        if pattern := self.hints.pattern:
            groups = re.compile(pattern).groupindex
            levels = {name for name in groups if role_of(name) == LEVEL or name == self.hints.column}
            return log_table(self.path, matches(pattern, self.text()), levels)
        if self.format == "log":
            return log_table(self.path, enumerate(map(fields_in, self.lines()), 1), logged_levels(self.head))
        delimiter = _DELIMITERS.get(self.hints.delimiter or "")
        return text_table(self.path, self.lines, delimiter, self.hints.header)

    def _sheet(self) -> Table:
        sheets = read_sheets(self.path, self.hints.sheet)
        numbers = {name: filter(parse_number, filter(None, chain(*sheets[name][:200]))) for name in sheets}
        tables = [name for name in sheets if len([*numbers[name]]) >= _FEWEST_NUMBERS]
        if len(tables := tables or list(sheets)) != 1:
            found = f"several sheets may hold the table: {', '.join(map(quoted, tables[:8]))}"
            raise self.ask(found if tables else "it has no such sheet", "sheet=NAME")
        self.facts["sheet"] = tables[0]
        return Table(self.path, lambda: enumerate(sheets[tables[0]], 1), self.hints.header)

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Keep numpy quiet about a file's `nan` and `inf`, and name the file if the memory runs out."""
        try:
            with np.errstate(all="ignore"):
                yield
        except MemoryError:
            raise self.error("too large for the memory that is free; split it") from None

    def record(self, layout: str, names: list[str], roles: Mapping[int, str | None]) -> None:
        """Note how the file was read, and what each column or array became."""
        self.facts |= {"layout": layout, "columns": [(name, roles.get(n)) for n, name in enumerate(names)]}

    def error(self, message: str, line: int | None = None) -> InputError:
        return file_error(self.path, line, message)

    def ask(self, problem: str, options: str) -> InputError:
        """Return the error for a meaning that is not stated, with the options that would state it."""
        if self.as_codebook:
            flags = re.sub(r",?(\w+)=", lambda found: f" --{found[1].replace('_', '-')} ", options)
            options = f"{' '.join(flags.split())} to `beamctl codebook import`"
        rows = content.preview() if isinstance(content := self.__dict__.get("content"), Table) else ""
        return self.error(f"{problem}; add {options}{rows}")
