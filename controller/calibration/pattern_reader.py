"""Reads the power of patterns, through the reader that serves beams."""

from collections.abc import Callable

import numpy as np

from controller.measurement.reader import Reader
from drivers.calibration import PhaseShifters
from drivers.codebook.radiation import Floats, round_phases

Progress = Callable[[int], None]


class PatternReader:
    """`advance` is told of each reading."""

    def __init__(self, shifters: PhaseShifters, advance: Progress) -> None:
        self.geometry, self.bits = shifters.geometry, shifters.phase_bits
        self._reader = Reader(lambda rows: [shifters.measure_phases(row) for row in rows], 1)
        self._advance = advance

    @property
    def readings(self) -> int:
        return self._reader.probes

    def settable(self, phases_rad: Floats) -> Floats:
        """Return the nearest phases that the shifters have."""
        return (round_phases(phases_rad, self.bits) if self.bits else phases_rad) % (2 * np.pi)

    def read(self, phases_rad: Floats) -> Floats:
        """Return a reading of each pattern (patterns x elements), in dB; nan where nothing was heard."""
        readings_db = []
        for row in self.settable(phases_rad):
            readings_db += self._reader.read([row])
            self._advance(1)
        return np.array(readings_db)

    def hold(self, phases_rad: Floats, times: int) -> Floats:
        """Read each pattern so many times in a row; return patterns x times."""
        return self.read(np.repeat(phases_rad, times, axis=0)).reshape(-1, times)
