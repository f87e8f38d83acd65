"""`gp`: keep a distribution over the whole map of RSS, and probe where a better beam is likeliest.

Its one setting, `effort` (default 1), divides the accepted chance of a miss.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from controller.policies.gp.search import GpSearch
from controller.policies.gp.table import Side, sides_of, table_of
from controller.policies.gp.with_site import SiteSearch
from controller.policies.problem import Policy, Problem, effort_of
from controller.policies.sweep import Sweep

_MOST_CELLS = 4_096  # of one end, searched whole; a decision's time and memory grow with them


def create(problem: Problem) -> Policy:
    effort = effort_of(problem)
    rows, columns = sides_of(problem.codebook, problem.rx_codebook)
    if problem.rx_codebook is None and len(problem.codebook) > _MOST_CELLS:
        if columns.layout == "unordered":
            return Sweep(Problem(problem.codebook))
        return CoarseToFine(problem, rows, columns, effort)
    if problem.site is not None:
        return SiteSearch(problem, table_of(rows, columns), effort, problem.site)
    return GpSearch(problem, table_of(rows, columns), effort)


class CoarseToFine:
    """For a large line or grid: search every so many beams, then all those around the best of them."""

    def __init__(self, problem: Problem, rows: Side, columns: Side, effort: float) -> None:
        self._problem, self._effort = replace(problem, max_probes=None), effort
        self._beams = np.arange(len(problem.codebook)).reshape(rows.beams, columns.beams)
        self._told: list[tuple[int, float]] = []
        short = min(*self._beams.shape, math.isqrt(_MOST_CELLS))
        self._window = [short, _MOST_CELLS // short][:: 1 if rows.beams <= columns.beams else -1]
        down, across = (
            math.ceil(size / most) for size, most in zip(self._beams.shape, self._window, strict=True)
        )
        self._coarse = True
        self._start(self._beams[down // 2 :: down, across // 2 :: across], "ordered")

    def ask(self, batch: int) -> list[int]:
        cells = self._search.ask(batch)
        if not cells and self._coarse:
            self._coarse = False
            centre = divmod(self.best(), self._beams.shape[1])
            window = self._beams
            for axis, most in enumerate(self._window):
                size, reach = window.shape[axis], min(most, window.shape[axis], math.isqrt(_MOST_CELLS))
                start = centre[axis] - reach // 2
                if self._problem.codebook.layout != "dft":
                    start = min(max(start, 0), size - reach)
                window = window.take(range(start, start + reach), axis, mode="wrap")
            self._start(window, "ordered")
            cells = self._search.ask(batch)
        return [self._beam_of[cell] for cell in cells]

    def tell(self, beam: int, rss_db: float) -> None:
        self._told.append((beam, rss_db))
        if beam in self._cell_of:
            self._search.tell(self._cell_of[beam], rss_db)

    def best(self) -> int:
        return self._beam_of[self._search.best()]

    def _start(self, beams: np.ndarray, layout: str) -> None:
        table = table_of(Side(beams.shape[:1]), Side(beams.shape[1:], layout))
        self._search = GpSearch(self._problem, table, self._effort)
        self._beam_of: list[int] = beams.ravel().tolist()
        self._cell_of = {beam: cell for cell, beam in enumerate(self._beam_of)}
        told, self._told = self._told, []
        for reading in told:
            self.tell(*reading)
