"""From a solver's whole sphere to the part of it that a codebook steers over, in azimuth and elevation."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from drivers.codebook.radiation import Floats, Patterns
from drivers.files.samples import Codes, Samples
from drivers.files.text import FilePath, notice

FAR_FIELD = "far field"
"""The name of gains that were computed round the whole circle or sphere."""
_TIE_DB = 0.05  # an array factor's two half spaces differ only by rounding; the front then wins
_SIDEWAYS = 0.25  # the cosine of 75 degrees: no array is steered so far from broadside on average
_SAME_PEAK_DB = 0.5  # half the margin within which a search counts a beam as the best
_FEWEST_IN_A_CUT = 7
_MOST_DIRECTIONS = 10_000  # under 2 degrees apart over a half space
_MOST_GAINS = 450_000  # at 8 characters each, they fit the 4 MiB of a YAML codebook


def faces_sideways(peak_thetas_deg: ArrayLike) -> bool:
    """Whether beams lie round theta 90, so that theta counts from the zenith and not from broadside."""
    return bool(abs(np.cos(np.radians(peak_thetas_deg)).mean()) < _SIDEWAYS)


def polar_to_angles(theta_deg: Floats, phi_deg: Floats, sideways: bool) -> tuple[Floats, Floats]:
    """Return azimuth and elevation. Unless `sideways`, phi 0 is positive azimuth, and 90 is up."""
    if sideways:
        theta_deg = (theta_deg + 180) % 360 - 180
        return (phi_deg + 180 * (theta_deg < 0) + 180) % 360 - 180, 90 - np.abs(theta_deg)
    theta, phi = np.radians(theta_deg), np.radians(phi_deg)
    parts = np.broadcast_arrays(np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta))
    across, up, forward = np.round(parts, 12) + 0.0
    return np.degrees(np.arctan2(across, forward)).round(6), np.degrees(np.arcsin(up)).round(6)


def directions_of(path: FilePath, samples: Samples, beams: Codes) -> tuple[Floats, Floats]:
    """Return the azimuth and elevation of each reading."""
    labels, level = samples.labels, np.zeros(())
    theta, phi = labels.get("theta"), labels.get("phi")
    if theta is None or phi is None:
        # An angle that stands alone says nothing of the plane of its cut.
        azimuth = next((labels[axis] for axis in ("azimuth", "theta", "phi") if axis in labels), level)
        return azimuth, labels.get("elevation", level)
    thetas, owners, gain_db = (one.ravel() for one in np.broadcast_arrays(theta, beams, samples.values))
    scores = np.nan_to_num(gain_db, nan=-np.inf) + _TIE_DB * np.cos(np.radians(thetas))
    best = np.full(owners.max() + 1, -np.inf)
    np.maximum.at(best, owners, scores)
    # With one theta, the samples are a cut round the z axis.
    sideways = not np.ptp(theta) or faces_sideways(thetas[scores == best[owners]])
    if sideways:
        notice(path, "the beams lie round theta 90, so phi is the azimuth and 90 - theta the elevation")
    return polar_to_angles(theta, phi, sideways)


def steered_part(patterns: Patterns) -> Patterns:
    """Keep the front half if all beams peak there, and one cut if all peak in it."""
    front = np.abs(patterns.azimuth_deg) <= 90
    if _holds_peaks(patterns, front):
        patterns = _towards(patterns, front)
    if patterns.planar:
        elevation = patterns.elevation_deg
        tilts = np.sort(elevation[patterns.gain_db.argmax(axis=1)])
        cuts = (elevation == 0, elevation == tilts[len(tilts) // 2], patterns.azimuth_deg == 0)
        beams = _distinct_peaks(patterns)
        for cut in cuts:
            if _holds_peaks(patterns, cut) and _distinct_peaks(_towards(patterns, cut)) >= 0.75 * beams:
                return _towards(patterns, cut)
    return patterns


def _holds_peaks(patterns: Patterns, part: NDArray[np.bool_]) -> bool:
    if np.count_nonzero(part) < _FEWEST_IN_A_CUT:
        return False
    return bool((patterns.gain_db[:, part].max(axis=1) >= patterns.gain_db.max(axis=1) - _SAME_PEAK_DB).all())


def _distinct_peaks(patterns: Patterns) -> int:
    return len(np.unique(patterns.gain_db.argmax(axis=1)))


def _towards(patterns: Patterns, kept: NDArray[np.bool_] | NDArray[np.intp]) -> Patterns:
    azimuth, elevation = patterns.azimuth_deg[kept], patterns.elevation_deg[kept]
    return Patterns(patterns.ids, patterns.gain_db[:, kept], azimuth, elevation)


def thinned(path: FilePath, patterns: Patterns) -> Patterns:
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
        notice(path, f"of {len(directions):,} directions, {len(kept):,} are kept, {cell_deg:g} degrees apart")
    return _towards(patterns, kept)
