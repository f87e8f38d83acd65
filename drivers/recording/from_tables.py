"""Reads a table in the layout that `layouts` has chosen for it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from drivers.errors import InputError
from drivers.files.notices import notice
from drivers.files.series import Series
from drivers.limits import MAX_BEAMS
from drivers.recording import bare_labels, evidence, names, probe_log, saved, unnamed
from drivers.recording.axes import Candidate, scanned
from drivers.recording.columns import READINGS, Columns
from drivers.recording.matrix import check_alike, check_skip, lists_beams
from drivers.recording.model import (
    AZIMUTH,
    BEAM,
    ELEVATION,
    Axis,
    Coordinates,
    End,
    Floats,
    Sweeps,
    check_size,
)


def probes(columns: Columns) -> Sweeps:
    """Read a table in which one column holds the readings."""
    axes = _stated_axes(columns)
    rss = _rss_column(columns, axes or columns.axes)
    is_stated = bool(axes)
    axes = axes or {column: axis for column, axis in columns.axes.items() if column != rss}
    if not axes:
        return _probes_without_beams(columns, rss)
    coordinates, numbers, values = _read(columns, axes, [rss], is_stated=is_stated)
    return probe_log.sweeps_of_probes(columns.path, coordinates, values[:, 0], numbers)


def row_a_sweep(columns: Columns, series: Series) -> Sweeps:
    slot, coordinates = series.slots[0], names.coordinates_of(series)
    # pandas names the one column of a Series 0.
    if series.stem in names.DEFAULT_STEMS or (len(series.columns) == 1 and not series.stem):
        return unnamed.read(columns, series.columns)
    check_size(
        columns.path, 1, min(len(series.columns), MAX_BEAMS) if len(coordinates) > 1 else len(series.columns)
    )
    if len(coordinates) < 2 and len(set(slot.numbers)) < len(series.columns):
        raise columns.table.error(columns.table.header_line, "two columns name the same beam; rename one")
    values = columns.read(series.columns)
    columns.roles |= dict.fromkeys(series.columns, READINGS)
    if len(coordinates) > 1:
        return probe_log.sweeps_of_columns(columns.path, coordinates, values)
    may_have_angles = slot.ids and not saved.is_saved(columns.table)
    if may_have_angles and bare_labels.starts_with_angles(
        columns.path, values, columns.reading, series.columns[0]
    ):
        coordinates, values = {AZIMUTH: values[0]}, values[1:]
    elif slot.ids and slot.ids[0] <= 1 and (np.diff(slot.ids) == 1).all() and not slot.after:
        coordinates = {}  # az0, az1, az2 count the azimuths
    elif slot.ids and not (series.stem or slot.after):
        coordinates = bare_labels.coordinates_of(columns.path, np.array(slot.numbers))
    if not names.names_beams(series) and series.stem:
        check_alike(columns.path, values, columns.reading, lambda n: columns.listed([series.columns[n]]))
    angles = {axis.quantity: tuple(one.tolist()) for axis, one in coordinates.items()}
    end = End(len(series.columns), slot.ids, angles.get("azimuth"), angles.get("elevation"))
    return Sweeps(columns.path, values, (end,))


def row_a_beam(columns: Columns, axes: Mapping[int, Axis], readings: Sequence[int]) -> Sweeps:
    if not axes:
        lead = [c for c in columns.unexplained if c not in readings and evidence.are_ids(columns.peek([c]))]
        if len(lead) != 1 or evidence.cycle_length(columns.peek(lead)[:, 0]) < len(columns.sample):
            return unnamed.read(columns, readings, transpose=True)
        axes = {lead[0]: BEAM}
    coordinates, _, values = _read(columns, axes, readings)
    tiled = {axis: np.tile(one, len(readings)) for axis, one in coordinates.items()}
    numbers = np.repeat(np.arange(len(readings), dtype=float), len(values))
    return probe_log.sweeps_of_probes(columns.path, tiled, values.T.ravel(), numbers)


def matrix(
    columns: Columns, rows: tuple[int, Axis], series: Series | None, across: Axis, readings: Sequence[int]
) -> Sweeps:
    """Read a matrix whose rows step through one axis, named in a column, and its columns through another."""
    coordinates, numbers, values = _read(columns, dict([rows]), readings, is_stated=True)
    ticks = _column_labels(series, len(readings))
    if across.quantity != "beam" or not evidence.are_ids(ticks):
        across = across._replace(quantity="azimuth") if across.quantity == "beam" else across
    return probe_log.sweeps_of_map(columns.path, coordinates, {across: ticks}, values, numbers)


def stated_matrix(columns: Columns, series: Series | None) -> Sweeps:
    """Read a matrix whose rows and columns `axes=` names."""
    axes, skip = columns.reading.axes or (), columns.reading.skip
    if len(axes) != 2:
        raise columns.table.error(None, "a table has rows and columns, so axes= takes two words, as tx+rx")
    readings = series.columns if series else columns.unexplained
    if skip is not None:
        check_skip(columns.path, skip, columns.table.width)
        readings = [*range(skip, columns.table.width)]
    elif not columns.header and len(readings) > 2 and lists_beams(columns.peek(readings[:2])):
        readings = readings[1:]
    if len(readings) < 2:
        raise columns.table.error(
            None, "axes= needs a matrix of readings; for a log, add beam_column= instead"
        )
    series = series if series and series.columns == readings else None
    label = next(iter(columns.axes), readings[0] - 1 if readings and skip is None else -1)
    has_labels = label >= 0 and not np.isnan(columns.peek([label])).all()
    if axes[0] is not None and axes[1] is not None and has_labels and (series or axes[1].quantity == "beam"):
        return matrix(columns, (label, axes[0]), series, axes[1], readings)
    values = columns.read([label] * has_labels + readings)
    columns.roles |= dict.fromkeys(readings, READINGS) | (
        {label: str(axes[0] or "sweep")} if has_labels else {}
    )
    labels = [values[:, 0] if has_labels else None, _column_labels(series, 0) if series else None]
    return probe_log.sweeps_of_cube(columns.path, values[:, has_labels:], axes, labels)


def _column_labels(series: Series | None, count: int) -> Floats:
    if series is None or series.stem in names.DEFAULT_STEMS:
        return np.arange(len(series.columns) if series else count, dtype=float)
    return next(iter(names.coordinates_of(series).values()), np.array(series.slots[0].numbers))


def after(columns: Columns) -> Sweeps:
    """Read every column but the first few, which may hold anything."""
    skip, series = columns.reading.skip or 0, columns.series
    check_skip(columns.path, skip, columns.table.width)
    columns.reading = replace(columns.reading, skip=0)
    readings = [*range(skip, columns.table.width)]
    if series is not None and series.columns == readings and not columns.reading.transpose:
        return row_a_sweep(columns, series)
    return unnamed.read(columns, readings)


def _read(
    columns: Columns, axes: Mapping[int, Axis], readings: Sequence[int], *, is_stated: bool = False
) -> tuple[Coordinates, Floats | None, Floats]:
    """Return each row's coordinates, its sweep's number if a column gives it, and its readings."""
    free = [column for column in columns.numeric if column not in axes and column not in readings]
    numbered = [column for column in free if names.names_sweep(columns.name(column))][:1]
    counter = numbered or [column for column in free if names.names_repeat(columns.name(column))][:1]
    values = columns.read([*axes, *counter, *readings])
    candidates = {
        column: Candidate(columns.name(column), axis, columns.in_degrees(column, values[:, index]))
        for index, (column, axis) in enumerate(axes.items())
    }
    chosen = list(candidates.values()) if is_stated else scanned(columns.path, list(candidates.values()))
    coordinates = {_as_found(one, is_stated): one.values for one in chosen}
    numbers = values[:, len(axes)] if counter else None
    if numbers is not None and not numbered and not probe_log.numbers_sweeps(numbers, coordinates):
        numbers, counter = None, []
    columns.roles |= {
        c: str(_as_found(one, is_stated)) for c, one in candidates.items() if any(one is it for it in chosen)
    }
    columns.roles |= dict.fromkeys(counter, "sweep") | dict.fromkeys(readings, READINGS)
    return coordinates, numbers, values[:, -len(readings) :]


def _as_found(candidate: Candidate, is_stated: bool) -> Axis:
    """Return a column's axis. One that is said to hold the beams holds angles if it holds no ids."""
    axis = candidate.axis
    is_angles = is_stated and axis.quantity == "beam" and not evidence.are_ids(candidate.values)
    return (
        axis._replace(quantity="azimuth") if is_angles and (np.abs(candidate.values) <= 360).all() else axis
    )


