"""The state database: its schema, and how it is opened, checked and read. `writer.py` changes it."""

import sqlite3
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import msgspec

from controller.daemon.state.saved import HistoryEvent, SavedLink, SavedSite, SiteKey
from drivers.errors import BeamctlError

FILE_NAME = "beamctl.db"

# Entry n takes a database from version n to n + 1. A released entry never changes.
MIGRATIONS = (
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
    """
ALTER TABLE events ADD confidence REAL;
ALTER TABLE events ADD gain_db REAL;
ALTER TABLE events ADD from_beam INTEGER;
ALTER TABLE events ADD from_rx_beam INTEGER;
ALTER TABLE events ADD from_rss_db REAL;
ALTER TABLE events ADD count INTEGER NOT NULL DEFAULT 1;
ALTER TABLE events ADD last_time REAL;
ALTER TABLE links ADD pin_aim TEXT;
ALTER TABLE links ADD pin_rx_aim TEXT;
CREATE TABLE rounds (
    id INTEGER PRIMARY KEY,
    time REAL NOT NULL, link TEXT NOT NULL, routine INTEGER NOT NULL, data BLOB NOT NULL, codebooks_id INTEGER
);
CREATE INDEX rounds_in_time ON rounds (time);
CREATE TABLE codebooks (id INTEGER PRIMARY KEY, beams TEXT NOT NULL UNIQUE);
CREATE TABLE clock (trusted_time REAL NOT NULL);
INSERT INTO clock SELECT time FROM events ORDER BY id DESC LIMIT 1;""",
)
SCHEMA_VERSION = len(MIGRATIONS)
LOCK_WAIT_S = 0.5
"""Outlasts another program's commit. A longer lock is reported, and tried again later."""

# SQLITE_ERROR is what a missing table or column gives.
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)
_FIRST_VERSION_WITH = {"events": 1, "links": 1, "sites": 2, "rounds": 3}


class NewerDatabaseError(BeamctlError):
    """The file is a later version's, and must be left as it is."""


class _DamageError(sqlite3.DatabaseError):
    sqlite_errorcode = sqlite3.SQLITE_CORRUPT


def is_damage(error: Exception) -> bool:
    """Tell a file that will never work from a disk that is full, or a lock that will pass."""
    return getattr(error, "sqlite_errorcode", 0) & 0xFF in _DAMAGE


def remedy(error: Exception) -> str:
    """Return what to do about an error from the database or its disk."""
    if getattr(error, "sqlite_errorcode", 0) & 0xFF == sqlite3.SQLITE_BUSY:
        return "another program holds it, so close that"
    if is_damage(error):
        return "the daemon sets it aside and starts a new one"
    return "check its disk and its permissions"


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
    path: Path, thorough: bool = False
) -> tuple[dict[str, SavedLink], dict[SiteKey, SavedSite]]:
    """Check the file and return its links and sites. It does not write, so it works on a full disk.

    The rounds are most of the file, and each event's values take long too, so both need `thorough`.
    """
    if not path.exists():
        return {}, {}
    with _reading(path) as connection:
        found = version(connection, path)
        for table, since in _FIRST_VERSION_WITH.items():
            if found >= since and (thorough or table != "rounds"):
                (verdict,) = connection.execute(f"PRAGMA quick_check({table})").fetchone()
                if verdict != "ok":
                    raise _DamageError(verdict.splitlines()[-1])
        for row in select(connection, path, "events") if thorough else ():
            msgspec.convert(dict(row), HistoryEvent)
        links = {
            name: (saved_time, device, snapshot, None if pin[0] is None else pin)
            for name, saved_time, device, snapshot, *pin in select(connection, path, "links")
        }
        return msgspec.convert(links, dict[str, SavedLink]), _sites(connection, path)


def read_sites(path: Path) -> dict[SiteKey, SavedSite]:
    with reading_history(path) as connection:
        return _sites(connection, path)


