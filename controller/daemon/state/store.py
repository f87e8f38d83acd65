"""Saves history and link state from a thread of its own, so that no fault of the disk stops beam control."""

import fcntl
import logging
import os
import sqlite3
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from controller.daemon.config import HistoryConfig
from controller.daemon.runtime_paths import FOLDER_MODE
from controller.daemon.state import database
from controller.daemon.state.database import NewerDatabaseError
from controller.daemon.state.saved import HistoryEvent, Pin, SavedLink, SavedRound, SavedSite, SiteKey
from controller.daemon.state.writer import Writer
from drivers.errors import InputError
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
        self._links: dict[str, SavedLink] = {}
        self._sites: dict[SiteKey, SavedSite] = {}
        self._writer: Writer | None = None
        self._folder_fd: int | None = None
        self._next_check = 0.0
        self._suspect = False
        self._closing = False
        self._wake = threading.Event()
        self._lock = threading.Lock()
        # The lock guards these.
        self._events: deque[HistoryEvent] = deque(maxlen=BACKLOG_EVENTS)
        self._rounds: deque[SavedRound] = deque()
        self._rounds_bytes = 0
        self._unsaved: set[str] = set()
        self._pinned_or_freed: set[str] = set()
        self._unsaved_sites: set[SiteKey] = set()
        self._known_sites: set[SiteKey] = set()
        """Those that were read from the file, or forgotten. Any other gives way to one that the file has."""
        self._dropped = 0
        self._waiting: list[threading.Event] = []
        """One for each link that waits for a commit. From a shared one they would wake one at a time."""
        self._lagging = False

        self._flush(starting=True)
        self._thread = threading.Thread(target=self._run, name="store", daemon=True)
        self._thread.start()

    def saved(self, name: str) -> SavedLink | None:
        return self._links.get(name)

    def pin(self, name: str) -> Pin | None:
        saved = self._links.get(name)
        return None if saved is None else saved.pin

    def save_snapshot(self, name: str, device: str, snapshot: str) -> None:
        """Replace what a link has learned. It is written with the next events, or within `FLUSH_S`."""
        with self._lock:
            self._links[name] = SavedLink(time.time(), device, snapshot, self.pin(name))
            self._unsaved.add(name)

    def save_pin(self, name: str, device: str, pin: Pin | None) -> None:
        """Pin or free a link at the user's word. Nothing else changes a stored pin."""
        with self._lock:
            saved = self._links.get(name) or SavedLink(0.0, device, None, None)
            self._links[name] = saved._replace(time=time.time(), pin=pin)
            self._unsaved.add(name)
            self._pinned_or_freed.add(name)

    def site(self, key: SiteKey) -> SavedSite | None:
        return self._sites.get(key)

    def sites(self) -> dict[SiteKey, SavedSite]:
        return self._sites.copy()

    def save_site(self, key: SiteKey, site: SavedSite, in_place_of: SavedSite | None) -> bool:
        """Replace a site, unless it is no longer the one that the caller has read. Return whether it was."""
        with self._lock:
            if self._sites.get(key) is not in_place_of:
                return False
            self._sites[key] = site
            self._unsaved_sites.add(key)
            return True

    def forget_site(self, key: SiteKey) -> None:
        with self._lock:
            self._sites.pop(key, None)
            self._unsaved_sites.add(key)
            self._known_sites.add(key)

    def keep(self, rounds: Sequence[SavedRound]) -> None:
        """Add to the flight recorder. They are written with the next events, or within `FLUSH_S`."""
        with self._lock:
            self._rounds.extend(rounds)
            self._rounds_bytes += sum(len(saved.data) for saved in rounds)
            while self._rounds_bytes > BACKLOG_BYTES:
                self._rounds_bytes -= len(self._rounds.popleft().data)

    def record(self, events: Sequence[HistoryEvent], wait: bool = True) -> None:
        """Add to the history, `wait` for the commit, and tell the followers."""
        with self._lock:
            self._dropped += max(0, len(self._events) + len(events) - BACKLOG_EVENTS)
            self._events.extend(events)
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

    def close(self, timeout_s: float) -> None:
        self._closing = True
        self._wake.set()
        self._thread.join(timeout_s)

    def _run(self) -> None:
        last = False
        while not last:
            self._wake.wait(FLUSH_S)
            self._wake.clear()
            last = self._closing
            self._flush()
        self._disconnect()
        self._release_folder()

    def _flush(self, starting: bool = False) -> None:
        with self._lock:
            waiting, self._waiting = self._waiting, []
        problem = None
        try:
            self._write_or_start_afresh()
        except (InputError, NewerDatabaseError) as error:
            if starting and isinstance(error, InputError):
                raise
            problem = str(error)
        except Exception as error:  # whatever it is, this thread has to go on and say so
            cause = getattr(error, "strerror", None) or error
            remedy = read_only_remedy(self.path.parent) or database.remedy(error)
            problem = f"cannot write {self.path}: {cause}; {remedy}"
        self._report(problem)
        with self._lock:
            self._lagging = False
            for committed in waiting:
                committed.set()

    def _write_or_start_afresh(self) -> None:
        try:
            self._write()
        except sqlite3.Error as error:
            if not database.is_damage(error):
                raise
            # Renamed first, since closing would fold the log into the file and delete it.
            aside = database.set_aside(self.path)
            self._disconnect()
            self.damage = f"the state database was damaged ({error}); it is set aside as {aside}"
            log.error("%s", self.damage)
            self._write()

    def _write(self) -> None:
        if self._writer is not None and self._writer.is_orphaned():
            log.warning("%s was removed or replaced; opening it again", self.path)
            with suppress(sqlite3.Error):
                self._writer.empty_log()
            self._disconnect()
        if self._writer is not None and (self._suspect or time.monotonic() >= self._next_check):
            self._check()
        writer = self._writer or self._connect()
        with self._lock:
            events, self._events = self._events, deque(maxlen=BACKLOG_EVENTS)
            rounds, self._rounds, self._rounds_bytes = self._rounds, deque(), 0
            links = {name: self._links[name] for name in self._unsaved}
            sites = {key: self._sites.get(key) for key in self._unsaved_sites}
            self._unsaved.clear()
            self._unsaved_sites.clear()
        try:
            if events or rounds or links or sites:
                writer.write(events, rounds, links, sites, self.retention.max_events)
        except sqlite3.Error:
            self.keep(rounds)
            with self._lock:
                self._dropped += max(0, len(events) + len(self._events) - BACKLOG_EVENTS)
                events.extend(self._events)
                self._events = events
                self._unsaved.update(links)
                self._unsaved_sites.update(sites)
            raise
        writer.prune_if_due(self.retention)

    def _connect(self) -> Writer:
        self._hold_folder()
        links, sites = self._check()
        with self._lock:
            self._unsaved.update(self._links)
            self._links |= {name: self._merged(name, stored) for name, stored in links.items()}
            self._unsaved_sites.update(self._sites)
            self._sites |= {key: site for key, site in sites.items() if key not in self._known_sites}
            self._known_sites.update(sites)
        self._writer = Writer(self.path)
        return self._writer

    def _merged(self, name: str, stored: SavedLink) -> SavedLink:
        """Join a link's state from the file to what was saved while that could not be read."""
        ours = self._links.get(name, stored)
        if ours.snapshot is None:
            ours = ours._replace(device=stored.device, snapshot=stored.snapshot)
        if stored.pin is not None and name not in self._pinned_or_freed:
            ours = ours._replace(pin=stored.pin)
        return ours

    def _check(self) -> tuple[dict[str, SavedLink], dict[SiteKey, SavedSite]]:
        self._next_check = time.monotonic() + CHECK_S
        suspect, self._suspect = self._suspect, False
        return database.check_and_read(self.path, thorough=suspect)

    def _disconnect(self) -> None:
        if self._writer is not None:
            self._writer.close()
            self._writer = None

    def _hold_folder(self) -> None:
        """Lock the folder itself: that needs no free space, and the kernel lets go when the process ends."""
        folder = self.path.parent
        if self._folder_fd is not None:
            if folder.exists() and os.path.samestat(folder.stat(), os.fstat(self._folder_fd)):
                return
            self._release_folder()
        if folder.exists() and not folder.is_dir():
            raise InputError(f"state_dir {folder} is a file; name a folder")
        folder.mkdir(mode=FOLDER_MODE, parents=True, exist_ok=True)
        self._folder_fd = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
        try:
            fcntl.flock(self._folder_fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self._release_folder()
            raise InputError(
                f"another daemon is already running on {folder}; stop it, or set another state_dir"
            ) from None

    def _release_folder(self) -> None:
        if self._folder_fd is not None:
            os.close(self._folder_fd)
            self._folder_fd = None

    def _report(self, problem: str | None) -> None:
        if problem and problem != self.problem:
            log.error("%s. Beam control goes on, but history and state are not saved.", problem)
        elif self.problem and not problem:
            with self._lock:
                dropped, self._dropped = self._dropped, 0
            log.warning("history and state are saved again; %d events were lost", dropped)
        self.problem = problem
