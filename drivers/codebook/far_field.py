"""From a solver's whole sphere to the part of it that a codebook steers over, in azimuth and elevation."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from drivers.codebook.radiation import Floats, Patterns
from drivers.files.notices import notice
from drivers.files.text import FilePath

Frame = Literal["measured", "computed", "polar"]
"""Azimuth and elevation as they were measured, or round the whole circle; or theta from +z and phi."""

_TIE_DB = 0.05  # an array factor's two half spaces differ only by rounding; the front then wins
_SIDEWAYS = 0.25  # the cosine of 75 degrees: no array is steered so far from broadside on average
_SAME_PEAK_DB = 0.5  # half the margin within which a search counts a beam as the best
_FEWEST_IN_A_CUT = 7
_MOST_DIRECTIONS = 10_000  # under 2 degrees apart over a half space
_MOST_GAINS = 450_000  # at 8 characters each, they fit the 4 MiB of a YAML codebook


def polar_to_angles(theta_deg: ArrayLike, phi_deg: ArrayLike) -> tuple[Floats, Floats]:
    """Return azimuth and elevation. Theta is off broadside; phi 0 is positive azimuth, and 90 is up."""
    theta, phi = np.radians(theta_deg), np.radians(phi_deg)
    across, up, forward = (
        np.round(part, 12) + 0.0
        for part in (np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta))
    )
    return np.degrees(np.arctan2(across, forward)).round(6), np.degrees(np.arcsin(up)).round(6)


def from_broadside(path: FilePath, samples: list[Floats], frame: Frame) -> list[Floats]:
    """Return the samples with an azimuth from -180 to 180 and an elevation."""
    is_sideways = frame == "polar" and _faces_sideways([own for own in samples if len(own)])
    if is_sideways:
        notice(path, "the beams do not face theta 0, so phi is taken as azimuth and 90 - theta as elevation")
    turned = []
    for first, second, gain_db in (own.T for own in samples):
        if frame == "polar" and is_sideways:
            theta = (first + 180) % 360 - 180
            first, second = second + 180 * (theta < 0), 90 - np.abs(theta)
        elif frame == "polar":
            first, second = polar_to_angles(first, second)
        turned.append(np.column_stack([(first + 180) % 360 - 180, second, gain_db]))
    return turned


def _faces_sideways(samples: list[Floats]) -> bool:
    if not any(np.ptp(own[:, 0]) for own in samples):
        return True  # one theta: a cut round the z axis
    forward = [np.cos(np.radians(own[:, 0])) for own in samples]
    peaks = [
        cosines[(np.nan_to_num(own[:, 2], nan=-np.inf) + _TIE_DB * cosines).argmax()]
        for own, cosines in zip(samples, forward, strict=True)
    ]
    return bool(abs(np.mean(peaks)) < _SIDEWAYS)


def steered_part(path: FilePath, patterns: Patterns) -> Patterns:
    """Keep the front half if all beams peak there, one cut if all peak in it, and no more than fits YAML."""
    front = np.abs(patterns.azimuth_deg) <= 90
    if _holds_peaks(patterns, front):
        patterns = _towards(patterns, front)
    if patterns.planar:
        elevation, tilts = (
            patterns.elevation_deg,
            np.sort(patterns.elevation_deg[patterns.gain_db.argmax(axis=1)]),
        )
        cuts = (elevation == 0, elevation == tilts[len(tilts) // 2], patterns.azimuth_deg == 0)
        beams = _distinct_peaks(patterns)
        for cut in cuts:
            if _holds_peaks(patterns, cut) and _distinct_peaks(_towards(patterns, cut)) >= 0.75 * beams:
                patterns = _towards(patterns, cut)
                break
    return _thinned(path, patterns)


def _holds_peaks(patterns: Patterns, part: NDArray[np.bool_]) -> bool:
    if np.count_nonzero(part) < _FEWEST_IN_A_CUT:
        return False
    return bool((patterns.gain_db[:, part].max(axis=1) >= patterns.gain_db.max(axis=1) - _SAME_PEAK_DB).all())


def _distinct_peaks(patterns: Patterns) -> int:
    return len(np.unique(patterns.gain_db.argmax(axis=1)))


def _towards(patterns: Patterns, kept: NDArray[np.bool_] | NDArray[np.intp]) -> Patterns:
    return Patterns(
        patterns.ids, patterns.gain_db[:, kept], patterns.azimuth_deg[kept], patterns.elevation_deg[kept]
    )


def _thinned(path: FilePath, patterns: Patterns) -> Patterns:
    """Keep the direction nearest the middle of each cell, with cells as small as the room allows."""
    most = max(10 * _FEWEST_IN_A_CUT, min(_MOST_DIRECTIONS, _MOST_GAINS // len(patterns.ids)))
    directions = patterns.azimuth_deg + 1j * patterns.elevation_deg
    kept, cell_deg = np.arange(len(directions)), 0.125
    while len(kept) > most:
        cell_deg = 2 * cell_deg if cell_deg < 1 else cell_deg + 1
        cells = (directions / cell_deg).round()
        by_nearness = np.abs(directions / cell_deg - cells).argsort(kind="stable")
        kept = np.sort(by_nearness[np.unique(cells[by_nearness], return_index=True)[1]])
    if len(kept) < len(directions):
        notice(
            path,
            f"of {len(directions):,} directions, {len(kept):,} are kept, about {cell_deg:g} degrees apart",
        )
    return _towards(patterns, kept)
