"""Gains over direction, from the samples that files hold to checked patterns on one list of directions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.codebook import far_field
from drivers.codebook.assemble import ParsedCodebook, assemble
from drivers.codebook.beam import Beam
from drivers.codebook.model import Codebook
from drivers.codebook.radiation import NULL_DB, Floats, Patterns
from drivers.errors import InputError
from drivers.files.notices import notice
from drivers.files.text import FilePath, file_error
from drivers.limits import MAX_FILE_NUMBERS

FEWEST_DIRECTIONS = 4
_LINEAR_SHARE = 0.05  # sidelobes lie 13 dB and more below the peak


@dataclass
class Gains:
    """Each beam's samples by its id, as rows of two angles in degrees and a gain in dB."""

    samples: dict[int, Floats]
    frame: far_field.Frame = "measured"
    columns: Mapping[int, Mapping[str, str]] = field(default_factory=dict)
    """What else the file says of each beam."""


def decibels(values: Floats, per_decade: float) -> Floats:
    """Return linear gains in dB: 10 a decade for power, 20 for field strength."""
    gain_db: Floats = per_decade * np.log10(np.maximum(values, 1e-30))
    return gain_db


def grouped(ids: Sequence[int], rows: NDArray[Any]) -> dict[int, NDArray[Any]]:
    """Return the rows that have each id."""
    order = np.argsort(ids, kind="stable")
    labels, starts = np.unique(np.asarray(ids)[order], return_index=True)
    return dict(zip(labels.tolist(), np.split(rows[order], starts[1:]), strict=True))


def draft_of_gains(path: FilePath, gains: Gains) -> ParsedCodebook:
    """Put beams that may have been sampled in different directions on one list of directions."""
    ids = sorted(gains.samples)
    samples = [own[np.isfinite(own[:, :2]).all(axis=1)] for own in map(gains.samples.__getitem__, ids)]
    if not any(map(len, samples)):
        raise file_error(path, None, f"patterns need gains in at least {FEWEST_DIRECTIONS} directions")
    if gains.frame != "measured":
        samples = far_field.from_broadside(path, samples, gains.frame)
    every = np.concatenate(samples)
    # As one complex number, two angles sort many times faster than as a row.
    directions, places = np.unique(every[:, 0].round(3) + 1j * every[:, 1].round(3), return_inverse=True)
    if len(directions) * len(ids) > MAX_FILE_NUMBERS:
        raise file_error(
            path, None, f"over the limit of {MAX_FILE_NUMBERS:,} gains; measure all beams at the same angles"
        )
    cells = np.repeat(np.arange(len(ids)), [*map(len, samples)]) * len(directions) + places
    known, size = ~np.isnan(every[:, 2]), len(ids) * len(directions)
    counts = np.bincount(cells[known], minlength=size)
    # A solver gives its poles and both ends of a circle more than once.
    if gains.frame == "measured" and counts.max() > 1:
        notice(
            path, "several gains for one direction are averaged; keep one frequency, and name any elevation"
        )
    gain_db = (np.bincount(cells[known], every[known, 2], size) / counts).reshape(len(ids), -1)
    patterns = make_patterns(
        path, ids, gain_db, directions.real + 0.0, directions.imag + 0.0, in_db=gains.frame != "measured"
    )
    if gains.frame != "measured":
        patterns = far_field.steered_part(path, patterns)
    beams = [Beam(beam_id, columns=gains.columns.get(beam_id, {})) for beam_id in ids]
    return ParsedCodebook(beams, patterns=patterns)


def with_patterns(
    codebook: Codebook, gain_db: Floats, azimuth_deg: Floats, elevation_deg: Floats | None = None
) -> Codebook:
    """Return a codebook with measured gains (`probe_ids` x directions), in which `nan` was not heard.

    Beams without angles get those of their peaks. Stated angles stay, since a rig may steer by them.
    """
    if np.isnan(gain_db).all():
        raise InputError("no beam was heard in any direction, so there are no patterns")
    azimuth = np.asarray(azimuth_deg, float)
    elevation = np.zeros_like(azimuth) if elevation_deg is None else np.asarray(elevation_deg, float)
    filled_db = np.where(np.isnan(gain_db), np.nanmin(gain_db), gain_db)
    patterns = make_patterns("the scan", codebook.probe_ids, filled_db, azimuth, elevation, in_db=True)
    has_angles = any(beam.azimuth_deg is not None for beam in codebook.beams)
    layout = codebook.layout if has_angles else None
    return Codebook(*assemble(ParsedCodebook(list(codebook.beams), layout, patterns=patterns)))


def make_patterns(
    path: FilePath,
    ids: Sequence[int],
    gain_db: Floats,
    azimuth: Floats,
    elevation: Floats,
    *,
    in_db: bool = False,
) -> Patterns:
    """Return checked patterns in angle order, with `nan` filled in from the directions beside it."""
    kept = np.flatnonzero(np.isfinite(azimuth) & np.isfinite(elevation) & ~np.isnan(gain_db).all(axis=0))
    kept = kept[np.lexsort((azimuth[kept], elevation[kept]))]
    if len(kept) < FEWEST_DIRECTIONS:
        raise file_error(path, None, f"patterns need gains in at least {FEWEST_DIRECTIONS} directions")
    gain_db, azimuth, elevation = gain_db[:, kept], azimuth[kept], elevation[kept]
    if np.ptp(azimuth) > 360 or np.abs(elevation).max() > 180:
        raise file_error(path, None, "the patterns' angles span more than a full circle")
    if 1 < np.ptp(azimuth) < 6.3:
        notice(path, f"the patterns span only {np.ptp(azimuth):.1f} degrees; convert any radians to degrees")
    if np.nanmax(gain_db) > 1000 or np.nanmax(gain_db) == -np.inf:
        raise file_error(path, None, "the gains cannot be in dB; convert them with 10 log10")
    if not in_db and np.nanmin(gain_db) >= 0 and np.nanmax(gain_db) <= 1:
        raise file_error(
            path, None, "every gain is from 0 to 1, so they look linear; convert them with 10 log10"
        )
    if not in_db and 0 <= np.nanmin(gain_db) <= np.nanmedian(gain_db) < _LINEAR_SHARE * np.nanmax(gain_db):
        notice(path, "the gains are taken as dB, but look linear; if they are, convert them with 10 log10")
    places = np.arange(len(kept))
    for beam_id, row in zip(ids, gain_db, strict=True):
        known = ~np.isnan(row)
        if beam_id < 0 or not known.any():
            raise file_error(path, None, f"beam {beam_id} needs an id from 0 and at least one gain")
        row[:] = np.interp(places, places[known], np.maximum(row[known], -1000))
    return Patterns(tuple(ids), np.maximum(gain_db, gain_db.max() + NULL_DB), azimuth, elevation)
