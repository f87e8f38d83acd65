"""The history's events: those that a round gives, and how their repeats fold."""

import re
from collections import deque
from dataclasses import dataclass

from controller.daemon.state.saved import HistoryEvent
from controller.tracking.report import Round
from controller.tracking.states import Cause

REPEAT_S = 120.0
"""Events that take turns, as those of a link that flaps, fold if each comes again within this time."""
BY_PIN = "by a pin"
"""The reason of a move that the user made."""
_REMEMBERED = 12
"""Two turns of a link that is lost, searched for, moved, and found again."""


def round_events(now: float, link: str, report: Round, changed: bool) -> list[HistoryEvent]:
    """`changed` is whether the round ended in another state than the one before."""
    state, events = str(report.state), []
    serving = (report.beam, report.rx_beam, report.rss_db)
    if found := report.alignment:
        search = HistoryEvent(now, link, "failed_search", state, str(report.cause))
        search.probes, search.seconds, search.policy = found.probes, found.seconds, found.policy
        if found.link_up:
            search.kind, search.confidence = "alignment", found.confidence
            search.beam, search.rx_beam, search.rss_db = found.beam, found.rx_beam, found.rss_db
        events.append(search)
    if audit := report.audit:
        check = HistoryEvent(
            now, link, "audit", state, "hit" if audit.hit else "miss", audit.beam, audit.rx_beam
        )
        check.probes, check.loss_db, check.confidence = audit.probes, audit.loss_db, audit.confidence
        events.append(check)
    if result := getattr(report, "refinement", None):
        outcome = result.reason or (
            "on refined phases" if result.refined else "the codebook's beam is as good"
        )
        refined = HistoryEvent(now, link, "refine", state, outcome, *serving, result.probes, result.seconds)
        refined.gain_db = result.gain_db
        events.append(refined)
    if move := report.move:
        moved = HistoryEvent(now, link, "move", state, move.reason, *serving)
        moved.from_beam, moved.from_rx_beam = move.from_beam, move.from_rx_beam
        moved.from_rss_db = move.from_rss_db
        events.append(moved)
    if changed:
        events.append(HistoryEvent(now, link, "state", state, report.reason, *serving))
    return events


@dataclass
class _Row:
    key: tuple[object, ...]
    first_time: float
    last_time: float
    count: int = 1


class Folding:
    """Marks the repeats among one link's events, so that no trouble pushes its own start out of view.

    An event repeats the one just before it. Or it has happened twice of late, with others between: the
    history then shows two whole turns, in order, and counts the rest.
    """

    def __init__(self) -> None:
        self._rows: deque[_Row] = deque(maxlen=_REMEMBERED)
        self._latest: _Row | None = None

    def take(self, event: HistoryEvent) -> None:
        key = _key(event)
        alike = [
            row
            for row in self._rows
            if row.key == key and (row is self._latest or 0 <= event.time - row.last_time < REPEAT_S)
        ]
        asked_for = event.kind in ("pin", "unpin") or event.reason in (Cause.FORCED, BY_PIN)
        if alike and (alike[-1] is self._latest or len(alike) > 1) and not asked_for:
            self._latest = row = alike[-1]
            row.count, row.last_time = row.count + 1, event.time
            event.count, event.first_time, event.last_time = row.count, row.first_time, event.time
        else:
            self._latest = _Row(key, event.time, event.time)
            self._rows.append(self._latest)


def without_numbers(text: str) -> str:
    """A message that repeats may give other levels or counts each time."""
    return re.sub(r"-?[\d.]+", "", text)


def _key(event: HistoryEvent) -> tuple[object, ...]:
    # Which beam a search in vain ends on is a matter of noise, and the link does not take it.
    beams = () if event.reason == Cause.RETRY else (event.beam, event.rx_beam, event.from_beam)
    return event.kind, event.state, without_numbers(event.reason), *beams
