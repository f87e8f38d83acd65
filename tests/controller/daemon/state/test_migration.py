"""A database of the first release is migrated whole or not at all, wherever the process is killed."""

import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from itertools import count
from pathlib import Path

from controller.daemon.state import database
from controller.daemon.state.writer import Writer

RELEASED = Path(__file__).with_name("state-0.1.0.sql").read_text(encoding="utf-8")

KILLED_AT_A_STATEMENT = """
import itertools, os, pathlib, signal, sqlite3, sys
from controller.daemon.state.writer import Writer

def executescript(writer, script, seen=itertools.count()):
    kill = lambda _: next(seen) == int(sys.argv[2]) and os.kill(os.getpid(), signal.SIGKILL)
    writer.set_trace_callback(kill)
    sqlite3.Connection.executescript(writer, script)

Writer.executescript = executescript
Writer(pathlib.Path(sys.argv[1]))
os.kill(os.getpid(), signal.SIGUSR1)
"""


def content(path):
    with closing(sqlite3.connect(path)) as connection:
        (version,) = connection.execute("PRAGMA user_version").fetchone()
        has_sites = bool(connection.execute("SELECT 1 FROM sqlite_master WHERE name = 'sites'").fetchone())
        rows = [
            [row[:columns] for row in connection.execute(f"SELECT * FROM {table}")]
            for table, columns in (("events", 13), ("links", 6))
        ]
    return (version, has_sites), rows


def test_a_kill_before_a_statement_leaves_the_old_database_and_after_the_last_the_new(tmp_path):
    for statement in count(step=3):
        path = tmp_path / f"{statement}.db"
        with closing(sqlite3.connect(path)) as connection:
            connection.executescript(RELEASED + "PRAGMA journal_mode = WAL;")
        _, rows = content(path)
        command = [sys.executable, "-c", KILLED_AT_A_STATEMENT, path, str(statement)]
        finished = subprocess.run(command, check=False).returncode != -signal.SIGKILL

        assert database.check_and_read(path, thorough=True)["mât", "pin"].beam == 9
        assert content(path) == ((3, True) if finished else (1, False), rows)
        Writer(path).close()
        assert content(path) == ((3, True), rows)
        if finished:
            break
    assert statement >= 18, "the migration has that many statements"
