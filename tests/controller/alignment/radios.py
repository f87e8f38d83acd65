"""Radios with only the four members that a user's own would have."""

import random

import numpy as np

from drivers import Codebook, open_radio


class TableRadio:
    """Reads from a table of mean RSS, adds seeded noise, and records every call."""

    def __init__(self, table_db, layout="ordered", sigma_db=0.0, seed=0, disturb=None, **stated):
        self.table_db = list(table_db)
        self.codebook = getattr(Codebook, layout)(len(self.table_db))
        self.calls = []
        self.selected = None
        self._sigma_db = sigma_db
        self._random = random.Random(seed)
        self._disturb = disturb or (lambda rss_db, _random: rss_db)
        vars(self).update(stated)

    def measure(self, beams):
        self.calls.append(list(beams))
        noisy_db = [self.table_db[beam] + self._random.gauss(0, self._sigma_db) for beam in beams]
        return [self._disturb(rss_db, self._random) for rss_db in noisy_db]

    def select(self, beam):
        self.selected = beam

    def close(self):
        pass

    def is_hit(self):
        return np.nanmax(self.table_db) - self.table_db[self.selected] <= 1


def channels(device, count):
    """Return the mean RSS tables of a simulated radio's first trials."""
    with open_radio(device) as radio:
        return [radio.start_trial(trial) or radio.true_rss_db().tolist() for trial in range(count)]


def hill(beams, peak, top_db=-50.0):
    """One lobe that falls 3 dB a beam to a floor 25 dB down."""
    return [top_db - min(3.0 * abs(beam - peak), 25.0) for beam in range(beams)]


def most_probes(beams):
    """Whatever the meter does: a search, the cells that it left unread and checks, and more if late."""
    return 5 * (2 * beams + 40)
