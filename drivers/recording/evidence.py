"""What the numbers themselves say about a table whose names leave doubt."""

import warnings
from collections.abc import Callable

import numpy as np

from drivers.files.headers import WEAK_DB
from drivers.recording.levels import is_stand_in
from drivers.recording.model import Floats

_LARGEST_ID = 2**31 - 1
_REPEAT_SHARE = 0.3  # repeats differ by noise, a dB or two; beams by 5 dB and more
_MAP_RELIEF_DB = 6.0  # a beam two half-power steps off is this far down; noise on a peak is not
_MOST_HEADINGS = 2
_UNLIKE_DB = 40.0  # more than the gain of 4,096 elements, so no step between neighbouring beams' levels


def are_ids(values: Floats) -> bool:
    return bool(np.all((values >= 0) & (values <= _LARGEST_ID) & (values == np.floor(values))))


def _over(reduce: Callable[..., Floats], values: Floats, axis: int | None = None) -> Floats:
    """Reduce without the missing readings, and without a warning if some line has no other."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return reduce(np.where(np.isfinite(values), values, np.nan), axis=axis)


def repeats_along(values: Floats, axis: int) -> bool:
    """Whether readings change far less along this axis than along every other, as repeats of a sweep do."""
    spreads = [float(_over(np.nanmean, _over(np.nanstd, values, one))) for one in range(values.ndim)]
    own = spreads.pop(axis)
    return values.shape[axis] > 1 and all(own < _REPEAT_SHARE * other for other in spreads)


def is_one_map(values: Floats) -> bool:
    """Whether the best level rises and falls both from row to row and from column to column.

    It does over two steering axes. Over sweeps, each of which holds the peak, it stays about the same.
    """
    if min(values.shape) < 3:
        return False
    heard = values[np.isfinite(values)]
    levels_db = 10 * np.log10(np.maximum(values, 1e-30)) if heard.size and heard.min() > 0 else values
    peaks = [_over(np.nanmax, levels_db, axis) for axis in (0, 1)]
    top_db = _over(np.nanmax, levels_db)
    # A blockage lowers a few sweeps, but in a map most rows and columns miss the peak.
    return all(
        top_db - _over(np.nanmin, peak) >= _MAP_RELIEF_DB
        and top_db - _over(np.nanmedian, peak) >= _MAP_RELIEF_DB / 2
        for peak in peaks
    )


def is_one_lobe(values: Floats) -> bool:
    """Whether the rows form a map, and those near the best level lie together, unlike scattered places."""
    peaks = _over(np.nanmax, values, 1)
    strong = np.flatnonzero(peaks >= _over(np.nanmax, peaks) - _MAP_RELIEF_DB / 2)
    return is_one_map(values) and bool(np.ptp(strong) < strong.size)


def cycle_length(values: Floats) -> int:
    """Return how many values come before the first repeat, if no new one follows it; else 0."""
    firsts = np.unique(values, return_index=True)[1]
    return len(firsts) if firsts.max() == len(firsts) - 1 and not np.isnan(values).any() else 0


def unlike_column(values: Floats, missing: float | None, in_db: bool) -> int | None:
    """Return a column that lies so far above the others that it cannot be a beam beside them."""
    medians = _over(np.nanmedian, values, 0)
    usable = [
        column
        for column in np.argsort(medians).tolist()
        if np.isfinite(medians[column]) and medians[column] != missing and not is_stand_in(medians[column])
    ]
    levels = medians[usable]
    if len(usable) < 2 or not (in_db or levels[0] < WEAK_DB):
        return None
    is_apart = (np.diff(levels) > _UNLIKE_DB) & (levels[1:] > 0)
    return int(usable[-1]) if is_apart.any() else None


def starts_with_labels(values: Floats, missing: float | None) -> bool:
    """Whether the first row holds round numbers above 0, as ids or angles are, over weak levels only."""
    first, rest = (
        part[np.isfinite(part)] for part in (values[0], values[min(_MOST_HEADINGS, len(values) - 1) :])
    )
    high = {value for value in first[first > 0].tolist() if value != missing and not is_stand_in(value)}
    is_steps = bool(high) and len(set(first.tolist())) > 1 and not (first * 2 % 1).any() and len(values) > 1
    return bool(is_steps and rest.size and np.quantile(rest, 0.9) < min(2 * WEAK_DB, np.median(first)))
