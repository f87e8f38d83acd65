"""Sweeps from arrays: one of readings, and any that give its ids and angles."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import permutations
from pathlib import Path

import numpy as np

from drivers.errors import suggest
from drivers.files.arrays import Arrays, field_of
from drivers.files.cells import angle_scale
from drivers.files.fits import Evidence, Fit, read_best_fit
from drivers.files.matlab import EACH
from drivers.files.notices import notice, record_columns
from drivers.files.table import RecordTable, Rows
from drivers.files.text import TextInMemory, file_error, quoted
from drivers.recording import bare_labels, names, probe_log
from drivers.recording.axes import Candidate, scanned
from drivers.recording.evidence import are_ids, is_one_map, repeats_along
from drivers.recording.layouts import sweeps_of_table
from drivers.recording.levels import known_unit
from drivers.recording.matrix import sweeps_of_matrix, tell_of_second_axis
from drivers.recording.model import RX, TX, Axis, Floats, Reading, Sweeps

Verdict = Fit[Sweeps]
_OUTERMOST_FIRST = ("beam", "elevation", "azimuth")


def sweeps_of_arrays(path: Path, arrays: Arrays, reading: Reading) -> Sweeps:
    name = _choose(path, arrays, reading)
    if arrays[name].dtype.kind == "c":
        problem = f"{quoted(name)} is complex; save its power, abs(x)**2, and add unit=linear"
        raise file_error(path, None, f"{problem}; or, if these are weights, give the file as codebook=")
    shaped = (
        f"{quoted(name)} has the shape {arrays[name].shape}; it must be sweeps x beams or sweeps x tx x rx"
    )
    if arrays[name].size < 2:
        raise file_error(path, None, shaped)
    if reading.names_columns and arrays[name].ndim == 2:
        return _as_table(path, arrays[name], reading)
    if reading.names_columns:
        notice(path, "column= and beam_column= are for tables, and are ignored; array= chooses")
    content = _Content(path, arrays, name, reading)
    fits = {
        "an entry a probe": content.probes(),
        "sweeps by beams": content.sweeps_by_beams(),
        "an array of two axes": content.two_axes(),
    }
    try:
        sweeps = read_best_fit(
            path, fits, f"{shaped}; or add axes= with a word for each, as sweep+sweep+tx+rx"
        )
    finally:
        record_columns((one, content.roles.get(one)) for one in arrays)
    return replace(sweeps, unit=known_unit(names.declared_unit(field_of(name))))


def _as_table(path: Path, values: Floats, reading: Reading) -> Sweeps:
    """Read a matrix whose columns the options name by their numbers."""

    def scan() -> Rows:
        return ((0, [*map(repr, row.astype(float).tolist())]) for row in values)

    header = [f"column {number + 1}" for number in range(values.shape[1])]
    return sweeps_of_table(path, RecordTable(TextInMemory(path, []), header, len(values), scan), reading)


class _Content:
    """The readings and the arrays beside them. Each public method judges one layout."""

    def __init__(self, path: Path, arrays: Arrays, name: str, reading: Reading) -> None:
        self._path = path
        self._reading = reading
        self._stored = np.asarray(arrays[name], dtype=np.float64)
        self._values = self._stored.squeeze()
        self._others = {
            key: one.squeeze().astype(np.float64)
            for key, one in arrays.items()
            if key != name and one.dtype.kind != "c" and one.size > 1
            if names.axis_of(field_of(key)) or names.names_sweep(field_of(key))
        }
        named = ((key, names.axis_of(field_of(key)), one) for key, one in self._others.items())
        self._candidates = [
            Candidate(key, axis, one * angle_scale(field_of(key)))
            for key, axis, one in named
            if axis is not None and (are_ids(one) if axis.quantity == "beam" else (np.abs(one) <= 360).all())
        ]
        self.roles = {name: "readings"}

    def _shaped(self, *shape: int) -> list[Candidate]:
        return [one for one in self._candidates if one.values.shape == shape]

    def _use(self, chosen: Sequence[Candidate]) -> None:
        self.roles |= {one.name: str(one.axis) for one in chosen}

    def probes(self) -> Verdict:
        beside = self._shaped(*self._values.shape)
        # Distinct azimuths alone name the columns of one sweep, which keep their order.
        if [one.axis.quantity for one in beside] == ["azimuth"] and self._values.ndim == 1:
            beside = beside * (len(np.unique(beside[0].values)) < self._values.size)
        if not beside or self._reading.axes is not None:
            return Fit("no array gives each reading's beam")
        return Fit(
            f"{quoted(beside[0].name)} gives each reading's beam", Evidence.NAMES, partial(self._log, beside)
        )

    def _log(self, beside: list[Candidate]) -> Sweeps:
        chosen = scanned(self._path, [one._replace(values=one.values.ravel()) for one in beside])
        self._use(chosen)
        alike = (key for key, one in self._others.items() if one.shape == self._values.shape)
        counters = [key for key in alike if names.names_sweep(field_of(key))]
        numbers = self._others[counters[0]].ravel() if len(counters) == 1 else None
        self.roles |= dict.fromkeys(counters[:1], "sweep")
        coordinates = {one.axis: one.values for one in chosen}
        return probe_log.sweeps_of_probes(self._path, coordinates, self._values.ravel(), numbers)

    def sweeps_by_beams(self) -> Verdict:
        if self._values.ndim > 2 or self._reading.axes is not None:
            return Fit("it has more than two dimensions" if self._values.ndim > 2 else "axes= names its axes")
        is_stated = self._reading.transpose is not None or self._reading.skip is not None
        evidence = Evidence.STATED if is_stated and self._values.ndim == 2 else Evidence.CUSTOM
        return Fit("at most two of its dimensions are longer than 1", evidence, self._matrix, "transpose=0")

    def _matrix(self) -> Sweeps:
        """Read a 1-D or 2-D array. A list of distinct ids names the axis that is as long as itself."""
        path, reading, values = self._path, self._reading, self._values.reshape(len(self._values), -1)
        for length, rows in ((values.shape[1], values), (len(values), values.T)):
            beside = self._shaped(length)
            if len(beside) == 2 and beside[0].axis.complements(beside[1].axis) and len(rows) != length:
                coordinates = {one.axis: one.values for one in beside}
                # Two angles for each sweep, rather than for each beam, are a gimbal's.
                if rows is values or repeats_along(rows, 0):
                    self._use(beside)
                    return probe_log.sweeps_of_columns(path, coordinates, rows)
        lists = [one for one in self._candidates if one.axis.quantity == "beam" and one.values.ndim == 1]
        has_ids = len(lists) == 1 and len(np.unique(lists[0].values)) == lists[0].values.size
        ids = lists[0].values if has_ids else None
        if not lists and (found := bare_labels.split_off(path, values, reading)):
            return probe_log.sweeps_of_columns(path, found[0], found[2])
        if (
            ids is not None
            and reading.transpose is None
            and len(ids) in values.shape
            and (lists[0].axis.sure or len(ids) == values.shape[1])
        ):
            reading = replace(reading, transpose=len(ids) != values.shape[1], skip=reading.skip or 0)
        sweeps = sweeps_of_matrix(path, values, reading)[0]
        (end,), count = sweeps.ends, len(sweeps.values)
        if self._reading.transpose is None and self._reading.skip is None and not self._others:
            tell_of_second_axis(path, sweeps.values, is_log=end.ids is not None)
        if ids is not None and len(ids) == end.count:
            self._use(lists)
            end = replace(end, ids=tuple(map(int, ids)))
        # An angle for each sweep is a turntable's.
        angles = [one for one in self._shaped(end.count) if one.axis.quantity == "azimuth"]
        if len(angles) == 1 and count != end.count:
            self._use(angles)
            end = replace(end, azimuths_deg=tuple(angles[0].values.tolist()))
        return replace(sweeps, ends=(end,))

    def two_axes(self) -> Verdict:
        values, axes = self._values, self._reading.axes
        if axes is not None:
            values = self._stored if self._stored.ndim == len(axes) else values
            if values.ndim != len(axes):
                return Fit(f"axes= must name {values.ndim} axes")
            return Fit("axes= says so", Evidence.STATED, partial(self._cube, values, axes))
        if values.ndim in (2, 3) and (named := self._named_axes()) is not None:
            why = f"lists beside it are as long as its {' and '.join(f'{axis}s' for axis in named if axis)}"
            return Fit(why, Evidence.NAMES, partial(self._cube, values, named))
        # A single sweep of pairs has three dimensions too, but so have sweeps with a batch axis.
        if self._stored.ndim == 3 == values.ndim + 1:
            if self._stored.shape[0] > 1 or not (min(values.shape) < 3 or is_one_map(values)):
                read = partial(self._cube, values, (TX, RX))
                return Fit("it was saved with three dimensions", Evidence.NONE, read, "axes=tx+rx")
            values = self._stored
        if values.ndim != 3:
            return Fit("it has no three dimensions, and no lists name two")
        is_last = repeats_along(values, 2)
        return Fit("it has three dimensions", Evidence.VALUES, partial(self._pairs, values, is_last))

    def _pairs(self, values: Floats, sweeps_last: bool) -> Sweeps:
        taken, other = (
            ("tx x rx x sweeps", "sweep+tx+rx") if sweeps_last else ("sweeps x tx x rx", "tx+rx+sweep")
        )
        notice(
            self._path, f"{values.shape} is taken as {taken}; axes= says otherwise, as {other} or sweep+el+az"
        )
        return self._cube(values, (TX, RX, None) if sweeps_last else (None, TX, RX))

    def _named_axes(self) -> list[Axis | None] | None:
        """Return each dimension's axis if two lists of distinct ids or angles span two of them."""
        lists = [one for one in self._candidates if one.values.shape == np.unique(one.values).shape]
        # Where lengths leave it open, tx comes before rx and elevation before azimuth, and sweeps first.
        lists.sort(key=lambda one: (one.axis.end == "rx", _OUTERMOST_FIRST.index(one.axis.quantity)))
        shape = self._values.shape
        places = sorted(permutations(range(len(shape)), 2), key=lambda two: (two[0] > two[1], -sum(two)))
        if len(shape) == 3 and repeats_along(self._values, 2):
            places.sort(key=lambda two: 2 in two)
        for first, second in permutations(lists[:8], 2):
            is_pair = (
                first.axis.quantity == second.axis.quantity and second.axis.end == "rx" != first.axis.end
            )
            if is_pair or first.axis.complements(second.axis):
                for one, other in places:
                    if (shape[one], shape[other]) == (first.values.size, second.values.size):
                        found = {one: first.axis, other: second.axis}
                        return [found.get(dimension) for dimension in range(len(shape))]
        return None

    def _cube(self, values: Floats, axes: Sequence[Axis | None]) -> Sweeps:
        lists = [self._list_for(axis, length) for axis, length in zip(axes, values.shape, strict=True)]
        self._use([one for one in lists if one])
        axes = [
            axis and (axis._replace(quantity=one.axis.quantity) if one else axis)
            for axis, one in zip(axes, lists, strict=True)
        ]
        return probe_log.sweeps_of_cube(
            self._path, values, axes, [one.values if one else None for one in lists]
        )

    def _list_for(self, axis: Axis | None, length: int) -> Candidate | None:
        tests: list[Callable[[Axis], bool]] = [
            lambda other: axis is not None and other[:2] == axis[:2],
            lambda other: axis is not None and bool(axis.end) and other.end == axis.end,
        ]
        return next((one for test in tests for one in self._shaped(length) if test(one.axis)), None)


