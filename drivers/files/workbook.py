"""One sheet of an .xlsx workbook, as lines of tab-separated text. Line n is the sheet's row n."""

from collections.abc import Iterator
from datetime import date, time, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

from drivers.errors import suggest
from drivers.files.archive import open_archive
from drivers.files.cells import is_finite
from drivers.files.notices import record
from drivers.files.text import (
    FilePath,
    TextInMemory,
    file_error,
    open_for_library,
    open_input,
    over_limit,
    quoted,
)
from drivers.limits import MAX_FILE_BYTES, MAX_FILE_LINES, MAX_FILE_NUMBERS

_JUDGED_ROWS = 200
_MINOR_SHARE = 0.25  # a sheet of notes or settings has far fewer numbers than one of readings
_ONE_LINE = str.maketrans('\t\r\n"', "   '")


def is_workbook(path: FilePath) -> bool:
    """Whether a file has a workbook's name and content. Scripts also give that name to CSV."""
    if Path(path).suffix.lower() not in (".xlsx", ".xlsm"):
        return False
    with open_input(path) as stream:
        return stream.read(2) == b"PK"


def read_sheet(path: FilePath, sheet: str | None) -> TextInMemory:
    """Return the sheet with this name or number from 1, or else the only one that is full of numbers."""
    record(kind="workbook")
    with open_for_library(path, "xlsx", "save it again, or export it as CSV") as stream:
        from openpyxl import load_workbook

        open_archive(path, stream).close()
        book = load_workbook(stream, read_only=True, data_only=True, keep_links=False)
        sheets = {one.title: one for one in book.worksheets}
        name = _only_table(path, sheets) if sheet is None else _named(path, list(sheets), sheet)
        record(sheet=name)
        return TextInMemory(path, _lines(path, sheets[name]))


def _named(path: FilePath, names: list[str], wanted: str) -> str:
    spellings = {str(number): name for number, name in enumerate(names, 1)}
    spellings |= {name.strip().casefold(): name for name in names} | {name: name for name in names}
    if (name := spellings.get(wanted, spellings.get(wanted.casefold()))) is None:
        raise file_error(path, None, f"has no sheet {quoted(wanted)}; {suggest(wanted, names)}")
    return name


def _only_table(path: FilePath, sheets: dict[str, Any]) -> str:
    shown = [name for name, sheet in sheets.items() if sheet.sheet_state == "visible"] or list(sheets)
    if len(shown) == 1:
        return shown[0]
    tops = {name: islice(_rows(sheets[name]), _JUDGED_ROWS) for name in shown}
    counts = {
        name: sum(is_finite(cell) for row in tops[name] for cell in row[:_JUDGED_ROWS]) for name in shown
    }
    tables = [name for name in shown if counts[name] >= _MINOR_SHARE * max(counts.values())]
    if len(tables) > 1:
        problem = f"several sheets may hold the table: {', '.join(map(quoted, tables[:8]))}"
        raise file_error(path, None, f"{problem}; add sheet=NAME, or for a codebook --sheet NAME")
    return tables[0]


def _rows(sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # the size that a sheet declares may be wrong, or vast
    return ([_text(value) for value in row] for row in sheet.iter_rows(values_only=True))


def _text(value: object) -> str:
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        return str(value).rpartition(" ")[2]
    return "" if value is None else str(value).translate(_ONE_LINE)


def _lines(path: FilePath, sheet: Any) -> list[str]:
    lines: list[str] = []
    cells = characters = 0
    for row in _rows(sheet):
        lines.append("\t".join(row).rstrip("\t"))
        cells, characters = cells + len(row), characters + len(lines[-1])
        if len(lines) > MAX_FILE_LINES or cells > MAX_FILE_NUMBERS or characters > MAX_FILE_BYTES:
            limits = f"{MAX_FILE_NUMBERS:,} cells, {MAX_FILE_LINES:,} rows or {MAX_FILE_BYTES // 2**20} MiB"
            raise over_limit(path, f"{limits} a sheet")
    # A table may start in any column, and a sheet does not store the empty cells that end a row.
    indent = min((len(line) - len(line.lstrip("\t")) for line in lines if line), default=0)
    tabs = max((line.count("\t") for line in lines), default=0)
    if tabs * len(lines) > MAX_FILE_NUMBERS:
        raise over_limit(path, f"{MAX_FILE_NUMBERS:,} cells a sheet")
    return [line and (line + "\t" * (tabs - line.count("\t")))[indent:] for line in lines]
