"""From labelled readings to sweeps: which beam each reading is of, and which sweep it belongs to."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.codebook import Beam, Codebook
from drivers.codebook.assemble import arrange
from drivers.files.names import ANGLES, UNNAMED, Floats
from drivers.files.samples import COLUMN, Codes, Labels, Samples, are_ids, codes_of, mean_by, occurrences
from drivers.files.source import Source
from drivers.files.text import check_limit, notice
from drivers.limits import MAX_BEAMS, MAX_FILE_NUMBERS, MAX_SAMPLES, MAX_STATIONS, MAX_SWEEPS

_SAME_ANGLE_DEG = 1.0  # a beam's angle that is read back from a motor wavers by less
_LEAST_FILLED = 0.55  # of a grid or a sweep; a log that loses more probes has some other shape
_JITTER_SHARE = 0.1  # of a scan's span; a longer step back starts the scan over


@dataclass(frozen=True)
class Recording:
    codebooks: tuple[Codebook, ...]
    """Of one end, or of the transmitter and the receiver."""
    sweeps_db: Floats
    """Sweeps x beams, and then x rx beams or x stations. Beams are in the order of `probe_ids`."""
    unit: str = "dB"
    floor_db: float | None = None
    stations: tuple[str, ...] = ()
    is_whole: bool = True
    """If not, some beams were never measured, and the best may be among them."""
    has_ids: bool = True
    """If not, the beams are only counted from 0."""
    has_layout: bool = False
    """Whether the file states how the beams lie."""


def pivot(source: Source, samples: Samples) -> Recording:
    angles = {axis: label for axis, label in samples.labels.items() if axis in ANGLES}
    if any(np.ptp(label) > _SAME_ANGLE_DEG for label in angles.values()):  # else the scan is just that fine
        samples.labels.update({axis: _settled(label) for axis, label in angles.items()})
    labels = samples.varying()
    sweep_labels = _sweep_labels(source, samples, labels)
    receiver = {axis.removeprefix("rx_"): labels.pop(axis) for axis in list(labels) if axis.startswith("rx_")}
    stations = labels.pop("station", np.array([]))
    ends = [end for end in (labels, receiver) if end] or [{"beam": samples.labels.get("beam", np.zeros(1))}]
    books, places = zip(*(_beams(source, end, sweep_labels) for end in ends), strict=True)
    shape = [*map(len, books)]
    if names := list(dict.fromkeys(stations.ravel().tolist())):
        if len(books) > 1 or len(names) > MAX_STATIONS:
            raise source.error(f"a recording has at most {MAX_STATIONS} stations, and then no receive beams")
        shape, places = [*shape, len(names)], (*places, np.argsort(names)[codes_of([stations])])
    size, cells = math.prod(shape), np.ravel_multi_index(np.broadcast_arrays(*places), shape)
    sweeps = codes_of(sweep_labels)
    check_limit(source.path, sweeps.max() + 1, MAX_SWEEPS, "sweeps")
    check_limit(source.path, (sweeps.max() + 1) * size, MAX_FILE_NUMBERS, f"numbers, in sweeps of {size:,}")
    is_read = np.zeros((sweeps.max() + 1, size), bool)
    sweeps, cells, values = np.broadcast_arrays(sweeps, cells, samples.values)
    is_read[sweeps, cells] = True
    if np.count_nonzero(is_read) == values.size:
        sweeps_db = np.full(is_read.shape, np.nan)
        sweeps_db[sweeps, cells] = values
    else:
        check_limit(source.path, max(values.size, is_read.size), MAX_SAMPLES, "readings with repeats")
        index = _with_repeats(source, (sweeps * size + cells).ravel(), size, ends, values.shape)
        check_limit(source.path, index.max(), MAX_SAMPLES, f"numbers, in sweeps of {size:,}")
        sweeps_db = mean_by(index, values.ravel(), (index.max() // size + 1) * size)
    has_ids = all("beam" in end and end["beam"].dtype == float for end in ends)
    stated = tuple(name if isinstance(name, str) else f"{name:g}" for name in names)
    return Recording(books, sweeps_db.reshape(-1, *shape), str(samples.unit), None, stated, has_ids=has_ids)


def _settled(label: Floats) -> Floats:
    """Return angles that were read back from a motor as the few that it stopped at."""
    angles = np.unique(label)
    stops = np.cumsum(np.diff(angles, prepend=angles[0]) > _SAME_ANGLE_DEG / 4, dtype=np.intp)
    means = mean_by(stops, angles, stops[-1] + 1)[stops]
    is_wavering = 1.5 * (stops[-1] + 1) <= len(angles) and np.abs(angles - means).max() < _SAME_ANGLE_DEG / 4
    return means.round(2)[np.searchsorted(angles, label)] if is_wavering else label


def _sweep_labels(source: Source, samples: Samples, labels: Labels) -> list[NDArray[Any]]:
    """Take the labels that count sweeps out of `labels`, and leave those of stations, ids and angles."""
    if "theta" in labels and "phi" in labels:
        remedy = "azimuth_column=phi,elevation_column=theta, or the reverse"
        raise source.ask("nothing says whether theta or phi is the azimuth", remedy)
    sweeps = [labels.pop("sweep")] if "sweep" in labels else []
    if sweeps and labels and samples.values.size == sweeps[0].size == len(np.unique(sweeps[0])):
        sweeps.clear()  # a column such as `trial` that counts the probes
    for axis in sorted(labels.keys() & {"theta", "phi", "steering"}):
        sweeps += [labels["azimuth"]] if "azimuth" in labels else []  # then that is a turntable's
        labels["azimuth"] = labels.pop(axis)
    for axis in sorted(labels.keys() & {COLUMN, UNNAMED}):
        if labels.keys() <= {COLUMN, UNNAMED, "station"}:
            labels["beam"] = labels.pop(axis)
        elif axis == UNNAMED:
            sweeps.insert(0, labels.pop(axis))
        elif source.format == "folder":
            raise source.ask("each beam has many readings, perhaps a spectrum", "axes=sweep for repeats")
        else:
            remedy = "transpose=1 if they are sweeps, transpose=0 if beams, axes=tx+rx, or axes=el+az"
            raise source.ask("nothing says what its numbered columns are", remedy)
    return sweeps


def _beams(source: Source, end: Labels, sweep_labels: list[NDArray[Any]]) -> tuple[Codebook, Codes]:
    """Return one end's codebook, and each reading's place in it. A turntable's angles join `sweep_labels`."""
    angles = {axis: end[axis].round(6) for axis in ("elevation", "azimuth") if axis in end}
    grid_places = [end[axis] for axis in sorted(end, key=lambda axis: axis.startswith(("azimuth", "phi")))]
    keys = [end["beam"]] if "beam" in end else [*angles.values()] or grid_places
    places, sides = codes_of(keys), [np.unique(key) for key in keys]
    count, known = math.prod(map(len, sides)), {}
    if len(keys) == 2 and places.max() + 1 >= _LEAST_FILLED * count:  # lost probes leave gaps in a grid
        places = codes_of(keys[:1]) * len(sides[1]) + codes_of(keys[1:])
        known = dict(zip(angles, (one.ravel() for one in np.meshgrid(*sides, indexing="ij")), strict=False))
    else:
        count = int(places.max()) + 1
        for axis in angles:
            own, label = (one.ravel() for one in np.broadcast_arrays(places, angles[axis]))
            means = mean_by(own, label, count).round(6)
            if np.abs(label - means[own]).max() <= _SAME_ANGLE_DEG:
                known[axis] = means
            elif not sweep_labels:
                sweep_labels.append(end.pop(axis))
    if count > MAX_BEAMS or ("beam" in end and not are_ids(sides[0])):
        raise source.error(f"a recording has at most {MAX_BEAMS:,} beams, with whole ids from 0")
    ids = sides[0].astype(int).tolist() if "beam" in end else range(count)
    if not known:
        grid = (len(sides[0]), len(sides[1])) if len(keys) == 2 else None
        return Codebook(map(Beam, ids), "grid" if grid else "ordered", grid), places
    aims = (known.get(axis, np.full(count, None)).tolist() for axis in ("azimuth", "elevation"))
    codebook = Codebook(*arrange([*map(Beam, ids, *aims)], None))
    return codebook, np.array([*map(codebook.position, ids)])[places]


