"""Saves history and link state from a thread of its own, so that no fault of the disk stops beam control."""

import fcntl
import logging
import os
import sqlite3
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path

from controller.daemon.config import FOLDER_MODE, HistoryConfig
from controller.daemon.state import database
from controller.daemon.state.saved import HistoryEvent, Key, Saved, SavedRound
from controller.daemon.state.writer import Writer
from drivers.errors import BeamctlError, InputError
from drivers.sandbox import read_only_remedy

BACKLOG_EVENTS = 10_000
"""How many events wait in memory while the disk refuses them. Past that, the oldest are dropped."""
BACKLOG_BYTES = 16 * 2**20
"""The same for rounds."""
COMMIT_WAIT_S = 1.0
"""The longest that a link waits for the disk: well above a commit, well below `link_thread.STUCK_S`."""
FLUSH_S = 2.0
"""How often saves that nobody waits for are written, and a failed write is tried again."""
CHECK_S = 3_600.0
"""How often the open file is checked. Writing works from cached pages, and so may never meet the damage."""

log = logging.getLogger(__name__)


class Store:
    """Holds the state folder against a second daemon. No other fault raises; it shows in `problem`."""

    def __init__(self, folder: Path, retention: HistoryConfig) -> None:
        self.path = folder / database.FILE_NAME
        self.retention = retention
        self.problem: str | None = None
        """Why nothing is being saved."""
        self.damage: str | None = None
        """What became of a damaged file."""
        self.followers: set[Callable[[HistoryEvent], None]] = set()
        """Each is called with every event as it happens, on the link's thread, and must not wait."""
        self.saved: Saved = {}
        """Each link's snapshot, pin and sites. Any thread may look one up; `save` changes them."""
        self._writer: Writer | None = None
        self._folder_lock = ExitStack()
        self._next_check = 0.0
        self._suspect = self._closing = self._lagging = False
        self._wake = threading.Event()
        self._lock = threading.RLock()
        # The lock guards these.
        self._events: deque[HistoryEvent] = deque(maxlen=BACKLOG_EVENTS)
        self._rounds: deque[SavedRound] = deque()
        self._rounds_bytes = self._dropped = 0
        self._unsaved: set[Key] = set()
        self._settled: set[Key] = set()
        """Any other value gives way to the file's, which may have been locked away when it was saved."""
        self._waiting: list[threading.Event] = []
        """One for each link that waits for a commit. From a shared one they would wake one at a time."""

        self._flush(starting=True)
        self._thread = threading.Thread(target=self._run, name="store", daemon=True)
        self._thread.start()

    def save(self, key: Key, value: object) -> None:
        """Replace a value; None removes it. It is written with the next events, or within `FLUSH_S`."""
        with self._lock:
            self._settled.add(key)
            self.update(key, self.saved.get(key), value)

    def update(self, key: Key, old: object, new: object) -> bool:
        """Replace a value that is built on the old one, unless that has changed. Return whether it was."""
        with self._lock:
            if unchanged := self.saved.get(key) is old:
                self.saved[key] = new
                self._unsaved.add(key)
            return unchanged

    def keep(self, events: Sequence[HistoryEvent], rounds: Sequence[SavedRound]) -> None:
        """Add to what is written with the next commit, or within `FLUSH_S`."""
        with self._lock:
            self._dropped += max(0, len(self._events) + len(events) - BACKLOG_EVENTS)
            self._events.extend(events)
            self._rounds.extend(rounds)
            self._rounds_bytes += sum(len(kept.data) for kept in rounds)
            while self._rounds_bytes > BACKLOG_BYTES:
                self._rounds_bytes -= len(self._rounds.popleft().data)

    def record(self, events: Sequence[HistoryEvent], wait: bool = True) -> None:
        """Add to the history, `wait` for the commit, and tell the followers."""
        self.keep(events, ())
        if wait:
            self.commit()
        elif self.problem is None:
            self._wake.set()
        for follower in self.followers.copy():
            for event in events:
                follower(event)

    def commit(self) -> None:
        """Return once all is written, unless the disk is in trouble."""
        committed = threading.Event()
        with self._lock:
            if self.problem is not None or self._lagging:
                return
            self._waiting.append(committed)
        self._wake.set()
        if not committed.wait(COMMIT_WAIT_S):
            with self._lock:
                self._lagging = not committed.is_set()

    def check_soon(self) -> None:
        """Have the file checked, down to each value, and set aside if it is damaged."""
        self._suspect = True
        self._wake.set()

    def close(self, timeout_s: float = 10.0) -> str | None:
        """Write what is left, waiting for a slow disk but not for a hung one. Return `problem`."""
        self._closing = True
        self._wake.set()
        self._thread.join(timeout_s)
        return self.problem

    def _run(self) -> None:
        last = False
        while not last:
            self._wake.wait(FLUSH_S)
            self._wake.clear()
            last = self._closing
            self._flush()
        self._disconnect()
        self._folder_lock.close()

    def _flush(self, starting: bool = False) -> None:
        with self._lock:
            waiting, self._waiting = self._waiting, []
        problem = None
        try:
            self._write_or_start_afresh()
        except BeamctlError as error:
            if starting and isinstance(error, InputError):
                raise
            problem = str(error)
        except Exception as error:  # whatever it is, this thread has to go on and say so
            remedy = read_only_remedy(self.path.parent) or database.remedy(error)
            problem = f"cannot write {self.path}: {getattr(error, 'strerror', None) or error}; {remedy}"
        if problem and problem != self.problem:
            log.error("%s. Beam control goes on, but history and state are not saved.", problem)
        elif self.problem and not problem:
            log.warning("history and state are saved again; %d events were lost", self._dropped)
            self._dropped = 0
        with self._lock:
            self.problem, self._lagging = problem, False
            for committed in waiting:
                committed.set()

    def _write_or_start_afresh(self) -> None:
        try:
            self._write(self._checked_writer())
        except (sqlite3.Error, BeamctlError) as error:
            if not database.is_damage(cause := error.__cause__ or error):
                raise
            # Renamed first, since closing would fold the log into the file and delete it.
            aside = database.set_aside(self.path)
            self._disconnect()
            self.damage = f"the state database was damaged ({cause}); it is set aside as {aside}"
            log.error("%s", self.damage)
            self._write(self._checked_writer())

    def _write(self, writer: Writer) -> None:
        with self._lock:
            backlog, saved = self._take_backlog(), {key: self.saved[key] for key in self._unsaved}
            self._unsaved.clear()
        try:
            if any(backlog) or saved:
                writer.write(*backlog, saved, self.retention.max_events)
        except sqlite3.Error:
            with self._lock:
                self._unsaved.update(saved)
                for older_first in (backlog, self._take_backlog()):
                    self.keep(*older_first)
            raise
        writer.prune_if_due(self.retention)

    def _take_backlog(self) -> tuple[deque[HistoryEvent], deque[SavedRound]]:
        backlog = self._events, self._rounds
        self._events, self._rounds, self._rounds_bytes = deque(maxlen=BACKLOG_EVENTS), deque(), 0
        return backlog

    def _checked_writer(self) -> Writer:
        """Open the file if need be, and check it if that is due."""
        if self._writer is not None and self._writer.is_orphaned():
            log.warning("%s was removed or replaced; opening it again", self.path)
            self._disconnect()
        if self._writer is None:
            self._hold_folder()
            stored = self._check()
            with self._lock:
                self._unsaved.update(self.saved)
                self.saved |= {key: value for key, value in stored.items() if key not in self._settled}
                self._settled.update(stored)
            self._writer = Writer(self.path)
        elif self._suspect or time.monotonic() >= self._next_check:
            self._check()
        return self._writer

    def _check(self) -> Saved:
        self._next_check, thorough, self._suspect = time.monotonic() + CHECK_S, self._suspect, False
        return database.check_and_read(self.path, thorough)

    def _disconnect(self) -> None:
        if self._writer is not None:
            self._writer.close()
            self._writer = None

    def _hold_folder(self) -> None:
        """Lock the folder itself: that needs no free space, and the kernel lets go when the process ends."""
        self._folder_lock.close()  # the folder may have been replaced
        if (folder := self.path.parent).exists() and not folder.is_dir():
            raise InputError(f"state_dir {folder} is a file; name a folder")
        folder.mkdir(mode=FOLDER_MODE, parents=True, exist_ok=True)
        self._folder_lock.callback(os.close, descriptor := os.open(folder, os.O_RDONLY | os.O_DIRECTORY))
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            remedy = "stop it, or set another state_dir"
            raise InputError(f"another daemon is already running on {folder}; {remedy}") from None
