"""The state database: its schema, and every statement that reads or writes it."""

import sqlite3
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import msgspec

from controller.daemon.state.saved import HistoryEvent, SavedLink, SavedSite, SiteKey
from drivers.errors import BeamctlError

FILE_NAME = "beamctl.db"

# Entry n takes a database from version n to n + 1. A released entry never changes.
_MIGRATIONS = (
    """
CREATE TABLE events (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    time REAL NOT NULL, link TEXT NOT NULL, kind TEXT NOT NULL, state TEXT NOT NULL, reason TEXT NOT NULL,
    beam INTEGER, rx_beam INTEGER, rss_db REAL, probes INTEGER, seconds REAL, policy TEXT, loss_db REAL
);
CREATE INDEX events_of_link ON events (link, id);
CREATE TABLE links (
    name TEXT PRIMARY KEY,
    time REAL NOT NULL, device TEXT NOT NULL, snapshot TEXT, pin_beam INTEGER, pin_rx_beam INTEGER
);""",
    """
CREATE TABLE sites (
    link TEXT NOT NULL, kind TEXT NOT NULL,
    time REAL NOT NULL, codebooks TEXT NOT NULL, unit TEXT NOT NULL, sweep_count INTEGER NOT NULL,
    sweeps BLOB NOT NULL, streak INTEGER NOT NULL, audited_wrong INTEGER NOT NULL, misfit TEXT,
    PRIMARY KEY (link, kind)
);""",
)
SCHEMA_VERSION = len(_MIGRATIONS)
_FIRST_WITH_SITES = 2
# SQLITE_ERROR is what a missing table or column gives.
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)
_LAST_ID = 2**63 - 1
_LOCK_WAIT_S = 0.5
"""Outlasts another program's commit. A longer lock is reported, and tried again later."""
_KEPT_LOG_BYTES = 8 * 2**20
"""A write-ahead log that has grown is cut back to this: twice the size at which SQLite checkpoints it."""

_EVENT_COLUMNS = ", ".join(HistoryEvent._fields)
_LINK_COLUMNS = ", ".join(SavedLink._fields)
_SITE_COLUMNS = ", ".join(SavedSite._fields)


class NewerDatabaseError(BeamctlError):
    """The file is a later version's, and must be left as it is."""


class _DamageError(sqlite3.DatabaseError):
    sqlite_errorcode = sqlite3.SQLITE_CORRUPT


def is_damage(error: Exception) -> bool:
    """Tell a file that will never work from a disk that is full, or a lock that will pass."""
    return (
        isinstance(error, sqlite3.DatabaseError) and getattr(error, "sqlite_errorcode", 0) & 0xFF in _DAMAGE
    )


def remedy(error: Exception) -> str:
    """Return what to do about an error from the database or its disk."""
    if getattr(error, "sqlite_errorcode", 0) & 0xFF == sqlite3.SQLITE_BUSY:
        return "another program holds it, so close that"
    return (
        "the daemon sets it aside and starts a new one"
        if is_damage(error)
        else "check its disk and its permissions"
    )


def set_aside(path: Path) -> Path:
    """Rename a damaged database, with its log, to a name that nothing has yet. Return that name."""
    stem = f"{path.name}.damaged-{time.strftime('%Y%m%dT%H%M%S')}"
    aside, attempt = path.with_name(stem), 1
    while aside.exists():
        attempt += 1
        aside = path.with_name(f"{stem}-{attempt}")
    for suffix in ("-wal", "-shm", ""):
        if (part := Path(f"{path}{suffix}")).exists():
            part.rename(f"{aside}{suffix}")
    return aside


def check_and_read(
    path: Path, every_event: bool = False
) -> tuple[dict[str, SavedLink], dict[SiteKey, SavedSite]]:
    """Check the whole file and return its links and sites. It does not write, so it works on a full disk.

    SQLite checks the structure but no values. Those of the events take long, and need `every_event`.
    """
    if not path.exists():
        return {}, {}
    with _reading(path) as connection:
        if not _version(connection, path):
            return {}, {}
        (verdict,) = connection.execute("PRAGMA quick_check(1)").fetchone()
        if verdict != "ok":
            raise _DamageError(verdict.splitlines()[-1])
        if every_event:
            for values in connection.execute(f"SELECT {_EVENT_COLUMNS} FROM events"):
                msgspec.convert(values, HistoryEvent)
        rows = connection.execute(f"SELECT name, {_LINK_COLUMNS} FROM links")
        links = msgspec.convert({name: values for name, *values in rows}, dict[str, SavedLink])
        return links, _sites(connection, path)


def read_sites(path: Path) -> dict[SiteKey, SavedSite]:
    with _reading_history(path) as connection:
        return _sites(connection, path)


def read_events(
    path: Path, link: str | None, kind: str | None, since: float | None, before_id: int | None, limit: int
) -> list[dict[str, object]]:
    """Return the newest events that match and are older than `before_id`, the newest first."""
    filters = {"id < ?": before_id or _LAST_ID, "link = ?": link, "kind = ?": kind, "time >= ?": since}
    given = {test: value for test, value in filters.items() if value is not None}
    query = f"SELECT id, {_EVENT_COLUMNS} FROM events WHERE {' AND '.join(given)} ORDER BY id DESC LIMIT ?"
    with _reading_history(path) as connection:
        rows = connection.execute(query, (*given.values(), limit)) if _version(connection, path) else ()
        return [{"id": number, **msgspec.convert(values, HistoryEvent)._asdict()} for number, *values in rows]


