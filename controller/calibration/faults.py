"""Why a fit cannot be trusted. Patterns are read again and held, which needs no model of the array."""

from __future__ import annotations

from typing import Literal, NamedTuple

import numpy as np

from controller.calibration.pattern_reader import PatternReader
from controller.measurement.statistics import HIT_DB, measured_sigma_db
from drivers.codebook.radiation import Floats

Cause = Literal["no_signal", "late_meter", "drift", "noise", "mismatch"]

STRETCHES = 12
"""The run is cut into so many, and each gives a pattern to read again, so that a change at any time shows."""
_HOLD, _SETTLED = 6, 3  # readings of one pattern; the last three are its own if the meter is up to three late
_LEAST_CONTRAST_DB = 3.0  # between strong and weak patterns, which with a clean signal are 13 dB apart
_LATE_SHARE = 0.25  # of a step, still to come in the first reading after it
_STANDARD_ERRORS = 4.0  # passed by chance once in 16,000


class Fault(NamedTuple):
    cause: Cause
    message: str


def no_signal(evidence: str) -> Fault:
    remedy = "check that the source is on and in front of the array, and that the phases reach the array"
    return Fault("no_signal", f"no signal, since {evidence}; {remedy}")


def strongest_and_weakest(expected_db: Floats) -> tuple[list[int], list[int]]:
    """Return which pattern is expected to be the strongest in each stretch of the run, and the weakest."""
    stretches = np.array_split(np.arange(len(expected_db)), STRETCHES)
    return (
        [int(stretch[expected_db[stretch].argmax()]) for stretch in stretches],
        [int(stretch[expected_db[stretch].argmin()]) for stretch in stretches],
    )


def change_db(then_db: Floats, now_db: Floats) -> float:
    """Return the change that a quarter of these readings exceed, which a spike or two leave as it is."""
    changes_db = np.abs(now_db - then_db)
    return 0.0 if np.isnan(changes_db).all() else float(np.nanquantile(changes_db, 0.75))


def find_fault(
    reader: PatternReader, phases_rad: Floats, readings_db: Floats, expected_db: Floats
) -> tuple[Fault | None, float]:
    """Return the fault of the source or the meter, if they have one, and the meter's sigma."""
    strong, weak = strongest_and_weakest(expected_db)
    held_db = reader.hold(phases_rad[np.column_stack([weak, strong]).ravel()], _HOLD)
    sigma_db = measured_sigma_db(held_db[1::2, -_SETTLED:].tolist()) or 0.0
    if np.isnan(held_db).all():
        return Fault("drift", "the signal went away during the run; check the source"), sigma_db
    held_db = np.nan_to_num(held_db, nan=np.nanmin(held_db) - _LEAST_CONTRAST_DB)
    levels_db = np.median(held_db[:, -_SETTLED:], axis=1)

    if _is_late(held_db[:, 0], levels_db):
        remedy = "raise `settle_s` in the rig file, or make the meter take a fresh reading each time"
        return Fault(
            "late_meter", f"the meter is late: a reading shows the pattern before; {remedy}"
        ), sigma_db
    if np.std(levels_db) < max(_LEAST_CONTRAST_DB / 2, sigma_db):
        return no_signal("the readings hardly depend on the phases"), sigma_db
    # By noise alone, a quarter of the changes exceed 1.4 sigma.
    if (moved_db := change_db(readings_db[strong], levels_db[1::2])) > HIT_DB + 2 * sigma_db:
        remedy = "let the source warm up, and keep it, the array and the room still"
        evidence = f"the same patterns now read {moved_db:.1f} dB differently"
        return Fault("drift", f"the source drifts or moves, since {evidence}; {remedy}"), sigma_db
    return None, sigma_db


def _is_late(first_db: Floats, levels_db: Floats) -> bool:
    """Whether the first reading of a pattern leans towards the level before it."""
    # In power, where a meter averages; a step is taken as a share of its higher end.
    first, levels = (10 ** ((values - levels_db.max()) / 10) for values in (first_db, levels_db))
    higher = np.maximum(levels[1:], levels[:-1])
    steps, behind = (levels[:-1] - levels[1:]) / higher, np.clip((first[1:] - levels[1:]) / higher, -1, 1)
    if not (size := float(steps @ steps)):
        return False
    share = steps @ behind / size
    # Noise in a level enters a step and the next reading's distance alike, which alone gives up to a half.
    agreement = np.std(behind - share * steps) / np.sqrt(size)
    contrast = np.std(levels_db) > _LEAST_CONTRAST_DB / 2
    return bool(contrast and share > _LATE_SHARE + _STANDARD_ERRORS * agreement)
