"""Gains over direction, from the samples that files hold to checked patterns on one list of directions."""

from collections.abc import Sequence

import numpy as np

from drivers.codebook import far_field
from drivers.codebook.assemble import ParsedCodebook
from drivers.codebook.beam import Beam
from drivers.codebook.radiation import NULL_DB, Floats, Patterns
from drivers.files.names import DIRECTIONS, UNNAMED
from drivers.files.samples import COLUMN, Samples, are_ids, codes_of, mean_by
from drivers.files.source import Source
from drivers.files.text import FilePath, file_error, notice, over_limit
from drivers.limits import MAX_FILE_NUMBERS

_FEWEST_DIRECTIONS = 4


def beam_axis(samples: Samples) -> str | None:
    """Return the axis that tells patterns apart."""
    varying = samples.varying()
    return next((axis for axis in ("beam", "rx_beam", "steering", COLUMN, UNNAMED) if axis in varying), None)


def draft_of_gains(source: Source, samples: Samples) -> ParsedCodebook:
    """Put beams that may have been sampled in different directions on one list of directions."""
    varying, axis = samples.varying(), beam_axis(samples)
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
    is_solved = samples.name == far_field.FAR_FIELD
    has_repeats = codes_of([beams, *(varying[name] for name in angles)]).max() + 1 < samples.values.size
    if has_repeats and not is_solved and not source.hints.repeats:
        raise source.ask("a beam has several gains in one direction", "repeats=mean to average them")
    is_sphere = is_solved or not samples.labels.keys().isdisjoint(("theta", "phi"))
    azimuth, elevation = far_field.directions_of(source.path, samples, beams)
    # As one complex number, two angles sort many times faster than as a row.
    both = ((azimuth + 180) % 360 - 180 if is_sphere else azimuth).round(3) + 1j * elevation.round(3)
    directions, places = np.unique(both, return_inverse=True)
    if len(directions) * len(ids) > MAX_FILE_NUMBERS:
        raise over_limit(source.path, f"{MAX_FILE_NUMBERS:,} gains, with each beam at every beam's angles")
    cells = np.broadcast_to(beams * len(directions) + places.reshape(both.shape), samples.values.shape)
    gain_db = mean_by(cells.ravel(), samples.values.ravel(), len(ids) * len(directions)).reshape(len(ids), -1)
    patterns = make_patterns(source.path, ids, gain_db, directions.real + 0.0, directions.imag + 0.0)
    patterns = far_field.thinned(source.path, far_field.steered_part(patterns) if is_sphere else patterns)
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
