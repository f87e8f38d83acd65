"""The one form that every file of levels takes: each number, with its label on each axis, in dB."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from drivers.files.names import ANGLES, DIRECTIONS, LOSS, Floats, in_standard_units, split_unit, steps_evenly
from drivers.files.source import Source
from drivers.files.text import check_limit
from drivers.limits import MAX_READING_DB, MAX_SAMPLES
from drivers.units import CONVERSIONS

Labels = dict[str, NDArray[Any]]
Codes = NDArray[np.intp]

COLUMN = "column"
"""The axis along a table's columns, where nothing says what they are."""
_FAR_APART_DB = 20
_ENOUGH_READINGS = 1_000_000  # to tell their unit
# What loggers write for no reading: round numbers, and the ends of 8-bit and 16-bit ranges.
_LOW_SENTINELS = (-99, -99.9, -99.99, -100, -127, -128, -200, -255, -999, -999.9, -1000, -9999, -32768)
_HIGH_SENTINELS = (0, 99, 127, 255, 999, 9999, 32767, 65535, 99999)
_SCPI_NO_READING = 9e37  # SCPI instruments answer 9.9e37 for infinity and 9.91e37 for not a number


@dataclass(frozen=True)
class Samples:
    """Each of `labels` broadcasts to `values`, so a matrix needs one label a row and one a column.

    Labels are numbers, with angles in degrees and frequencies in GHz. Those that are
    only counted, and not given by the file, are integers. Only stations have names.
    """

    values: NDArray[Any]
    labels: Labels
    name: str = ""
    """What the file calls the values."""
    unit: str | None = None
    in_db: bool = False
    """Whether the unit and any stand-in for missing readings have been dealt with."""

    def varying(self) -> Labels:
        return {axis: label for axis, label in self.labels.items() if varies(label)}

    def flat(self) -> Self:
        labels = {axis: np.broadcast_to(one, self.values.shape).ravel() for axis, one in self.labels.items()}
        return replace(self, values=self.values.ravel(), labels=labels)


def varies(label: NDArray[Any] | None) -> bool:
    return label is not None and bool((label != label.flat[0]).any())


def codes_of(labels: Iterable[NDArray[Any]]) -> Codes:
    """Number the combinations of labels that occur, from 0 and in their sorted order."""
    codes: Codes = np.zeros((), np.intp)
    for label in labels:
        own = _ranks(label)
        codes = _ranks(codes * (own.max() + 1) + own) if codes.ndim else own
    return codes


def _ranks(label: NDArray[Any]) -> Codes:
    ordered = np.sort(label, axis=None)  # `np.unique` takes several times the memory
    return np.searchsorted(ordered[:-1][ordered[:-1] != ordered[1:]], label)


def occurrences(codes: Codes) -> Codes:
    """Return how many times each code has come before."""
    order, counts, before = np.argsort(codes, kind="stable"), np.bincount(codes), np.empty_like(codes)
    before[order] = np.arange(len(codes)) - np.repeat(np.cumsum(counts) - counts, counts)
    return before


def mean_by(codes: Codes, values: Floats, count: int) -> Floats:
    """Return the mean of the values that have each code; `nan` where there are none."""
    is_known = ~np.isnan(values)
    return np.bincount(codes, np.where(is_known, values, 0), count) / np.bincount(codes, is_known, count)


def are_ids(numbers: NDArray[Any]) -> bool:
    return bool(((numbers >= 0) & (numbers < 2**32) & (numbers % 1 == 0)).all())


def labelled(source: Source, axis: str, numbers: Floats, name: str = "") -> Labels:
    """Label an axis with the numbers under a name. Beams whose numbers cannot be ids go by their angles."""
    if axis in ("beam", "rx_beam") and not are_ids(numbers):
        axis = "steering" if axis == "beam" else "rx_azimuth"
    unit = split_unit(name)[1] or source.hints.angles
    is_small = np.abs(numbers).max() < 6.3 and np.ptp(numbers) > 0.5
    if axis in ANGLES and unit is None and is_small and (numbers.round(6) * 1e6 % 5e4).any():
        raise source.ask("its angles lie within 6.3 of 0, as radians do", "angles=rad, or angles=deg")
    return {axis: in_standard_units(numbers, axis, unit)}


def counted(axis: str, shape: Sequence[int], dimension: int) -> Labels:
    """Label a dimension that has no numbers of its own. A count is no angle, but a place in a grid."""
    return {f"{axis}_place" if axis in DIRECTIONS else axis: np.indices(shape, sparse=True)[dimension]}


