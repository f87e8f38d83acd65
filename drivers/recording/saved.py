"""The file that `beamctl sweep` saves: CSV under comments that describe the beams.

A row is a sweep. For a link that steers both ends, a row is one transmit beam of a sweep.
"""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import get_args
from urllib.parse import quote, unquote

import numpy as np
from numpy.typing import ArrayLike

from drivers.codebook import Beam, Codebook
from drivers.codebook.beam import Layout
from drivers.errors import InputError
from drivers.files.arrays import is_array_file
from drivers.files.table import Table
from drivers.files.text import FilePath, file_error, quoted
from drivers.files.writing import write_file
from drivers.recording.model import End, Sweeps

VERSION = 1
TITLE = "beamctl sweeps"
# A release that reads one end only refuses the second, and does not take its rows for sweeps.
_FORMATS = (f"version {VERSION}", f"version {VERSION} of pairs", f"version {VERSION} of stations")
_PREFIXES = ("", "rx_")
_ANGLES = ("azimuth_deg", "elevation_deg")


def describe_beams(
    codebook: Codebook, unit: str, floor_db: float | None, rx_codebook: Codebook | None = None
) -> dict[str, str]:
    """Return what a saved file says about its readings, which are those of the codebooks' `probe_ids`."""
    description = {"layout": codebook.layout, "unit": re.sub(r"[^\w/-]", "", unit)}
    if codebook.layout == "grid":
        description["shape"] = _words(codebook.shape)
    if floor_db is not None and math.isfinite(floor_db):
        description["floor_db"] = _words([floor_db])
    if probe_only := codebook.probe_ids[len(codebook) :]:
        description["probe_only"] = _words(probe_only)
    for name in _ANGLES:
        angles = [getattr(codebook.beam(beam), name) for beam in codebook.probe_ids]
        if any(angle is not None for angle in angles):
            description[name] = _words(math.nan if angle is None else angle for angle in angles)
    if rx_codebook is not None:
        receiver = {"ids": _words(rx_codebook.probe_ids)} | describe_beams(rx_codebook, unit, None)
        description |= {f"rx_{name}": value for name, value in receiver.items() if name != "unit"}
    return description


def _words(numbers: Iterable[float]) -> str:
    return " ".join(f"{number:.10g}" for number in numbers)


def format_sweeps(description: dict[str, str], ids: Sequence[int], sweeps_db: ArrayLike) -> str:
    """Return the file for sweeps x beams or, if the description has `rx_ids`, sweeps x tx x rx."""
    rx_ids, sweeps = description.get("rx_ids", "").split(), np.asarray(sweeps_db, dtype=float).tolist()
    # The ids stand in the comments too, so that these stay true if someone sorts the columns.
    comments = {TITLE: _FORMATS[bool(rx_ids)], "ids": " ".join(map(str, ids))} | description
    lines = [f"# {name}: {value}" for name, value in comments.items()]
    if rx_ids:
        lines.append(",".join(["sweep", "tx_beam", *(f"rx_beam_{beam}" for beam in rx_ids)]))
        for number, sweep in enumerate(sweeps):
            lines += (f"{number},{beam},{_cells(row)}" for beam, row in zip(ids, sweep, strict=True))
    else:
        lines += [",".join(f"beam_{beam}" for beam in ids), *map(_cells, sweeps)]
    return "\n".join(lines) + "\n"


def _cells(readings_db: list[float]) -> str:
    return ",".join(f"{rss_db:.7g}" for rss_db in readings_db)


def check_name(path: FilePath) -> None:
    """Refuse a name under which the saved file would be read as arrays."""
    if is_array_file(path):
        raise file_error(path, None, f"sweeps are saved as CSV; name it {Path(path).with_suffix('.csv')}")


def save_sweeps(
    path: FilePath,
    sweeps_db: ArrayLike,
    codebook: Codebook,
    rx_codebook: Codebook | None = None,
    unit: str = "dBm",
    floor_db: float | None = None,
) -> None:
    """Save sweeps x beams, or sweeps x tx x rx, in the order of the codebooks' `ids` or `probe_ids`."""
    check_name(path)
    shape, books = np.shape(sweeps_db), [book for book in (codebook, rx_codebook) if book is not None]
    if len(shape) != len(books) + 1 or any(
        n not in (len(b), len(b.probe_ids)) for n, b in zip(shape[1:], books, strict=True)
    ):
        raise InputError(
            f"sweeps of the shape {shape} are not those of {' x '.join(str(len(b)) for b in books)} beams"
        )
    tx, *rx = (
        Codebook(map(book.beam, book.probe_ids[:count]), book.layout, book.shape)
        for count, book in zip(shape[1:], books, strict=True)
    )
    write_file(path, format_sweeps(describe_beams(tx, unit, floor_db, *rx), tx.probe_ids, sweeps_db))


