"""`gp` with a site: the site is one more model in the mixture, and the evidence sets its weight.

While the site leads, it names the best cell and chooses the probes that settle its own doubts. What chance of
a miss is then left is the general model's, which is settled as in any search; those probes also test the
site. A site of little weight only listens, so the search is then the one that has no site.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from controller.policies.gp.mixture import MOST_DOUBT, MapModel, SiteMixture, place_in_sweep
from controller.policies.gp.model import GeneralModel
from controller.policies.gp.order import OPENING_PROBES, opening
from controller.policies.gp.search import GpSearch
from controller.policies.gp.table import Floats, Table
from controller.policies.problem import Problem
from controller.policies.site.samples import Samples

if TYPE_CHECKING:
    from controller.policies.site.memory import Site

_BLIND_PROBES = 2  # one reading says little more than the level, so the second needs no decision
_MOST_BATCH = 8  # about what a whole search takes with a site
# On a map that is the site's own, the accepted chance of a miss grows by so much with each of the first
# probes, since in a short search one more settles much. Any other map gets what it would with no site.
_RISK_A_PROBE, _USUAL_PROBES = 0.003, 12
# A path that barely clears a flat floor takes most of a sweep to find, and more to be sure of. The record
# keeps the answers of such searches, which even a stale site has right, and they are tried first.
_LONG_PROBES = 100
_RECALLED_ODDS = 0.2  # of a better path, once one of them wins again; assumed


class SiteSearch(GpSearch):
    def __init__(self, problem: Problem, table: Table, effort: float, site: Site) -> None:
        super().__init__(problem, table, effort)
        self._site = site
        self.mixture: SiteMixture | None = None
        self._serving = np.flatnonzero(table.serves)
        self._site_opening = (
            self._serving[site.prior.opening].tolist() if site.record.shares.unrelated < MOST_DOUBT else []
        )
        self._barred = np.zeros(table.beams, np.float32)  # minus infinity where a probe brought nothing
        self._recalled = self._serving[list(site.record.answers)].tolist()
        self._recorded = False
        self._blind = False  # whether the first probes read nothing but a floor

    @property
    def site_trusted(self) -> bool:
        return self._update() and self.mixture is not None and self.mixture.doubt < MOST_DOUBT

    def ask(self, batch: int) -> list[int]:
        if len(self.readings.cells) < min(_BLIND_PROBES, len(self._site_opening)) or not self._update():
            cells = [cell for cell in self._site_opening if cell not in self.readings.cells]
            return cells[: min(batch, _MOST_BATCH)] or super().ask(batch)
        cells = super().ask(batch) if self._maps() is None else self._ask_model(min(batch, _MOST_BATCH))
        if not cells and not self._recorded and (mixture := self.mixture) is not None:
            self._recorded = True
            above_db, answer = (
                mixture.posterior.above_db(mixture.kinds),
                place_in_sweep(self.table, self._best),
            )
            was_long = self._blind and self.readings.probes > _LONG_PROBES
            self._site.record = self._site.record.after(mixture.kinds, above_db, answer if was_long else None)
        return cells

    def tell(self, cell: int, rss_db: float) -> None:
        super().tell(cell, rss_db)
        if self.table.serves[cell]:
            self._barred[place_in_sweep(self.table, cell)] = 0 if self.readings.cells[cell].count else -np.inf

    def best(self) -> int:
        if self._update() and not self._is_heard():
            super()._rank()  # cut short before the site's choice was measured
            best = self._best
            self._rank()
            return best
        return self._best

    def accepted_risk(self) -> float:
        general = super().accepted_risk()
        if self.mixture is None or self.mixture.maps is None:
            return general
        own = _RISK_A_PROBE * min(self.readings.probes, _USUAL_PROBES) / self._effort
        return max(self.mixture.kinds.same * own, general)

    def _maps(self) -> Samples | None:
        return None if self.mixture is None else self.mixture.maps

    def _model_around(self, general: GeneralModel) -> MapModel:
        self.mixture = SiteMixture(general, self._site, self.table, self.readings)
        return self.mixture

    def _rank(self) -> None:
        if (maps := self._maps()) is None:
            super()._rank()
        else:
            self._best = self._serving.item(maps.safest(self._barred))

    def _next(self, batch: int) -> list[int]:
        assert self._chances is not None
        risk = self._risk(self._chances)
        long_enough = len(self.readings.cells) >= _USUAL_PROBES
        if long_enough and risk > self.accepted_risk() and (cells := self._recalled_cells(batch)):
            return cells
        if (mixture := self.mixture) is None or (maps := mixture.maps) is None:
            return super()._next(batch)
        place, probed = place_in_sweep(self.table, self._best), self.readings.cells
        site_risk = (1 - mixture.doubt) * mixture.site_risk
        unread = self._best not in probed
        if self.readings.needs_sigma() and not unread:
            return [self._best]  # these repeats are due anyway, and until then every reading counts for less
        if risk > mixture.accepted_risk and site_risk > min(risk / 2, mixture.accepted_risk):
            places = maps.most_telling(place, not unread, batch, self.readings.sigma_db**2, self._barred)
            return [self._serving.item(place) for place in places]
        if unread:
            return [self._best]
        if len(probed) < OPENING_PROBES:  # the fewest that can show a site wrong
            cells = [cell for cell in opening(self.table, OPENING_PROBES) if cell not in probed]
            if cells:
                return cells[: min(batch, OPENING_PROBES - len(probed))]
        self._expected.add(self._best)  # a spike would not have fitted the site
        return super()._next(batch)

    def _recalled_cells(self, batch: int) -> list[int]:
        """While only the floor has been read, return the cells in which earlier such searches ended."""
        readings = self.readings
        if not self._is_heard() or self._best_db() - readings.lowest_db > readings.tolerance_db:
            return []
        self._blind = True
        return [cell for cell in self._recalled if cell not in readings.cells][:batch]

    def _chances_of(self, model: MapModel) -> Floats:
        if self.mixture is not None and self.mixture.maps is not None:
            self.mixture.accepted_risk = self.accepted_risk()
        chances = super()._chances_of(model)
        return chances * _RECALLED_ODDS if self._blind and self._best in self._recalled else chances

    def _risk(self, chances: Floats) -> float:
        if (mixture := self.mixture) is not None and mixture.maps is not None:
            chances = chances + (1 - mixture.doubt) * mixture.site_risk / len(chances)
        return super()._risk(chances)

    def _is_faint(self) -> bool:
        return self._maps() is None and super()._is_faint()
