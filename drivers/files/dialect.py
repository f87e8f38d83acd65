"""How a table's lines divide into cells: comments, quoting, and which delimiter was used."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, pairwise

from drivers.files.cells import is_time, parse_number
from drivers.files.text import FilePath, file_error
from drivers.limits import MAX_LINE_CHARACTERS

SPACES = " "
ONE_COLUMN = "\n"
_DELIMITERS = ("\t", ";", ",", "|", SPACES, ONE_COLUMN)
_COMMENT = re.compile(r'\s*"?(?:#(?!N/?A\b|NV\b|[A-Z/0]{3,5}[!?])|%|//)+', re.IGNORECASE)
TRAILING_COMMENT = re.compile(r"\s#\s.*")
_DECLARATION = re.compile(r'"?sep=(.)"?$', re.IGNORECASE)
_DECIMAL_COMMA = re.compile(r"([-+\N{MINUS SIGN}]?\d{1,18}),(\d+(?:e[-+]?\d+)?)", re.IGNORECASE)
_JUDGED_CHARACTERS = 300


def comment_text(line: str) -> str | None:
    """Return what a comment line says, or None if the line is not a comment."""
    mark = _COMMENT.match(line)
    return None if mark is None else line[mark.end() :].strip()


def split_lines(path: FilePath, lines: Iterable[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Yield the line number and the unstripped cells of each line that is neither blank nor a comment."""
    numbered = enumerate(lines, 1)
    blank = f" \t\N{NO-BREAK SPACE}{delimiter}"
    separator = None if delimiter == SPACES else delimiter
    width = 0
    for number, line in numbered:
        if not line.lstrip(blank) or line.isspace():
            continue
        if line[0] not in "-0123456789" and (_COMMENT.match(line) or _DECLARATION.match(line)):
            continue
        if '"' not in line:
            cells = _split_commented(line, separator, width) if "#" in line else line.split(separator)
            width = len(cells)
            yield number, cells
            continue
        try:
            cells = _split_quoted(line, (more for _, more in numbered), delimiter)
        except csv.Error:
            raise file_error(path, number, "a quotation mark opens a cell and none closes it") from None
        if len(cells) == 1 or any(cells):
            yield number, cells


def _split_commented(line: str, separator: str | None, width: int) -> list[str]:
    """Split a line without its comment, unless that holds cells which the row needs, as in `3,Ant # 2,30`."""
    whole, cells = line.split(separator), TRAILING_COMMENT.sub("", line).split(separator)
    is_label = separator is not None and parse_number(cells[-1]) is None
    return whole if is_label and len(cells) < width == len(whole) else cells


def _split_quoted(line: str, following: Iterator[str], delimiter: str) -> list[str]:
    """Split a line with quotation marks; a quoted cell may run on into the `following` lines."""

    def unclosed() -> Iterator[str]:
        characters = 0
        for more in following:
            if (characters := characters + len(more)) > MAX_LINE_CHARACTERS:
                break
            yield more
        raise csv.Error

    if delimiter in (SPACES, ONE_COLUMN):
        line = line.replace("\t", " ").strip()
    lines = (f"{text}\n" for text in chain([line], unclosed()))
    separator = "\t" if delimiter == ONE_COLUMN else delimiter
    return next(csv.reader(lines, delimiter=separator, skipinitialspace=True))


