"""The flight recorder: which rounds are kept, in what form, and how they are read back. It needs no numpy."""

from __future__ import annotations

import struct
from collections import deque
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec

from controller.daemon.state.database import reading_history, select
from controller.daemon.state.saved import HistoryEvent, SavedRound

if TYPE_CHECKING:
    from controller.tracking.report import Round

AROUND_S = 5.0
"""The rounds of so long before and after an event are kept."""
PROBE_FIELDS = ("probed_beams", "probed_rx_beams", "readings_db")
_MOST_WAITING = 500
"""Of the rounds before an event that has yet to happen: all of `AROUND_S` at 100 rounds a second."""

# A radio of another package may hand out numpy's numbers.
_ENCODER = msgspec.msgpack.Encoder(enc_hook=lambda number: number.item())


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

    def audited(self) -> dict[str, Any] | None:
        audit = next((event for event in self.events if event.kind == "audit"), None)
        if audit is None:
            return None
        probes = (self.probed_beams, self.probed_rx_beams, unpack(self.readings))
        last = (values[-(audit.probes or 0) :] for values in probes)  # an audit ends its round
        return audit.as_row() | {"cause": "audit"} | dict(zip(PROBE_FIELDS, last, strict=True))


class FlightRecorder:
    """Holds a link's latest rounds, and gives up those that are to be stored."""

    def __init__(self, name: str) -> None:
        self.unit = "dBm"
        self.codebooks: str | None = None
        self._name = name
        self._waiting: deque[tuple[float, bytes]] = deque(maxlen=_MOST_WAITING)
        self._event_time = -AROUND_S
        self._routine = False

    def take(self, now: float, events: Sequence[HistoryEvent], report: Round | None) -> list[SavedRound]:
        """Take in a round, or events between two rounds. Return the rounds that are now to be stored."""
        kept = []
        # An audit that hit, or a search that was ordered or is a repeat, says all in its own round.
        if news := [event for event in events if not _is_routine(event)]:
            repeats = all(event.count > 1 for event in news)
            self._routine = repeats and (self._routine or not self._follows_event(now))
            self._event_time = now
            kept = [SavedRound(time, self._name, repeats, data, None) for time, data in self._waiting]
            self._waiting.clear()
        if report is None:
            return kept
        data, follows = self._encode(now, events, report), self._follows_event(now)
        if events or follows:
            codebooks = self.codebooks if report.audit else None
            return [*kept, SavedRound(now, self._name, self._routine or not follows, data, codebooks)]
        while self._waiting and self._waiting[0][0] < now - AROUND_S:
            self._waiting.popleft()
        self._waiting.append((now, data))
        return kept

    def _follows_event(self, now: float) -> bool:
        return 0 <= now - self._event_time < AROUND_S

    def _encode(self, now: float, events: Sequence[HistoryEvent], report: Round) -> bytes:
        search = sweep = None
        if found := report.alignment:
            search = search_summary(now, report) | {name: getattr(found, name) for name in PROBE_FIELDS}
            search["readings_db"] = _pack(found.readings_db)
        if report.audit:
            rows: Any = report.audit.sweep_db
            sweep = _pack(rows) if report.rx_beam is None else b"".join(map(_pack, rows))
        serving = (report.state, report.beam, report.rx_beam, report.rss_db, self.unit)
        probes = (report.probed_beams, report.probed_rx_beams, _pack(report.readings_db))
        return _ENCODER.encode(KeptRound(now, *serving, *probes, events, search, sweep))


def _is_routine(event: HistoryEvent) -> bool:
    return event.reason in ("hit", "forced") or (event.count > 1 and event.kind not in ("state", "move"))


def search_summary(now: float, report: Round) -> dict[str, Any]:
    """Describe a round's search. One that found no link has no result to give."""
    assert report.alignment is not None
    summary = report.alignment.summary() | {"time": now, "cause": report.cause}
    result = ("beam", "rx_beam", "rss_db", "azimuth_deg", "elevation_deg", "confidence")
    return summary if report.alignment.link_up else summary | dict.fromkeys(result)


def read_rounds(path: Path, link: str, since: float, until: float) -> list[KeptRound]:
    clause = "WHERE time BETWEEN ? AND ? AND link = ? ORDER BY time"
    with reading_history(path) as connection:
        rows = select(connection, path, "rounds", clause, since, until, link)
        return [msgspec.msgpack.decode(row["data"], type=KeptRound) for row in rows]


def read_search(path: Path, link: str, event_id: int) -> dict[str, Any] | None:
    """Return the search or audit of this event, with its probes; None if they are not kept."""
    with reading_history(path) as connection:
        event = next(select(connection, path, "events", "WHERE id = ? AND link = ?", event_id, link), None)
    for kept in read_rounds(path, link, event["time"], event["time"]) if event else ():
        return kept.audited() if event and event["kind"] == "audit" else kept.searched()
    return None


def read_sweep(path: Path, link: str, until: float) -> dict[str, Any] | None:
    """Return the sweep of the link's last audit up to this time, with the beams that it is of."""
    clause = "JOIN codebooks ON codebooks.id = codebooks_id WHERE time <= ? AND link = ? ORDER BY time DESC"
    with reading_history(path) as connection:
        for row in select(connection, path, "rounds", clause, until, link):
            kept = msgspec.msgpack.decode(row["data"], type=KeptRound)
            sweep_db = unpack(kept.sweep or b"")
            return {"time": kept.time, "codebooks": row["beams"], "unit": kept.unit, "sweep_db": sweep_db}
    return None


def _pack(readings_db: Sequence[float]) -> bytes:
    return struct.pack(f"<{len(readings_db)}f", *readings_db)


def unpack(readings: bytes) -> list[float]:
    return [round(rss_db, 4) for (rss_db,) in struct.iter_unpack("<f", readings)]
