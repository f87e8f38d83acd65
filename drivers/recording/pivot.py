"""From labelled readings to sweeps: which beam each reading is of, and which sweep it belongs to."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.codebook import Beam, Codebook
from drivers.codebook.assemble import arrange
from drivers.files.cells import Floats
from drivers.files.names import UNNAMED
from drivers.files.samples import COLUMN, Codes, Labels, Samples, codes_of, mean_by, occurrences
from drivers.files.source import Source
from drivers.files.text import notice, over_limit
from drivers.limits import MAX_BEAMS, MAX_FILE_NUMBERS, MAX_STATIONS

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
    labels = samples.varying()
    sweep_labels = _sweep_labels(source, samples, labels)
    receiver = {axis.removeprefix("rx_"): labels.pop(axis) for axis in list(labels) if axis.startswith("rx_")}
    stations, names = labels.pop("station", None), []
    ends = [end for end in (labels, receiver) if end] or [{"beam": samples.labels.get("beam", np.zeros(1))}]
    books, places = zip(*(_beams(source, end, sweep_labels) for end in ends), strict=True)
    if stations is not None:
        names = list(dict.fromkeys(stations.ravel().tolist()))
        if len(books) > 1 or len(names) > MAX_STATIONS:
            raise source.error(f"a recording has at most {MAX_STATIONS} stations, and then no receive beams")
        places += (np.argsort(names)[codes_of([stations])],)
    shape = [*map(len, books), *[len(names)] * bool(names)]
    size, sweeps = math.prod(shape), codes_of(sweep_labels)
    index = np.broadcast_to(
        sweeps * size + np.ravel_multi_index(np.broadcast_arrays(*places), shape), samples.values.shape
    ).ravel()
    if index.max() < MAX_FILE_NUMBERS and np.bincount(index).max() > 1:
        index = _with_repeats(source, index, size, [one for end in ends for one in end.items()], samples)
    if (count := (int(index.max()) // size + 1) * size) > MAX_FILE_NUMBERS:
        raise over_limit(source.path, f"{MAX_FILE_NUMBERS:,} numbers, in sweeps of {size:,}")
    sweeps_db = mean_by(index, samples.values.ravel(), count).reshape(-1, *shape)
    has_ids = (
        all("beam" in end for end in ends)
        and bool(source.facts.get("layout") != "an array" or "beam" in source.facts["roles"].values())
        and (COLUMN not in samples.labels or samples.name[-1:].isdigit())
    )
    stated = tuple(name if isinstance(name, str) else f"{name:g}" for name in names)
    return Recording(books, sweeps_db, samples.unit or "dB", None, stated, has_ids=has_ids)


def _sweep_labels(source: Source, samples: Samples, labels: Labels) -> list[NDArray[Any]]:
    """Take the labels that count sweeps out of `labels`, and leave those of stations, ids and angles."""
    if "theta" in labels and "phi" in labels:
        raise source.ask(
            "it does not say if theta or phi is the azimuth",
            "azimuth_column=phi,elevation_column=theta or the like",
        )
    sweeps = [labels.pop("sweep")] if "sweep" in labels else []
    if sweeps and labels and samples.values.size == sweeps[0].size == len(np.unique(sweeps[0])):
        sweeps.clear()  # a column such as `trial` that counts the probes
    for axis in sorted(labels.keys() & {"theta", "phi", "steering"}):
        sweeps += [labels["azimuth"]] if "azimuth" in labels else []  # then that is a turntable's
        labels["azimuth"] = labels.pop(axis)
    for axis in sorted(labels.keys() & {COLUMN, UNNAMED}):
        if labels.keys() - {COLUMN, UNNAMED, "station"} and axis == COLUMN:
            remedy = (
                "transpose=1 if they are sweeps, transpose=0 if they are beams, axes=tx+rx, or axes=el+az"
            )
            raise source.ask(
                "nothing says what its numbered columns are",
                remedy if samples.values.ndim > 1 else "axes=sweep if they are repeats",
            )
        if labels.keys() - {COLUMN, UNNAMED, "station"}:
            sweeps.insert(0, labels.pop(axis))
        else:
            labels["beam"] = labels.pop(axis)
    return sweeps


def _beams(source: Source, end: Labels, sweep_labels: list[NDArray[Any]]) -> tuple[Codebook, Codes]:
    """Return one end's codebook, and each reading's place in it. A turntable's angles join `sweep_labels`."""
    angles = {axis: end[axis].round(6) for axis in ("elevation", "azimuth") if axis in end}
    keys = (
        [end["beam"]]
        if "beam" in end
        else [*angles.values()] or [end[axis] for axis in sorted(end, key=lambda axis: axis[0] not in "et")]
    )
    places, sides = codes_of(keys), [np.unique(key) for key in keys]
    if len(keys) == 2 and places.max() + 1 >= _LEAST_FILLED * len(sides[0]) * len(sides[1]):
        places = codes_of(keys[:1]) * len(sides[1]) + codes_of(keys[1:])  # lost probes leave gaps in a grid
        count = len(sides[0]) * len(sides[1])
        known = dict(zip(angles, (one.ravel() for one in np.meshgrid(*sides, indexing="ij")), strict=False))
    else:
        count, known = int(places.max()) + 1, {}
        for axis in angles:
            own, label = (one.ravel() for one in np.broadcast_arrays(places, angles[axis]))
            known[axis] = mean_by(own, label, count).round(6)
            if np.abs(label - known[axis][own]).max() > _SAME_ANGLE_DEG:
                sweep_labels += [] if sweep_labels else [end.pop(axis)]
                del known[axis]
    if count > MAX_BEAMS:
        raise over_limit(source.path, f"{MAX_BEAMS:,} beams")
    ids = sides[0].astype(int).tolist() if "beam" in end else range(count)
    beams = [
        *map(
            Beam,
            ids,
            *(known[axis].tolist() if axis in known else [None] * count for axis in ("azimuth", "elevation")),
        )
    ]
    if not known:
        grid = (len(sides[0]), len(sides[1])) if len(keys) == 2 else None
        return Codebook(beams, "grid" if grid else "ordered", grid), places
    codebook = Codebook(*arrange(beams, None))
    return codebook, np.array([*map(codebook.position, ids)])[places]


