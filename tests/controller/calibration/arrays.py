"""An uncalibrated array and a meter with faults, written apart from the simulator."""

import numpy as np

from controller.calibration.pattern_reader import PatternReader
from controller.calibration.procedure import calibrate, pattern_counts
from drivers.codebook.radiation import Geometry


class Array:
    """`meter(history, rng)` turns the fields so far, in units of one element's, into the next reading."""

    def __init__(self, seed, columns=16, rows=1, bits=6, sigma_db=0.3, sign=1, source=(0, 0), meter=None):
        self.rng = rng = np.random.default_rng(seed)
        self.geometry, self.phase_bits = Geometry(columns, rows), bits
        count = columns * rows
        self.gains = 10 ** (rng.normal(0, 1.5, count) / 20) * np.exp(2j * np.pi * rng.random(count))
        self.dead = int(rng.integers(count)) if count > 4 else None
        self.gains[np.arange(count) == self.dead] = 0
        self.sigma_db, self.sign, self.source, self.fields = sigma_db, sign, source, []
        self.meter = meter or (lambda history, _rng: decibels(history[-1]))

    def wavefront(self, azimuth, elevation=0):
        row, column = np.divmod(np.arange(len(self.gains)), self.geometry.columns)
        azimuth, elevation = np.radians([azimuth, elevation])
        return np.pi * (column * np.sin(azimuth) * np.cos(elevation) + row * np.sin(elevation))

    def field(self, phases, source):
        if self.phase_bits:
            step = 2 * np.pi / 2**self.phase_bits
            assert np.allclose(phases / step, np.round(phases / step))
        return self.gains @ np.exp(1j * (self.sign * phases - self.wavefront(*source)))

    def measure_phases(self, phases):
        self.fields.append(self.field(phases, self.source))
        return self.meter(self.fields, self.rng) + self.rng.normal(0, self.sigma_db)

    def loss_db(self, calibration, *source):
        """Against the same array with no phase errors and ideal shifters."""
        phases = calibration.correct(self.wavefront(*source), self.phase_bits)
        return decibels(np.abs(self.gains).sum()) - decibels(self.field(phases, source))

    def reader(self):
        return PatternReader(self, lambda _count: None)

    def calibrate(self, seed=0):
        return calibrate(self.reader(), pattern_counts(len(self.gains))[0], self.source, seed=seed)


def decibels(field):
    return 20 * np.log10(abs(field) + 1e-9) - 60


def noise(rng, rms):
    return rms * (rng.normal() + 1j * rng.normal()) / 2**0.5
