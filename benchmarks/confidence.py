"""Whether `confidence` can be believed: the misses that no fault names, beside those that it claims."""

import math
from collections import deque

import numpy as np

from benchmarks.table import Table
from controller import Site, align
from drivers import Codebook

TRIALS = 500
MOST_POINTS = 3  # by which the misses may pass the claimed ones, or on a sound meter fall short of them
ARRAYS = {
    "64 DFT beams": (Codebook.dft(64), 64, 1.0),
    "64 overlapping beams": (Codebook.ordered(64), 16, 0.87),
}
PEAK_DB = -45.0


class Radio:
    """Two paths, the second 3 to 13 dB weaker, read with 0.5 dB of noise. Subclasses spoil that."""

    sigma_db, stated_db, floor_db_under_peak, sound = 0.5, 0.5, 35, False

    def __init__(self, array, seed):
        self.codebook, elements, span = array
        self._aims, self._elements = (np.arange(64) / 32 - 1) * span, np.arange(elements)
        self.rng, self.probes = np.random.default_rng([seed, elements]), 0
        self.directions = self.rng.uniform(-0.75, 0.7, 2)
        self.powers = 10 ** (np.array([0, -self.rng.uniform(3, 13)]) / 10)
        self.options = {"sigma_db": self.stated_db}
        self.prepare()
        self.update()

    def prepare(self):
        pass

    def update(self):
        phases = np.pi * np.subtract.outer(self._aims, self.directions)[..., None] * self._elements
        gains = abs(np.exp(1j * phases).mean(axis=2)) ** 2
        self.map_db = PEAK_DB + 10 * np.log10(gains @ self.powers + 10 ** (-self.floor_db_under_peak / 10))

    def measure(self, beams):
        self.probes += len(beams)
        return [self.meter(self.map_db[beam] + self.rng.normal(0, self.sigma_db)) for beam in beams]

    def meter(self, rss_db):
        return rss_db

    def select(self, beam):
        pass


def spoiled(meter=Radio.meter, **traits):
    return type("Spoiled", (Radio,), {"meter": meter, **traits})


def _late(radio, rss_db):
    buffer = vars(radio).setdefault("buffer", deque([-80.0] * radio.rng.integers(1, 4)))
    buffer.append(rss_db)
    return buffer.popleft()


def _moving(radio, rss_db):
    """The path crosses a beam's width in 30 probes."""
    radio.directions[0] += 2 / len(radio._elements) / 30
    radio.update()
    return rss_db


def _faded(radio, rss_db):
    """Rician fading with K = 6 dB."""
    return rss_db + 20 * math.log10(abs(complex(*radio.rng.normal([0.894, 0], 0.316))))


def _stale_site(radio):
    """The site knows only the path that is now the weaker."""
    powers, radio.powers = radio.powers, radio.powers * [0, 1]
    radio.update()
    radio.options["site"] = Site([radio.measure(range(64)) for _ in range(20)])
    radio.powers, radio.probes = powers, 0


def _expecting(error_db):
    return lambda radio: radio.options.update(expect_db=PEAK_DB + error_db)


METERS = {
    "clean": spoiled(sound=True),
    "clean, sigma not given": spoiled(sound=True, stated_db=None),
    "clean, sigma 2 dB": spoiled(sound=True, sigma_db=2, stated_db=2),
    "1 dB steps": spoiled(lambda _, rss_db: round(rss_db), sound=True),
    "2 dB steps": spoiled(lambda _, rss_db: 2 * round(rss_db / 2)),
    "drift of 0.1 dB a probe": spoiled(lambda radio, rss_db: rss_db - 0.1 * radio.probes),
    "3% spikes of 20 dB": spoiled(
        lambda radio, db: db + radio.rng.choice([0, 20, -20], p=[0.97, 0.015, 0.015])
    ),
    "fading": spoiled(_faded, stated_db=None),
    "sigma 2 dB, given as 0.5": spoiled(sigma_db=2),
    "a moving path": spoiled(_moving),
    "the same, sigma not given": spoiled(_moving, stated_db=None),
    "clipping 6 dB under the peak": spoiled(lambda _, rss_db: min(rss_db, PEAK_DB - 6)),
    "the same in 1 dB steps": spoiled(lambda _, rss_db: round(min(rss_db, PEAK_DB - 6))),
    "10% of readings lost": spoiled(lambda radio, rss_db: math.nan if radio.rng.random() < 0.1 else rss_db),
    "two equal paths": spoiled(sound=True, prepare=lambda radio: radio.powers.fill(1)),
    "1 to 3 readings late": spoiled(_late),
    "short range": spoiled(sound=True, floor_db_under_peak=60),
    "`expect_db` right": spoiled(sound=True, prepare=_expecting(0)),
    "`expect_db` 6 dB low": spoiled(prepare=_expecting(-6)),
    "`expect_db` 6 dB high": spoiled(prepare=_expecting(6)),
    "a stale site": spoiled(prepare=_stale_site),
}


def measure(kind, array, trials):
    """Return the mean probes and, in percent, the faults, the misses with no fault, and those claimed."""
    rows = []
    for seed in range(trials):
        radio = kind(array, seed)
        found = align(radio, seed=seed, **radio.options)
        answered, missed = found.confidence is not None, radio.map_db.max() - radio.map_db[found.beam] > 1
        claimed = 1 - found.confidence if answered else 0
        rows.append((found.probes / 100, found.fault is not None, answered and missed, claimed))
    return 100 * np.mean(rows, axis=0)


def tables(trials=TRIALS):
    table = Table(["Meter or channel", *ARRAYS])
    for name, kind in METERS.items():
        results = [measure(kind, array, trials) for array in ARRAYS.values()]
        table.add(name, *("{:.0f}; {:.1f}; {:.1f} / {:.1f}".format(*result) for result in results))
        for _, faults, missed, claimed in results:
            table.require(missed - claimed <= MOST_POINTS, "misses pass the claimed ones")
            table.require(not kind.sound or claimed - missed <= MOST_POINTS, "needlessly unsure")
            table.require(not kind.sound or faults < 0.5, "a sound meter is blamed")
    yield table
