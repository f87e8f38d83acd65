"""What a serial terminal adds to the lines that it logs: colour codes, and the time at which each arrived."""

import re
from collections.abc import Iterator

from drivers.files.text import TextFile

_CLOCK = r"\d\d:\d\d:\d\d(?:[.:]\d{1,9})?"
# Tera Term and minicom put the time in brackets; Arduino's monitor and PlatformIO's put an arrow after it.
_ADDED = re.compile(rf"\x1b\[[\d;?]*[A-Za-z]|^\[[\w /.-]{{0,20}}{_CLOCK}[\w ]{{0,6}}\] |^{_CLOCK} -?> ")


def is_terminal_log(first_lines: list[str]) -> bool:
    # Searching every line of a wide table in full would take as long as reading it.
    return any(_ADDED.match(line) or "\x1b" in line for line in first_lines)


def as_sent(file: TextFile) -> Iterator[str]:
    """Yield the lines as the device sent them."""
    return (_ADDED.sub("", line) for line in file)
