"""Binary files: NumPy, MATLAB and HDF5 arrays, and workbooks. What they unpack to is checked first."""

import math
import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from drivers.files.text import FilePath, file_error, open_for_library, over_limit
from drivers.limits import MAX_FILE_ARRAYS, MAX_FILE_BYTES, MAX_FILE_LINES, MAX_FILE_NUMBERS

Arrays = dict[str, NDArray[Any]]

SUFFIXES = (".npy", ".npz", ".mat", ".h5", ".hdf5")
# The types of element in MathWorks' "MAT-File Format".
_MATRIX, _COMPRESSED, _DATA = 14, 15, (1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18)


def read_arrays(path: Path) -> Arrays:
    """Return a file's numeric arrays by name. Nothing is unpickled."""
    with open_for_library(path, "mat", "save it again, in MATLAB with save -v7") as stream:
        start, content = stream.read(128), {}
        stream.seek(0)
        if start.startswith(b"\x93NUMPY"):
            _check_size(path, 0, 0, _declared_numbers(stream))
            stream.seek(0)
            content = {path.stem: np.load(stream)}
        elif start.startswith(b"PK"):
            archive = np.load(_checked_archive(path, stream))
            members = (archive.zip.open(name) for name in archive.zip.namelist() if name.endswith(".npy"))
            _check_size(path, 0, 0, sum(map(_declared_numbers, members)))
            for name in archive:
                with suppress(ValueError):  # pickled objects are left out
                    content[name] = archive[name]
        elif start.startswith((b"\x89HDF", b"MATLAB 7.3")):
            content = _hdf5(path, stream)
        if path.suffix.lower() == ".mat" and not start.startswith(b"\x89HDF"):
            from pymatreader import read_mat

            if start.endswith((b"IM", b"MI")) and not start.startswith(b"MATLAB 7.3"):
                _check_matlab(path, memoryview(stream.read())[128:], "<>"[start.endswith(b"MI")])
            content = read_mat(path)
        return arrays_in(path, content)


def arrays_in(path: FilePath, content: dict[str, Any]) -> Arrays:
    """Return the numbers among nested fields. A struct or group gives `struct.field`."""
    arrays = dict(_numeric("", content))
    _check_size(path, len(arrays), 0, sum(array.size for array in arrays.values()))
    if not arrays:
        raise file_error(path, None, "holds no array of numbers; save them as a plain matrix")
    return arrays


def _numeric(name: str, value: Any) -> Iterator[tuple[str, NDArray[Any]]]:
    if isinstance(value, dict) and name and [*value] == [*map(str, range(len(value)))]:  # a pandas column
        value = list(value.values())
    if keys := (value if isinstance(value, dict) else getattr(getattr(value, "dtype", 0), "names", ())):
        for key in keys:
            yield from _numeric(f"{name}.{key}" if name else key, value[key])
        return
    with suppress(ValueError, TypeError, StopIteration):
        if isinstance(value, list):  # an empty field in an array of structs is a missing reading
            missing = np.full(next(np.shape(one) for one in value if np.size(one)), np.nan)
            value = np.array([one if np.size(one) else missing for one in value])
            value = value.astype(float) if value.dtype == object else value
        if (array := np.asarray(value)).dtype.kind in "biufc" and array.size:
            yield name, array


def _check_size(path: FilePath, arrays: int, unpacked_bytes: int, numbers: int = 0) -> None:
    if arrays > MAX_FILE_ARRAYS:
        raise over_limit(path, f"{MAX_FILE_ARRAYS:,} arrays")
    if numbers > MAX_FILE_NUMBERS:
        raise over_limit(path, f"{MAX_FILE_NUMBERS:,} numbers")
    if unpacked_bytes > MAX_FILE_BYTES:
        raise over_limit(path, f"{MAX_FILE_BYTES // 2**20} MiB when unpacked")


def _declared_numbers(stream: IO[bytes]) -> int:
    """Return the count of numbers in the header of a .npy file."""
    read = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
    return abs(math.prod(read(stream)[0]))


