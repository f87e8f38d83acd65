"""Tables of text, as spreadsheets, scripts and people save them."""

import re
from collections.abc import Callable, Iterable, Iterator
from itertools import islice

from drivers.files import log_lines
from drivers.files.dialect import SPACES, comment_text, find_delimiter, split_lines
from drivers.files.headers import UNIT, extent, first_data_row, usual_width
from drivers.files.notices import record
from drivers.files.table import Row, Table
from drivers.files.text import FilePath, TextFile
from drivers.files.workbook import is_workbook, read_sheet
from drivers.limits import MAX_TABLE_COLUMNS

_SAMPLE_ROWS = 200
_SAMPLE_CHARACTERS = 20_000
_MOST_COMMENTS = 100


class TextTable(Table):
    """A table whose delimiter, title rows and header were found from its first lines.

    `top` holds the first rows, titles and header included. In a `log`, dates in words count as dates, and
    lines that label blocks of rows are set aside as `labels`.
    """

    def __init__(self, file: TextFile, delimiter: str | None = None, *, log: bool = False) -> None:
        super().__init__(file)
        self._filters: list[Callable[[Iterable[str]], Iterable[str]]] = []
        lines, self.comments = first_lines(file)
        if log_lines.is_terminal_log(lines):
            lines = self._filter(log_lines.as_sent)
        if log and log_lines.has_wordy_dates(lines):
            lines = self._filter(log_lines.with_plain_dates)
        if log and (labels := log_lines.find_labels(self._lines())):
            self.labels = labels
            lines = self._filter(
                lambda every: ("#" if n in labels else one for n, one in enumerate(every, 1))
            )
        self.delimiter = delimiter or find_delimiter(self.path, lines)
        self.top = sample = self._sample(len(lines))
        if not sample:
            raise self.error(None, "is empty; it must hold a table")
        start = first_data_row([row.cells for row in sample])
        body = sample[start:]
        self.width = usual_width([row.cells for row in body or sample])
        self._first_line = body[0].line if body else sample[-1].line + 1
        self.header, self.header_line = self._find_header(sample[:start], body)
        if self.header is not None or len(lines) == self.line_count:
            self._trim_empty_columns(body)
        self._headings = [self.header] if self.header else []
        self._decimal_point = any(
            re.fullmatch(r"\D?\d+\.\d+", cell) for row in body[:5] for cell in row.cells[:64]
        )

    def rename(self, names: list[str], last_heading: Row) -> None:
        """Overrule the header that was found: the columns have these names, and start below this row."""
        self.header, self.header_line, self.width = names, last_heading.line, len(names)
        self._first_line = last_heading.line + 1
        self._headings = [row.cells for row in self.top if row.line <= last_heading.line]
        self._trim_empty_columns([row for row in self.top if row.line >= self._first_line])

    def _filter(self, step: Callable[[Iterable[str]], Iterable[str]]) -> list[str]:
        """Pass every line through one more step, and return the first lines as they then are."""
        self._filters.append(step)
        lines, self.comments = first_lines(self._lines())
        return lines

    def _lines(self) -> Iterable[str]:
        lines: Iterable[str] = self.file
        for step in self._filters:
            lines = step(lines)
        return lines

    def _sample(self, count: int) -> list[Row]:
        rows = islice(split_lines(self.path, self._lines(), self.delimiter), _SAMPLE_ROWS)
        sample = []
        for line, cells in rows:
            if len(cells) > MAX_TABLE_COLUMNS:
                raise self.error(line, f"over the limit of {MAX_TABLE_COLUMNS:,} columns")
            sample.append(Row(line, [cell.strip() for cell in cells]))
            if line > count:
                break
        return sample

    def _find_header(self, above: list[Row], body: list[Row]) -> tuple[list[str] | None, int | None]:
        """Return the names and line of the lowest row above the data that could be a header."""
        wide = [row for row in above if _could_name(row.cells, self.width)]
        if not wide:
            return self._commented_header(), None
        line, names = wide[-1]
        if len(above) > 1 and all(map(UNIT.fullmatch, above[-1].cells)):
            units = [unit.strip("([-])") for unit in above[-1].cells] + [""] * len(above[-2].cells)
            line = above[-2].line
            names = [f"{n} ({unit})" if unit else n for n, unit in zip(above[-2].cells, units, strict=False)]
        if self.delimiter == SPACES and len(names) > self.width:
            names = _join_units(names)
            if len(names) > self.width:
                return None, None
        # R and pandas may give an index no name at all, and spaces split a time from its date.
        unnamed = max((extent(row.cells) for row in body[:5]), default=0) - len(names)
        if unnamed > 0 and (self.delimiter == SPACES or re.search(r"\d", names[0])):
            names = [""] * unnamed + names
        self.width = max(self.width, len(names))
        return names + [""] * (self.width - len(names)), line

    def _commented_header(self) -> list[str] | None:
        """numpy.savetxt writes its header as a comment."""
        last = [comment.replace('"', "") for comment in self.comments[-1:]]
        # Its header is free text, often typed with another delimiter than the numbers got.
        for delimiter in (self.delimiter, ",", SPACES):
            for _, cells in split_lines(self.path, last, delimiter):
                names = _join_units(cells) if delimiter == SPACES else [cell.strip() for cell in cells]
                if len(names) == self.width and all(re.fullmatch(r"[\w.-]*( ?[(\[].*)?", n) for n in names):
                    return names
        return None

    def _trim_empty_columns(self, body: list[Row]) -> None:
        used = max(map(extent, [self.header or [], *(row.cells for row in body)]))
        self.empty_columns = max(0, self.width - max(1, used))
        self.width -= self.empty_columns
        if self.header is not None:
            self.header = self.header[: self.width]

    def scan(self) -> Iterator[tuple[int, list[str]]]:
        """Yield each row's line and unstripped cells. A short row stays short; a long one is refused."""
        width, headings = self.width, [own[: self.width] for own in self._headings]
        heading_ends = {own[-1] for own in headings}
        for line, cells in split_lines(self.path, self._lines(), self.delimiter):
            if line < self._first_line:
                continue
            if len(cells) > width:
                if "".join(cells[width:]).strip():
                    raise self.error(line, f"{extent(cells)} cells, but the table has {width} columns")
                del cells[width:]
            # Files that were joined repeat their header.
            if cells[-1] not in heading_ends or [*map(str.strip, cells)] not in headings:
                yield line, cells

    def blank_lines(self, first: int, last: int) -> list[int]:
        """Return the numbers of the blank lines between two lines."""
        return [
            number
            for number, line in enumerate(self._lines(), 1)
            if first < number < last and not line.strip()
        ]