def _stated_axes(columns: Columns) -> dict[int, Axis]:
    reading, axes = columns.reading, {}
    for option, name, default, end in (
        ("beam_column", reading.beam_column, BEAM, "tx" * bool(reading.rx_column)),
        ("rx_column", reading.rx_column, BEAM, "rx"),
        ("azimuth_column", reading.azimuth_column, AZIMUTH, "tx" * bool(reading.rx_column)),
        ("elevation_column", reading.elevation_column, ELEVATION, "tx" * bool(reading.rx_column)),
    ):
        if name is not None:
            column = columns.find(option, name)
            named = names.axis_of(columns.name(column)) if default is BEAM else None
            axes[column] = Axis((named or default).quantity, end)
    if len(axes) == 1 and reading.beam_column is None:
        # The other half of a pair or a grid may be known by its name.
        (stated,) = axes.values()
        others = [
            c for c, a in columns.axes.items() if c not in axes and (stated.end or a.complements(stated))
        ]
        if others:
            axes[others[0]] = Axis(columns.axes[others[0]].quantity, "tx" * bool(stated.end))
    return axes


def _rss_column(columns: Columns, axes: Mapping[int, Axis]) -> int:
    if columns.reading.column is not None:
        return columns.find("column", columns.reading.column)
    (best, lesser), others = columns.named_rss, [c for c in columns.unexplained if c not in axes]
    found = best or [column for column in others if names.resembles_rss(columns.name(column))] or others
    if len(found) != 1:
        raise _ambiguous(columns, "the RSS", found + lesser, "column")
    if not names.names_power(columns.name(found[0])):
        # The power may be there too, under a name in another language.
        lesser = lesser + [column for column in others if column not in found + lesser]
    if lesser:
        passed_over = columns.listed(lesser[:4])
        columns.table.file.tell_guess(columns.table.header_line, passed_over[1:-1])
        notice(columns.path, f"RSS taken from {columns.listed(found)}, not {passed_over}; column= chooses")
    return found[0]


