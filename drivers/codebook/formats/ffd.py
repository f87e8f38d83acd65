"""HFSS far-field data (.ffd): the ranges of theta and phi, then both parts of E-theta and E-phi a line."""

import re
from array import array
from functools import partial

import numpy as np

from drivers.codebook.patterns import Gains, decibels
from drivers.codebook.source import Source, numbers_in
from drivers.files.fits import Evidence, Fit


def judge(source: Source) -> Fit[Gains]:
    ranges = [numbers_in(line) or [] for line in source.head[:2]]
    has_ranges = len(source.head) > 2 and all(
        len(one) == 3 and one[2] >= 1 and one[2].is_integer() for one in ranges
    )
    if not has_ranges or not (
        source.head[2].lower().startswith("frequenc") or len(numbers_in(source.head[2]) or []) == 4
    ):
        return Fit("it does not start with the ranges of theta and phi")
    return Fit(
        "the ranges of theta and phi stand above fields", Evidence.STATED, partial(_read, source, ranges)
    )


def _read(source: Source, ranges: list[list[float]]) -> Gains:
    blocks: dict[float, array[float]] = {}
    block, lines = array("d"), source.lines()
    for _ in ranges:
        next(lines)
    for line, text in lines:
        if not (word := re.match(r"(?i)frequenc(y|ies)[\s,;]*", text)):
            block.extend(source.numbers(line, text, 4))
        elif word[1].lower() == "y":
            block = blocks[source.numbers(line, text[word.end() :], 1)[0] / 1e9] = array("d")
    fields = np.frombuffer(blocks[source.frequency(list(blocks))] if blocks else block).reshape(-1, 4)
    thetas, phis = (int(count) for _, _, count in ranges)
    if len(fields) != thetas * phis:
        sizes = (
            f"{len(fields):,} lines of fields, but its first lines promise {thetas:,} x {phis:,} directions"
        )
        raise source.error(None, f"has {sizes}; export it again")
    theta, phi = np.meshgrid(
        *(np.linspace(start, stop, int(count)) for start, stop, count in ranges), indexing="ij"
    )
    gain_db = decibels((fields**2).sum(axis=1), 10)
    return Gains({0: np.column_stack([theta.ravel(), phi.ravel(), gain_db])}, "polar")
