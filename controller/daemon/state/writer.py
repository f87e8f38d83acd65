"""Every statement that changes the state database: migrating it, adding to it, and keeping it bounded."""

import math
import sqlite3
import time
from collections.abc import Collection, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from controller.daemon.config import HistoryConfig
from controller.daemon.state.database import LOCK_WAIT_S, migration
from controller.daemon.state.saved import EVENT_COLUMNS, HistoryEvent, Pin, Saved, SavedRound, SavedSnapshot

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
Rounds = Collection[SavedRound]
_LINK_COLUMNS = {"snapshot": SavedSnapshot._fields, "pin": tuple(f"pin_{name}" for name in Pin._fields)}


class Writer(sqlite3.Connection):
    """The one connection that writes. Give it only a file that has passed `check_and_read`."""

    def __init__(self, path: Path) -> None:
        super().__init__(path, timeout=LOCK_WAIT_S, check_same_thread=False)
        # A commit is then one append, with no sync: it survives a kill at once, and a power cut after a
        # checkpoint. So an SD card sees few and large writes.
        self.executescript(f"PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; {migration(self, path)}")
        self._path, self._inode = path, path.stat().st_ino
        self._pruned_at, self._added_bytes = time.monotonic(), math.inf

    def is_orphaned(self) -> bool:
        """Return whether the file has been removed or replaced, so that what is written would be lost."""
        if self._path.exists() and self._path.stat().st_ino == self._inode:
            return False
        # Its log keeps its name, and SQLite would apply that to the file that has taken its place.
        with suppress(sqlite3.Error):
            self.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        return True

    def write(self, events: Iterable[HistoryEvent], rounds: Rounds, saved: Saved, max_events: int) -> None:
        """Add and replace all this in one transaction. Events get their ids."""
        with self:
            ids = [(event, self._add(event)) for event in events]
            self._run("DELETE FROM events WHERE id <= (SELECT max(id) FROM events) - ?", max_events)
            for codebooks in {kept.codebooks for kept in rounds} - {None}:
                self._run("INSERT OR IGNORE INTO codebooks (beams) VALUES (?)", codebooks)
            codebooks_id = "SELECT id FROM codebooks WHERE beams = ?"
            self.executemany(f"INSERT INTO rounds VALUES (NULL, ?, ?, ?, ?, ({codebooks_id}))", rounds)
            for key, value in saved.items():
                self._save(*key, value)
        for event, number in ids:
            event.id = number
        self._added_bytes += sum(len(kept.data) + _ROW_BYTES for kept in rounds)

    def prune_if_due(self, retention: HistoryConfig) -> None:
        """Drop what is too old or takes too much room, and make the rest durable."""
        most_bytes, now = retention.max_mb * 1e6, time.monotonic()
        if now < self._pruned_at + PRUNE_S and self._added_bytes < _STEP_SHARE * most_bytes:
            return
        with self:
            self._drop_before(self._trusted_time(now - self._pruned_at) - retention.max_days * 86_400)
            if (excess := self._used_bytes() - _FILE_SHARE * most_bytes) > 0:
                self._drop_rounds(excess + _STEP_SHARE * most_bytes, _LEAST_ROUNDS_SHARE * most_bytes)
        self._pruned_at, self._added_bytes = now, 0
        if self._path.stat().st_size > most_bytes > self._used_bytes() / _FILE_SHARE:
            self.execute("VACUUM")  # max_mb was lowered, and a file never shrinks by itself
        step_pages = math.ceil(_STEP_SHARE * most_bytes / self._run("PRAGMA page_size"))
        self.execute(f"PRAGMA wal_autocheckpoint = {step_pages}")
        self.execute(f"PRAGMA journal_size_limit = {int(2 * _STEP_SHARE * most_bytes)}")
        self.execute("PRAGMA wal_checkpoint(PASSIVE)")

    def _add(self, event: HistoryEvent) -> int:
        """Return the event's id. A repeat is counted in the row of its first time, unless that is gone."""
        first = "SELECT id FROM events WHERE link = ? AND time = ? AND kind = ? ORDER BY id DESC"
        if event.first_time and (row := self._run(first, event.link, event.first_time, event.kind)):
            update = "UPDATE events SET count = ?, last_time = ? WHERE id = ?"
            self._run(update, event.count, event.last_time, row)
            return int(row)
        values = [getattr(event, name) for name in EVENT_COLUMNS[1:]]
        query = f"INSERT INTO events ({', '.join(EVENT_COLUMNS)}) VALUES (?{', ?' * len(values)})"
        self._run(query, event.first_time or event.time, *values)
        return int(self._run("SELECT last_insert_rowid()"))

    def _save(self, name: str, kind: str, value: Any) -> None:
        if columns := _LINK_COLUMNS.get(kind):
            self._run("INSERT OR IGNORE INTO links (name, time, device) VALUES (?, ?, '')", name, time.time())
            values = value or [None] * len(columns)
            self._run(f"UPDATE links SET {' = ?, '.join(columns)} = ? WHERE name = ?", *values, name)
        elif value is None:
            self._run("DELETE FROM sites WHERE link = ? AND kind = ?", name, kind)
        else:
            self._run(f"REPLACE INTO sites VALUES (?, ?{', ?' * len(value)})", name, kind, *value)

    def _trusted_time(self, elapsed_s: float) -> float:
        """Return the time by which age is judged: the clock's, but it follows a leap ahead only slowly.

        A clock that is a year ahead cannot be told from a year in which the daemon did not run.
        """
        now = time.time()
        trusted: float = self._run("SELECT trusted_time FROM clock") or now
        trusted = max(trusted, min(now, trusted + CATCH_UP * elapsed_s))
        self._run("REPLACE INTO clock (rowid, trusted_time) VALUES (1, ?)", trusted)
        return min(now, trusted)

    def _drop_before(self, oldest: float) -> None:
        # A row that was written after one that stays is not old: the clock was behind.
        for table, last_time in (("events", "coalesce(last_time, time)"), ("rounds", "time")):
            first = self._run(f"SELECT id FROM {table} NOT INDEXED WHERE time >= ? ORDER BY id", oldest)
            self._run(f"DELETE FROM {table} WHERE id < ? AND {last_time} < ?", first or math.inf, oldest)
        self._run("DELETE FROM links WHERE time < ? AND pin_beam IS NULL", oldest)

    def _drop_rounds(self, excess_bytes: float, least_bytes: float) -> None:
        """Drop the oldest of the routine rounds or of the others, whichever take more room.

        So neither a night of audits nor a long outage pushes out the rounds in which something happened.
        """
        size = f"length(data) + length(link) + {_ROW_BYTES}"
        sizes = [self._run(f"SELECT total({size}) FROM rounds WHERE routine = ?", kind) for kind in (0, 1)]
        kept = max(least_bytes, sum(sizes) - excess_bytes)
        summed = f"SELECT id, sum({size}) OVER (ORDER BY id) AS bytes FROM rounds WHERE routine = ?"
        for routine, held in enumerate(sizes):
            if (surplus := held - max(kept / 2, kept - sizes[1 - routine])) > 0:
                last_id = self._run(f"SELECT id FROM ({summed}) WHERE bytes >= ?", routine, surplus)
                self._run("DELETE FROM rounds WHERE id <= ? AND routine = ?", last_id, routine)
        used = "SELECT codebooks_id FROM rounds WHERE codebooks_id"
        self._run(f"DELETE FROM codebooks WHERE id NOT IN ({used})")

    def _used_bytes(self) -> float:
        pages = self._run("PRAGMA page_count") - self._run("PRAGMA freelist_count")
        return float(pages * self._run("PRAGMA page_size"))

    def _run(self, query: str, *values: object) -> Any:
        """Run a statement, and return the first value of its first row, if it has one."""
        # A radio of another package may name its beams by numpy's integers, which SQLite stores as bytes.
        plain = [value.item() if hasattr(value, "item") else value for value in values]
        return next(self.execute(query, plain), [None])[0]