def _checked_archive(path: FilePath, stream: IO[bytes]) -> IO[bytes]:
    # zipfile builds its whole index on opening, so the entries are counted first.
    _check_size(path, sum(one.count(b"PK\x01\x02") for one in iter(lambda: stream.read(2**20), b"")), 0)
    members = zipfile.ZipFile(stream).infolist()
    _check_size(path, 0, sum(member.file_size for member in members))
    # It unpacks no more than a member declares, unless by other methods than these.
    if any(one.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for one in members):
        raise ValueError("a rare kind of compression")
    stream.seek(0)
    return stream


def _hdf5(path: FilePath, stream: IO[bytes]) -> dict[str, Any]:
    import h5py

    found: dict[str, Any] = {}
    h5py.File(stream, "r").visititems(lambda name, item: found.update({name.replace("/", "."): item}))
    found = {name: one for name, one in found.items() if getattr(one, "size", 0) and not one.external}
    unpacked = sum(max(one.size, np.prod(one.chunks or 0)) * one.dtype.itemsize for one in found.values())
    _check_size(path, 0, unpacked, sum(one.size for one in found.values()))
    return found


def _check_matlab(path: FilePath, data: memoryview, order: str, unpacked: int = 0) -> int:
    """Count the numbers in a MATLAB file's tagged elements. Scipy trusts the types and sizes they declare."""
    place, whole, numbers = 0, len(data), 0
    while len(data):
        kind, length = struct.unpack_from(f"{order}II", data)
        kind, length = (kind & 0xFFFF, 0) if kind >> 16 else (kind, length)  # up to four bytes share the tag
        content, data = data[8 : 8 + length], data[8 + length + (kind != _COMPRESSED) * (-length % 8) :]
        count = np.frombuffer(content, order + "u4").prod(0, float) if kind == 5 and place == 1 else 0
        if kind not in (*_DATA, _MATRIX, _COMPRESSED) or len(content) < length or count > whole:
            raise ValueError("a variable is not what it declares")
        if kind == _COMPRESSED:
            content = memoryview(zlib.decompressobj().decompress(content, MAX_FILE_BYTES + 1 - unpacked))
            _check_size(path, 0, unpacked := unpacked + len(content))
        numbers += int(count) if kind in _DATA else _check_matlab(path, content, order, unpacked)
        place += 1  # a matrix's second element is its shape
    _check_size(path, 0, 0, numbers)
    return numbers


def read_sheets(path: FilePath, wanted: str | None) -> dict[str, list[list[str]]]:
    """Return the rows of the sheet with this name or number from 1, or else of each visible sheet."""
    sheets: dict[str, list[list[str]]] = {}
    with open_for_library(path, "xlsx", "save it again, or export it as CSV") as stream:
        from openpyxl import load_workbook

        book = load_workbook(_checked_archive(path, stream), read_only=True, data_only=True, keep_links=False)
        for number, sheet in enumerate(book.worksheets, 1):
            names = (sheet.title.lower(), str(number), "" if sheet.sheet_state == "visible" else None)
            if (wanted or "").lower() in names:
                room = MAX_FILE_NUMBERS - sum(len(row) for rows in sheets.values() for row in rows)
                sheets[sheet.title] = _rows(path, sheet, room)
    return sheets


def _rows(path: FilePath, sheet: Any, most_cells: int) -> list[list[str]]:
    sheet.reset_dimensions()  # the size that a sheet declares may be wrong, or vast
    rows, width = [], 1
    for row in sheet.iter_rows(values_only=True):
        rows.append(["" if value is None else str(value) for value in row])
        if len(rows) * (width := max(width, len(row))) > most_cells or len(rows) > MAX_FILE_LINES:
            raise over_limit(path, f"{MAX_FILE_NUMBERS:,} cells or {MAX_FILE_LINES:,} rows")
    # A table may start in any column, and a sheet does not store the empty cells that end a row.
    indent = min((row.index(next(filter(None, row))) for row in rows if any(row)), default=0)
    return [(row + [""] * width)[indent:width] if any(row) else [] for row in rows]
