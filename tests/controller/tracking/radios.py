"""Radios whose channel a test sets by hand, and a way to run a tracker through a scene."""

import math
import random

from controller import Tracker
from controller.evaluation.truth import score
from drivers import Codebook, DeviceError

BACKGROUND_DB = -75.0


class LobeRadio:
    """The four members of a radio. `lobes` maps each path's position in the codebook to its level."""

    def __init__(self, lobes, codebook=None, *, width=1.0, sigma_db=1.0, seed=0):
        self.codebook = codebook or Codebook.ordered(64)
        self.lobes = lobes
        self.width = width
        self.sigma_db = sigma_db
        self.background_db = BACKGROUND_DB
        self.lost_share = self.spike_share = 0.0
        self.fail_at = None
        self.probes = 0
        self.active = None
        self._random = random.Random(seed)

    def level_db(self, beam):
        """A lobe is 3 dB down at half its width, and falls off as a sidelobe's envelope does."""
        position = self.codebook.position(beam)
        levels_db = (
            peak_db - 10 * math.log10(1 + (2 * (position - centre) / self.width) ** 2)
            for centre, peak_db in self.lobes.items()
        )
        return max([self.background_db, *levels_db])

    def measure(self, beams):
        (beam,) = beams  # a radio without max_batch takes one at a time
        if self.probes == self.fail_at:
            self.fail_at = None
            raise DeviceError("unplugged")
        self.probes += 1
        self.active = None
        rss_db = self.level_db(beam) + self._random.gauss(0, self.sigma_db)
        if rss_db == -math.inf or self._random.random() < self.lost_share:
            return [math.nan]
        return [rss_db + 15 * (self._random.random() < self.spike_share)]

    def select(self, beam):
        self.active = beam

    def close(self):
        pass


def run(tracker, rounds):
    return [tracker.step() for _ in range(rounds)]


def settled(radio, sigma_db=1.0, **options):
    tracker = Tracker(radio, sigma_db, seed=1, **options)
    run(tracker, 40)
    return tracker


def causes(reports):
    return [report.cause for report in reports if report.cause is not None]


def play(radio, tracker, interval_s=0.1):
    """Run a scene to its end; return each round's report and true loss."""
    reports, losses_db = [], []
    while not reports or radio.advance(interval_s):
        reports.append(tracker.step())
        losses_db.append(score(radio, reports[-1]).loss_db)
    return reports, losses_db
