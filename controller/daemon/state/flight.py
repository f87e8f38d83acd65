"""The flight recorder: a link's events, the rounds around them, and how those are read back.

It imports no numpy, so that `beamctl history` is quick.
"""

from __future__ import annotations

import re
import struct
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import repeat
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec

from controller.daemon.formatting import plain_number
from controller.daemon.state.database import select
from controller.daemon.state.saved import EventKind, HistoryEvent, SavedRound, SavedSite
from controller.daemon.state.store import Store

if TYPE_CHECKING:
    from controller.tracking.report import Round

AROUND_S = 5.0
"""The rounds of so long before and after an event are kept."""
REPEAT_S = 120.0
"""Events that take turns, as those of a link that flaps, fold if each comes again within this time."""
BY_PIN = "by a pin"
"""The reason of a move that the user made."""
_REMEMBERED = 12
"""Two turns of a link that is lost, searched for, moved, and found again."""
_MOST_WAITING = 500
"""Of the rounds before an event that has yet to happen: all of `AROUND_S` at 100 rounds a second."""
PROBE_FIELDS = ("probed_beams", "probed_rx_beams", "readings_db")


class KeptRound(msgspec.Struct, array_like=True):
    """It is stored by position, so a field may only be added, at the end and with a default."""

    time: float
    state: str
    beam: int | None
    rx_beam: int | None
    rss_db: float
    unit: str
    probed_beams: list[int]
    probed_rx_beams: list[int]
    readings: bytes
    events: Sequence[HistoryEvent]
    search: dict[str, Any] | None
    """`search_summary`, and the search's own probes."""
    sweep: bytes | None
    """An audit's reading of each beam, or of each pair row by row."""

    def searched(self) -> dict[str, Any] | None:
        return self.search and self.search | {"readings_db": unpack(self.search["readings_db"])}

    def probes(self, last: int = 0) -> dict[str, Any]:
        lists: Any = (self.probed_beams, self.probed_rx_beams, unpack(self.readings))
        return {name: values[-last:] for name, values in zip(PROBE_FIELDS, lists, strict=True)}

    def audited(self) -> dict[str, Any] | None:
        """An audit ends its round, so its probes are the last."""
        audit = next((event for event in self.events if event.kind == "audit"), None)
        return audit.as_row() | {"cause": "audit"} | self.probes(audit.probes or 0) if audit else None


_encode = msgspec.msgpack.Encoder(enc_hook=plain_number).encode
_decode = msgspec.msgpack.Decoder(KeptRound).decode


class FlightRecorder:
    """Records one link's events, and holds its latest rounds until an event makes them worth storing."""

    def __init__(self, name: str, store: Store) -> None:
        self.unit, self.codebooks = "dBm", ""
        self._name, self._store = name, store
        self._waiting: deque[tuple[float, bytes]] = deque(maxlen=_MOST_WAITING)
        self._news_time, self._routine = -AROUND_S, False
        self._rows: deque[HistoryEvent] = deque(maxlen=_REMEMBERED)
        """The last event that went into each of the history's latest rows, in order of time."""

    def record(self, now: float, events: list[HistoryEvent], report: Round | None, wait: bool = True) -> None:
        """Take in a round, or events between two rounds, and `wait` for the commit of any events."""
        for event in events:
            self._fold(event)
        follows = 0 <= now - self._news_time < AROUND_S
        # An audit that hit, or a search that was ordered or is a repeat, says all in its own round.
        if news := [event for event in events if not _is_routine(event)]:
            repeats = all(event.count > 1 for event in news)
            self._routine, self._news_time, follows = repeats and (self._routine or not follows), now, True
            self._store.keep((), [SavedRound(at, self._name, repeats, data) for at, data in self._waiting])
            self._waiting.clear()
        if report is not None:
            self._keep(now, events, report, follows)
        if events:
            self._store.record(events, wait)

    def _fold(self, event: HistoryEvent) -> None:
        """Mark a repeat, so that no trouble pushes its own start out of view.

        An event repeats the one just before it. Or it has happened twice of late, with others between: the
        history then shows two whole turns, in order, and counts the rest.
        """
        key, rows = _key(event), self._rows
        recent = [row for row in rows if row is rows[-1] or 0 <= event.time - row.time < REPEAT_S]
        alike = [row for row in recent if row.kind == event.kind and _key(row) == key]
        asked_for = event.kind in ("pin", "unpin") or event.reason in ("forced", BY_PIN)
        if alike and ((row := alike[-1]) is rows[-1] or len(alike) > 1) and not asked_for:
            event.count, event.first_time = row.count + 1, row.first_time or row.time
            event.last_time = event.time
            rows.remove(row)
        rows.append(event)

    def _keep(self, now: float, events: list[HistoryEvent], report: Round, follows_news: bool) -> None:
        search = sweep = None
        if found := report.alignment:
            search = search_summary(now, report) | {name: getattr(found, name) for name in PROBE_FIELDS}
            search["readings_db"] = _pack(found.readings_db)
        if report.audit:
            rows: Any = report.audit.sweep_db
            sweep = _pack(rows) if report.rx_beam is None else b"".join(map(_pack, rows))
        serving = (report.state, report.beam, report.rx_beam, report.rss_db, self.unit)
        probes = (report.probed_beams, report.probed_rx_beams, _pack(report.readings_db))
        data = _encode(KeptRound(now, *serving, *probes, events, search, sweep))
        if events or follows_news:
            routine, codebooks = self._routine or not follows_news, self.codebooks if report.audit else None
            self._store.keep((), [SavedRound(now, self._name, routine, data, codebooks)])
        else:
            while self._waiting and self._waiting[0][0] < now - AROUND_S:
                self._waiting.popleft()
            self._waiting.append((now, data))


