"""What a link has lately measured, kept in bounded memory for the live page.

One thread at a time writes. Readers take no lock: each starts from a copy that Python makes in one step,
so a viewer never holds up a link.
"""

import math
import time
from array import array
from collections.abc import Callable, Sequence
from typing import Any

from controller.daemon.state.flight import PROBE_FIELDS, each_probe, search_summary
from controller.tracking.report import Round
from controller.tracking.snapshot import KnownPath
from controller.tracking.states import State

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
_OF_CODEBOOK = ("layout", "shape", "ids", "omni_id")
_WIDTH = len(_COLUMNS)


class Recent:
    def __init__(self, clock: Callable[[], float] = time.time) -> None:
        self.search: dict[str, Any] | None = None
        self._clock, self._reason = clock, ""
        self._radio: Any = None
        self._shown: dict[str, Any] = {"opened": None, "reason_since": None, "backups": ()}
        self._samples = array("d")
        self._readings: dict[object, tuple[int, int | None, float, float]] = {}
        self._trend: tuple[int, list[float], float] = (-TREND_STEPS - 1, [], -math.inf)
        """The last round's step, the lowest levels up to that step, and the round's own level."""

    def record_opening(self, radio: object) -> None:
        self._radio, self._readings = radio, {}
        self._shown |= {"opened": self._now(), "backups": ()}

    def record_round(self, report: Round, backups: Callable[[], Sequence[KnownPath]]) -> None:
        now = self._now()
        marks = OUTAGE if not report.link_up else DEGRADED if report.state is State.DEGRADED else 0
        if (reason := report.reason.partition(";")[0]) != self._reason or report.move:  # remarks come and go
            self._reason, self._shown["reason_since"] = reason, now
        if found := report.alignment:
            marks |= SEARCH
            probes = {name: getattr(found, name)[:MAX_READINGS] for name in PROBE_FIELDS}
            self.search = search_summary(now, report) | probes
        if report.audit:
            marks |= AUDIT_HIT if report.audit.hit else AUDIT_MISS
        # Listing the backups costs more than all the rest, so quiet rounds do it once a step of the trend.
        if found or report.audit or report.move or now // TREND_STEP_S != self._trend[0]:
            self._shown["backups"] = backups()
        self._add_sample(now, report.rss_db, report.beam, report.rx_beam, marks)
        self.record_readings(report.probed_beams, report.probed_rx_beams, report.readings_db)

    def record_readings(self, beams: Sequence[int], rx_beams: Sequence[int], levels: Sequence[float]) -> None:
        """Take in the probes of a round or a sweep."""
        now, readings = self._now(), self._readings
        for beam, rx_beam, rss_db in each_probe(beams, rx_beams, levels):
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
        timeline = {name: values[column::_WIDTH] for column, name in enumerate(_COLUMNS)}
        return self._shown | {"readings": list(self._readings.values()), "timeline": timeline}

    def beams(self) -> dict[str, Any]:
        """Return /api/codebook."""
        uncalibrated = getattr(self._radio, "uncalibrated", False)
        document = {"codebook": None, "rx_codebook": None, "uncalibrated": uncalibrated}
        for end in ("codebook", "rx_codebook"):
            if (book := getattr(self._radio, end, None)) is not None:
                document[end] = shown = {key: getattr(book, key) for key in _OF_CODEBOOK}
                for key in ("azimuth_deg", "elevation_deg"):
                    shown[key] = [None if uncalibrated else getattr(book.beam(one), key) for one in book.ids]
        return document

    def trend_db(self) -> list[float]:
        """Return the lowest RSS in each of the last whole steps; `-inf` where there was no link."""
        return self._trend_until(int(self._clock() // TREND_STEP_S))[:-1]

    def _trend_until(self, step: int) -> list[float]:
        """A step with no round of its own has the last round's level."""
        last_step, lowest_db, last_db = self._trend
        return (lowest_db + [last_db] * min(step - last_step, TREND_STEPS + 1))[-TREND_STEPS - 1 :]

    def _now(self) -> float:
        return self._clock() * 100 // 1 / 100

    def _add_sample(self, now: float, rss_db: float, beam: int | None, rx: int | None, marks: int) -> None:
        """Rounds in one half second share a sample, with the last one's values and the marks of all."""
        samples, rss_db = self._samples, round(rss_db, 1)
        if samples and now < samples[-_WIDTH]:  # the clock was set back
            del samples[:]
        shared = bool(samples) and now // SAMPLE_S == samples[-_WIDTH] // SAMPLE_S
        marks |= int(samples[-1]) if shared else 0
        beams = (math.nan if beam is None else beam, math.nan if rx is None else rx)
        samples[len(samples) - _WIDTH * shared :] = array("d", (now, rss_db, *beams, marks))
        del samples[: -MAX_SAMPLES * _WIDTH]
        step, level_db = int(now // TREND_STEP_S), -math.inf if marks & OUTAGE else rss_db
        lowest_db = self._trend_until(step)
        lowest_db[-1] = min(lowest_db[-1], level_db) if step == self._trend[0] else level_db
        self._trend = (step, lowest_db, level_db)
