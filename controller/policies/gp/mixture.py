"""What a search needs of a model of the map, and the mixture of the general model with a site."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Protocol

import numpy as np

from controller.policies.gp.model import GeneralModel
from controller.policies.gp.readings import CellReadings
from controller.policies.gp.table import Floats, Table
from controller.policies.site.posterior import LikelyMaps, SitePosterior

if TYPE_CHECKING:
    from controller.policies.site.memory import Site

_LEADING_WEIGHT = 0.2  # with less, the site's doubts are not worth a probe or the time to work them out
_REFUTED_LOG_RATIO = -15.0  # a site that falls this far behind is dropped for the rest of the search


class MapModel(Protocol):
    """One belief about the map. Levels are in dB above a reference, which is the first reading."""

    def observe(self, cell: int, level_db: float, noise_db2: float) -> None: ...

    def predict(self) -> Floats:
        """Return each cell's expected level. It precedes `chances`."""

    def chances(self, best: int) -> Floats:
        """Return each cell's chance of being the best, and over 1 dB above `best`. They add to at most 1."""

    def fork(self) -> MapModel:
        """Return a copy that takes imagined readings while a batch is planned, and is then thrown away."""


class SiteMixture:
    """The general model and a site, each weighted by how well it predicted the readings."""

    def __init__(self, general: GeneralModel, site: Site, table: Table, readings: CellReadings) -> None:
        self._general, self._table, self._readings = general, table, readings
        self._fitted, self._stale = site.prior.fitted, site.record.stale
        self.posterior = SitePosterior(site.prior, site.record.shift_db)
        self._unshared_evidence = 0.0
        self.log_ratio = 0.0
        """The log of how much likelier the site makes the readings than the general model does."""
        self.weight = 0.0
        """The site's. It and the rest are as of the last `predict`."""
        self.maps: LikelyMaps | None = None
        """What the site expects, if it has weight enough to lead the search."""
        self.site_risk = 0.0
        """The chance of a miss if the site is right, as of the last `chances`."""

    def observe(self, cell: int, level_db: float, noise_db2: float) -> None:
        general, readings, serves = self._general, self._readings, self._table.serves[cell]
        heard = readings.cells[cell].count
        if general.posterior.exact_readings >= general.posterior.capacity:
            self.log_ratio = min(self.log_ratio, 2 * _REFUTED_LOG_RATIO)  # the general evidence has stopped
        if self.log_ratio < _REFUTED_LOG_RATIO or (serves and heard):
            general.observe(cell, level_db, noise_db2)
        else:  # the site has no density for an omni cell or a silence, so the general one must not count
            general.predict()
            self._unshared_evidence -= general.log_evidence
            general.observe(cell, level_db, noise_db2)
            general.predict()
            self._unshared_evidence += general.log_evidence
        if serves and self.log_ratio >= _REFUTED_LOG_RATIO:
            rss_db = level_db + readings.reference_db if heard else math.nan
            self.posterior.observe(place_in_sweep(self._table, cell), rss_db, noise_db2)

    def predict(self) -> Floats:
        levels_db, posterior = self._general.predict(), self.posterior
        self.weight, self.maps = 0.0, None
        if self.log_ratio >= _REFUTED_LOG_RATIO:
            posterior.predict()
            self.log_ratio = posterior.log_evidence - self._general.log_evidence + self._unshared_evidence
            self.weight = float(self._fitted.weight(self.log_ratio, posterior.at_other_level)) * (
                1 - self._stale
            )
        if self.weight < _LEADING_WEIGHT:
            return levels_db
        self.maps = posterior.maps()
        return self._on_table(self.maps.levels_db - self._readings.reference_db, levels_db)

    def chances(self, best: int) -> Floats:
        if self.maps is None:
            return self._general.chances(best)
        chances = self.maps.chances(place_in_sweep(self._table, best))
        total = float(np.add.reduce(chances)) + 1e-12
        self.site_risk = min(self._fitted.risk_of(total), 1.0)
        chances = self._on_table(self.weight * self.site_risk / total * chances, 0.0)
        if self.site_risk > self._fitted.risk or best not in self._readings.cells:
            # The search goes on whatever the general model says. So save its time, and assume the worst.
            return chances + (1 - self.weight) / len(chances)
        return chances + (1 - self.weight) * self._general.chances(best)

    def fork(self) -> MapModel:
        """The site plans its own batches, so what is left to plan is the general model's."""
        return self._general.fork()

    def _on_table(self, beams: Floats, omni: Floats | float) -> Floats:
        if self._table.cells == self._table.beams:
            return beams
        cells = np.full(self._table.cells, omni, np.float32)
        cells[self._table.serves] = beams
        return cells


def place_in_sweep(table: Table, cell: int) -> int:
    """Return where a serving cell stands in a sweep, which has no omni row or column."""
    return cell - cell // table.shape[1] * table.columns.omni