def check_bare(source: Source, values: Floats, columns: Sequence[int]) -> None:
    """Stop if a row or column of unnamed numbers is unlike readings, and may rather say what they are."""
    hints, values, width = source.hints, values[:200], values.shape[1]
    if hints.header is None and (_stands_out(values.T, 0) or _stands_out(values.T[1:], 0)):
        raise source.ask("the first row is unlike the rest", "header=1 for a header, or header=0")
    edges = sorted({*range(width)[:4], *range(width)[-2:]}) if hints.skip is None and not hints.ignore else []
    if odd := [str(columns[place] + 1) for place in edges if _stands_out(values, place)]:
        axis = "azimuth" if source.as_codebook else "beam"
        rest = [str(column + 1) for column in columns if str(column + 1) not in odd]
        labelling = f"{axis}_column={odd[-1]}" + (f",column={rest[0]}" if len(rest) == 1 else "")
        remedy = f"{labelling} if that gives each row's {axis}, ignore={'+'.join(odd)} for a time, or skip=0"
        problem = f"it has no header, and column {'+'.join(odd)} is unlike readings"
        is_large = values[0, 0] > 1e6 and width < 10
        raise source.ask(problem + " (a spectrum or S-parameters need a header)" * bool(is_large), remedy)


def _stands_out(values: Floats, column: int) -> bool:
    own, others = (one[np.abs(one) < 1e30] for one in (values[:, column], np.delete(values, column, axis=1)))
    if not own.size or not others.size:
        return column == 0 and len(values) > 1 and others.size > 0
    is_rising = (np.diff(own) >= 0).all() and np.count_nonzero(np.diff(own)) > 4
    are_angles = values.shape[1] == 2 and len(own) > 3 and steps_evenly(own) and not steps_evenly(others)
    is_counting = are_angles or (own.max() >= 0 and (is_rising or steps_evenly(own)))
    is_apart = own.min() >= 0 and (np.median(others) < -_FAR_APART_DB or own.min() > 1e3 * abs(others).max())
    return bool(is_counting or is_apart or own.max() > 0 > others.max() + 2 * _FAR_APART_DB)


def in_decibels(source: Source, samples: Samples) -> Samples:
    """Return the samples in dB, with `nan` for each missing one."""
    if samples.in_db:
        return samples
    # The numbers are changed in place: the largest file fits in memory only twice.
    values, missing = samples.values, source.hints.missing
    # The margin lets -99.9 match itself after a trip through float32.
    unheard = abs(values - missing) <= 1e-7 * abs(missing) if isinstance(missing, float) else np.False_
    values[unheard | (np.abs(values) >= _SCPI_NO_READING)] = np.nan
    heard = values[~np.isnan(values)]
    if (step := heard.size // _ENOUGH_READINGS) > 1:
        heard = np.append(heard[1::step], [heard.min(), heard.max()])
    stated = (source.hints.unit or samples.unit or "").lower()
    unit = next((one for one in CONVERSIONS if one.lower() == stated), None) or _unstated_unit(source, heard)
    per_decade, offset_db, result_unit = CONVERSIONS[unit]
    if per_decade is not None:
        if np.count_nonzero(heard <= -1) > heard.size / 2:
            raise source.ask(f"most readings are negative, so not {unit}", "unit=dB")
        values[values <= 0] = 1e-30 if source.as_codebook else np.nan  # a pattern's null is a gain too
        np.multiply(per_decade, np.log10(values, out=values), out=values)
    elif np.count_nonzero(heard >= MAX_READING_DB) > heard.size / 10 and heard.max() not in _HIGH_SENTINELS:
        problem = f"readings up to {heard.max():,.0f} cannot be in dB"
        raise source.ask(problem, "unit=linear, or unit=amplitude")
    # A `missing` that matches nothing may be a slip, such as 100 for -100.
    elif heard.size and not (source.as_codebook or isinstance(missing, str) or unheard.any()):
        _check_sentinels(source, heard, len(values))
    values[np.abs(values) >= MAX_READING_DB] = np.nan
    values += offset_db
    # Some tools write a loss as a negative gain.
    if (loss := LOSS.search(split_unit(samples.name)[0])) and (heard.sum() > 0 or loss[0] == "evm"):
        values *= -1
    return replace(samples, unit=result_unit, in_db=True)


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
    check_limit(source.path, samples.values.size, MAX_SAMPLES, "readings over frequency")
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
