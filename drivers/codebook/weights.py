"""A matrix of complex weights as a codebook: which way its beams run, and what array they steer."""

import re
from collections.abc import Sequence

import numpy as np

from drivers.codebook.assemble import ParsedCodebook
from drivers.codebook.beam import Beam
from drivers.codebook.radiation import Complexes
from drivers.codebook.source import Source
from drivers.files.notices import notice
from drivers.limits import MAX_ARRAY_ELEMENTS, MAX_BEAMS

_EVEN = 1e-4  # the unevenness of phase steps that three decimals leave
_CLEARLY = 0.5  # one way must be this much less uneven than the other to count
_STEERED = 0.15  # 2-bit phases step unevenly by about this much, and random ones by 0.7
_JUDGED_BEAMS = 256
_PARTS = (("real", "imaginary"), ("real", "imag"), ("re", "im"), ("r", "i"), ("i", "q"))


def draft_of_weights(
    source: Source, values: Complexes, beams_in: str | None, rows: ParsedCodebook | None = None
) -> ParsedCodebook:
    """Return a codebook of these weights. `beams_in` is what the file's names say; `rows` holds its rows."""
    if not np.isfinite(values).all():
        raise source.error(None, "a weight is missing or infinite; fill it in")
    beams_in = source.hints.beams_in or beams_in or _beams_in(source, values)
    values = values if beams_in == "rows" else values.T
    if not (2 <= values.shape[1] <= MAX_ARRAY_ELEMENTS and len(values) <= MAX_BEAMS):
        size = f"its {beams_in} make {len(values):,} beams of {values.shape[1]:,} elements"
        limits = f"a codebook has up to {MAX_BEAMS:,} of 2 to {MAX_ARRAY_ELEMENTS:,}"
        raise source.error(None, f"{size}, but {limits}; `codebook import --beams-in` turns it")
    draft = rows if rows is not None and beams_in == "rows" else None
    draft = draft or ParsedCodebook([*map(Beam, range(len(values)))], ids_given=False, roles_given=False)
    # Files scale their beams as they please, and an array drives its strongest element fully.
    draft.weights = values / np.maximum(np.abs(values).max(axis=1, keepdims=True), np.finfo(float).tiny)
    if draft.elements is None and source.hints.elements is None:
        draft.elements = _planar_size(source, draft.weights[:: len(values) // _JUDGED_BEAMS + 1])
    return draft


def pair_parts(names: Sequence[str]) -> list[tuple[int, int]]:
    """Return the places of names that differ only as real and imaginary parts do: `re00` and `im00`."""
    places = {name.lower(): place for place, name in enumerate(names)}
    pairs: dict[int, int] = {}
    for real, imaginary in _PARTS:
        for name, place in places.items():
            starts = (found.start() for found in re.finditer(real, name[:100]))
            twins = (places.get(name[:start] + imaginary + name[start + len(real) :]) for start in starts)
            if (twin := next((twin for twin in twins if twin is not None), None)) is not None:
                pairs.setdefault(place, twin)
    return list(pairs.items())


def _unevenness(values: Complexes) -> float:
    """Return 0 if the phase steps evenly along the last axis, as in a steered beam, and up to 1 if not."""
    phasors = np.exp(1j * np.angle(values)) * (values != 0)
    steps = (phasors[..., 1:] * phasors[..., :-1].conj()).reshape(len(values), -1)
    return float(np.mean(1 - np.abs(steps.sum(axis=1)) / np.maximum(np.abs(steps).sum(axis=1), 1e-9)))


def _beams_in(source: Source, values: Complexes) -> str:
    rows, columns = values.shape
    size = source.hints.elements
    if size is not None and rows != columns and size[0] * size[1] in (rows, columns):
        return "rows" if size[0] * size[1] == columns else "columns"
    if min(rows, columns) == 1:
        return "rows" if rows == 1 else "columns"
    ways = {"rows": values, "columns": values.T}
    # Two elements always step evenly, which shows nothing.
    uneven = {way: _least_uneven(one[:_JUDGED_BEAMS])[0] for way, one in ways.items() if one.shape[1] > 2}
    if len(uneven) == 2:
        best, other = sorted(uneven, key=uneven.__getitem__)
        if uneven[other] > _EVEN and uneven[best] < _CLEARLY * uneven[other]:
            return best
    elif uneven and min(uneven.values()) < _EVEN:
        return next(iter(uneven))
    # The first element is often the reference, with one phase in every beam.
    referenced = [
        way for way, one in ways.items() if np.allclose(np.angle(one[:, 0] * one[0, 0].conj()), 0, atol=1e-3)
    ]
    if len(referenced) == 1:
        return referenced[0]
    way = "rows" if rows >= columns else "columns"
    if rows != columns or not np.allclose(values, values.T, atol=1e-3 * np.abs(values).max()):
        taken = f"its {max(rows, columns):,} {way} are taken as the beams"
        notice(
            source.path, f"{taken}, though the phases do not show it; `codebook import --beams-in` chooses"
        )
    return way


def _least_uneven(values: Complexes) -> tuple[float, int]:
    """Return how unevenly the phases step on the array that suits them best, and that array's columns."""
    count = values.shape[1]
    best = line = (_unevenness(values), count)
    for columns in range(2, count // 2 + 1):
        if count % columns == 0 and line[0] > _EVEN:
            planes = values.reshape(len(values), -1, columns)
            uneven = max(_unevenness(planes), _unevenness(planes.swapaxes(1, 2)))
            if uneven < min(best[0], _STEERED, _CLEARLY**3 * line[0]):
                best = (uneven, columns)
    return best


def _planar_size(source: Source, values: Complexes) -> tuple[int, int] | None:
    columns, count = _least_uneven(values)[1], values.shape[1]
    if columns == count:
        return None
    size = f"{columns}x{count // columns}"
    notice(
        source.path,
        f"the phases step evenly on {size} elements, not on a line; `codebook import --elements` chooses",
    )
    return columns, count // columns