def link_names(path: Path) -> list[str]:
    """Return the links that have a history or a saved state."""
    query = "SELECT link FROM events UNION SELECT name FROM links"
    with _reading_history(path) as connection:
        rows = connection.execute(query) if _version(connection, path) else ()
        return [msgspec.convert(name, str) for (name,) in rows]


class Writer:
    """The one connection that writes. Give it only a file that has passed `check_and_read`."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._connection = connection = sqlite3.connect(path, timeout=_LOCK_WAIT_S, check_same_thread=False)
        try:
            # A commit is then one append. It survives a kill at once, and a power cut after a checkpoint.
            connection.execute("PRAGMA journal_mode = WAL")
            connection.execute("PRAGMA synchronous = NORMAL")
            connection.execute(f"PRAGMA journal_size_limit = {_KEPT_LOG_BYTES}")
            if steps := "".join(_MIGRATIONS[_version(connection, path) :]):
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

    def write(
        self,
        events: Iterable[HistoryEvent],
        links: Mapping[str, SavedLink],
        sites: Mapping[SiteKey, SavedSite | None],
        max_events: int,
    ) -> None:
        """In one transaction: add events, drop those past `max_events`, and replace links and sites."""
        with self._connection as connection:
            connection.executemany(
                f"INSERT INTO events ({_EVENT_COLUMNS}) VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
                map(_plain, events),
            )
            connection.executemany(
                f"REPLACE INTO links (name, {_LINK_COLUMNS}) VALUES (?, ?, ?, ?, ?, ?)",
                [_plain((name, *saved)) for name, saved in links.items()],
            )
            for key, site in sites.items():
                if site is None:
                    connection.execute("DELETE FROM sites WHERE link = ? AND kind = ?", key)
                else:
                    connection.execute(
                        f"REPLACE INTO sites (link, kind, {_SITE_COLUMNS}) VALUES (?, ?{', ?' * len(site)})",
                        (*key, *site),
                    )
            connection.execute(
                "DELETE FROM events WHERE id <= (SELECT max(id) FROM events) - ?", (max_events,)
            )

    def forget_before(self, oldest_time: float) -> None:
        """Drop old events, and links that are long gone and hold no pin. Then make the rest durable."""
        with self._connection as connection:
            connection.execute("DELETE FROM events WHERE time < ?", (oldest_time,))
            connection.execute("DELETE FROM links WHERE time < ? AND pin_beam IS NULL", (oldest_time,))
        self._connection.execute("PRAGMA wal_checkpoint(PASSIVE)")

    def close(self) -> None:
        self._connection.close()


def _sites(connection: sqlite3.Connection, path: Path) -> dict[SiteKey, SavedSite]:
    if _version(connection, path) < _FIRST_WITH_SITES:
        return {}
    rows = connection.execute(f"SELECT link, kind, {_SITE_COLUMNS} FROM sites")
    return msgspec.convert({row[:2]: row[2:] for row in rows}, dict[SiteKey, SavedSite], strict=False)


def _plain(row: Iterable[Any]) -> list[object]:
    """A radio of another package may name its beams by numpy's integers, which SQLite stores as bytes."""
    return [value.item() if hasattr(value, "item") else value for value in row]


@contextmanager
def _reading(path: Path) -> Iterator[sqlite3.Connection]:
    try:
        with closing(_open_to_read(path)) as connection:
            connection.text_factory = bytes.decode  # the default's error cannot be told from others
            yield connection
    except (UnicodeDecodeError, msgspec.ValidationError) as error:
        raise _DamageError("it holds a garbled value") from error


@contextmanager
def _reading_history(path: Path) -> Iterator[sqlite3.Connection]:
    try:
        with _reading(path) as connection:
            yield connection
    except (sqlite3.Error, OSError) as error:
        raise BeamctlError(f"cannot read the history in {path}: {error}; {remedy(error)}") from error


def _open_to_read(path: Path) -> sqlite3.Connection:
    # With no log the file is complete, and `immutable` spares SQLite creating one to read it. A writer that
    # met a full disk leaves an empty log, whose index would need space too.
    try:
        mode = "mode=ro" if Path(f"{path}-wal").stat().st_size else "immutable=1"
    except FileNotFoundError:
        mode = "immutable=1"
    return sqlite3.connect(f"{path.absolute().as_uri()}?{mode}", uri=True, timeout=_LOCK_WAIT_S)


def _version(connection: sqlite3.Connection, path: Path) -> int:
    """Return the version of the schema; 0 for a file that has none yet."""
    (version,) = connection.execute("PRAGMA user_version").fetchone()
    if version > SCHEMA_VERSION:
        raise NewerDatabaseError(
            f"{path} has schema version {version}, and this beamctl knows only {SCHEMA_VERSION}; "
            "it is left untouched: upgrade beamctl, or set another state_dir"
        )
    if version < 1 and connection.execute("SELECT 1 FROM sqlite_master").fetchone():
        raise _DamageError("it is not a beamctl database")
    return max(0, int(version))
