"""HFSS reports: columns of sweep variables such as `Theta [deg]`, then a column a quantity or curve."""

import re
from collections import defaultdict
from functools import partial
from typing import NamedTuple

import numpy as np

from drivers.codebook.patterns import Gains, decibels, grouped
from drivers.codebook.radiation import Floats
from drivers.codebook.source import Source, numbers_of
from drivers.files.cells import is_finite, parse_number
from drivers.files.fits import Evidence, Fit
from drivers.files.notices import notice
from drivers.files.text import quoted

_FAR_FIELD = r"(?:Realized|System)?(?:Gain|Dir|rE)(?:Total|Phi|Theta|[XYZ]|[LR]HCP|L3[XY]|CoPolar)"
_QUANTITY = re.compile(
    rf"((?:(?:db\w*|mag|abs|normalize|[12]0\*log10)?\(){{0,3}})({_FAR_FIELD}|(?<=\()\w*(?:Gain|Dir)\w*(?=\)))",
    re.IGNORECASE,
)
_VARIABLE = re.compile(r"(\$?\w+) *(?:[\[(] *(\w*) *[\])])?")
_FIXED = re.compile(r"(\$?\w+) ?= ?'([^']*)'")
_NUMBER_AND_UNIT = re.compile(r"([-+]?[\d.,]+(?:e[-+]?\d+)?) ?([a-z]*)", re.IGNORECASE)
_SCALES = {"rad": np.degrees(1), "thz": 1e3, "mhz": 1e-3, "khz": 1e-6, "hz": 1e-9}  # to degrees and GHz
_PLACING = ("theta", "phi", "freq")


class _Curve(NamedTuple):
    column: int
    function: str
    quantity: str
    fixed: dict[str, str]


def judge(source: Source) -> Fit[Gains]:
    if not any(_QUANTITY.search(line) and re.search(r"(?i)(theta|phi) ?\[", line) for line in source.head):
        return Fit("no header has Theta [deg] and a far-field quantity such as dB(GainTotal)")
    return Fit("its header has HFSS's variables and quantities", Evidence.NAMES, partial(_read, source))


def _read(source: Source) -> Gains:
    table = source.table
    header = table.header or []
    curves = _curves(source, header)
    # A column of remarks holds no number.
    numeric = [c for row in table.rows[:1] for c, cell in enumerate(row.cells) if is_finite(cell)]
    named = ((c, _VARIABLE.fullmatch(header[c])) for c in numeric if not _QUANTITY.match(header[c]))
    variables = {column: name for column, name in named if name}
    used = [*variables, *(curve.column for curve in curves)]
    values = np.zeros((len(table.rows), table.width))
    values[:, used] = numbers_of(table, used)
    swept = {
        name[1].lower(): values[:, column] * _SCALES.get((name[2] or "").lower(), 1)
        for column, name in variables.items()
    }
    if not len(values) or swept.keys().isdisjoint(("theta", "phi")):
        raise table.error(table.header_line, "a report needs rows, and a column Theta [deg] or Phi [deg]")
    table.record_roles(
        {c: name[1].lower() for c, name in variables.items()} | {one.column: "gain" for one in curves}
    )
    others = [name for name in swept if name not in _PLACING]
    settings, which = np.unique(
        np.column_stack([0 * values[:, 0], *map(swept.__getitem__, others)]), axis=0, return_inverse=True
    )
    groups = grouped(which.ravel().tolist(), np.arange(len(values))).values()
    places = [
        {name: _variable(source, name, swept, curve, len(values)) for name in _PLACING} for curve in curves
    ]
    has_frequency = "freq" in swept or "freq" in curves[0].fixed
    frequency_ghz = (
        source.frequency(np.unique([one["freq"] for one in places]).tolist()) if has_frequency else 0
    )
    beams: dict[tuple[str, int], list[Floats]] = defaultdict(list)
    copies: dict[str, int] = defaultdict(int)
    for curve, place in zip(curves, places, strict=True):
        # Curves that differ only in an angle are cuts of one beam. Two that differ in nothing are two beams.
        copies[str(curve.fixed)] += 1
        samples = np.column_stack([place["theta"], place["phi"], _in_db(curve, values[:, curve.column])])
        for setting, rows in zip(settings, groups, strict=True):
            if len(rows := rows[place["freq"][rows] == frequency_ghz]):
                own = {name: text for name, text in curve.fixed.items() if name not in _PLACING}
                own |= {name: f"{value:g}" for name, value in zip(others, setting[1:], strict=True)}
                beams[" ".join(map("=".join, own.items())), copies[str(curve.fixed)]].append(samples[rows])
    columns = {beam: {"variables": label} for beam, (label, _) in enumerate(beams) if label}
    # A theta that is the only angle says nothing of the plane of its cut.
    is_polar = "phi" in swept or "phi" in curves[0].fixed
    return Gains(
        dict(enumerate(map(np.concatenate, beams.values()))), "polar" if is_polar else "computed", columns
    )


def _curves(source: Source, header: list[str]) -> list[_Curve]:
    """Return the columns of one quantity: a total before a polarisation, and realised gain first."""
    curves = [
        _Curve(column, found[1].lower(), found[2].lower(), {k.lower(): v for k, v in _FIXED.findall(name)})
        for column, name in enumerate(header)
        if (found := _QUANTITY.match(name))
    ]
    if not curves:
        raise source.error(None, "no column holds a far field's size; report a gain such as dB(GainTotal)")
    best = min(curves, key=lambda one: ("total" not in one.quantity, "realized" not in one.quantity))
    kept = [one for one in curves if (one.function, one.quantity) == (best.function, best.quantity)]
    if len(kept) < len(curves):
        notice(source.path, f"of its quantities, that of {quoted(header[best.column])} is read")
    return kept


def _variable(source: Source, name: str, swept: dict[str, Floats], curve: _Curve, rows: int) -> Floats:
    """Return a variable's value in each row, from its column or from the curve's name."""
    if name in swept:
        return np.nan_to_num(swept[name]) if name == "freq" else swept[name]
    found = _NUMBER_AND_UNIT.fullmatch(curve.fixed.get(name, "90" if name == "theta" else "0"))
    if found is None or (value := parse_number(found[1])) is None:
        raise source.error(None, f"{name} {quoted(curve.fixed[name])} in a curve's name must be one number")
    return np.full(rows, value * _SCALES.get(found[2].lower(), 1))


def _in_db(curve: _Curve, values: Floats) -> Floats:
    if "db" in curve.function or "log" in curve.function:
        return values
    return decibels(values, 20 if re.match(r"re(?!alized)", curve.quantity) else 10)
