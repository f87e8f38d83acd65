"""Audits: a real radio has no ground truth, so a full sweep with its best beams re-measured stands in."""

import math
from collections.abc import Sequence
from heapq import nlargest

from controller.measurement.statistics import miss_chance
from controller.tracking.beam_space import UNHEARD, BeamSpace
from controller.tracking.level_tests import LevelTests

FEWEST_CANDIDATES, MOST_CANDIDATES = 3, 8  # are measured again; `benchmarks.tracking` checks the verdicts
TRANSMIT_CANDIDATES = 3  # beams, besides the serving one, for which an omni receiver's end is swept
MOST_READINGS = 64  # of a beam: a loss to 0.35 dB at a sigma of 2 dB; closer calls err to both sides alike
ACCEPTED_RISK = 0.00135  # of a wrong verdict beside one candidate: three standard errors


def sweep(space: BeamSpace, tests: LevelTests, serving: int, *, complete: bool) -> dict[int, float]:
    """Read every cell; with a quasi-omni receiver, unless `complete`, the best transmit beams' pairs."""
    cells: Sequence[int] = space.cells.serving.tolist()
    if space.has_omni and not complete:
        heard_db = tests.levels_db(space.views)
        rows = {space.omni(serving), *nlargest(TRANSMIT_CANDIDATES, heard_db, key=heard_db.__getitem__)}
        cells = [cell for row in sorted(rows) for cell in space.row(row)]
    return tests.levels_db(cells)


def judge(tests: LevelTests, swept_db: dict[int, float], serving: int) -> tuple[int, float, float, float]:
    """Return the best cell, its level, the serving cell's, and the chance that that is a hit."""
    ranked = nlargest(MOST_CANDIDATES, swept_db, key=swept_db.__getitem__)
    error_db = tests.noise_db * math.sqrt(2)
    close = [p for p in ranked if miss_chance(swept_db[ranked[0]] - swept_db[p], error_db, 0) > ACCEPTED_RISK]
    cells = list(dict.fromkeys((serving, *ranked[:FEWEST_CANDIDATES], *close)))
    for cell in cells:
        del tests.levels[cell]  # a beam tops the sweep partly through luck
    count = 0
    while True:
        tests.probe(cells * max(count, 2))
        count += max(count, 2)
        levels_db = {cell: _carried_db(tests, cell) for cell in cells}
        best = max(levels_db, key=levels_db.__getitem__)
        best_db, serving_db = levels_db[best], levels_db[serving]
        error_db = tests.noise_db * math.sqrt(2 / count)
        # A candidate stays in while it may yet turn out to be clearly better than the best so far.
        rivals = [
            p for p in cells if p != best and miss_chance(best_db - levels_db[p], error_db) > ACCEPTED_RISK
        ]
        miss = max(
            (miss_chance(serving_db - levels_db[p], error_db) for p in cells if p != serving), default=0
        )
        sure = miss < ACCEPTED_RISK or (miss > 1 - ACCEPTED_RISK and not rivals)
        if best_db == UNHEARD or count >= MOST_READINGS or sure:
            return best, best_db, serving_db, 1 - miss
        cells = list(dict.fromkeys((serving, best, *rivals)))


def _carried_db(tests: LevelTests, cell: int) -> float:
    """Return a cell's level, less the share of its power that went unheard."""
    heard = len(tests.levels[cell].readings_db)
    return tests.level_db(cell) + 10 * math.log10(max(heard, 1) / tests.count(cell))
