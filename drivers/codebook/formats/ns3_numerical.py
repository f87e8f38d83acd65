"""The numerical codebook of ns-3's 802.11ad model: a number a line, with 361 linear gains for each sector."""

from functools import partial
from itertools import islice

import numpy as np

from drivers.codebook.patterns import Gains, decibels
from drivers.codebook.radiation import Floats
from drivers.codebook.source import Source, numbers_in
from drivers.files.fits import Evidence, Fit
from drivers.files.notices import notice

_AZIMUTHS = 361
_ELEVATIONS = 181
_MOST_ARRAYS = 8  # of RF chains too, in that model's codebook.h
_MOST_GAIN = 1e6
_TYPES = ("tx", "rx", "both")
_IDS_AN_ARRAY = 100  # above the 64 sectors of one array


def judge(source: Source) -> Fit[Gains]:
    head = [numbers_in(line) or [] for line in source.head[:20]]
    counts = [one[0] for one in head[:4] if len(one) == 1 and one[0] in range(1, _MOST_ARRAYS + 1)]
    if len(counts) < 4 or counts[3] > counts[0] or source.file.line_count < 2 * _AZIMUTHS:
        return Fit("it does not start with counts of RF chains and arrays")
    if all(len(one) == 1 and one[0] >= 0 for one in head[5:]) and _has_sectors(source):
        return Fit(
            "counts of RF chains and arrays lead to 361 gains", Evidence.STATED, partial(_read, source)
        )
    if all(len(one) == 1 for one in head[:9]) and "".join(source.head[9:10]).count(",") > _ELEVATIONS // 2:
        problem = "is the parametric codebook of ns-3's 802.11ad model, which is not read"
        raise source.error(None, f"{problem}; save the numerical form")
    return Fit("its counts are not followed by gains")


def _has_sectors(source: Source) -> bool:
    """Whether the first array's gains end in a count of sectors, and a sector's id, type and usage."""
    after = (numbers_in(text) for _, text in islice(source.lines(), 5 + _AZIMUTHS, 9 + _AZIMUTHS))
    values = [one[0] for one in after if one and one[0].is_integer()]
    return len(values) == 4 and values[0] >= 1 and {*values[2:]} <= {0, 1, 2}


def _read(source: Source) -> Gains:
    values = np.fromiter((source.numbers(line, text, 1)[0] for line, text in source.lines()), float)
    place = 2

    def take(count: int) -> Floats:
        nonlocal place
        if (place := place + count) > len(values):
            raise source.error(None, "ends before the last sector that it promises; save it again")
        return values[place - count : place]

    sectors: list[tuple[int, int, str, Floats]] = []
    for _ in range(int(values[1])):
        array_id, _, rotation_deg = take(3)
        take(_AZIMUTHS)  # the quasi-omni pattern
        for _ in range(int(take(1)[0])):
            (sector, kind, _), gains = take(3), take(_AZIMUTHS)
            if not (kind in (0, 1, 2) and 0 <= sector < 256 and 0 <= array_id < 256 and gains.min() >= 0):
                raise source.error(
                    None, f"sector {sector:g} needs an id, a type from 0 to 2 and linear gains"
                )
            # Interpolation has left spikes in the files that come with that model.
            if (is_spike := gains > _MOST_GAIN).any():
                notice(source.path, "gains over 60 dBi are taken as faults, and filled in from beside them")
                gains = np.where(np.convolve(is_spike, np.ones(5), "same") > 0, np.nan, gains)
            azimuth = np.arange(_AZIMUTHS) - rotation_deg
            samples = np.column_stack([azimuth, 0 * azimuth, decibels(gains, 10)])
            if source.hints.side is None or _TYPES[int(kind)] in (source.hints.side, "both"):
                sectors.append((int(array_id), int(sector), _TYPES[int(kind)], samples))
    if place < len(values):
        raise source.error(None, f"{len(values) - place:,} numbers follow its last sector; save it again")
    ids = [sector for _, sector, _, _ in sectors]
    if len(set(ids)) < len(ids):
        notice(
            source.path, f"its arrays share sector ids, so a beam's id is {_IDS_AN_ARRAY} x array + sector"
        )
        ids = [_IDS_AN_ARRAY * array_id + sector for array_id, sector, _, _ in sectors]
    if len(set(ids)) < len(ids) or not ids:
        raise source.error(None, "needs sectors for this side, each with an id of its own")
    samples_of = {beam: one[3] for beam, one in zip(ids, sectors, strict=True)}
    columns = {beam: {"array": str(one[0]), "type": one[2]} for beam, one in zip(ids, sectors, strict=True)}
    return Gains(samples_of, "computed", columns)
