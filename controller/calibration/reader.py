"""Reads phase patterns through the guard on the meter, within the user's limits."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from time import perf_counter
from typing import Literal, NamedTuple

import numpy as np

from controller.calibration.fit import Log
from controller.measurement.guard import MOST_CHECKS, Guard
from controller.measurement.link import finite_or_nan
from controller.measurement.readings import Level
from controller.measurement.statistics import HIT_DB, agreeing
from drivers.calibration import PhaseShifters, geometry_of
from drivers.codebook.radiation import Floats

Cause = Literal["no_signal", "late_meter", "drift", "noise", "mismatch"]
_CAUSES: dict[str, Cause] = {"stuck": "no_signal", "clipping": "mismatch", "changing": "drift"}
FIRST_PATTERNS = 8  # are read before the meter is proved
_FINEST_BITS = 12  # stands for shifters that take any phase


class Fault(NamedTuple):
    cause: Cause
    message: str


def no_signal(evidence: str) -> Fault:
    remedy = "check that the source is on and in front of the array, and that the phases reach the array"
    return Fault("no_signal", f"no signal, since {evidence}; {remedy}")


@dataclass
class Budget:
    """The probes and time that a run may take. `advance` is told of each probe."""

    max_probes: float = math.inf
    deadline_s: float = math.inf
    advance: Callable[[int], None] = lambda _probes: None
    probes: int = 0
    started: float = field(default_factory=perf_counter)

    @property
    def left(self) -> float:
        """How many more probes fit, at the pace so far."""
        pace_s = (perf_counter() - self.started) / max(self.probes, 1)
        return min(self.max_probes, self.deadline_s / pace_s) - self.probes

    def allows(self, spare: float) -> bool:
        """Whether a probe leaves so many. Those that check the answer may pass the deadline."""
        return self.left >= spare + 1 if spare else self.probes < self.max_probes

    @property
    def limit(self) -> str:
        return "max_probes" if self.left == self.max_probes - self.probes else "deadline"


class PatternReader:
    """Keeps a log for the signal's meter and, if `interference` is true and there is one, for that meter."""

    def __init__(
        self, array: PhaseShifters, sigma_db: float | None, budget: Budget, interference: bool
    ) -> None:
        self.array, self.geometry, self.budget = array, geometry_of(array), budget
        self.bits = min(array.phase_bits or _FINEST_BITS, _FINEST_BITS)
        self._measure_interference = getattr(array, "measure_interference", None) if interference else None
        self.guards = [Guard(sigma_db) for _ in range(2 if self._measure_interference else 1)]
        self._cells: dict[bytes, int] = {}

    @property
    def sigma_db(self) -> float:
        return self.guards[0].readings.sigma_db

    def forget(self) -> None:
        """Start a new log, and keep only what is known of the meters."""
        self.guards = [Guard(guard.readings.noise.stated_db, guard.lag) for guard in self.guards]
        self._cells = {}

    def settable(self, phases_rad: Floats) -> Floats:
        step_rad = 2 * np.pi / 2**self.bits
        return np.asarray(np.rint(np.asarray(phases_rad, float) / step_rad + 1e-6) % 2**self.bits * step_rad)

    def cell(self, phases_rad: Floats) -> int:
        return self._cells.setdefault(self.settable(phases_rad).astype("f4").tobytes(), len(self._cells))

    def phases_rad(self, cells: Sequence[int]) -> Floats:
        known = list(self._cells)
        return np.array([np.frombuffer(known[cell], "f4") for cell in cells])

    def read(self, phases_rad: Iterable[Floats], spare: float = 0) -> list[float]:
        """Return the level of each pattern, but stop early so as to leave `spare` probes."""
        rows, start = list(phases_rad), len(self.guards[0].cells)
        for row in rows + rows[-1:] * max(guard.lag for guard in self.guards):
            if not self.budget.allows(spare):
                break
            readings_db = [self.array.measure_phases(self.settable(row))]
            readings_db += [self._measure_interference()] if self._measure_interference else []
            for guard, rss_db in zip(self.guards, finite_or_nan(readings_db), strict=True):
                guard.add(self.cell(row), rss_db)
            self.budget.probes += 1
            self.budget.advance(1)
        return self.levels_db(start)

    def levels_db(self, start: int) -> list[float]:
        """Return the RSS of each probe from this one on, or its SINR if interference was ever heard."""
        signal_db, *others = (guard.readings.rss_db for guard in self.guards)
        least_db = min((db for other in others for db in other if not math.isnan(db)), default=None)
        if least_db is None:
            return signal_db[start : min(len(guard.readings) for guard in self.guards)]
        pairs = zip(signal_db[start:], others[0][start:], strict=False)
        return [rss_db - (least_db if math.isnan(other_db) else other_db) for rss_db, other_db in pairs]

    def level_db(self, readings_db: Iterable[float]) -> float:
        """Return the mean of those readings of one pattern that agree, or minus infinity."""
        heard_db = [db for db in readings_db if not math.isnan(db)]
        return float(np.mean(agreeing(heard_db, self.guards[0].readings.tolerance_db) or [-math.inf]))

    def strongest(self, meter: int = 0) -> dict[int, float]:
        """Return the strongest cell with its level, which is nan if nothing was heard."""
        heard = self.guards[meter].readings.heard() or {self.cell(np.zeros(self.geometry.elements)): math.nan}
        return dict([max(heard.items(), key=lambda item: item[1])])

    def hears(self, phases_rad: Floats, floor_db: float | None) -> bool:
        """Whether these phases hear a source: they clear a floor, or the readings follow the phases."""
        readings = self.guards[0].readings
        if floor_db is None and len(self.guards) == 1:  # with interference, a radio's floor is of the SINR
            floor_db = getattr(self.array, "floor_db", None)
        varied = np.std([*readings.heard().values()] or [0]) > 1.2 * readings.noise.most_sigma_db
        return readings.is_link(self.cell(phases_rad), floor_db) or (floor_db is None and bool(varied))

    def logs(self) -> list[Log]:
        """Return each meter's log. A cell's number is its place there."""
        phases_rad, logs = self.phases_rad(range(len(self._cells))), []
        patterns = np.cos(phases_rad) + 1j * np.sin(phases_rad)
        for guard in self.guards:
            levels = [guard.readings.levels.get(cell) or Level() for cell in range(len(patterns))]
            rows = [(level.db, level.count or level.silences or 1) for level in levels]
            logs.append(Log(patterns, *np.transpose(rows)))
        return logs

    def repeat(self, cells: Sequence[int], spare: float = 0) -> list[float]:
        return self.read(self.phases_rad(cells), spare)

    def prove(self, spare: float = 0, *, checks: bool = True) -> Fault | None:
        """Take the repeats that the guards ask for, and return a fault that they cannot correct.

        Without `checks`, only readings that are in doubt are repeated.
        """
        for meter, guard in enumerate(self.guards):
            for _ in range(2 * MOST_CHECKS if len(guard.cells) > 1 else 0):
                cells = guard.absurd() or guard.disputed()
                cells = cells or (guard.checks(*self.strongest(meter)) if checks else guard.lag_test())
                if not cells or not self.repeat(cells, spare):
                    break
        # The meter of the interference may rightly sit at its floor, and interferers come and go.
        fault = self.guards[0].fault()
        return None if fault is None or fault.corrected else Fault(_CAUSES[fault.kind], fault.message)

    def drift(self, then_db: dict[int, float], sigma_db: float) -> Fault | None:
        """Read these cells again. It is a fault if a quarter of them have changed, three times over."""
        signal, heard = self.guards[0], [cell for cell, db in then_db.items() if not math.isnan(db)]
        levels_db, most_db = [then_db[cell] for cell in heard], HIT_DB + 2.5 * sigma_db
        for _ in range(3):
            start = len(signal.cells)
            if len(self.repeat(heard)) < max(len(heard), 1):
                return None
            changes_db = np.abs(np.subtract(signal.readings.rss_db[start:], levels_db))
            if (moved_db := np.quantile(np.nan_to_num(changes_db, nan=999), 0.75, method="lower")) < most_db:
                return None
        seen = "are no longer heard" if moved_db == 999 else f"now read {moved_db:.1f} dB differently"
        remedy = "let the source warm up, and keep it, the array and the room still"
        return Fault("drift", f"the source drifts or moves, since the same phases {seen}; {remedy}")

    @property
    def warning(self) -> str | None:
        """A fault of a meter that was corrected."""
        faults = (guard.fault() for guard in self.guards)
        return next((fault.message for fault in faults if fault and fault.corrected), None)
