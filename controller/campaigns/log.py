"""Readings in a fixed order, written as they come, so that a run that was cut short can go on."""

import math
from array import array
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path

from drivers.errors import InputError
from drivers.files.writing import GrowingFile
from drivers.recording.saved import rows_text


class ReadingLog:
    """A table whose rows hold so many keys and then `width` readings."""

    def __init__(self, keys: int, width: int) -> None:
        self._keys, self._width = keys, width
        self.readings_db = array("d")
        self.write: Callable[[str], object] = len
        """It gets the table's text, piece by piece."""
        self.fault: str | None = None
        """What is wrong with the meter, if that ended the run."""

    def add(self, batch_db: Sequence[float | None], keys_of_row: Callable[[int], Iterable[object]]) -> None:
        self.write(rows_text(batch_db, len(self.readings_db), self._width, keys_of_row))
        self.readings_db.extend([math.nan if rss_db is None else rss_db for rss_db in batch_db])

    @contextmanager
    def in_file(self, path: Path, head: str, resume: bool) -> Iterator[None]:
        """Write to a file that starts with `head`. To `resume` is to start with the readings that it has."""
        with closing(GrowingFile(path, head)) as file:
            self.write = file.append
            if resume and path.is_file() and path.stat().st_size:
                if (text := file.resume()) is None:
                    raise InputError(
                        f"{path} is of another rig or codebook, or was edited, so it cannot be resumed; "
                        "give the same --device as then, or another --out"
                    )
                try:
                    file.take_back(self._load(text))
                except ValueError:
                    remedy = "start again without --resume"
                    raise InputError(f"{path} has a line that is no row of readings; {remedy}") from None
            yield

    def _load(self, text: str) -> int:
        """Take in a table's readings. Return how many characters at its end a power cut has torn."""
        readings_db, (*rows, last) = array("d"), text.split("\n")
        for row in rows:
            if len(cells := row.split(",")[self._keys :]) != self._width or not row.strip(","):
                raise ValueError("an empty row, or one of another length")
            readings_db.extend(float(cell or "nan") for cell in cells)
        *begun, torn = last.split(",")[self._keys :] or [last]
        if len(begun) >= self._width:
            raise ValueError("a row of another length")
        self.readings_db = readings_db + array("d", (float(cell or "nan") for cell in begun))
        return len(torn if begun else last)  # a row's keys come again with its first reading
