"""What stands among the numbers of a log: a terminal's marks, dates in words, and lines that label blocks."""

import re
from collections.abc import Iterable, Iterator
from itertools import islice, tee

from drivers.files.cells import parse_number
from drivers.files.dialect import comment_text

_CLOCK = r"\d\d:\d\d:\d\d(?:[.:]\d{1,9})?"
# Tera Term and minicom put the time in brackets; Arduino's monitor and PlatformIO's put an arrow after it.
_ADDED = re.compile(rf"\x1b\[[\d;?]*[A-Za-z]|^\[[\w /.-]{{0,20}}{_CLOCK}[\w ]{{0,6}}\] |^{_CLOCK} -?> ")
# A modem's commas part numbers. It echoes each command, and ends its reply with OK.
_MODEM_REPLY = re.compile(r"\+[A-Za-z]\w{0,30}: ?-?[\d.]{1,20},[-\d.,]+$")
_MODEM_CHATTER = re.compile(r"AT\+\w|OK$")
_LEVEL = re.compile(r": ?-\d+,\d+$")  # if every reply is like -49,3, its comma is decimal
_JUDGED_LINES = 200  # several sweeps' worth of a short codebook, or the start of a long one

# English, German, French, Spanish and Italian months start with these letters.
_MONTH = (
    r"(?:jan|ene|gen|f[eé][bv]|m[aä]r|mrz|a[pvb]r|ma[yig]|jun|jui|giu|jul|lug|aug|ao[uû]|ago|se[pt]|o[ckt]t"
    r"|nov|d[eéi][cz])[a-zéû]{0,7}\.?"
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6}\.?,? {1,2})?"
_DAY, _YEAR = r"\d\d?(?:st|nd|rd|th|\.)?", r"(?:19|20)\d\d(?![\d.])"
_TIME = r"\d\d?:\d\d(?::\d\d(?:\.\d{1,9})?)?(?: ?[ap]m)?(?: (?-i:[A-Z]{1,4}T|UTC|Z))?(?: ?\+\d\d:?\d\d)?"
_WORDY_DATE = re.compile(
    rf"\b{_WEEKDAY}(?:{_MONTH} {{1,2}}{_DAY}(?:,? {_YEAR}|(?= \d\d?:))"
    rf"|{_DAY}[ /-]{_MONTH}(?:,?[ /-]{_YEAR}|(?= \d\d?:))"
    rf"|{_YEAR}[ /-]{_MONTH}[ /-]\d\d?)(?:[ :](?:at )?(?P<time>{_TIME})(?: [-+]\d{{4}}\b)?(?: {_YEAR})?)?",
    re.IGNORECASE,
)
_STAMP = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{2,4}T?|\d\d?:\d\d(?::\d\d(?:\.\d+)?)?Z?")

_LONGEST_LABEL = 200
_MOST_LINES_ABOVE = 100
_WORD = re.compile(r"\b(?!nan|inf|db)[^\W\d_]{2}", re.IGNORECASE)
_TRIMMINGS = " \t,;|\"'-=*_~+<>[]():"
_NUMERIC_CELL = re.compile(r"[,;|\t] *\"?[-+]?[\d.]+\"? *(?:[,;|\t]|$)| [-+]?[\d.]+ +[-+]?[\d.]+(?: |$)")
_END_MARK = re.compile(r"[-=*_~]{4}[^\d]*$|(?:end|done)\b", re.IGNORECASE)
_PASS = re.compile(r"\b(?:sweep|scan|pass|run|trial|measurement)\b", re.IGNORECASE)


def is_terminal_log(first_lines: list[str]) -> bool:
    # Searching every line of a wide table in full would take as long as reading it.
    return any(_ADDED.match(line) or _MODEM_REPLY.match(line) or "\x1b" in line for line in first_lines)


def as_sent(lines: Iterable[str]) -> Iterator[str]:
    """Yield the lines as the device sent them, and of a modem's only the replies."""
    sent, ahead = tee(_ADDED.sub("", line) for line in lines)
    is_modem = any(
        _MODEM_REPLY.match(line) and not _LEVEL.search(line) for line in islice(ahead, _JUDGED_LINES)
    )
    del ahead  # or it would hold every line
    for line in sent:
        if is_modem and _MODEM_REPLY.match(line):
            yield line.replace(",", ";")
        else:
            yield "#" if _MODEM_CHATTER.match(line) else line


def has_wordy_dates(first_lines: list[str]) -> bool:
    ends = (line[:_LONGEST_LABEL] + " " + line[-_LONGEST_LABEL // 4 :] for line in first_lines[:20])
    return any(map(_WORDY_DATE.search, ends))


def with_plain_dates(lines: Iterable[str]) -> Iterator[str]:
    """Replace dates such as `Tue Mar 11 14:02:10 2025`, whose parts would pass for readings. None is used."""
    for line in lines:
        yield _WORDY_DATE.sub(lambda date: "2000-01-01" + " 00:00:00" * bool(date["time"]), line)


def without_times(text: str) -> str:
    return _STAMP.sub("", text)


def find_labels(lines: Iterable[str]) -> dict[int, str]:
    """Return the lines, by number, that head blocks of numbers, as `Sweep 1` and `Sweep 2` do.

    Other text among readings is damage, so one must stand above the first numbers, or be a rule or `end`.
    """
    above: dict[int, str] = {}
    labels: dict[int, str] = {}
    numbered = enumerate(lines, 1)
    for number, line in islice(numbered, _MOST_LINES_ABOVE):
        if comment_text(line) is not None:
            continue
        if (text := _label_text(line)) is not None:
            above[number] = text
        elif re.search(r"\d", plain := without_times(line)) and not _WORD.search(plain):
            break
    else:
        return {}
    cells = len(re.findall(r"[,;|\t]", line))
    if not above and parse_number(line) is not None:
        return {number: line.strip() for number, line in numbered if _END_MARK.match(line)}
    if all(0 < cells == len(re.findall(r"[,;|\t]", text)) for text in above.values()):
        return {}  # there is a header at most
    forms = {_form(text) for text in above.values()}
    for number, line in numbered:
        if (text := _label_text(line)) is not None and comment_text(line) is None:
            is_words = not re.search(r"[\d,;|\t]", text)
            if is_words or _form(text) in forms or (_PASS.match(text) and "," not in text):
                labels[number] = text
    # A line that is repeated word for word may be the header, so its first copy stays.
    changing = {_form(text) for text in set(labels.values()) - set(above.values())}
    return {number: text for number, text in above.items() if _form(text) in changing} | labels


def _label_text(line: str) -> str | None:
    """Return a line without its trimmings if it holds words or a time, and no cell of numbers."""
    text = line.strip(_TRIMMINGS) if len(line) <= _LONGEST_LABEL else ""
    if not text[:1].isalpha():
        return text if ":" in text and not without_times(text).strip() else None
    first_word = re.split(r"[\s,;|]", text, maxsplit=1)[0]
    return None if parse_number(first_word) is not None or _NUMERIC_CELL.search(text) else text


def _form(text: str) -> str:
    return re.sub(r"[-+]?[\d.]+", "0", text)
