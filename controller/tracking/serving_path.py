"""Probes where the filter asks, to keep the serving cell on its path; and knows what lies around that."""

import math
from collections.abc import Sequence

from controller.tracking import tuning
from controller.tracking.beam_space import UNHEARD
from controller.tracking.level_tests import DROP_SIGMAS, SWITCH_DB
from controller.tracking.particles import DFT_WIDTH, Lobes
from controller.tracking.path_filter import PathFilter

BUDGET_PROBES = (4.0, 11.0)  # a round, on one axis and on more: a little under what the benchmarks allow
HIGHEST_PRICE = 16.0  # enough to hold a link that hears nothing but noise near the budget
MOST_FURTHER_PROBES = 4  # for each axis in a round: two to find the side that a path went, two to place it
SEARCH_READINGS = 8  # for each axis: those of a search that lie nearest to its beam show the lobe
SPACING_WIDTHS = 0.38  # a third of the way from the top of a uniform array's lobe to its first null
SIDELOBE_DB = 13.3  # from a uniform array's main lobe to its first sidelobe


class ServingPath(PathFilter):
    def pay(self, probes: int) -> None:
        """Make probes dearer while rounds go over the budget, so that the least useful are left out."""
        budget, least = (BUDGET_PROBES[1], tuning.GRID_PRICE) if self.widths[1:] else (BUDGET_PROBES[0], 1.0)
        price = self.price * math.exp(tuning.PRICE_GAIN * min(probes / budget - 1, 2))
        self.price = min(max(price, least), HIGHEST_PRICE)

    def follow(self, sides: list[int], usual_db: float, faint_db: float) -> float:
        """Move with the path, once the sides that `predict` named are probed. Return the serving level."""
        tests = self._tests
        cells = [centre := self.cell, *sides]
        if tests.level_db(centre) == UNHEARD:
            tests.probe([centre])  # it may be a lost probe
        change_db = abs(tests.level_db(centre) - usual_db)
        if change_db > tests.drop_db:  # as when a blockage ends: what was seen before says little
            self._rounds_to_check = 0
        if self.resting:
            if change_db < DROP_SIGMAS * tests.noise_db and max(cells, key=tests.level_db) == centre:
                return tests.level_db(centre)
            self._particles.move()  # which `predict` has saved itself
        if not self.widths or max(map(tests.level_db, cells)) == UNHEARD:
            return tests.level_db(centre)
        lobes = Lobes(self._particles)
        for left in range(MOST_FURTHER_PROBES * len(self.widths), -1, -1):
            best, probe = self.weigh(lobes, {p: (tests.level_db(p), tests.count(p)) for p in cells})
            if probe is None or not left:
                break
            cells.append(probe)
            tests.probe([probe])
        may_be_noise = self.resting or self.still * tests.noise_db > SWITCH_DB
        if best != centre and may_be_noise and not tests.beats(best, centre):
            best = centre
        if tests.level_db(best) > faint_db:
            self.believe(best)
        else:  # the path may be blocked, and is taken to keep its course
            self._level_var = math.inf
        return tests.level_db(self.cell)

    def learn_lobe(self, heard_db: dict[int, float]) -> None:
        """Take a search's readings around the serving cell."""
        around = [
            cell
            for cell, db in heard_db.items()
            if db > UNHEARD and self.same_lobe(cell, self.cell, math.inf)
        ]
        around.sort(key=lambda cell: math.hypot(*self._space.steps(self.cell, cell)))
        if len(around) > 2 and around[0] == self.cell:
            nearest = around[: SEARCH_READINGS * len(self.widths)]
            self.weigh(Lobes(self._particles), {p: (heard_db[p], 1) for p in nearest})
            self.believe(self.cell)

    def same_lobe(self, one: int, other: int, beams: float = 1) -> bool:
        """Return whether two cells are within a lobe's width, or so many beams, on every axis."""
        for axis, width in zip(self._space.axes, self.widths, strict=True):
            if abs(steps := axis.steps(one, other)) > max(beams, width):
                return False
            one = axis.shifted(one, steps)
        return one == other  # an unordered end has no axis, so its beams must agree

    def same_path(self, one: int, other: int) -> bool:
        return self.same_lobe(one, other, 3)  # as far as `surroundings` go

    def sidelobe_db(self, top: int, cell: int) -> float:
        """Return the most that a uniform array gives at a cell, against what a path gives at `top`."""
        share = 1.0
        for axis, width in zip(self._space.axes, self.widths, strict=True):
            # The path may lie half a beam nearer, and a grating lobe joins the codebook's edges.
            distance = (
                axis.size / math.pi * math.sin(math.pi * (abs(axis.steps(top, cell)) - 0.5) / axis.size)
            )
            share *= width / DFT_WIDTH / max(2 * distance, width / DFT_WIDTH)
        # Nothing is known of an unordered end's beams but that they have sidelobes.
        return 20 * math.log10(share) - SIDELOBE_DB * (not self.same_lobe(top, cell, math.inf))

    def peak(self, cell: int) -> int:
        """Return the top of the lobe that this cell is on."""
        for axis, width in zip(self._space.axes, self.widths, strict=True):
            for steps in dict.fromkeys((max(round(SPACING_WIDTHS * width), 1), 1)):
                last_db = UNHEARD
                while (rss_db := self._tests.level_db(cell)) > last_db + 2 * self._tests.noise_db:
                    near = [axis.shifted(cell, side) for side in (0, -steps, steps)]
                    last_db, cell = rss_db, self._tests.strongest(near)
        return cell

    def surroundings(self, cell: int, spacings: Sequence[int] = (0, 1, 2, 3)) -> list[int]:
        """Return the cells so many spacings to either side on every axis; for 0, the next beams."""
        around = (
            axis.shifted(cell, side * max(count, 1, round(count * SPACING_WIDTHS * width)))
            for count in spacings
            for axis, width in zip(self._space.axes, self.widths, strict=True)
            for side in (-1, 1)
        )
        return [other for other in dict.fromkeys(around) if other != cell]
