"""The constants of site memory. `python -m benchmarks.fit_site` fits all but the last five."""

import math
from typing import Any, NamedTuple


class Fitted(NamedTuple):
    own_local: float = 0.25
    own_shared: float = 0.14
    own_noise: float = 0.15
    """A beam's variance about a stored sweep: shares of how that sweep's neighbours differ from it there, of
    how neighbours differ there all over the site, and of the stored readings' noise."""
    loose: float = 6.0
    loose_spread: float = 0.28
    """In a loose map it is so many times that, plus this share of the variance among the sweep's beams."""
    tail: float = 11.0
    """All variances have one unknown scale, so errors follow Student's t with this many degrees."""
    risk_factor: float = 1.57
    """Turns the chance of a miss that the samples show into the one that comes true."""

    unseen: float = 0.0011
    """The odds that a map which fits the site has a better path all the same. To them are added, in turn:"""
    unseen_at_other_level: float = 0.025
    unseen_if_loose: float = 0.031
    """these times the chances of those kinds,"""
    unseen_per_loose: float = 0.05
    unseen_per_unrelated: float = 0.39
    """these times their shares of the recent maps,"""
    unseen_per_novel: float = 0.16
    """and this times the site's novelty."""
    weak_db: float = 2.7
    """They grow e-fold for each so many dB that the peak is below the site's usual one."""

    weakest_db: float = 7.0
    """They grow no further. Chosen: more would have a site check its own weak maps by nearly a sweep."""
    unseen_if_unordered: float = 0.5
    """The general model's chance of a miss is twice as high for beams in no order; the true one is not."""
    near_peak: float = 0.5
    """The share of a beam's variance that can move the peak; the beams beside it share the rest. Simulated
    arrays would do with 0.2, but a real one's beams are rougher."""
    level_db: float = 0.3
    loose_level_db: float = 0.7
    """How far a map's level strays beyond its neighbours'. Assumed: a warm receiver's drift, and twice it."""

    def doubt(self, kinds: Any, shares: Any, novelty: Any, unordered: Any, weaker_db: Any) -> Any:
        """Return the chance that the site says nothing of where the best cell is."""
        _, other_level, loose, unrelated = kinds
        odds = self.unseen + self.unseen_at_other_level * other_level + self.unseen_if_loose * loose
        odds += self.unseen_per_loose * shares[2] + self.unseen_per_unrelated * shares[3]
        odds += self.unseen_per_novel * novelty
        odds *= math.e ** (weaker_db / self.weak_db) * self.unseen_if_unordered**unordered
        return 1 - (1 - unrelated) / (1 + odds)
