"""The first probes, from coarse to fine. They are worked out once for a codebook, and then cost no time."""

import math

from controller.policies.bayes.cells import Singles
from controller.policies.bayes.choice import information_gain, most_telling
from controller.policies.bayes.gains import MOST_DRAWS, Gains
from controller.policies.tally import Readings
from drivers.codebook import Codebook
from drivers.codebook.radiation import Patterns

_FIRST = 4
_INSIDE_A_LOBE = 3
_WHILE_QUIET = 5
_LISTED = 32
_PAIRS = 256  # of directions that the beams inside a lobe are chosen to tell apart
_MOST_AHEAD = 40_000  # lobes worked out in advance, times the beams of the codebook
_WIDE_BEAMS = 12  # a wide beam's main lobe holds more serving beams than this
# What the first probes expect under a path. In a measured fan of beams, only main lobes are relied on.
_TYPICAL_FLOOR, _FLOOR_OF_A_FAN = 1e-3, 0.1
_TYPICAL_SIGMA_DB = 2.0


def _quiet_db(tally: Readings, floor_db: float | None) -> float:
    """Return the level up to which a reading may be no more than the floor."""
    return (tally.lowest_db if floor_db is None else floor_db) + 3 * tally.sigma_db + 1


def path_at_least_db(gains: Gains, tally: Readings, floor_db: float | None, first_beam: int = 0) -> float:
    """Return the least that the strongest path must be to give the readings, from this beam on."""
    noise_db = _quiet_db(tally, floor_db)
    bounds_db = [
        level_db - gains.peaks_db[beam] if level_db > noise_db else level_db
        for beam, level_db in tally.means_db.items()
        if beam >= first_beam
    ]
    return max(bounds_db, default=-math.inf)


class InitialProbes:
    """The most telling beams for a path anywhere, and for a path inside the main lobe of each wide beam."""

    def __init__(self, codebook: Codebook) -> None:
        self._gains = codebook.derived(Gains)
        measured = isinstance(codebook.radiation, Patterns) and len(codebook.probe_ids) == len(codebook)
        self._floor = _FLOOR_OF_A_FAN if measured and self._gains.agree_with_order else _TYPICAL_FLOOR
        self._anywhere = self._most_telling(self._gains.prior, _LISTED, 2 * MOST_DRAWS)
        self._inside: dict[int, list[int]] = {}
        # Worked out as they are needed, the lobes would slow down the first dozens of searches.
        waiting = self._anywhere[:_WHILE_QUIET] if self._gains.large else []
        while waiting and len(self._inside) * len(self._gains.peak_db) < _MOST_AHEAD:
            waiting += [beam for beam in self._splitting(waiting.pop(0)) if beam not in self._inside]

    def next_probes(self, tally: Readings, floor_db: float | None, batch: int) -> list[int]:
        """Return the next probes, or none once the readings need weighing."""
        if not tally.readings:
            return self._anywhere[: max(batch, _FIRST)]
        levels_db = tally.means_db
        strongest = max(levels_db, key=levels_db.__getitem__, default=None)
        if strongest is None or levels_db[strongest] <= _quiet_db(tally, floor_db):
            return [beam for beam in self._anywhere[:_WHILE_QUIET] if beam not in tally.counts][:batch]
        # Weighing every reading saves about a probe a level, but on a large codebook it takes too long.
        if batch > 1 or not self._gains.large:
            return []
        return [beam for beam in self._splitting(strongest) if beam not in tally.counts]

    def _splitting(self, beam: int) -> list[int]:
        if beam not in self._inside:
            gains = self._gains
            lobe = gains.power[:, beam] > 10 ** (gains.peaks_db[beam] / 10) / 4
            is_wide = len(set(gains.best_beam[lobe].tolist())) > _WIDE_BEAMS
            self._inside[beam] = (
                self._most_telling(gains.prior * lobe, _INSIDE_A_LOBE, _PAIRS) if is_wide else []
            )
        return self._inside[beam]

    def _most_telling(self, prior: Singles, count: int, pairs: int) -> list[int]:
        running = prior.cumsum()
        cells = running.searchsorted(self._gains.quantiles[:, :pairs] * running[-1])
        first, second = self._gains.power[cells] + self._floor
        return most_telling(first / second, information_gain(_TYPICAL_SIGMA_DB, 0), count)