def round_events(now: float, link: str, report: Round, changed: bool) -> list[HistoryEvent]:
    """`changed` is whether the round ended in another state than the one before."""
    events = []

    def add(kind: EventKind, reason: str, beam_of: object, source: object = None, *fields: str) -> None:
        details: Any = {name: getattr(beam_of, name, None) for name in ("beam", "rx_beam", "rss_db")}
        details |= {name: getattr(source, name) for name in fields}
        events.append(HistoryEvent(now, link, kind, str(report.state), reason, **details))

    if (found := report.alignment) and found.link_up:
        add("alignment", str(report.cause), found, found, "probes", "seconds", "policy", "confidence")
    elif found:
        add("failed_search", str(report.cause), None, found, "probes", "seconds", "policy")
    if audit := report.audit:
        add("audit", "hit" if audit.hit else "miss", audit, audit, "probes", "loss_db", "confidence")
    if result := getattr(report, "refinement", None):
        outcome = "on refined phases" if result.refined else "the codebook's beam is as good"
        add("refine", result.reason or outcome, report, result, "probes", "seconds", "gain_db")
    if move := report.move:
        add("move", move.reason, report, move, "from_beam", "from_rx_beam", "from_rss_db")
    if changed:
        add("state", report.reason, report)
    return events


def wording(text: str) -> str:
    """Return a message without its numbers: one that repeats may give other levels or counts each time."""
    return re.sub(r"-?[\d.]+", "", text)


def _key(event: HistoryEvent) -> tuple[object, ...]:
    # Which beam a search in vain ends on is a matter of noise, and the link does not take it.
    beams = () if event.reason == "retry" else (event.beam, event.rx_beam, event.from_beam)
    return event.kind, event.state, wording(event.reason), *beams


def _is_routine(event: HistoryEvent) -> bool:
    return event.reason in ("hit", "forced") or (event.count > 1 and event.kind not in ("state", "move"))


def search_summary(now: float, report: Round) -> dict[str, Any]:
    """Describe a round's search. One that found no link has no result to give."""
    assert report.alignment is not None
    summary = report.alignment.summary() | {"time": now, "cause": report.cause}
    result = ("beam", "rx_beam", "rss_db", "azimuth_deg", "elevation_deg", "confidence")
    return summary if report.alignment.link_up else summary | dict.fromkeys(result)


def read_rounds(path: Path, link: str, since: float, until: float) -> list[KeptRound]:
    query = "SELECT data FROM rounds WHERE time BETWEEN ? AND ? AND link = ? ORDER BY time"
    return select(path, lambda row: _decode(row[0]), query, since, until, link)


def read_search(path: Path, link: str, event_id: int) -> dict[str, Any] | None:
    """Return the search or audit of this event, with its probes; None if they are not kept."""
    query = "SELECT data, kind FROM events JOIN rounds USING (time, link) WHERE events.id = ? AND link = ?"
    found = select(path, lambda row: (_decode(row[0]), row[1]), query, event_id, link)
    return next((kept.audited() if kind == "audit" else kept.searched() for kept, kind in found), None)


def read_sweep(path: Path, link: str, until: float) -> SavedSite | None:
    """Return the link's last audit up to this time, as a site of one sweep."""
    query = """SELECT data, beams FROM rounds JOIN codebooks ON codebooks.id = codebooks_id
        WHERE time <= ? AND link = ? ORDER BY time DESC LIMIT 1"""
    found = select(path, lambda row: (_decode(row[0]), row[1]), query, until, link)
    return next((SavedSite(kept.time, beams, kept.unit, 1, kept.sweep or b"") for kept, beams in found), None)


def each_probe(beams: Any, rx_beams: Any, levels_db: Any) -> Iterator[tuple[int, int | None, float]]:
    """`rx_beams` is empty where one end steers."""
    return zip(beams, rx_beams or repeat(None), levels_db, strict=False)


def _pack(readings_db: Sequence[float]) -> bytes:
    return struct.pack(f"<{len(readings_db)}f", *readings_db)


def unpack(readings: bytes) -> list[float]:
    return [round(rss_db, 4) for (rss_db,) in struct.iter_unpack("<f", readings)]
