"""Gains over direction, from the samples that files hold to checked patterns on one list of directions."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from drivers.codebook.assemble import ParsedCodebook
from drivers.codebook.beam import Beam
from drivers.codebook.radiation import NULL_DB, Floats, Patterns
from drivers.files.names import DIRECTIONS, UNNAMED
from drivers.files.samples import COLUMN, Codes, Samples, are_ids, codes_of, mean_by
from drivers.files.source import Source
from drivers.files.text import FilePath, check_limit, file_error, notice
from drivers.limits import MAX_SAMPLES

FAR_FIELD = "far field"
"""The name of gains that were computed round the whole circle or sphere."""
_TIE_DB = 0.05  # an array factor's two half spaces differ only by rounding; the front then wins
_SIDEWAYS = 0.25  # the cosine of 75 degrees: no array is steered so far from broadside on average
_SAME_PEAK_DB = 0.5  # half the margin within which a search counts a beam as the best
_FEWEST_DIRECTIONS, _FEWEST_IN_A_CUT = 4, 7
_MOST_DIRECTIONS = 10_000  # under 2 degrees apart over a half space
_MOST_GAINS = 450_000  # at 8 characters each, they fit the 4 MiB of a YAML codebook


def beam_axis(samples: Samples) -> str | None:
    """Return the axis that tells patterns apart."""
    varying = samples.varying()
    return next((axis for axis in ("beam", "rx_beam", "steering", COLUMN, UNNAMED) if axis in varying), None)


def draft_of_gains(source: Source, samples: Samples) -> ParsedCodebook:
    """Put beams that may have been sampled in different directions on one list of directions."""
    varying, axis = samples.varying(), beam_axis(samples)
    check_limit(source.path, sum(map(np.size, [samples.values, *varying.values()])), MAX_SAMPLES, "numbers")
    angles = [name for name in DIRECTIONS if name in varying]
    if not angles or ("azimuth" in angles and {"theta", "phi"} & set(angles)):
        raise source.ask("nothing says which angle the patterns run over", "azimuth_column=NAME")
    if extra := sorted(varying.keys() - {axis, "sweep", "steering", *DIRECTIONS}):
        raise source.ask(f"both {axis} and {extra[0]} tell its patterns apart", "ignore=NAME for one of them")
    numbers, beams = np.unique(varying.get(axis or "", 0)), codes_of([varying[axis]] if axis else [])
    ids = numbers.astype(int).tolist() if axis != "steering" and are_ids(numbers) else [*range(len(numbers))]
    if len(ids) == 1 and source.format != "folder":
        notice(source.path, "this is one beam's pattern; for a codebook, name a folder with a file a beam")
    # A solver gives the whole sphere, with its poles and both ends of each circle more than once.
    is_solved = samples.name == FAR_FIELD
    has_repeats = codes_of([beams, *(varying[name] for name in angles)]).max() + 1 < samples.values.size
    if has_repeats and not is_solved and not source.hints.repeats:
        raise source.ask("a beam has several gains in one direction", "repeats=mean to average them")
    is_sphere = is_solved or not samples.labels.keys().isdisjoint(("theta", "phi"))
    azimuth, elevation = _directions_of(source.path, samples, beams)
    # As one complex number, two angles sort many times faster than as a row.
    both = ((azimuth + 180) % 360 - 180 if is_sphere else azimuth).round(3) + 1j * elevation.round(3)
    directions, places = np.unique(both, return_inverse=True)
    check_limit(source.path, len(directions) * len(ids), MAX_SAMPLES, "gains, of each beam at all angles")
    cells = np.broadcast_to(beams * len(directions) + places.reshape(both.shape), samples.values.shape)
    gain_db = mean_by(cells.ravel(), samples.values.ravel(), len(ids) * len(directions)).reshape(len(ids), -1)
    patterns = make_patterns(source.path, ids, gain_db, directions.real + 0.0, directions.imag + 0.0)
    patterns = thinned(source.path, _steered_part(patterns) if is_sphere else patterns)
    return ParsedCodebook([*map(Beam, ids)], patterns=patterns)


def make_patterns(
    path: FilePath, ids: Sequence[int], gain_db: Floats, azimuth: Floats, elevation: Floats
) -> Patterns:
    """Return checked patterns in angle order, with `nan` filled in from the directions beside it."""
    kept = np.flatnonzero(np.isfinite(azimuth) & np.isfinite(elevation) & ~np.isnan(gain_db).all(axis=0))
    kept = kept[np.lexsort((azimuth[kept], elevation[kept]))]
    if len(kept) < _FEWEST_DIRECTIONS:
        raise file_error(path, None, f"patterns need gains in at least {_FEWEST_DIRECTIONS} directions")
    gain_db, azimuth, elevation = gain_db[:, kept], azimuth[kept], elevation[kept]
    if np.ptp(azimuth) > 360 or np.abs(elevation).max() > 180:
        raise file_error(path, None, "the patterns' angles span more than a full circle")
    if np.nanmax(gain_db) > 1000:
        raise file_error(path, None, "the gains cannot be in dB; convert them with 10 log10")
    if np.nanmax(gain_db) <= -300:
        raise file_error(path, None, "has no gain in any direction: every one is zero; export it again")
    places = np.arange(len(kept))
    for beam_id, row in zip(ids, gain_db, strict=True):
        known = ~np.isnan(row)
        if beam_id < 0 or not known.any():
            raise file_error(path, None, f"beam {beam_id} needs an id from 0 and at least one gain")
        row[:] = np.interp(places, places[known], np.maximum(row[known], -1000))
    return Patterns(tuple(ids), np.maximum(gain_db, gain_db.max() + NULL_DB), azimuth, elevation)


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


def _directions_of(path: FilePath, samples: Samples, beams: Codes) -> tuple[Floats, Floats]:
    """Return the azimuth and elevation of each reading."""
    labels, level = samples.labels, np.zeros(())
    theta, phi = labels.get("theta"), labels.get("phi")
    if theta is None or phi is None:
        # An angle that stands alone says nothing of the plane of its cut.
        azimuth = next((labels[axis] for axis in ("azimuth", "theta", "phi") if axis in labels), level)
        return azimuth, labels.get("elevation", level)
    scores = np.nan_to_num(samples.values, nan=-np.inf) + _TIE_DB * np.cos(np.radians(theta))
    thetas, owners, scores = np.broadcast_arrays(theta, beams, scores)
    best = np.full(owners.max() + 1, -np.inf)
    np.maximum.at(best, owners.ravel(), scores.ravel())
    # With one theta, the samples are a cut round the z axis.
    sideways = not np.ptp(theta) or faces_sideways(thetas[scores == best[owners]])
    if sideways:
        notice(path, "the beams lie round theta 90, so phi is the azimuth and 90 - theta the elevation")
    return polar_to_angles(theta, phi, sideways)


def _steered_part(patterns: Patterns) -> Patterns:
    """Keep the front half if all beams peak there, and one cut if all peak in it."""
    patterns = _part_with_peaks(patterns, np.abs(patterns.azimuth_deg) <= 90) or patterns
    elevation, peaks = patterns.elevation_deg, patterns.gain_db.argmax(axis=1)
    tilt = np.sort(elevation[peaks])[len(peaks) // 2]
    for cut in (elevation == 0, elevation == tilt, patterns.azimuth_deg == 0) if patterns.planar else ():
        part = _part_with_peaks(patterns, cut)
        if part and len({*part.gain_db.argmax(axis=1)}) >= 0.75 * len({*peaks}):
            return part
    return patterns


def _part_with_peaks(patterns: Patterns, kept: NDArray[np.bool_]) -> Patterns | None:
    part = _towards(patterns, kept)
    lost_db = patterns.gain_db.max(axis=1) - part.gain_db.max(axis=1, initial=-np.inf)
    return part if np.count_nonzero(kept) >= _FEWEST_IN_A_CUT and lost_db.max() <= _SAME_PEAK_DB else None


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
