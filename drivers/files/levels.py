"""From the numbers in a file to dB: their unit, the value that stands for no reading, and one frequency."""

from dataclasses import replace

import numpy as np

from drivers.files.cells import Floats
from drivers.files.names import in_standard_units
from drivers.files.samples import Samples, codes_of, mean_by
from drivers.files.source import Source
from drivers.limits import MAX_READING_DB
from drivers.units import CONVERSIONS

# What loggers write for no reading: round numbers, and the ends of 8-bit and 16-bit ranges.
_LOW_SENTINELS = (-99, -99.9, -99.99, -100, -127, -128, -200, -255, -999, -999.9, -1000, -9999, -32768)
_HIGH_SENTINELS = (0, 99, 127, 255, 999, 9999, 32767, 65535, 99999)
_SCPI_NO_READING = 9e37  # SCPI instruments answer 9.9e37 for infinity and 9.91e37 for not a number


def in_decibels(source: Source, samples: Samples) -> Samples:
    """Return the samples in dB, with `nan` for each missing one."""
    if samples.in_db:
        return samples
    values, missing = samples.values, source.hints.missing
    # The margin lets -99.9 match itself after a trip through float32.
    unheard = np.isclose(values, missing, rtol=1e-7, atol=0) if isinstance(missing, float) else np.False_
    values = np.where(unheard | ~(np.abs(values) < _SCPI_NO_READING), np.nan, values)
    heard = values[~np.isnan(values)]
    stated = (source.hints.unit or samples.unit or "").lower()
    unit = next((one for one in CONVERSIONS if one.lower() == stated), None) or _unstated_unit(source, heard)
    per_decade, offset_db, result_unit = CONVERSIONS[unit]
    if per_decade is not None:
        if np.count_nonzero(heard <= -1) > heard.size / 2:
            raise source.ask(f"most readings are negative, so not {unit}", "unit=dB")
        values[values <= 0] = 1e-30 if source.as_codebook else np.nan  # a pattern's null is a gain too
        values = per_decade * np.log10(values)
    elif np.count_nonzero(heard >= MAX_READING_DB) > heard.size / 10 and heard.max() not in _HIGH_SENTINELS:
        problem = f"readings up to {heard.max():,.0f} cannot be in dB"
        raise source.ask(problem, "unit=linear, or unit=amplitude")
    # A `missing` that matches nothing may be a slip, such as 100 for -100.
    elif heard.size and not (source.as_codebook or isinstance(missing, str) or unheard.any()):
        _check_sentinels(source, heard, len(values))
    values[np.abs(values) >= MAX_READING_DB] = np.nan
    return replace(samples, values=values + offset_db, unit=result_unit, in_db=True)


def _unstated_unit(source: Source, heard: Floats) -> str:
    # No power is clearly negative, though a sentinel among powers may be, and a meter's watts dip below zero.
    negative = heard[heard <= -1]
    if not heard.size or (negative.size and (heard.max() <= 0 or np.ptp(negative) or negative[0] % 1)):
        return "dB"
    if source.as_codebook and 1 < heard.max() < 60 and np.median(heard) > heard.max() / 4:
        return "dB"  # as gains are by default. Linear ones mostly lie far below their peak.
    problem = f"readings from {heard.min():.3g} to {heard.max():.3g} may be linear or in dB"
    raise source.ask(problem, "unit=linear for power, unit=amplitude, or unit=dB")


def _check_sentinels(source: Source, heard: Floats, rows: int) -> None:
    """Stop at a customary stand-in for no reading, where it lies apart from the other values."""
    for extreme, customary in ((heard.min(), _LOW_SENTINELS), (heard.max(), _HIGH_SENTINELS)):
        if abs(extreme) >= MAX_READING_DB or np.isclose(extreme, customary, rtol=1e-7, atol=0).any():
            others = heard[heard != extreme]
            count, gap_db = heard.size - others.size, np.abs(others - extreme).min(initial=np.inf)
            is_round = count > 2 and np.count_nonzero(others % 1) > 0.95 * others.size
            # Sweeps that were scaled to their peak have one zero each.
            if gap_db >= 3 or is_round if extreme else (35 if count in (1, rows) else 15) < gap_db < np.inf:
                remedy = f"missing={extreme:.7g} if that means nothing was heard, or missing=none"
                raise source.ask(f"{count:,} of {heard.size:,} readings are exactly {extreme:.7g}", remedy)


def at_frequency(source: Source, samples: Samples, default: str | None = None) -> Samples:
    """Return samples in dB at the stated frequency, or their mean power over the band."""
    wanted, offered = source.hints.frequency or default, np.unique(samples.labels.get("frequency", []))
    if len(offered) < (1 if isinstance(wanted, float) else 2):
        return samples
    flat, kept = samples.flat(), np.zeros(0, np.intp)
    frequencies = flat.labels.pop("frequency")
    if wanted == "mean":
        codes = np.broadcast_to(codes_of(flat.labels.values()), flat.values.shape)
        kept = np.unique(codes, return_index=True)[1]
        values = 10 * np.log10(mean_by(codes, 10 ** (flat.values / 10), len(kept)))
    elif isinstance(wanted, float):
        errors = np.abs(frequencies / in_standard_units(np.array(wanted), "frequency", None) - 1)
        kept = np.flatnonzero(errors <= min(errors.min(), 1e-3))
        values = flat.values[kept]
    if not kept.size:
        band = f"a spectrum of {len(offered):,} frequencies from {offered[0]:g} to {offered[-1]:g} GHz"
        raise source.ask(f"it holds {band}", f"frequency={offered[len(offered) // 2]:.9g}, or frequency=mean")
    return replace(flat, values=values, labels={axis: label[kept] for axis, label in flat.labels.items()})