def read_table(path: FilePath, sheet: str | None = None, *, log: bool = False) -> TextTable:
    """Return the table in a text file or a workbook."""
    if is_workbook(path):
        return TextTable(read_sheet(path, sheet), "\t", log=log)
    record(kind="text")
    return TextTable(TextFile(path), log=log)


def first_lines(file: Iterable[str]) -> tuple[list[str], list[str]]:
    """Return enough lines to judge the table by, and the text of the comments above its numbers."""
    lines: list[str] = []
    comments: list[str] = []
    rows = characters = 0
    above = True
    for line in file:
        comment = comment_text(line)
        lines.append(line if comment is None else "")
        if comment is not None:
            if above and len(comments) < _MOST_COMMENTS:
                comments.append(comment)
        elif line:
            above = above and not re.match(r"\W*\d", line)
            rows += 1
            characters += len(line)
            if rows >= _SAMPLE_ROWS or (rows >= 4 and characters > _SAMPLE_CHARACTERS):
                break
    return lines, comments


def _could_name(cells: list[str], width: int) -> bool:
    filled = sum(map(bool, cells))
    return filled > width / 2 or (len(cells) == width and not cells[0] and bool(cells[-1]))


def _join_units(words: list[str]) -> list[str]:
    """Mend a header that splitting at spaces broke between a name and its bracketed unit."""
    names: list[str] = []
    for word in words:
        if names and word.startswith(("(", "[")):
            names[-1] += f" {word}"
        else:
            names.append(word)
    return names