@dataclass(frozen=True)
class Description:
    """What a saved file says of its readings, which are those of the codebooks' `probe_ids`."""

    codebook: Codebook
    rx_codebook: Codebook | None = None
    stations: tuple[str, ...] = ()
    unit: str = "dBm"
    floor_db: float | None = None

    @property
    def keys(self) -> tuple[str, ...]:
        """The columns that say which sweep and beam a row is of, if it is less than a sweep."""
        return ("sweep", "tx_beam") if self.rx_codebook else ("sweep", "beam") if self.stations else ()

    @property
    def columns(self) -> list[str]:
        """The columns of readings."""
        if self.stations:
            return [f"station_{quote(name, safe='')}" for name in self.stations]
        prefix = "rx_" if self.rx_codebook else ""
        return [f"{prefix}beam_{beam}" for beam in (self.rx_codebook or self.codebook).probe_ids]


def read_description(path: FilePath, comments: Iterable[str]) -> Description | None:
    """Return what a file's first comments say, or None if `beamctl sweep` did not write them."""
    # A spreadsheet pads the comments with empty cells, and may quote them.
    entries = (comment.strip('#",;\t\r\n ').partition(":") for comment in comments)
    said = {name.strip(): value.strip() for name, _, value in entries}
    if TITLE not in said:
        return None
    if said[TITLE] not in _FORMATS:
        found = f"has the format {said[TITLE][:40]!r}"
        raise InputError(f"{path}: {found}, and this beamctl reads version {VERSION}; upgrade it")
    try:
        return Description(
            _codebook(said, "", None),
            _codebook(said, "rx_", None) if said[TITLE] == _FORMATS[1] else None,
            tuple(map(unquote, said["stations"].split())) if said[TITLE] == _FORMATS[2] else (),
            said.get("unit") or "dB",
            float(said["floor_db"]) if "floor_db" in said else None,
        )
    except (KeyError, ValueError) as error:
        raise InputError(f"{path}: its first comments are damaged; correct or delete them") from error


def _description(table: Table) -> dict[str, str]:
    # A spreadsheet pads the comments with empty cells, and may quote them.
    entries = (comment.strip('",;\t ').partition(":") for comment in table.comments)
    return {name.strip(): value.strip() for name, _, value in entries}


def is_saved(table: Table) -> bool:
    return TITLE in _description(table)


def holds_saved_pairs(table: Table) -> bool:
    return _description(table).get(TITLE) == _FORMATS[1]


def with_saved_description(sweeps: Sweeps, table: Table) -> Sweeps:
    """Add the codebooks, unit and noise floor to sweeps from a file that `format_sweeps` wrote."""
    description = _description(table)
    if TITLE not in description:
        return sweeps
    if description[TITLE] not in _FORMATS:
        found = quoted(description[TITLE])
        raise table.error(
            None, f"has the format {found}, and this beamctl reads version {VERSION}; upgrade it"
        )
    try:
        prefixes = _PREFIXES[: 1 + holds_saved_pairs(table)]
        ends = tuple(
            replace(end, codebook=_codebook(description, prefix, end))
            for prefix, end in zip(prefixes, sweeps.ends, strict=True)
        )
        floor_db = float(description["floor_db"]) if "floor_db" in description else None
    except ValueError as error:
        raise table.error(
            None, "its first comments no longer fit its columns; correct or delete them"
        ) from error
    return replace(sweeps, ends=ends, unit=description.get("unit") or "dB", floor_db=floor_db)


def _codebook(both_ends: dict[str, str], prefix: str, end: End | None) -> Codebook:
    description = {
        name.removeprefix(prefix): one for name, one in both_ends.items() if name.startswith(prefix)
    }
    ids = [int(word) for word in description.get("ids", "").split()]
    if end is not None and sorted(ids) != sorted(end.beam_ids):
        raise ValueError("the ids are not those of the columns")
    layouts: tuple[Layout, ...] = get_args(Layout)
    layout = layouts[layouts.index(description.get("layout"))]
    probe_only = set(map(int, description.get("probe_only", "").split()))
    azimuths, elevations = (
        [None if word == "nan" else float(word) for word in description.get(name, "nan " * len(ids)).split()]
        for name in _ANGLES
    )
    beams = [
        Beam(beam, azimuth, elevation, "probe" if beam in probe_only else "serve")
        for beam, azimuth, elevation in zip(ids, azimuths, elevations, strict=True)
    ]
    if layout != "grid" or "shape" not in description:
        return Codebook(beams, "unordered" if layout == "grid" else layout)
    rows, columns = map(int, description["shape"].split())
    if rows < 1 or rows * columns != len(set(ids) - probe_only):
        raise ValueError("the shape does not fit the beams")
    return Codebook(beams, layout, (rows, columns))
