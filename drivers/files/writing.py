"""Writes files so that nothing is lost: whole or not at all, or else line by line as readings come."""

import csv
import fcntl
import io
import itertools
import logging
import os
import re
import stat
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

from drivers.files.text import FilePath, file_error

_FORMULA = re.compile(
    r"(?![-+](\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\Z)(\s*[-+=@]|[\t\r\n])"
)  # and no signed number
_SYNC_S = 1.0  # what a power cut may cost


@contextmanager
def _writing(path: FilePath) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise file_error(path, None, f"cannot be written: {error.strerror or error}") from error


def write_file(path: FilePath, content: str | bytes, mode: int | None = None, *, keep: bool = True) -> None:
    """Write a file whole, so that a crash or a full disk leaves the old one as it was.

    The old `a.csv` is kept as `a.old1.csv`, unless `keep` is false or nothing changes. Text is written as
    UTF-8. Without `mode` the new file has the old one's permissions.
    """
    data = content.encode(errors="replace") if isinstance(content, str) else content
    with _writing(path):
        if Path(path).exists() and not Path(path).is_file():
            # /dev/stdout and pipes are written through; replacing them would destroy them.
            Path(path).write_bytes(data)
            return
        if (target := Path(path).resolve()).exists():
            mode = stat.S_IMODE(target.stat().st_mode) if mode is None else mode
        draft = target.with_name(f".{target.name[:50]}.{os.urandom(4).hex()}.tmp")
        try:
            with open(draft, "xb", opener=partial(os.open, mode=0o666 if mode is None else 0o600)) as stream:
                if mode is not None:
                    os.fchmod(stream.fileno(), mode)
                stream.write(data)
                stream.flush()
                os.fsync(stream)
            if keep and target.exists():
                _set_aside(target, data)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)


def _set_aside(old: Path, data: bytes) -> None:
    with old.open("r+b") as file:  # not "rb": a command is stopped when it opens its output as an input
        if file.read(len(data) + 1) not in (b"", data):
            names = (old.with_stem(f"{old.stem}.old{number}") for number in itertools.count(1))
            kept = old.rename(next(name for name in names if not os.path.lexists(name)))
            logging.getLogger(__name__).warning("the earlier %r is kept as %r", old.name, kept.name)


class GrowingFile:
    """A file of readings, each handed to the system at once, so that even `kill -9` loses none.

    Nothing is touched before the first `append`: a run that never starts displaces no earlier one.
    """

    def __init__(self, path: Path, head: str) -> None:
        self._path, self._head = path, head
        self._is_pipe = path.exists() and not path.is_file()
        self._file: io.FileIO | None = None
        self._size, self._synced = 0, time.monotonic()

    def resume(self) -> str | None:
        """Go on with the file, and return what stands below its head; None if its head is another."""
        with _writing(self._path):
            data, head = self._open("r+").readall(), self._head.encode()
        self._size = len(data)
        return data[len(head) :].decode("ascii", "replace") if data.startswith(head) else None

    def take_back(self, characters: int) -> None:
        """Cut off the end of what `resume` returned."""
        assert self._file is not None
        self._size = self._file.seek(self._file.truncate(self._size - characters))

    def append(self, text: str) -> None:
        """Add all of the text or, if the disk is full, none: half of -57.3 would read as -5."""
        with _writing(self._path):
            if self._file is None and self._is_pipe:
                text = self._head + text
            elif self._file is None:
                write_file(self._path, self._head)
                self._size = len(self._head.encode())
            file, data, written = self._file or self._open("a"), text.encode(errors="replace"), 0
            try:
                while written < len(data):
                    written += file.write(data[written:])
            except OSError:
                with suppress(OSError):
                    file.truncate(self._size)
                raise
            self._size += written
            if time.monotonic() > self._synced + _SYNC_S and not self._is_pipe:
                os.fsync(file.fileno())
                self._synced = time.monotonic()

    def close(self) -> None:
        if self._file is not None:
            with _writing(self._path), self._file:
                if not self._is_pipe:
                    os.fsync(self._file.fileno())

    def _open(self, mode: str) -> io.FileIO:
        self._file = io.FileIO(self._path, mode)
        try:
            fcntl.flock(self._file, (fcntl.LOCK_SH if self._is_pipe else fcntl.LOCK_EX) | fcntl.LOCK_NB)
        except BlockingIOError:
            raise file_error(self._path, None, "another beamctl is still writing it; stop that") from None
        return self._file


def csv_text(rows: Iterable[Iterable[object]]) -> str:
    """Return rows as CSV. None is an empty cell; text that could be a formula gets an apostrophe."""
    lines = []
    for row in rows:
        cells = [f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell for cell in row]
        line = io.StringIO()
        # Outside quotes, a # would be read back as the start of a comment.
        has_hash = any(isinstance(cell, str) and "#" in cell for cell in cells)
        # With its default CR LF ending the writer quotes a cell that holds either character.
        csv.writer(line, quoting=csv.QUOTE_ALL if has_hash else csv.QUOTE_MINIMAL).writerow(cells)
        lines.append(line.getvalue().removesuffix("\r\n") + "\n")
    return "".join(lines)
