"""From the numbers in a file to dB: their unit, and the value that stands for no reading."""

from dataclasses import replace

import numpy as np

from drivers.files.notices import notice
from drivers.files.text import file_error
from drivers.limits import MAX_READING_DB
from drivers.recording.model import Floats, Reading, Sweeps
from drivers.units import CONVERSIONS

UNITS = tuple(CONVERSIONS)
_SPELLINGS = {unit.lower(): unit for unit in UNITS} | {"lin": "linear"}
# What loggers write for no reading: round numbers, and the ends of 8-bit and 16-bit ranges.
_ROUND_SENTINELS = (-99, -99.9, -99.99, -100, -200, -999, -999.9, -1000, -9999, -99999)
_LOW_SENTINELS = (*_ROUND_SENTINELS, -127, -128, -255, -32768)
_HIGH_SENTINELS = (99, 127, 255, 999, 9999, 32767, 65535, 99999)
_SCPI_NO_READING = 9e37  # SCPI instruments answer 9.9e37 for infinity and 9.91e37 for not a number


def known_unit(text: str | None) -> str | None:
    return _SPELLINGS.get((text or "").lower())


def is_stand_in(value: float) -> bool:
    """Whether loggers customarily write this for no reading."""
    return value in (0, *_LOW_SENTINELS, *_HIGH_SENTINELS) or abs(value) >= _SCPI_NO_READING


def to_decibels(sweeps: Sweeps, reading: Reading) -> Sweeps:
    """Return the sweeps in dB, with `nan` for each missing reading. Their array is reused."""
    values = sweeps.values
    values[~(np.abs(values) < _SCPI_NO_READING)] = np.nan
    sentinel_settled = False
    if reading.missing is not None:
        # The margin lets -99.9 match itself after a trip through float32.
        unheard = np.abs(values - reading.missing) <= 1e-7 * abs(reading.missing)
        values[unheard] = np.nan
        # A value that matches nothing may be a slip, such as missing=100 for -100.
        sentinel_settled = bool(np.isnan(reading.missing) or unheard.any())
    if sweeps.ends[0].codebook is not None and reading.unit is None:
        return sweeps
    heard = values[~np.isnan(values)]
    unit = reading.unit or sweeps.unit or _evident_unit(sweeps, heard)
    per_decade, offset_db, result_unit = CONVERSIONS[unit]
    if per_decade is None:
        _refuse_counts(sweeps, heard, unit)
        if heard.size and not sentinel_settled:
            _refuse_sentinel(sweeps, heard)
        values[np.abs(values) >= MAX_READING_DB] = np.nan
    else:
        if np.count_nonzero(heard <= -1) > heard.size / 2:
            raise file_error(sweeps.path, None, f"most readings are negative, so not {unit}; set unit=dB")
        values[values <= 0] = np.nan
        np.log10(values, out=values)
        values *= per_decade
    values += offset_db
    return replace(sweeps, unit=result_unit)


def _evident_unit(sweeps: Sweeps, heard: Floats) -> str:
    if not heard.size:
        return "dB"
    low, high = heard.min(), heard.max()
    # No power is clearly negative, though a sentinel among powers may be, and a meter's watts dip below zero.
    negative = heard[heard <= -1]
    if negative.size and (high <= 0 or negative.min() < negative.max() or negative[0] % 1):
        return "dB"
    if low > -0.1 and 0 < high < 0.1:
        notice(sweeps.path, f"taken as linear power, since no reading exceeds {high:.2g}; unit= settles it")
        return "linear"
    problem = f"readings from {low:.3g} to {high:.3g} may be linear power or dB"
    raise file_error(sweeps.path, None, f"{problem}; add unit=linear or unit=dB")


def _refuse_counts(sweeps: Sweeps, heard: Floats, unit: str) -> None:
    """Refuse linear counts that were given as dB, where they would all pass for nothing heard."""
    vast = heard[heard >= MAX_READING_DB]
    are_many = vast.size > heard.size / (10 if heard.size and heard.min() >= 0 else 2)
    if are_many and not all(map(is_stand_in, (vast.min(), vast.max()))):
        problem = f"readings up to {vast.max():,.0f} cannot be in {unit}"
        remedy = "check the unit: counts of power take unit=linear, and counts of voltage unit=amplitude"
        raise file_error(sweeps.path, None, f"{problem}; {remedy}")


def _refuse_sentinel(sweeps: Sweeps, heard: Floats) -> None:
    """Refuse a customary stand-in for no reading, where it stands apart from the other values."""
    for extreme, customary in ((heard.min(), _LOW_SENTINELS), (heard.max(), (0, *_HIGH_SENTINELS))):
        if abs(extreme) < MAX_READING_DB and not np.isclose(extreme, customary, rtol=1e-7, atol=0).any():
            continue
        others = heard[heard != extreme]
        count = heard.size - others.size
        gap_db = np.abs(others - extreme).min() if others.size else np.inf
        if extreme == 0:
            # Sweeps that were scaled to their peak have one zero each.
            apart = bool(others.size) and gap_db > (35 if count == len(sweeps.values) else 15)
        else:
            apart = gap_db >= 3 or (count > 2 and np.count_nonzero(others % 1) > 0.95 * others.size)
        if apart:
            raise file_error(
                sweeps.path,
                None,
                f"{count:,} of {heard.size:,} readings are exactly {extreme:.7g}; add missing={extreme:.7g} "
                "if that means nothing was heard, or missing=none if it is a reading",
            )
