"""Readings in a fixed order, written as they come, so that a run that was cut short can go on."""

from __future__ import annotations

import hashlib
import math
import os
from array import array
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from drivers.errors import InputError
from drivers.files.text import read_text
from drivers.files.writing import GrowingFile
from drivers.radio import Radio
from drivers.recording.saved import rows_text
from drivers.spec import DeviceSpec

# These may have to change before a run can go on: a replugged adapter often gets another port.
_HOW_IT_IS_REACHED = ("address", "timeout_s", "stop_timeout_s")


class ReadingLog:
    """A table whose rows hold some keys and then `width` readings. `write` gets its text, piece by piece."""

    def __init__(self, width: int, write: Callable[[str], object]) -> None:
        self.readings_db = array("d")
        self._width, self.write = width, write

    def add(
        self, readings_db: Sequence[float | None], keys_of_row: Callable[[int], Iterable[object]]
    ) -> None:
        self.write(rows_text(readings_db, len(self.readings_db), self._width, keys_of_row))
        self.readings_db.extend([math.nan if rss_db is None else rss_db for rss_db in readings_db])


@contextmanager
def open_log(path: Path, head: str, keys: int, width: int, resume: bool) -> Iterator[ReadingLog]:
    """Open a log in a file that starts with `head`. To `resume` is to start with the readings that it has."""
    with closing(GrowingFile(path, head)) as file:
        log = ReadingLog(width, file.append)
        if resume and path.is_file() and path.stat().st_size:
            if (text := file.resume()) is None:
                raise InputError(
                    f"{path} is of another rig or codebook, or was edited, so it cannot be resumed; "
                    "give the same --device as then, or another --out"
                )
            rows, _, last = text.rpartition("\n")
            # A power cut may tear the last cell. A row's keys come again with its first reading.
            begun = last.count(",") - keys
            whole = last[: last.rfind(",") + 1] if begun > 0 else ""
            try:
                for row in rows.splitlines():
                    log.readings_db.extend(_readings(row, keys, width))
                if whole:
                    log.readings_db.extend(_readings(whole[:-1], keys, min(begun, width - 1)))
            except ValueError:
                raise InputError(
                    f"{path} has a line that is no row of readings; start again without --resume"
                ) from None
            file.take_back(len(last) - len(whole))
        yield log


def _readings(row: str, keys: int, count: int) -> list[float]:
    if len(cells := row.split(",")) != keys + count:
        raise ValueError("a row of another length")
    return [float(cell or "nan") for cell in cells[keys:]]


def setup_digest(device: str, radio: Radio, out: Path) -> str:
    """Return a mark of the rig and its beams, which ties a saved file to them and gives no password away."""
    spec = DeviceSpec(device)
    facts: list[object] = [spec.kind, sorted(spec.values.items())]
    if spec.kind == "rig":
        import yaml

        path = spec.resolve(spec.target)
        facts += [os.path.relpath(path, out.parent), _settings(yaml.load(read_text(path), yaml.BaseLoader))]
    elif spec.kind != "serial":
        facts.append(spec.target)
    for codebook in filter(None, (radio.codebook, getattr(radio, "rx_codebook", None))):
        weights = getattr(codebook.radiation, "values", None)
        facts += [
            [dict(beam.columns) for beam in codebook.beams],
            None if weights is None else weights.round(4).tobytes(),
        ]
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:12]


def _settings(tree: Any) -> Any:
    if not isinstance(tree, dict):
        return tree
    return sorted((key, _settings(value)) for key, value in tree.items() if key not in _HOW_IT_IS_REACHED)