def _choose(path: Path, arrays: Arrays, reading: Reading) -> str:
    """Return the name of the array that holds the readings."""
    if reading.array is not None:
        if reading.array not in arrays:
            raise file_error(
                path, None, f"no array {quoted(reading.array)}; {suggest(reading.array, arrays)}"
            )
        return reading.array
    found = [name for name, array in arrays.items() if array.size > 1 and array.dtype.kind != "b"] or [
        *arrays
    ]
    found = [name for name in found if not names.axis_of(field_of(name))] or found
    # A struct array beside a plain one is more often its settings than the readings.
    if any(EACH not in name and not names.names_bookkeeping(field_of(name)) for name in found):
        for name in [name for name in found if EACH in name and names.names_rss(field_of(name))][:1]:
            notice(path, f"{quoted(name)} is left out; array= chooses it")
        found = [name for name in found if EACH not in name]
    tables = [name for name in found if arrays[name].squeeze().ndim > 1]
    found = tables or [name for name in found if not names.names_bookkeeping(field_of(name))] or found
    best, lesser = names.best_rss_names([field_of(name) for name in found])
    best = best or [index for index, name in enumerate(found) if names.resembles_rss(field_of(name))]
    if len(found) == 1:
        return found[0]
    if len(best) == 1 and not lesser:
        return found[best[0]]
    listed = ", ".join(f"{quoted(name)} {arrays[name].shape}" for name in found[:8])
    raise file_error(path, None, f"several arrays may hold the RSS: {listed}; add array=NAME")