def read_events(
    path: Path,
    link: str | Sequence[str] | None,
    kind: str | None = None,
    since: float | None = None,
    before_id: int | None = None,
    limit: int = -1,
    until: float | None = None,
) -> list[dict[str, Any]]:
    """Return the newest events that match, the newest first. `stored` tells whose probes are kept."""
    with reading_history(path) as connection:
        folds = version(connection, path) >= _FIRST_VERSION_WITH["rounds"]
        last_time = "coalesce(last_time, time)" if folds else "time"
        filters = {"id < ?": before_id, "kind = ?": kind, f"{last_time} >= ?": since, "time <= ?": until}
        tests = {test: [value] for test, value in filters.items() if value is not None}
        if link is not None:
            names = [link] if isinstance(link, str) else link
            tests[f"link IN ({', '.join('?' * len(names))})"] = list(names)
        clause = f"WHERE {' AND '.join(tests) or 1} ORDER BY id DESC LIMIT ?"
        values = [value for given in tests.values() for value in given]
        rows = select(connection, path, "events", clause, *values, limit)
        events = [msgspec.convert(dict(row), HistoryEvent) for row in rows]
        return [event.as_row() | {"stored": folds and _is_stored(connection, event)} for event in events]


def link_names(path: Path) -> list[str]:
    """Return the links that have a history or a saved state."""
    # From each name to the next in the index. DISTINCT would read every event.
    query = """WITH RECURSIVE names (name) AS (
        SELECT min(link) FROM events
        UNION ALL SELECT (SELECT min(link) FROM events WHERE link > name) FROM names WHERE name IS NOT NULL
    ) SELECT name FROM names WHERE name IS NOT NULL UNION SELECT name FROM links"""
    with reading_history(path) as connection:
        rows = connection.execute(query) if version(connection, path) else ()
        return [msgspec.convert(name, str) for (name,) in rows]


def select(
    connection: sqlite3.Connection, path: Path, table: str, clause: str = "", *values: object
) -> Iterator[sqlite3.Row]:
    """Return whole rows. A file that no daemon has migrated yet lacks the later tables and columns."""
    if version(connection, path) < _FIRST_VERSION_WITH[table]:
        return iter(())
    return connection.execute(f"SELECT * FROM {table} {clause}", values)


def _is_stored(connection: sqlite3.Connection, event: HistoryEvent) -> bool:
    query = "SELECT 1 FROM rounds WHERE time = ? AND link = ?"
    measured = event.kind in ("alignment", "failed_search", "audit")
    return measured and connection.execute(query, (event.time, event.link)).fetchone() is not None


def _sites(connection: sqlite3.Connection, path: Path) -> dict[SiteKey, SavedSite]:
    rows = select(connection, path, "sites")
    return msgspec.convert({row[:2]: row[2:] for row in rows}, dict[SiteKey, SavedSite], strict=False)


@contextmanager
def _reading(path: Path) -> Iterator[sqlite3.Connection]:
    try:
        with closing(_open_to_read(path)) as connection:
            connection.text_factory = bytes.decode  # the default's error cannot be told from others
            connection.row_factory = sqlite3.Row
            yield connection
    except (UnicodeDecodeError, msgspec.DecodeError) as error:
        raise _DamageError("it holds a garbled value") from error


@contextmanager
def reading_history(path: Path) -> Iterator[sqlite3.Connection]:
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
    return sqlite3.connect(f"{path.absolute().as_uri()}?{mode}", uri=True, timeout=LOCK_WAIT_S)


def version(connection: sqlite3.Connection, path: Path) -> int:
    """Return the version of the schema; 0 for a file that has none yet."""
    (found,) = connection.execute("PRAGMA user_version").fetchone()
    if found > SCHEMA_VERSION:
        raise NewerDatabaseError(
            f"{path} has schema version {found}, and this beamctl knows only {SCHEMA_VERSION}; "
            "it is left untouched: upgrade beamctl, or set another state_dir"
        )
    if found < 1 and connection.execute("SELECT 1 FROM sqlite_master").fetchone():
        raise _DamageError("it is not a beamctl database")
    return max(0, int(found))
