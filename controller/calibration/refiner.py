"""Keeps a link on refined phases, round by round, beside the tracker that keeps its codebook's beam."""

from __future__ import annotations

import math
from typing import Any

from controller.calibration.reader import Budget
from controller.calibration.refinement import End, Refinement, refine_ends
from controller.measurement.statistics import HIT_DB
from drivers.calibration import phase_arrays
from drivers.codebook.radiation import Floats

_CHECK_EVERY = 16  # rounds; the beam may gain while the refined phases lose nothing
_LEAST_WAIT, _MOST_WAIT = 4, 256  # rounds until the next refinement, doubled after each that does not last


class Refiner:
    """Has no clock. Each round, call `holds`; if that is false, step the tracker and call `follow`.

    While `active`, the array is on refined phases that read `rss_db`, which is `gain_db` over the beam.
    """

    def __init__(
        self, radio: Any, sigma_db: float | None = None, floor_db: float | None = None, seed: int = 0
    ) -> None:
        self._budget = Budget()
        self._ends = {
            end: End(array, sigma_db, self._budget, seed) for end, array in phase_arrays(radio).items()
        }
        self._reader = [*self._ends.values()][-1].reader
        self._floor_db = floor_db
        self._phases_rad: list[Floats] = []
        self._round = self._due = self._wait = 0
        self._least_db = self._beam_db = -math.inf
        self._fall_db = HIT_DB
        self.active, self.rss_db = False, math.nan
        self.fault: str | None = None

    @property
    def probes(self) -> int:
        return self._budget.probes

    @property
    def gain_db(self) -> float | None:
        return self.rss_db - self._beam_db if self.active and math.isfinite(self._beam_db) else None

    def drop(self) -> None:
        """Note that something else has steered the array."""
        self.active = False

    def holds(self) -> bool:
        """Read the refined phases, and return whether the round needs nothing more."""
        self._round += 1
        held, self.active = self.active and self._round % _CHECK_EVERY, False
        if held:
            level_db = self._level_db(self._phases_rad, 1)
            if not abs(level_db - self.rss_db) < self._fall_db / 2:
                level_db = self._level_db(self._phases_rad, 3)
            self._serve(level_db, level_db > self._least_db)
        return self.active

    def follow(
        self, beam: int | None, rx_beam: int | None = None, *, searched: bool = False
    ) -> Refinement | None:
        """Refine if that is due, and leave the array on the better of those phases and this beam."""
        beams, ends = {"tx": beam, "rx": rx_beam}, self._ends.items()
        beams_rad = [end.array.beam_phases(beams[name]) for name, end in ends if beam is not None]
        level_db = -math.inf
        if self._phases_rad:
            self._beam_db = self._level_db(beams_rad, 3) if beams_rad else -math.inf
            level_db = self._level_db(self._phases_rad, 3)
            # Phases that have fallen, with no beam to beat, may be reading noise.
            self._serve(level_db, level_db > (self._beam_db if beams_rad else self._least_db))
            if not self.active:
                self._phases_rad = self._phases_rad if not beams_rad else []
                self._select(beams_rad)
        content = self._round < self._due or (self.active and level_db > self._least_db)
        if content and not (searched and beams_rad):
            return None

        self.active = False
        self._select(beams_rad)
        for end in self._ends.values():
            end.reader.forget()
        result = refine_ends(self._ends, Refinement(beam=beam, rx_beam=rx_beam), self._floor_db)
        lasted = self._round > self._due + _CHECK_EVERY
        self._wait = _LEAST_WAIT if lasted else min(max(2 * self._wait, _LEAST_WAIT), _MOST_WAIT)
        self._due, self.fault = self._round + self._wait, result.reason
        self._fall_db = HIT_DB + 2 * self._reader.sigma_db
        if result.fault is None and (result.refined or beam is None):
            self._phases_rad = [rad for rad in (result.phases_rad, result.rx_phases_rad) if rad is not None]
            self._beam_db = result.rss_db - (math.inf if result.gain_db is None else result.gain_db)
            self._least_db = -math.inf
            self._serve(result.rss_db, True)
        return result

    def _serve(self, level_db: float, good: bool) -> None:
        self.active, self.rss_db = good, level_db
        if good:
            self._least_db = max(self._least_db, level_db - self._fall_db)

    def _select(self, phases_rad: list[Floats]) -> None:
        for end, each_rad in zip(self._ends.values(), phases_rad, strict=False):
            end.array.select_phases(each_rad)

    def _level_db(self, phases_rad: list[Floats], times: int) -> float:
        self._select(phases_rad[:-1])
        self._reader.forget()
        level_db = self._reader.level_db(self._reader.read(phases_rad[-1:] * times))
        self._select(phases_rad)
        return level_db
