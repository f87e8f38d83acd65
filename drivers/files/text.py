"""Opens input files within the limits, turns their bytes into text, and words messages about them."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from drivers.errors import InputError, suggest
from drivers.limits import MAX_FILE_BYTES, MAX_FILE_LINES, MAX_LINE_CHARACTERS
from drivers.sandbox import hidden_path_remedy

FilePath = str | os.PathLike[str]

_CHUNK = 2**16
# What a clone or a download leaves in place of a file, whatever its name.
_STAND_INS = {
    b"version https://git-lfs": "a Git LFS pointer, not the file itself; fetch that with `git lfs pull`",
    b"/annex/objects/": "a git-annex pointer, not the file itself; fetch that with `git annex get`",
    b"<!doctype html": "a web page, not the file that it shows; download the raw file",
}


def file_error(path: FilePath, line: int | None, message: str) -> InputError:
    """Return an error that starts with the file, whose name stays text, and any line."""
    return InputError(f"{repr(str(path))[1:-1]}{'' if line is None else f', line {line}'}: {message}")


def over_limit(path: FilePath, limit: str) -> InputError:
    return file_error(path, None, f"too large: over the limit of {limit}; split it")


def notice(path: FilePath, message: str) -> None:
    import logging

    logging.getLogger(__name__).warning("%s: %s", repr(str(path))[1:-1], message)


def quoted(text: str) -> str:
    """Return text from a file as a message may show it: short, on one line, with no control characters."""
    return repr(text if len(text) <= 40 else text[:37] + "...")


@contextmanager
def open_input(path: FilePath, max_bytes: int = MAX_FILE_BYTES) -> Iterator[BinaryIO]:
    """Open a regular file. Pipes and devices are refused unopened: they may block, or never end."""
    file = Path(path)
    try:
        if not file.exists():
            near = suggest(file.name, os.listdir(file.parent) if file.parent.is_dir() else ())  # noqa: PTH208
            remedy = hidden_path_remedy(path) or (near if near.endswith("?") else "check the path")
            raise file_error(path, None, f"no such file; {remedy}")
        if not file.is_file():
            raise file_error(path, None, "is a folder, pipe or device, not a regular file; name a file")
        if file.stat().st_size > max_bytes:
            raise over_limit(path, f"{max_bytes // 2**20} MiB")
        with file.open("rb") as stream:
            start = stream.read(128).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \r\n").lower()
            for mark in filter(start.startswith, _STAND_INS):
                raise file_error(path, None, f"is {_STAND_INS[mark]}")
            stream.seek(0)
            yield stream
    except OSError as error:
        remedy = hidden_path_remedy(path) or "check that this user may read it and its folders"
        raise file_error(path, None, f"cannot be read: {error.strerror or error}; {remedy}") from error


@contextmanager
def open_for_library(path: FilePath, extra: str, remedy: str = "save it again") -> Iterator[BinaryIO]:
    """Open a file for another package's parser, whose absence or failure becomes an `InputError`."""
    with open_input(path) as stream, warnings.catch_warnings(action="ignore"):
        try:
            yield stream
        except InputError:
            raise
        except ImportError as error:
            needs = f"reading it needs {(error.name or 'a package').partition('.')[0]}"
            raise file_error(path, None, f"{needs}: pip install 'beamctl[{extra}]'") from None
        except Exception as error:  # on damaged bytes these parsers raise nearly every built-in type
            problem = f"is damaged or cut short ({quoted(str(error))})"
            raise file_error(path, None, f"{problem}; {remedy}") from error


def decode(path: FilePath, max_bytes: int = MAX_FILE_BYTES) -> tuple[str, str]:
    """Return a file's text, with every line ending as LF, and its encoding."""
    with open_input(path, max_bytes) as stream:
        data = stream.read()
    if max(data.count(b"\n"), data.count(b"\r")) > MAX_FILE_LINES:
        raise over_limit(path, f"{MAX_FILE_LINES:,} lines")
    if data.isascii():  # every encoding agrees on it, and `status` need not wait for an import
        text, encoding = data.decode(), "utf-8"
    else:
        with open_for_library(path, ""):
            from ftfy import guess_bytes

            text, encoding = guess_bytes(data)
    if "\0" in text:
        raise file_error(path, None, "holds binary data, or text in a rare encoding; save it as UTF-8 text")
    # Byte-order marks also turn up inside files that were joined, DOS ends a file with Ctrl-Z,
    # and Python's csv module, used carelessly on Windows, ends lines in CR CR LF.
    for old, new in (("\ufeff", ""), ("\x1a", ""), ("\r\r\n", "\n"), ("\r\n", "\n"), ("\r", "\n")):
        text = text.replace(old, new)
    return text, encoding.removeprefix("sloppy-")


def read_text(path: FilePath, max_bytes: int = MAX_FILE_BYTES) -> str:
    return decode(path, max_bytes)[0]


def lines_of(path: FilePath, text: str) -> Iterator[str]:
    """Yield a text's lines, without holding them all."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + _CHUNK) + 1 or len(text)
        if end - start > MAX_LINE_CHARACTERS + _CHUNK:
            raise over_limit(path, f"{MAX_LINE_CHARACTERS:,} characters a line")
        yield from text[start:end].removesuffix("\n").split("\n")
        start = end
