"""One calibration: read random patterns, fit the elements' gains, and try the result on the array."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from controller.calibration.faults import (
    STRETCHES,
    Fault,
    change_db,
    find_fault,
    no_signal,
    strongest_and_weakest,
)
from controller.calibration.pattern_reader import PatternReader
from controller.calibration.retrieval import Fit, fit_gains
from controller.measurement.statistics import HIT_DB, outlier_tolerance_db, summarise
from drivers.calibration import Calibration, Element
from drivers.codebook.radiation import Complexes, Floats, to_cosines
from drivers.errors import InputError
from drivers.limits import MAX_CALIBRATION_PHASES

PATTERNS_AN_ELEMENT = 6
"""Twice the fewest from which the fit finds the gains: `python -m benchmarks.calibration --patterns 3`."""
LEAST_PATTERNS_AN_ELEMENT = 3
LEAST_PATTERNS = 4 * STRETCHES
_TRIES = 3  # readings of the beam before, and of the beam after: the fewest that outvote a spike
CHECK_READINGS = STRETCHES + 2 * _TRIES

MOST_LOSS_DB = HIT_DB / 4
"""A calibration may use up half of what a hit may lose, and in heavy noise it loses twice what it expects."""
NOISY_PATTERNS_FACTOR = 4
"""So many times the patterns do as much as half the noise."""
_MOST_SHORTFALL_DB = 2.0  # of the beam, under the fit's promise; shifters 30 degrees off would cost 1.2
_DEAD_DB = -10.0  # against the rms element; the edge of a 25 dB Taylor taper is at -6
_LEAST_GAIN_DB = -60.0  # keeps the logarithm finite
_LEAST_SPREAD_DB = 1.0  # of the readings; with a clean signal they spread by 5.6 dB


@dataclass
class Outcome:
    """What was measured, as far as it got. Without a `fault`, `calibration` may be saved."""

    phases_rad: Floats
    readings_db: Floats
    fault: Fault | None = None
    fit: Fit | None = None
    calibration: Calibration | None = None
    before_db: float = math.nan
    after_db: float = math.nan
    """What a beam pointed at the source reads, without and with the calibration."""


def pattern_counts(elements: int, wanted: int | None = None) -> list[int]:
    """Return how many patterns to read and, unless the user chose, how many if those prove too noisy."""
    least, most = max(LEAST_PATTERNS_AN_ELEMENT * elements, STRETCHES), MAX_CALIBRATION_PHASES // elements
    usual = max(PATTERNS_AN_ELEMENT * elements, LEAST_PATTERNS)
    if (least if wanted else usual) > most:
        raise InputError(
            f"{elements:,} elements times their patterns are over the limit of {MAX_CALIBRATION_PHASES:,} "
            "phases; calibrate the array in parts"
        )
    if wanted is None:
        return [count for count in (usual, NOISY_PATTERNS_FACTOR * usual) if count <= most]
    if not least <= wanted <= most:
        raise InputError(f"--patterns must be from {least:,} to {most:,} for {elements:,} elements")
    return [wanted]


def calibrate(
    reader: PatternReader,
    patterns: int,
    source_deg: tuple[float, float] = (0, 0),
    sign: int | None = None,
    seed: int = 0,
) -> Outcome:
    """`source_deg` is the source's azimuth and elevation, and `sign` the shifters', if checked."""
    checked, sign = sign is not None, sign or 1
    rng, elements = np.random.default_rng(seed), reader.geometry.elements
    phases_rad = reader.settable(rng.uniform(0, 2 * np.pi, (patterns, elements)))
    outcome = Outcome(phases_rad, reader.read(phases_rad))
    heard_db = outcome.readings_db[np.isfinite(outcome.readings_db)]
    if len(heard_db) < LEAST_PATTERNS_AN_ELEMENT * elements:
        outcome.fault = no_signal(f"only {len(heard_db)} of {patterns} patterns were heard")
        return outcome
    if np.std(heard_db) < _LEAST_SPREAD_DB:
        outcome.fault = no_signal(f"all patterns read about {np.median(heard_db):.1f}")
        return outcome

    outcome.fit = fit = fit_gains(phases_rad, outcome.readings_db, rng)
    steering_rad = reader.geometry.phases_rad(*to_cosines(*source_deg))
    outcome.calibration = Calibration(
        columns=reader.geometry.columns,
        rows=reader.geometry.rows,
        sign=1 if sign > 0 else -1,
        sign_checked=checked,
        source_azimuth_deg=source_deg[0],
        source_elevation_deg=source_deg[1],
        elements=_elements(fit.gains * np.exp(1j * sign * steering_rad[0])),
    )
    beams_rad = np.vstack([sign * steering_rad, outcome.calibration.correct(steering_rad, reader.bits)])
    _try_out(reader, outcome, fit, beams_rad)
    return outcome


def _try_out(reader: PatternReader, outcome: Outcome, fit: Fit, beams_rad: Floats) -> None:
    """Read some patterns again, then the beams before and after. Anything amiss is looked into at length."""
    phases_rad, expected_db = outcome.phases_rad, fit.predict_db(outcome.phases_rad)
    spikes = np.abs(outcome.readings_db - expected_db) > outlier_tolerance_db(fit.residual_db)
    then_db = np.where(spikes, np.nan, outcome.readings_db)
    strong, _ = strongest_and_weakest(expected_db)
    changed_db = change_db(then_db[strong], reader.read(phases_rad[strong]))

    def doubt_after(tries: int) -> str | None:
        outcome.before_db, outcome.after_db = (_level_db(row, fit) for row in reader.hold(beams_rad, tries))
        return _doubt(fit, outcome.after_db - float(fit.predict_db(beams_rad[1])))

    if doubt_after(_TRIES) or max(changed_db, fit.residual_db) > HIT_DB:
        outcome.fault, sigma_db = find_fault(reader, phases_rad, then_db, expected_db)
        if outcome.fault is None and (doubt := doubt_after(_TRIES**2)):
            outcome.fault = _misfit(doubt, fit, sigma_db, len(phases_rad))


def _elements(gains: Complexes) -> tuple[Element, ...]:
    """Return the offsets that undo these gains' phases, from 0 at the first live element."""
    sizes = np.abs(gains) / np.sqrt(np.mean(np.abs(gains) ** 2))
    gains_db = 20 * np.log10(np.maximum(sizes, 10 ** (_LEAST_GAIN_DB / 20)))
    dead = gains_db < _DEAD_DB
    offsets_deg = np.degrees(np.angle(gains[~dead][0] * gains.conj()))
    columns = offsets_deg.round(2), (gains_db - np.median(gains_db[~dead])).round(2), dead
    return tuple(map(Element, *(column.tolist() for column in columns)))