def _passes(ends: list[Labels], index: Codes, shape: tuple[int, ...]) -> tuple[Codes, bool]:
    """Return each reading's pass over the beams, and whether a pass leaves a beam and comes back to it.

    A pass starts anew where the slowest axis steps back by more than its jitter.
    """
    axes = [(axis != "beam", np.broadcast_to(end[axis], shape).ravel()) for end in ends for axis in end]
    jitters = [(is_angle * _JITTER_SHARE * float(np.ptp(label)), label) for is_angle, label in axes]
    jitter, slowest = min(jitters, key=lambda one: (np.count_nonzero(np.diff(one[1])), one[0]))
    steps = np.diff(slowest, prepend=slowest[0])
    passes = np.cumsum((-steps if np.sign(steps).sum() >= 0 else steps) > jitter, dtype=np.intp)
    # A scan that goes to and fro is far from a beam midway between two readings of it.
    order = np.lexsort((index, passes))
    again = np.flatnonzero((np.diff(index[order]) == 0) & (np.diff(passes[order]) == 0))
    first, midway = order[again], (order[again] + order[again + 1]) // 2
    return passes, any((np.abs(label[midway] - label[first]) > jitter).any() for jitter, label in jitters)


def _with_repeats(
    source: Source, index: Codes, size: int, ends: list[Labels], shape: tuple[int, ...]
) -> Codes:
    """Return each reading's place among sweeps x beams, where the file reads some beam more than once."""
    stated, counts = source.hints.repeats, np.bincount(index)
    counts = counts[counts > 0]
    if stated == "sweeps" or (stated is None and counts.min() == counts.max()):
        return codes_of([index // size, occurrences(index)]) * size + index % size
    if stated == "mean":
        return index
    passes, returns = _passes(ends, index, shape)
    merged = codes_of([index // size, passes]) * size + index % size
    filled = codes_of([merged]).max() + 1
    cells = (merged.max() // size + 1) * np.count_nonzero(np.bincount(index % size))
    is_one_scan = filled < 1.25 * len(counts)  # the passes hardly overlap, as on either side of north
    if returns or (not is_one_scan and filled < _LEAST_FILLED * cells):
        remedy = "repeats=sweeps to put each beam's n-th reading in sweep n, or repeats=mean"
        raise source.ask("the beams are read again in no steady order", remedy)
    if is_one_scan or filled < len(index):
        notice(source.path, "a scan that lingers on a beam gives it the mean of those readings")
    return index if is_one_scan else merged
