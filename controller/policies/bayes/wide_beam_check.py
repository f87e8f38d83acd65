"""Checks the probe-only beams against the paths that the serving beams confirmed.

They rule out most directions unseen, so wrong patterns for them alone would leave the link on a reflection.
"""

from __future__ import annotations

import math

import numpy as np

from controller.policies.bayes.found import FoundPath
from controller.policies.bayes.gains import PATTERN_ERROR_DB, Gains
from controller.policies.bayes.initial_probes import path_at_least_db
from controller.policies.bayes.posterior import DB
from controller.policies.problem import Problem
from controller.policies.tally import Readings

# Log odds for the patterns: enough at once, enough after further probes, and too low to try any.
_CONVINCING, _PASSABLE, _DAMNING = 4.0, 1.0, -3.0
# Fewer wide beams than usual can show less and rule less out, so the checks make an allowance for them.
_USUAL_WIDE_BEAMS, _ALLOWANCE_A_LOG = 64, 0.8
_MOST_CHECKS = 2
_SCALLOP_DB = 4.0  # the most that the best beam loses on a path between two beams
_SLACK_DB = 2.4
_UNKNOWN_PATH_DENSITY = np.float32(0.01)
_WILD_DENSITY = 3e-4


class WideBeamCheck:
    def __init__(self, problem: Problem, tally: Readings) -> None:
        self._gains = problem.codebook.derived(Gains)
        self._serving = len(problem.codebook)
        self._floor_db = problem.floor_db
        self._tally = tally
        self._checks = 0
        wide_beams = len(problem.codebook.probe_ids) - self._serving
        self._allowance = _ALLOWANCE_A_LOG * math.log(_USUAL_WIDE_BEAMS / max(wide_beams, 1))

    def ask(self, path: FoundPath, batch: int) -> list[int] | None:
        """Return beams that would show more; none if the patterns pass; None if they fail."""
        tally, serving = self._tally, self._serving
        measured = [beam for beam in tally.counts if beam >= serving]
        if not measured:
            return []
        if not tally.means_db or self._heard_a_stronger_path(path):
            return None
        evidence = self._evidence(path, measured)
        if evidence + self._allowance > _CONVINCING:
            return []
        self._checks += 1
        loudest = (np.argsort(-path.mean_db[serving:]) + serving).tolist()
        beams = [beam for beam in loudest if beam not in tally.counts][:batch]
        if beams and evidence > _DAMNING and self._checks <= _MOST_CHECKS:
            return beams
        return [] if evidence + self._allowance > _PASSABLE else None

    def _heard_a_stronger_path(self, path: FoundPath) -> bool:
        tally = self._tally
        best_db = tally.means_db.get(tally.strongest(self._serving), -math.inf)
        found_db = min(DB * math.log(path.strongest) + path.reference_db, best_db + _SCALLOP_DB)
        heard_db = path_at_least_db(self._gains, tally, self._floor_db, self._serving)
        return heard_db > found_db + tally.sigma_db / 2 + _SLACK_DB + max(0.0, self._allowance)

    def _evidence(self, path: FoundPath, beams: list[int]) -> float:
        """Return the log odds that these beams read as their own patterns say, and not as each other's."""
        tally, serving = self._tally, self._serving
        levels_db = [tally.means_db.get(beam, tally.lowest_db) - path.reference_db for beam in beams]
        read_db = np.array(levels_db, np.float32)[:, None]
        excess_db = read_db - path.mean_db[serving:]
        exponent = -0.5 / (path.variance[serving:] + (tally.sigma_db**2 + (2 * PATTERN_ERROR_DB) ** 2))
        # A weaker path can raise a reading, but only so far; nothing lowers one.
        headroom_db = self._gains.peak_db[serving:] + DB * math.log(path.strongest) - read_db
        density = (np.minimum(excess_db, headroom_db) > 0) * _UNKNOWN_PATH_DENSITY
        excess_db *= excess_db
        excess_db *= exponent
        # Far out in the tail, exp would spend its time on denormal numbers.
        density += np.exp(np.maximum(excess_db, -30)) * np.sqrt(exponent * (-1 / math.pi))
        evidence, count = 0.0, density.shape[1]
        for row, total in enumerate(np.add.reduce(density, 1).tolist()):
            own = density.item(row, beams[row] - serving)
            evidence += math.log((own + _WILD_DENSITY) / (total / count + _WILD_DENSITY))
        return evidence
