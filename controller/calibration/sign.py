"""Settles the shifters' sign from a second known angle.

Shifters of either sign fit a calibration equally well, and point at its source equally well. But with the
wrong sign every other direction is mirrored about that one. So move the source, and sweep to see on which
side it appears.
"""

from __future__ import annotations

import math

import numpy as np
from msgspec.structs import replace

from controller.calibration.reader import PatternReader
from drivers.calibration import Calibration
from drivers.codebook.radiation import Floats, Geometry, to_cosines
from drivers.errors import BeamctlError, InputError

# So many beams on an axis tell 10 degrees from -10 in a row, and 20 from -20 in a grid, however few elements.
_LEAST_BEAMS_IN_A_ROW, _LEAST_BEAMS_IN_A_GRID = 16, 8
_ANGLE_TOLERANCE = 1 / 3  # of the move; under a half, so that a source that has not moved never passes


def sweep_slopes(geometry: Geometry) -> Floats:
    """Return each beam of the sweep as its turns of phase from one element to the next, along u and v."""
    across, up = np.meshgrid(*(np.arange(count) / count for count in _sweep_counts(geometry)))
    return np.column_stack([across.ravel(), up.ravel()])


def check_sign(
    reader: PatternReader, calibration: Calibration, source_deg: tuple[float, float]
) -> Calibration:
    """Return the calibration with the sign that puts the source at this azimuth and elevation."""
    geometry = reader.geometry
    first = np.array(to_cosines(calibration.source_azimuth_deg, calibration.source_elevation_deg))
    counts = np.array(_sweep_counts(geometry))
    move = (np.array(to_cosines(*source_deg)) - first) * geometry.spacing * (counts > 1)

    def beams_apart(slopes: Floats) -> float:
        return float(np.max(np.abs((slopes + 0.5) % 1 - 0.5) * counts))

    if beams_apart(move) < 1 or beams_apart(2 * move) < 2:
        raise InputError(
            f"from azimuth {source_deg[0]:g} both signs look alike; put the source 20 to 40 degrees from "
            f"azimuth {calibration.source_azimuth_deg:g}, where it was calibrated, and give that as --azimuth"
        )
    slopes = sweep_slopes(geometry)
    cosines = first + slopes / geometry.spacing
    reader.read(calibration.correct(geometry.phases_rad(*cosines.T), reader.bits))
    if fault := reader.prove():
        raise BeamctlError(fault.message)
    power = np.nan_to_num(10 ** (np.array(reader.levels_db(0)[: len(slopes)]) / 10))
    # A beam on the source has the mean power times the elements, less rounding, and noise has it about once.
    if not power.max() > math.sqrt(geometry.elements) * np.sinc(1 / 2**reader.bits) * power.mean():
        raise BeamctlError("no beam stands out; check that the source is on, or calibrate this array again")
    tolerance = min(max(_ANGLE_TOLERANCE * beams_apart(move), 0.75), beams_apart(2 * move) / 2)
    if beams_apart(slopes[power.argmax()] - move) < tolerance:
        return replace(calibration, sign_checked=True)
    if beams_apart(slopes[power.argmax()] + move) < tolerance:
        return _flipped(calibration, geometry.phases_rad(*first)[0])
    raise BeamctlError(
        f"the source is neither at azimuth {source_deg[0]:g} nor at its mirror image; "
        "check that it was moved there, and `spacing` in the rig file"
    )


def _sweep_counts(geometry: Geometry) -> list[int]:
    sides = geometry.columns, geometry.rows
    least = _LEAST_BEAMS_IN_A_ROW if 1 in sides else _LEAST_BEAMS_IN_A_GRID
    return [1 if side == 1 else max(side, least) for side in sides]


def _flipped(calibration: Calibration, first_rad: Floats) -> Calibration:
    """Return the other sign, with offsets that leave the beam at the first source as it is."""
    offsets_deg = (np.degrees(calibration.offsets_rad + 2 * calibration.sign * first_rad) + 180) % 360 - 180
    elements = tuple(
        replace(element, offset_deg=round(offset_deg, 2))
        for element, offset_deg in zip(calibration.elements, offsets_deg.tolist(), strict=True)
    )
    return replace(calibration, sign=-calibration.sign, sign_checked=True, elements=elements)
