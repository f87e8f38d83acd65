"""The file that `beamctl sweep` saves: CSV under comments that describe the beams.

A row is a sweep or, for pairs and stations, one transmit beam of a sweep. `nan` was not heard; an empty or
absent cell was not measured.
"""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self, get_args
from urllib.parse import quote, unquote

import numpy as np
from numpy.typing import ArrayLike

from drivers.codebook import Beam, Codebook
from drivers.codebook.beam import Layout
from drivers.files.text import FilePath, file_error
from drivers.files.writing import write_file

VERSION = 1
TITLE = "beamctl sweeps"
# A release that knows only the first refuses the others, and does not take their rows for sweeps.
_FORMATS = (f"version {VERSION}", f"version {VERSION} of pairs", f"version {VERSION} of stations")
_ANGLES = ("azimuth_deg", "elevation_deg")

KeysOfRow = Callable[[int], Iterable[object]]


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

    @cached_property
    def columns(self) -> list[str]:
        """The columns of readings."""
        if self.stations:
            return [f"station_{quote(name, safe='')}" for name in self.stations]
        prefix = "rx_" if self.rx_codebook else ""
        return [f"{prefix}beam_{beam}" for beam in (self.rx_codebook or self.codebook).probe_ids]

    @property
    def shape(self) -> tuple[int, ...]:
        """That of one sweep."""
        return (len(self.codebook.probe_ids), len(self.columns))[: 2 if self.keys else 1]

    @cached_property
    def size(self) -> int:
        return math.prod(self.shape)

    def keys_of_row(self, row: int) -> tuple[int, ...]:
        sweep, position = divmod(row, len(self.codebook.probe_ids))
        return (sweep, self.codebook.probe_ids[position]) if self.keys else ()

    def comments(self) -> dict[str, str]:
        comments = _describe(self.codebook) | {"unit": re.sub(r"[^\w/ -]", "", self.unit)}
        if self.floor_db is not None and math.isfinite(self.floor_db):
            comments["floor_db"] = _words([self.floor_db])
        if self.stations:
            comments["stations"] = " ".join(quote(name, safe="") for name in self.stations)
        if self.rx_codebook is not None:
            receiver = {"ids": _words(self.rx_codebook.probe_ids)} | _describe(self.rx_codebook)
            comments |= {f"rx_{name}": value for name, value in receiver.items()}
        return comments

    @classmethod
    def of_comments(cls, said: Mapping[str, str]) -> Self:
        return cls(
            _codebook(said, ""),
            _codebook(said, "rx_") if "rx_ids" in said else None,
            tuple(map(unquote, said.get("stations", "").split())),
            said.get("unit") or "dB",
            float(said["floor_db"]) if "floor_db" in said else None,
        )

    def head(self, setup: str = "") -> str:
        """Return the lines above the readings. `setup` marks the rig, for a run that is resumed."""
        form = _FORMATS[1 if self.rx_codebook else 2 if self.stations else 0]
        # The ids stand in the comments too, so that these stay true if someone sorts the columns.
        comments = {TITLE: form, "ids": _words(self.codebook.probe_ids), **self.comments(), "setup": setup}
        return head_text(comments, [*self.keys, *self.columns])


def head_text(comments: Mapping[str, str], header: Sequence[str]) -> str:
    lines = [f"# {name}: {value}" for name, value in comments.items() if value]
    return "\n".join([*lines, ",".join(header), ""])


def rows_text(readings_db: Iterable[float | None], first: int, width: int, keys_of_row: KeysOfRow) -> str:
    """Return a table's text from its reading number `first` on. A comma or a line's end closes each cell."""
    cells = []
    for number, rss_db in enumerate(readings_db, first):
        row, column = divmod(number, width)
        if column == 0:
            cells += [f"{key}," for key in keys_of_row(row)]
        cells.append(("" if rss_db is None else f"{rss_db:.7g}") + ("," if column + 1 < width else "\n"))
    return "".join(cells)


def save_sweeps(
    path: FilePath,
    sweeps_db: ArrayLike,
    codebook: Codebook,
    rx_codebook: Codebook | None = None,
    unit: str = "dBm",
) -> None:
    """Save sweeps x beams, or sweeps x tx x rx, in the order of the codebooks' `ids` or `probe_ids`."""
    tx, *rx = (
        Codebook(map(book.beam, book.probe_ids[:count]), book.layout, book.shape)
        for count, book in zip(np.shape(sweeps_db)[1:], filter(None, (codebook, rx_codebook)), strict=True)
    )
    beams = Description(tx, rx[0] if rx else None, unit=unit)
    readings_db = np.reshape(sweeps_db, (-1, *beams.shape)).ravel().tolist()
    write_file(path, beams.head() + rows_text(readings_db, 0, len(beams.columns), beams.keys_of_row))


def read_description(path: FilePath, comments: Iterable[str]) -> Description | None:
    """Return what a file's first comments say, or None if `beamctl sweep` did not write them."""
    # A spreadsheet pads the comments with empty cells, and may quote them.
    entries = (comment.strip('#",;\t\r\n ').partition(":") for comment in comments)
    said = {name.strip(): value.strip() for name, _, value in entries}
    if TITLE not in said:
        return None
    if said[TITLE] not in _FORMATS:
        found = f"has the format {said[TITLE][:40]!r}"
        raise file_error(path, None, f"{found}, and this beamctl reads version {VERSION}; upgrade it")
    try:
        return Description.of_comments(said)
    except ValueError as error:
        raise file_error(path, None, "its first comments are damaged; correct or delete them") from error


def _words(numbers: Iterable[float]) -> str:
    return " ".join(f"{number:.10g}" for number in numbers)


def _describe(codebook: Codebook) -> dict[str, str]:
    comments: dict[str, str] = {"layout": codebook.layout}
    if codebook.layout == "grid":
        comments["shape"] = _words(codebook.shape)
    if probe_only := codebook.probe_ids[len(codebook) :]:
        comments["probe_only"] = _words(probe_only)
    for name in _ANGLES:
        angles = [getattr(codebook.beam(beam), name) for beam in codebook.probe_ids]
        if any(angle is not None for angle in angles):
            comments[name] = _words(math.nan if angle is None else angle for angle in angles)
    return comments


def _codebook(both_ends: Mapping[str, str], prefix: str) -> Codebook:
    said = {name.removeprefix(prefix): one for name, one in both_ends.items() if name.startswith(prefix)}
    ids = [int(word) for word in said.get("ids", "").split()]
    layouts: tuple[Layout, ...] = get_args(Layout)
    layout = layouts[layouts.index(said.get("layout"))]
    probe_only = set(map(int, said.get("probe_only", "").split()))
    azimuths, elevations = (
        [None if word == "nan" else float(word) for word in said.get(name, "nan " * len(ids)).split()]
        for name in _ANGLES
    )
    beams = [
        Beam(beam, azimuth, elevation, "probe" if beam in probe_only else "serve")
        for beam, azimuth, elevation in zip(ids, azimuths, elevations, strict=True)
    ]
    if layout != "grid" or "shape" not in said:
        return Codebook(beams, "unordered" if layout == "grid" else layout)
    rows, columns = map(int, said["shape"].split())
    if rows < 1 or rows * columns != len(set(ids) - probe_only):
        raise ValueError("the shape does not fit the beams")
    return Codebook(beams, layout, (rows, columns))
