"""From the ids and angles beside each reading to the beams at one end of the link, or at both."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.codebook.assemble import unwrapped_deg
from drivers.files.text import file_error, quoted
from drivers.recording.evidence import are_ids
from drivers.recording.model import Axis, Coordinates, End, Floats, check_size

_LEAST_FILL = 0.5  # of a grid's cells; with fewer, the directions were not scanned as one
_JITTER_DEG = 0.3  # a positioner reads back within this of the angle that it was sent to
_STEADY_DEG = 1.0  # an elevation that moves less is a mount's sway, not a scan

Places = NDArray[np.intp]


class Candidate(NamedTuple):
    """A column or array whose name is that of an axis."""

    name: str
    axis: Axis
    values: Floats


def scanned(path: Path, candidates: Sequence[Candidate]) -> list[Candidate]:
    """Return the candidates that tell the beams apart: those that change, and ids before angles."""
    chosen = [one for one in candidates if _distinct(one) > 1]
    if sure := [one for one in chosen if one.axis.sure and one.axis.quantity != "elevation"]:
        chosen = [one for one in chosen if one.axis.sure or any(one.axis.complements(it.axis) for it in sure)]
    if ids := [one for one in chosen if one.axis.quantity == "beam"]:
        grid = [one for one in chosen if one.axis.quantity != "beam"] if len(ids) == 1 else []
        is_grid = len(grid) == 2 and {one.axis.quantity for one in grid} == {"azimuth", "elevation"}
        is_grid = is_grid and math.prod(map(_distinct, grid)) == _distinct(ids[0])
        chosen = ids + (grid if is_grid and not any(it.axis.complements(ids[0].axis) for it in grid) else [])
    kinds = {(one.axis.quantity, one.axis.end) for one in chosen}
    if len(kinds) < len(chosen) or len(ids) > 2 or _move_together(chosen):
        listed = ", ".join(quoted(one.name) for one in chosen[:8])
        both = "rx_column=NAME for pairs" if ids else "or azimuth_column= and elevation_column= for a grid"
        problem = f"several columns may hold the beam: {listed}"
        raise file_error(path, None, f"{problem}; add beam_column=NAME, {'and ' * bool(ids)}{both}")
    return chosen or [min(candidates, key=lambda one: (not one.axis.sure, one.axis.quantity != "beam"))]


def _distinct(candidate: Candidate) -> int:
    return len(np.unique(candidate.values))


def _move_together(chosen: Sequence[Candidate]) -> bool:
    """Whether two ends change only in step, so that there is no table of pairs."""
    if len(chosen) != 2 or chosen[0].axis.quantity != chosen[1].axis.quantity:
        return False
    (first, one), (second, other) = (np.unique(it.values, return_inverse=True) for it in chosen)
    return len(np.unique(one * len(second) + other)) == max(len(first), len(second))


def locate(path: Path, coordinates: Coordinates) -> tuple[Places, tuple[End, ...]]:
    """Return each reading's place among the beams, or among the pairs row by row, and the ends' beams."""
    sides = {axis.end for axis in coordinates}
    is_pair = sides >= {"tx", "rx"} or len({axis.quantity for axis in coordinates}) < len(coordinates)
    receiver = "rx" if "rx" in sides else ""
    places, ends = np.zeros(1, np.intp), []
    for receives in (False, True) if is_pair else (None,):
        own = {a.quantity: v for a, v in coordinates.items() if receives in (None, a.end == receiver)}
        if not own:
            raise file_error(path, None, "two of its axes name the same beams; add beam_column=NAME")
        index, end = _one_end(path, own.get("beam"), own.get("azimuth"), own.get("elevation"))
        places = places * end.count + index
        ends.append(end)
    return places, tuple(ends)


def _one_end(
    path: Path, ids: Floats | None, azimuth: Floats | None, elevation: Floats | None
) -> tuple[Places, End]:
    if ids is not None:
        if not are_ids(ids):
            raise file_error(
                path, None, "beam ids must be whole numbers from 0; beam_column= names their column"
            )
        labels, firsts, places = np.unique(ids, return_index=True, return_inverse=True)
        check_size(path, 1, len(labels))
        # Angles count only if they are the beams' own, and not a turntable's.
        is_own = all(one is None or np.array_equal(one[firsts][places], one) for one in (azimuth, elevation))
        across, up = (
            _angles(one[firsts]) if is_own and one is not None else None for one in (azimuth, elevation)
        )
        return places, End(len(labels), tuple(map(int, labels)), across, up)
    if not all(np.isfinite(angles).all() for angles in (azimuth, elevation) if angles is not None):
        raise file_error(path, None, "a reading lacks its angle; fill it in, or delete the row")
    if azimuth is not None and elevation is not None and np.ptp(elevation) >= _STEADY_DEG:
        return _directions(path, azimuth, elevation)
    line = elevation if azimuth is None else azimuth
    assert line is not None
    return _line(path, line, is_elevation=azimuth is None)


def _line(path: Path, angles: Floats, *, is_elevation: bool) -> tuple[Places, End]:
    labels, places = np.unique(angles, return_inverse=True)
    check_size(path, 1, len(labels))
    if is_elevation:
        return places, End(len(labels), elevations_deg=_angles(labels))
    return places, End(len(labels), azimuths_deg=_angles(labels))


def _directions(path: Path, azimuth: Floats, elevation: Floats) -> tuple[Places, End]:
    """Return a grid if the directions fill most of one, else a line of azimuths or loose directions."""
    for jitter_deg in (0.0, _JITTER_DEG):
        (across, column), (up, row) = _steps(azimuth, jitter_deg), _steps(elevation, jitter_deg)
        cells, places = np.unique(row * len(across) + column, return_inverse=True)
        if len(cells) > _LEAST_FILL * len(across) * len(up):
            check_size(path, 1, len(across) * len(up))
            across, up = (grid.ravel() for grid in np.meshgrid(across, up))
            return row * (column.max() + 1) + column, End(len(up), None, _angles(across), _angles(up))
    if len(cells) == len(across):
        return _line(path, azimuth, is_elevation=False)
    check_size(path, 1, len(cells))
    row, column = np.divmod(cells, len(across))
    return places, End(len(cells), None, _angles(across[column]), _angles(up[row]))


def _steps(angles: Floats, jitter_deg: float) -> tuple[Floats, Places]:
    """Return the angles that were set, and which one each reading has. Those within the jitter are one."""
    labels, places = np.unique(angles, return_inverse=True)
    if jitter_deg and labels[-1] > 360 - jitter_deg:  # a positioner sent to 0 may read back 359.9
        labels, places = np.unique(unwrapped_deg(angles), return_inverse=True)
    gaps = np.diff(labels)
    if not jitter_deg or not gaps.size or gaps.max() < 2 * jitter_deg:
        return labels, places
    groups = np.concatenate([[0], np.cumsum(gaps > jitter_deg)])
    return (np.bincount(groups, labels) / np.bincount(groups)).round(2), groups[places]


def _angles(values: Floats) -> tuple[float, ...]:
    return tuple(values.tolist())
