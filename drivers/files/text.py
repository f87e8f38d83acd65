"""Opens input files within the limits, turns their bytes into text, and words messages about them."""

import io
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from drivers.errors import InputError, suggest
from drivers.limits import MAX_FILE_BYTES, MAX_FILE_LINES, MAX_LINE_CHARACTERS
from drivers.sandbox import hidden_path_remedy

FilePath = str | os.PathLike[str]

_BLOCK, _SAMPLE_BYTES = 2**16, 2**20
# What a clone or a download leaves in place of a file, whatever its name.
_STAND_INS = {
    b"version https://git-lfs": "a Git LFS pointer, not the file itself; fetch that with `git lfs pull`",
    b"/annex/objects/": "a git-annex pointer, not the file itself; fetch that with `git annex get`",
    b"<!doctype html": "a web page, not the file that it shows; download the raw file",
}
# Byte-order marks also turn up inside files that were joined, DOS ends a file with Ctrl-Z,
# and Python's csv module, used carelessly on Windows, ends lines in CR CR LF.
_MARKS = {"\ufeff": "", "\x1a": "", "\r\r\n": "\n", "\r\n": "\n", "\r": "\n"}
_OTHER_WAYS = {"mat": ", in MATLAB with save -v7", "xlsx": ", or export it as CSV"}


def file_error(path: FilePath, line: int | None, message: str) -> InputError:
    """Return an error that starts with the file, whose name stays text, and any line."""
    return InputError(f"{repr(str(path))[1:-1]}{'' if line is None else f', line {line}'}: {message}")


def check_limit(path: FilePath, count: float, most: int, what: str = "") -> None:
    if count > most:
        limit = f"{most:,} {what}" if most % 2**20 else f"{most // 2**20} MiB {what}"
        raise file_error(path, None, f"too large: over the limit of {limit.strip()}; split it")


def notice(path: FilePath, message: str) -> None:
    import logging

    logging.getLogger(__name__).warning("%s: %s", repr(str(path))[1:-1], message)


def quoted(text: str) -> str:
    """Return text from a file as a message may show it: short, on one line, with no control characters."""
    return repr(text if len(text) <= 40 else text[:37] + "...")


@contextmanager
def open_input(path: FilePath, max_bytes: int = MAX_FILE_BYTES) -> Iterator[io.BufferedReader]:
    """Open a regular file. Pipes and devices are refused unopened: they may block, or never end."""
    file = Path(path)
    try:
        if not file.exists():
            near = suggest(file.name, os.listdir(file.parent) if file.parent.is_dir() else ())  # noqa: PTH208
            remedy = hidden_path_remedy(path) or (near if near.endswith("?") else "check the path")
            raise file_error(path, None, f"no such file; {remedy}")
        if not file.is_file():
            raise file_error(path, None, "is a folder, pipe or device, not a regular file; name a file")
        check_limit(path, file.stat().st_size, max_bytes)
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
def open_for_library(path: FilePath, extra: str, max_bytes: int) -> Iterator[io.BufferedReader]:
    """Open a file for another package's parser, whose absence or failure becomes an `InputError`."""
    with open_input(path, max_bytes) as stream, warnings.catch_warnings(action="ignore"):
        try:
            yield stream
        except (InputError, MemoryError):
            raise
        except ImportError as error:
            needs = f"reading it needs {(error.name or 'a package').partition('.')[0]}"
            raise file_error(path, None, f"{needs}: pip install 'beamctl[{extra}]'") from None
        except Exception as error:  # on damaged bytes these parsers raise nearly every built-in type
            problem = f"is damaged or cut short ({quoted(str(error))}); save it again"
            raise file_error(path, None, problem + _OTHER_WAYS.get(extra, "")) from error


def encoding_of(path: FilePath, max_bytes: int = MAX_FILE_BYTES) -> str:
    """Count a text file's lines, and return the encoding of its first bytes that are not ASCII."""
    lines, sample = 0, b""
    with open_for_library(path, "", max_bytes) as stream:
        while data := stream.read(_SAMPLE_BYTES):
            lines += data.count(b"\n") or data.count(b"\r")
            sample = sample or (b"" if data.isascii() else data)
            check_limit(path, lines, MAX_FILE_LINES, "lines")
        if not sample:  # every encoding agrees on it, and `status` need not wait for an import
            return "utf-8"
        from ftfy import guess_bytes

        is_part = len(sample) == _SAMPLE_BYTES  # which may end in the middle of a character
        return guess_bytes(sample.rstrip(bytes(range(128, 256)) * is_part))[1].removeprefix("sloppy-")


def text_blocks(path: FilePath, encoding: str) -> Iterator[str]:
    """Yield a file's text in runs of whole lines, each ending in LF, so that no more of it is held."""
    with open_input(path) as stream:
        ending = "\r" if b"\r" in (start := stream.peek()) and b"\n" not in start else "\n"
        with io.TextIOWrapper(stream, encoding, "replace", ending) as text:
            while block := text.read(_BLOCK) + text.readline(MAX_LINE_CHARACTERS + 1):
                if "\0" in block:
                    raise file_error(path, None, "holds binary data, or a rare encoding; save it as UTF-8")
                for mark, plain in _MARKS.items():
                    block = block.replace(mark, plain)
                yield block


def read_text(path: FilePath, max_bytes: int = MAX_FILE_BYTES) -> str:
    text = ""
    for block in text_blocks(path, encoding_of(path, max_bytes)):
        text += block  # this grows in place, where `join` would hold the text twice
    return text
