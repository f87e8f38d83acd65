"""CST's ASCII far field: a header whose names hold spaces, a rule of dashes, then a direction a line."""

import re
from array import array
from functools import partial
from itertools import islice, zip_longest

import numpy as np

from drivers.codebook.patterns import Gains, decibels
from drivers.codebook.source import Source
from drivers.files.cells import plain_name
from drivers.files.fits import Evidence, Fit
from drivers.files.notices import record_columns

_COLUMN = re.compile(r"([^\[\]]{1,40}?)(?:\[([^\[\]]{0,20})\]|$)")


def judge(source: Source) -> Fit[Gains]:
    for index, line in enumerate(source.head):
        if "abs" in line.lower():
            columns = [(plain_name(name), unit.strip().lower()) for name, unit in _COLUMN.findall(line)]
            names = [name for name, _ in columns if name]
            if sorted(names[:2]) in (["phi", "theta"], ["azim", "elev"]) and "".join(names[2:3]).startswith(
                "abs"
            ):
                read = partial(_read, source, index, [column for column in columns if column[0]])
                return Fit("its header has Theta, Phi and Abs(...)", Evidence.STATED, read)
    return Fit("no header has Theta, Phi and Abs(...)")


def _read(source: Source, header_index: int, columns: list[tuple[str, str]]) -> Gains:
    record_columns(zip_longest((name for name, _ in columns), (columns[0][0], columns[1][0], "gain")))
    values = array("d")
    for line, text in islice(source.lines(), header_index + 1, None):
        if text.strip("- \t,;"):
            values.extend(source.numbers(line, text, len(columns))[:3])
    samples = np.array(values).reshape(-1, 3)
    if columns[0][0] in ("phi", "elev"):
        samples = samples[:, [1, 0, 2]]
    if columns[0][1].startswith("rad"):
        samples[:, :2] = np.degrees(samples[:, :2])
    name, unit = columns[2]
    if not unit.startswith("db"):
        is_field = unit.startswith(("v", "a", "mv")) or (not unit and name in ("abse", "absh"))
        samples[:, 2] = decibels(samples[:, 2], 20 if is_field else 10)
    return Gains({0: samples}, "polar" if columns[0][0] in ("theta", "phi") else "computed")
