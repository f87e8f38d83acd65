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

from drivers.files.text import FilePath, check_limit, file_error, open_for_library
from drivers.limits import MAX_FILE_ARRAYS, MAX_FILE_NUMBERS, MAX_TABLE_CELLS, MAX_UNPACKED_BYTES

Arrays = dict[str, NDArray[Any]]

# The types of element in MathWorks' "MAT-File Format".
_MATRIX, _COMPRESSED, _DATA = 14, 15, (1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18)
_NUMBERS_A_MATRIX = (
    64  # each of a struct's fields and each cell takes as much memory, however little it holds
)


def read_arrays(path: Path) -> Arrays:
    """Return a file's numeric arrays by name. Nothing is unpickled."""
    with open_for_library(path, "mat", MAX_UNPACKED_BYTES) as stream:
        start, content = stream.peek()[:128], {}
        if start.startswith(b"\x93NUMPY"):
            content = _numpy(path, {path.stem: stream})
        elif start.startswith(b"PK"):
            members = (archive := _checked_archive(path, stream)).namelist()
            content = _numpy(path, {name[:-4]: archive.open(name) for name in members if name[-4:] == ".npy"})
        elif start.startswith((b"\x89HDF", b"MATLAB 7.3")):
            content = _hdf5(path, stream)
        elif start.endswith((b"IM", b"MI")):
            _check_matlab(path, memoryview(stream.read())[128:], "<>"[start.endswith(b"MI")])
        if path.suffix.lower() == ".mat" and not start.startswith(b"\x89HDF"):
            from pymatreader import read_mat

            content = read_mat(path)
        return arrays_in(path, content)


def arrays_in(path: FilePath, content: dict[str, Any]) -> Arrays:
    """Return the numbers among nested fields. A struct or group gives `struct.field`."""
    if not (arrays := dict(_numeric("", content))):
        raise file_error(path, None, "holds no array of numbers; save them as a plain matrix")
    check_limit(path, len(arrays), MAX_FILE_ARRAYS, "arrays")
    check_limit(path, sum(array.size for array in arrays.values()), MAX_FILE_NUMBERS, "numbers")
    return arrays


def _numeric(name: str, value: Any) -> Iterator[tuple[str, NDArray[Any]]]:
    if isinstance(value, dict) and name and [*value] == [*map(str, range(len(value)))]:  # a pandas column
        value = value if isinstance(value.get("0"), list) else list(value.values())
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


def _numpy(path: FilePath, streams: dict[str, IO[bytes]]) -> Arrays:
    """Load .npy files, once their headers are within the limits. Those of pickled objects are left out."""
    plain, numbers = [], 0
    for name, stream in streams.items():
        read = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
        shape, _, kind = read(stream)
        check_limit(path, numbers := numbers + abs(math.prod(shape)), MAX_FILE_NUMBERS, "numbers")
        stream.seek(0)
        plain += [] if kind.hasobject and len(streams) > 1 else [name]
    return {name: npy.read_array(streams[name]) for name in plain}


def _checked_archive(path: FilePath, stream: IO[bytes]) -> zipfile.ZipFile:
    # zipfile builds its whole index on opening, so the entries are counted first.
    entries = sum(one.count(b"PK\x01\x02") for one in iter(lambda: stream.read(2**20), b""))
    check_limit(path, entries, MAX_FILE_ARRAYS, "arrays or parts")
    members = (archive := zipfile.ZipFile(stream)).infolist()
    check_limit(path, sum(member.file_size for member in members), MAX_UNPACKED_BYTES, "when unpacked")
    # It unpacks no more than a member declares, unless by other methods than these.
    if any(one.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for one in members):
        raise ValueError("a rare kind of compression")
    return archive


def _hdf5(path: FilePath, stream: IO[bytes]) -> dict[str, Any]:
    import h5py

    found: dict[str, Any] = {}
    h5py.File(stream, "r").visititems(lambda name, item: found.update({name.replace("/", "."): item}))
    found = {name: one for name, one in found.items() if getattr(one, "size", 0) and not one.external}
    unpacked = sum(max(one.size, np.prod(one.chunks or 0)) * one.dtype.itemsize for one in found.values())
    check_limit(
        path, sum(one.size + _NUMBERS_A_MATRIX for one in found.values()), MAX_FILE_NUMBERS, "numbers"
    )
    check_limit(path, unpacked, MAX_UNPACKED_BYTES, "when unpacked")
    return found


def _check_matlab(path: FilePath, data: memoryview, order: str, unpacked: int = 0) -> int:
    """Count the numbers in a MATLAB file's tagged elements. Scipy trusts the types and sizes they declare."""
    place, whole, numbers = 0, len(data), _NUMBERS_A_MATRIX
    while len(data):
        kind, length = struct.unpack_from(f"{order}II", data)
        kind, length = (kind & 0xFFFF, 0) if kind >> 16 else (kind, length)  # up to four bytes share the tag
        content, data = data[8 : 8 + length], data[8 + length + (kind != _COMPRESSED) * (-length % 8) :]
        count = np.frombuffer(content, order + "u4").prod(0, float) if kind == 5 and place == 1 else 0
        if kind not in (*_DATA, _MATRIX, _COMPRESSED) or len(content) < length or count > whole:
            raise ValueError("a variable is not what it declares")
        if kind == _COMPRESSED:
            content = memoryview(zlib.decompressobj().decompress(content, MAX_UNPACKED_BYTES + 1 - unpacked))
            check_limit(path, unpacked := unpacked + len(content), MAX_UNPACKED_BYTES, "when unpacked")
        numbers += int(count) if kind in _DATA else _check_matlab(path, content, order, unpacked)
        check_limit(path, numbers, MAX_FILE_NUMBERS, "numbers")
        place += 1  # a matrix's second element is its shape
    return numbers


def read_sheets(path: FilePath, wanted: str | None) -> dict[str, list[list[str]]]:
    """Return the rows of the sheet with this name or number from 1, or else of each visible sheet."""
    sheets, cells = {}, 0
    with open_for_library(path, "xlsx", MAX_UNPACKED_BYTES) as stream:
        from openpyxl import load_workbook

        _checked_archive(path, stream)
        for number, sheet in enumerate(load_workbook(stream, True, data_only=True, keep_links=False), 1):
            names = (sheet.title.lower(), str(number), "" if sheet.sheet_state == "visible" else None)
            if (wanted or "").lower() not in names:
                continue
            sheet.reset_dimensions()  # the size that a sheet declares may be wrong, or vast
            rows, width = [], 2
            for row in sheet.iter_rows(values_only=True):
                rows.append(["" if value is None else str(value) for value in row])
                check_limit(
                    path, cells + len(rows) * (width := max(width, len(row))), MAX_TABLE_CELLS, "cells"
                )
            cells += len(rows) * width
            # A table may start in any column, and a sheet does not store the empty cells that end a row.
            indent = min((row.index(next(filter(None, row))) for row in rows if any(row)), default=0)
            width = max(map(len, rows), default=0)
            for row in rows:
                row[:] = (row + [""] * width)[indent:width] if any(row) else []
            sheets[sheet.title] = rows
    return sheets
