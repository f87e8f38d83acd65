"""The constants of site memory, as `python -m benchmarks.fit_site` fits them on simulated streets."""

from typing import Any, NamedTuple

import numpy as np


class Fitted(NamedTuple):
    local: float = 1.0
    """Today's map varies about a stored sweep by this share of what that sweep's neighbours do,"""
    shared: float = 0.3
    """and by this share of what neighbours do all over the site."""
    own_local: float = 0.3
    own_shared: float = 0.1
    own_noise: float = 0.15
    """The shares of those two, and of the stored sweeps' noise, by which each beam also varies alone."""
    level_db: float = 1.5
    """How far the level of a whole map strays, beyond what the neighbours' levels do."""
    tail: float = 4.0
    """All these spreads have one unknown scale, so errors follow Student's t with this many degrees."""
    site_odds: float = 1.0
    site_power: float = 1.0
    """They turn the chance of a miss that the site works out into the one that comes true."""
    other_level: float = 0.1
    """The chance that the level has changed by any amount, as it does with the transmit power."""
    odds: float = 3.0
    """The odds on the site before any reading."""
    temper: float = 1.0
    """The share of the evidence for the site that counts: some of it any map of these beams would give."""
    unseen_path: float = 0.003
    unseen_path_at_other_level: float = 0.1
    """The chances that a map that fits the site, at its level or at another, has a path that it lacks."""
    risk: float = 0.05
    """The accepted chance of a miss while the site leads."""

    def fit(self, log_ratio: Any) -> Any:
        """Return the chance that the map is one of the site's, as far as it was read."""
        return (1 + np.tanh((np.log(self.odds) + self.temper * log_ratio) / 2)) / 2

    def weight(self, log_ratio: Any, at_other_level: Any) -> Any:
        """Return the chance that the site holds for the rest of the map too."""
        return self.fit(log_ratio) * (1 - self.unseen_path - self.unseen_path_at_other_level * at_other_level)

    def risk_of(self, chance: Any) -> Any:
        return self.site_odds * chance**self.site_power
