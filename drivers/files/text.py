"""Opens input files within the limits, and decodes text in whatever encoding it was saved."""

import codecs
import io
import os
import re
import stat
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from drivers.errors import InputError
from drivers.files.notices import notice, record
from drivers.limits import MAX_FILE_BYTES, MAX_FILE_LINES, MAX_FOLDER_FILES, MAX_LINE_CHARACTERS
from drivers.sandbox import hidden_path_remedy

FilePath = str | os.PathLike[str]

SAVE_AS_UTF8 = "save the file as UTF-8"

_CHUNK = 2**18
# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_FORMATS = {
    b"PK\x03\x04": "a workbook or zip archive; end a workbook's name in .xlsx, or export it as CSV",
    b"\xd0\xcf\x11\xe0": "an .xls or locked workbook; save it as .xlsx, or export it as CSV",
    b"\x1f\x8b": "compressed with gzip; unpack it first",
    b"\x89HDF": "an HDF5 file; end its name in .h5",
    b"MATLAB 5.0 MAT": "a MATLAB file; end its name in .mat",
    b"MATLAB 7.3 MAT": "a MATLAB file; end its name in .mat",
    b"\x93NUMPY": "a NumPy file; end its name in .npy",
}
# What a clone or a download leaves in place of a file, whatever its name.
_STAND_INS = {
    b"version https://git-lfs": "a Git LFS pointer, not the file itself; fetch that with `git lfs pull`",
    b"/annex/objects/": "a git-annex pointer, not the file itself; fetch that with `git annex get`",
    b"<!doctype html": "a web page, not the file that it shows; download the raw file",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")
# Bytes that are not UTF-8 are taken as Western. Code pages agree on digits and punctuation, so a wrong one
# can only garble text; readers for which text matters ask `is_guessed`.
_NOT_UTF8 = re.compile("[\udc80-\udcff]")
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(0x80, 0x100)}
_CLUTTER = ("thumbs.db", "desktop.ini", "__macosx")
_NOTES = ("readme", "license", "licence", "notes", "metadata", "info")


def file_error(path: FilePath, line: int | None, message: str) -> InputError:
    """Return an error that starts with the file and, if there is one, the line."""
    place = printable(str(path)) + ("" if line is None else f", line {line}")
    return InputError(f"{place}: {message}")


def printable(text: str) -> str:
    """Return text with the characters that a terminal would act on written as escapes."""
    return "".join(one if one.isprintable() else ascii(one)[1:-1] for one in text)


def over_limit(path: FilePath, limit: str) -> InputError:
    return file_error(path, None, f"too large: over the limit of {limit}; split it")


def quoted(text: str) -> str:
    """Return text from a file as a message may show it: short, on one line, with no control characters."""
    return repr(text if len(text) <= 40 else text[:37] + "...")


@contextmanager
def open_input(path: FilePath, max_bytes: int = MAX_FILE_BYTES) -> Iterator[BinaryIO]:
    """Open a regular file. Pipes and devices are refused unopened: they may block, or never end."""
    try:
        status = Path(path).stat()
    except FileNotFoundError:
        remedy = hidden_path_remedy(path) or _look_for(Path(path))
        raise file_error(path, None, f"no such file; {remedy}") from None
    except (OSError, ValueError) as error:
        raise _unreadable(path, error) from error
    if stat.S_ISDIR(status.st_mode):
        raise file_error(path, None, "is a folder; name a file")
    if not stat.S_ISREG(status.st_mode):
        raise file_error(path, None, "is a pipe or device, not a regular file; save its content to a file")
    if status.st_size > max_bytes:
        sizes = f"{status.st_size:,} bytes is over the limit of {max_bytes // 2**20} MiB"
        raise file_error(path, None, f"too large: {sizes}; split it")
    try:
        with Path(path).open("rb") as stream:
            start = stream.read(128).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \r\n").lower()
            for mark, description in _STAND_INS.items():
                if start.startswith(mark):
                    raise file_error(path, None, f"is {description}")
            stream.seek(0)
            yield stream
    except OSError as error:
        raise _unreadable(path, error) from error


@contextmanager
def open_for_library(path: FilePath, extra: str, remedy: str) -> Iterator[BinaryIO]:
    """Open a file for another package's parser, whose absence or failure becomes an `InputError`."""
    with open_input(path) as stream, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            yield stream
        except InputError:
            raise
        except ImportError as error:
            needs = f"reading it needs {(error.name or 'a package').partition('.')[0]}"
            raise file_error(path, None, f"{needs}: pip install 'beamctl[{extra}]'") from None
        # On damaged bytes these parsers raise errors of nearly every built-in type.
        except Exception as error:
            cause = "".join(
                filter(str.isprintable, (str(error).splitlines() or [type(error).__name__])[0][:80])
            )
            raise file_error(path, None, f"is damaged or cut short ({cause}); {remedy}") from error


def _unreadable(path: FilePath, error: Exception) -> InputError:
    problem = f"cannot be read: {getattr(error, 'strerror', None) or error}"
    if isinstance(error, PermissionError):
        problem += f"; {hidden_path_remedy(path) or 'let this user read it and its folders'}"
    return file_error(path, None, problem)


def _look_for(path: Path) -> str:
    from difflib import get_close_matches

    try:
        nearest = get_close_matches(path.name, [other.name for other in path.parent.iterdir()], 1, 0.8)
    except OSError:
        return f"the folder {path.parent} does not exist"
    return f"did you mean '{nearest[0]}'?" if nearest and nearest[0] != path.name else "check the path"


