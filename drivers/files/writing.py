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
from pathlib import Path

from drivers.errors import InputError

FilePath = str | os.PathLike[str]

_FORMULA_START = re.compile(r"\s*[-+=@]|[\t\r\n]")
_SIGNED_NUMBER = re.compile(r"[-+](\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_SYNC_S = 1.0  # what a power cut may cost


@contextmanager
def _writing(path: FilePath) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from error


def write_file(path: FilePath, content: str | bytes, mode: int | None = None, *, keep: bool = True) -> None:
    """Write a file whole, so that a crash or a full disk leaves the old one as it was.

    The old `a.csv` is kept as `a.old1.csv`, unless `keep` is false or nothing changes. Text is written as
    UTF-8. Without `mode` the new file has the old one's permissions.
    """
    data = content.encode(errors="replace") if isinstance(content, str) else content
    target = Path(path)
    with _writing(path):
        if target.exists() and not target.is_file():
            # /dev/stdout and pipes are written through; replacing them would destroy them.
            target.write_bytes(data)
        else:
            _replace(target.resolve(), data, mode, keep)


def _replace(target: Path, data: bytes, mode: int | None, keep: bool) -> None:
    if mode is None and target.exists():
        mode = stat.S_IMODE(target.stat().st_mode)
    draft = target.with_name(f".{target.name[:50]}.{os.urandom(4).hex()}.tmp")
    try:
        descriptor = os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666 if mode is None else 0o600)
        with os.fdopen(descriptor, "wb") as stream:
            if mode is not None:
                os.fchmod(descriptor, mode)
            stream.write(data)
            stream.flush()
            os.fsync(descriptor)
        if keep and target.exists() and target.stat().st_size and not _holds(target, data):
            names = (target.with_stem(f"{target.stem}.old{number}") for number in itertools.count(1))
            kept = target.rename(next(name for name in names if not os.path.lexists(name)))
            logging.getLogger(__name__).warning("the earlier %s is kept as %s", target.name, kept.name)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def _holds(path: Path, data: bytes) -> bool:
    if path.stat().st_size != len(data):
        return False
    with path.open("r+b") as file:  # not "rb": a command may not read its output as an input
        return file.read() == data


class GrowingFile:
    """A file of readings, each handed to the system at once, so that even `kill -9` loses none.

    Nothing is touched before the first `append`: a run that never starts displaces no earlier one.
    """

    def __init__(self, path: Path, head: str) -> None:
        self.path, self._head = path, head
        self._file: io.FileIO | None = None
        self._size, self._synced = 0, time.monotonic()

    def resume(self) -> str | None:
        """Go on with the file, and return its whole cells below the head; None if its head is another."""
        with _writing(self.path):
            data = self._open("r+").readall()
        if not data.startswith(head := self._head.encode()):
            return None
        self._size = max(data.rfind(b","), data.rfind(b"\n")) + 1  # a power cut may tear the last cell
        return data[len(head) : self._size].decode(errors="replace")

    def take_back(self, text: str) -> None:
        """Let the next `append` write over this text, which ends what `resume` returned."""
        self._size -= len(text.encode())

    def append(self, text: str) -> None:
        """Add all of the text or, if the disk is full, none: half of -57.3 would read as -5."""
        data = text.encode(errors="replace")
        with _writing(self.path):
            if (file := self._file) is None:
                if self.path.exists() and not self.path.is_file():
                    data = self._head.encode() + data
                else:
                    write_file(self.path, self._head)
                file = self._open("a")
                self._size = os.fstat(file.fileno()).st_size
            elif self._size and file.tell() != self._size:
                file.seek(file.truncate(self._size))
            try:
                written = 0
                while written < len(data):
                    written += file.write(data[written:])
            except OSError:
                with suppress(OSError):
                    file.truncate(self._size)
                raise
            if self._size:  # a pipe has no size, and cannot be cut or synced
                self._size += written
                if time.monotonic() > self._synced + _SYNC_S:
                    os.fsync(file.fileno())
                    self._synced = time.monotonic()

    def close(self) -> None:
        if self._file is not None:
            with _writing(self.path), self._file:
                if self._size:
                    os.fsync(self._file.fileno())

    def _open(self, mode: str) -> io.FileIO:
        self._file = io.FileIO(self.path, mode)
        try:
            if self.path.is_file():
                fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"{self.path}: another beamctl is still writing it; stop that first") from None
        return self._file


def csv_text(rows: Iterable[Iterable[object]]) -> str:
    """Return rows as CSV. None is an empty cell; text that could be a formula gets an apostrophe."""
    buffer = io.StringIO()
    lines = []
    # With its default CR LF ending the writer quotes a cell that holds either character.
    writer, quoting_writer = csv.writer(buffer), csv.writer(buffer, quoting=csv.QUOTE_ALL)
    for row in rows:
        cells = [*map(_inert, row)]
        # Outside quotes, a # between spaces would be read back as the start of a comment.
        has_hash = any(isinstance(cell, str) and " #" in cell for cell in cells)
        (quoting_writer if has_hash else writer).writerow(cells)
        lines.append(buffer.getvalue().removesuffix("\r\n") + "\n")
        buffer.seek(0)
        buffer.truncate()
    return "".join(lines)


def write_csv(path: FilePath, rows: Iterable[Iterable[object]]) -> None:
    write_file(path, csv_text(rows))


def _inert(cell: object) -> object:
    if isinstance(cell, str) and _FORMULA_START.match(cell) and not _SIGNED_NUMBER.fullmatch(cell):
        return f"'{cell}"
    return cell
