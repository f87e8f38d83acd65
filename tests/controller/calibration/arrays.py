"""An uncalibrated array and a meter with faults, written apart from the simulator."""

import numpy as np

from controller.calibration.procedure import calibrate, pattern_counts
from controller.calibration.reader import Budget, PatternReader


class Array:
    """`meter(history, rng)` turns the fields so far, in units of one element's, into the next reading."""

    def __init__(self, seed, columns=16, rows=1, bits=6, sigma_db=0.3, sign=1, source=(0, 0), meter=None):
        self.rng = rng = np.random.default_rng(seed)
        self.elements, self.phase_bits = (columns, rows), bits
        count = columns * rows
        self.gains = 10 ** (rng.normal(0, 1.5, count) / 20) * np.exp(2j * np.pi * rng.random(count))
        self.dead = int(rng.integers(count)) if count > 4 else None
        self.gains[np.arange(count) == self.dead] = 0
        self.sigma_db, self.sign, self.source, self.fields = sigma_db, sign, source, []
        self.meter = meter or (lambda history, _rng: decibels(history[-1]))

    def wavefront(self, azimuth, elevation=0):
        row, column = np.divmod(np.arange(len(self.gains)), self.elements[0])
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
        return PatternReader(self, None, Budget(), interference=False)

    def calibrate(self, seed=0):
        return calibrate(self.reader(), pattern_counts(len(self.gains))[0], self.source, seed=seed)


def decibels(field):
    return 20 * np.log10(abs(field) + 1e-9) - 60


def noise(rng, rms):
    return rms * (rng.normal() + 1j * rng.normal()) / 2**0.5


class Channel:
    """An array in a channel: `gains` is components x elements, and `meter(levels, rng)` makes the reading."""

    def __init__(self, seed, gains, bits=6, direct=0, unwanted=None, floor_db=-35, meter=None, **members):
        self.rng, self.gains, self.direct = np.random.default_rng(seed), np.atleast_2d(gains), direct
        self.elements, self.phase_bits, self.unwanted = self.gains.shape[1], bits, unwanted
        self.floor = np.abs(self.gains[0]).sum() ** 2 * 10 ** (floor_db / 10)
        self.levels, self.selected, self.meter = [], None, meter or (lambda levels, _rng: levels[-1])
        if unwanted is not None:
            self.measure_interference = lambda: self.power_db(self.last, unwanted) + self.rng.normal(0, 0.5)
        vars(self).update(members)

    def power_db(self, phases, gains, direct=0):
        return 10 * np.log10(np.sum(np.abs(gains @ np.exp(1j * phases) + direct) ** 2) + self.floor) - 60

    def true_db(self, phases):
        unwanted_db = 0 if self.unwanted is None else self.power_db(phases, self.unwanted)
        return self.power_db(phases, self.gains, self.direct) - unwanted_db

    def measure_phases(self, phases):
        self.last = phases
        self.levels.append(self.power_db(phases, self.gains, self.direct))
        return self.meter(self.levels, self.rng) + self.rng.normal(0, 0.5)

    def select_phases(self, phases):
        self.selected = phases

    def loss_db(self):
        """Against the conjugate of the strongest component, rounded at its best, with no interference."""
        strongest = np.linalg.svd(self.gains, full_matrices=False)[2][0]
        step, turns = 2 * np.pi / 2**self.phase_bits, np.linspace(0, 2 * np.pi, 64)
        tries = np.round((turns[:, None] - np.angle(strongest)) / step) * step
        best_db = max(self.power_db(phases, self.gains, self.direct) for phases in tries)
        return (
            best_db
            - self.true_db(self.selected)
            - (0 if self.unwanted is None else 10 * np.log10(self.floor) - 60)
        )

    def beam_db(self):
        """The best of the DFT beams."""
        return max(map(self.true_db, np.angle(np.fft.fft(np.eye(self.gains.shape[1])))))


def scattered(seed, *shape):
    return np.random.default_rng([seed, 1]).normal(size=(*shape, 2)).view(complex)[..., 0]


def paths(sines, count, levels_db=0):
    """Return paths x elements of a line."""
    turns = np.exp(2j * np.arange(len(sines))) * 10 ** (np.array(levels_db) / 20)
    return turns[:, None] * np.exp(-1j * np.pi * np.outer(sines, np.arange(count)))
