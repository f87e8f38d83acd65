"""A tracker's rounds, summed up and, where the channel is known, scored against the best beam."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, cast

from controller.evaluation.truth import Score, score
from controller.measurement.statistics import HIT_DB
from controller.tracking.states import Cause, State

if TYPE_CHECKING:
    from controller.alignment.result import Alignment
    from controller.tracking.report import Round
    from drivers.radio import Radio

MOST_CHANGES = 10_000
MOST_SAMPLES = 5_000


@dataclass(frozen=True, slots=True)
class Change:
    """A round that changed the state or its reason, ran a full search, or was corrected by an audit."""

    round: int
    time_s: float
    state: State
    beam: int
    rx_beam: int | None
    cause: Cause | None
    reason: str


class Sample(NamedTuple):
    time_s: float
    state: State
    beam: int
    rx_beam: int | None
    rss_db: float
    probes: int
    score: Score | None


def score_round(radio: Radio, report: Round) -> Score | None:
    """Judge the serving beam by the radio's present channel, as an alignment is judged."""
    return score(radio, cast("Alignment", report))  # only `beam` and `rx_beam` are read


class TrackRecord:
    """Takes bounded memory, however long the run: `samples` thins out and `changes` keeps the first."""

    def __init__(self, radio: Radio) -> None:
        self._radio = radio
        self.rounds = 0
        self.last: Round | None = None
        self.changes: list[Change] = []
        self.samples: list[Sample] = []
        self._sample_every = 1
        self._seconds = 0.0
        self._states: Counter[State] = Counter()
        self._searches: Counter[Cause] = Counter()
        self._probes = self._round_trips = self._beam_changes = self._rounds_up = 0
        self._audits = self._audit_hits = self._scored = self._hits = 0
        self._loss_db = 0.0

    def add(self, time_s: float, report: Round) -> Change | None:
        """Take in a round before the channel moves on. Return it as a change, if it is one."""
        last, judged = self.last, score_round(self._radio, report)
        if self.rounds % self._sample_every == 0:
            self.samples.append(
                Sample(
                    time_s, report.state, report.beam, report.rx_beam, report.rss_db, report.probes, judged
                )
            )
            if len(self.samples) > MOST_SAMPLES:
                self.samples, self._sample_every = self.samples[::2], 2 * self._sample_every
        self._seconds = time_s
        self._states[report.state] += 1
        self._probes += report.probes
        self._round_trips += report.round_trips
        self._rounds_up += report.link_up
        self._beam_changes += last is not None and (last.beam, last.rx_beam) != (report.beam, report.rx_beam)
        if report.cause is not None:
            self._searches[report.cause] += 1
        if report.audit is not None:
            self._audits += 1
            self._audit_hits += report.audit.hit
        if judged is not None:
            self._scored += 1
            self._hits += judged.loss_db <= HIT_DB
            self._loss_db += judged.loss_db
        self.rounds += 1
        self.last = report

        missed = report.audit is not None and not report.audit.hit
        if last is not None and last.reason == report.reason and report.cause is None and not missed:
            return None
        change = Change(
            self.rounds - 1, time_s, report.state, report.beam, report.rx_beam, report.cause, report.reason
        )
        if len(self.changes) < MOST_CHANGES:
            self.changes.append(change)
        return change

    def summary(self) -> Summary:
        """Sum up a record of at least one round."""
        assert self.last is not None
        return Summary(
            rounds=self.rounds,
            seconds=self._seconds,
            state=self.last.state,
            beam=self.last.beam,
            rx_beam=self.last.rx_beam,
            rss_db=self.last.rss_db,
            link_up_rate=self._rounds_up / self.rounds,
            rounds_in_state=dict(self._states),
            probes=self._probes,
            mean_probes=self._probes / self.rounds,
            round_trips=self._round_trips,
            beam_changes=self._beam_changes,
            searches=dict(self._searches),
            audits=self._audits,
            audit_hits=self._audit_hits,
            mean_loss_db=self._loss_db / self._scored if self._scored else math.nan,
            hit_rate=self._hits / self._scored if self._scored else math.nan,
        )


@dataclass(frozen=True)
class Summary:
    rounds: int
    seconds: float
    """When the last round began."""
    state: State
    beam: int
    rx_beam: int | None
    rss_db: float
    link_up_rate: float
    rounds_in_state: dict[State, int]
    probes: int
    mean_probes: float
    round_trips: int
    beam_changes: int
    searches: dict[Cause, int]
    audits: int
    audit_hits: int
    mean_loss_db: float
    """Against the true best beam; `nan` on a real radio, as `hit_rate` is."""
    hit_rate: float