def _with_repeats(
    source: Source, index: Codes, size: int, labels: list[tuple[str, Floats]], samples: Samples
) -> Codes:
    """Return each reading's place among sweeps x beams, where the file reads some beam more than once."""
    stated, (sweeps, cells), counts = source.hints.repeats, np.divmod(index, size), np.bincount(index)
    counts = counts[counts > 0]
    if stated == "sweeps" or (stated is None and counts.min() == counts.max()):
        return codes_of([sweeps, occurrences(index)]) * size + cells
    if stated == "mean":
        return index
    # A new pass over the beams starts where the slowest axis steps back.
    steps = [
        (axis, np.diff(np.broadcast_to(one, samples.values.shape).ravel()), np.ptp(one))
        for axis, one in labels
    ]
    axis, step, span = min(steps, key=lambda one: (np.count_nonzero(one[1]), one[0] != "beam"))
    is_back = step * (-1 if np.sign(step).sum() >= 0 else 1) > (0 if axis == "beam" else _JITTER_SHARE * span)
    passes = codes_of([sweeps, np.cumsum(np.r_[False, is_back])])
    filled = len(np.unique(passes * size + cells))
    if filled < len(index):
        notice(source.path, "a scan that lingers on a beam gives it the mean of those readings")
    if filled < 1.25 * len(counts):  # the passes are parts of one scan, as on either side of north
        return index
    if filled < _LEAST_FILLED * (passes.max() + 1) * len(np.unique(cells)):
        remedy = "repeats=sweeps to put each beam's n-th reading in sweep n, or repeats=mean"
        raise source.ask("the beams are read again in no steady order", remedy)
    return passes * size + cells