def _probes_without_beams(columns: Columns, rss: int) -> Sweeps:
    """Read a log in which no name is that of a beam. Another column's values may yet show that it is."""
    others = [
        c for c in columns.numeric if columns.header and c != rss and not names.names_time(columns.name(c))
    ]
    if len(others) > 1:
        others = [c for c in others if len(np.unique(columns.read([c]))) > 1] if len(others) <= 8 else others
    if len(others) > 1:
        raise _ambiguous(columns, "the beam", others, "beam_column")
    if others:
        name, (labels, values) = columns.name(others[0]), columns.read([others[0], rss]).T
        if names.names_sweep(name) or names.names_repeat(name):
            _, firsts, sweeps = np.unique(labels, return_index=True, return_inverse=True)
            if len(firsts) < len(labels) and (np.diff(labels) >= 0).all():
                columns.roles |= {others[0]: "sweep", rss: READINGS}
                beams = (np.arange(len(labels)) - firsts[sweeps]).astype(float)
                return probe_log.sweeps_of_probes(columns.path, {BEAM: beams}, values, labels)
        if not lists_beams(np.column_stack([labels, values])):
            if 2 < evidence.cycle_length(labels) <= len(labels) / 2:
                raise _ambiguous(columns, "the beam", others, "beam_column")
            if np.ptp(labels):
                notice(
                    columns.path, f"the rows count as beams 0, 1, ...; beam_column={name} takes them from it"
                )
    return unnamed.read(columns, [*others, rss], one_beam_a_row=True)


def _ambiguous(columns: Columns, what: str, found: list[int], option: str) -> InputError:
    problem = (
        f"{'several columns' if len(found) > 1 else 'one column'} may hold {what}: {columns.listed(found)}"
    )
    remedy = f"add {option}={'NAME' if columns.header else 'NUMBER'}"
    if columns.axes and option == "column" and len(found) > 1:
        remedy += ", or transpose=1 if each is a sweep"
    elif option == "beam_column" and len(found) > 1:
        remedy += ", with rx_column= for pairs; or for a grid azimuth_column= and elevation_column="
    return columns.table.error(None, f"{problem if found else f'no column seems to hold {what}'}; {remedy}")
