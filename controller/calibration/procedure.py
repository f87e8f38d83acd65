"""One calibration: read random patterns, fit the elements' gains, and try the result on the array."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from controller.calibration.fit import Fit, Log
from controller.calibration.patterns import expected_loss_db
from controller.calibration.reader import FIRST_PATTERNS, Fault, PatternReader, no_signal
from controller.measurement.statistics import HIT_DB, measured_sigma_db
from drivers.calibration import Calibration, Element
from drivers.codebook.radiation import Complexes, Floats, to_cosines
from drivers.errors import InputError
from drivers.limits import MAX_CALIBRATION_PHASES

_USUAL, _LEAST = 6, 3  # patterns an element; the fit needs the second
_STRETCHES = 12  # of the run; each gives a pattern to read again, so that a change at any time shows
_TRIES = 3  # readings of the beam before, and of the beam after: the fewest that outvote a spike
_MOST_LOSS_DB = HIT_DB / 5  # since in heavy noise a beam loses several times what the fit expects
_NOISY = 4  # so many times the patterns do as much as half the noise
_MOST_SHORTFALL_DB = 2.0  # of the beam, under the fit's promise; shifters 30 degrees off would cost 1.2
_SPIKE_DB = 10.0  # over the median, which one random pattern in 1,000 passes
_DEAD_DB = -10.0  # against the rms element; the edge of a 25 dB Taylor taper is at -6
_LEAST_SPREAD_DB = 1.0  # of the readings; with a clean signal they spread by 5.6 dB


@dataclass
class Outcome:
    """What was measured, as far as it got. Without a `fault`, `calibration` may be saved."""

    patterns: int
    readings_db: Floats
    fault: Fault | None
    fitted_db: Floats | None = None
    calibration: Calibration | None = None
    residual_db: float = math.nan
    expected_loss_db: float = math.nan
    before_db: float = math.nan
    after_db: float = math.nan
    """What a beam pointed at the source reads, without and with the calibration."""


def pattern_counts(elements: int, wanted: int | None = None) -> list[int]:
    """Return how many patterns to read and, unless the user chose, how many if those prove too noisy."""
    least, most = max(_LEAST * elements, _STRETCHES), MAX_CALIBRATION_PHASES // elements
    usual = max(_USUAL * elements, 4 * _STRETCHES)
    if (least if wanted else usual) > most:
        raise InputError(
            f"{elements:,} elements times their patterns are over the limit of {MAX_CALIBRATION_PHASES:,} "
            "phases; calibrate the array in parts"
        )
    if wanted is None:
        return [count for count in (usual, _NOISY * usual) if count <= most]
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
    rng, geometry = np.random.default_rng(seed), reader.geometry
    reader.read(rng.uniform(0, 2 * np.pi, (FIRST_PATTERNS, geometry.elements)))
    if (fault := reader.prove()) is None:
        reader.read(rng.uniform(0, 2 * np.pi, (patterns - FIRST_PATTERNS, geometry.elements)))
    readings_db = reader.logs()[0].levels_db
    heard_db = [db for db in reader.levels_db(0) if not math.isnan(db)]
    if len(heard_db) < _LEAST * geometry.elements:
        fault = fault or no_signal(f"only {len(heard_db)} of {patterns} patterns were heard")
    elif np.std(heard_db) < _LEAST_SPREAD_DB:
        fault = no_signal(f"all patterns read about {np.median(heard_db):.1f}")
    if fault is not None:
        return Outcome(patterns, readings_db, fault)

    fit, log = _fit(reader, rng)
    steering_rad = geometry.phases_rad(*to_cosines(*source_deg))
    calibration = Calibration(
        columns=geometry.columns,
        rows=geometry.rows,
        sign=-1 if sign == -1 else 1,
        sign_checked=sign is not None,
        source_azimuth_deg=source_deg[0],
        source_elevation_deg=source_deg[1],
        elements=_elements(fit.gains[0, 1:] * np.exp(1j * (sign or 1) * steering_rad[0])),
    )
    outcome = Outcome(patterns, log.levels_db, None, fit.level_db(log.patterns), calibration)
    # The fit takes noise for Gaussian, and so is too sure of itself where noise rivals the signal.
    outcome.residual_db = fit.residual_db
    outcome.expected_loss_db = expected_loss_db(fit, 8) * max(fit.residual_db / 2, 1) ** 2
    beams_rad = np.vstack([calibration.sign * steering_rad, calibration.correct(steering_rad, reader.bits)])
    outcome.fault = _try_out(reader, outcome, beams_rad, fit.level_db(np.exp(1j * beams_rad))[1])
    return outcome


def _fit(reader: PatternReader, rng: np.random.Generator) -> tuple[Fit, Log]:
    """Fit a small array from several starts, as one may end in a false minimum. Read any spikes again."""
    levels_db, count, fits = reader.logs()[0].levels_db, reader.geometry.elements, []
    reader.repeat(np.flatnonzero(levels_db > np.nanmedian(levels_db) + _SPIKE_DB).tolist())
    for _ in range(min(1 + 256 // count, 4)):
        fits.append((fit := Fit(reader.geometry, None, rng, exact=True), log := reader.logs()[0]))
        fit.update(log, reader.sigma_db / 4, 0, 12 if count <= 256 else 4)
        reader.repeat(fit.suspects)
        if reader.prove() or fit.residual_db < min(1.5 * reader.sigma_db, HIT_DB):
            break
    return min(fits, key=lambda each: each[0].residual_db)


def _try_out(reader: PatternReader, outcome: Outcome, beams_rad: Floats, promised_db: float) -> Fault | None:
    """Read the beams before and after, and some patterns again. If the fit is in doubt, find out why."""
    assert outcome.fitted_db is not None
    stretches = np.array_split(reader.guards[0].cells[: outcome.patterns], _STRETCHES)
    strong, weak = ([pick(part, key=outcome.fitted_db.item) for part in stretches] for pick in (max, min))
    tries = _TRIES if outcome.residual_db < HIT_DB else _NOISY * _TRIES
    levels_db = [reader.level_db(reader.read([beam_rad] * tries)) for beam_rad in beams_rad]
    outcome.before_db, outcome.after_db = np.nan_to_num(levels_db, neginf=math.nan).tolist()
    then_db = {cell: outcome.readings_db[cell] for cell in strong}
    doubt, most_db = None, _MOST_SHORTFALL_DB + min(outcome.residual_db, _MOST_SHORTFALL_DB)
    if not outcome.expected_loss_db <= _MOST_LOSS_DB:
        doubt = f"the phases are so uncertain that a beam would lose {outcome.expected_loss_db:.1f} dB"
    elif not abs(levels_db[1] - promised_db) < most_db:
        doubt = f"the calibrated beam reads {levels_db[1]:.1f} where the fit promises {promised_db:.1f}"
    fault = reader.drift(then_db, outcome.residual_db) or reader.prove()
    if doubt is None and max(outcome.residual_db, reader.sigma_db) < HIT_DB:
        return fault

    # Holding a pattern tells noise from drift, and shows a meter that averages over earlier patterns.
    held = np.column_stack([strong, weak]).repeat(2 * _TRIES).tolist()
    held_db = np.reshape(reader.repeat(held), (_STRETCHES, 2, -1))
    sigma_db = measured_sigma_db(held_db[:, 0, _TRIES:].tolist()) or 0.0
    if np.mean(held_db[:, 1, 0] - held_db[:, 1, -1] > HIT_DB + sigma_db) > 0.7:
        remedy = "raise `settle_s` in the rig file, or make the meter take a fresh reading each time"
        return Fault("late_meter", f"the meter is late: a reading shows the pattern before; {remedy}")
    if np.isfinite(held_db).any() and np.nanstd(held_db) < math.sqrt(2) * sigma_db:
        return no_signal("the readings hardly depend on the phases")
    if (fault := fault or reader.drift(then_db, sigma_db)) or doubt is None:
        return fault
    if sigma_db > outcome.residual_db / 2 and outcome.expected_loss_db > _MOST_LOSS_DB:
        remedy = f"bring the source closer, average more, or use --patterns {_NOISY * outcome.patterns}"
        return Fault("noise", f"the signal is too weak or noisy (sigma {sigma_db:.1f} dB): {doubt}; {remedy}")
    remedy = "check `elements`, `phase_bits` and `unit` in the rig file, and that the meter does not saturate"
    return Fault("mismatch", f"the array does not act as its description says: {doubt}; {remedy}")


def _elements(gains: Complexes) -> tuple[Element, ...]:
    """Return the offsets that undo these gains' phases, from 0 at the first live element."""
    sizes = np.abs(gains) / np.sqrt(np.mean(np.abs(gains) ** 2))
    gains_db = 20 * np.log10(np.maximum(sizes, 1e-3))
    dead = gains_db < _DEAD_DB
    offsets_deg = np.degrees(np.angle(gains[~dead][0] * gains.conj()))
    columns = offsets_deg.round(2), (gains_db - np.median(gains_db[~dead])).round(2), dead
    return tuple(map(Element, *(column.tolist() for column in columns)))
