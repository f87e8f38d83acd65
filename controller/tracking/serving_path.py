"""What the lobe that the filter has learned says of other cells, and the price of a probe."""

import math
from collections.abc import Sequence

from controller.tracking import tuning
from controller.tracking.beam_space import UNHEARD
from controller.tracking.particles import DFT_WIDTH
from controller.tracking.path_filter import PathFilter

BUDGET_PROBES = (4.0, 11.0)  # a round, on one axis and on more: a little under what the benchmarks allow
HIGHEST_PRICE = 16.0  # enough to hold a link that hears nothing but noise near the budget
SPACING_WIDTHS = 0.38  # a third of the way from the top of a uniform array's lobe to its first null
SIDELOBE_DB = 13.3  # from a uniform array's main lobe to its first sidelobe


class ServingPath(PathFilter):
    def pay(self, probes: int) -> None:
        """Make probes dearer while rounds go over the budget, so that the least useful are left out."""
        budget, least = (BUDGET_PROBES[1], tuning.GRID_PRICE) if self.widths[1:] else (BUDGET_PROBES[0], 1.0)
        price = self.price * math.exp(tuning.PRICE_GAIN * min(probes / budget - 1, 2))
        self.price = min(max(price, least), HIGHEST_PRICE)

    def same_path(self, one: int, other: int) -> bool:
        return self.same_lobe(one, other, 3)  # as far as `surroundings` go

    def sidelobe_db(self, top: int, cell: int) -> float:
        """Return the most that a uniform array gives at a cell, against what a path gives at `top`."""
        share = 1.0
        for axis, width in zip(self._space.axes, self.widths, strict=True):
            # The path may lie half a beam nearer, and a grating lobe joins the codebook's edges.
            angle = math.pi * (abs(axis.steps(top, cell)) - 0.5) / axis.size
            share /= max(2 * axis.size / math.pi * math.sin(angle) * DFT_WIDTH / width, 1)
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
