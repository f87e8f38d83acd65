"""A tracker's rounds, summed up and, where the channel is known, scored against the best beam."""

import math
from collections import Counter
from typing import Any, NamedTuple

from controller.evaluation.truth import Score, score
from controller.measurement.statistics import HIT_DB
from controller.tracking.report import Round
from controller.tracking.states import Cause, State
from drivers.radio import Radio

MOST_CHANGES = 10_000
MOST_SAMPLES = 5_000
_COUNTED = ("probes", "round_trips", "beam_changes", "audits", "audit_hits")


class Sample(NamedTuple):
    time_s: float
    report: Round
    score: Score | None


class TrackRecord:
    """Takes bounded memory, however long the run: `samples` thins out and `changes` keeps the first."""

    def __init__(self, radio: Radio, station: str = "") -> None:
        self._radio, self._station = radio, station
        self.rounds = 0
        self.last: Sample | None = None
        self.changes: list[dict[str, Any]] = []
        """The rounds that changed the state or its reason, ran a full search, or failed an audit."""
        self.samples: list[Sample] = []
        self._sample_every = 1
        self._states: Counter[State] = Counter()
        self._searches: Counter[Cause] = Counter()
        self._sums: Counter[str] = Counter()
        self._loss_db = 0.0

    def add(self, time_s: float, report: Round) -> dict[str, Any] | None:
        """Take in a round before the channel moves on. Return it as a change, if it is one."""
        last, judged = self.last.report if self.last else report, score(self._radio, report, self._station)
        self.last = Sample(time_s, report, judged)
        if self.rounds % self._sample_every == 0:
            self.samples.append(self.last)
            if len(self.samples) > MOST_SAMPLES:
                self.samples, self._sample_every = self.samples[::2], 2 * self._sample_every
        self.rounds += 1
        self._states[report.state] += 1
        self._sums.update(probes=report.probes, round_trips=report.round_trips, up=int(report.link_up))
        self._sums["beam_changes"] += (last.beam, last.rx_beam) != (report.beam, report.rx_beam)
        if report.cause is not None:
            self._searches[report.cause] += 1
        if report.audit is not None:
            self._sums.update(audits=1, audit_hits=int(report.audit.hit))
        if judged is not None:
            self._sums.update(scored=1, hits=int(judged.loss_db <= HIT_DB))
            self._loss_db += judged.loss_db
        missed = report.audit is not None and not report.audit.hit
        if self.rounds > 1 and last.reason == report.reason and report.cause is None and not missed:
            return None
        change = {"round": self.rounds - 1, "time_s": time_s} | _of(report, "state beam rx_beam cause reason")
        if len(self.changes) < MOST_CHANGES:
            self.changes.append(change)
        return change

    def summary(self) -> dict[str, Any]:
        """Sum up a record of at least one round. On a real radio the loss and the hit rate are `nan`."""
        assert self.last is not None
        sums, scored = self._sums, self._sums["scored"] or math.nan
        return {
            "rounds": self.rounds,
            "seconds": self.last.time_s,
            **_of(self.last.report, "state beam rx_beam rss_db fault"),
            "link_up_rate": sums["up"] / self.rounds,
            "rounds_in_state": dict(self._states),
            "mean_probes": sums["probes"] / self.rounds,
            **{name: sums[name] for name in _COUNTED},
            "searches": dict(self._searches),
            "mean_loss_db": self._loss_db / scored,
            "hit_rate": sums["hits"] / scored,
            "changes": self.changes,
        }


def _of(report: Round, names: str) -> dict[str, Any]:
    return {name: getattr(report, name) for name in names.split()}
