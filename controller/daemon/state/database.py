"""The state database: its schema, and how it is opened, checked and read. `writer.py` changes it."""

import sqlite3
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from controller.daemon.state.saved import HistoryEvent, Key, Pin, Saved, SavedSite, SavedSnapshot
from drivers.errors import BeamctlError

T = TypeVar("T")
Row = dict[str, Any]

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
LOCK_WAIT_S = 0.5
"""Outlasts another program's commit. A longer lock is reported, and tried again later."""

_TESTS = {"kind": "kind =", "since": "coalesce(last_time, time) >=", "until": "time <=", "before": "id <"}
_SAVED = {
    Pin: "'pin', pin_beam, pin_rx_beam, pin_aim, pin_rx_aim FROM links WHERE pin_beam IS NOT NULL",
    SavedSnapshot: "'snapshot', time, device, snapshot FROM links WHERE snapshot IS NOT NULL",
    SavedSite: f"kind, {', '.join(SavedSite._fields)} FROM (SELECT link AS name, * FROM sites)",
}


def is_damage(error: BaseException | None) -> bool:
    """Tell a file that will never work from a disk that is full, or a lock that will pass."""
    # A corrupt file gives the base class itself, and a missing table or column gives SQLITE_ERROR.
    return type(error) is sqlite3.DatabaseError or getattr(error, "sqlite_errorname", "") == "SQLITE_ERROR"


def remedy(error: Exception) -> str:
    """Return what to do about an error from the database or its disk."""
    if getattr(error, "sqlite_errorname", "").startswith("SQLITE_BUSY"):
        return "another program holds it, so close that"
    return "the daemon sets it aside for a new one" if is_damage(error) else "check its disk and permissions"


def set_aside(path: Path) -> Path:
    """Rename a damaged database, with its log, to a name that nothing has yet. Return that name."""
    stem = f"{path}.damaged-{time.strftime('%Y%m%dT%H%M%S')}"
    names = (Path(f"{stem}-{attempt}" if attempt > 1 else stem) for attempt in count(1))
    aside = next(name for name in names if not name.exists())
    for suffix in ("-wal", "-shm", ""):
        if (part := Path(f"{path}{suffix}")).exists():
            part.rename(f"{aside}{suffix}")
    return aside


def migration(connection: sqlite3.Connection, path: Path) -> str:
    """Return the script, if one is needed, that brings a database to the present version.

    It is one transaction, the version included: a kill leaves the old database or the new one.
    """
    (found,), latest = connection.execute("PRAGMA user_version").fetchone(), len(MIGRATIONS)
    if found > latest:
        raise BeamctlError(
            f"{path} has schema version {found}, and this beamctl knows only {latest}; "
            "it is left untouched: upgrade beamctl, or set another state_dir"
        )
    if found < 1 and connection.execute("SELECT 1 FROM sqlite_master").fetchone():
        raise sqlite3.DatabaseError("it is not a beamctl database")
    steps = "".join(MIGRATIONS[max(0, found) :])
    return steps and f"BEGIN IMMEDIATE; {steps} PRAGMA user_version = {latest}; COMMIT;"


def check_and_read(path: Path, thorough: bool = False) -> Saved:
    """Check the file and return its pins, snapshots and sites. It does not write, so a full disk will do.

    The rounds are most of the file, and each event's values take long too, so both need `thorough`.
    """
    if not path.exists():
        return {}
    with _reading(path) as connection:
        for table in ("events", "links", "sites", *["rounds"] * thorough):
            (verdict,) = connection.execute(f"PRAGMA quick_check({table})").fetchone()
            if verdict != "ok":
                raise sqlite3.DatabaseError(verdict.splitlines()[-1])
        for row in connection.execute("SELECT * FROM events") if thorough else ():
            _event(row)
        return {
            msgspec.convert(row[:2], Key): msgspec.convert(row[2:], kind, strict=False)
            for kind, columns in _SAVED.items()
            for row in connection.execute(f"SELECT name, {columns}")
        }


def select(path: Path, parse: Callable[[sqlite3.Row], T], query: str, *values: object) -> list[T]:
    """Return the rows of a query. One that `parse` cannot decode is damage."""
    with _reading(path) as connection:
        return [parse(row) for row in connection.execute(query, values)]


def read_events(path: Path, links: Sequence[str] | None, limit: int = -1, **tests: object) -> list[Row]:
    """Return the newest events that pass these of `_TESTS`, the newest first, with whose probes are kept."""
    given = {f"{_TESTS[name]} ?": value for name, value in tests.items() if value is not None}
    of_links = f"link IN ({', '.join('?' * len(links))})" if links else "1"
    query = f"""SELECT *, kind IN ('alignment', 'failed_search', 'audit')
        AND EXISTS (SELECT 1 FROM rounds WHERE time = events.time AND link = events.link) AS stored
        FROM events WHERE {" AND ".join([*given, of_links])} ORDER BY id DESC LIMIT ?"""
    return select(path, _event, query, *given.values(), *links or (), limit)


def link_names(path: Path) -> list[str]:
    """Return the links that have a history or a saved state."""
    # From each name to the next in the index. DISTINCT would read every event.
    query = """WITH RECURSIVE names (name) AS (
        SELECT min(link) FROM events
        UNION ALL SELECT (SELECT min(link) FROM events WHERE link > name) FROM names WHERE name IS NOT NULL
    ) SELECT name FROM names WHERE name IS NOT NULL UNION SELECT name FROM links"""
    return select(path, lambda row: msgspec.convert(row[0], str), query)


def _event(row: sqlite3.Row) -> Row:
    values = dict(row)
    return msgspec.convert(values, HistoryEvent).as_row() | {"stored": bool(values.get("stored"))}


@contextmanager
def _reading(path: Path) -> Iterator[sqlite3.Connection]:
    """Yield the database at the present version: one that no daemon has migrated yet, as a copy in memory."""
    # With no log the file is complete, and `immutable` spares SQLite creating one to read it. A writer that
    # met a full disk leaves an empty log, whose index would need space too.
    mode = "immutable=1"
    with suppress(OSError):
        mode = "mode=ro" if Path(f"{path}-wal").stat().st_size else mode
    try:
        connection = sqlite3.connect(f"{path.absolute().as_uri()}?{mode}", uri=True, timeout=LOCK_WAIT_S)
        with closing(connection), closing(sqlite3.connect(":memory:")) as copy:
            if script := migration(connection, path):
                connection.backup(connection := copy)
                copy.executescript(script)
            connection.text_factory = bytes.decode  # the default's error cannot be told from others
            connection.row_factory = sqlite3.Row
            yield connection
    except (sqlite3.Error, UnicodeDecodeError, msgspec.DecodeError) as error:
        cause = error if isinstance(error, sqlite3.Error) else sqlite3.DatabaseError("a value is garbled")
        raise BeamctlError(f"cannot read the history in {path}: {cause}; {remedy(cause)}") from cause