def list_folder(folder: FilePath) -> list[Path]:
    """Return a folder's files in natural order (2 before 10), but no notes or hidden and backup files."""
    names: list[str] = []
    try:
        with os.scandir(folder) as entries:
            for entry in entries:
                name = entry.name
                if name[0] in ".~" or name[-1] == "~" or name.lower() in _CLUTTER or entry.is_dir():
                    continue
                if Path(name).stem.lower() in _NOTES:
                    continue
                if len(names) == MAX_FOLDER_FILES:
                    raise file_error(folder, None, f"over the limit of {MAX_FOLDER_FILES:,} files; split it")
                names.append(name)
    except OSError as error:
        raise _unreadable(folder, error) from error
    return [Path(folder, name) for name in sorted(names, key=_natural_key)]


def _natural_key(name: str) -> tuple[list[int | str], str]:
    parts = re.split(r"(\d+)", name.lower())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], name


class TextFile:
    """A text file that can be read line by line, any number of times, in little memory."""

    def __init__(self, path: FilePath, max_bytes: int = MAX_FILE_BYTES, *, in_lines: bool = True) -> None:
        """A file that is not `in_lines`, as JSON need not be, is read whole and may be one long line."""
        self.path = path
        self._max_bytes = max_bytes
        self._longest_line = MAX_LINE_CHARACTERS if in_lines else max_bytes
        self._guessed: set[str] = set()
        self._guess_told = False
        with open_input(path, max_bytes) as stream:
            start = stream.read(4096)
            for magic, description in _OTHER_FORMATS.items():
                if start.startswith(magic):
                    raise file_error(path, None, f"is {description}")
            self._encoding = _wide_encoding(start) or "utf-8"
            self.line_count = self._count_lines(stream)
        record(encoding="windows-1252 (assumed)" if self._guessed else self._encoding)

    def _chunks(self, stream: BinaryIO) -> Iterator[str]:
        stream.seek(0)
        errors = "surrogateescape" if self._encoding == "utf-8" else "replace"
        decoder = codecs.getincrementaldecoder(self._encoding)(errors)
        newlines = io.IncrementalNewlineDecoder(None, translate=True)
        ended = False
        while not ended:
            data = stream.read(_CHUNK)
            ended = not data
            text = decoder.decode(data, ended)
            if not text.isascii() and _NOT_UTF8.search(text):
                self._guessed.update(_WINDOWS_1252[ord(byte)] for byte in set(_NOT_UTF8.findall(text)))
                text = text.translate(_WINDOWS_1252)
            # Byte-order marks also turn up inside files that were joined, DOS ends a file with Ctrl-Z,
            # and Python's csv module, used carelessly on Windows, ends lines in CR CR LF.
            text = text.replace("\ufeff", "").replace("\x1a", "").replace("\r\r\n", "\r\n")
            yield newlines.decode(text, ended)

    def _count_lines(self, stream: BinaryIO) -> int:
        """Check the whole file against the limits before anything is built from it."""
        ended = open_line = 0
        for index, chunk in enumerate(self._chunks(stream)):
            if "\x00" in chunk or (index == 0 and _CONTROL.search(chunk, 0, 4096)):
                raise file_error(self.path, None, "holds binary data, not text; save it as plain text")
            first_end = chunk.find("\n")
            open_line += len(chunk) if first_end < 0 else first_end
            if open_line > self._longest_line:
                message = f"longer than the limit of {MAX_LINE_CHARACTERS:,} characters a line"
                raise file_error(self.path, ended + 1, message)
            if first_end >= 0:
                ended += chunk.count("\n")
                open_line = len(chunk) - chunk.rfind("\n") - 1
            if ended > MAX_FILE_LINES:
                raise file_error(self.path, None, f"over the limit of {MAX_FILE_LINES:,} lines; split it")
        self.ends_in_mid_line = open_line > 0
        return ended + self.ends_in_mid_line

    def __iter__(self) -> Iterator[str]:
        """Yield the lines without their endings."""
        rest = ""
        with open_input(self.path, self._max_bytes) as stream:
            for chunk in self._chunks(stream):
                *lines, rest = (rest + chunk).split("\n")
                yield from lines
        if rest:
            yield rest

    def read(self) -> str:
        with open_input(self.path, self._max_bytes) as stream:
            return "".join(self._chunks(stream))

    def is_guessed(self, text: str) -> bool:
        """Whether some of this text may come from bytes whose code page is unknown."""
        return bool(self._guessed) and not self._guessed.isdisjoint(text)

    def tell_guess(self, line: int | None, text: str) -> None:
        """Show the user, once for the file, text that is kept and may be garbled."""
        if not self._guess_told and self.is_guessed(text):
            self._guess_told = True
            place = "" if line is None else f" on line {line}"
            guess = f"not UTF-8, so {quoted(text)}{place} is read as Western (1252)"
            notice(self.path, f"{guess}; if that is garbled, {SAVE_AS_UTF8}")


class TextInMemory(TextFile):
    """Lines that were made from a file of another kind."""

    def __init__(self, path: FilePath, lines: list[str]) -> None:
        self.path = path
        self.line_count = len(lines)
        self.ends_in_mid_line = False
        self._guessed = set()
        self._guess_told = False
        self._lines = lines

    def __iter__(self) -> Iterator[str]:
        return iter(self._lines)


def _wide_encoding(start: bytes) -> str | None:
    """Return the kind of UTF-16 or UTF-32 that a file starts in, if any."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in its ASCII characters: every other byte is zero.
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) <= len(start) / 50:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def read_text(path: FilePath, max_bytes: int = MAX_FILE_BYTES) -> str:
    """Return a file's text, with every line ending as LF."""
    return TextFile(path, max_bytes).read()