def _level_db(readings_db: Floats, fit: Fit) -> float:
    beam = summarise(readings_db.tolist(), outlier_tolerance_db(fit.residual_db))
    return beam.level_db if beam.count else math.nan


def _doubt(fit: Fit, surplus_db: float) -> str | None:
    """Return what speaks against the fit, given how much more its beam read than it promised."""
    if math.isnan(surplus_db):
        return "the calibrated beam was not heard"
    if not fit.expected_loss_db <= MOST_LOSS_DB:
        return f"the phases are so uncertain that a beam would lose {fit.expected_loss_db:.1f} dB or more"
    if abs(surplus_db) > _MOST_SHORTFALL_DB + min(fit.residual_db, _MOST_SHORTFALL_DB):
        return f"the calibrated beam reads {surplus_db:+.1f} dB against what the fit promises"
    return None


def _misfit(doubt: str, fit: Fit, sigma_db: float, patterns: int) -> Fault:
    """The source and the meter are sound, so either noise explains the residual, or the model is wrong."""
    if sigma_db > fit.residual_db / 2 and fit.expected_loss_db > MOST_LOSS_DB:
        remedy = (
            f"bring the source closer, average more, or use --patterns {NOISY_PATTERNS_FACTOR * patterns}"
        )
        return Fault("noise", f"the signal is too weak or noisy (sigma {sigma_db:.1f} dB): {doubt}; {remedy}")
    remedy = "check `elements`, `phase_bits` and `unit` in the rig file, and that the meter does not saturate"
    return Fault("mismatch", f"the array does not act as its description says: {doubt}; {remedy}")
