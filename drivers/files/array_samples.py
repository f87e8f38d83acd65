"""Named arrays as `Samples`: one holds the readings, and those beside it label its dimensions."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from drivers.errors import suggest
from drivers.files.arrays import Arrays
from drivers.files.names import LEVEL, NOTE, UNIT, UNNAMED, Floats, axis_in, level_rank, level_unit, role_of
from drivers.files.samples import COLUMN, Labels, Samples, check_bare, counted, labelled
from drivers.files.source import Source
from drivers.files.table import Row, Table
from drivers.files.table_samples import TableReader
from drivers.files.text import quoted

_PLAIN_AXES = {1: [COLUMN], 2: ["sweep", COLUMN], 3: ["sweep", "beam", "rx_beam"]}
# Where dimensions are equally long, they are taken to be in this order.
_ORDER = ("sweep", "beam", "steering", "elevation", "theta", "phi", "azimuth", "rx_beam", "rx_azimuth")


def chosen_array(source: Source, arrays: Arrays, likely: list[str]) -> str:
    """Return the name of the array that the option names, or else of the only likely one."""
    if (wanted := source.hints.array) is not None:
        wanted = wanted.replace("(:)", "")  # as MATLAB writes a field of every struct
        likely = [name for name in arrays if wanted in (name, _field(name), name.split(" (")[0])]
        if not likely:
            raise source.error(f"has no array {quoted(wanted)}; {suggest(wanted, arrays)}")
    if len(likely) != 1:
        listed = ", ".join(f"{quoted(name)} {arrays[name].shape}" for name in (likely or list(arrays))[:8])
        raise source.ask(f"nothing says which array to read: {listed}", "array=NAME")
    return likely[0]


def _field(name: str) -> str:
    return name.rpartition(".")[2]


def array_samples(source: Source, arrays: Arrays) -> Samples:
    hints = source.hints
    roles = {name: role_of(_field(name)) for name, array in arrays.items() if array.size > 1}
    roles |= {name: "frequency" for name in roles if _field(name) == "f"}  # a column `f` may be just a letter
    roles = roles if len(arrays) > 1 else dict.fromkeys(arrays)  # a .npy file's name says nothing of it
    are_columns = len(roles) > 1 and len({arrays[name].size for name in roles}) == 1 and not hints.array
    if are_columns and (hints.columns or all(map(axis_in, roles))):
        values = np.column_stack([arrays[name].real.ravel() for name in roles])
        return _as_table(source, values, [*map(_field, roles)])
    ranks = {name: level_rank(_field(name)) for name, role in roles.items() if role == LEVEL}
    likely = [name for name in ranks if ranks[name] == min(ranks.values())]
    name = chosen_array(source, arrays, likely or [name for name in roles if roles[name] is None])
    is_complex = np.iscomplexobj(arrays[name]) and arrays[name].imag.any()
    values = (np.abs(arrays[name]) if is_complex else arrays[name].real).astype(float, copy=False)
    # The file's own array makes room, since the largest fits in memory only twice.
    unit, arrays[name] = "amplitude" if is_complex else level_unit(_field(name)), values
    roles[name] = LEVEL
    beside = {other: role for other, role in roles.items() if role and role not in (LEVEL, NOTE, UNIT)}
    if values.ndim == 2 and not beside and (hints.columns or hints.ignore or hints.skip or hints.header):
        return replace(_as_table(source, values, None), name=name, unit=unit)
    if len(hints.dimensions) != values.ndim and (beside or hints.dimensions or values.ndim != 3):
        values = np.atleast_1d(values.squeeze())  # MATLAB has no arrays of one dimension
    labels = _labels(source, values, arrays, beside)
    source.record("an array", list(arrays), dict(enumerate(map((beside | {name: LEVEL}).get, arrays))))
    return Samples(values, labels, name, unit)


def _as_table(source: Source, values: Floats, header: list[str] | None) -> Samples:
    def rows() -> Iterator[Row]:
        return ((number, [*map(str, row.tolist())]) for number, row in enumerate(values, 1))

    return TableReader(source, Table(source.path, rows, header or bool(source.hints.header))).read()


def _labels(source: Source, values: Floats, arrays: Arrays, beside: dict[str, str]) -> Labels:
    """Label each dimension by an array that fits it, which `beside` keeps, or else by counting."""
    stated, free = source.hints.dimensions, [*range(values.ndim)]
    stated = [axis for axis in stated if axis != "sweep" or len(stated) <= values.ndim]
    labels: Labels = {}
    for name in sorted(beside, key=lambda name: -(*_ORDER, beside[name]).index(beside[name])):
        own = arrays[name].real.squeeze().astype(float)
        # Two arrays with a label for every beam, such as az and el, share its dimension.
        fitting = [d for d in range(values.ndim) if own.shape == (values.shape[d],)]
        taken = sorted(fitting, key=lambda d: (stated[d : d + 1] == [beside[name]], d in free))[-1:]
        if (own.shape != values.shape and not taken) or not np.isfinite(own).all():
            del beside[name]
            continue
        own = own.reshape([length if d in taken or not taken else 1 for d, length in enumerate(values.shape)])
        labels |= labelled(source, beside[name], own, _field(name))
        free = [d for d in free if taken and d not in taken]
        if beside[name] == "steering" and "azimuth" in labels and taken and values.ndim > 1:
            labels |= counted("beam", values.shape, taken[0])  # two beams may be steered to one angle
    left_over = UNNAMED if labels.keys() - {"sweep", "station", "frequency"} else COLUMN
    axes = stated or ([left_over] * values.ndim if labels else _PLAIN_AXES.get(values.ndim, []))
    if len(axes) != values.ndim or (labels and len(free) > 1 and not stated):
        problem = f"nothing says what each dimension of its readings {values.shape} runs through"
        raise source.ask(problem, "a word for each, as in axes=sweep+tx+rx")
    if values.ndim == 2 and not labels:
        check_bare(source, values, range(values.shape[1]))
    return {axis: one for d in free for axis, one in counted(axes[d], values.shape, d).items()} | labels
