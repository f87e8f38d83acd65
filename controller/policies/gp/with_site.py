"""`gp` with a site: the site is one more model in the mixture, and the evidence sets its weight.

While the site leads, it names the best cell and chooses the probes that settle its own doubts. What chance of
a miss is then left is the general model's, which is settled as in any search; those probes also test the
site. A site of little weight only listens, so the search is then the one that has no site.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from controller.policies.gp.mixture import MapModel, SiteMixture, place_in_sweep
from controller.policies.gp.model import GeneralModel
from controller.policies.gp.search import GpSearch
from controller.policies.gp.table import Table
from controller.policies.problem import Problem
from controller.policies.site.posterior import LikelyMaps

if TYPE_CHECKING:
    from controller.policies.site.memory import Site

_MOST_BATCH = 8  # about what a whole search takes with a site


class SiteSearch(GpSearch):
    def __init__(self, problem: Problem, table: Table, effort: float, site: Site) -> None:
        super().__init__(problem, table, effort)
        self._site = site
        self.mixture: SiteMixture | None = None
        self._serving = np.flatnonzero(table.serves)
        self._site_opening = self._serving[site.prior.opening].tolist() if site.record.stale < 0.5 else []
        self._barred = np.zeros(table.beams, np.float32)  # minus infinity where a probe brought nothing
        self._recorded = False

    @property
    def site_trusted(self) -> bool:
        return self._update() and self.mixture is not None and self.mixture.weight > 0.5

    def ask(self, batch: int) -> list[int]:
        if not self._update():
            cells = [cell for cell in self._site_opening if cell not in self.readings.cells]
            return cells[: min(batch, _MOST_BATCH)] or super().ask(batch)
        cells = super().ask(batch) if self._maps() is None else self._ask_model(min(batch, _MOST_BATCH))
        if not cells and not self._recorded and (mixture := self.mixture) is not None:
            self._recorded = True
            fit = float(self._site.prior.fitted.fit(mixture.log_ratio))
            posterior = mixture.posterior
            self._site.record = self._site.record.after(fit, posterior.at_other_level, posterior.shift_db)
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
        weight = 0.0 if self.mixture is None or self.mixture.maps is None else self.mixture.weight
        return weight * self._site.prior.fitted.risk / self._effort + (1 - weight) * super().accepted_risk()

    def _maps(self) -> LikelyMaps | None:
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
        if (mixture := self.mixture) is not None and mixture.maps is not None:
            if mixture.site_risk > self._site.prior.fitted.risk / self._effort:
                places = mixture.maps.most_telling(batch, self.readings.sigma_db**2, self._barred)
                return [self._serving.item(place) for place in places]
            if self._best not in self.readings.cells:
                return [self._best]
            self._expected.add(self._best)  # a spike would not have fitted the site
        return super()._next(batch)

    def _is_faint(self) -> bool:
        return self._maps() is None and super()._is_faint()
