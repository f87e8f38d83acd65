"""Writes files whole or not at all, and CSV that a spreadsheet cannot mistake for formulas."""

import csv
import io
import os
import re
import stat
from collections.abc import Iterable
from pathlib import Path

from drivers.files.dialect import TRAILING_COMMENT
from drivers.files.text import FilePath, file_error

_FORMULA_START = re.compile(r"\s*[-+=@]|[\t\r\n]")
_SIGNED_NUMBER = re.compile(r"[-+](\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def write_file(path: FilePath, content: str | bytes, mode: int | None = None) -> None:
    """Replace a file in one step, so that a crash or a full disk leaves the old one as it was.

    Text is written as UTF-8. Without `mode` an existing file keeps its permissions.
    """
    data = content.encode(errors="replace") if isinstance(content, str) else content
    target = Path(path)
    try:
        if target.exists() and not target.is_file():
            # /dev/stdout and pipes are written through; replacing them would destroy them.
            target.write_bytes(data)
        else:
            _replace(target.resolve(), data, mode)
    except OSError as error:
        raise file_error(path, None, f"cannot be written: {error.strerror or error}") from error


def _replace(target: Path, data: bytes, mode: int | None) -> None:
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
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def csv_text(rows: Iterable[Iterable[object]]) -> str:
    """Return rows as CSV. None is an empty cell; text that could be a formula gets an apostrophe."""
    buffer = io.StringIO()
    lines = []
    # With its default CR LF ending the writer quotes a cell that holds either character.
    writer, quoting_writer = csv.writer(buffer), csv.writer(buffer, quoting=csv.QUOTE_ALL)
    for row in rows:
        cells = [*map(_inert, row)]
        # Outside quotes, a # between spaces would be read back as the start of a comment.
        has_hash = any(
            isinstance(cell, str) and "#" in cell and TRAILING_COMMENT.search(cell) for cell in cells
        )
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
