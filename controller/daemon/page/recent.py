"""What a link has lately measured, kept in bounded memory for the live page.

One thread at a time writes. Readers take no lock: each starts from a copy that Python makes in one step,
so a viewer never holds up a link.
"""

import math
import time
from array import array
from collections.abc import Callable, Sequence
from itertools import repeat
from typing import Any

from controller.daemon.state.flight import PROBE_FIELDS, search_summary
from controller.tracking.report import Round
from controller.tracking.snapshot import KnownPath
from controller.tracking.states import State
from drivers.codebook import Codebook

SAMPLE_S = 0.5
MAX_SAMPLES = 600
"""Five minutes of the serving beam, in 24 kB."""
MAX_READINGS = 4_096
"""Beams whose latest reading is kept, and probes of the last search: enough for 64 x 64 pairs."""
TREND_STEP_S = 2
TREND_STEPS = 30

# What a sample is marked with. docs/page.md gives these numbers to users.
SEARCH, AUDIT_HIT, AUDIT_MISS, OUTAGE, DEGRADED = 1, 2, 4, 8, 16

_COLUMNS = ("time", "rss_db", "beam", "rx_beam", "marks")
_WIDTH = len(_COLUMNS)


class Recent:
    def __init__(self, clock: Callable[[], float] = time.time) -> None:
        self.opened: float | None = None
        """When the radio last opened, which is when its codebooks can change."""
        self.codebooks: tuple[Codebook | None, Codebook | None] = (None, None)
        self.uncalibrated = False
        self.reason_since: float | None = None
        """When the link last gave a new reason or changed its path, which it can do within one state."""
        self._reason = ""
        self.backups: Sequence[KnownPath] = ()
        self.search: dict[str, Any] | None = None
        self._clock = clock
        self._samples = array("d")
        self._readings: dict[object, tuple[int, int | None, float, float]] = {}
        self._trend: tuple[int, list[float], float] = (-TREND_STEPS - 1, [], -math.inf)
        """The last round's step, the lowest levels up to that step, and the round's own level."""

    def record_opening(self, radio: object) -> None:
        self.codebooks = (getattr(radio, "codebook", None), getattr(radio, "rx_codebook", None))
        self.uncalibrated = getattr(radio, "uncalibrated", False)
        self._readings, self.backups = {}, ()
        self.opened = self._now()

    def record_round(self, report: Round, backups: Callable[[], Sequence[KnownPath]]) -> None:
        now = self._now()
        marks = OUTAGE if not report.link_up else DEGRADED if report.state is State.DEGRADED else 0
        if (reason := report.reason.partition(";")[0]) != self._reason or report.move:  # remarks come and go
            self._reason, self.reason_since = reason, now
        if found := report.alignment:
            marks |= SEARCH
            probes = {name: getattr(found, name)[:MAX_READINGS] for name in PROBE_FIELDS}
            self.search = search_summary(now, report) | probes
        if report.audit:
            marks |= AUDIT_HIT if report.audit.hit else AUDIT_MISS
        # Listing the backups costs more than all the rest, so quiet rounds do it once a sample.
        if report.alignment or report.audit or not self._shares_sample(now):
            self.backups = backups()
        self._add_sample(now, round(report.rss_db, 1), report.beam, report.rx_beam, marks)
        self.record_readings(report.probed_beams, report.probed_rx_beams, report.readings_db)

    def record_readings(self, beams: Sequence[int], rx_beams: Sequence[int], levels: Sequence[float]) -> None:
        """Take in the probes of a round or a sweep. `rx_beams` is empty where one end steers."""
        now, readings = self._now(), self._readings
        for beam, rx_beam, rss_db in zip(beams, rx_beams or repeat(None), levels, strict=False):
            key = beam if rx_beam is None else (beam, rx_beam)
            readings.pop(key, None)  # so that the dictionary stays in order of age
            readings[key] = (beam, rx_beam, round(rss_db, 1), now)
        if len(readings) > MAX_READINGS:
            # Dropping an eighth more than is due makes the copy rare.
            self._readings = dict(list(readings.items())[-MAX_READINGS * 7 // 8 :])

    def record_failure(self) -> None:
        self._add_sample(self._now(), math.nan, None, None, OUTAGE)

    def document(self) -> dict[str, Any]:
        """Return this link's part of /api/link. A sample of the timeline holds until the next."""
        values = self._samples.tolist()
        return {
            "opened": self.opened,
            "reason_since": self.reason_since,
            "readings": list(self._readings.values()),
            "backups": self.backups,
            "timeline": {name: values[column::_WIDTH] for column, name in enumerate(_COLUMNS)},
        }

    def trend_db(self) -> list[float]:
        """Return the lowest RSS in each of the last whole steps; `-inf` where there was no link."""
        return self._trend_until(int(self._clock() // TREND_STEP_S))[:-1]

    def _trend_until(self, step: int) -> list[float]:
        """A step with no round of its own has the last round's level."""
        last_step, lowest_db, last_db = self._trend
        return (lowest_db + [last_db] * min(step - last_step, TREND_STEPS + 1))[-TREND_STEPS - 1 :]

    def _now(self) -> float:
        return self._clock() * 100 // 1 / 100

    def _shares_sample(self, now: float) -> bool:
        return bool(self._samples) and now // SAMPLE_S == self._samples[-_WIDTH] // SAMPLE_S

    def _add_sample(self, now: float, rss_db: float, beam: int | None, rx: int | None, marks: int) -> None:
        """Rounds in the same half second share a sample, with the last one's values and the marks of all."""
        samples = self._samples
        if samples and now < samples[-_WIDTH]:  # the clock was set back
            del samples[:]
        end = len(samples)
        if self._shares_sample(now):
            end, marks = end - _WIDTH, marks | int(samples[-1])
        beams = (math.nan if beam is None else beam, math.nan if rx is None else rx)
        samples[end:] = array("d", (now, rss_db, *beams, marks))
        if len(samples) > MAX_SAMPLES * _WIDTH:
            del samples[:_WIDTH]
        step, level_db = int(now // TREND_STEP_S), -math.inf if marks & OUTAGE else rss_db
        lowest_db = self._trend_until(step)
        lowest_db[-1] = min(lowest_db[-1], level_db) if step == self._trend[0] else level_db
        self._trend = (step, lowest_db, level_db)
