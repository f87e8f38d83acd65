"""What a search needs of a model of the map, and the mixture of the general model with a site."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Protocol

import numpy as np

from controller.policies.gp.model import GeneralModel
from controller.policies.gp.order import OPENING_PROBES
from controller.policies.gp.readings import CellReadings
from controller.policies.gp.table import Floats, Table
from controller.policies.site.posterior import SitePosterior
from controller.policies.site.record import Kinds
from controller.policies.site.samples import Samples

if TYPE_CHECKING:
    from controller.policies.site.memory import Site

MOST_DOUBT = 0.5  # with more, the site only listens
# A site that has not settled the search in so many probes, and that share of a sweep, has told what it can.
_LED_PROBES, _LED_SHARE = 32, 0.25
_SILENT_SHARE = 0.1  # of the cells, before any is probed
_REFUTED = 1e-7  # a site with less of a chance is dropped for the rest of the search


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
        self._prior, self._shares = site.prior, site.record.shares
        self.posterior = SitePosterior(site.prior, site.record)
        self._unshared_evidence = math.log(self._shares.unrelated)
        self._heard: dict[int, bool] = {}
        self._refuted = False
        self._even = np.full(table.cells, 1 / table.cells, np.float32)
        self.kinds = self._shares
        """The chance of each kind of map. It and the rest are as of the last `predict`."""
        self.doubt = 1.0
        """The general model's weight: the chance that the site says nothing of where the best cell is."""
        self.maps: Samples | None = None
        """What the site expects, while it is trusted and so leads the search."""
        self.weaker_db = 0.0
        """How much weaker the best cell is than the site's usual peak."""
        self.accepted_risk = 1.0
        """Set by the search. While the site's part alone is more, the general model is not asked."""
        self.site_risk = 1.0
        """The chance of a miss among those maps, as of the last `chances`."""

    def observe(self, cell: int, level_db: float, noise_db2: float) -> None:
        general, readings, serves = self._general, self._readings, self._table.serves[cell]
        heard = readings.cells[cell].count > 0
        if general.posterior.exact_readings >= general.posterior.capacity:
            self._refuted = True  # the general evidence has stopped
        if self._refuted or (serves and heard):
            general.observe(cell, level_db, noise_db2)
        else:  # the site has no level for an omni or a silent cell, so the general model's must not count
            general.predict()
            self._unshared_evidence += general.log_evidence
            general.observe(cell, level_db, noise_db2)
            general.predict()
            self._unshared_evidence -= general.log_evidence
        if serves and not self._refuted:
            place = place_in_sweep(self._table, cell)
            if heard:
                self.posterior.observe(place, level_db + readings.reference_db, noise_db2)
            if cell not in self._heard:
                self.posterior.observe_silence(place, not heard)
                # With no site, a cell is silent as often as those before it were.
                alike = [*self._heard.values()].count(heard) + (1 - _SILENT_SHARE if heard else _SILENT_SHARE)
                self._unshared_evidence += math.log(alike / (len(self._heard) + 1))
                self._heard[cell] = heard

    def predict(self) -> Floats:
        levels_db = self._general.predict()
        self.kinds, self.doubt, self.maps = Kinds(0, 0, 0, 1), 1.0, None
        if self._refuted or True not in self._heard.values():
            return levels_db
        evidence = [*self.posterior.weigh(), self._general.log_evidence + self._unshared_evidence]
        most = max(evidence)
        odds = [math.exp(log - most) for log in evidence]
        total = sum(odds)
        self.kinds = Kinds(*[each / total for each in odds])
        self._refuted = self.kinds.unrelated > 1 - _REFUTED
        self.doubt = self._doubt(0.0)
        most_probes = max(_LED_PROBES, _LED_SHARE * self._table.beams)
        if self.doubt > MOST_DOUBT or self._readings.probes > most_probes:
            return levels_db
        self.maps = self.posterior.sample()
        site_db = self.maps.levels_db + (self.posterior.shift_db - self._readings.reference_db)
        if self._table.cells == self._table.beams:
            return site_db
        levels_db = levels_db.copy()  # only the general model knows the omni cells
        levels_db[self._table.serves] = site_db
        return levels_db

    def chances(self, best: int) -> Floats:
        """Return the general model's part. The site's is the rest of the weight times `site_risk`."""
        if self.maps is None:
            return self._general.chances(best)
        probed, fitted = self._readings.cells, self._prior.fitted
        place = place_in_sweep(self._table, best)
        weaker_db = min(self._prior.peak_db - self.maps.levels_db.item(place), fitted.weakest_db)
        # A strong peak is no comfort if the whole level may have changed.
        self.weaker_db = max(weaker_db, -fitted.weakest_db * (1 - self.kinds.other_level))
        self.doubt = self._doubt(self.weaker_db)
        self.site_risk = min(fitted.risk_factor * self.maps.risk(place), 1.0)
        too_early = best not in probed or len(probed) < min(OPENING_PROBES, self._table.beams)
        if too_early or (1 - self.doubt) * self.site_risk > self.accepted_risk:
            # The general model cannot judge yet, or the search goes on whatever it says. So assume the worst.
            return self._even * self.doubt
        return self._general.chances(best) * self.doubt

    def fork(self) -> MapModel:
        """The site plans its own batches, so what is left to plan is the general model's."""
        return self._general.fork()

    def _doubt(self, weaker_db: float) -> float:
        prior, unordered = self._prior, self._table.unordered
        return float(prior.fitted.doubt(self.kinds, self._shares, prior.novelty, unordered, weaker_db))


def place_in_sweep(table: Table, cell: int) -> int:
    """Return where a serving cell stands in a sweep, which has no omni row or column."""
    return cell - cell // table.shape[1] * table.columns.omni
