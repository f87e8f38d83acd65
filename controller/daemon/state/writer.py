"""Every statement that changes the state database: migrating it, adding to it, and keeping it bounded."""

import math
import sqlite3
import time
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

from controller.daemon.config import HistoryConfig
from controller.daemon.state.database import LOCK_WAIT_S, MIGRATIONS, SCHEMA_VERSION, version
from controller.daemon.state.saved import (
    EVENT_COLUMNS,
    HistoryEvent,
    SavedLink,
    SavedRound,
    SavedSite,
    SiteKey,
)

PRUNE_S = 60.0
"""How often old rows are dropped and the rest is synced, which bounds what a power cut loses."""
CATCH_UP = 2
"""The trusted time runs at most so many times as fast as the daemon has. See `_trusted_time`."""
_FILE_SHARE, _STEP_SHARE = 0.85, 0.02
"""Of `max_mb`: the file after pruning; and the growth that brings on a pruning, or a checkpoint."""
_LEAST_ROUNDS_SHARE = 0.25
"""Rounds keep this much of `max_mb`, even where sites and events take the rest and more."""
_ROW_BYTES = 64
"""About what SQLite adds to a round's data, its index included."""


class Writer:
    """The one connection that writes. Give it only a file that has passed `check_and_read`."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._connection = connection = sqlite3.connect(path, timeout=LOCK_WAIT_S, check_same_thread=False)
        self._pruned_at = time.monotonic()
        self._added_bytes = math.inf
        try:
            # A commit is then one append, with no sync: it survives a kill at once, and a power cut after a
            # checkpoint. So an SD card sees few and large writes.
            connection.execute("PRAGMA journal_mode = WAL")
            connection.execute("PRAGMA synchronous = NORMAL")
            if steps := "".join(MIGRATIONS[version(connection, path) :]):
                # One transaction, the version included: a kill leaves the old database or the new one.
                connection.executescript(
                    f"BEGIN IMMEDIATE; {steps} PRAGMA user_version = {SCHEMA_VERSION}; COMMIT;"
                )
            self._inode = path.stat().st_ino
        except BaseException:
            connection.close()
            raise

    def is_orphaned(self) -> bool:
        """Return whether the file has been removed or replaced, so that what is written would be lost."""
        return not self._path.exists() or self._path.stat().st_ino != self._inode

    def empty_log(self) -> None:
        """An orphan's log keeps its name, and SQLite would apply it to the file that has taken its place."""
        self._connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")

    def write(
        self,
        events: Iterable[HistoryEvent],
        rounds: Collection[SavedRound],
        links: Mapping[str, SavedLink],
        sites: Mapping[SiteKey, SavedSite | None],
        max_events: int,
    ) -> None:
        """In one transaction: add events and rounds, and replace links and sites. Events get their ids."""
        with self._connection as connection:
            ids = [
                (event, self._fold(event) if event.first_time else self._insert(event)) for event in events
            ]
            connection.execute(
                "DELETE FROM events WHERE id <= (SELECT max(id) FROM events) - ?", (max_events,)
            )
            connection.executemany(
                "INSERT OR IGNORE INTO codebooks (beams) VALUES (?)",
                {(saved.codebooks,) for saved in rounds if saved.codebooks},
            )
            connection.executemany(
                "INSERT INTO rounds VALUES (NULL, ?, ?, ?, ?, (SELECT id FROM codebooks WHERE beams = ?))",
                rounds,
            )
            connection.executemany(
                "REPLACE INTO links VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
                [_plain((name, *saved[:-1], *(saved.pin or [None] * 4))) for name, saved in links.items()],
            )
            for key, site in sites.items():
                connection.execute("DELETE FROM sites WHERE link = ? AND kind = ?", key)
                if site is not None:
                    connection.execute(f"INSERT INTO sites VALUES (?, ?{', ?' * len(site)})", (*key, *site))
        for event, number in ids:
            event.id = number
        self._added_bytes += sum(len(saved.data) + _ROW_BYTES for saved in rounds)

    def prune_if_due(self, retention: HistoryConfig) -> None:
        """Drop what is too old or takes too much room, and make the rest durable."""
        most_bytes, now = retention.max_mb * 1e6, time.monotonic()
        if now < self._pruned_at + PRUNE_S and self._added_bytes < _STEP_SHARE * most_bytes:
            return
        with self._connection as connection:
            self._drop_before(self._trusted_time(now - self._pruned_at) - retention.max_days * 86_400)
            if (excess := self._used_bytes() - _FILE_SHARE * most_bytes) > 0:
                self._drop_rounds(excess + _STEP_SHARE * most_bytes, _LEAST_ROUNDS_SHARE * most_bytes)
        self._pruned_at, self._added_bytes = now, 0
        if self._path.stat().st_size > most_bytes > self._used_bytes() / _FILE_SHARE:
            connection.execute("VACUUM")  # max_mb was lowered, and a file never shrinks by itself
        step_pages = math.ceil(_STEP_SHARE * most_bytes / self._value("PRAGMA page_size"))
        connection.execute(f"PRAGMA wal_autocheckpoint = {step_pages}")
        connection.execute(f"PRAGMA journal_size_limit = {int(2 * _STEP_SHARE * most_bytes)}")
        connection.execute("PRAGMA wal_checkpoint(PASSIVE)")

    def close(self) -> None:
        self._connection.close()

    def _fold(self, event: HistoryEvent) -> int | None:
        """Count a repeat in the row of its first time, which may be gone. Return the row's id."""
        query = "SELECT id FROM events WHERE link = ? AND time = ? AND kind = ? ORDER BY id DESC"
        number: int | None = self._value(query, event.link, event.first_time, event.kind)
        if number is None:
            return self._insert(event)
        update = "UPDATE events SET count = ?, last_time = ? WHERE id = ?"
        self._connection.execute(update, (event.count, event.last_time, number))
        return number

    def _insert(self, event: HistoryEvent) -> int | None:
        values = _plain(getattr(event, name) for name in EVENT_COLUMNS[1:])
        query = f"INSERT INTO events ({', '.join(EVENT_COLUMNS)}) VALUES (?{', ?' * len(values)})"
        return self._connection.execute(query, (event.first_time or event.time, *values)).lastrowid

    def _trusted_time(self, elapsed_s: float) -> float:
        """Return the time by which age is judged: the clock's, but it follows a leap ahead only slowly.

        A clock that is a year ahead cannot be told from a year in which the daemon did not run.
        """
        now = time.time()
        trusted: float = self._value("SELECT trusted_time FROM clock") or now
        trusted = max(trusted, min(now, trusted + CATCH_UP * elapsed_s))
        self._connection.execute("REPLACE INTO clock (rowid, trusted_time) VALUES (1, ?)", (trusted,))
        return min(now, trusted)

    def _drop_before(self, oldest: float) -> None:
        # A row that was written after one that stays is not old: the clock was behind.
        for table, last_time in (("events", "coalesce(last_time, time)"), ("rounds", "time")):
            first = self._value(f"SELECT id FROM {table} NOT INDEXED WHERE time >= ? ORDER BY id", oldest)
            delete = f"DELETE FROM {table} WHERE id < ? AND {last_time} < ?"
            self._connection.execute(delete, (first or math.inf, oldest))
        self._connection.execute("DELETE FROM links WHERE time < ? AND pin_beam IS NULL", (oldest,))

    def _drop_rounds(self, excess_bytes: float, least_bytes: float) -> None:
        """Drop the oldest of the routine rounds or of the others, whichever take more room.

        So neither a night of audits nor a long outage pushes out the rounds in which something happened.
        """
        size = f"length(data) + length(link) + {_ROW_BYTES}"
        sizes = [self._value(f"SELECT total({size}) FROM rounds WHERE routine = ?", kind) for kind in (0, 1)]
        kept = max(least_bytes, sum(sizes) - excess_bytes)
        for routine, held in enumerate(sizes):
            surplus, last_id = held - max(kept / 2, kept - sizes[1 - routine]), 0
            rows = self._connection.execute(f"SELECT id, {size} FROM rounds WHERE routine = ?", (routine,))
            while surplus > 0:
                last_id, row_bytes = next(rows)
                surplus -= row_bytes
            rows.close()
            self._connection.execute("DELETE FROM rounds WHERE id <= ? AND routine = ?", (last_id, routine))
        self._connection.execute(
            "DELETE FROM codebooks WHERE id NOT IN (SELECT codebooks_id FROM rounds WHERE codebooks_id)"
        )

    def _used_bytes(self) -> float:
        pages = self._value("PRAGMA page_count") - self._value("PRAGMA freelist_count")
        return float(pages * self._value("PRAGMA page_size"))

    def _value(self, query: str, *values: object) -> Any:
        """Return the first value of the first row, if there is one."""
        return next(self._connection.execute(query, values), [None])[0]


def _plain(row: Iterable[Any]) -> list[object]:
    """A radio of another package may name its beams by numpy's integers, which SQLite stores as bytes."""
    return [value.item() if hasattr(value, "item") else value for value in row]
