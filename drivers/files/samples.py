"""The one form that every file of levels takes: each number, with its label on each axis."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.files.cells import Floats
from drivers.files.names import ANGLES, DIRECTIONS, in_standard_units, split_unit
from drivers.files.source import Source

Labels = dict[str, NDArray[Any]]
Codes = NDArray[np.intp]

COLUMN = "column"
"""The axis along a table's columns, where nothing says what they are."""
_FAR_APART_DB = 20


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

    def flat(self) -> Samples:
        labels = {axis: np.broadcast_to(one, self.values.shape).ravel() for axis, one in self.labels.items()}
        return replace(self, values=self.values.ravel(), labels=labels)


def varies(label: NDArray[Any] | None) -> bool:
    return label is not None and bool((label != label.flat[0]).any())


def codes_of(labels: Iterable[NDArray[Any]]) -> Codes:
    """Number the combinations of labels that occur, from 0 and in their sorted order."""
    codes: Codes = np.zeros((), np.intp)
    for label in labels:
        values, own = np.unique(label, return_inverse=True)
        joint = codes * len(values) + own.reshape(label.shape)
        codes = np.unique(joint, return_inverse=True)[1].reshape(joint.shape) if codes.ndim else joint
    return codes


def occurrences(codes: Codes) -> Codes:
    """Return how many times each code has come before."""
    order, counts, before = np.argsort(codes, kind="stable"), np.bincount(codes), np.empty_like(codes)
    before[order] = np.arange(len(codes)) - np.repeat(np.cumsum(counts) - counts, counts)
    return before


def mean_by(codes: Codes, values: Floats, count: int) -> Floats:
    """Return the mean of the values that have each code; `nan` where there are none."""
    known = ~np.isnan(values)
    return np.bincount(codes[known], values[known], count) / np.bincount(codes[known], minlength=count)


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
    steps = np.diff(own)
    is_even = len(steps) > 1 and np.ptp(steps) < 0.02 * abs(steps[0])
    is_counting = own.max() >= 0 and (is_even or ((steps >= 0).all() and np.count_nonzero(steps) > 4))
    is_apart = own.min() >= 0 and (np.median(others) < -_FAR_APART_DB or own.min() > 1e3 * abs(others).max())
    return bool(is_counting or is_apart or own.max() > 0 > others.max() + 2 * _FAR_APART_DB)
