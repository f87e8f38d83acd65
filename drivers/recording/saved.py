"""The file that `beamctl sweep` saves: CSV with a row a sweep, under comments that describe the beams."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import get_args

from drivers.codebook import Beam, Codebook
from drivers.codebook.beam import Layout
from drivers.files.table import Table
from drivers.files.text import quoted
from drivers.recording.model import Sweeps

VERSION = 1
_TITLE = "beamctl sweeps"
_ANGLES = ("azimuth_deg", "elevation_deg")


def describe_beams(codebook: Codebook, unit: str, floor_db: float | None) -> dict[str, str]:
    """Return what a saved file says about its columns, which are those of `codebook.probe_ids`."""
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
    return description


def _words(numbers: Iterable[float]) -> str:
    return " ".join(f"{number:.10g}" for number in numbers)


def format_sweeps(
    description: dict[str, str], ids: Sequence[int], sweeps_db: Iterable[Iterable[float]]
) -> str:
    # The ids stand in the comments too, so that these stay true if someone sorts the columns.
    comments = {_TITLE: f"version {VERSION}", "ids": " ".join(map(str, ids))} | description
    lines = [f"# {name}: {value}" for name, value in comments.items()]
    lines.append(",".join(f"beam_{beam}" for beam in ids))
    lines.extend(",".join(f"{rss_db:.7g}" for rss_db in sweep) for sweep in sweeps_db)
    return "\n".join(lines) + "\n"


def with_saved_description(sweeps: Sweeps, table: Table) -> Sweeps:
    """Add the codebook, unit and noise floor to sweeps from a file that `format_sweeps` wrote."""
    # A spreadsheet pads the comments with empty cells, and may quote them.
    entries = (comment.strip('",;\t ').partition(":") for comment in table.comments)
    description = {name.strip(): value.strip() for name, _, value in entries}
    if _TITLE not in description:
        return sweeps
    if description[_TITLE] != f"version {VERSION}":
        found = quoted(description[_TITLE])
        raise table.error(
            None, f"has the format {found}, and this beamctl reads version {VERSION}; upgrade it"
        )
    try:
        codebook = _codebook(description, sweeps)
        floor_db = float(description["floor_db"]) if "floor_db" in description else None
    except ValueError as error:
        raise table.error(
            None, "its first comments no longer fit its columns; correct or delete them"
        ) from error
    return replace(sweeps, codebook=codebook, unit=description.get("unit") or "dB", floor_db=floor_db)


def _codebook(description: dict[str, str], sweeps: Sweeps) -> Codebook:
    ids = [int(word) for word in description.get("ids", "").split()]
    if sorted(ids) != sorted(sweeps.ids or range(sweeps.values.shape[1])):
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
