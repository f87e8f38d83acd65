"""The numeric arrays of a MATLAB file of version 7 or older. Objects and text beside them are left out."""

import io
import struct
import zlib
from collections.abc import Callable, Iterator
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from drivers.files.text import FilePath, over_limit
from drivers.limits import MAX_FILE_ARRAYS, MAX_FILE_BYTES

HEADER_BYTES = 128
# These numbers are those of MathWorks' "MAT-File Format".
_MATRIX, _COMPRESSED = 14, 15
_STRUCT_CLASS, _NUMERIC_CLASSES = 2, range(6, 16)
_NUMERIC_TYPES = (1, 2, 3, 4, 5, 6, 7, 9, 12, 13)
_COMPLEX_FLAG = 0x800
_DEEPEST = 8

Reserve = Callable[[tuple[int, ...]], None]


def matlab_arrays(path: FilePath, stream: IO[bytes], reserve: Reserve) -> Iterator[tuple[str, NDArray[Any]]]:
    """Yield each array once `reserve` has allowed its shape. A struct gives `struct.field`."""
    from scipy.io import loadmat, whosmat

    header = stream.read(HEADER_BYTES)
    if header[-2:] not in (b"IM", b"MI"):  # version 4 holds plain matrices only
        stream.seek(0)
        for _, shape, _ in whosmat(stream):
            reserve(shape)
        stream.seek(0)
        yield from ((name, one) for name, one in loadmat(stream).items() if _is_numeric(one))
        return
    # scipy trusts the sizes and types that a file declares, and cannot list one that holds an object. So it
    # is handed one checked matrix at a time.
    order = "<" if header[-2:] == b"IM" else ">"
    for variable in _variables(path, memoryview(stream.read()), order):
        for name, matrix in _matrices(variable, order, reserve):
            alone = header + struct.pack(f"{order}II", _MATRIX, len(matrix)) + matrix
            yield from ((name, one) for one in loadmat(io.BytesIO(alone)).values() if _is_numeric(one))


def _is_numeric(value: object) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in "biufc"


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """Yield the type and content of each tagged element."""
    while len(data) >= 8:
        kind, length = struct.unpack_from(f"{order}II", data)
        if kind >> 16:  # up to four bytes share the tag
            kind, content, data = kind & 0xFFFF, data[4 : 4 + min(4, kind >> 16)], data[8:]
        elif length > len(data) - 8:
            raise ValueError("a variable is incomplete")
        else:
            content, data = data[8 : 8 + length], data[8 + length + (kind != _COMPRESSED) * (-length % 8) :]
        yield kind, content


def _variables(path: FilePath, data: memoryview, order: str) -> Iterator[memoryview]:
    room = MAX_FILE_BYTES
    for count, (kind, content) in enumerate(_elements(data, order)):
        if count == MAX_FILE_ARRAYS:
            raise over_limit(path, f"{MAX_FILE_ARRAYS:,} arrays")
        if kind == _COMPRESSED:
            room -= _unpacked_size(content, room)
            if room < 0:
                raise over_limit(path, f"{MAX_FILE_BYTES // 2**20} MiB when unpacked")
            kind, content = next(_elements(memoryview(zlib.decompress(content)), order), (0, content))
        if kind == _MATRIX:
            yield content


def _unpacked_size(packed: memoryview, most: int) -> int:
    inflater, size = zlib.decompressobj(), 0
    # Deflate expands by at most about a thousand, so small pieces bound the memory.
    for start in range(0, len(packed), 8192):
        size += len(inflater.decompress(packed[start : start + 8192]))
        if size > most or inflater.eof:
            break
    return size


def _matrices(
    matrix: memoryview, order: str, reserve: Reserve, name: str = ""
) -> Iterator[tuple[str, memoryview]]:
    """Yield the numeric matrices in a variable: itself, or the fields of a single struct."""
    parts = _elements(matrix, order)
    flags = struct.unpack_from(f"{order}I", next(parts)[1])[0] if len(matrix) else 0
    if flags & 0xFF not in (_STRUCT_CLASS, *_NUMERIC_CLASSES):
        return
    shape = tuple(np.frombuffer(next(parts)[1][:256], f"{order}u4").tolist())
    own_name = bytes(next(parts)[1]).decode("latin-1")
    # The variable with no name is where MATLAB keeps the insides of its objects.
    if not (name := name or own_name):
        return
    if flags & 0xFF in _NUMERIC_CLASSES:
        reserve(shape)
        if any(next(parts)[0] not in _NUMERIC_TYPES for _ in range(1 + bool(flags & _COMPLEX_FLAG))):
            raise ValueError("a matrix holds no numbers")
        yield name, matrix
    elif set(shape) == {1} and name.count(".") < _DEEPEST:
        width, names = struct.unpack_from(f"{order}I", next(parts)[1])[0], bytes(next(parts)[1])
        for start, (_, field) in zip(range(0, len(names), max(1, width)), parts, strict=False):
            field_name = names[start : start + width].partition(b"\0")[0].decode("latin-1")
            yield from _matrices(field, order, reserve, f"{name}.{field_name}")