def find_delimiter(path: FilePath, sample: list[str]) -> str:
    """Return the delimiter under which a file's first lines read best."""
    for line in sample[:1]:
        if (declared := _DECLARATION.match(line)) and declared[1] in _DELIMITERS:
            return declared[1]
    lines = [line for line in sample if line.strip(" \t,;") and comment_text(line) is None]
    lines = [(line if '"' in line else TRAILING_COMMENT.sub("", line)).strip(" ") for line in lines]
    if _one_column_of_decimal_commas(path, lines):
        return ONE_COLUMN
    if (evident := _delimiter_of_header(lines)) is not None:
        return evident
    if _are_tabbed(lines[-10:]):
        return "\t"
    judged = [line[:_JUDGED_CHARACTERS] for line in lines[:: len(lines) // 20 + 1]]
    # Titles and headers mislead, with their spaces and the numbers among their words.
    judged = [line for line in judged if _substance(line) > 2 * sum(map(str.isalpha, line))][-10:] or judged
    text = "".join(judged)
    present = [delimiter for delimiter in _DELIMITERS if delimiter in text or delimiter == ONE_COLUMN]
    if "\t" in text and SPACES not in present:
        present.insert(-1, SPACES)
    return present[0] if len(present) == 1 else max(present, key=lambda found: _fit(judged, found))


def _delimiter_of_header(lines: list[str]) -> str | None:
    """Return a header's only delimiter if it fits every row, though cells such as `0 90 180` hold others."""
    found = set(re.findall(r"[\t;,|]", lines[0])) if len(lines) > 1 and lines[0][:1].isalpha() else set()
    # A title has a space after its commas.
    if len(found) != 1 or (delimiter := found.pop()) + " " in lines[0]:
        return None
    try:
        header, *rows = (_split_quoted(line, iter(()), delimiter) for line in lines[:20])
    except csv.Error:
        return None
    fits = all(len(row) == len(header) and parse_number(row[0]) is not None for row in rows)
    return delimiter if fits else None


def _are_tabbed(lines: list[str]) -> bool:
    """Whether tabs part the numbers of every line alike, so that the spaces are those of `Beam 3`."""
    rows = [line[:_JUDGED_CHARACTERS].split("\t") for line in lines]
    if len({line.count("\t") for line in lines}) != 1 or len(rows[-1]) < 3:
        return False
    label, *cells = rows[-1][:-1]
    is_label = re.fullmatch(r"[^\W\d][^\d,;]* \d+", label) is not None
    return is_label and all(parse_number(cell) is not None for cell in cells)


def _fit(lines: list[str], delimiter: str) -> float:
    """Score a delimiter by the text that it leaves unexplained, then by how evenly it divides the lines."""
    unexplained = 0
    widths: Counter[int] = Counter()
    for line in lines:
        try:
            cells = _split_quoted(line, iter(['"']), delimiter)
        except csv.Error:
            cells = [line]
        values = [cell for cell in cells if parse_number(cell) is not None or _is_only_time(cell)]
        if values:
            # A line cut short for judging may end in half a number, and its width says nothing.
            widths[len(cells) if len(line) < _JUDGED_CHARACTERS else 0] += 1
        unexplained += sum(map(_substance, cells)) - sum(map(_substance, values))
    evenness = max(widths.values(), default=0) / max(1, widths.total())
    # Splitting at spaces also splits at tabs, but loses empty cells; it must do clearly better.
    handicap = 0.04 if delimiter == SPACES else 0
    return 0.05 * evenness - handicap - unexplained / max(1, sum(map(_substance, lines)))


def _substance(text: str) -> int:
    """Count digits only: a delimiter earns nothing by chopping up words."""
    return sum(map(str.isdigit, text))


def _is_only_time(cell: str) -> bool:
    return (
        is_time(cell)
        and re.fullmatch(r"[\w/.:+-]+(?: [\d.+-]+:[\d:.+-]+)?(?: [A-Z]{2,4})?", cell.strip()) is not None
    )


def _one_column_of_decimal_commas(path: FilePath, lines: list[str]) -> bool:
    """Tell lines such as `-61,5` from two columns of whole numbers."""
    start = next((index for index, line in enumerate(lines) if parse_number(line) is not None), len(lines))
    body = lines[start:]
    pairs = [pair for line in body if (pair := _DECIMAL_COMMA.fullmatch(line))]
    if not pairs or any(parse_number(line) is None for line in body):
        return False
    if any(re.match(r"[-+]?[\d.]+[,;\t]", line) for line in lines[:start]):
        return False
    if start and len(re.findall(r",\S", lines[start - 1])) == 1:
        return False
    if any("," not in line for line in body):
        return True
    if any(not pair[1][0].isdigit() or re.match(r"0\d|.*e", pair[2], re.IGNORECASE) for pair in pairs):
        return True
    wholes = [int(pair[1]) for pair in pairs]
    steps = [after - before for before, after in pairwise(wholes)]
    if all(step > 0 for step in steps) or steps.count(1) >= 0.75 * len(steps):
        return False
    if start or not any(wholes):
        return "," not in lines[start - 1] or not start
    raise file_error(
        path, None, f"'{pairs[0][0]}' may be one number or two; add a header line, or use decimal points"
    )
